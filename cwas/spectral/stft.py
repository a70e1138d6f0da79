"""The short-time Fourier transform, any stretch of which can be inverted alone."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from cwas.core.note_event import Clip

FRAME_SECONDS = 0.093  # the usual frame: resolves a third in the tenor range, and still follows vibrato
# Each is a raised cosine, mean + (1 - mean) * cos(2 pi t / size) about the frame's centre.
WINDOW_MEANS = {"hann": 0.5, "hamming": 0.54}


class Stft:
    """The frames of `length` samples at `rate` Hz: `size` samples each, which is even, and `hop` apart.

    Frames reach past both ends of the signal, so that every sample is covered alike and the first `times`
    are negative. A sine reads its own amplitude, and its phase at the centre of the frame.
    """

    def __init__(
        self, rate: int, length: int, size: int, hop: int, window: str = "hann", dtype: type = np.float32
    ) -> None:
        self.rate, self.length, self.size, self.hop, self._dtype = rate, length, size, hop, dtype
        self.overlap = -(-size // hop)
        lead = (size // 2 - 1) // hop  # frames centred before the first sample
        self._origin = -lead * hop - size // 2
        self.times = (np.arange((length - 1 - self._origin) // hop + 1) - lead) * hop / rate
        self.bin_hz = rate / size
        self.frequencies = np.arange(size // 2 + 1) * self.bin_hz
        self._mean = WINDOW_MEANS[window]
        shape = self._mean - (1 - self._mean) * np.cos(2 * np.pi * np.arange(size) / size)
        self._window = shape * (2 / shape.sum())
        self._centring = np.where(np.arange(size // 2 + 1) % 2, -1, 1).astype(np.float32)

    @classmethod
    def lasting(
        cls, seconds: float, rate: int, length: int, overlap: int = 4, window: str = "hann", grain: int = 1
    ) -> Stft:
        """Frames of about `seconds`, quick to transform, with `overlap` (even) hops of whole `grain`s to each."""
        hop = grain * fft.next_fast_len(max(round(seconds * rate / overlap / grain), 1), real=True)
        return cls(rate, length, hop * overlap, hop, window)

    def start_of(self, frame: int) -> int:
        """The index of a frame's first sample."""
        return self._origin + frame * self.hop

    def frames(self, start: float, end: float) -> slice:
        """The frames centred from `start` up to `end` seconds."""
        first, last = np.searchsorted(self.times, [start, end]).tolist()
        return slice(first, last)

    def response(self, bins: np.ndarray) -> np.ndarray:
        """What a unit sine of phase 0 reads in a bin that lies `bins` away from it."""
        side = (1 - self._mean) / (2 * self._mean)
        return np.sinc(bins) + side * (np.sinc(bins - 1) + np.sinc(bins + 1))

    def forward(self, audio: np.ndarray, bins: int | None = None) -> np.ndarray:
        """From (channels, samples) to complex (channels, frames, bins); the lowest `bins` only, if given."""
        centring, window = self._centring[:bins], self._window.astype(self._dtype)
        spectra = np.empty((len(audio), len(self.times), len(centring)), np.result_type(self._dtype, np.complex64))
        padded: np.ndarray = np.zeros((len(self.times) - 1) * self.hop + self.size, self._dtype)
        frames = sliding_window_view(padded, self.size)[:: self.hop]
        for channel, spectrum in zip(audio, spectra):
            padded[-self._origin : self.length - self._origin] = channel
            np.multiply(fft.rfft(frames * window, overwrite_x=True)[:, :bins], centring, out=spectrum)
        return spectra

    def power_at(self, audio: np.ndarray, starts: np.ndarray, points: int) -> np.ndarray:
        """For pictures: the power (channels, frames, bins) of frames that begin anywhere, padded to `points`."""
        frames: np.ndarray = sliding_window_view(audio.astype(self._dtype), self.size, axis=1)[:, starts]
        return np.abs(fft.rfft(frames * self._window.astype(self._dtype), points, overwrite_x=True)) ** 2

    def inverse(self, spectra: np.ndarray, first: int = 0) -> Clip:
        """The sound of (channels, frames, bins) that start at frame `first`; other frames and higher bins are zero."""
        channels, count, bins = spectra.shape
        start = self.start_of(first)
        if not spectra.size:
            return Clip(min(max(start, 0), self.length), np.zeros((channels, 0), self._dtype))
        spectra = spectra.astype(np.result_type(self._dtype, np.complex64), copy=False)
        total = self.overlap_add(fft.irfft(spectra * self._centring[:bins], self.size), count + self.overlap - 1)
        return Clip(max(start, 0), total[:, max(-start, 0) : self.length - start])

    def overlap_add(self, frames: np.ndarray, hops: int) -> np.ndarray:
        """Window (..., frames, points) in place, and add them up to a signal of so many `hops`.

        A frame may have fewer points than `size`, as that of a narrow band does, if a hop is a whole number of them.
        """
        *outer, count, points = frames.shape
        hop = self.hop * points // self.size
        frames *= np.interp(np.arange(points) * self.size / points, np.arange(self.size), self._dual).astype(
            self._dtype
        )
        total = np.zeros((*outer, hops, hop), frames.dtype)
        for n in range(self.overlap):
            piece = frames[..., n * hop : (n + 1) * hop]
            total[..., n : n + count, : piece.shape[-1]] += piece
        return total.reshape(*outer, -1)

    @cached_property
    def synthesis_gains(self) -> np.ndarray:
        """For each bin, the amplitude of the complex sinusoid that a value of 1 adds to its frame before the window."""
        gains = self._centring * np.float32(2 / self.size)
        gains[[0, -1]] /= 2
        return gains

    @cached_property
    def _dual(self) -> np.ndarray:
        phases = np.arange(self.size) % self.hop
        return self._window / np.bincount(phases, self._window**2)[phases]
