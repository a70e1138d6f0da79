"""What note finding hands to the methods, and what they hand back. Times are seconds, frequencies Hz."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, Literal

import numpy as np

from cwas.core.units import hz_to_midi

STEP = 0.01  # s between the points of a pitch contour
RELEASE = 0.1  # s in which a blown or bowed note dies away
MAX_DELAY = 1.2e-3  # s between the channels, up to which a position is sought: microphones 40 cm apart
DEAD_CHANNEL_DB = 100.0  # the level difference of a sound that is in one channel alone


@dataclass(frozen=True)
class Position:
    """Where a source sits between two channels.

    Attributes
    ----------
    level_difference : float
        Level of the second channel above the first, in dB.
    delay : float
        How much later the sound reaches the second channel, in seconds.
    inverted : bool
        Whether the channels are in opposite phase.
    """

    level_difference: float
    delay: float
    inverted: bool = False

    def gains(self, hz: np.ndarray) -> np.ndarray:
        """Complex gain of each channel at each frequency: shape (2, frequencies), unit norm."""
        ratio = 10 ** (self.level_difference / 20) * (-1 if self.inverted else 1)
        second = ratio * np.exp(-2j * np.pi * self.delay * np.asarray(hz))
        return np.stack([np.ones_like(second), second]) / np.hypot(1, ratio)


@dataclass(frozen=True, eq=False)
class NoteEvent:
    """One note as a pitch contour, before its sound is separated."""

    start: float
    end: float
    contour: np.ndarray  # Hz at start, start + STEP, ...; at least one point, all positive
    part: int = 0  # the voice, score track or given contour that plays it
    stiffness: float = 0.0  # inharmonicity coefficient: harmonic h lies at h * sqrt(1 + stiffness * (h * h - 1))
    confidence: float = 1.0
    position: Position | None = None  # known only for a point source in a stereo recording
    part_confidence: float = 1.0  # probability that it is in the right part
    rival: int | None = None  # the part that it most likely belongs to otherwise
    key: int | None = None  # the MIDI number that names it, from its score or the recording's tuning
    bar: int | None = None  # as the score numbers it
    beat: float | None = None  # on which it starts, from 1, in the unit of the time signature
    level: float | None = None  # RMS in dB relative to full scale, once measured
    ornament: tuple[float, ...] = ()  # semitones to the other pitches of a trill, mordent or turn, not yet in `contour`
    glide: float = 0.0  # semitones to where a glissando or bend takes it; in a score, not yet in `contour`
    departure: Literal["added", "omitted"] | None = None  # if it is heard but not in the score, or the other way round
    presence: np.ndarray | None = None  # beside `contour`: the probability that its part plays it then, if revised
    id: int | None = None  # tells it from the recording's other notes, through all the stages; see `identified`
    stem: int | None = None  # for a method: the sound of notes with one number here is wanted only as a sum

    @classmethod
    def steady(cls, start: float, end: float, hz: float, part: int = 0) -> NoteEvent:
        """A note of constant pitch."""
        return cls(start, end, np.full(max(round((end - start) / STEP), 0) + 1, float(hz)), part)

    @cached_property
    def hz(self) -> float:
        """Median pitch."""
        return median(self.contour)

    @property
    def midi(self) -> int:
        """Its `key`, or else the one nearest to the median pitch at A4 = 440 Hz."""
        return round(float(hz_to_midi(self.hz))) if self.key is None else self.key

    @property
    def duration(self) -> float:
        return self.end - self.start

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each contour point."""
        return self.start + STEP * np.arange(len(self.contour))

    def hz_at(self, times: np.ndarray) -> np.ndarray:
        """Pitch at `times`, held before the start and after the end."""
        return np.interp(times, self.times, self.contour)

    def presence_at(self, times: np.ndarray) -> np.ndarray:
        """Likewise, and 1 for a note that has none."""
        if self.presence is None:
            return np.ones(len(times))
        return np.interp(times, self.start + STEP * np.arange(len(self.presence)), self.presence)

    def ratio(self, harmonic: Any) -> Any:
        """Frequency of harmonic number `harmonic` over the fundamental's."""
        return partial_ratio(harmonic, self.stiffness) if self.stiffness else harmonic * 1.0

    def transposed(self, semitones: float, steps: int) -> NoteEvent:
        """Sounding higher by `semitones`, and named higher by `steps`. The two differ by a change of tuning."""
        key = None if self.key is None else min(max(self.key + steps, 0), 127)
        return replace(self, contour=self.contour * 2 ** (semitones / 12), key=key)

    def overlap(self, other: NoteEvent) -> float:
        """Seconds for which both notes sound; negative for a gap."""
        return min(self.end, other.end) - max(self.start, other.start)

    def held_until(self, end: float) -> NoteEvent:
        """Lasting at its last pitch until `end`, if that is later than its own."""
        if end <= self.end:
            return self
        return replace(self, end=end, contour=self.hz_at(np.arange(self.start, end + STEP / 2, STEP)))

    def excerpt(self, start: float, end: float) -> NoteEvent | None:
        """The piece between two times, timed from `start`; None if the note is silent there."""
        first, last = max(self.start, start), min(self.end, end)
        if last <= first:
            return None
        times = first + STEP * np.arange(round((last - first) / STEP) + 1)
        presence = None if self.presence is None else self.presence_at(times)
        return replace(self, start=first - start, end=last - start, contour=self.hz_at(times), presence=presence)


