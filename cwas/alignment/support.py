"""How well a salience supports the notes of a score. Times are in frames here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi
from cwas.notes.candidates import KEY_REACH
from cwas.notes.salience import FRAME_RATE, KEYS, LOWEST_KEY, Salience

OUT_OF_TUNE = 0.7  # semitones by which a played note may miss its key
FAINTEST = 0.25  # probability; a recording whose clearest notes stay under it is not scaled up any further
TOGETHER = 4  # frames; starts that differ by less are as good as each other
AUDIBLE = 0.5  # evidence from which a key counts as sounding


@dataclass(frozen=True)
class Notes:
    """Notes as arrays: the column of each one's key, its first frame, and the frame after its last."""

    keys: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, notes: Sequence[NoteEvent], cents: float = 0.0) -> Notes:
        """On the keys of a tuning that lies `cents` above A4 = 440 Hz."""
        keys = np.rint(hz_to_midi([note.hz for note in notes]) - cents / 100).astype(int) - LOWEST_KEY
        starts, ends = FRAME_RATE * np.array([(note.start, note.end) for note in notes], float).T
        return cls(keys.clip(0, KEYS - 1), starts, ends)

    def at(self, starts: np.ndarray, ends: np.ndarray) -> Notes:
        return replace(self, starts=starts, ends=ends)

    def __getitem__(self, chosen: np.ndarray) -> Notes:
        return Notes(self.keys[chosen], self.starts[chosen], self.ends[chosen])

    def backwards(self) -> Notes:
        """The same keys in the wrong order, which shows what fits by chance."""
        return self.at(self.ends.max() - self.ends, self.ends.max() - self.starts)

    def transposed(self, semitones: int | np.ndarray) -> Notes:
        return replace(self, keys=(self.keys + semitones).clip(0, KEYS - 1))

    def onset_count(self) -> int:
        """At how many distinct times notes start."""
        return 1 + int(np.count_nonzero(np.diff(np.sort(self.starts)) > TOGETHER / 2))

    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        """Starts and ends as whole frames, at least one apart."""
        starts = np.rint(self.starts).astype(int)
        return starts, np.maximum(np.rint(self.ends).astype(int), starts + 1)

    def roll(self, length: int) -> np.ndarray:
        """How many notes hold each key in each frame: shape (length, KEYS)."""
        changes = np.zeros((length + 1, KEYS), np.int16)
        for frames, change in zip(self.frames(), (1, -1)):
            np.add.at(changes, (frames.clip(0, length), self.keys), change)
        return np.cumsum(changes[:-1], axis=0, dtype=np.int16)


@dataclass(frozen=True)
class Evidence:
    """From 0 to 1 for each frame and key: that a note sounds, and that one starts."""

    active: np.ndarray
    onset: np.ndarray

    @classmethod
    def of(cls, salience: Salience, cents: float | np.ndarray = 0.0) -> Evidence:
        """On the keys of a tuning that lies `cents` above A4 = 440 Hz, and scaled so that the clearest notes read 1.

        A note that lies between two keys counts for both. The tuning may be given for each frame.
        """
        active, onset = np.zeros((2, *salience.active.shape), np.float32)
        sides = range(-round(np.max(cents) / 100) - 1, -round(np.min(cents) / 100) + 2)
        for key in range(KEYS):
            above = (hz_to_midi(salience.hz[:, key].clip(1)) - LOWEST_KEY - key).clip(-KEY_REACH, KEY_REACH)
            for side in (side for side in sides if 0 <= key + side < KEYS):
                near = np.flatnonzero(np.abs(above - cents / 100 - side) < OUT_OF_TUNE)
                for tuned, own in ((active, salience.active), (onset, salience.onset)):
                    tuned[near, key + side] = np.maximum(tuned[near, key + side], own[near, key])
        for values in (active, onset):
            values /= max(float(values.max(initial=0)), FAINTEST)
        return cls(active, onset)

    def __len__(self) -> int:
        return len(self.active)

    def extent(self) -> tuple[int, int]:
        """The first frame in which anything sounds and the one after the last; (0, 0) if nothing does."""
        sounding = np.flatnonzero(self.active.max(axis=1) > AUDIBLE)
        return (int(sounding[0]), int(sounding[-1]) + 1) if len(sounding) else (0, 0)

    def heard(self, notes: Notes) -> np.ndarray:
        """For how many frames each note is heard."""
        starts, ends = (frames.clip(0, len(self)) for frames in notes.frames())
        return np.array([self.active[start:end, key].sum() for start, end, key in zip(starts, ends, notes.keys)])

    def support(self, notes: Notes) -> np.ndarray:
        """The share of each note that is heard."""
        starts, ends = notes.frames()
        return self.heard(notes) / (ends - starts)

    def attack(self, notes: Notes, reach: int) -> np.ndarray:
        """The strongest onset within `reach` frames of each note's start."""
        spans = ((max(start - reach, 0), max(start + reach + 1, 0)) for start in notes.frames()[0])
        return np.array([self.onset[a:b, key].max(initial=0) for (a, b), key in zip(spans, notes.keys)])
