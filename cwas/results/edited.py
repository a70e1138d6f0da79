"""The result of an edit. Its notes and sound are worked out on first use, so a chain of edits pays for them once."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cwas.core.errors import OptionError
from cwas.core.note_event import Clip, NoteEvent, Position
from cwas.core.recording import Layout
from cwas.editing import EDITS
from cwas.editing.arrangement import RESIDUAL, STRETCH_SAMPLES, Arrangement, Original
from cwas.editing.cutting import summed
from cwas.results.edited_measures import measured_note
from cwas.results.note import Note
from cwas.results.source import Source
from cwas.results.stem import Stem
from cwas.spatial.meter import Meter

Numbers = WeakKeyDictionary[NoteEvent, int]  # of the notes that a result and those edited from it have handed out


def _number(note: Any, numbers: Numbers) -> int:
    if not isinstance(note, Note):
        raise OptionError(f"expected a Note of the result, not {type(note).__name__}")
    if note._event not in numbers:
        raise OptionError(f"{note!r} belongs to another result")
    return numbers[note._event]


class _Sound:
    """All stems and the residual of an arrangement, computed in one pass."""

    def __init__(self, arrangement: Arrangement) -> None:
        self.arrangement = arrangement
        self._checksums: dict[int, int] = {}

    @cached_property
    def clips(self) -> dict[int, Clip]:
        layout = self.arrangement.original.layout
        residual: np.ndarray = np.empty((layout.channels, layout.length), layout.dtype)
        pieces: list[list[Clip]] = [[] for _ in self.arrangement.parts]
        for start, sounds in self.arrangement.stretches():
            residual[:, start : start + STRETCH_SAMPLES] = sounds.pop(RESIDUAL)
            for part, samples in sounds.items():
                clip = Clip(start, samples).trimmed()  # copied, so that a stem per note holds no more than its note
                pieces[part].append(Clip(clip.start, clip.samples.copy()))
        stems = {part: summed(pieces.pop(0), layout.channels) for part in range(len(pieces))}  # freed as it goes
        return {**stems, RESIDUAL: Clip(0, residual)}

    def hand_out(self, part: int, array: np.ndarray) -> np.ndarray:
        """Note what the user gets, who may change it."""
        self._checksums[part] = _checksum(array)
        return array

    def changed(self, part: int, array: np.ndarray | None) -> bool:
        return array is not None and _checksum(array) != self._checksums.get(part)


def _checksum(array: np.ndarray) -> int:
    return zlib.crc32(np.asarray(array).ravel("K").data)


class _EditedStem(Stem):
    def __init__(
        self, sound: _Sound, part: int, notes: Sequence[NoteEvent], all_notes: Sequence[NoteEvent], numbers: Numbers
    ) -> None:
        self._sound, self._part, self._numbers = sound, part, numbers
        self.layout, self.rate = sound.arrangement.original.layout, sound.arrangement.original.rate
        self.notes, self.all_notes, self.pieces = notes, all_notes, {}

    @cached_property
    def separated(self) -> Clip:  # type: ignore[override]
        return self._sound.clips[self._part]

    @cached_property
    def audio(self) -> np.ndarray:
        return self._sound.hand_out(self._part, super().audio)

    def measured(self, note: NoteEvent) -> NoteEvent:
        return replace(measured_note(self._sound.arrangement, self._numbers[note]), part=note.part, key=note.midi)


class _EditedSource(Source):
    @cached_property
    def level(self) -> float:
        return self._meter.level(self._layout.length)

    @cached_property
    def position(self) -> Position | None:
        return self._meter.position()

    @cached_property
    def _meter(self) -> Meter:
        meter, samples = Meter(self.rate, self._layout.channels), self._stem.separated.samples
        for start in range(0, samples.shape[1], STRETCH_SAMPLES):
            meter.add(samples[:, start : start + STRETCH_SAMPLES])
        return meter


class Edited:
    """An arrangement, and the sources and the residual that a result shows of it."""

    def __init__(self, arrangement: Arrangement, numbers: Numbers, keeps_found: bool = False) -> None:
        self._sound, self._numbers, self._keeps_found = _Sound(arrangement), numbers, keeps_found

    @classmethod
    def begin(
        cls, sources: Sequence[Source], residual: np.ndarray, layout: Layout, rate: int, settings: dict
    ) -> Edited:
        """A result as it is now, safe from what is done to its arrays later."""
        lines = [replace(source._line, name=source.name) for source in sources]
        stems = [source._stem.frozen().cropped for source in sources]
        rest = Clip(0, layout.arrange(residual).copy()).cropped
        arrangement = Original(lines, stems, rest, layout, rate, dict(settings)).unedited()
        numbers = Numbers({note.event: number for number, note in arrangement.notes.items()})
        return cls(arrangement, numbers, any(source._stem.keeps_found for source in sources))

    def after(self, edit: str, arguments: dict[str, Any]) -> Edited:
        """One of `EDITS`, with `Note` objects in the place of numbers."""
        numbers = self._numbers
        if "note" in arguments:
            arguments["note"] = _number(arguments["note"], numbers)
        if "notes" in arguments:
            notes = arguments["notes"]
            arguments["notes"] = [_number(own, numbers) for own in (notes if isinstance(notes, Iterable) else [notes])]
        return Edited(EDITS[edit](self._sound.arrangement, **arguments), numbers, self._keeps_found)

    @property
    def original(self) -> Original:
        return self._sound.arrangement.original

    def residual(self) -> np.ndarray:
        return self._sound.hand_out(RESIDUAL, self.original.layout.restore(self._sound.clips[RESIDUAL]))

    @cached_property
    def sources(self) -> list[Source]:
        lines = self._sound.arrangement.lines()
        notes = [note for line in lines for note in line.notes]
        self._numbers.update(zip(notes, (number for own in self._sound.arrangement.members() for number in own)))
        stems = [_EditedStem(self._sound, n, line.notes, notes, self._numbers) for n, line in enumerate(lines)]
        for stem in stems:
            stem.keeps_found = self._keeps_found
        return [_EditedSource(line, stem) for line, stem in zip(lines, stems)]

    def as_left(self, sources: list[Source] | None, residual: np.ndarray | None) -> Edited | None:
        """What the next edit goes on from, given what was handed out. None if the user has changed more than names."""
        arrangement = self._sound.arrangement
        if self._sound.changed(RESIDUAL, residual):
            return None
        if sources is not None:
            arrays = (vars(source._stem).get("audio") for source in sources)
            if sources != self.sources or any(self._sound.changed(*pair) for pair in enumerate(arrays)):
                return None
            parts = tuple(replace(part, name=source.name) for part, source in zip(arrangement.parts, sources))
            arrangement = replace(arrangement, parts=parts)
        return Edited(arrangement, self._numbers, self._keeps_found)
