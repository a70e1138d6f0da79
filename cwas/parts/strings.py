"""Hold the notes of a piano, guitar or harp to what its other notes show of its strings.

A note that shares its harmonics with another player's says little about itself. Its part says whether it is struck.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi

STIFF_SHARE = 0.35  # of a part's time, from which it is struck or plucked
NEARBY_KEYS = 3.0  # over which stiffness and tuning change little
OWN_KEY = 20.0  # weight of a note on the same key: that is the same string


def is_struck(clear: Sequence[NoteEvent]) -> bool:
    """Whether a part is, by its notes that are in no unison."""
    return sum(note.duration * ((note.stiffness > 0) - STIFF_SHARE) for note in clear) > 0


class Strings:
    """The stiffness and tuning of a struck part's keys."""

    def __init__(self, clear: Sequence[NoteEvent]) -> None:
        measured = [(note.hz, note.stiffness, np.sqrt(note.duration)) for note in clear if note.stiffness]
        hz, self._stiffness, self._weights = np.array(measured).T
        self._pitch = hz_to_midi(hz)

    def steadied(self, note: NoteEvent) -> NoteEvent:
        """At one pitch, with the stiffness and the tuning of the nearest keys."""
        apart = self._pitch - hz_to_midi(note.hz)
        weights = self._weights * np.where(np.abs(apart) < 0.5, OWN_KEY, 1) / (1 + (apart / NEARBY_KEYS) ** 2) ** 2
        hz = note.hz * 2 ** (_weighted_median((apart + 0.5) % 1 - 0.5, weights) / 12)
        stiffness = _weighted_median(self._stiffness, weights)
        return replace(note, contour=np.full(len(note.contour), hz), stiffness=stiffness)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])
