"""Level and stereo position of a stem, measured as it streams by."""

import numpy as np
from scipy import fft

from cwas.core.note_event import DEAD_CHANNEL_DB, Position
from cwas.core.units import decibels
from cwas.spectral.stft import Stft

FRAME_SECONDS = 0.09
LONGEST_DELAY = 0.003  # s: microphones a metre apart, which is further than is sought in a mixture
DELAY_STEP = 1e-6  # s


class Meter:
    """Accumulates the energy of each channel and, for stereo, their cross-spectrum."""

    def __init__(self, rate: int, channels: int) -> None:
        self._rate, self._size = rate, 2 * fft.next_fast_len(round(FRAME_SECONDS * rate / 2), real=True)
        self._energy = np.zeros(channels)
        self._cross = np.zeros(self._size // 2 + 1, complex)

    def add(self, samples: np.ndarray) -> None:
        """Take in (channels, samples)."""
        wide = samples.astype(np.float64)
        self._energy += np.einsum("cn,cn->c", wide, wide)
        if len(samples) == 2:
            left, right = Stft(self._rate, wide.shape[1], self._size, self._size, dtype=np.float64).forward(wide)
            self._cross += (right * left.conj()).sum(0)

    def level(self, length: int) -> float:
        """RMS level in dB over `length` samples."""
        return decibels(float(self._energy.mean()) / length)

    def position(self) -> Position | None:
        """None unless the stem is stereo and sounds."""
        if len(self._energy) != 2 or not self._energy.any():
            return None
        left, right = np.maximum(self._energy / self._energy.max(), 10 ** (-DEAD_CHANNEL_DB / 10))
        if not self._cross.any():
            return Position(decibels(right / left), 0.0)
        # The root evens out the harmonics: the strongest alone would leave the delay open by whole periods.
        size = fft.next_fast_len(round(self._size / self._rate / DELAY_STEP), real=True)
        step = self._size / self._rate / size
        correlation = fft.irfft(self._cross / np.sqrt(np.abs(self._cross) + 1e-300), size)
        lags = np.arange(-round(LONGEST_DELAY / step), round(LONGEST_DELAY / step) + 1)
        best = lags[np.argmax(np.abs(correlation[lags]) * (1 - 0.1 * np.abs(lags) / lags[-1]))]
        return Position(decibels(right / left), float(best * step), bool(correlation[best] < 0))
