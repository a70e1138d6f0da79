"""A line of music: as a `Part` with its notes alone, and as a `Source` with its sound too."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from cwas.core.line import Line
from cwas.core.note_event import Clip, Position
from cwas.results.note import Note
from cwas.results.stem import Stem


class Part:
    """One line of music: a note of a chord, a voice of a piece, or a track of a score. `cwas.find_notes` lists them.

    Attributes
    ----------
    name : str
        The score's name for it, else the note's ("C#4"), else "part 1", "part 2" from the lowest.
    instrument : str or None
        What plays it, such as "violin"; None where cwas cannot tell.
    notes : list of Note
        In order of start.
    omitted : list of Note
        The notes of the score that are not played, at the times when they were due. They have no sound.
    doubt : str or None
        Why its stem may be poor and what would help, if cwas sees a reason.
    expected_snr : float or None
        What cwas expects its stem to score against the true one, in dB. It is known for the default method and
        finder, and is not revised by edits.
    """

    def __init__(self, line: Line, stem: Stem | None = None) -> None:
        self._line = line
        self.name, self.instrument, self.doubt = line.name, line.instrument, line.doubt
        self.expected_snr = line.expected_snr
        self.notes = [Note(note, stem) for note in line.notes]
        self.omitted = [Note(note) for note in line.omitted]

    @property
    def _unpitched(self) -> bool:
        return self.instrument == "drums"

    @property
    def _summary(self) -> str:
        return f"{self.name!r}, {len(self.notes)} note{'s' * (len(self.notes) != 1)}"

    def __repr__(self) -> str:
        return f"Part({self._summary})"


class Source(Part):
    """A `Part` with its sound.

    Attributes
    ----------
    name, instrument, notes, omitted, doubt, expected_snr
        See `Part`.
    rate : int
        Sample rate in Hz.
    level : float
        RMS level over the whole recording, in dB relative to full scale.
    position : Position or None
        Level difference and delay between the channels of a stereo recording.
    """

    def __init__(self, line: Line, stem: Stem) -> None:
        super().__init__(line, stem)
        self._stem, self._layout, self.rate = stem, stem.layout, stem.rate

    @cached_property
    def level(self) -> float:
        return self._line.level

    @cached_property
    def position(self) -> Position | None:
        return self._line.position

    @property
    def audio(self) -> np.ndarray:
        """The stem, with the input's shape and rate. Changes to it count in mixing and saving."""
        return self._stem.audio

    @audio.setter
    def audio(self, samples: np.ndarray) -> None:
        self._stem.audio = samples

    @property
    def _clip(self) -> Clip:
        """The stem as it is now, without its silent ends."""
        return self._stem.sound.trimmed()

    @property
    def _described(self) -> Line:
        """Everything but its sound, as it is now."""
        return replace(self._line, name=self.name, level=self.level, position=self.position)

    @property
    def _played(self) -> Line:
        """With its notes as they are measured in its sound."""
        return replace(self._line, name=self.name, notes=tuple(note._played for note in self.notes))

    def _repr_html_(self) -> str:
        from cwas.view.notebook import source_html

        return source_html(self)

    def __repr__(self) -> str:
        return f"Source({self._summary}, {self.level:.1f} dB)"
