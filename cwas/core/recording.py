"""Audio that can be read a stretch at a time, whether it lies in an array or in a file."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cwas.core.checks import is_whole
from cwas.core.errors import InputError, OptionError
from cwas.core.limits import LARGEST_SAMPLE, LONG_SECONDS, MAX_CHANNELS, check_recording
from cwas.core.note_event import Clip
from cwas.core.placement import NOWHERE, Placement

PIECE_SAMPLES = 1 << 19


@dataclass(frozen=True)
class Layout:
    """How the user's array or file was laid out, so that results go back the same way."""

    channels: int
    length: int
    channel_axis: int | None  # None for one dimension
    dtype: type = np.float32
    placement: Placement = NOWHERE

    def arrange(self, array: np.ndarray) -> np.ndarray:
        """View an array in this layout as (channels, samples)."""
        return array[None] if self.channel_axis is None else array.T if self.channel_axis else array

    def restore(self, clip: Clip) -> np.ndarray:
        """A full-length array in this layout."""
        samples = clip.samples
        if clip.start or clip.stop != self.length:
            samples = np.zeros((self.channels, self.length), self.dtype)
            clip.add_to(samples)
        samples = samples.astype(self.dtype, copy=False)
        return samples[0] if self.channel_axis is None else samples.T if self.channel_axis else samples


@dataclass(frozen=True)
class Recording:
    """Finite audio within the limits, with full scale at 1."""

    label: str  # what to call it in a message: the path, or "audio"
    rate: int
    layout: Layout
    fetch: Callable[[int, int], np.ndarray]  # (channels, stop - start) for 0 <= start <= stop <= length

    @property
    def channels(self) -> int:
        return self.layout.channels

    @property
    def length(self) -> int:
        return self.layout.length

    @property
    def duration(self) -> float:
        return self.length / self.rate

    @property
    def long(self) -> bool:
        """Whether the stages should save memory before time."""
        return self.duration > LONG_SECONDS

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples as (channels, stop - start), with silence outside the recording. Do not write to them."""
        stop = self.length if stop is None else stop
        first, last = (min(max(index, 0), self.length) for index in (start, stop))
        if (first, last) == (start, stop):
            return self.fetch(first, last)
        padded: np.ndarray = np.zeros((self.channels, stop - start), self.layout.dtype)
        Clip(first, self.fetch(first, last)).add_to(padded, start)
        return padded

    def cut(self, first: int, last: int) -> Recording:
        """Samples `first` up to `last` as a recording of their own."""
        if (first, last) == (0, self.length):
            return self
        layout = replace(self.layout, length=last - first, placement=self.layout.placement.after(first))
        return replace(self, layout=layout, fetch=lambda start, stop: self.fetch(first + start, first + stop))

    def pieces(self) -> Iterator[tuple[int, np.ndarray]]:
        """The whole recording in order, a bounded piece at a time, each with the index of its first sample."""
        for start in range(0, self.length, PIECE_SAMPLES):
            yield start, self.fetch(start, min(start + PIECE_SAMPLES, self.length))

    @cached_property
    def sounding(self) -> tuple[int, int]:
        """The stretch between any digital silence at the ends. Working from it makes that silence irrelevant."""
        first = last = 0
        for start, samples in self.pieces():
            if (heard := np.flatnonzero(samples.any(0))).size:
                first, last = first if last else start + int(heard[0]), start + int(heard[-1]) + 1
        return first, last

    def excerpt(self, start: float = 0.0, duration: float | None = None) -> Recording:
        """At most `duration` seconds from `start` on."""
        first = round(min(start * self.rate, self.length))
        if first and first >= self.length:
            raise InputError(f"{self.label}: it lasts {self.duration:.2f} s, so nothing starts at {start:g} s")
        left = self.length - first
        return self.cut(first, first + (left if duration is None else round(min(max(duration * self.rate, 1), left))))


def check_samples(label: str, samples: np.ndarray) -> None:
    """Refuse samples that no arithmetic survives."""
    if samples.size and not max(-float(samples.min()), float(samples.max())) <= LARGEST_SAMPLE:
        cause = "NaN or infinite samples" if not np.isfinite(samples).all() else f"samples above {LARGEST_SAMPLE:g}"
        raise InputError(f"{label}: it contains {cause}")


def from_array(audio: Any, rate: Any, label: str = "audio") -> Recording:
    """Wrap float or integer PCM samples, of one dimension or of two in either order."""
    if rate is None:
        raise OptionError("an array needs its sample rate in Hz as the second argument")
    if not is_whole(rate):
        raise OptionError(f"the sample rate must be a whole number of Hz, not {rate!r}")
    try:
        array = np.asarray(audio)
    except ValueError as error:
        raise InputError(f"{label}: its channels differ in length") from error
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise InputError(f"{label}: expected real samples in one or two dimensions, not {array.dtype} {array.shape}")
    if not array.size:
        raise InputError(f"{label}: it has no samples")
    # The shorter axis holds the channels; a square array is read as files are, a row per sample.
    axis = None if array.ndim == 1 else int(array.shape[1] <= array.shape[0] or array.shape[0] > MAX_CHANNELS)
    channels = 1 if axis is None else array.shape[axis]
    wide = array.dtype.kind == "f" and array.dtype.itemsize >= 8
    layout = Layout(channels, array.size // channels, axis, np.float64 if wide else np.float32)
    check_recording(label, float(rate), channels, layout.length)
    samples = layout.arrange(array)
    check_samples(label, samples)
    return Recording(label, int(rate), layout, lambda start, stop: _full_scale(samples[:, start:stop], layout))


def _full_scale(samples: np.ndarray, layout: Layout) -> np.ndarray:
    converted: np.ndarray = samples.astype(layout.dtype, copy=False)
    if samples.dtype.kind == "f":
        return converted
    half_range = 2.0 ** (8 * samples.dtype.itemsize - 1)
    return converted / half_range - (samples.dtype.kind == "u")
