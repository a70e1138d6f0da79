"""Cut a piece into stretches through which the same notes sound, and fade them into one another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cwas.core.note_event import Clip, NoteEvent

SHORTEST = 0.05  # s; starts and ends closer than this are one change
LONGEST = 4.0  # s, after which a winner's level and phase are fitted afresh
LEAD, RELEASE = 0.03, 0.06  # s that notes keep of a rest before and after them, for their attack and decay
FADE = 0.01  # s on each side of a change
CONTEXT = 0.12  # s analysed on each side, so that the filters have settled inside the stretch


@dataclass(frozen=True)
class Stretch:
    """Samples `start` up to `stop`, and the indices of the notes that sound in them."""

    start: int
    stop: int
    notes: tuple[int, ...]
    rate: int

    def context(self, audio: np.ndarray) -> tuple[int, np.ndarray]:
        """The index of the first sample to analyse, and the samples, tapered well outside the stretch."""
        margin = round(CONTEXT * self.rate)
        first = self.start - margin
        samples = np.zeros((len(audio), self.stop + margin - first), np.float32)
        Clip(0, audio).add_to(samples, first)
        taper = np.sin(np.linspace(0, np.pi / 2, margin // 2, dtype=np.float32)) ** 2
        samples[:, : len(taper)] *= taper
        samples[:, -len(taper) :] *= taper[::-1]
        return first, samples

    def weights(self, indices: np.ndarray) -> np.ndarray:
        """The stretch's share of the sound at sample `indices`; those of neighbouring stretches sum to one."""
        rise, fall = (np.clip((indices - edge) / (FADE * self.rate), -1, 1) for edge in (self.start, self.stop))
        return ((rise - fall) / 2).astype(np.float32)

    def extent(self, length: int) -> tuple[int, int]:
        """The samples, of `length` in all, in which the stretch has a share."""
        fade = math.ceil(FADE * self.rate)
        return max(self.start - fade, 0), min(self.stop + fade, length)


def stretches(events: Sequence[NoteEvent], rate: int, length: int) -> list[Stretch]:
    """The stretches of `length` samples in which notes sound, in order."""
    if not events:
        return []
    times = np.clip([(event.start, event.end) for event in events], 0, length / rate)
    changes, spans = _changes(times)
    sounding = [np.flatnonzero((spans[:, 0] <= n) & (n < spans[:, 1])).tolist() for n in range(len(changes) - 1)]
    found = []
    for n, notes in enumerate(sounding):
        if not notes:
            continue
        start, end = changes[n : n + 2]
        if n == 0 or not sounding[n - 1]:
            start -= min(LEAD, (start - changes[n - 1]) / 2) if n else LEAD
        if n == len(sounding) - 1 or not sounding[n + 1]:
            end += min(RELEASE, (changes[n + 2] - end) / 2) if n < len(sounding) - 1 else RELEASE
        cuts = np.linspace(start, end, math.ceil((end - start) / LONGEST) + 1)
        found += [Stretch(round(a * rate), round(b * rate), tuple(notes), rate) for a, b in pairwise(cuts)]
    return found


def _changes(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times at which notes change, and for each (start, end) in `times` the indices of its two changes."""
    times = np.column_stack([times[:, 0], np.maximum(times[:, 1], times[:, 0] + SHORTEST)])
    groups = np.empty(times.size, int)
    opened, group = -math.inf, -1
    for index in np.argsort(times, axis=None):
        if times.flat[index] >= opened + SHORTEST:
            opened, group = times.flat[index], group + 1
        groups[index] = group
    return np.bincount(groups, times.ravel()) / np.bincount(groups), groups.reshape(-1, 2)
