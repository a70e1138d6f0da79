"""Lay the harmonics of all notes out as flat arrays.

A *partial* is one harmonic of one note; number 0 stands for what the note sounds below its fundamental.
A *column* is one frame of one note, and a *cell* one frame of one partial, FINE band samples long.
A *component* is one partial in one band. Cells run through time within a partial, then through partials.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from cwas.core.compute import kernel, subroutine
from cwas.core.loops import place_of_largest
from cwas.core.note_event import NoteEvent
from cwas.core.segments import Segments
from cwas.methods.coherent.subbands import LEAD, RATE, SPACING

FINE = 4  # band samples per frame
FRAME_SECONDS = FINE / RATE
BANDS = 70  # resolved coherently: up to 5.5 kHz, above which harmonics are too restless for it
MAX_HARMONICS = 40
# Long, dense music is resolved less far up and mostly in a round less, for speed.
DENSE_BANDS, DENSE_HARMONICS = 54, 24
DENSE_PARTIALS, DENSE_SECONDS = 110, 10.0  # on average at once, and in the block
FAST_BANDS, FAST_HARMONICS = 36, 12  # but three harmonics of the highest note
BEFORE, AFTER = 0.08, 0.4  # s around a note in which it may sound: a late onset mark, and a room's decay
FAST_AFTER = 0.2
BEFORE_REST = 1.0  # s after a note, at most, if its part rests that long: its tail is then all that its stem holds
KEPT_AFTER = 0.1  # s after its note that a component keeps, however crowded its band
MAX_COMPONENTS = 10  # at once in a band, as the cost grows with the square; the highest harmonics count as noise
HARMONIC_STEPS = (-2, -1, 0, 1, 2)  # the neighbours that a partial is compared with
FRAME_STEPS = (-7, -3, -1, 0, 1, 3, 7)  # and those of a column
RIVAL_HZ, RIVALS = 8.0, 2  # within which partials of two notes contend, and how many on each side of one
UNDERTONE = 0.35  # where partial 0 is looked at, as a multiple of the fundamental


class Groups:
    """Sums over groups of rows, and back."""

    def __init__(self, index: np.ndarray, count: int) -> None:
        self.index, self._shape, self._starts = index, (count, len(index)), np.arange(len(index) + 1)
        self._matrix = self._weighted(np.ones(len(index), np.float32))

    def _weighted(self, weights: np.ndarray) -> Any:
        return sparse.csc_array((weights, self.index, self._starts), self._shape)

    def sum(self, values: Any, weights: Any = None) -> Any:
        return (self._matrix if weights is None else self._weighted(weights.ravel())) @ values

    def spread(self, values: Any, rows: slice = slice(None)) -> Any:
        return values.take(self.index[rows], axis=0)


class Links:
    """Weighted sums of some rows for each row, and their transpose."""

    def __init__(self, weights: np.ndarray, rows: np.ndarray, others: np.ndarray, count: int) -> None:
        self.matrix = sparse.csr_array((weights, (rows, others)), (count, count))

    def sum(self, values: Any) -> Any:
        return self.matrix @ values

    def spread(self, values: Any) -> Any:
        return self.matrix.T @ values


class Grid:
    """Index arrays for `notes` over `bands` bands of `samples` samples."""

    def __init__(self, events: Sequence[NoteEvent], bands: int, samples: int, *, fast: bool = False) -> None:
        self.notes, self.fast = events, fast
        frames = samples // FINE
        after = np.full(len(events), FAST_AFTER) if fast else _rests(events).clip(AFTER, BEFORE_REST)
        starts, ends = np.array([(event.start, event.end) for event in events]).T + LEAD / RATE
        self.first = np.clip((starts - BEFORE) // FRAME_SECONDS, 0, frames - 2).astype(int)
        self.length = np.clip((ends + after) // FRAME_SECONDS + 1, self.first + 2, frames).astype(int) - self.first

        columns = Segments(self.length)
        self.first_column, note = columns.first, columns.index
        self.column_note, self.column_frame = note, self.first[note] + columns.place
        self.sample = (FINE * self.column_frame[:, None] + np.arange(FINE)).ravel()  # of each fine column
        self.since = (self.column_frame + 0.5) * FRAME_SECONDS - starts[note]
        self.until = (ends - starts)[note] - self.since
        times = np.split((self.sample - LEAD) / RATE, FINE * self.first_column[1:])
        self.pitch = np.concatenate([event.hz_at(own) for event, own in zip(events, times)]).reshape(-1, FINE)

        self.note_hz = np.array([event.hz for event in events])
        span = int(np.ptp(self.column_frame)) + 1
        at_once = self.length @ np.minimum(BANDS * SPACING / self.note_hz, MAX_HARMONICS) / span
        self.dense = at_once > DENSE_PARTIALS and span * FRAME_SECONDS > DENSE_SECONDS
        resolved, harmonics = (DENSE_BANDS, DENSE_HARMONICS) if self.dense else (BANDS, MAX_HARMONICS)
        if fast:
            resolved, harmonics = int(np.clip(3 * self.note_hz.max() / SPACING, FAST_BANDS, resolved)), FAST_HARMONICS
        self.bands, numbers = min(bands, resolved), np.arange(harmonics + 1.0)
        ratios = np.array([event.ratio(numbers) for event in events])
        ratios[:, 0] = UNDERTONE
        counts = np.maximum((ratios * self.note_hz[:, None] < (self.bands - 1) * SPACING).sum(1), 1)
        partials = Segments(counts)
        self.partial_note, self.number = partials.index, partials.place
        self.ratio = ratios[self.partial_note, self.number]
        lengths = self.length[self.partial_note]
        cells = Segments(lengths)
        self.first_cell, partial, place = cells.first, cells.index, cells.place
        column = self.first_column[self.partial_note[partial]] + place
        own = np.arange(len(partial))
        self.earlier, self.later = own - (place > 0), own + (place < lengths[partial] - 1)
        self.by_partial = Groups(partial, len(lengths))
        self.by_column = Groups(column, len(self.column_note))
        self.by_note = Groups(self.partial_note, len(events))
        parts, part = np.unique([event.part for event in events], return_inverse=True)
        self.by_part = Groups(part, len(parts))
        self.note_weight = (self.length / np.bincount(part, self.length)[part]).astype(np.float32)[:, None]
        self.nearby_harmonics, self.nearby_frames = _nearby(partials, HARMONIC_STEPS), _nearby(columns, FRAME_STEPS)
        self.sounding = (np.clip(np.minimum(self.since, self.until) / 0.03 + 0.5, 0.01, 1)[column]).astype(np.float32)
        self.time_weight = (self.sounding / self.by_partial.sum(self.sounding)[partial])[:, None]
        self.hz = self.pitch[column] * self.ratio[partial, None]  # (cells, FINE)
        self.cell_frame = self.column_frame[column]
        self.by_frequency = np.argsort(self.cell_frame * (2.0 * BANDS * SPACING) + self.hz[:, 0], kind="stable")
        self.rivals = self._rivals()

        # For every band and column, the cell whose noise lies there: that of the nearest harmonic.
        centres = np.arange(self.bands)[:, None, None] * SPACING
        edges = (ratios[:, 1:] + ratios[:, :-1]) / 2 * self.note_hz[:, None]
        nearest = np.minimum((edges < centres).sum(2), counts - 1) + partials.first
        self.noise_cell = self.first_cell[nearest][:, note] + columns.place
        self.components, self.band_starts = self._components(
            frames, np.rint((after - KEPT_AFTER) / FRAME_SECONDS).astype(int)
        )

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Each partial's mean of a value per cell, over the time that its note sounds."""
        return self.by_partial.sum(values * self.time_weight[:, 0])

    def _rivals(self) -> Links:
        """For each partial, the share of its time that it contends with each other one."""
        partial, order = self.by_partial.index, self.by_frequency
        order = order[(self.sounding[order] > 0.5) & (self.number[partial[order]] > 0)]
        one = np.concatenate([order[:-step] for step in range(1, RIVALS + 1)])
        other = np.concatenate([order[step:] for step in range(1, RIVALS + 1)])
        apart = (self.hz[other, 0] - self.hz[one, 0]) / RIVAL_HZ
        near = (self.cell_frame[one] == self.cell_frame[other]) & (apart < 4)
        cells, others = np.append(one[near], other[near]), np.append(other[near], one[near])
        weights = self.time_weight[cells, 0] / (1 + np.tile(apart[near], 2) ** 2)
        return Links(weights.astype(np.float32), partial[cells], partial[others], len(self.number))

    def _components(self, frames: int, tails: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of (first band sample, samples, first fine cell, first fine column), by band and then by time."""
        reach = 0.98 * SPACING  # a band hardly hears what lies further out
        low = np.ceil((np.minimum.reduceat(self.hz.min(1), self.first_cell) - reach) / SPACING).clip(0).astype(int)
        high = ((np.maximum.reduceat(self.hz.max(1), self.first_cell) + reach) // SPACING).astype(int)
        reached = Segments((np.minimum(high + 1, self.bands) - low).clip(0) * (self.number > 0))
        partial = reached.index
        band, note = low[partial] + reached.place, self.partial_note[partial]
        order = np.argsort(self.number[partial], kind="stable")
        spans = np.zeros_like(order)
        _admit(
            order,
            band,
            self.first[note],
            self.length[note],
            tails[note],
            np.zeros((self.bands, frames), np.int32),
            spans,
        )
        order = np.lexsort((self.first[note], band))
        order = order[spans[order] > 0]
        rows = np.stack([self.first[note], spans, self.first_cell[partial], self.first_column[note]], 1)
        return FINE * rows[order], np.searchsorted(band[order], np.arange(self.bands + 1))


def _rests(events: Sequence[NoteEvent]) -> np.ndarray:
    """The seconds from each note's end to its part's next note."""
    start, end, part = np.array([(event.start, event.end, event.part) for event in events]).T
    later = (part == part[:, None]) & (end > end[:, None] + KEPT_AFTER)
    return np.where(later, start, np.inf).min(1) - end


def _nearby(items: Segments, steps: tuple[int, ...]) -> Groups:
    """Spreads to each item those that lie `steps` from it, or the last in that direction within its group."""
    group, place = items.index, items.place
    moves = np.clip(place[:, None] + steps, 0, items.sizes[group, None] - 1) - place[:, None]
    return Groups((np.arange(len(group))[:, None] + moves).ravel(), len(group))


@kernel
def _admit(
    order: np.ndarray,
    band: np.ndarray,
    first: np.ndarray,
    length: np.ndarray,
    tail: np.ndarray,
    occupancy: np.ndarray,
    spans: np.ndarray,
) -> None:
    """Set for how many frames each component finds room. Sounding notes come first; tails take what room is left."""
    for component in order:
        core = max(length[component] - tail[component], 1)
        taken = occupancy[band[component], first[component] : first[component] + core]
        if taken[place_of_largest(taken)] < MAX_COMPONENTS:
            for frame in range(core):
                taken[frame] += 1
            spans[component] = core
    for _ in range(tail[place_of_largest(tail)] if len(tail) else 0):
        for component in order:
            frame = first[component] + spans[component]
            if 0 < spans[component] < length[component] and occupancy[band[component], frame] < MAX_COMPONENTS:
                occupancy[band[component], frame] += 1
                spans[component] += 1


@subroutine
def response(hz: float, band: int) -> float:
    """The gain of a band at a frequency: its cosine, as a polynomial that is right to 1e-4 and much quicker."""
    square = min((hz / SPACING - band) ** 2, 1.0)
    return (1 - square) * (1 - square * (0.23352 - 0.01897 * square))
