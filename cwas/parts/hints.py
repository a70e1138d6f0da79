"""What the user knows about the players, and how that ties parts to their numbers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cwas.core.errors import CwasWarning
from cwas.core.instruments import BOWED, INSTRUMENTS, IS_CHORDAL, NAMES, VOICES, instrument_called, voices_called
from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ
from cwas.core.note_event import NoteEvent
from cwas.core.settings import Settings
from cwas.core.units import hz_to_midi, note_name

MARK_SECONDS, MARK_SEMITONES = 0.25, 1.0  # by which a mark may miss its note
MOMENT = 0.04  # s on each side of a mark, for which its note is sure to sound
SCORDATURA = 2  # semitones by which strings may be tuned down
LISTED = 5  # stretches in a warning


def kinds_of(instruments: Sequence[str | None]) -> np.ndarray:
    """(parts, NAMES): 1 at each part's instrument, if it is known."""
    rows = [[own == ("voice" if name in VOICES else name) for own in NAMES] for name in instruments]
    return np.array(rows, np.float32).reshape(-1, len(NAMES))


def plays_chords(names: np.ndarray) -> np.ndarray:
    """Whether a part does, as a piano would, by the probabilities (..., NAMES) of its instrument."""
    return names[..., IS_CHORDAL].sum(-1) > 0.5


@dataclass(frozen=True)
class Hints:
    count: int | None = None
    instruments: tuple[str | None, ...] = ()  # of NAMES or VOICES, and None for a mere label
    marks: tuple[tuple[float, float, int], ...] = ()  # seconds, Hz and part
    clock: float = 0.0  # the time of the marks at which the notes' time is 0
    span: tuple[float, float] = (LOWEST_HZ, HIGHEST_HZ)  # of the notes that belong to parts
    reach: float = 1.0  # s from a mark or its run of notes, up to which it may change the first pass
    quiet: bool = False  # whether the user has had the warnings already
    drummer: bool = False  # whether `count` may include one

    @classmethod
    def of(cls, settings: Settings, clock: float, *, drummer: bool = False, quiet: bool = False) -> Hints:
        words, marks = settings.instruments or (), settings.marks or ()
        instruments = tuple(voice or instrument_called(word) for word, voice in zip(words, voices_called(words)))
        span, drummer = settings.pitch_range, drummer and not words
        return cls(settings.count, instruments, marks, clock, span, quiet=quiet, drummer=drummer)

    def within_range(self, pitches: np.ndarray) -> np.ndarray:
        """(MIDI numbers, named parts): whether the part can have that pitch. Only voices and strings are limited."""
        limits = VOICES | {name: (INSTRUMENTS[name].lowest - SCORDATURA, np.inf) for name in BOWED[:3]}
        lowest, highest = np.reshape([limits.get(name or "", (0, np.inf)) for name in self.instruments], (-1, 2)).T
        return (pitches[:, None] > lowest - 0.5) & (pitches[:, None] < highest + 0.5)

    def allows(self, note: NoteEvent) -> bool:
        return self.span[0] <= note.hz <= self.span[1]

    @property
    def may_be_organ(self) -> bool:
        """Unless the user knows of several players, of whom none is an organist."""
        return (self.count in (None, 1) and not self.instruments) or bool({"organ", "accordion"} & {*self.instruments})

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
