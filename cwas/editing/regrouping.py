"""Apply the user's corrections to the rest: hear the recording again with them as marks, and move other notes to suit.

The notes themselves stay, and with them every other edit. So do the parts that the user has decided on: those of the
notes that were moved or swapped, of all notes before the first correction, and of the notes of a score.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from cwas.core.compute import own_threads
from cwas.core.errors import OptionError
from cwas.core.note_event import NoteEvent
from cwas.core.segments import Contours
from cwas.core.settings import Progress, Settings, checked_progress
from cwas.editing.arrangement import Arrangement, EditedNote
from cwas.notes.cells import Cells, probabilities
from cwas.notes.salience import KEYS
from cwas.parts.draft import Draft
from cwas.parts.first_pass import first_pass
from cwas.parts.hearing import hear
from cwas.parts.hints import Hints
from cwas.revision.rolls import SOUNDS, rolls_of

SAME_CENTS = 60.0  # within which a mark lies on a note
CLEAR_SECONDS = 0.5  # a note this long is sure to be found again
FAR_SECONDS = 10.0  # from a corrected note, beyond which its mistake is unlikely to reach
SURE = 0.99  # of a part that the user has decided on, which is as sure as the first pass gets
MARGIN = 0.25  # by which another part must be likelier to play a note, for it to move


def apply_to_rest(before: Arrangement, progress: Progress | None = None) -> Arrangement:
    report, settings = checked_progress(progress), before.original.settings
    if settings.get("by") == "note":
        raise OptionError("this result has a source for each note, so it has no parts to find again")
    if not any(note.marked for note in before.notes.values()):
        raise OptionError("no note has been moved yet, so there is nothing to apply")
    free, parts = open_notes(before), sorted({note.part for note in before.notes.values()})
    after = transferred(before, free, _chances(before, free, parts, report), parts) if free else before
    report(1.0)
    return after


def open_notes(arrangement: Arrangement) -> list[int]:
    """The numbers of the notes whose part the user has not decided on."""
    notes, settings = arrangement.notes, arrangement.original.settings
    written = bool(settings.get("score"))
    left = [n for n, note in notes.items() if not note.marked and (not written or note.event.departure == "added")]
    if _has_new_player(notes.values()):
        return left
    earliest = min(note.event.start for note in notes.values() if note.marked)
    # Drums and merges shift the indices of parts, so it is their ids that tell whether a note has been swapped.
    found = {(note.part, part_id) for part_id, line in enumerate(arrangement.original.lines) for note in line.notes}
    unswapped = (n for n in left if (notes[n].event.part, arrangement.part_ids[notes[n].part]) in found)
    return [n for n in unswapped if notes[n].event.end > earliest]


def examples(arrangement: Arrangement) -> list[EditedNote]:
    """The notes that the user has placed, and one more of each part that the user has left where it was.

    Marks alone would be met by renumbering the parts. The other note is taken from before the first correction if
    there is one, since people work from the start, and as far from any correction as it helps.
    """
    marked = [note for note in arrangement.notes.values() if note.marked]
    starts = np.array([note.event.start for note in marked])
    left = [note for note in arrangement.notes.values() if not note.marked]
    given = [note for note in left if _was_given(note.event, arrangement.original.settings)]
    if _has_new_player(arrangement.notes.values()):
        return marked + given

    def trust(note: EditedNote) -> float:
        distance = min(float(np.abs(starts - note.event.start).min()), FAR_SECONDS)
        return distance * min(note.event.duration, CLEAR_SECONDS) * note.event.confidence * note.part_confidence

    best: dict[int, EditedNote] = {}
    earlier = [note for note in left if note.event.start < starts.min() - CLEAR_SECONDS]
    for note in sorted(earlier or left, key=trust):
        best[note.part] = note
    return marked + given + list(best.values())


def transferred(before: Arrangement, free: Sequence[int], chances: np.ndarray, parts: Sequence[int]) -> Arrangement:
    """Each note of `free` in the likeliest of `parts`, by its row of `chances`, if that is clearly another."""
    changes = {}
    for number, row in zip(free, chances):
        note = before.notes[number]
        if row.max() > row[parts.index(note.part)] + MARGIN:
            sure = float(row.max() / row.sum())
            changes[number] = replace(note, part=parts[row.argmax()], part_confidence=sure, rival=note.part)
    return before.with_notes(changes)


def _has_new_player(notes: Collection[EditedNote]) -> bool:
    """One whose notes are all marked. Any note that was left may be theirs."""
    return bool({note.part for note in notes if note.marked} - {note.part for note in notes if not note.marked})


def _was_given(note: NoteEvent, settings: Mapping) -> bool:
    """Whether one of the marks that the separation was made with lies on this note."""
    return any(
        note.start <= seconds - settings["start"] <= note.end and abs(1200 * np.log2(hz / note.hz)) < SAME_CENTS
        for seconds, hz, _ in settings.get("marks") or ()
    )


@own_threads()
def _chances(before: Arrangement, free: Sequence[int], parts: list[int], progress: Progress) -> np.ndarray:
    """(free notes, parts): the probability that the part plays the note, by both passes."""

    def placed(notes: Collection[EditedNote]) -> list[NoteEvent]:
        return [replace(note.event, part=parts.index(note.part)) for note in notes]

    settings, played = before.original.settings, [before.parts[part].instrument for part in parts]
    wanted = Settings(
        n_sources=len(parts),
        instruments=played if settings.get("instruments") and all(played) else None,
        marks=[((max(note.start, 0.0) + note.end) / 2, note.hz, note.part) for note in placed(examples(before))],
    )
    hints = replace(Hints.of(wanted, clock=0.0), reach=np.inf, quiet=True)
    hearing = hear(before.original.pitched, hints, lambda done: progress(0.7 * done), fast=False)
    notes, chances = placed([before.notes[number] for number in free]), np.zeros((len(free), len(parts)))
    decided = placed([before.notes[number] for number in before.notes.keys() - set(free)])
    marks = placed([note for note in before.notes.values() if note.marked])
    drafts = first_pass(hearing, hints) if hearing.notes else []
    order = _order(drafts, notes + decided, {part for *_, part in hints.marks}, len(parts))
    for draft in drafts:
        draft = replace(draft, owner=draft.owner[:, order], plays=draft.plays[:, order], names=draft.names[order])
        draft = replace(_with_decided(draft, decided), marks=[m for m in marks if draft.owner[:, m.part].any()])
        chances = np.maximum(chances, np.column_stack([probabilities(notes, roll) for roll in rolls_of(draft)[SOUNDS]]))
    return chances


def _order(drafts: Sequence[Draft], notes: Sequence[NoteEvent], pinned: Collection[int], count: int) -> np.ndarray:
    """For each present part, that of the drafts. Those without a mark come in any order, so they go by likeness."""
    agreement = sum((_held(draft, notes).T @ draft.owner for draft in drafts), np.zeros((count, count)))
    agreement += (agreement.sum() + 1) * np.diag([part in pinned for part in range(count)])
    return linear_sum_assignment(agreement, maximize=True)[1]


def _with_decided(draft: Draft, decided: Sequence[NoteEvent]) -> Draft:
    held = (_held(draft, decided) > 0.5) & draft.owner.any(0)
    known = SURE * held.any(1, keepdims=True)
    owner = known * held / held.sum(1, keepdims=True).clip(1) + (1 - known) * draft.owner
    return replace(draft, owner=owner, plays=known * held + (1 - known) * draft.plays)


def _held(draft: Draft, notes: Sequence[NoteEvent]) -> np.ndarray:
    """(draft's notes, parts): the share of its time for which one of `notes` in that part lies on it."""
    rolls = np.zeros((draft.owner.shape[1], len(draft.frames.bend), KEYS), bool)
    cells = Cells(Contours(notes), rolls.shape[1])
    rolls[np.array([note.part for note in notes])[cells.index], cells.frames, cells.keys] = True
    return np.column_stack([probabilities(draft.notes, roll) for roll in rolls])
