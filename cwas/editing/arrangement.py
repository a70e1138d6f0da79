"""A separation with its edits. It holds what changed, and computes any stretch of the stems when that is asked for.

A note's sound is its cut of the stem that it was separated into. In a stretch that was separated again, all stems fade
out into the residual, and the notes there have new sound that is taken from it. So until a gain or a retuning is
set, everything adds up to the input.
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
from cwas.core.line import Line
from cwas.core.note_event import Clip, NoteEvent
from cwas.core.recording import Layout, Recording
from cwas.core.units import SILENCE_DB
from cwas.editing.cutting import LEAD, TAIL, Reader, SeparatedStem, summed
from cwas.editing.recent import Recent
from cwas.editing.retuning import retune
from cwas.parts.caveats import with_doubts

RESIDUAL = -1  # in the place of a part's index
STRETCH_SAMPLES = 1 << 18  # computed at once
RETUNED_NOTES = 64  # whose sound is kept, which is more than sound in one stretch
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
    cents: float = 0.0

    def marked_as(self, part: int) -> EditedNote:
        return replace(self, part=part, part_confidence=1.0, rival=None, marked=True)

    @property
    def sounding(self) -> NoteEvent:
        """The track as it is heard now."""
        note = transposed(self.event, self.cents / 100) if self.cents else self.event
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
        self.origins = [(stem, index) for stem in self.stems for index in range(len(stem.notes))]
        self.retunings: Recent[Clip] = Recent(RETUNED_NOTES)  # what retuning adds to a note

    def samples(self, start: float, end: float) -> Stretch:
        """Those of the recording that cover two times."""
        first, last = math.floor(start * self.rate), math.ceil(end * self.rate)
        return min(max(first, 0), self.layout.length), min(max(last, 0), self.layout.length)

    def expected_snr(self, part_id: int) -> float | None:
        """As it was separated. A part that the user has added has none."""
        return self.lines[part_id].expected_snr if part_id < len(self.lines) else None

    def unedited(self) -> Arrangement:
        notes = [
            EditedNote(note, part, note.part_confidence, note.rival, cut=True)
            for part, line in enumerate(self.lines)
            for note in line.notes
        ]
        parts = tuple(Line(line.name, (), instrument=line.instrument, omitted=line.omitted) for line in self.lines)
        return Arrangement(self, parts, tuple(range(len(parts))), len(parts), dict(enumerate(notes)), len(notes))


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Never changed: an edit makes a new one, which shares all that the edit left alone."""

    original: Original
    parts: tuple[Line, ...]  # without their tracks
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

    def members(self) -> list[list[int]]:
        """The numbers of each part's notes, in order of start."""
        members: list[list[int]] = [[] for _ in self.parts]
        for number, note in sorted(self.notes.items(), key=lambda item: item[1].event.start):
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
        lines = [
            replace(part, notes=own, expected_snr=self.original.expected_snr(number))
            for part, own, number in zip(self.parts, notes, self.part_ids)
        ]
        return with_doubts(lines, self.original.settings)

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
        for stem in original.stems:
            # The stem goes whole to where most of its notes are now, so that only the others need cutting.
            notes = {first + index: self.notes.get(first + index) for index in stem.reaching(start, stop)}
            parts = {number: note.part for number, note in notes.items() if note and note.cut}
            commonest = Counter(parts.values()).most_common(1)[0][0] if parts else RESIDUAL
            whole = stem.read(start, stop)
            add(kept := self._kept(whole), commonest)
            if kept is not whole:
                add(Clip(whole.start, whole.samples - kept.samples), RESIDUAL)
            for number in notes:
                if parts.get(number, RESIDUAL) != commonest:
                    add(self._cut(number, start, stop), parts.get(number, RESIDUAL), commonest)
            first += len(stem.notes)
        for number, note in self.notes.items():
            for clip in note.redone:
                add(clip.cropped(start, stop), note.part, RESIDUAL)
            if note.gain or note.cents:
                separated = self._separated(number, start, stop)
                add(Clip(separated.start, -separated.samples), note.part)
                add(self._played(number, separated, start, stop), note.part)
        return dict(sounds)

    def note_sound(self, number: int) -> Clip:
        """One note alone, with its gain and tuning."""
        start, stop = self._extent(self.notes[number].event)
        return self._played(number, self._separated(number, start, stop), start, stop)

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

    def _played(self, number: int, sound: Clip, start: int, stop: int) -> Clip:
        """A note's share between two samples, with its tuning and gain."""
        note, original = self.notes[number], self.original
        first, last = self._extent(note.event)

        def retuning() -> Clip:
            whole = self._separated(number, first, last)
            return Clip(whole.start, retune(whole, original.rate, note.event, note.cents).samples - whole.samples)

        if note.cents and first < stop and last > start:
            change = original.retunings.get((note, self.stretches_redone), retuning)
            sound = summed([sound, change.cropped(start, stop)], original.layout.channels)
        return Clip(sound.start, sound.samples * gain_factor(note.gain))

    def _extent(self, note: NoteEvent) -> tuple[int, int]:
        return self.original.samples(note.start - LEAD, note.end + TAIL)


def transposed(note: NoteEvent, semitones: float) -> NoteEvent:
    """Its name moves by whole semitones, so a note that is retuned by up to a quarter tone keeps it."""
    steps = int(math.copysign(math.ceil(abs(semitones) - 0.5), semitones))
    return replace(note, contour=note.contour * 2 ** (semitones / 12), key=min(max(note.midi + steps, 0), 127))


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
