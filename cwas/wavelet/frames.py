"""Morlet bands read at one common frame rate, for following notes over time.

The bands of `filterbank` each run at their own rate and add up to the signal. Note finding wants the same
Gaussians on one time grid instead, with a width that stops shrinking at low frequencies.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from cwas.core.compute import kernel

REACH = 4.5  # standard deviations; the Gaussian is at -88 dB there
GUARD_SECONDS = 0.4  # of silence after the signal, so that its end does not wrap into its start


@dataclass(frozen=True)
class GridSpectrum:
    """One-sided spectrum of a signal padded to whole seconds, scaled so that a unit sine sums to 1."""

    bins: np.ndarray  # (channels, bins), 1 / seconds Hz apart
    seconds: int

    @classmethod
    def of(cls, audio: np.ndarray, rate: int) -> GridSpectrum:
        """Transform (channels, samples). Whole seconds put every sample rate on one grid of bins."""
        seconds = fft.next_fast_len(math.ceil(audio.shape[1] / rate + GUARD_SECONDS), real=True)
        bins = fft.rfft(audio.astype(np.float32, copy=False), seconds * rate, norm="forward")
        return cls(2 * bins, seconds)


@dataclass(frozen=True)
class Bands:
    """Gaussian bands one standard deviation apart, whose width is `base + slope * Hz`."""

    base: float  # Hz
    slope: float
    top: float  # Hz

    @cached_property
    def centres(self) -> np.ndarray:
        steps = np.arange(math.ceil(self.index(self.top)) + 1)
        return self.base / self.slope * np.expm1(self.slope * steps)

    @cached_property
    def widths(self) -> np.ndarray:
        return self.base + self.slope * self.centres

    def index(self, hz: float | np.ndarray) -> np.ndarray:
        """Fractional number of the band centred on `hz`."""
        return np.log1p(np.asarray(hz) * self.slope / self.base) / self.slope

    def coefficients(self, spectrum: GridSpectrum, frame_rate: int, moments: int = 1) -> np.ndarray:
        """Shape (moments, channels, frames, bands). Moment 1 is weighted by the distance from the centre in Hz."""
        frames = spectrum.seconds * frame_rate
        folded = np.zeros((moments, len(spectrum.bins), len(self.centres), frames), np.complex64)
        _fold(spectrum.bins, self.centres * spectrum.seconds, self.widths * spectrum.seconds, folded)
        folded[1:] /= spectrum.seconds
        return fft.ifft(folded, norm="forward", overwrite_x=True).swapaxes(2, 3)


@kernel
def _fold(bins: np.ndarray, centres: np.ndarray, widths: np.ndarray, folded: np.ndarray) -> None:
    """Weight the bins under each Gaussian and alias them, which samples the band at the frame times."""
    moments, channels, bands, frames = folded.shape
    for band in range(bands):
        centre, width = centres[band], widths[band]
        first, last = max(int(centre - REACH * width), 1), min(int(centre + REACH * width) + 2, bins.shape[1])
        for channel in range(channels):
            # The Gaussian by recurrence: two products per bin in place of an exponential.
            gain = math.exp(-0.5 * ((first - centre) / width) ** 2)
            step, bend = math.exp(-(first - centre + 0.5) / width**2), math.exp(-1 / width**2)
            slot = first % frames
            for index in range(first, last):
                value = bins[channel, index] * np.float32(gain)
                folded[0, channel, band, slot] += value
                if moments > 1:
                    folded[1, channel, band, slot] += value * np.float32(index - centre)
                gain *= step
                step *= bend
                slot = slot + 1 if slot + 1 < frames else 0
