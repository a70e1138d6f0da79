"""Fit a score to a recording: find its key and its route, then keep its times if they are right or warp them if not."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cwas.alignment import mismatch, notices
from cwas.alignment.edges import place
from cwas.alignment.pieces import rejoined, steady_pieces
from cwas.alignment.route import Leg, Route, find_route
from cwas.alignment.support import TOGETHER, Evidence, Notes
from cwas.alignment.tuning import (
    doubtful_octaves,
    heard_tuning,
    likely_shifts,
    lone_shifts,
    part_shifts,
    written_tuning,
)
from cwas.alignment.unfolding import mended, signposts, unfolded
from cwas.alignment.warping import fit_of, warp
from cwas.core.note_event import STEP, NoteEvent, Score
from cwas.notes.salience import FRAME_RATE, Salience

CLEARLY = 0.2  # more evidence at a note's new place than at its own, for it to count as misplaced
RINGING = 20  # frames for which a note may be heard after its end, from the room or the instrument
PASSAGE = 12  # notes in a row, half of them misplaced, that show a score to have lost its place
TOO_MANY = 1 / 3  # share of misplaced notes that shows the same
FEW_NOTES = 8  # fewer show neither a tuning nor a route; each may just be out of tune
IN_TUNE = 15.0  # cents within which the score's tuning is left alone
BETWEEN_KEYS = 35.0  # cents from which a tuning may as well be counted from the next key
ALL_SHIFTS = sorted(range(-12, 13), key=abs)
ROUNDS = 3  # of finding the times by the parts that are in key, and then the key of the others


@dataclass(frozen=True)
class _Timing:
    """A score as it is played, with its bent notes in pieces, and those warped onto the audio."""

    score: Score
    legs: list[Leg]  # empty if it is played from end to end
    shift: int  # semitones by which it was transposed to fit
    found: bool  # whether its route is beyond doubt
    pieces: list[NoteEvent]
    owners: np.ndarray  # the note of each piece
    written: Notes
    warped: Notes
    fit: np.ndarray


def align(
    score: Score, salience: Salience, *, fixed: Collection[int] = (), bars: tuple[int, int] | None = None
) -> Score:
    """The score as it is played: its passages in their order, at their pitch and times. A warning tells of each change.

    One that is right already comes back as it is. The parts in `fixed` are known to be in the right key, and the
    recording may well be of just the `bars`.
    """
    if not score.notes:
        return score
    tuning = own_tuning = written_tuning(score.notes)
    if len(score.notes) >= FEW_NOTES:
        tuning = heard_tuning(salience)
    evidence = Evidence.of(salience, tuning)
    mismatch.check_sound(score.label, evidence)
    cents = (tuning - own_tuning + 50) % 100 - 50
    keys = [0, *[-int(np.sign(cents))] * (abs(cents) > BETWEEN_KEYS)] if len(fixed) == len(score.names) else None
    shifts, route = _first_route(score, evidence, tuning - cents, keys, fixed, bars)
    for attempt in range(ROUNDS):
        in_key = _transposed(score, shifts, shifts)
        if attempt:
            route = _route(in_key, evidence, tuning - cents, [0], bars)
        timing = _timed(in_key, route, evidence, tuning - cents, [0] if attempt or shifts.any() else keys)
        shifts += timing.shift
        parts = np.array([piece.part for piece in timing.pieces])
        if attempt == ROUNDS - 1 or not (others := part_shifts(timing.warped, parts, evidence, fixed)):
            break
        shifts[list(others)] += list(others.values())
    if not timing.found or timing.fit.mean() < mismatch.FAIR_FIT:
        mismatch.check_fit(score.label, timing.written, float(timing.fit.mean()), evidence, routed=timing.found)
    if timing.legs:
        notices.report_route(score, timing.score, timing.legs)
    # A semitone that all parts share is a tuning, as at baroque pitch, and the notes keep their names.
    common = min(set(shifts.tolist()), key=lambda shift: (-np.count_nonzero(shifts == shift), abs(shift)))
    semitone = {1: 1, 11: -1}.get(common % 12, 0)
    cents += 100 * semitone
    notices.report_pitch(score, shifts - semitone, cents, 440 * 2 ** ((own_tuning + cents) / 1200))
    notices.report_doubts(score, doubtful_octaves(timing.warped, parts, evidence, fixed), shifts - common)
    fine = cents / 100 - semitone if abs(cents) > IN_TUNE else 0.0
    return _transposed(_placed(timing, evidence), np.full(len(shifts), fine), np.full(len(shifts), -semitone))


def _transposed(score: Score, semitones: np.ndarray, steps: np.ndarray) -> Score:
    """Each part sounding higher by its `semitones`, and named higher by its `steps`."""
    if not semitones.any() and not steps.any():
        return score
    notes = (replace(note, key=note.midi) for note in score.notes)
    return replace(score, notes=tuple(t.transposed(float(semitones[t.part]), int(steps[t.part])) for t in notes))


def _first_route(
    score: Score,
    evidence: Evidence,
    tuning: float,
    keys: list[int] | None,
    fixed: Collection[int],
    bars: tuple[int, int] | None,
) -> tuple[np.ndarray, Route | None]:
    """Semitones by which each part must be moved before the score has a route, and that route."""
    shifts = np.zeros(len(score.names), int)
    route = _route(score, evidence, tuning, keys, bars)
    if route or keys:
        return shifts, route
    if (route := _route(score, evidence, tuning, ALL_SHIFTS, bars)) or len(shifts) == 1:
        return shifts, route
    parts = np.array([note.part for note in score.notes])
    for found in lone_shifts(Notes.of(score.notes, tuning), parts, evidence, signposts(score, bars)):
        moved = np.array([0 if part in fixed else found.get(part, 0) for part in range(len(shifts))])
        if moved.any() and (route := _route(_transposed(score, moved, moved), evidence, tuning, [0], bars)):
            return moved, route
    return shifts, None


def _route(
    score: Score, evidence: Evidence, tuning: float, shifts: list[int] | None, bars: tuple[int, int] | None
) -> Route | None:
    """A convincing route in one of `shifts`, or with None in a likely key. The score's keys lie `tuning` cents high."""
    notes = Notes.of(steady_pieces(score.notes)[0], tuning)
    if notes.onset_count() < FEW_NOTES:
        return None
    route = find_route(notes, evidence, shifts or likely_shifts(notes, evidence), signposts(score, bars))
    legs = mended(route.legs, notes, score.bars, evidence) if route.convincing else []
    return replace(route, legs=legs) if legs else None


