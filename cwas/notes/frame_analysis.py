"""One pass over a recording that keeps all that note finding needs: about 9 MB a minute."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from cwas.core.axial import between_steps
from cwas.core.compute import in_order, release_freed_memory, threads
from cwas.core.recording import Recording
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.notes import scorer
from cwas.notes.candidates import KEY_REACH, find_candidates
from cwas.notes.features import describe
from cwas.notes.peaks import MAX_PEAKS, Peaks, frame_peaks
from cwas.notes.salience import FRAME_RATE, KEYS, LOWEST_KEY, Salience
from cwas.wavelet.frames import GridSpectrum

STRETCH_SECONDS = 16  # whole seconds, so that frames line up at any sample rate
MARGIN_SECONDS = 1  # context for the scorer on each side of a stretch
SAMPLES_PER_CORE = 3_000_000  # in work at once, over all channels
DYNAMIC_RANGE = 10 ** (-60 / 20)  # frames this far below the recording's loudest hold hum, not notes
AGREEMENT = 0.3  # semitones between the scorer's pitch and a candidate's


@dataclass(frozen=True)
class FrameAnalysis:
    peaks: Peaks
    salience: Salience
    doubled: np.ndarray  # (frames, KEYS): probability that two players share the note
    struck: np.ndarray  # likewise: that it is struck or plucked, not blown or bowed
    bend: np.ndarray  # likewise, in semitones: how far vibrato or a glide takes it from `salience.hz`
    fast: bool = False  # whether the stages that read it are to take their short cuts too
    long: bool = False  # whether they are to save memory before time; see `Recording.long`

    @property
    def chances(self) -> tuple[np.ndarray, ...]:
        """That a note sounds, starts, is doubled and is struck."""
        return self.salience.active, self.salience.onset, self.doubled, self.struck


def analyze_frames(
    recording: Recording, progress: Callable[[float], None] | None = None, *, score: bool = True, fast: bool = False
) -> FrameAnalysis:
    """Find each frame's partials, and unless `score` is false, how likely each note is.

    With `fast`, the scorer is asked about every second frame.
    """
    return analyze_groups(recording, recording.channels, MAX_PEAKS, progress, score=score, fast=fast)[0]


def analyze_groups(
    recording: Recording, size: int, kept: int, progress: Callable[[float], None] | None, *, score: bool, fast: bool
) -> list[FrameAnalysis]:
    """As `analyze_frames`, for each `size` channels by themselves, and with the `kept` strongest partials."""
    frames = recording.length * FRAME_RATE // recording.rate + 1
    groups = [
        _blank(frames, kept, size, score=score, fast=fast, long=recording.long)
        for _ in range(recording.channels // size)
    ]

    def analyze(second: int) -> None:
        since = max(second - MARGIN_SECONDS, 0)
        until = min((second + step + MARGIN_SECONDS) * recording.rate, recording.length)
        place = slice(second * FRAME_RATE, frames if second == starts[-1] else (second + step) * FRAME_RATE)
        own = slice(place.start - since * FRAME_RATE, place.stop - since * FRAME_RATE)
        for group, audio in zip(groups, np.split(recording.read(since * recording.rate, until), len(groups))):
            if (peak := float(np.abs(audio).max())) < np.finfo(np.float32).tiny:
                continue
            spectrum = GridSpectrum.of(audio / peak, recording.rate)
            found = frame_peaks(spectrum, audio.shape[1] * FRAME_RATE // recording.rate + 1)
            strongest = found._replace(amplitude=found.amplitude * np.float32(peak)).strongest(kept)
            for whole, part in zip(group.peaks, strongest):
                if whole.flags.writeable:
                    whole[place] = part[own]
            maps = *group.chances, group.salience.hz, group.bend
            for whole, part in zip(maps, _scores(spectrum, found, 1 + fast) if score else ()):
                whole[place] = part[own]

    # An even number of stretches keeps two cores busy to the end.
    count = 2 * math.ceil(recording.duration / STRETCH_SECONDS / 2) if recording.duration > STRETCH_SECONDS else 1
    step = math.ceil(recording.duration / count)
    starts = range(0, math.ceil(recording.duration), step)
    at_once = threads() * SAMPLES_PER_CORE // (step * recording.rate * max(size, min(recording.channels, 2)))
    with closing(in_order(analyze, starts, at_once)) as analyzed:
        for done, _ in enumerate(analyzed, 1):
            if progress:
                progress(done / len(starts))
    if recording.long:
        release_freed_memory()
    for group in groups if score else ():
        loudest = group.peaks.amplitude.max(1)
        for chances in group.chances:
            chances[loudest <= DYNAMIC_RANGE * loudest.max()] = 0
    return groups


def _blank(frames: int, kept: int, channels: int, *, score: bool, fast: bool, long: bool) -> FrameAnalysis:
    shape = frames * score, KEYS
    (active, onset), (doubled, struck, bend) = np.zeros((2, *shape), np.float32), np.zeros((3, *shape), np.float16)
    salience = Salience(active, onset, np.full(shape, 440, np.float32))
    return FrameAnalysis(Peaks.compact(frames, kept, channels), salience, doubled, struck, bend, fast, long)


def _scores(spectrum: GridSpectrum, peaks: Peaks, stride: int) -> np.ndarray:
    """The scorer's maps, from every `stride`-th frame, with the pitch in Hz."""
    some = peaks.rows(slice(None, None, stride))
    candidates = find_candidates(some)
    maps = scorer.score(describe(spectrum, some, candidates, stride), stride)
    maps[-2] = _pitch(maps[-2], maps[-1], candidates.hz)
    return maps if stride == 1 else between_steps(maps, len(peaks.hz))


def _pitch(offset: np.ndarray, bend: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The scorer's pitch in Hz, made exact by the candidate's where that agrees with it."""
    heard = LOWEST_KEY + np.arange(KEYS, dtype=np.float32) + offset.clip(-KEY_REACH, KEY_REACH)
    miss = hz_to_midi(measured) - heard - bend
    return midi_to_hz(heard + miss / (1 + (miss / AGREEMENT) ** 4))
