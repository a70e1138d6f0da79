"""A separation with its edits. It holds what changed, and computes any stretch of the stems when that is asked for.

A note's sound is its cut of the stem that it was separated into. In a stretch that was separated again, all stems fade
out into the residual, and the notes there have new sound that is taken from it. So until a gain or a shape is
set, everything adds up to the input. Drums have no notes, so their stem stays whole and is not heard again.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cwas.core.checks import gain_factor, is_whole
from cwas.core.errors import OptionError
from cwas.core.instruments import DRUMS
from cwas.core.line import Line
from cwas.core.note_event import Clip, NoteEvent
from cwas.core.recording import Layout, Recording
from cwas.core.units import SILENCE_DB
from cwas.editing.cutting import LEAD, TAIL, SeparatedStem, summed
from cwas.editing.recent import Recent
from cwas.editing.resynthesis import reshape
from cwas.editing.shape import AS_RECORDED, Shape
from cwas.editing.tails import LONGEST_TAIL, Reader
from cwas.parts.caveats import with_doubts

RESIDUAL = -1  # in the place of a part's index
STRETCH_SAMPLES = 1 << 18  # computed at once
RESHAPED_NOTES = 64  # whose sound is kept, which is more than sound in one stretch
NEIGHBOURS = 7  # notes by which the reverberation at some time is judged
FADE = 0.1  # s on each side of a stretch that was separated again, in which the old sound gives way

Stretch = tuple[int, int]  # samples


@dataclass(frozen=True, eq=False)
class EditedNote:
    event: NoteEvent  # as it was played; its own `part`, `part_confidence` and `rival` are those before any edit
    part: int
    part_confidence: float = 1.0
    rival: int | None = None
    marked: bool = False  # the user has said which part it is in
    cut: bool = False  # whether it still has its cut of a separated stem
    redone: tuple[Clip, ...] = ()  # its sound in the stretches that were separated again
    gain: float = 0.0  # dB
    shape: Shape = AS_RECORDED

    def marked_as(self, part: int) -> EditedNote:
        return replace(self, part=part, part_confidence=1.0, rival=None, marked=True)

    @property
    def start(self) -> float:
        """When it is heard now."""
        return self.event.start + self.shape.delay

    @property
    def sounding(self) -> NoteEvent:
        """The event as it is heard now."""
        note = self.shape.applied(self.event)
        level = None if note.level is None else max(note.level + self.gain, SILENCE_DB)
        return replace(note, part_confidence=self.part_confidence, rival=self.rival, level=level)


class Original:
    """The separation before any edit. Its notes are numbered through, source by source."""

    def __init__(
        self,
        lines: Sequence[Line],
        stems: Sequence[Reader],
        residual: Reader,
        layout: Layout,
        rate: int,
        settings: Mapping[str, Any],
    ) -> None:
        self.lines, self.residual, self.layout, self.rate, self.settings = lines, residual, layout, rate, settings
        self.stems = [SeparatedStem(read, rate, layout.channels, line.notes) for read, line in zip(stems, lines)]
        self.mixture = Recording("audio", rate, layout, partial(_sum, [*stems, residual], layout))
        self.drums = {
            part: stems[part] for part, line in enumerate(lines) if line.instrument == DRUMS and not line.notes
        }
        pitched = [read for part, read in enumerate(stems) if part not in self.drums]
        self.pitched = Recording("audio", rate, layout, partial(_sum, [*pitched, residual], layout))  # without drums
        self._ends = np.array([note.end for line in lines for note in line.notes])
        self.origins = [(stem, index) for stem in self.stems for index in range(len(stem.notes))]
        self.reshaped: Recent[Clip] = Recent(RESHAPED_NOTES)

    def samples(self, start: float, end: float) -> Stretch:
        """Those of the recording that cover two times."""
        first, last = math.floor(start * self.rate), math.ceil(end * self.rate)
        return min(max(first, 0), self.layout.length), min(max(last, 0), self.layout.length)

    def tail_seconds(self, time: float) -> float:
        """For how long the notes ring on that end near a time."""
        nearest = (self.origins[number] for number in np.argsort(np.abs(self._ends - time), kind="stable")[:NEIGHBOURS])
        return float(np.median([stem.tail_seconds(index) for stem, index in nearest] or [TAIL]))

    def expected_snr(self, part_id: int) -> float | None:
        """As it was separated. A part that the user has added has none."""
        return self.lines[part_id].expected_snr if part_id < len(self.lines) else None

    def omitted(self, part_id: int) -> tuple[NoteEvent, ...]:
        """Likewise, the notes of its score that are not played. A history does not hold them."""
        return self.lines[part_id].omitted if part_id < len(self.lines) else ()

    def unedited(self) -> Arrangement:
        notes = [
            EditedNote(note, part, note.part_confidence, note.rival, cut=True)
            for part, line in enumerate(self.lines)
            for note in line.notes
        ]
        parts = tuple(Line(line.name, (), instrument=line.instrument) for line in self.lines)
        return Arrangement(self, parts, tuple(range(len(parts))), len(parts), dict(enumerate(notes)), len(notes))


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Never changed: an edit makes a new one, which shares all that the edit left alone."""

    original: Original
    parts: tuple[Line, ...]  # only their names and instruments
    part_ids: tuple[int, ...]  # one for each, which it keeps when a merge changes its index
    next_part_id: int
    notes: Mapping[int, EditedNote]  # by number, which a note keeps for life
    next_number: int
    stretches_redone: tuple[Stretch, ...] = ()  # in the order of the edits

    def with_notes(self, changes: Mapping[int, EditedNote | None]) -> Arrangement:
        """With these notes added or replaced, or for None removed."""
        notes = dict(self.notes)
        for number, note in changes.items():
            if note is None:
                del notes[number]
            else:
                notes[number] = note
        return replace(self, notes=notes, next_number=max(self.next_number, max(changes, default=-1) + 1))

    def with_parts(self, parts: Sequence[Line], ids: Sequence[int]) -> Arrangement:
        """With these in the place of all its parts. No id is given twice, not even after an undo."""
        unused = max(self.next_part_id, max(ids, default=-1) + 1)
        return replace(self, parts=tuple(parts), part_ids=tuple(ids), next_part_id=unused)

    def chosen(self, numbers: Any) -> dict[int, EditedNote]:
        """The notes with these numbers, which are checked."""
        if not isinstance(numbers, Sequence) or not all(type(n) is int and n in self.notes for n in numbers):
            raise OptionError("a note is not in this result, or no longer")
        return {number: self.notes[number] for number in numbers}

    def part(self, key: Any) -> int:
        """The index of the part with this index, name or instrument."""
        if is_whole(key, 0, len(self.parts) - 1):
            return int(key)
        name = key if isinstance(key, str) else ""
        found = [index for index, part in enumerate(self.parts) if name and part.name == name]
        found = found or [index for index, part in enumerate(self.parts) if part.instrument == name]
        if len(found) > 1:
            raise OptionError(f"{len(found)} sources are called {key!r}; give the index of one")
        if not found:
            names = ", ".join(repr(part.name) for part in self.parts) or "none"
            raise OptionError(f"there is no source {key!r}; the sources are {names}")
        return found[0]

    def pitched_part(self, key: Any) -> int:
        """As `part`, for an edit that gives it notes."""
        index = self.part(key)
        if self.is_drums(index):
            raise OptionError(
                f"{self.parts[index].name!r} holds unpitched percussion, which has no notes and takes none"
            )
        return index

    def is_drums(self, part: int) -> bool:
        return part != RESIDUAL and self.part_ids[part] in self.original.drums

    def members(self) -> list[list[int]]:
        """The numbers of each part's notes, in order of start."""
        members: list[list[int]] = [[] for _ in self.parts]
        for number, note in sorted(self.notes.items(), key=lambda item: item[1].start):
            members[note.part].append(number)
        return members

    def voice(self, note: EditedNote) -> int:
        """What `NoteEvent.part` is for a note. With a source per note, that is not its source."""
        return note.event.part if self.original.settings.get("by") == "note" else note.part

    def lines(self) -> list[Line]:
        """The sources as they are heard now, without their levels and positions."""
        notes = [
            tuple(replace(self.notes[n].sounding, part=self.voice(self.notes[n])) for n in numbers)
            for numbers in self.members()
        ]
        original = self.original
        lines = [
            replace(part, notes=own, expected_snr=original.expected_snr(number), omitted=original.omitted(number))
            for part, own, number in zip(self.parts, notes, self.part_ids)
        ]
        return with_doubts(lines, original.settings)

    def render(self, start: int, stop: int) -> dict[int, np.ndarray]:
        """(channels, samples) of the residual and of each part that may sound between two samples."""
        original, layout = self.original, self.original.layout
        sounds: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((layout.channels, stop - start), layout.dtype))

        def add(clip: Clip, part: int, taken_from: int | None = None) -> None:
            if clip.samples.size:
                clip.add_to(sounds[part], start)
                if taken_from is not None:
                    Clip(clip.start, -clip.samples).add_to(sounds[taken_from], start)

        original.residual(start, stop).add_to(sounds[RESIDUAL], start)
        first = 0
        for part_id, stem in enumerate(original.stems):
            if part_id in original.drums:
                add(stem.read(start, stop), self.part_ids.index(part_id) if part_id in self.part_ids else RESIDUAL)
                continue
            # The stem goes whole to where most of its notes are now, so that only the others need cutting.
            reaching = [first + index for index in stem.reaching(start, stop)]
            notes = {*reaching, *(first + index for index in stem.ringing(start, stop))}
            parts = {number: note.part for number in notes if (note := self.notes.get(number)) and note.cut}
            counts = Counter(parts[number] for number in reaching if number in parts)
            commonest = counts.most_common(1)[0][0] if counts else RESIDUAL
            whole = stem.read(start, stop)
            add(kept := self._kept(whole), commonest)
            if kept is not whole:
                add(Clip(whole.start, whole.samples - kept.samples), RESIDUAL)
            for number in sorted(notes):
                if parts.get(number, RESIDUAL) != commonest:
                    add(self._cut(number, start, stop), parts.get(number, RESIDUAL), commonest)
            first += len(stem.notes)
        for number, note in self.notes.items():
            for clip in note.redone:
                add(clip.cropped(start, stop), note.part, RESIDUAL)
            if note.gain or note.shape != AS_RECORDED:
                for clip in self._changes(number, start, stop):
                    add(clip, note.part)
        return dict(sounds)

    def note_sound(self, number: int) -> Clip:
        """One note alone, with its gain and shape."""
        return _scaled(self._shaped(number), gain_factor(self.notes[number].gain))

    def stretches(self) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
        """All of `render`, a bounded stretch at a time, each with the index of its first sample."""
        length = self.original.layout.length
        for start in range(0, length, STRETCH_SAMPLES):
            yield start, self.render(start, min(start + STRETCH_SAMPLES, length))

    def _kept(self, clip: Clip) -> Clip:
        """What is left of separated sound, once the stretches that were separated again are faded out of it."""
        for stretch in self.stretches_redone:
            clip = faded_out(clip, stretch, self.original.rate)
        return clip

    def _cut(self, number: int, start: int, stop: int) -> Clip:
        """What is left of a note's cut of its stem. Nothing is cut only to be faded out."""
        stem, index = self.original.origins[number]
        pieces = []
        for first, last in [*sorted(self.stretches_redone), (stop, stop)]:
            if start < min(first, stop):
                pieces.append(stem.cut(index, start, min(first, stop)))
            start = max(start, last)
        return self._kept(summed(pieces, self.original.layout.channels))

    def _separated(self, number: int, start: int, stop: int) -> Clip:
        """A note's share of the recording."""
        note = self.notes[number]
        clips = [clip.cropped(start, stop) for clip in note.redone]
        return summed([*clips, self._cut(number, start, stop)] if note.cut else clips, self.original.layout.channels)

    def _changes(self, number: int, start: int, stop: int) -> Iterator[Clip]:
        """What a note's gain and shape add to its part between two samples."""
        note, factor = self.notes[number], gain_factor(self.notes[number].gain)
        if note.gain:
            yield _scaled(self._separated(number, start, stop), factor - 1)
        if not factor or note.shape == AS_RECORDED:
            return
        event, rate = note.event, self.original.rate

        def may_sound(begin: float, end: float) -> bool:
            return (begin - 2 * LEAD) * rate < stop and (end + 2 * LONGEST_TAIL) * rate > start

        if may_sound(event.start, event.end):
            first, last = self._extent(number)
            if first < stop and last > start:
                yield _scaled(self._separated(number, max(first, start), min(last, stop)), -factor)
        if may_sound(*note.shape.span(event)):
            yield _scaled(self._shaped(number).cropped(start, stop), factor)

    def _shaped(self, number: int) -> Clip:
        """The whole of a note, with its shape. A delay alone leaves its samples as they are."""
        note, rate = self.notes[number], self.original.rate
        shape = replace(note.shape, delay=0.0)

        def separated() -> Clip:
            return self._separated(number, *self._extent(number))

        if shape == AS_RECORDED:
            sound = separated()
        else:
            key = note.event, note.cut, note.redone, shape, self.stretches_redone
            sound = self.original.reshaped.get(key, lambda: reshape(separated(), rate, note.event, shape))
        return Clip(sound.start + round(note.shape.delay * rate), sound.samples)

    def _extent(self, number: int) -> Stretch:
        """The samples of a note with its tail."""
        note, tail = self.notes[number], TAIL
        if note.cut:
            stem, index = self.original.origins[number]
            tail = stem.tail_seconds(index)
        first, last = self.original.samples(note.event.start - LEAD, note.event.end + tail)
        return first, max([last, *(clip.stop for clip in note.redone)])


def _scaled(clip: Clip, factor: float) -> Clip:
    return Clip(clip.start, clip.samples * factor)


def presence(clip: Clip, stretch: Stretch, rate: int) -> np.ndarray:
    """For each sample of a clip: 1 inside a stretch, falling to 0 on each side of it."""
    (first, last), fade = stretch, round(FADE * rate)
    knots = [first - fade, first, last, last + fade]
    return np.interp(np.arange(clip.start, clip.stop), knots, [0, 1, 1, 0]).astype(np.float32)


def faded_out(clip: Clip, stretch: Stretch, rate: int) -> Clip:
    """Without its sound in a stretch. A clip that lies clear of it is returned itself."""
    fade = round(FADE * rate)
    if clip.stop <= stretch[0] - fade or clip.start >= stretch[1] + fade:
        return clip
    return Clip(clip.start, clip.samples * (1 - presence(clip, stretch, rate)))


def _sum(readers: Sequence[Reader], layout: Layout, start: int, stop: int) -> np.ndarray:
    samples: np.ndarray = np.zeros((layout.channels, stop - start), layout.dtype)
    for read in readers:
        read(start, stop).add_to(samples, start)
    return samples