def identified(groups: Sequence[Sequence[NoteEvent]]) -> list[list[NoteEvent]]:
    """The same notes, each with an `id` of its own. A new note gets the next free one, and so does a note's copy."""
    free = count(max((note.id for group in groups for note in group if note.id is not None), default=-1) + 1)
    taken: set[int | None] = {None}

    def own(note: NoteEvent) -> NoteEvent:
        note = replace(note, id=next(free)) if note.id in taken else note
        taken.add(note.id)
        return note

    return [[own(note) for note in group] for group in groups]


def partial_ratio(harmonic: Any, stiffness: Any) -> Any:
    """Frequency of a harmonic over the fundamental's, on a string of this stiffness."""
    return harmonic * np.sqrt(1 + stiffness * (harmonic * harmonic - 1))


def median(values: np.ndarray) -> float:
    """As NumPy's, without its overhead, which is most of the time for a contour."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def neighbours(notes: Sequence[NoteEvent]) -> list[list[int]]:
    """For each note, the indices of the others that sound at some time during it."""
    found: list[list[int]] = [[] for _ in notes]
    sounding: list[int] = []
    for index in sorted(range(len(notes)), key=lambda i: notes[i].start):
        sounding = [other for other in sounding if notes[other].end > notes[index].start]
        for other in sounding:
            found[other].append(index)
        found[index] += sounding
        sounding.append(index)
    return found


def legato(notes: Sequence[NoteEvent]) -> list[NoteEvent]:
    """Each note lasting until the next of its part, or for up to RELEASE. The finder ends one as it begins to fade."""
    held = list(notes)
    for part in {note.part for note in notes}:
        own = [index for index, note in enumerate(notes) if note.part == part]
        starts = np.sort([*(notes[index].start for index in own), np.inf])
        for index in own:
            note = notes[index]
            following = starts[np.searchsorted(starts, max(note.end - RELEASE, note.start + STEP), side="right")]
            held[index] = replace(note, end=float(np.clip(following, note.end, note.end + RELEASE)))
    return held


@dataclass(frozen=True, eq=False)
class Clip:
    """Sound that is silent outside a stretch of a recording."""

    start: int  # index of the first sample
    samples: np.ndarray  # (channels, length)

    @classmethod
    def sum(cls, clips: Sequence[Clip], channels: int) -> Clip:
        """The sum of any number of float32 clips."""
        if len(clips) == 1:
            return clips[0]
        start, stop = min((clip.start for clip in clips), default=0), max((clip.stop for clip in clips), default=0)
        total = np.zeros((channels, stop - start), np.float32)
        for clip in clips:
            clip.add_to(total, start)
        return cls(start, total)

    @property
    def stop(self) -> int:
        return self.start + self.samples.shape[1]

    def add_to(self, target: np.ndarray, offset: int = 0) -> None:
        """Add what falls inside `target`, whose first sample has index `offset`."""
        first, last = max(self.start, offset), min(self.stop, offset + target.shape[1])
        if last > first:
            target[:, first - offset : last - offset] += self.samples[:, first - self.start : last - self.start]

    def cropped(self, start: int, stop: int) -> Clip:
        """A view of what lies from sample `start` up to `stop`, which may be nothing."""
        first, last = (min(max(index, start), stop) for index in (self.start, self.stop))
        return Clip(first, self.samples[:, max(first - self.start, 0) :][:, : last - first])

    def trimmed(self) -> Clip:
        """A view without the digital silence at the ends."""
        sounding = np.asarray(self.samples.any(axis=0))
        if not sounding.any():
            return self.cropped(self.start, self.start)
        return self.cropped(self.start + int(sounding.argmax()), self.stop - int(sounding[::-1].argmax()))


@dataclass(frozen=True)
class Reading:
    """One way to understand a passage of a table."""

    meaning: str  # such as "MIDI numbers"
    notes: tuple[NoteEvent, ...]


@dataclass(frozen=True)
class Passage:
    """Some columns or rows of a table, with every reading that the table itself allows, the likeliest first."""

    readings: tuple[Reading, ...]
    refusal: str | None = None  # the error if the sound does not decide; without one, the best heard is taken


@dataclass(frozen=True)
class Bar:
    """One time through a bar of a score."""

    number: int  # as printed; a pick-up is 0, and the halves of a split bar share one
    place: int  # index on the page, which every time through it shares
    start: float
    end: float
    improvised: frozenset[int] = frozenset()  # the parts that have slashes in it


@dataclass(frozen=True)
class Score:
    """Notes that the user supplied, as a score or as pitch contours."""

    label: str  # what to call it in a message: the file's name, or "pitches"
    names: tuple[str, ...]  # one per part; empty where the user gave none
    notes: tuple[NoteEvent, ...]  # in order of start; `part` indexes `names`
    # Only if a table leaves doubt: all its notes again, timed from the start of the whole recording. `notes` then
    # holds the first reading of each passage.
    passages: tuple[Passage, ...] = ()
    bars: tuple[Bar, ...] = ()  # in order of time, with the repeats written out as in `notes`; empty if unknown
    instruments: tuple[str | None, ...] = ()  # one per part, or empty if the format has none
    percussion: tuple[str, ...] = ()  # a name for each part with unpitched notes; empty where it has none of its own
