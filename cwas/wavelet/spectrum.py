"""One transform of a whole stretch, from which bands and partials are cut at their own rates."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy import fft, special

from cwas.core.partial import Family, Frame, Partial
from cwas.core.recording import Layout
from cwas.wavelet.filterbank import REACH

GRAIN = 256  # samples; a period is a multiple of this, so that any power of two up to it can be a hop
SLOWEST_PARTIAL = 100.0  # points per second, so that even the narrowest partial times its onset to 10 ms


class Spectrum:
    """The spectrum of (channels, samples) followed by at least `padding` seconds of silence.

    `start` is the index of the first sample in its recording, and `layout` says how sound made from
    its partials is to be laid out: by default, a row per sample.
    """

    def __init__(
        self, samples: np.ndarray, rate: int, padding: float, *, start: int = 0, layout: Layout | None = None
    ) -> None:
        channels, length = samples.shape
        size = period(length + padding * rate)
        axis = layout.channel_axis if layout else None if channels == 1 else 1
        self.frame = Frame(
            rate, start, size, Layout(channels, length, axis, layout.dtype if layout else samples.dtype.type)
        )
        # The bins are those of the signal at full scale, so that float32 can square them at any level.
        self.peak = max(float(samples.max()), -float(samples.min()), float(np.finfo(samples.dtype).tiny))
        self._bins = fft.rfft(samples / self.peak, size, norm="forward")
        self._bins *= 2  # a unit sine has half of its amplitude at the negative frequency

    def bins(self, first: int, last: int) -> np.ndarray:
        """Bins `first` up to `last` of every channel, mirrored past 0 Hz and half the rate. Do not write to them."""
        if first >= 0 and last <= self._bins.shape[1]:
            return self._bins[:, first:last]
        size = self.frame.size
        index = np.arange(first, last) % size
        found = self._bins[:, np.minimum(index, size - index)]
        return np.conjugate(found, out=found, where=index > size // 2)

    def samples(self) -> np.ndarray:
        """The (channels, samples) that were transformed."""
        return fft.irfft(self._bins, self.frame.size, norm="forward")[:, : self.frame.layout.length] * (self.peak / 2)

    def partials(self, borders: np.ndarray, widths: np.ndarray) -> list[Partial]:
        """A partial between each two of `borders`, in Hz. From 0 Hz to half the rate they add up to the signal.

        The sum of the Gaussian bands above a border is a smooth step as wide as they are. A partial's
        filter is the step at its lower border less the step at its upper one, so the filters sum to one
        exactly. The steps at 0 Hz and half the rate are completed by their mirror images.
        """
        seconds = self.frame.seconds
        steps = [_step(border * seconds, width * seconds) for border, width in zip(borders, widths, strict=True)]
        regions = zip(pairwise(steps), pairwise(borders.tolist()))
        return Family(self._cut(*pair, *region) for pair, region in regions).partials()

    def _cut(self, rise: tuple[int, np.ndarray], fall: tuple[int, np.ndarray], low: float, high: float) -> Partial:
        first = min(rise[0], fall[0])
        last = max(start + len(ramp) for start, ramp in (rise, fall))
        gains = np.zeros(last - first)
        for sign, (start, ramp) in ((1, rise), (-1, fall)):
            gains[start - first : start - first + len(ramp)] += sign * ramp
            gains[start - first + len(ramp) :] += sign
        bins = self.bins(first, last) * gains.astype(self._bins.real.dtype)
        points = fft.next_fast_len(max(len(gains), math.ceil(SLOWEST_PARTIAL * self.frame.seconds)), real=True)
        middle = len(gains) // 2
        baseband = np.zeros((len(bins), points), bins.dtype)
        baseband[:, : len(gains) - middle], baseband[:, points - middle :] = bins[:, middle:], bins[:, :middle]
        baseband = fft.ifft(baseband, norm="forward", overwrite_x=True)
        baseband *= self.peak
        return Partial(baseband, first + middle, self.frame, low, high)


def period(samples: float) -> int:
    """The size of a frame that holds so many samples: a multiple of `GRAIN` that is quick to transform."""
    return GRAIN * fft.next_fast_len(math.ceil(samples / GRAIN), real=True)


def add_wrapped(target: np.ndarray, bins: np.ndarray, first: int) -> None:
    """Add `bins` to the periodic spectrum `target` from bin `first` on, coming round at its ends."""
    size = target.shape[1]
    position = first % size
    while bins.size:
        head, bins = bins[:, : size - position], bins[:, size - position :]
        target[:, position : position + head.shape[1]] += head
        position = 0


def _step(centre: float, width: float) -> tuple[int, np.ndarray]:
    """The first bin and the values of a rise from 0 to 1, symmetric about `centre`."""
    half = math.ceil(REACH * width)
    first = round(centre) - half
    return first, special.ndtr((np.arange(first, first + 2 * half + 1) - centre) / width)
