"""Beats and bars from the notes alone. Notes are rows of (start, end, MIDI number, part) in order of start."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from cwas.rhythm import labels, network
from cwas.rhythm.grid import FEWEST_ONSETS, Measure, Stretch
from cwas.rhythm.labels import METERS, NEW, PERIODS, STEPS, STRAY
from cwas.rhythm.onsets import describe, group_onsets, onset_times
from cwas.rhythm.search import Costs, Path, best_path
from cwas.rhythm.signatures import QUARTER, Key, TimeSignature

BEATLESS = 0.6  # mean probability from which the network is believed that there is none
FERMATA = 1.45  # times its due length, from which a note of a beat or more gets one
COMMON_TIME = TimeSignature(4, 4)
FREE_TEMPO = 60.0  # so that a beat is a second
COSTS = Costs()


def heard_bars(notes: np.ndarray, key: Key, time: TimeSignature | None, tempo: float | None) -> Stretch:
    """In the time signature and at about the beats a minute that are given, if they are."""
    owners = group_onsets(notes)
    times = onset_times(notes, owners)
    found = follow(describe(notes, owners), times, time, tempo) if len(times) >= FEWEST_ONSETS else None
    if found is None:
        return _evenly(times[owners], key, time or COMMON_TIME, tempo)
    time, path = found
    tick, new = time.beat / STEPS, np.flatnonzero(path.kinds == NEW)
    lines = _barlines(path, time.beats * STEPS)
    measures = [Measure(0, round(a * tick), round((b - a) * tick), time, key) for a, b in pairwise(lines)]
    due = np.diff(path.steps[new]) / STEPS * path.periods[new[:-1]]
    held = (np.diff(times[new]) > FERMATA * due) & (np.diff(path.steps[new]) >= STEPS)
    ticks = np.rint((path.steps - lines[0]) * tick)
    measures = [measure._replace(start=measure.start - measures[0].start) for measure in measures]
    starts = np.where(path.kinds == STRAY, np.nan, ticks)[owners]
    pace = float(np.median(path.periods)) / time.beat
    return Stretch(measures, starts, pace, ticks[new[1:][held]].astype(int).tolist())


def follow(
    features: np.ndarray, times: np.ndarray, time: TimeSignature | None, tempo: float | None, costs: Costs = COSTS
) -> tuple[TimeSignature, Path] | None:
    """The network listens for the metre and tempo, and then again, being told them. None if it hears no beat."""
    given = period = None if tempo is None else 60 / tempo
    meter = None if time is None else labels.meter_label(time)
    said = network.listen(features, network.hints(meter, period))
    if tempo is None and np.exp(said["beatless"][:, 1]).mean() > BEATLESS:
        return None
    if time is None:
        meter = int(np.add.reduceat(np.exp(said["beat"]).mean(axis=0), labels.FIRST_BEATS[:-1]).argmax())
        time, said = METERS[meter], network.listen(features, network.hints(meter, period))
    if period is None:
        near = np.exp(-(np.log(PERIODS[:, None] / PERIODS) ** 2) / 0.05)
        period = float(PERIODS[(np.exp(said["period"]).mean(axis=0) @ near).argmax()])
        said = network.listen(features, network.hints(meter, period))
    return time, best_path(times, said, time, given, costs)


def _barlines(path: Path, bar: int) -> list[int]:
    """In steps, from that before the first onset to that after the last. A beat left over lengthens its bar."""
    origins = path.steps - path.places  # of each onset's bar
    lines = [int(origins[0])]
    for origin in origins.tolist():
        if origin > lines[-1]:
            lines += range(lines[-1] + bar, origin, bar)
            if len(lines) > 1 and origin - lines[-1] <= min(STEPS, bar - 2 * STEPS + STEPS * (bar == 2 * STEPS)):
                lines.pop()
            lines.append(origin)
        elif origin < lines[-1]:
            lines[-1] = origin if len(lines) == 1 or origin > lines[-2] else origin + bar
    return [*lines, *range(lines[-1] + bar, max(int(path.steps[-1]), lines[-1]) + bar + 1, bar)]


def _evenly(times: np.ndarray, key: Key, time: TimeSignature, tempo: float | None) -> Stretch:
    """On the nearest sixteenth at a steady tempo, from the first note."""
    pace, grid = 60 / (tempo or FREE_TEMPO) / time.beat, QUARTER // 4
    starts = grid * np.rint((times - times[0]) / pace / grid)
    lines = range(0, int(starts[-1]) + 1, time.length)
    return Stretch([Measure(0, line, time.length, time, key, free=tempo is None) for line in lines], starts, pace)
