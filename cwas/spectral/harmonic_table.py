"""Where the harmonics of a set of notes fall on the grid of an STFT, and where they meet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.spectral.stft import Stft

HIGHEST_HZ = 20_000.0  # harmonics above hearing are not worth their time
NEGLIGIBLE = 1e-4  # share of an average frame's energy below which a region is masked instead of resolved


def note_frames(stft: Stft, note: NoteEvent, reach: float = 0.0) -> slice:
    """The frames centred within `reach` seconds of a note; at least one."""
    frames = stft.frames(note.start - reach, note.end + reach)
    first = min(frames.start, len(stft.times) - 1)
    return slice(first, max(frames.stop, first + 1))


def audible_bins(stft: Stft) -> int:
    """How many bins a `HarmonicTable` covers."""
    return int(np.searchsorted(stft.frequencies, HIGHEST_HZ, side="right"))


def negligible_energy(power: np.ndarray) -> float:
    """The energy below which a region of (frames, bins) `power` is not worth resolving."""
    return NEGLIGIBLE * power.sum(1).mean()


class HarmonicTable:
    """A flat table with an entry for each harmonic of each note in each of its frames.

    `note`, `harmonic`, `frame` and `bin` (fractional) describe the entries, which run through the frames of one
    harmonic before the next. `pitches` replaces the notes' contours, with a value for each of their frames.
    """

    def __init__(
        self, stft: Stft, events: Sequence[NoteEvent], pitches: Sequence[np.ndarray] | None = None, reach: float = 0.0
    ) -> None:
        self.spans = [note_frames(stft, event, reach) for event in events]
        self.pitches = pitches or [event.hz_at(stft.times[span]) for event, span in zip(events, self.spans)]
        self.shape = (len(stft.times), audible_bins(stft))
        top = stft.frequencies[self.shape[1] - 1]
        self._sizes, columns = [], []
        for note, (event, span, pitch) in enumerate(zip(events, self.spans, self.pitches)):
            numbers = np.arange(1, top // pitch.min() + 1)
            numbers = numbers[event.ratio(numbers) * np.median(pitch) < top]
            bins = np.outer(event.ratio(numbers), pitch / stft.bin_hz)
            harmonic, frame = np.mgrid[1 : len(numbers) + 1, span].astype(np.int32).reshape(2, -1)
            columns.append((np.full(bins.size, note, np.int32), harmonic, frame, bins.ravel()))
            self._sizes.append(bins.shape)
        self.note, self.harmonic, self.frame, self.bin = map(np.concatenate, zip(*columns))
        self._starts = np.cumsum([0, *(rows * frames for rows, frames in self._sizes)])
        # With the frames laid end to end, far apart, one sort orders the entries of every frame.
        self._stride = 4 * self.shape[1]
        places = self.frame * float(self._stride) + np.minimum(self.bin, 1.5 * self.shape[1])
        self._order = np.argsort(places, kind="stable")
        self._places = places[self._order]

    def by_harmonic(self, values: np.ndarray, note: int, frames: slice | None = None) -> np.ndarray:
        """View one note's share of `values`, which has one per entry, as (harmonics, frames)."""
        table = values[self._starts[note] : self._starts[note + 1]].reshape(self._sizes[note])
        first = self.spans[note].start
        return table if frames is None else table[:, frames.start - first : frames.stop - first]

    def nearest(self, limit: float = np.inf) -> np.ndarray:
        """For each (frame, bin) the nearest entry less than `limit` bins away, or -1."""
        frames, bins = self.shape
        owner = np.full(frames * bins, -1, np.int32)
        limit = min(limit, 1.25 * bins)
        middles = np.concatenate([[-np.inf], (self._places[1:] + self._places[:-1]) / 2, [np.inf]])
        frame = self.frame[self._order].astype(np.int64)
        low, high = np.maximum(middles[:-1], self._places - limit), np.minimum(middles[1:], self._places + limit)
        first, last = (np.clip(np.ceil(edge) - frame * self._stride, 0, bins).astype(int) for edge in (low, high))
        widths = last - first
        cells = np.repeat(frame * bins + last - np.cumsum(widths), widths) + np.arange(widths.sum())
        owner[cells] = np.repeat(self._order, widths)
        return owner.reshape(frames, bins)

    def notes_of(self, entries: np.ndarray) -> np.ndarray:
        """The note of each entry that `nearest` gave, or -1 where it gave none."""
        return np.append(self.note, -1)[entries]

    def frames_of(self, entries: np.ndarray) -> slice:
        """The frames of a region of (members, frames) entries."""
        return slice(self.frame[entries[0, 0]], self.frame[entries[0, -1]] + 1)

    def total(self, owner: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sum of (frames, bins) `values` over the bins of each entry."""
        return np.bincount(owner.ravel() + 1, values.ravel(), len(self.bin) + 1)[1:]

    def overlaps(self, limit: float) -> Overlaps:
        """The entries that lie less than `limit` bins from another."""
        return Overlaps(self, self._order, np.diff(self._places, prepend=-np.inf) >= limit)


class Overlaps:
    """Groups of entries that meet. `shared` tells for each entry whether it meets any."""

    def __init__(self, table: HarmonicTable, order: np.ndarray, opens_group: np.ndarray) -> None:
        self._table, self._order, self._firsts = table, order, np.flatnonzero(opens_group)
        self._sizes = np.diff(self._firsts, append=len(order))
        self.shared = np.empty(len(order), bool)
        self.shared[order] = np.repeat(self._sizes > 1, self._sizes)

    def regions(self, energy: np.ndarray, least: float) -> Iterator[np.ndarray]:
        """The entries, as (members, frames), of each stretch in which the same harmonics meet.

        A region so ends when one of its notes does. Those whose entries hold less `energy` than `least` are left out.
        """
        table, groups = self._table, np.flatnonzero(self._sizes > 1)
        if not groups.size:
            return
        # A sum of random tags names a set of harmonics, whatever their order.
        partial = np.cumsum((np.diff(table.harmonic, prepend=0) != 0) | (np.diff(table.note, prepend=-1) != 0))
        tags = np.random.default_rng(0).integers(0, 1 << 48, partial[-1] + 1)
        names = np.add.reduceat(tags[partial[self._order]], self._firsts)[groups]
        ranks = np.argsort(names, kind="stable")
        groups, names = groups[ranks], names[ranks]
        frames = table.frame[self._order[self._firsts[groups]]]
        starts = np.flatnonzero((np.diff(names, prepend=-1) != 0) | (np.diff(frames, prepend=-1) != 1))
        held = np.add.reduceat(np.add.reduceat(energy[self._order], self._firsts)[groups], starts)
        lengths = np.diff(starts, append=len(groups))
        for group, length in zip(groups[starts[held > least]], lengths[held > least]):
            first = self._firsts[group]
            yield self._order[first : first + self._sizes[group], None] + np.arange(length)
