"""Play a passage with rubato, fermatas and ornaments, and mishear it as a note finder does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cwas.rhythm import labels
from cwas.rhythm.labels import STEPS
from cwas.rhythm.onsets import group_onsets
from cwas.rhythm.signatures import TimeSignature
from cwas.training.rhythm.corpus import Passage

FRAME = 0.02  # s, of the note finder
IGNORED = -100  # torch's label for what is not to be learned
PAUSE = 1.35  # times its due length, from which a gap is drawn out


@dataclass(frozen=True)
class Performance:
    notes: np.ndarray  # rows of (start, end, MIDI number, part) in seconds, in order of start
    steps: np.ndarray  # where each is written; NaN for one that is not
    periods: np.ndarray  # s of a beat at each
    pauses: np.ndarray  # steps at which the music goes on after a pause
    time: TimeSignature | None  # None if it has no beat


def perform(rng: np.random.Generator, passage: Passage) -> Performance | None:
    """None if no tempo suits it."""
    notes, grid = passage.notes, labels.COMPOUND if passage.time.compound else labels.SIMPLE
    steps = np.rint(notes[:, 0] * STEPS)
    steps[(np.abs(notes[:, 0] * STEPS - steps) > 0.02) | ~np.isin(steps % STEPS, grid)] = np.nan
    places = np.unique(steps[np.isfinite(steps)]) / STEPS
    if len(places) < 12 or (period := _tempo(rng, np.diff(places), passage)) is None:
        return None
    times, periods, pauses = _clock(rng, passage, places, period)
    beats = np.concatenate([[places[0] - 99], places, [places[-1] + 99]])
    seconds = np.concatenate([[times[0] - 99 * period], times, [times[-1] + 99 * periods[-1]]])
    rows = np.column_stack([np.interp(notes[:, :2], beats, seconds), notes[:, 2:], steps])
    rows = _misheard(rng, _ornamented(rng, _articulated(rng, rows)))
    return _finished(rng, rows, np.interp(rows[:, 0], times, periods), pauses * STEPS, passage.time)


def ramble(rng: np.random.Generator, passage: Passage) -> Performance:
    """The notes at random times."""
    beats = np.unique(passage.notes[:, :2])
    gaps = rng.gamma(rng.uniform(0.8, 3), 1, len(beats))
    seconds = np.cumsum(0.03 + gaps / gaps.mean() * np.exp(rng.uniform(-2, 0.7)))
    rows = np.column_stack([np.interp(passage.notes[:, :2], beats, seconds), passage.notes[:, 2:]])
    if rng.random() < 0.3:
        rows[:, 2] = np.rint(rng.normal(60, rng.uniform(2, 12), len(rows)))
    if rng.random() < 0.4:
        rows[:, :2] += rng.normal(0, np.diff(seconds).mean(), (len(rows), 1))
    rows = _misheard(rng, _articulated(rng, np.column_stack([rows, np.full(len(rows), np.nan)])))
    return _finished(rng, rows, np.ones(len(rows)), np.zeros(0), None)


def labelled(performance: Performance) -> tuple[np.ndarray, np.ndarray]:
    """The onset of each note; and for each onset its label under each of `labels.HEADS`, and last its step."""
    owners, time = group_onsets(performance.notes), performance.time
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    table = np.full((len(firsts), len(labels.HEADS) + 1), IGNORED)
    kind, beat, phase, gap, period, pause, beatless, step = table.T
    beatless[:] = time is None
    if time is not None:
        steps = np.nan_to_num(np.fmax.reduceat(performance.steps, firsts), nan=-np.inf)
        reached = np.append(-np.inf, np.maximum.accumulate(steps)[:-1])
        new = steps > reached
        kind[:] = np.where(new, labels.NEW, np.where(np.isfinite(steps), labels.LATE, labels.STRAY))
        step[new] = steps[new]
        beat[new] = labels.FIRST_BEATS[labels.meter_label(time) or 0] + step[new] // STEPS % time.beats
        phase[new], later = step[new] % STEPS, np.flatnonzero(new)[1:]
        gap[later] = labels.gap_labels(np.diff(step[new]))
        pause[later] = np.isin(step[later], np.rint(performance.pauses))
        period[:] = np.abs(np.log(performance.periods[firsts, None] / labels.PERIODS)).argmin(axis=1)
    return owners, table


def _tempo(rng: np.random.Generator, gaps: np.ndarray, passage: Passage) -> float | None:
    """Seconds of a beat, such that the notes are neither too fast to play nor too slow to make a line."""
    short, usual = np.quantile(gaps, [0.15, 0.5])
    centre = 0.75 if passage.collection == "chorales" else 0.8 if passage.time.compound else 0.6
    periods = centre * np.exp(rng.normal(0, 0.42, 30))
    fitting = (periods * short > 0.08) & (periods * usual > 0.1) & (periods * usual < 1.2)
    return next(iter(periods[fitting & (periods > 0.24) & (periods < 2.2)].tolist()), None)


def _clock(
    rng: np.random.Generator, passage: Passage, places: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time and the beat's length at each of the `places`, and those that follow a pause."""
    freedom, gaps, bar = rng.choice([0.1, 0.4, 0.7, 1, 1, 1.5]), np.diff(places), passage.time.beats
    knots = [np.arange(places[0] - width, places[-1] + 2 * width, width) for width in (2, bar * 2, bar * 8)]
    drift = sum(np.interp(places, own, rng.normal(0, size, len(own))) for own, size in zip(knots, (0.04, 0.06, 0.07)))
    # A phrase ends on a fermata, or on a long note, or after every few bars.
    held = np.isin(places[:-1].round(2), passage.fermatas.round(2))
    long = (gaps >= max(1, 2 * np.median(gaps))) & (rng.random(len(gaps)) < 0.3)
    closing = np.diff((places // bar + rng.integers(4)) // rng.choice([2, 4, 4, 8])) > 0
    ends = np.append(places[1:][held | long | (closing & ~held.any())], places[-1] + 0.01)
    ahead = (ends[np.searchsorted(ends, places + 1e-3)] - places) * period
    slowing = rng.uniform(0, 0.25) * np.exp(-ahead / rng.uniform(0.3, 1.5))
    final = rng.uniform(0, 0.5) * (rng.random() < 0.4) * np.exp((places - places[-1]) * period / 2)
    periods = period * np.exp(freedom * (drift + slowing + final))
    due = gaps * periods[:-1]
    accent = (places[:-1] % bar == 0) * rng.uniform(0, 0.25) + (places[:-1] % 1 == 0) * rng.uniform(0, 0.1)
    accent = accent + (places[1:] % bar == 0) * rng.uniform(0, 0.08) + rng.normal(0, rng.uniform(0.01, 0.1), len(due))
    played = due + freedom * (accent - accent.mean()) * np.minimum(due, np.sqrt(0.3 * due))
    added = rng.choice([0, 0.2, 0.5, 1, 1.5, 2]) * rng.uniform(0.5, 1.5, len(due))  # beats
    played += held * periods[:-1] * (np.rint(added) if rng.random() < 0.4 else added)  # an ensemble may count them
    breaths = (long | closing) & (rng.random(len(due)) < rng.choice([0, 0.15, 0.4])) | (rng.random(len(due)) < 0.003)
    played += breaths * freedom * rng.exponential(np.where(long, 0.4, 0.12))
    return np.append(0, np.cumsum(played)), periods, places[1:][played > np.maximum(PAUSE * due, due + 0.12)]


def _articulated(rng: np.random.Generator, rows: np.ndarray) -> np.ndarray:
    """Rows of (start, end, MIDI number, part, step), not quite together, and detached or held by a pedal."""
    rows, lengths = rows.copy(), rows[:, 1] - rows[:, 0]
    several = np.ptp(rows[:, 3]) > 0
    loose = np.minimum(rng.uniform(0.005, 0.045 if several else 0.02), lengths / 7)
    rows[:, 0] += loose * rng.standard_t(5, len(rows)).clip(-3.5, 3.5)
    detached = rng.choice([0, 0.05, 0.15, 0.4]) * rng.uniform(0, 2, len(rows))
    rows[:, 1] -= np.minimum(detached * np.minimum(lengths, 0.7), 0.7 * lengths)
    if not several and rng.random() < 0.3:
        rows[:, 1] += rng.exponential(rng.uniform(0.03, 0.4), len(rows))
    if not several and rng.random() < 0.3:  # spread chords, and strings that die away
        rows[:, 0] += rng.uniform(0, 0.004) * (rows[:, 2] - rows[:, 2].mean()) * (lengths > 0.3)
        rows[:, 1] = np.minimum(rows[:, 1], rows[:, 0] + rng.uniform(0.3, 2, len(rows)))
    return rows


def _ornamented(rng: np.random.Generator, rows: np.ndarray) -> np.ndarray:
    added = []
    lengths = rows[:, 1] - rows[:, 0]
    for index in np.flatnonzero((lengths > 0.25) & (rng.random(len(rows)) < rng.choice([0, 0, 0.01, 0.04]))):
        start, end, key, part, _ = rows[index]
        speed, interval = rng.uniform(0.055, 0.1), rng.integers(1, 3)
        if rng.random() < 0.5:
            added.append((start - speed, start, key + interval, part, np.nan))
        else:
            rows[index, 1] = start + speed
            for turn in range(1, count := min(int((end - start) / speed), int(rng.integers(3, 12)))):
                last = end if turn == count - 1 else start + (turn + 1) * speed
                added.append((start + turn * speed, last, key + interval * (turn % 2), part, np.nan))
    return np.vstack([rows, *added])


def _misheard(rng: np.random.Generator, rows: np.ndarray) -> np.ndarray:
    """With notes missed, run together, broken in two, imagined, and given to the wrong part."""
    care = rng.choice([0, 0.3, 1, 1, 2]) * (1 if np.ptp(rows[:, 3]) else 0.5)

    def some(share: float) -> np.ndarray:
        return rng.random(len(rows)) < care * share

    rows = rows[np.lexsort((rows[:, 0], rows[:, 3]))]
    again = np.append(False, (np.diff(rows[:, 2:4], axis=0) == 0).all(axis=1) & (rows[1:, 0] - rows[:-1, 1] < 0.1))
    joined = again & some(0.25)
    ends = np.maximum.reduceat(rows[:, 1], np.flatnonzero(~joined))
    rows = rows[~joined]
    rows[:, 1] = ends
    lengths = rows[:, 1] - rows[:, 0]
    rows[:, 0] += some(0.04) * np.minimum(rng.exponential(0.07, len(rows)), lengths / 2)
    broken = some(0.04) & (lengths > 0.25)
    tails, ghosts = rows[broken], rows[some(0.02)]
    tails[:, 0] = rows[broken, 1] = tails[:, 0] + rng.uniform(0.2, 0.85, len(tails)) * lengths[broken]
    ghosts[:, 0] += rng.uniform(0, 0.8, len(ghosts)) * (ghosts[:, 1] - ghosts[:, 0])
    ghosts[:, 1] = np.minimum(ghosts[:, 1], ghosts[:, 0] + rng.uniform(0.06, 0.4, len(ghosts)))
    ghosts[:, 2] += rng.choice([-12, -2, -1, 1, 2, 12, 19], len(ghosts))
    tails[:, 4] = ghosts[:, 4] = np.nan
    rows[:, 3] = np.where(some(0.03), rng.permutation(rows[:, 3]), rows[:, 3])
    return np.vstack([rows[~some(0.04)], tails, ghosts])


def _finished(
    rng: np.random.Generator, rows: np.ndarray, periods: np.ndarray, pauses: np.ndarray, time: TimeSignature | None
) -> Performance:
    if rng.random() < 0.6:
        rows[:, :2] = FRAME * np.rint(rows[:, :2] / FRAME)
    rows[:, 1] = np.maximum(rows[:, 1], rows[:, 0] + 2 * FRAME)
    order = np.argsort(rows[:, 0], kind="stable")
    return Performance(rows[order, :4], rows[order, 4], periods[order], pauses, time)
