"""Tell a score that does not belong to a recording from one that is merely hard to hear in it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from cwas.alignment.support import Evidence, Notes
from cwas.alignment.warping import fit_of, warp
from cwas.core.errors import CwasWarning, InputError
from cwas.core.note_event import Score
from cwas.notes.salience import FRAME_RATE

LENGTH_RATIO = 4.5  # of the music to the score or back: a tempo that is off by 3, and room for pauses and rubato
SHORTEST_SCORE = 2.0  # s that any score is taken to last, since a lone chord may be written at any length
FEW_ONSETS = 3  # a chord or two tell nothing by their order
SOME_ONSETS = 16  # from which a score played backwards is a fair measure of chance
GOOD_FIT = 0.75  # share of the notes heard, above what another piece reaches in its best key
FAIR_FIT = 0.5  # about what warping makes of another piece in the same key
UNAIDED_FIT = 0.35  # above what another piece reaches without warping
IN_ORDER = 1.5  # times what the score reaches backwards, for a fit without warping to be more than a shared key
NO_FIT = 0.15  # under which nothing of a score or part is heard
LUCK = 1.0  # by which the fits of two wrong scores may differ, times the root of their number of onsets
MANY_ONSETS = 64  # beyond which their luck evens out no further
BETTER_KEY = 1.6  # times the fit, for a transposition to be the cause of a poor one
OVERTONES = (12, 19, 24)  # semitones up to the second, third and fourth harmonic
PART_NOTES = 12  # that a part must have for its going unheard to mean something
LOST_NOTES = 40  # in a row, heard far less than the rest, that show a passage to differ from the recording
ADVICE = "to use its times and pitches as they are, give --no-align (align=False)"


def check_sound(label: str, evidence: Evidence) -> None:
    """Refuse audio without music."""
    if evidence.extent() == (0, 0):
        raise InputError(f"{label}: it does not fit the audio, in which no pitched notes are heard; {ADVICE}")


def check_length(label: str, notes: Notes, evidence: Evidence) -> None:
    """Refuse a score that no tempo could stretch or squeeze onto the music."""
    first, last = evidence.extent()
    written, played = (notes.ends.max() - notes.starts.min()) / FRAME_RATE, (last - first) / FRAME_RATE
    too_long = written > LENGTH_RATIO * played and notes.onset_count() >= FEW_ONSETS
    # The rest before a late entry belongs to the score too.
    too_short = played > LENGTH_RATIO * max(notes.ends.max() / FRAME_RATE, SHORTEST_SCORE)
    if too_long or too_short:
        lengths = f"its notes span {written:.1f} s, and the music {played:.1f} s"
        raise InputError(
            f"{label}: it does not fit the audio: {lengths}. Check that it is the same piece; or, {ADVICE}"
        )


def better_key(written: Notes, warped_fit: float, evidence: Evidence, shifts: Sequence[int]) -> int:
    """For a score whose route is in doubt: the first of `shifts` under which it fits far better, or else 0."""
    fit = max(warped_fit, float(evidence.support(written).mean()))
    brief = written.onset_count() < FEW_ONSETS
    for shift in shifts if BETTER_KEY * fit < 1 else ():
        if _best_fit(written.transposed(shift), evidence) > max(BETTER_KEY * fit, FAIR_FIT if brief else GOOD_FIT):
            # A lone note may be misheard as an overtone, and the score be the user's correction.
            return 0 if brief and abs(shift) in OVERTONES else shift
    return 0


def check_fit(label: str, written: Notes, warped_fit: float, evidence: Evidence, *, routed: bool) -> None:
    """Refuse a score that fits poorly and no better than by chance.

    One that was `routed` has had the best of many chances, and a phrase that two pieces share is enough for a route.
    """
    as_written = float(evidence.support(written).mean())
    fit = max(warped_fit, as_written)
    if written.onset_count() < SOME_ONSETS:
        fits = fit > FAIR_FIT or as_written > UNAIDED_FIT
    else:
        fits = fit > GOOD_FIT or as_written > max(UNAIDED_FIT, IN_ORDER * evidence.support(written.backwards()).mean())
    if fits:
        return
    if written.onset_count() < FEW_ONSETS:
        overtones = (written.transposed(side * shift) for shift in OVERTONES for side in (-1, 1))
        if fit >= NO_FIT or any(_best_fit(notes, evidence) > FAIR_FIT for notes in overtones):
            return
    else:
        luck = LUCK / np.sqrt(min(written.onset_count(), MANY_ONSETS))
        if fit >= max(UNAIDED_FIT if routed else NO_FIT, _best_fit(written.backwards(), evidence) + luck):
            return
    raise InputError(
        f"{label}: it does not fit the audio: at best {fit:.0%} of its notes are heard. "
        f"Check that it is the same piece; or, {ADVICE}"
    )


def _best_fit(notes: Notes, evidence: Evidence) -> float:
    return float(fit_of(notes, warp(notes, evidence), evidence).mean())


def report_unheard(score: Score, fit: np.ndarray) -> None:
    """Warn of a part, and of the worst passage, that the recording seems to lack. `fit` is that of each note."""
    parts = np.array([event.part for event in score.notes])
    for part, name in enumerate(score.names):
        if np.count_nonzero(parts == part) >= PART_NOTES and fit[parts == part].mean() < NO_FIT:
            message = f"{score.label}: {name or f'part {part + 1}'} is hardly heard in any key; is it played?"
            warnings.warn(message, CwasWarning, stacklevel=3)
    passages = np.convolve(fit, np.ones(LOST_NOTES) / LOST_NOTES, "valid")
    if len(fit) > LOST_NOTES and passages.min() < min(NO_FIT, passages.max() / 4):
        note = score.notes[int(passages.argmin()) + LOST_NOTES // 2]
        where = f"{note.start:.0f} s of the audio" if note.bar is None else f"bar {note.bar}"
        message = f"{score.label}: the passage around {where} is not heard; is it played?"
        warnings.warn(message, CwasWarning, stacklevel=3)
