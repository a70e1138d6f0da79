"""The audio and the score in coarse steps, as unit vectors whose product is their similarity. Times are in frames."""

from __future__ import annotations

import math

import numpy as np

from cwas.alignment.support import Evidence, Notes
from cwas.notes.salience import KEYS

STRETCHES = 2.0 ** (np.arange(-4, 5) / 2)  # of the score that are tried: from a quarter to four times its length
PROBES = 6  # stretches of the audio on which they are tried
ONSET_WORTH = 5.0  # frames of a held key that an onset is worth
PRESENT = 0.5  # evidence from which a step counts in full; fainter ones count less
RUBATO = 0.1  # similarity that is lost in a step which waits, or for each step of the score that it skips


def audio_steps(evidence: Evidence, hop: int) -> np.ndarray:
    """(steps, keys), each of length 1, or less where little is heard."""
    starts = np.arange(0, len(evidence), hop)
    active, onset = (np.add.reduceat(values, starts) / hop for values in (evidence.active, evidence.onset))
    return _unit(active + ONSET_WORTH * onset) * np.minimum(active.max(axis=1, keepdims=True) / PRESENT, 1) ** 2


def score_steps(notes: Notes, scale: float, hop: int, keys: int = KEYS) -> np.ndarray:
    """(steps, keys) at `scale` steps to a frame of the score, each of length 1, or 0 in a rest."""
    length = math.floor(notes.ends.max() * scale) + 1
    changes, struck = np.zeros((2, length + 1, keys), np.float32)
    for target, times, size in ((changes, notes.starts, 1), (changes, notes.ends, -1), (struck, notes.starts, 1)):
        steps, late = np.divmod(times.clip(0) * scale, 1)
        np.add.at(target, (steps.astype(int), notes.keys), size * (1 - late))
        np.add.at(target, (steps.astype(int) + 1, notes.keys), size * late)
    held = np.cumsum(changes, axis=0, out=changes).round(2).clip(0, 1)
    return _unit(held + ONSET_WORTH / hop * np.minimum(struck, 1))[:-1]


def probe_starts(heard: np.ndarray, length: int) -> list[int]:
    """The first steps of stretches of this length that are spread over the music, however much silence lies between."""
    weights = np.cumsum(np.linalg.norm(heard, axis=1))
    count = min(max(math.ceil(weights[-1] / length), 1), PROBES)
    middles = np.searchsorted(weights, (np.arange(count) + 0.5) / count * weights[-1])
    return (middles - length // 2).clip(0, max(len(heard) - length, 0)).tolist()


def _unit(rows: np.ndarray) -> np.ndarray:
    return (rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)).astype(np.float32)
