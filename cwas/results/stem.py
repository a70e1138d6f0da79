"""The sound of one source.

A source and its notes both refer to it and it refers to neither, so a result holds no reference cycle and is freed
as soon as it is dropped.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cwas.core.note_event import Clip, NoteEvent
from cwas.core.partial import Partial
from cwas.core.recording import Layout
from cwas.performance.measurement import MeasuredStem

if TYPE_CHECKING:
    from cwas.wavelet.joining import Piece


@dataclass(eq=False, repr=False)
class Stem:
    separated: Clip
    layout: Layout
    rate: int
    notes: Sequence[NoteEvent]  # the source's notes
    all_notes: Sequence[NoteEvent]  # every source's, to tell which harmonics were shared
    pieces: Mapping[int | None, Sequence[Piece]]  # by a note's id: its partials block by block, if the method gave any
    keeps_found: bool = False  # its notes show their times and pitch as found, as they did when they were stored

    @cached_property
    def audio(self) -> np.ndarray:
        """With the input's shape."""
        audio = self.layout.restore(self.separated)
        return audio if audio.flags.writeable else audio.copy("K")

    @property
    def sound(self) -> Clip:
        """The stem as it is now: once `audio` has been handed out, changes to it count in mixing and saving."""
        return Clip(0, self.layout.arrange(self.audio)) if "audio" in vars(self) else self.separated

    def frozen(self) -> Clip:
        """The stem as it is now, out of the reach of later changes to `audio`."""
        if "audio" in vars(self):
            sound = self.sound.trimmed()
            return Clip(sound.start, sound.samples.copy())
        self.separated.samples.flags.writeable = False  # so that `audio` will be a copy
        return self.separated

    def measured(self, note: NoteEvent) -> NoteEvent:
        """One of the source's notes, with the start, end and contour that it has in its separated sound."""
        return self._measured.measured(note)

    @cached_property
    def _measured(self) -> MeasuredStem:
        return MeasuredStem(self.separated.cropped, self.rate, self.layout.length / self.rate, self.notes)

    def partials(self, note: NoteEvent) -> list[Partial]:
        """The harmonics of one of the source's notes: those that its sound was made from, or else cut from it."""
        from cwas.spectral.harmonics import note_partials  # loading a result needs no SciPy
        from cwas.wavelet.joining import join_whole

        if self.pieces:
            return join_whole(self.pieces[note.id])
        return note_partials(self.sound, self.rate, note, self.notes, self.all_notes, self.layout)