def _timed(score: Score, route: Route | None, evidence: Evidence, tuning: float, shifts: list[int] | None) -> _Timing:
    """Warp the score along its route, or without one from end to end in the best of `shifts` or of the likely keys."""
    notes = Notes.of(steady_pieces(score.notes)[0], tuning)
    if route:
        legs, span = route.legs, (round(route.legs[0].start), round(route.legs[-1].end))
        if len(legs) == 1 and legs[0].first < notes.starts.min() + 1 and legs[0].last > notes.ends.max() - 1:
            return _warped(score, [], route.shift, span, evidence, tuning)
        return _warped(unfolded(score, legs), legs, route.shift, span, evidence, tuning)
    if len(score.notes) >= FEW_NOTES and (legs := _until_the_audio_ends(notes, evidence)):
        return _warped(unfolded(score, legs), legs, 0, (round(legs[0].start), len(evidence)), evidence, tuning)
    mismatch.check_length(score.label, notes, evidence)
    timing = _warped(score, [], 0, None, evidence, tuning)
    shift = mismatch.better_key(
        notes, float(timing.fit.mean()), evidence, (shifts or likely_shifts(notes, evidence))[1:]
    )
    return _warped(score, [], shift, None, evidence, tuning) if shift else timing


def _until_the_audio_ends(notes: Notes, evidence: Evidence) -> list[Leg]:
    """One leg if the score is in time and the recording stops early, however little of it there is; or else none."""
    inside = notes.starts < len(evidence) - 1
    if inside.all() or not inside.any() or evidence.support(notes[inside]).mean() < mismatch.FAIR_FIT:
        return []
    return [Leg(notes.starts.min(), len(evidence), notes.starts.min(), len(evidence))]


