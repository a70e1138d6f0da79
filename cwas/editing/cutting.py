"""Take any stretch of one note out of the stem of its part, at a cost that does not grow with the stem.

A result keeps stems, not notes. Where a note has its stem to itself, it is simply that stem. Where notes overlap, if
only with their tails, the default method parts them again, which it does far better than a mask if they share
harmonics. Reverberation that goes on under later notes is taken by a mask. What is still left over is shared by the
notes' power, so they add up to the stem.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from cwas.core.compute import own_threads
from cwas.core.note_event import Clip, NoteEvent
from cwas.editing.recent import Recent
from cwas.editing.tails import FRAME_SECONDS, LONGEST_TAIL, Reader, Tail, tail_sounds
from cwas.methods import coherent

LEAD, TAIL = 0.1, 0.45  # s before and after a note in which the methods give it sound, even in a dry recording
BLOCK, FADE, CONTEXT = 2.0, 0.1, 0.5  # s of a stem parted at once, of the cross-fade, and heard on each side
EDGE = 0.03  # s in which a share begins and ends
POWER_SECONDS = 0.03  # over which the power that shares the rest is smoothed
KEPT_BLOCKS = 12  # of a stem: enough for a loop of a phrase
KEPT_TAILS = 128  # of a stem: more than ring at once


class SeparatedStem:
    """A stem as it was separated, and the notes that it was made of."""

    def __init__(self, read: Reader, rate: int, channels: int, notes: Sequence[NoteEvent]) -> None:
        self.read, self.notes, self._rate, self._channels = read, notes, rate, channels
        self._block, self._fade = round(BLOCK * rate), round(FADE * rate)
        self._reaches = _reaches(notes, rate)
        self._blocks: Recent[dict[int, Clip]] = Recent(KEPT_BLOCKS)
        self._tails: Recent[Tail] = Recent(KEPT_TAILS)
        self._starts, self._ends = np.reshape([(note.start, note.end) for note in notes], (-1, 2)).T

    def reaching(self, start: int, stop: int) -> list[int]:
        """The notes that have a share of the stem between two samples, other than by their reverberation."""
        return np.flatnonzero((self._reaches[:, 0] < stop) & (self._reaches[:, 1] > start)).tolist()

    def ringing(self, start: int, stop: int) -> list[int]:
        """The notes whose reverberation may lie between two samples."""
        return np.flatnonzero(
            (self._ends < stop / self._rate) & (self._ends > start / self._rate - LONGEST_TAIL)
        ).tolist()

    def tail_seconds(self, note: int) -> float:
        """For how long after its end `notes[note]` has sound."""
        tail, end = self._tail(note), self.notes[note].end
        return tail.end + FRAME_SECONDS - end if tail.is_heard(end + TAIL) else TAIL

    def cut(self, note: int, start: int, stop: int) -> Clip:
        """The sound of `notes[note]` between two samples."""
        start = int(max(start, self._reaches[note, 0]))
        if start < stop > self._reaches[note, 1]:
            stop = int(min(stop, max(self._reaches[note, 1], self._tail_stop(note))))
        if stop <= start:
            return Clip.sum([], self._channels)
        if self.reaching(start, stop) == [note] and set(self._still_ringing(start, stop)) <= {note}:
            return self.read(start, stop)
        blocks = range(max(start - self._fade, 0) // self._block, (stop - 1) // self._block + 1)
        parted = (self._blocks.get(block, partial(self._part, block)) for block in blocks)
        return summed([notes[note].cropped(start, stop) for notes in parted if note in notes], self._channels)

    def _tail(self, note: int) -> Tail:
        def measure() -> Tail:
            later = np.flatnonzero((self._ends > self._ends[note]) & (self._starts < self._ends[note] + LONGEST_TAIL))
            return Tail.of(self.notes[note], [self.notes[other] for other in later.tolist()], self.read, self._rate)

        return self._tails.get(note, measure)

    def _tail_stop(self, note: int) -> int:
        return round((self.notes[note].end + self.tail_seconds(note)) * self._rate)

    def _still_ringing(self, start: int, stop: int) -> list[int]:
        """The notes that have reverberation between two samples. The method sees to a short tail."""
        return [n for n in self.ringing(start, stop) if self.tail_seconds(n) > TAIL and self._tail_stop(n) > start]

    def _part(self, block: int) -> dict[int, Clip]:
        """The notes of a block, which fades in over its own start and out over that of the next."""
        start, stop, context = block * self._block, (block + 1) * self._block + self._fade, round(CONTEXT * self._rate)
        audio = np.zeros((self._channels, stop - start + 2 * context))
        self.read(start - context, stop + context).add_to(audio, start - context)
        if not audio.any():
            return {}
        reaching, ringing = self.reaching(start, stop), self._still_ringing(start, stop)
        notes = sorted({*reaching, *ringing})
        sounds = np.zeros((len(notes), self._channels, stop - start))
        tails, inside = [self._tail(note) for note in ringing], slice(context, -context)
        late = tail_sounds(tails, Clip(start - context, audio), self._rate) if ringing else []
        audio -= sum(late)
        if len(reaching) > 1:
            resolved = self._separate(audio, start - context)
            for note, sound in zip(notes, sounds):
                if note in resolved:
                    resolved[note].add_to(sound, context)
        indices = np.arange(start, stop)
        begins, ends = self._reaches[notes].T[..., None]
        tail_ends = np.array([[self._tail_stop(note) if note in ringing else 0] for note in notes])
        sounds *= self._window(indices, begins, np.maximum(ends, tail_ends))[:, None]
        power = uniform_filter1d((sounds**2).sum(1), round(POWER_SECONDS * self._rate)).clip(0)
        power = (power + 1e-9 * (power.max() or 1)) * self._window(indices, begins, ends)
        sounds += (audio[:, inside] - sounds.sum(0)) * (power / power.sum(0))[:, None]
        for note, sound in zip(ringing, late):
            sounds[notes.index(note)] += sound[:, inside]
        sounds *= np.interp(indices, [start, start + self._fade, stop - self._fade, stop], [block == 0, 1, 1, 0])
        clips = (Clip(start, sound).trimmed() for sound in sounds)
        return {note: Clip(clip.start, clip.samples.astype(np.float32)) for note, clip in zip(notes, clips)}

    def _window(self, indices: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Above 0 from each beginning up to its end. It fades at both, or a note that is muted or moved would click."""
        return (np.minimum(indices + 1 - begins, ends - indices) / (EDGE * self._rate)).clip(0, 1)

    def _separate(self, audio: np.ndarray, first: int) -> dict[int, Clip]:
        last, peak = first + audio.shape[1], np.abs(audio).max()
        heard = {n: self.notes[n].excerpt(first / self._rate, last / self._rate) for n in self.reaching(first, last)}
        events = {note: replace(event, position=None) for note, event in heard.items() if event}
        if not (events and peak):
            return {}
        with own_threads():
            clips = coherent.separate((audio / peak).astype(np.float32), self._rate, list(events.values()))
        return {note: Clip(clip.start, clip.samples * peak) for note, clip in zip(events, clips)}


def summed(clips: Sequence[Clip], channels: int) -> Clip:
    """As `Clip.sum`, but an empty clip, wherever it lies, does not lengthen the sum."""
    return Clip.sum([clip for clip in clips if clip.samples.size], channels)


def _reaches(notes: Sequence[NoteEvent], rate: int) -> np.ndarray:
    """(notes, 2) samples between which each note has a share. A rest belongs to the note before it."""
    reaches = np.rint(np.reshape([(t.start - LEAD, t.end + TAIL) for t in notes], (-1, 2)) * rate)
    if len(notes):
        earliest, *later = np.argsort(reaches[:, 0], kind="stable").tolist()
        latest = earliest
        for note in later:
            reaches[latest, 1] = max(reaches[latest, 1], reaches[note, 0])
            latest = note if reaches[note, 1] >= reaches[latest, 1] else latest
        reaches[earliest, 0], reaches[latest, 1] = -math.inf, math.inf
    return reaches
