"""What to expect of each note above the resolved bands: its comb of harmonics, at the level that it has just below."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from cwas.methods.coherent.features import coarse, power_of
from cwas.methods.coherent.grid import Grid
from cwas.methods.coherent.subbands import SPACING

GUIDE = 30  # the highest resolved bands, whose split guides that of all bands above
TILT = 4.0  # nepers by which the highest of them counts more than the lowest
LASTING = 0.1  # share of its mean level that a note claims throughout
BETWEEN_HARMONICS = 0.25  # a note's power between its harmonics, against that on them
BANDS_AT_ONCE = 16  # which stay in the processor's cache


def treble_claims(notes: np.ndarray, grid: Grid, bands: int) -> np.ndarray:
    """The power to expect of each column in each band above the resolved `notes`, up to `bands`."""
    guide = power_of(notes[-GUIDE:])
    weights = np.exp(TILT * np.linspace(-1, 0, len(guide), dtype=np.float32))
    level, pitch = coarse(weights / weights.sum() @ guide), (grid.pitch.mean(1) / SPACING).astype(np.float32)
    if (high := pitch > GUIDE).any():  # the guide may lie between such a note's harmonics, so all its sound counts
        level[high] = (coarse(power_of(notes).sum(0)) * pitch / grid.bands**2)[high]
    level = uniform_filter1d(level, 3).clip(0)
    level += LASTING * (np.bincount(grid.column_note, level) / grid.length)[grid.column_note]
    claims = np.empty((bands - grid.bands, len(pitch)), np.float32)
    for first in range(0, len(claims), BANDS_AT_ONCE):
        rows = claims[first : first + BANDS_AT_ONCE]
        band = np.arange(len(rows), dtype=np.float32)[:, None] + (grid.bands + first)
        away = band - np.rint(band / pitch) * pitch
        comb = (1 - away * away).clip(0, 1) ** 2 * pitch
        np.multiply(level * (grid.bands / band) ** 4, BETWEEN_HARMONICS + comb, out=rows)
    return claims
