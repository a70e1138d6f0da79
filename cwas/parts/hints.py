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
MOMENT = 0.04  # s on each side of a mark, for which its note is sure to sound
LISTED = 5  # stretches in a warning


@dataclass(frozen=True)
class Hints:
    count: int | None = None
    instruments: tuple[str, ...] = ()
    marks: tuple[tuple[float, float, int], ...] = ()  # seconds, Hz and part
    clock: float = 0.0  # the time of the marks at which the notes' time is 0
    span: tuple[float, float] = (LOWEST_HZ, HIGHEST_HZ)  # of the notes that belong to parts
    reach: float = 1.0  # s from a mark or its run of notes, up to which it may change the first pass
    quiet: bool = False  # whether the user has had the warnings already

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
        self._warn(f"no notes are taken from what sounds like talk: {listed}")

    def marked_notes(self, notes: Sequence[NoteEvent], duration: float) -> list[NoteEvent]:
        """A moment of each marked note, moved onto one of `notes` if that is near."""
        starts, ends, hz, confidence = np.reshape([(n.start, n.end, n.hz, n.confidence) for n in notes], (-1, 4)).T
        moments = []
        for seconds, pitch, part in self.marks:
            time = seconds - self.clock
            late = np.maximum(starts - time, time - ends).clip(0) / MARK_SECONDS
            off = np.abs(12 * np.log2(hz / pitch)) / MARK_SEMITONES
            miss = np.where(np.maximum(late, off + (late > 0) * 0.4) <= 1, 2 * late + off - confidence, np.inf)
            if np.isfinite(miss).any():
                note = notes[int(miss.argmin())]
                time, pitch = float(np.clip(time, note.start, note.end)), note.hz
            else:
                added = 0 <= time < duration and LOWEST_HZ <= pitch <= HIGHEST_HZ
                name = note_name(round(float(hz_to_midi(pitch))))
                self._warn(f"no note sounds near the mark on {name} at {seconds:g} s{', so one is added' * added}")
                if not added:
                    continue
            moments.append(NoteEvent.steady(max(time - MOMENT, 0), time + MOMENT, pitch, part))
        return moments

    def _warn(self, text: str) -> None:
        if not self.quiet:
            warnings.warn(text, CwasWarning, stacklevel=3)
