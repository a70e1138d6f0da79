"""The part of a piece that is exported, and at what speed."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cwas.core.checks import is_number
from cwas.core.errors import OptionError
from cwas.core.line import Line
from cwas.core.note_event import STEP, Clip, NoteEvent
from cwas.core.recording import Layout
from cwas.core.settings import Progress
from cwas.editing.arrangement import STRETCH_SAMPLES, Original
from cwas.editing.cutting import summed
from cwas.editing.note_edits import SHORTEST
from cwas.spectral import stretching

SLOWEST = stretching.SLOWEST**2  # in two passes
FADE = 0.005  # s at each end of a loop, which would click
CAUGHT = 0.15  # s of a note: more than a loop of selected notes has to spare
CONTEXT = 0.25  # s on each side that are slowed down too, so that the ends are as clean as the middle

Render = Callable[[int, int], Mapping[int, np.ndarray]]  # some sounds, each (channels, samples), between two samples


@dataclass(frozen=True)
class Passage:
    original: Original
    first: int  # samples
    last: int
    speed: float

    @classmethod
    def checked(cls, original: Original, loop: Any = None, speed: Any = 1) -> Passage:
        """`loop` is a start and an end in seconds, or None for the whole piece."""
        if not (is_number(speed) and SLOWEST <= speed <= 1):
            raise OptionError(f"the speed of an export must be from {SLOWEST:g} to 1, not {speed!r:.40}")
        if loop is None:
            return cls(original, 0, original.layout.length, speed)
        if not (isinstance(loop, list) and len(loop) == 2 and all(is_number(t) and abs(t) < 1e9 for t in loop)):
            raise OptionError("a loop is a start and an end in seconds")
        first, last = original.samples(*loop)
        if last - first < SHORTEST * original.rate:
            raise OptionError("the loop holds nothing of the recording")
        return cls(original, first, last, speed)

    @property
    def start(self) -> float:
        return self.first / self.original.rate

    @property
    def end(self) -> float:
        return self.last / self.original.rate

    @property
    def is_loop(self) -> bool:
        return self.last - self.first < self.original.layout.length

    @property
    def suffix(self) -> str:
        """For the name of a file."""
        return f"_{self.start:.1f}-{self.end:.1f}s" * self.is_loop + f"_{100 * self.speed:.0f}pct" * (self.speed != 1)

    @property
    def layout(self) -> Layout:
        """Slowed sound has no place in the recording's session."""
        layout, length = self.original.layout, stretching.stretched_length(self.last - self.first, self.speed)
        placement = layout.placement.after(self.first)
        placement = placement if self.speed == 1 else replace(placement, time_reference=None)
        return replace(layout, length=length, placement=placement)

    def holds(self, note: NoteEvent) -> bool:
        """A loop catches the ends of the notes around it, which do not count."""
        inside = min(note.end, self.end) - max(note.start, self.start)
        return inside > min(note.duration / 2, CAUGHT) if self.is_loop else inside > 0 or self.speed == 1

    def line(self, line: Line) -> Line:
        """With the notes that lie in it, on its clock."""
        if not self.is_loop and self.speed == 1:
            return line
        notes, omitted = (
            tuple(filter(None, map(self._note, filter(self.holds, own)))) for own in (line.notes, line.omitted)
        )
        return replace(line, notes=notes, omitted=omitted)

    def sounds(self, render: Render, drums: Callable[[int], bool], progress: Progress) -> Iterator[tuple[int, Clip]]:
        """Clips of each of the sounds that `render` gives, in order and on its clock."""
        clips = self._rendered(render, 0, progress) if self.speed == 1 else self._slowed(render, drums, progress)
        length, fade = self.layout.length, FADE * self.original.rate
        for key, clip in clips:
            clip = clip.cropped(0, length)
            if self.is_loop:
                gains = np.interp(np.arange(clip.start, clip.stop), [0, fade, length - fade, length], [0, 1, 1, 0])
                clip = Clip(clip.start, clip.samples * gains.astype(clip.samples.dtype))
            yield key, clip

    def _note(self, note: NoteEvent) -> NoteEvent | None:
        if (own := note.excerpt(self.start, self.end)) is None:
            return None
        start, end = own.start / self.speed, own.end / self.speed
        times = start + STEP * np.arange(round((end - start) / STEP) + 1)
        return replace(own, start=start, end=end, contour=own.hz_at(times * self.speed), presence=None)

    def _rendered(self, render: Render, context: int, progress: Progress) -> Iterator[tuple[int, Clip]]:
        first, last = max(self.first - context, 0), min(self.last + context, self.original.layout.length)
        for start in range(first, last, STRETCH_SAMPLES):
            for key, samples in render(start, min(start + STRETCH_SAMPLES, last)).items():
                yield key, Clip(start - self.first, samples)
            progress((start - first) / (last - first))

    def _slowed(self, render: Render, drums: Callable[[int], bool], progress: Progress) -> Iterator[tuple[int, Clip]]:
        rate, pieces = self.original.rate, defaultdict(list)
        for key, clip in self._rendered(render, round(CONTEXT * rate), lambda done: progress(done / 4)):
            clip = clip.trimmed()  # and copied, so that a stem per note holds no more than its note
            pieces[key].append(Clip(clip.start, clip.samples.astype(np.float32)))
        speeds = [self.speed] if self.speed >= stretching.SLOWEST else [math.sqrt(self.speed)] * 2
        for number, key in enumerate(keys := list(pieces), 1):
            sound = summed(pieces.pop(key), self.original.layout.channels)
            samples, slow = sound.samples, stretching.stretch_drums if drums(key) else stretching.stretch
            for speed in speeds:
                samples = slow(samples, rate, speed)
            yield key, Clip(round(sound.start / self.speed), samples)
            progress((1 + 3 * number / len(keys)) / 4)
