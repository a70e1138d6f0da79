"""Weigh the names of instruments by where a part lies.

The network was fitted to music in which any instrument gets any line within its range, so it finds a viola as likely
as a violin on a second violin's part. Composers keep to an instrument's middle.
"""

import numpy as np
from scipy.special import logsumexp

from cwas.core.instruments import INSTRUMENTS, IS_CHORDAL
from cwas.parts.features import PITCH, Description

PART_SPREAD, NOTE_SPREAD = 6.0, 8.0  # semitones: of a part's middle around the usual one, and of a note around that
FAMILY_SPREAD, FAMILIES = 9.0, ("saxophone", "voice")  # which come in all sizes
DEGREES = 4  # of freedom of Student's t: a piccolo is a flute too

_MELODIC = np.logical_not(IS_CHORDAL)
_USUAL = np.array([own.usual for own in INSTRUMENTS.values()])[_MELODIC]
_SPREAD = np.where(np.isin(list(INSTRUMENTS), FAMILIES), FAMILY_SPREAD, PART_SPREAD)[_MELODIC]


def note_weights(notes: Description, real: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Each note's share, (notes, parts), in what a part is like."""
    weights = owner * (real * np.sqrt(notes.energy))[:, None] + 1e-30
    return weights / weights.sum(0)


def by_tessitura(names: np.ndarray, notes: Description, weights: np.ndarray) -> np.ndarray:
    """Revise the log probabilities (parts, instruments). Chordal ones play anywhere, and keep theirs."""
    variance = _SPREAD**2 + NOTE_SPREAD**2 * (weights**2).sum(0)[:, None]
    misses = ((notes.outline[:, PITCH] @ weights)[:, None] - _USUAL) ** 2 / variance
    revised, melodic = names.copy(), names[:, _MELODIC]
    weighed = melodic - (DEGREES + 1) / 2 * np.log1p(misses / DEGREES)
    revised[:, _MELODIC] = weighed + (logsumexp(melodic, 1) - logsumexp(weighed, 1))[:, None]
    return revised
