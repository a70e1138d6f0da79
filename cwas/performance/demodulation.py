"""The complex amplitude of each harmonic of a note over time, by heterodyning along its contour."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cwas.core.note_event import Clip, NoteEvent

HARMONICS = 12
TOP_HZ = 5_000.0  # higher harmonics are used only if the note has no others
LOWEST_TOP_HZ = 1_000.0  # keeps several samples to a hop
BANDWIDTH = 0.4  # of the sample rate, which resampling leaves as it is
SETTLING = 0.01  # s that the resampler gets on each side

Reader = Callable[[int, int], Clip]  # what sounds between two samples, which may lie outside the recording


@dataclass(frozen=True)
class Sound:
    read: Reader
    rate: int

    def excerpt(self, note: NoteEvent, start: float, end: float, window: float) -> Excerpt:
        """What it takes to measure the harmonics of `note` from `start` to `end`, in a window of about `window` s."""
        import soxr

        # A Hann window of two or more whole periods reads nothing of the next harmonic.
        window, highest = max(round(window * note.hz), 2) / note.hz, float(note.contour.max())
        ratios = note.ratio(np.arange(1, HARMONICS + 1))
        ratios = ratios[: max(np.count_nonzero(ratios * highest < min(TOP_HZ, self.rate / 2)), 1)]
        step = max(int(BANDWIDTH * self.rate / max(ratios[-1] * highest, LOWEST_TOP_HZ)), 1)
        first, last = (round(time * self.rate) for time in (start - window / 2 - SETTLING, end + window / 2 + SETTLING))
        clip = self.read(first, last)
        samples = np.zeros((len(clip.samples), last - first), np.float32)
        Clip(clip.start, clip.samples / (np.abs(clip.samples).max(initial=0) or 1)).add_to(samples, first)
        if step > 1:
            samples = soxr.resample(samples.T, step, 1, "MQ").T
        settling = round(SETTLING * self.rate / step)
        samples = samples[:, settling:-settling]
        return Excerpt(samples, (first + settling * step) / self.rate, self.rate / step, ratios, window)


@dataclass(frozen=True)
class Excerpt:
    """Sound at the lowest rate that holds the harmonics to be measured."""

    samples: np.ndarray  # (channels, length), with a peak of about 1 unless silent
    start: float  # s
    rate: float
    ratios: np.ndarray  # of each harmonic's frequency to the pitch
    window: float  # s

    def harmonics(self, note: NoteEvent, hop: float) -> tuple[np.ndarray, np.ndarray]:
        """Times about `hop` apart, and the complex amplitudes (channels, harmonics, times) at them.

        A harmonic that follows the contour of `note` has a constant phase.
        """
        step, reach = max(round(hop * self.rate), 1), self.window * self.rate / 2
        half = int(reach)
        times = self.start + np.arange(self.samples.shape[1]) / self.rate
        turns = self.ratios[:, None] * (np.cumsum(note.hz_at(times)) / self.rate)
        phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        shape = (1 + np.cos(np.pi * np.arange(-half, half + 1) / reach)).astype(np.float32)
        products = self.samples[:, None] * np.stack([np.cos(phase), np.sin(phase)])[:, None]
        real, imaginary = np.einsum("...w,w", sliding_window_view(products, len(shape), 3)[..., ::step, :], shape)
        return times[half : len(times) - half : step], (real - 1j * imaginary) * (2 / shape.sum())
