"""Beats and bars from the notes alone. Notes are rows of (start, end, MIDI number, part) in order of start."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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
TRIAL = 600  # onsets on which metres are tried
RIVALS, UNLIKELY = 4, 2.5  # how many are, and how far their log probability may lie below the best
SLOW, EASY = 1.0, 0.37  # s from which a beat is slow, and from which a third of one is easy to count
FEW = 0.25  # share of the onsets that lie on sixteenths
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
    period = None if tempo is None else 60 / tempo
    said = network.listen(features, network.hints(None if time is None else labels.meter_label(time), period))
    if period is None and np.exp(said["beatless"][:, 1]).mean() > BEATLESS:
        return None
    if time is not None and period is not None:
        return time, best_path(times, said, time, period, costs)
    best, path = _best_meter(features, times, said, [time] if time else METERS, period, costs)
    again = network.listen(features, network.hints(labels.meter_label(best), period or float(np.median(path.periods))))
    said = {name: costs.told * again[name] + (1 - costs.told) * said[name] for name in said}
    path = best_path(times, said, best, period, costs)
    if time is None and period is None and (longer := _in_longer_values(best, path)):
        return follow(features, times, *longer, costs)
    return best, path


def _best_meter(
    features: np.ndarray,
    times: np.ndarray,
    said: Mapping[str, np.ndarray],
    meters: Sequence[TimeSignature],
    period: float | None,
    costs: Costs,
) -> tuple[TimeSignature, Path]:
    """Of those that the network finds likely, the one whose bars it hears most steadily."""
    shares = np.add.reduceat(np.exp(said["beat"]), labels.FIRST_BEATS[:-1], axis=1)
    means = np.log(shares.mean(axis=0)) if len(meters) > 1 else np.zeros(1)
    middle = slice(max(len(times) - TRIAL, 0) // 2, (len(times) + TRIAL) // 2)
    heard, trials = {name: own[middle] for name, own in said.items()}, []
    for index in np.argsort(-means)[:RIVALS]:
        if means[index] > means.max() - UNLIKELY:
            own = period or _usual_period(features[middle], meters[index])
            path = best_path(times[middle], heard, meters[index], own, costs)
            trials.append((path.score / len(path.steps) + costs.meter * means[index], meters[index], path))
    return max(trials, key=lambda trial: trial[0])[1:]


def _usual_period(features: np.ndarray, time: TimeSignature) -> float:
    """The seconds of a beat if this is the metre. Another may hear the same notes in other values."""
    said = network.listen(features, network.hints(labels.meter_label(time), None))
    near = np.exp(-(np.log(PERIODS[:, None] / PERIODS) ** 2) / 0.05)
    return float(PERIODS[(np.exp(said["period"]).mean(axis=0) @ near).argmax()])


def _in_longer_values(time: TimeSignature, path: Path) -> tuple[TimeSignature, float] | None:
    """A slow beat with a few short notes reads better as two or three: a waltz is in 3/4, and not in 6/8.

    Returns that metre and its tempo.
    """
    phases, period = path.places[path.kinds == NEW] % STEPS, float(np.median(path.periods))
    if time.compound and period > 3 * EASY and np.mean(phases % (STEPS // 3) > 0) < FEW:
        return TimeSignature(3, 4), 3 * 60 / period
    if not time.compound and time.beats != 3 and period > SLOW and FEW / 4 < np.mean(phases % (STEPS // 2) > 0) < FEW:
        return COMMON_TIME, 2 * 60 / period
    return None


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
