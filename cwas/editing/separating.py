"""Listen to the recording again, only where notes have changed: for their exact pitch, and for their sound."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cwas import methods
from cwas.core.compute import own_threads
from cwas.core.line import Line
from cwas.core.note_event import Clip, NoteEvent
from cwas.core.settings import DEFAULT_METHOD, Settings
from cwas.editing.arrangement import FADE, Arrangement, EditedNote, Original, faded_out, presence
from cwas.editing.cutting import LEAD, TAIL
from cwas.notes.frame_analysis import analyze_frames
from cwas.notes.refine import refine
from cwas.pipeline import blocks

if TYPE_CHECKING:
    from cwas.methods import Separator

CONTEXT = 0.5  # s heard on each side of a stretch: the tail of a dry note that ended before is over by then
FURTHEST_CENTS = 65.0  # from the pitch given; what is found beyond is another note
PITCH_CONTEXT = 0.2  # s, which the slowest band of the pitch analysis needs


def measured(arrangement: Arrangement, rough: NoteEvent, replaced: int | None = None) -> NoteEvent:
    """`rough` with the contour that the recording has near it. It keeps its name."""
    mixture = arrangement.original.pitched
    first, last = arrangement.original.samples(rough.start - PITCH_CONTEXT, rough.end + PITCH_CONTEXT)
    start, end = first / mixture.rate, last / mixture.rate
    if (own := rough.excerpt(start, end)) is None:
        return rough
    others = [note for number, note in _sounding(arrangement, start, end).items() if number != replaced]
    with own_threads():
        found = refine([own, *others], analyze_frames(mixture.cut(first, last), score=False).peaks)[0]
    if abs(1200 * np.log2(found.hz / rough.hz)) > FURTHEST_CENTS:
        return rough
    return replace(rough, contour=found.hz_at(rough.times - start), stiffness=found.stiffness, key=rough.midi)


def separated_again(before: Arrangement, changes: Mapping[int, EditedNote | None]) -> Arrangement:
    """With notes added, replaced or removed, and the sound around them shared out again."""
    after = before.with_notes(changes)
    touched = [note.event for number, new in changes.items() for note in (before.notes.get(number), new) if note]
    separate = _separator(before.original.settings)
    for start, end in _stretches(touched, before.original):
        after = _stretch_separated(after, start, end, separate)
    return after


def _separator(settings: Mapping) -> Separator:
    method = methods.choose(Settings(method=settings.get("method", DEFAULT_METHOD)))
    return method.separator(
        {name: settings.get(name) for name in method.options}, fast=settings.get("effort") == "fast"
    )


def _stretches(notes: Iterable[NoteEvent], original: Original) -> list[list[float]]:
    """The seconds in which these notes sound, with their tails. Those that would be heard twice are joined."""
    stretches: list[list[float]] = []
    for note in sorted(notes, key=lambda note: note.start):
        end = note.end + original.tail_seconds(note.end)
        if stretches and note.start - LEAD < stretches[-1][1] + 2 * (FADE + CONTEXT):
            stretches[-1][1] = max(stretches[-1][1], end)
        else:
            stretches.append([note.start - LEAD, end])
    return stretches


def _stretch_separated(arrangement: Arrangement, start: float, end: float, separate: Separator) -> Arrangement:
    original, rate = arrangement.original, arrangement.original.rate
    stretch = original.samples(start, end)
    ringing = original.tail_seconds(start) - TAIL  # the notes whose reverberation lies in it must be heard too
    first, last = original.samples(start - FADE - CONTEXT - ringing, end + FADE + CONTEXT)
    events = _sounding(arrangement, first / rate, last / rate)
    numbers, lines = list(events), [Line("", (event,)) for event in events.values()]
    pieces = defaultdict(list)
    for block in blocks.render(original.pitched.cut(first, last), lines, [], separate) if lines else ():
        for index, clip in block.stems.items():
            piece = Clip(first + clip.start, clip.samples)
            pieces[numbers[index]].append(Clip(piece.start, piece.samples * presence(piece, stretch, rate)))
    changes = {}
    for number, note in arrangement.notes.items():
        older = tuple(faded_out(clip, stretch, rate) for clip in note.redone)
        if number in pieces or older != note.redone:
            clips = (*older, *pieces.get(number, ()))
            trimmed = (clip if clip in note.redone else _compact(clip) for clip in clips)
            changes[number] = replace(note, redone=tuple(clip for clip in trimmed if clip.samples.size))
    return replace(arrangement.with_notes(changes), stretches_redone=(*arrangement.stretches_redone, stretch))


def _compact(clip: Clip) -> Clip:
    """Without its silent ends, and without their memory."""
    trimmed = clip.trimmed()
    return Clip(trimmed.start, trimmed.samples.astype(np.float32))


def _sounding(arrangement: Arrangement, start: float, end: float) -> dict[int, NoteEvent]:
    """The notes between two times, timed from the first."""
    return {
        number: replace(event, part=arrangement.voice(note))
        for number, note in arrangement.notes.items()
        if (event := note.event.excerpt(start, end))
    }
