"""Use the positions of the players in a dry stereo recording to tell whose note is whose."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy
from scipy.ndimage import uniform_filter1d

from cwas.core.note_event import NoteEvent, Position
from cwas.core.recording import Layout, Recording
from cwas.notes.frame_analysis import FrameAnalysis, analyze_frames, analyze_groups
from cwas.notes.peaks import Peaks
from cwas.parts.harmonics import measure_harmonics
from cwas.spatial.demixing import demix, gains_of
from cwas.spatial.positions import find_positions
from cwas.spectral.stft import FRAME_SECONDS, Stft

EXCERPTS, EXCERPT_SECONDS = 8, 3  # of a long recording, in which to look for the positions
BEAM_HZ = 8_000  # note finding hears nothing higher
BEAM_PEAKS = 48  # kept per frame and position; a position has few notes, and a long recording many frames
SHARPENINGS = 3  # rounds in which more than two positions compete for each bin
OWN_POSITION = 0.1  # share of a part's sound that must come from a position for the part to get it alone


def locate(recording: Recording, count: int | None) -> list[Position]:
    """Two or more positions, or none if the channels cannot tell the players apart."""
    if recording.channels != 2:
        return []
    size = EXCERPT_SECONDS * recording.rate
    if recording.length > EXCERPTS * size:
        starts = np.linspace(0, recording.length - size, EXCERPTS).astype(int).tolist()
        audio = np.hstack([recording.read(start, start + size) for start in starts])
    else:
        audio = recording.read()
    positions = find_positions(_normalised(audio)[0], recording.rate, count)
    return positions if len(positions) > 1 else []


def analyze_positions(
    recording: Recording,
    positions: Sequence[Position],
    progress: Callable[[float], None],
    *,
    score: bool,
    fast: bool = False,
) -> list[FrameAnalysis]:
    """Hear what comes from each position on its own."""
    if not positions:
        return []
    return analyze_groups(_beams(recording, positions), 1, BEAM_PEAKS, progress, score=score, fast=fast)


def analyze_with_positions(
    recording: Recording,
    positions: Sequence[Position],
    progress: Callable[[float], None],
    *,
    score: bool,
    fast: bool = False,
) -> tuple[FrameAnalysis, list[Peaks]]:
    """Hear the whole mixture, and then the partials that come from each position."""
    share = 0.6 if positions else 1.0
    heard = analyze_frames(recording, lambda done: progress(share * done), score=score, fast=fast)
    beams = analyze_positions(recording, positions, lambda done: progress(share + (1 - share) * done), score=False)
    return heard, [beam.peaks for beam in beams]


def _beams(recording: Recording, positions: Sequence[Position]) -> Recording:
    """A channel for what comes from each position."""

    def fetch(start: int, stop: int) -> np.ndarray:
        audio, peak = _normalised(recording.read(start, stop))
        stft = Stft.lasting(FRAME_SECONDS, recording.rate, stop - start)
        spectra = stft.forward(audio, round(BEAM_HZ / stft.bin_hz))
        gains = gains_of(positions, stft.frequencies[: spectra.shape[2]])
        powers = np.ones((len(positions), *spectra.shape[1:]), np.float32)
        dry = np.zeros(spectra.shape[1:], np.float32)
        for _ in range(SHARPENINGS * (len(positions) > 2)):
            powers = uniform_filter1d(np.abs(demix(spectra, gains, powers, dry)) ** 2, 5, axis=1).clip(0)
        return peak * stft.inverse(demix(spectra, gains, powers, dry)).samples

    return replace(recording, layout=Layout(len(positions), recording.length, 0), fetch=fetch)


def shares(notes: Sequence[NoteEvent], beams: Sequence[Peaks]) -> np.ndarray:
    """How much of each note comes from each position, as (notes, positions). Its unshared harmonics count most."""
    measured = [measure_harmonics(notes, peaks) for peaks in beams]
    clear = np.min([table.clear for table in measured], axis=0)
    power = np.array([(np.exp(2 * table.level.astype(float)) * clear**2).sum(1) for table in measured]).T + 1e-100
    return power / power.sum(1, keepdims=True)


def position_parts(notes: Sequence[NoteEvent], beams: Sequence[Peaks], players: int) -> dict[int, int]:
    """The index of each part's position. Unisons look alike, so the first `players` get one each if they can."""
    parts, rows = np.unique([note.part for note in notes], return_inverse=True)
    totals = np.zeros((len(parts), len(beams)))
    np.add.at(totals, rows, shares(notes, beams) * np.array([[note.duration + 1e-9] for note in notes]))
    totals /= totals.sum(1, keepdims=True)
    chosen = totals.argmax(1)
    for row, position in zip(*scipy.optimize.linear_sum_assignment(totals[parts < players], maximize=True)):
        if totals[row, position] > OWN_POSITION:
            chosen[row] = position
    return dict(zip(parts.tolist(), chosen.tolist()))


def _normalised(audio: np.ndarray) -> tuple[np.ndarray, float]:
    peak = max(float(np.abs(audio).max()), float(np.finfo(np.float32).tiny))
    return (audio / peak).astype(np.float32), peak
