"""What the page plays: WAV files that exist only as the bytes that a browser asks for.

The parts are mixed here, so any number of them stay together to the sample, and an edit is heard without rendering
more than is played.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from cwas.editing.arrangement import RESIDUAL, Arrangement

HEADER_BYTES, SAMPLE_BYTES = 44, 2
LARGEST_SIZE = 0xFFFFFFFF  # that a WAV header can state; browsers then play to the end of the file


@dataclass(frozen=True)
class Wave:
    """16-bit sound in one or two channels."""

    fetch: Callable[[int, int], np.ndarray]  # (channels, samples) between two samples
    length: int
    rate: int
    channels: int
    gain: float

    @property
    def size(self) -> int:
        """In bytes."""
        return HEADER_BYTES + self.length * self._frame

    @property
    def bytes_per_second(self) -> int:
        return self.rate * self._frame

    @property
    def _frame(self) -> int:
        return SAMPLE_BYTES * self.channels

    def read(self, start: int, stop: int) -> bytes:
        """The bytes of the file from `start` up to `stop`."""
        first, last = max(start - HEADER_BYTES, 0), max(stop - HEADER_BYTES, 0)
        sound = b""
        if last > first:
            samples = self.fetch(first // self._frame, -(-last // self._frame))
            samples = samples if len(samples) == self.channels else samples.mean(0, keepdims=True)
            sound = np.rint(samples.T * (self.gain * 32768)).clip(-32768, 32767).astype("<i2").tobytes()
        return self._header()[start:stop] + sound[first % self._frame :][: last - first]

    def _header(self) -> bytes:
        whole, data = (min(self.size - before, LARGEST_SIZE) for before in (8, HEADER_BYTES))
        form = 1, self.channels, self.rate, self.bytes_per_second, self._frame, 8 * SAMPLE_BYTES  # 1 is PCM
        return struct.pack("<4sI4s4sIHHIIHH4sI", b"RIFF", whole, b"WAVE", b"fmt ", 16, *form, b"data", data)


def audible(arrangement: Arrangement, solo: Collection[int], mute: Collection[int]) -> set[int]:
    """The indices of the parts that these switches, which hold ids, leave on. `RESIDUAL` counts as a part."""
    indices = {RESIDUAL: RESIDUAL} | {part: index for index, part in enumerate(arrangement.part_ids)}
    return {indices[part] for part in (indices.keys() & solo or indices.keys()) - set(mute)}


def mixed(arrangement: Arrangement, parts: Collection[int], start: int, stop: int) -> np.ndarray:
    """The sum of some parts between two samples."""
    sounds = arrangement.render(start, stop)
    return sum((sound for part, sound in sounds.items() if part in parts), np.zeros_like(sounds[RESIDUAL]))


def mix_wave(arrangement: Arrangement, parts: Collection[int], peak: float) -> Wave:
    length = arrangement.original.layout.length
    return _wave(arrangement, lambda start, stop: mixed(arrangement, parts, start, stop), length, peak)


def note_wave(arrangement: Arrangement, number: int, peak: float) -> Wave:
    samples = arrangement.note_sound(number).trimmed().samples
    samples = np.pad(samples, ((0, 0), (0, 1)))  # no browser plays a file without samples
    return _wave(arrangement, lambda start, stop: samples[:, start:stop], samples.shape[1], peak)


def _wave(arrangement: Arrangement, fetch: Callable[[int, int], np.ndarray], length: int, peak: float) -> Wave:
    original = arrangement.original
    return Wave(fetch, length, original.rate, 2 if original.layout.channels == 2 else 1, 1 / max(peak, 1.0))
