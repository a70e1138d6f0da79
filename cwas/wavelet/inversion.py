"""From coefficients back to sound.

A weighted sum over the bands is the signal through one filter, which is near 1 wherever the bands lie close. That is
Morlet's single-integral formula, and an edit stays at its time and frequency in it. The filter's ripple is then
divided out. The coefficients stop at the ends of the signal while the wavelets do not, so this division is a Toeplitz
system, which conjugate gradients solve in a few steps.
"""

import math

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from cwas.core.errors import InputError
from cwas.core.limits import LARGEST_SAMPLE
from cwas.wavelet.filterbank import REACH, Filterbank
from cwas.wavelet.spectrum import add_wrapped

OUTSIDE = 0.15  # of the filter's gain; below this no band covers a frequency, and it is not raised again
TOLERANCE = 1e-6
MOST_STEPS = 50


def invert(bank: Filterbank, matrix: np.ndarray, size: int) -> np.ndarray:
    """(channels, bands, samples) as (channels, samples). `size` is the period on which they were computed."""
    weights = np.diff(bank.borders) / (bank.widths * math.sqrt(2 * math.pi))
    with np.errstate(all="ignore"):
        summed = (weights.astype(np.float32) @ matrix).real.astype(float)
    if not (peak := np.abs(summed).max()) <= LARGEST_SAMPLE:
        raise InputError(f"coefficients: they contain NaN, infinity or values above {LARGEST_SAMPLE:g}")
    gain = _response(bank, weights, size)
    gain += np.exp(-((gain / OUTSIDE) ** 2))
    length = summed.shape[1]

    def filtering(response: np.ndarray) -> LinearOperator:
        return LinearOperator(
            (length, length), lambda sound: fft.irfft(fft.rfft(sound, size) * response, size)[:length], dtype=float
        )

    forward, backward = filtering(gain), filtering(1 / gain)
    rows = [cg(forward, row, rtol=TOLERANCE, maxiter=MOST_STEPS, M=backward)[0] for row in summed / (peak or 1)]
    return peak * np.array(rows)


def _response(bank: Filterbank, weights: np.ndarray, size: int) -> np.ndarray:
    """The gain, from 0 Hz to half the rate, of the real part of the weighted sum."""
    total, seconds = np.zeros((1, size)), size / bank.rate
    for centre, width, weight in zip(bank.frequencies * seconds, bank.widths * seconds, weights):
        first, last = math.floor(centre - REACH * width), math.ceil(centre + REACH * width) + 1
        add_wrapped(total, weight * np.exp(-0.5 * ((np.arange(first, last)[None] - centre) / width) ** 2), first)
    bins = np.arange(size // 2 + 1)
    return total[0, bins] + total[0, -bins]
