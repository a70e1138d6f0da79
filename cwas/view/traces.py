"""Follow a partial across the columns of a picture, and tell whose harmonic it is in each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.core.onsets import OFFSET_DB
from cwas.core.partial import Partial
from cwas.core.track import Track
from cwas.spectral.harmonics import MEETING_HZ

NO_SOURCE = -1
SMOOTHING = 0.03  # s on each side of a point; hides the spikes of beats and keeps vibrato
TOLERANCE = 0.015  # of its frequency, by which a harmonic may miss a partial: a quarter of a semitone
TOLERANCE_HZ = 5.0  # at least, for the wide bands at the bottom
TOLERANCE_PITCH = 0.15  # of the pitch at most, or high harmonics would match everything
HARMONICS = 40  # those above lie so close that a match says nothing

SourceNotes = Sequence[tuple[int, NoteEvent]]  # notes, each with the index of its source


@dataclass(frozen=True)
class Trace:
    """One partial, column by column."""

    edges: np.ndarray  # (columns + 1,) seconds
    hz: np.ndarray  # (columns,)
    power: np.ndarray  # squared amplitude; 0 where the partial has died away
    source: np.ndarray  # index of the source with the nearest harmonic, or NO_SOURCE
    harmonic: np.ndarray  # that harmonic's number
    overlap: np.ndarray  # another source with a harmonic in the partial's region or by its track, or NO_SOURCE

    def attribution(self) -> tuple[int, int, int]:
        """The source, harmonic and overlapping source under which most of its energy lies."""
        source = self._mostly(self.source, self.power)
        its_power = self.power * (self.source == source)
        # Two sources on one frequency take turns as the nearer.
        other = np.where(self.source == source, self.overlap, np.where(self.overlap == source, self.source, NO_SOURCE))
        return (
            source,
            self._mostly(self.harmonic, its_power),
            self._mostly(other, self.power) if source != NO_SOURCE else NO_SOURCE,
        )

    @staticmethod
    def _mostly(labels: np.ndarray, weights: np.ndarray) -> int:
        return int(np.bincount(labels - NO_SOURCE, weights).argmax()) + NO_SOURCE


def trace(partial: Partial, edges: np.ndarray, notes: SourceNotes) -> Trace:
    """Sample `partial` in the columns between `edges` and match it with the harmonics of `notes`."""
    middles, half = (edges[1:] + edges[:-1]) / 2, max((edges[1] - edges[0]) / 2, SMOOTHING)
    if isinstance(partial, Track):
        hz, amplitude, _ = partial._at(middles)
        power, (low, high) = amplitude**2, hz + [[-MEETING_HZ], [MEETING_HZ]]
    else:
        power, hz = _smoothed(partial, middles, half)
        low, high = np.full((2, len(hz)), [[partial.low], [partial.high]])
    power[power < partial.amplitude.max() ** 2 * 10 ** (OFFSET_DB / 10)] = 0
    source, harmonic, overlap = (np.full(len(middles), NO_SOURCE) for _ in range(3))
    nearest, matches = np.full(len(middles), np.inf), []
    for index, note in notes:
        span = slice(*np.searchsorted(middles, (note.start, note.end)))
        if span.start == span.stop or not note.contour.min() / 2 < partial.high:
            continue
        numbers, predicted, miss = _nearest_harmonics(note, middles[span], hz[span])
        closer = miss < nearest[span]
        nearest[span][closer], source[span][closer], harmonic[span][closer] = miss[closer], index, numbers[closer]
        matches.append((index, span, np.isfinite(miss) & (predicted >= low[span]) & (predicted <= high[span])))
    for index, span, inside in matches:
        overlap[span][inside & (source[span] != index)] = index
    return Trace(edges, hz, power, source, harmonic, overlap)


def _smoothed(partial: Partial, times: np.ndarray, half: float) -> tuple[np.ndarray, np.ndarray]:
    """Mean power, and frequency weighted by it, within `half` seconds of each time."""
    first = np.searchsorted(partial.times, times - half).clip(max=len(partial.times) - 1)
    last = np.maximum(np.searchsorted(partial.times, times + half), first + 1)
    power = partial.amplitude**2
    sums = np.pad(np.cumsum([power, power * partial.frequency], axis=1), ((0, 0), (1, 0)))
    energy, moment = sums[:, last] - sums[:, first]
    hz = np.divide(moment, energy, out=np.full(len(times), partial.hz), where=energy > 0)
    return energy / (last - first), hz.clip(partial.low, partial.high)


def _nearest_harmonics(note: NoteEvent, times: np.ndarray, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number and frequency of the harmonic nearest to each of `hz`, and its distance, which is infinite if too far."""
    pitch, known = note.hz_at(times), np.arange(1, HARMONICS + 1)
    numbers = np.interp(hz / pitch, note.ratio(known), known).round().astype(int)
    predicted = pitch * note.ratio(numbers)
    miss = np.abs(predicted - hz)
    allowed = np.minimum(np.maximum(TOLERANCE * hz, TOLERANCE_HZ), TOLERANCE_PITCH * pitch)
    return numbers, predicted, np.where(miss <= allowed, miss, np.inf)
