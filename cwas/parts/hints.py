"""What the user knows about the players, and how that ties parts to their numbers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cwas.core.errors import CwasWarning
from cwas.core.instruments import instrument_called
from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ
from cwas.core.note_event import NoteEvent
from cwas.core.settings import Settings
from cwas.core.units import hz_to_midi, note_name

MARK_SECONDS, MARK_SEMITONES = 0.25, 1.0  # by which a mark may miss its note
LISTED = 5  # stretches in a warning


@dataclass(frozen=True)
class Hints:
    count: int | None = None
    instruments: tuple[str, ...] = ()
    marks: tuple[tuple[float, float, int], ...] = ()  # seconds, Hz and part
    clock: float = 0.0  # the time of the marks at which the notes' time is 0
    span: tuple[float, float] = (LOWEST_HZ, HIGHEST_HZ)  # of the notes that belong to parts

    @classmethod
    def of(cls, settings: Settings, clock: float) -> Hints:
        instruments = tuple(str(instrument_called(name)) for name in settings.instruments or ())
        return cls(settings.count, instruments, settings.marks or (), clock, settings.pitch_range)

    def allows(self, note: NoteEvent) -> bool:
        return self.span[0] <= note.hz <= self.span[1]

    @property
    def marked_parts(self) -> int:
        """How many parts the marks imply."""
        return max((part + 1 for *_, part in self.marks), default=0)

    def report_talk(self, stretches: Sequence[tuple[float, float]]) -> None:
        """Say what was left out, on the clock of the marks: a low, free voice can be mistaken for talk."""
        times = [f"{self.clock + start:.1f} to {self.clock + end:.1f} s" for start, end in stretches]
        listed = ", ".join(times[:LISTED]) + ", ..." * (len(times) > LISTED)
        warnings.warn(f"no notes are taken from what sounds like talk: {listed}", CwasWarning, stacklevel=2)

    def pins(self, notes: Sequence[NoteEvent]) -> list[tuple[int, int]]:
        """The index of the note and of the part, for each mark that lies near a note."""
        starts, ends, hz, confidence = np.reshape([(n.start, n.end, n.hz, n.confidence) for n in notes], (-1, 4)).T
        found = []
        for seconds, pitch, part in self.marks:
            time = seconds - self.clock
            late = np.maximum(starts - time, time - ends).clip(0) / MARK_SECONDS
            off = np.abs(12 * np.log2(hz / pitch)) / MARK_SEMITONES
            miss = np.where(np.maximum(late, off) <= 1, 2 * late + off - confidence, np.inf)
            if np.isfinite(miss).any():
                found.append((int(miss.argmin()), part))
            else:
                name = note_name(round(float(hz_to_midi(pitch))))
                warnings.warn(f"no note sounds near the mark on {name} at {seconds:g} s", CwasWarning, stacklevel=2)
        return found
