"""How each player of this recording sounds, learned from the harmonics that its notes have to themselves.

A harmonic's level is the note's gain, plus a spectrum that changes slowly with the key, plus the resonances of the
instrument and the room, which stay at their frequencies. What is expected at some moment is learned only from the
notes that do not sound then. Otherwise a note in the wrong part would speak for itself. Levels are in nepers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from cwas.core.units import hz_to_midi, tuning_of
from cwas.parts.draft import Draft

HARMONICS = 16
INTERVALS = 12 * np.log2(np.arange(1, HARMONICS + 1))
SIMILAR_KEYS = 3.0  # over which the spectrum changes little
BINS_PER_KEY, BINS = 3, 3 * 160  # of the resonances
PRIOR = 0.3  # seconds of clear sound that a resonance needs to count half
CONTEXT_SECONDS = 45.0  # around a stretch, from which notes are learned
FITS = 2  # rounds between the notes' gains and the spectra


class Timbres(NamedTuple):
    """What to expect of each part on each key, as (moments, parts, keys, ...)."""

    level: np.ndarray  # (..., HARMONICS), at the part's usual gain
    support: np.ndarray  # likewise: from 0 for a frequency at which the part was never heard, to 1
    direction: np.ndarray  # (..., HARMONICS, 3), between the channels
    range: np.ndarray  # (..., 2): the share of its time on this key, and on those around it


class Players:
    """The notes of a draft, as examples of their parts."""

    def __init__(self, draft: Draft) -> None:
        self._start, self._end, hz, confidence = np.array([(n.start, n.end, n.hz, n.confidence) for n in draft.notes]).T
        self._pitch, seconds = hz_to_midi(hz), np.minimum(self._end - self._start, 0.6)
        alone = draft.owner**2 * (1 - (draft.plays.sum(1, keepdims=True) - draft.plays).clip(0, 0.9))
        self._weights = (alone * (draft.real * confidence * seconds)[:, None] + 1e-6).astype(np.float32)
        self._table, self._owner = draft.harmonics, draft.owner
        self._tuning = tuning_of(self._pitch, seconds) / 100

    def expected(self, edges: np.ndarray, keys: np.ndarray) -> Timbres:
        """For the moments between `edges`, and the MIDI numbers `keys`."""
        distance = np.maximum(self._start - edges[-1], edges[0] - self._end)
        near = np.flatnonzero(distance <= max(distance.min(), 0) + CONTEXT_SECONDS)
        pitch, weights, keys = self._pitch[near], self._weights[near], keys + self._tuning
        level, clear = self._table.level[near, :HARMONICS], self._table.clear[near, :HARMONICS] ** 2
        level = np.where(clear > 0, level, level.min(1, keepdims=True))  # above the top of the analysis
        gain, rest = _fit(pitch, level, clear + 1e-3, weights, self._owner[near])
        apart = (self._start[near] > edges[1:, None]) | (self._end[near] < edges[:-1, None])
        examples = ((apart + 1e-3)[:, None] * weights.T).astype(np.float32)  # (moments, parts, notes)

        def summed(values: np.ndarray) -> np.ndarray:
            total = examples.reshape(-1, len(near)) @ values.reshape(len(near), -1).astype(np.float32)
            return total.reshape(*examples.shape[:2], *values.shape[1:])

        alike = _likeness(pitch, keys)
        say = alike[:, :, None] * (clear + 1e-3)[:, None]
        spectrum = summed(say * (level - gain[:, None])[:, None]) / summed(say)
        usual = gain @ weights / weights.sum(0)

        values = np.dstack([np.ones_like(rest), rest, self._table.direction[near, :HARMONICS]]) * clear[..., None]
        by_frequency = np.zeros((len(near), BINS, values.shape[2]), np.float32)
        by_frequency[np.arange(len(near))[:, None], _bins(pitch)] = values
        found = convolve1d(summed(by_frequency), [0.25, 0.8, 1, 0.8, 0.25], axis=2)[:, :, _bins(keys)]
        found /= found[..., :1] + np.float32(PRIOR)
        same = np.abs(pitch[:, None] - keys) < 0.5
        shares = summed(np.dstack([same, alike])) / (examples.sum(2)[..., None, None] + 0.1)
        arrays = usual[:, None, None] + spectrum + found[..., 1], found[..., 0], found[..., 2:], shares
        return Timbres(*(np.ascontiguousarray(array, np.float32) for array in arrays))


def _fit(
    pitch: np.ndarray, level: np.ndarray, clear: np.ndarray, weights: np.ndarray, owner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each note's gain, and what is left of its levels without that and its part's spectrum."""
    alike = (_likeness(pitch, pitch) * (owner @ weights.T)).astype(np.float32)
    loud = clear * np.exp((level - level.max(1, keepdims=True)) / 2)
    gain = np.log(np.exp(2 * level.astype(float)).sum(1) + 1e-80) / 2
    for _ in range(FITS):
        spectrum = alike @ (clear * (level - gain[:, None])) / (alike @ clear)
        gain = (loud * (level - spectrum)).sum(1) / loud.sum(1)
    return gain, level - spectrum - gain[:, None]


def _likeness(pitch: np.ndarray, other: np.ndarray) -> np.ndarray:
    return 1 / (1 + ((pitch[:, None] - other) / SIMILAR_KEYS) ** 2) ** 2


def _bins(pitch: np.ndarray) -> np.ndarray:
    return np.rint((pitch[:, None] + INTERVALS) * BINS_PER_KEY).astype(int).clip(0, BINS - 1)
