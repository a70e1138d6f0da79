"""Separation measures from correlations that are summed a block at a time, so memory does not grow with length.

BSS Eval 3 (Vincent, Gribonval and Fevotte 2006) projects a stem onto delayed copies of its true source, and of all
the true sources. The energies of those projections follow from the correlations at that many lags alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from cwas.core.recording import Recording

TAPS = 512  # of the filter that BSS Eval forgives
FFT_SIZE = 4096
HOP = FFT_SIZE - TAPS
FRAMES = 32  # read at once
RIDGE = 1e-12  # of each source's energy, which keeps the projections finite for pure tones


@dataclass(frozen=True)
class Correlations:
    """Sums over time, in one channel, of a true source times a signal that is up to TAPS - 1 samples ahead."""

    truths: np.ndarray  # (truths, truths, TAPS)
    stems: np.ndarray  # (truths, stems, TAPS)
    energies: np.ndarray  # of the stems

    @classmethod
    def of(cls, truths: Sequence[Recording], stems: Sequence[Recording], channel: int) -> Correlations:
        signals, count = [*truths, *stems], len(truths)
        spectra = np.zeros((FFT_SIZE // 2 + 1, count, len(signals)), complex)
        energies = np.zeros(len(signals))
        for start in range(0, max(signal.length for signal in signals), FRAMES * HOP):
            block = np.array([s.read(start, start + FRAMES * HOP + TAPS)[channel].astype(float) for s in signals])
            frames = np.lib.stride_tricks.sliding_window_view(block, FFT_SIZE, axis=1)[:, ::HOP]
            early, late = fft.rfft(frames[:count, :, :HOP], FFT_SIZE), fft.rfft(frames)
            spectra += np.ascontiguousarray(early.conj().transpose(2, 0, 1)) @ np.ascontiguousarray(late.T)
            energies += np.square(block[:, :-TAPS]).sum(axis=1)
        lags = np.moveaxis(fft.irfft(spectra, axis=0)[:TAPS], 0, -1).copy()
        return cls(lags[:, :count], lags[:, count:], energies[count:])

    def explained(self, truths: Sequence[int], stems: Sequence[int]) -> np.ndarray:
        """The energy in each of `stems` that filtered copies of `truths` account for."""
        truths = [truth for truth in truths if self.truths[truth, truth, 0] > 0]
        if not truths:
            return np.zeros(len(stems))
        scale = {truth: self.truths[truth, truth, 0] ** -0.5 for truth in truths}
        gram = np.empty((len(truths) * TAPS,) * 2, order="F")
        for row, one in enumerate(truths):
            for column, other in enumerate(truths):
                block = scale[one] * scale[other] * linalg.toeplitz(self.truths[one, other], self.truths[other, one])
                gram[row * TAPS : (row + 1) * TAPS, column * TAPS : (column + 1) * TAPS] = block
        gram[np.diag_indices(len(gram))] += RIDGE * len(truths)
        targets = np.vstack([scale[truth] * self.stems[truth, list(stems)].T for truth in truths])
        factor = linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
        return np.square(linalg.solve_triangular(factor, targets, lower=True, check_finite=False)).sum(axis=0)
