"""The level of each note, read from the mixture, so that it is known without separating the sound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from cwas.core.compute import parallel
from cwas.core.note_event import NoteEvent
from cwas.core.parts import Parts
from cwas.core.recording import Recording
from cwas.core.units import decibels
from cwas.spectral.stft import FRAME_SECONDS, Stft

STRETCH_SECONDS = 8.0  # of the recording that are transformed at once
TOP_HZ = 10_000.0  # above it a note has no power to speak of
LOBE_BINS = 2.5  # on each side of a harmonic: the main lobe of the window
LOBE_SHARE = 0.015  # of its frequency besides, for vibrato within a frame
NOISE_BINS = 1.5  # the Hann window's equivalent noise bandwidth


def with_levels(parts: Parts, recording: Recording) -> Parts:
    played = [note for group in (*parts.notes, parts.others) for note in group if note.departure != "omitted"]
    levels = dict(zip(played, note_levels(recording, played)))
    return parts.changed(lambda groups: [[replace(note, level=levels.get(note)) for note in own] for own in groups])


def note_levels(recording: Recording, events: Sequence[NoteEvent]) -> list[float]:
    """The RMS level in dB of each note's harmonics while it lasts.

    Notes that meet in a bin share it as if their harmonics fell by 6 dB an octave.
    """
    energy, frames = np.zeros((2, len(events)))
    starts, ends = np.array([(event.start, event.end) for event in events]).reshape(-1, 2).T
    rate, margin = recording.rate, round(FRAME_SECONDS * recording.rate)
    size = round(STRETCH_SECONDS * rate)

    def measure(first: int) -> list[tuple[int, float, int]]:
        begin, end = first / rate, min(first + size, recording.length) / rate
        if not (here := np.flatnonzero((starts < end) & (ends > begin)).tolist()):
            return []
        audio = recording.read(first - margin, min(first + size, recording.length) + margin)
        peak = float(np.abs(audio).max()) or 1.0
        stft = Stft.lasting(FRAME_SECONDS, rate, audio.shape[1], overlap=2)
        spectra = stft.forward(audio / peak, round(TOP_HZ / stft.bin_hz))
        power, times = (spectra.real**2 + spectra.imag**2).mean(axis=0), stft.times + (first - margin) / rate
        rows = [_rows(times, max(starts[n], begin), min(ends[n], end)) for n in here]
        claims = [_claim(events[n], times[own], stft.bin_hz, power.shape[1]) for n, own in zip(here, rows)]
        total = np.full(power.shape, 1e-30, np.float32)
        for own, claim in zip(rows, claims):
            total[own] += claim
        taken = (float((power[own] * (claim / total[own])).sum()) for own, claim in zip(rows, claims))
        return [(n, peak**2 * own / (2 * NOISE_BINS), len(claim)) for n, own, claim in zip(here, taken, claims)]

    for note, own, count in chain.from_iterable(parallel(measure, range(0, recording.length, size))):
        energy[note] += own
        frames[note] += count
    return [decibels(power) for power in (energy / np.maximum(frames, 1)).tolist()]


def _rows(times: np.ndarray, start: float, end: float) -> slice:
    """The frames that are centred within a note, or else the next one."""
    first, last = np.searchsorted(times, [start, end]).tolist()
    return slice(first, max(last, first + 1))


def _claim(note: NoteEvent, times: np.ndarray, bin_hz: float, bins: int) -> np.ndarray:
    """A note's claim to each of (times, bins); 0 between its harmonics."""
    pitch, place = (note.hz_at(times) / bin_hz).astype(np.float32)[:, None], np.arange(bins, dtype=np.float32)
    multiple = place / pitch
    number = np.rint(multiple / np.sqrt(1 + note.stiffness * multiple**2) if note.stiffness else multiple)
    away = (place - pitch * note.ratio(number.clip(1, bins, out=number))) / (LOBE_BINS + LOBE_SHARE * place)
    return np.square(np.square((1 - away**2).clip(0, 1)) / number).astype(np.float32, copy=False)
