"""Time a score along its route: keep its times if they are right, or warp them if not."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cwas.alignment import mismatch
from cwas.alignment.edges import place, rolled
from cwas.alignment.pieces import rejoined, steady_pieces
from cwas.alignment.route import Leg, Route
from cwas.alignment.support import TOGETHER, Evidence, Notes
from cwas.alignment.tuning import FEW_NOTES, in_keys, likely_shifts
from cwas.alignment.unfolding import unfolded
from cwas.alignment.warping import fit_of, warp
from cwas.core.note_event import STEP, NoteEvent, Score
from cwas.notes.salience import FRAME_RATE

CLEARLY = 0.2  # more evidence at a note's new place than at its own, for it to count as misplaced
RINGING = 20  # frames for which a note may be heard after its end, from the room or the instrument
PASSAGE = 12  # notes in a row, half of them misplaced, that show a score to have lost its place
TOO_MANY = 1 / 3  # share of misplaced notes that shows the same
BOWED = ("violin", "viola", "cello")


@dataclass(frozen=True)
class Timing:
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

    @property
    def parts(self) -> np.ndarray:
        return np.array([piece.part for piece in self.pieces])


def timed(score: Score, route: Route | None, evidence: Evidence, tuning: float, shifts: list[int] | None) -> Timing:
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
) -> Timing:
    score = in_keys(score, *np.full((2, len(score.names)), shift))
    pieces, owners = steady_pieces(score.notes)
    written = Notes.of(pieces, tuning)
    warped = warp(written, evidence, span)
    fit = fit_of(written, warped, evidence)
    return Timing(score, legs, shift, span is not None, pieces, owners, written, warped, fit)


def placed(timing: Timing, evidence: Evidence) -> Score:
    """The score with each note at its own time."""
    score, written, as_written = timing.score, timing.written, evidence.support(timing.written)
    chords = np.unique([(piece.part, piece.start) for piece in timing.pieces], axis=0, return_inverse=True)[1].ravel()
    # A bow breaks most chords in a moment, and they count as one; only struck ones are spread.
    bowed = [part for part, name in enumerate(score.instruments) if name in BOWED]
    rolling = (np.bincount(chords)[chords] > 1) & ~np.isin(timing.parts, bowed)
    played = place(timing.warped, evidence, _successors(timing.pieces), chords, rolling)
    fit = as_written
    if len(timing.legs) <= 1 and _is_in_time(written, played, timing.fit - as_written, evidence):
        if ((starts := rolled(written, evidence, rolling)) != written.starts).any():
            times = np.c_[starts, written.ends] / FRAME_RATE
            score = replace(score, notes=tuple(rejoined(score.notes, timing.pieces, timing.owners, times)))
    else:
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
