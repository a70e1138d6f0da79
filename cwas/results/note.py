"""One note of a result."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cwas.core.errors import CwasError
from cwas.core.note_event import NoteEvent
from cwas.core.partial import Partial
from cwas.core.units import hz_to_midi, note_name
from cwas.performance.vibrato import Vibrato, vibrato_of
from cwas.results.stem import Stem


class Note:
    """One note of a source.

    Its times, pitch, contour and vibrato are measured in its separated sound, on first use. A note from
    `cwas.find_notes` has no sound: its times lie on a coarser grid, and its contour is smoother than it was played.

    Attributes
    ----------
    start, end : float
        Seconds from the start of the audio at which its attack and its release begin.
    hz : float
        Median pitch.
    midi, name, cents : int, str, float
        The note, such as 61 and "C#4", and how far the pitch lies above that note at A4 = 440 Hz. It is the score's
        note, or without a score the nearest in the recording's tuning.
    vibrato_rate, vibrato_extent : float or None
        Hz, and cents each way. None without vibrato, and for a note from `cwas.find_notes`.
    bar, beat : int, float or None
        Where it starts in the score, if that has bars. Beats count from 1, in the unit of the time signature.
    departure : str or None
        "added" if it is heard but not in the score, and "omitted" if it is in the score but not played.
    level : float or None
        RMS level while it lasts, in dB relative to full scale. None in a result that was stored without it.
    confidence : float
        From 0 to 1, how sure cwas is that the note is there.
    part_confidence : float
        From 0 to 1, how sure cwas is that it belongs to this part.
    inharmonicity : float
        The stiffness coefficient of a string; 0 for a harmonic sound.
    """

    def __init__(self, note: NoteEvent, stem: Stem | None = None) -> None:
        self._event, self._stem = note, stem
        self.midi = note.midi
        self.name = note_name(self.midi)
        self.bar, self.beat, self.level = note.bar, note.beat, note.level
        self.departure = note.departure
        self.confidence = float(note.confidence)
        self.part_confidence = float(note.part_confidence)
        self.inharmonicity = float(note.stiffness)

    @cached_property
    def _played(self) -> NoteEvent:
        return self._event if self._stem is None else self._stem.measured(self._event)

    @property
    def _shown(self) -> NoteEvent:
        return self._event if self._stem and self._stem.keeps_found else self._played

    @cached_property
    def start(self) -> float:
        return float(self._shown.start)

    @cached_property
    def end(self) -> float:
        return float(self._shown.end)

    @cached_property
    def hz(self) -> float:
        return self._shown.hz

    @cached_property
    def cents(self) -> float:
        return 100 * (float(hz_to_midi(self._shown.hz)) - self._event.midi)

    @cached_property
    def _vibrato(self) -> Vibrato | None:
        return None if self._stem is None else vibrato_of(self._played.contour)

    @property
    def vibrato_rate(self) -> float | None:
        return None if self._vibrato is None else self._vibrato.rate

    @property
    def vibrato_extent(self) -> float | None:
        return None if self._vibrato is None else self._vibrato.extent

    @property
    def contour(self) -> tuple[np.ndarray, np.ndarray]:
        """Times in seconds and the pitch in Hz at each."""
        return self._shown.times.copy(), self._shown.contour.copy()

    @cached_property
    def partials(self) -> list[Partial]:
        """The note's harmonics, lowest first.

        With the methods "similarity" and "cam" they are the partials that the stem was synthesised from. Otherwise,
        and in a loaded result, they are cut from the stem on first use.
        """
        if self.departure == "omitted":
            return []
        if self._stem is None:
            raise CwasError("a note from find_notes has no sound, and so no partials; use separate")
        return self._stem.partials(self._event)

    def __repr__(self) -> str:
        return f"Note({self.name}, {self.hz:.1f} Hz, {self.start:.2f}-{self.end:.2f} s)"
