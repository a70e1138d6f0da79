"""Decoded sound in order of time, whose rate and channels may change on the way."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cwas.io.audio.spool import Spool
from cwas.io.audio.stream import CHUNK_SAMPLES, Chunk

BRIEF_SECONDS = 0.2  # a rate or a channel that lasts no longer comes from a damaged header
# Holes are believed up to this many samples, over all channels, and so many more for each sample of sound.
FREE_LOSS, LOSS_PER_SAMPLE = 1 << 26, 1000


@dataclass
class _Run:
    """Sound of one rate and number of channels that lies in one piece in the spool."""

    rate: int
    channels: int
    offset: int
    length: int = 0

    @property
    def end(self) -> int:
        return self.offset + self.length * self.channels


class Timeline:
    """Keeps its samples, interleaved, in a spool of one channel that it may share with others; or only counts them."""

    def __init__(self, spool: Spool | None) -> None:
        self._spool = spool
        self._runs: list[_Run] = []
        self._earlier = 0.0  # seconds before the last run
        self.holes: list[tuple[float, float]] = []  # from and to, in seconds
        self._credit = 0  # samples of holes that its sound so far can still account for

    @property
    def believable(self) -> bool:
        """False if it is nearly all holes: wrong timestamps can make hours of them out of a few bytes."""
        return self._credit + FREE_LOSS >= 0

    @property
    def seconds(self) -> float:
        return self._earlier + self._runs[-1].length / self._runs[-1].rate if self._runs else 0.0

    @property
    def uniform(self) -> bool:
        """Whether `read` can give it as it is."""
        return len(self._runs) == 1

    @property
    def length(self) -> int:
        return sum(run.length for run in self._runs)

    def add(self, chunk: Chunk) -> None:
        """Append decoded sound."""
        start, (length, channels) = self.seconds, chunk.samples.shape
        if self._spool is None:
            offset = self._runs[-1].end if self._runs else 0
        else:
            offset = self._spool.length
            self._spool.append(chunk.samples.reshape(-1, 1))
        self._append(_Run(chunk.rate, channels, offset, length))
        self._credit += chunk.samples.size * (-1 if chunk.lost else LOSS_PER_SAMPLE)
        if chunk.lost:
            joined = self.holes and self.holes[-1][1] == start
            self.holes.append((self.holes.pop()[0] if joined else start, self.seconds))

    def extend(self, other: Timeline) -> None:
        """Append a timeline that has the same spool."""
        self.holes += [(self.seconds + start, self.seconds + end) for start, end in other.holes]
        self._credit += other._credit
        for run in other._runs:
            self._append(run)

    def _append(self, run: _Run) -> None:
        last = self._runs[-1] if self._runs else None
        if last and (last.rate, last.channels, last.end) == (run.rate, run.channels, run.offset):
            last.length += run.length
        else:
            self._earlier = self.seconds
            self._runs.append(run)

    def shape(self) -> tuple[int, int]:
        """The rate and the channels that lose nothing: the highest and the most."""
        runs = [run for run in self._runs if run.length > BRIEF_SECONDS * run.rate] or self._runs
        return max(run.rate for run in runs), max(run.channels for run in runs)

    def read(self, start: int, stop: int) -> np.ndarray:
        """(samples, channels) of a uniform timeline."""
        return self._rows(self._runs[0], start, stop)

    def _rows(self, run: _Run, start: int, stop: int) -> np.ndarray:
        assert self._spool is not None
        first, last = (run.offset + index * run.channels for index in (start, stop))
        return self._spool.read(first, last).reshape(-1, run.channels)

    def converted(self) -> Iterator[Chunk]:
        """All of it in one `shape`. Mono goes to left and right, and channels that a run lacks are silent."""
        import soxr

        rate, channels = self.shape()
        for run in self._runs:
            resampler = soxr.ResampleStream(run.rate, rate, run.channels) if run.rate != rate else None
            for start in range(0, run.length, CHUNK_SAMPLES):
                rows = self._rows(run, start, stop := min(start + CHUNK_SAMPLES, run.length))
                rows = resampler.resample_chunk(rows, last=stop == run.length) if resampler else rows
                widened = np.zeros((len(rows), channels), np.float32)
                widened[:, : max(run.channels, 2)] = rows[:, :channels]
                yield Chunk(widened, rate)
