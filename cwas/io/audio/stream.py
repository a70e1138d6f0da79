"""What a decoder gets and gives."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cwas.io.audio.format import Segment

CHUNK_SAMPLES = 1 << 15


class Undecodable(Exception):
    """This decoder gets no further; another might."""


class Chunk(NamedTuple):
    """Decoded sound. The rate and the channels can change from one to the next."""

    samples: np.ndarray  # (samples, channels), in WAV order
    rate: int
    lost: bool = False  # silence that stands in for damage


@dataclass(frozen=True)
class Stream:
    """An open segment of a sound file."""

    rate: int  # at its start
    channels: int
    chunks: Iterator[Chunk]  # raises Undecodable at damage that it cannot place
    promised: float = 0.0  # the file says that it has at least this many seconds
    cut_short: bool = False  # its structure shows that the end is missing
    dtype: type = np.float32
    reread: Callable[[int, int], np.ndarray] | None = None  # set if any stretch can be read again exactly
    notice: str | None = None  # for the user
    channel_mask: int | None = None  # if the decoder knows its speakers


def silence(samples: int, channels: int, rate: int, *, lost: bool = True) -> Iterator[Chunk]:
    """In chunks of bounded size."""
    for start in range(0, samples, CHUNK_SAMPLES):
        yield Chunk(np.zeros((min(CHUNK_SAMPLES, samples - start), channels), np.float32), rate, lost)


class SegmentFile(io.RawIOBase):
    """A segment as a file. It has no name, so that neither an extension nor a colon means anything to a decoder."""

    def __init__(self, path: str, segment: Segment) -> None:
        self._header, self._start, self._place = segment.header, segment.start, 0
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        stop = self._file.seek(0, os.SEEK_END) if segment.stop is None else segment.stop
        self._size = len(self._header) + stop - self._start

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = max(offset + (0, self._place, self._size)[whence], 0)
        return self._place

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer)[: max(self._size - self._place, 0)]
        header = self._header[self._place : self._place + len(target)]
        count = len(header)
        target[:count] = header
        if count < len(target):
            self._file.seek(self._start + self._place + count - len(self._header))
            count += self._file.readinto(target[count:]) or 0
        self._place += count
        return count

    def close(self) -> None:
        if hasattr(self, "_file"):  # else it could not be opened
            self._file.close()
        super().close()
