"""Find the parts again, with the notes that the user has placed as marks, and give the present notes those parts.

The notes themselves stay, and with them every other edit.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from cwas.core.errors import OptionError
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent, neighbours
from cwas.core.settings import Progress, Settings, checked_progress
from cwas.editing.arrangement import Arrangement, EditedNote
from cwas.pipeline.driver import transcribe

SAME_CENTS = 60.0  # within which a note found again is the same note
SAME_SHARE = 0.3  # of a note's time that it must cover, at least
CLEAR_SECONDS = 0.5  # a note this long is sure to be found again
FAR_SECONDS = 10.0  # from a corrected note, beyond which its mistake is unlikely to reach


def apply_to_rest(before: Arrangement, progress: Progress | None = None) -> Arrangement:
    report, settings = checked_progress(progress), before.original.settings
    if settings.get("by") == "note":
        raise OptionError("this result has a source for each note, so it has no parts to find again")
    if not any(note.marked for note in before.notes.values()):
        raise OptionError("no note has been moved yet, so there is nothing to apply")
    parts = sorted({note.part for note in before.notes.values()})
    marks = [(*_place(note.event), parts.index(note.part)) for note in examples(before)]
    played = [before.parts[part].instrument for part in parts]
    wanted = Settings(
        n_sources=len(parts),
        instruments=played if settings.get("instruments") and all(played) else None,
        marks=marks,
        fmin=settings.get("fmin"),
        fmax=settings.get("fmax"),
    )
    after = transferred(before, transcribe(before.original.mixture, wanted, report).lines, parts)
    report(1.0)
    return after


def examples(arrangement: Arrangement) -> list[EditedNote]:
    """The notes that the user has placed, and one more of each part that the user has left where it was.

    Marks alone would be met by renumbering the parts. The other note is taken from before the first correction if
    there is one, since people work from the start, and as far from any correction as it helps.
    """
    marked = [note for note in arrangement.notes.values() if note.marked]
    starts = np.array([note.event.start for note in marked])
    left = [note for note in arrangement.notes.values() if not note.marked]
    earliest = starts.min()
    given = [note for note in left if _was_given(note.event, arrangement.original.settings)]
    if {note.part for note in marked} - {note.part for note in left}:
        return marked + given  # a new player, to whom any note that was left may belong

    def trust(note: EditedNote) -> float:
        distance = min(float(np.abs(starts - note.event.start).min()), FAR_SECONDS)
        return distance * min(note.event.duration, CLEAR_SECONDS) * note.event.confidence * note.part_confidence

    best: dict[int, EditedNote] = {}
    earlier = [note for note in left if note.event.start < earliest - CLEAR_SECONDS]
    for note in sorted(earlier or left, key=trust):
        best[note.part] = note
    return marked + given + list(best.values())


def _was_given(note: NoteEvent, settings: Mapping) -> bool:
    """Whether one of the marks that the separation was made with lies on this note."""
    return any(
        note.start <= seconds - settings["start"] <= note.end and abs(1200 * np.log2(hz / note.hz)) < SAME_CENTS
        for seconds, hz, _ in settings.get("marks") or ()
    )


def transferred(before: Arrangement, found: Sequence[Line], parts: Sequence[int]) -> Arrangement:
    """Each unmarked note in the part of the note of `found` that it is. `found[n]` was asked to be `parts[n]`."""
    twins = _twins(before.notes, found)
    # Parts without a mark come in any order, so each is matched with the present part that it is most like.
    agreement = np.zeros((len(found), len(parts)))
    pinned = {note.part for note in examples(before)}
    for number, (line, _) in twins.items():
        agreement[line, parts.index(before.notes[number].part)] += before.notes[number].event.duration
    agreement += (agreement.sum() + 1) * np.eye(*agreement.shape) * [part in pinned for part in parts]
    place = {int(line): parts[index] for line, index in zip(*linear_sum_assignment(agreement, maximize=True))}
    changes = {}
    for number, (line, twin) in twins.items():
        note, rival = before.notes[number], None if twin.rival is None else place.get(twin.rival)
        if not note.marked and line in place:
            changes[number] = replace(note, part=place[line], part_confidence=twin.part_confidence, rival=rival)
    return before.with_notes(changes)


def _twins(notes: Mapping[int, EditedNote], found: Sequence[Line]) -> dict[int, tuple[int, NoteEvent]]:
    """For each note that was found again, the index of its line and its track there. Unisons pair off one to one."""
    numbers, again = list(notes), [(index, event) for index, line in enumerate(found) for event in line.notes]
    events = [note.event for note in notes.values()] + [event for _, event in again]
    pairs = []
    for own, others in zip(range(len(numbers)), neighbours(events)):
        for other in others:
            first, second = events[own], events[other]
            alike = other >= len(numbers) and abs(1200 * np.log2(first.hz / second.hz)) < SAME_CENTS
            if alike and (shared := first.overlap(second)) > SAME_SHARE * first.duration:
                likeness = shared / (first.duration + second.duration - shared)
                pairs.append((not notes[numbers[own]].marked, -likeness, own, other))
    twins: dict[int, tuple[int, NoteEvent]] = {}
    taken: dict[int, list[NoteEvent]] = {}
    for *_, own, other in sorted(pairs):
        note = events[own]
        rivals = taken.setdefault(other, [])
        if numbers[own] not in twins and all(note.overlap(rival) <= SAME_SHARE * note.duration for rival in rivals):
            twins[numbers[own]] = again[other - len(numbers)]
            rivals.append(note)
    return twins


def _place(note: NoteEvent) -> tuple[float, float]:
    return (max(float(note.start), 0.0) + float(note.end)) / 2, note.hz
