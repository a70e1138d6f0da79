"""Split stereo spectra among point sources at known positions: the multichannel Wiener filter."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.compute import kernel
from cwas.core.note_event import Position

LEAST_DIFFUSE = 1e-6  # share of a bin's power; keeps close positions from blowing up


def gains_of(positions: Sequence[Position], hz: np.ndarray) -> np.ndarray:
    """Shape (positions, 2, 1, bins), to broadcast over frames."""
    return np.array([position.gains(hz) for position in positions], np.complex64)[:, :, None]


@kernel
def demix(spectra: np.ndarray, gains: np.ndarray, powers: np.ndarray, diffuse: np.ndarray) -> np.ndarray:
    """The least-squares estimate (positions, frames, bins) of each source in (2, frames, bins), given their `powers`.

    `diffuse` is the power in each bin that comes from no position. Without any, two positions demix exactly, whatever
    the powers; with more positions, the powers decide which two get most of a bin.
    """
    sources = np.empty(powers.shape, np.complex64)
    for frame in range(powers.shape[1]):
        for index in range(powers.shape[2]):
            left, right, cross = 0.0, 0.0, 0j
            for position in range(len(powers)):
                one, other = np.complex128(gains[position, 0, 0, index]), np.complex128(gains[position, 1, 0, index])
                left += powers[position, frame, index] * (one.real**2 + one.imag**2)
                right += powers[position, frame, index] * (other.real**2 + other.imag**2)
                cross += powers[position, frame, index] * one * np.conj(other)
            noise = diffuse[frame, index] + LEAST_DIFFUSE * (left + right) + 1e-40
            left, right = left + noise, right + noise
            inverse = 1 / (left * right - cross.real**2 - cross.imag**2)
            first = (right * spectra[0, frame, index] - cross * spectra[1, frame, index]) * inverse
            second = (left * spectra[1, frame, index] - np.conj(cross) * spectra[0, frame, index]) * inverse
            for position in range(len(powers)):
                towards = np.conj(gains[position, 0, 0, index]) * first + np.conj(gains[position, 1, 0, index]) * second
                sources[position, frame, index] = powers[position, frame, index] * towards
    return sources