def _warped(
    score: Score, legs: list[Leg], shift: int, span: tuple[int, int] | None, evidence: Evidence, tuning: float
) -> _Timing:
    score = _transposed(score, *np.full((2, len(score.names)), shift))
    pieces, owners = steady_pieces(score.notes)
    written = Notes.of(pieces, tuning)
    warped = warp(written, evidence, span)
    fit = fit_of(written, warped, evidence)
    return _Timing(score, legs, shift, span is not None, pieces, owners, written, warped, fit)


def _placed(timing: _Timing, evidence: Evidence) -> Score:
    """The score with each note at its own time."""
    score, written, as_written = timing.score, timing.written, evidence.support(timing.written)
    chords = np.unique([(piece.part, piece.start) for piece in timing.pieces], axis=0, return_inverse=True)[1]
    played = place(timing.warped, evidence, _successors(timing.pieces), chords.ravel())
    fit = as_written
    if len(timing.legs) > 1 or not _is_in_time(written, played, timing.fit - as_written, evidence):
        fit, times = timing.fit, np.c_[played.starts, played.ends] / FRAME_RATE
        notes = rejoined(score.notes, timing.pieces, timing.owners, times)
        order = np.argsort(written.starts, kind="stable")
        clock = (
            np.append(written.starts[order], written.ends.max()) / FRAME_RATE,
            np.append(timing.warped.starts[order], played.ends.max()) / FRAME_RATE,
        )
        lines = np.interp([(bar.start, bar.end) for bar in score.bars], *clock).tolist()
        bars = tuple(replace(bar, start=start, end=end) for bar, (start, end) in zip(score.bars, lines))
        score = replace(score, notes=tuple(notes), bars=bars)
    mismatch.report_unheard(score, np.bincount(timing.owners, fit) / np.bincount(timing.owners))
    return score if score is timing.score else replace(score, notes=tuple(sorted(score.notes, key=lambda t: t.start)))


def _successors(notes: Sequence[NoteEvent]) -> np.ndarray:
    """For each note, the first of its part to start once it has ended; -1 if there is none."""
    successors = np.full(len(notes), -1)
    for part in {note.part for note in notes}:
        own = [index for index, note in enumerate(notes) if note.part == part]
        starts = [notes[index].start for index in own]
        for index in own:
            note = notes[index]
            following = bisect_left(starts, note.end - min(STEP, note.duration / 2))
            successors[index] = own[following] if following < len(own) else -1
    return successors


def _is_in_time(written: Notes, played: Notes, gains: np.ndarray, evidence: Evidence) -> bool:
    """Whether no passage is clearly better off at its new times. `gains` is the fit that warping added."""
    shifts = np.abs(played.starts - written.starts)
    more_heard = evidence.support(played) - evidence.support(written) > CLEARLY
    struck_there = evidence.attack(played, 1) - evidence.attack(written, TOGETHER) > 2 * CLEARLY
    struck_there &= shifts > 2 * TOGETHER
    # One stray onset may be the listener's mistake.
    misplaced = (more_heard & (shifts > TOGETHER)) | (struck_there & (np.count_nonzero(struck_there) > 1))
    heard = evidence.heard(written)
    cut_short = evidence.heard(played) - heard > np.maximum(RINGING, heard / 4)
    if written.onset_count() >= PASSAGE:
        share, gain = (np.convolve(values, np.ones(PASSAGE) / PASSAGE) for values in (misplaced, gains))
        if ((share >= 0.5) & (gain > CLEARLY)).any() or (np.median(shifts) > TOGETHER and gains.mean() > 0):
            return False
    return bool(np.mean(misplaced | cut_short) < TOO_MANY or gains.mean() < -CLEARLY / 2)
