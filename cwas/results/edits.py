"""The edits of a `Separation`. docs/editor.md describes them together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from cwas.core.settings import Progress
    from cwas.results.note import Note


class Edits(ABC):
    """Each method returns a new result and leaves this one as it is.

    A part is given by its index, name or instrument. Notes are those of this result or of one it was edited from.
    """

    def move_notes(self, notes: Note | Iterable[Note], part: int | str) -> Self:
        """A new result in which `notes`, with their sound, belong to `part`. They become marks for `apply_to_rest`.

        Examples
        --------
        >>> import numpy as np, cwas
        >>> t = np.arange(22050) / 22050
        >>> chord = sum(np.sin(2 * np.pi * h * hz * t) / h for hz in (262, 370) for h in range(1, 9))
        >>> result = cwas.separate(0.1 * chord, 22050)
        >>> [len(source.notes) for source in result.move_notes(result.sources[1].notes, "C4").sources]
        [2, 0]
        """
        return self._edit("move_notes", notes=notes, part=part)

    def swap_parts(self, first: int | str, second: int | str, start: float = 0.0) -> Self:
        """A new result in which two parts have exchanged the notes that begin at `start` seconds or later."""
        return self._edit("swap_parts", first=first, second=second, start=start)

    def add_part(self, name: str) -> Self:
        """A new result with an empty part after the others."""
        return self._edit("add_part", name=name)

    def rename_part(self, part: int | str, name: str) -> Self:
        """A new result in which `part` is called `name`."""
        return self._edit("rename_part", part=part, name=name)

    def set_instrument(self, part: int | str, instrument: str | None) -> Self:
        """A new result in which `part` is played by `instrument`, such as "viola", or for None by an unknown one.

        Its name and its sound stay. The instrument gives its program in a MIDI file.
        """
        return self._edit("set_instrument", part=part, instrument=instrument)

    def merge_parts(self, part: int | str, into: int | str) -> Self:
        """A new result without `part`, whose notes have gone `into` another. Later parts move up by one."""
        return self._edit("merge_parts", part=part, into=into)

    def apply_to_rest(self, progress: Progress | None = None) -> Self:
        """A new result whose parts are found again, with the notes that were moved or added as marks.

        Only the part of other notes changes. It listens to the whole recording, and so takes as long as
        `cwas.find_notes`; `progress` is called with the fraction done.
        """
        return self._edit("apply_to_rest", progress=progress)

    def add_note(self, part: int | str, start: float, end: float, hz: float) -> Self:
        """A new result with a note that was missed, from `start` to `end` seconds.

        Its exact pitch is measured near `hz`, and it takes its sound from the residual and from its neighbours.
        """
        return self._edit("add_note", part=part, start=start, end=end, hz=hz)

    def delete_notes(self, notes: Note | Iterable[Note]) -> Self:
        """A new result without notes that nobody played. Their sound goes back to their neighbours and the residual.

        To silence a note that was played, use `set_gain`.
        """
        return self._edit("delete_notes", notes=notes)

    def split_note(self, note: Note, time: float) -> Self:
        """A new result in which `note` is two notes that meet at `time` seconds."""
        return self._edit("split_note", note=note, time=time)

    def join_notes(self, notes: Iterable[Note]) -> Self:
        """A new result in which `notes` are one, which follows their pitches and is in the part of the earliest."""
        return self._edit("join_notes", notes=notes)

    def repitch_notes(self, notes: Note | Iterable[Note], semitones: float) -> Self:
        """A new result in which notes that were misheard lie `semitones` higher, and take the sound that is there.

        The music stays as it is; `retune_notes` changes that.
        """
        return self._edit("repitch_notes", notes=notes, semitones=semitones)

    def set_gain(self, notes: Note | Iterable[Note], gain_db: float) -> Self:
        """A new result in which `notes` are louder than recorded by `gain_db`, up to 40; ``-inf`` mutes."""
        return self._edit("set_gain", notes=notes, gain_db=gain_db)

    def retune_notes(self, notes: Note | Iterable[Note], cents: float) -> Self:
        """A new result in which `notes` sound higher than recorded by `cents`, from -1200 to 1200.

        They are synthesised again with their level, spectral envelope, timing and vibrato. No other sound changes.
        """
        return self._edit("retune_notes", notes=notes, cents=cents)

    def delay_notes(self, notes: Note | Iterable[Note], seconds: float) -> Self:
        """A new result in which `notes` sound later than recorded by `seconds`, or earlier if that is negative.

        They must stay inside the recording.

        Examples
        --------
        >>> import numpy as np, cwas
        >>> t = np.arange(22050) / 22050
        >>> tone = (t < 0.5) * sum(np.sin(2 * np.pi * h * 440 * t) / h for h in range(1, 9))
        >>> result = cwas.separate(0.1 * tone, 22050)
        >>> (note,) = result.sources[0].notes
        >>> (moved,) = result.delay_notes(note, 0.25).retune_notes(note, 700).sources[0].notes
        >>> moved.name, round(moved.start - note.start, 2)
        ('E5', 0.25)
        """
        return self._edit("delay_notes", notes=notes, seconds=seconds)

    def stretch_notes(self, notes: Note | Iterable[Note], factor: float) -> Self:
        """A new result in which `notes` last `factor` times as long as recorded, from 0.25 to 4.

        Each keeps its start, its attack, its tail and the rate of its vibrato. No other note moves.
        """
        return self._edit("stretch_notes", notes=notes, factor=factor)

    def scale_vibrato(self, notes: Note | Iterable[Note], factor: float) -> Self:
        """A new result in which the vibrato of `notes` is `factor` times as wide as recorded, from 0 to 3.

        Vibrato is any change of pitch that is quicker than 3 Hz. The changes of level that go with it are scaled too.
        """
        return self._edit("scale_vibrato", notes=notes, factor=factor)

    def scale_drift(self, notes: Note | Iterable[Note], factor: float) -> Self:
        """A new result in which `notes` stray from their median pitch `factor` times as far as recorded, from 0 to 3.

        Drift is any change of pitch that is slower than 3 Hz, so the vibrato stays.
        """
        return self._edit("scale_drift", notes=notes, factor=factor)

    @abstractmethod
    def _edit(self, edit: str, /, **arguments: Any) -> Self:
        """One of `cwas.editing.EDITS`, with `Note` objects in the place of numbers."""
