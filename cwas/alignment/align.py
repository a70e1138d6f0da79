"""Fit a score to a recording: find its tuning, its keys and its route, time it, and tell how the two differ."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cwas.alignment import mismatch, notices
from cwas.alignment.drift import drifted, heard_drift
from cwas.alignment.excerpts import explains
from cwas.alignment.route import Leg
from cwas.alignment.search import first_route, route_in
from cwas.alignment.shortlist import Shortlist, shortlists
from cwas.alignment.support import Evidence
from cwas.alignment.timing import Timing, placed, timed
from cwas.alignment.tuning import FEW_NOTES, doubtful_octaves, heard_tuning, in_keys, part_shifts, written_tuning
from cwas.core.errors import InputError
from cwas.core.note_event import Score
from cwas.notes.salience import Salience

IN_TUNE = 15.0  # cents within which the score's tuning is left alone
BETWEEN_KEYS = 35.0  # cents from which a tuning may as well be counted from the next key
ROUNDS = 3  # of finding the times by the parts that are in key, and then the key of the others
AS_WELL = 0.97  # share of what is heard of a score in a steady tuning, from which a drift is believed
FAINT_FIT = 0.25  # share of its notes that must be heard of a score that has a route and explains the sound
TUNING_NOTES = 2000  # of a score, which show its own tuning well enough


@dataclass(frozen=True)
class _Fit:
    """A score as it fits the audio in one tuning."""

    evidence: Evidence
    cents: float  # by which the audio starts above the score, up to 50 either way
    drift: np.ndarray | None  # by which it lies above that in each frame
    shifts: np.ndarray  # semitones by which each part was transposed
    timing: Timing
    legs: list[Leg]  # through the whole score; empty if it is played from end to end

    @property
    def heard(self) -> float:
        return float(self.evidence.heard(self.timing.warped).sum())


def align(
    score: Score, salience: Salience, *, fixed: Collection[int] = (), bars: tuple[int, int] | None = None
) -> Score:
    """The score as it is played: its passages in their order, at their pitch and times. A warning tells of each change.

    One that is right already comes back as it is. The parts in `fixed` are known to be in the right key, and the
    recording may well be of just the `bars`.
    """
    if not score.notes:
        return score
    own_tuning = written_tuning(score.notes[:TUNING_NOTES])
    fit = _in_the_best_tuning(score, salience, own_tuning, fixed, bars)
    timing, shifts = fit.timing, fit.shifts
    if fit.legs:
        notices.report_route(score, timing.score, fit.legs)
    # A semitone that all parts share is a tuning, as at baroque pitch, and the notes keep their names.
    common = min(set(shifts.tolist()), key=lambda shift: (-np.count_nonzero(shifts == shift), abs(shift)))
    semitone = {1: 1, 11: -1}.get(common % 12, 0)
    cents = fit.cents + 100 * semitone
    notices.report_pitch(score, shifts - semitone, cents, 440 * 2 ** ((own_tuning + cents) / 1200))
    notices.report_doubts(score, doubtful_octaves(timing.warped, timing.parts, fit.evidence, fixed), shifts - common)
    fine = cents / 100 - semitone if abs(cents) > IN_TUNE or fit.drift is not None else 0.0
    played = in_keys(placed(timing, fit.evidence), np.full(len(shifts), fine), np.full(len(shifts), -semitone))
    if fit.drift is None:
        return played
    notices.report_drift(score, fit.drift)
    return drifted(played, fit.drift)


def _in_the_best_tuning(
    score: Score, salience: Salience, own_tuning: float, fixed: Collection[int], bars: tuple[int, int] | None
) -> _Fit:
    """The sound alone shows a drift, but may slip by a semitone on the way, so the score must bear it out."""
    if len(score.notes) < FEW_NOTES:
        return _fitted(score, salience, own_tuning, own_tuning, fixed, bars)
    drifting = None
    if (course := heard_drift(salience)) is not None:
        with suppress(InputError):
            drifting = _fitted(score, salience, course, own_tuning, fixed, bars)
    try:
        steady = _fitted(score, salience, heard_tuning(salience), own_tuning, fixed, bars)
    except InputError:
        if drifting:
            return drifting
        raise
    return drifting if drifting and drifting.heard > AS_WELL * steady.heard else steady


def _fitted(
    score: Score,
    salience: Salience,
    tuning: float | np.ndarray,
    own_tuning: float,
    fixed: Collection[int],
    bars: tuple[int, int] | None,
) -> _Fit:
    """`tuning` is in cents above A4 = 440 Hz, for all frames or for each. Refuses a score that does not fit."""
    evidence, start = Evidence.of(salience, tuning), float(np.ravel(tuning)[0])
    mismatch.check_sound(score.label, evidence)
    cents = (start - own_tuning + 50) % 100 - 50
    grid = start - cents  # the tuning on whose keys the score is laid
    keys = [0, *[-int(np.sign(cents))] * (abs(cents) > BETWEEN_KEYS)] if len(fixed) == len(score.names) else None
    for shortlist in shortlists(score, evidence, grid, bars):
        if found := first_route(shortlist.score, evidence, grid, keys, fixed, bars):
            break
    else:
        shortlist = Shortlist(score)
    shifts, route = found or (np.zeros(len(score.names), int), None)
    for attempt in range(ROUNDS):
        in_key = in_keys(shortlist.score, shifts, shifts)
        if attempt:
            route = route_in(in_key, evidence, grid, [0], bars) or (route and replace(route, shift=0))
        timing = timed(in_key, route, evidence, grid, [0] if attempt or shifts.any() else keys)
        shifts += timing.shift
        if attempt == ROUNDS - 1 or not (others := part_shifts(timing.warped, timing.parts, evidence, fixed)):
            break
        shifts[list(others)] += list(others.values())
    explained = timing.found and explains(timing.written, timing.warped, evidence, FAINT_FIT)
    if not (explained or (timing.found and timing.fit.mean() >= mismatch.FAIR_FIT)):
        mismatch.check_fit(score.label, timing.written, float(timing.fit.mean()), evidence, routed=timing.found)
    legs = shortlist.restored(route.legs) if route and shortlist.spans else timing.legs
    return _Fit(evidence, cents, tuning - start if isinstance(tuning, np.ndarray) else None, shifts, timing, legs)
