"""The bars of a performance, and its notes' places in them. Written time is in ticks from the first bar's start."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cwas.rhythm.signatures import Key, TimeSignature

FEWEST_ONSETS = 7  # that can show a beat


class Measure(NamedTuple):
    number: int  # a pick-up is 0
    start: int
    length: int
    time: TimeSignature
    key: Key
    missing: int = 0  # ticks before it, if it is a pick-up
    free: bool = False  # whether the music has no beat here, and is merely laid on a grid
    movement: int = 0  # another begins after a long silence

    @property
    def shown(self) -> TimeSignature:
        """Its time signature, or that of its length if it is irregular."""
        return self.time.lasting(self.missing + self.length)

    @property
    def end(self) -> int:
        return self.start + self.length


class Beat(NamedTuple):
    time: float  # s
    bar: int
    number: int  # in its bar, from 1; a bar of 6/8 has two


@dataclass(frozen=True, eq=False)
class Rhythm:
    """What `find_rhythm` returns."""

    measures: tuple[Measure, ...]  # as played, one after another; at least one
    ticks: np.ndarray  # rising; at least two
    seconds: np.ndarray  # when each of those is played; rising
    starts: tuple[tuple[int | None, ...], ...]  # of each note of each line; None for one that is off the grid
    fermatas: frozenset[int] = frozenset()  # where the music goes on after one

    @property
    def has_beat(self) -> bool:
        return not all(measure.free for measure in self.measures)

    def measure_at(self, tick: float) -> Measure:
        return self.measures[max(bisect_right(self.measures, tick, key=lambda measure: measure.start) - 1, 0)]

    def beat_at(self, tick: float) -> tuple[int, int]:
        """The start and the length of the beat in which a tick lies."""
        measure = self.measure_at(tick)
        origin, beat = measure.start - measure.missing, measure.time.beat
        return origin + int((tick - origin) // beat) * beat, beat

    def seconds_at(self, ticks: Any) -> np.ndarray:
        """Beyond the first and last note, the tempo near them goes on."""
        return _extended(ticks, self.ticks, self.seconds)

    def ticks_at(self, seconds: Any) -> np.ndarray:
        return _extended(seconds, self.seconds, self.ticks)

    def beats(self) -> list[Beat]:
        """Every beat in order, but none where the music has none. The first bar may begin before the recording."""
        found = [
            (measure.start + at - measure.missing, measure.number, at // measure.time.beat + 1)
            for measure in self.measures
            for at in range(0, measure.missing + measure.length, measure.time.beat)
            if at >= measure.missing and not measure.free
        ]
        return [Beat(time, *own[1:]) for time, own in zip(self.seconds_at([own[0] for own in found]).tolist(), found)]

    def bars(self) -> list[tuple[float, float, int]]:
        """The start, end and number of each bar, likewise. A bar that is repeated comes again."""
        measures = [measure for measure in self.measures if not measure.free]
        times = self.seconds_at(np.reshape([(measure.start, measure.end) for measure in measures], (-1, 2))).tolist()
        return [(start, end, measure.number) for (start, end), measure in zip(times, measures)]

    def tempo(self, measures: Sequence[Measure]) -> float:
        """The usual number of beats a minute in some of the bars."""
        lines = np.array([(measure.start, measure.end, measure.time.beat) for measure in measures]).T
        return float(np.median(60 * (lines[1] - lines[0]) / lines[2] / np.diff(self.seconds_at(lines[:2]), axis=0)))


def _extended(values: Any, known: np.ndarray, results: np.ndarray) -> np.ndarray:
    values, near = np.asarray(values, float), min(len(known) - 1, 4)
    early, late = ((results[a] - results[b]) / (known[a] - known[b]) for a, b in ((0, near), (-1, -1 - near)))
    beyond = early * np.minimum(values - known[0], 0) + late * np.maximum(values - known[-1], 0)
    return np.interp(values, known, results) + beyond


class Stretch(NamedTuple):
    """The bars of some notes, from tick 0."""

    measures: list[Measure]
    starts: np.ndarray  # of each note; NaN for one that is off the grid
    pace: float  # s of a tick, roughly
    fermatas: Sequence[int] = ()
