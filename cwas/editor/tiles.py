"""The spectrogram behind the piano roll and the drums under it, as pictures that are computed when they are seen.

A tile of level 0 spans `SECONDS`, and one of each higher level `ZOOM` tiles of the level below.
"""

from __future__ import annotations

import io
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from PIL import Image

from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.editing.arrangement import Original
from cwas.editing.recent import Recent
from cwas.wavelet import scalogram
from cwas.wavelet.filterbank import Filterbank
from cwas.wavelet.spectrum import Spectrum

SECONDS, COLUMNS, ZOOM = 8, 800, 4
LOWEST_KEY, HIGHEST_KEY = 21, 109  # a piano's range, and the C# that cwas still finds
ROWS_PER_KEY = 3
NARROWEST_HZ = 3.5  # of a band: bass notes stay within about 0.1 s of their time, at the cost of their pitch
RANGE_DB = 45.0  # from the loudest shade down to blank paper
PROBES, PROBE_SECONDS = 64, 0.25  # in which the recording's level is judged, whatever its length
STROKE_ROWS, STROKE_RANGE_DB = 40, 40.0
KEPT_TILES = 400  # 85 MB, and all of half an hour


class Tiles(ABC):
    def __init__(self, original: Original, rows: int) -> None:
        self._original, self._mixture, self._rows = original, original.mixture, rows
        self._levels = max(math.ceil(math.log(original.mixture.duration / SECONDS, ZOOM)), 0) + 1
        self._shades: Recent[np.ndarray] = Recent(KEPT_TILES)

    def exists(self, level: int, index: int) -> bool:
        return level < self._levels and index * SECONDS * ZOOM**level < self._mixture.duration

    def png(self, level: int, index: int) -> bytes:
        """Grey, darker where it is louder, with the last row at the top."""
        content = io.BytesIO()
        Image.fromarray(255 - self._tile(level, index)[::-1]).save(content, "PNG", compress_level=1)
        return content.getvalue()

    @cached_property
    def peak(self) -> float:
        """About the largest sample of the recording."""
        mixture, size = self._mixture, round(PROBE_SECONDS * self._mixture.rate)
        starts = range(0, mixture.length, max(mixture.length // PROBES, size))
        return max(float(np.abs(mixture.read(start, start + size)).max()) for start in starts) or 1.0

    def _tile(self, level: int, index: int) -> np.ndarray:
        """(rows, COLUMNS) shades from 0 for silence to 255."""
        if not self.exists(level, index):
            return np.zeros((self._rows, COLUMNS), np.uint8)
        if not level:
            return self._shades.get((0, index), lambda: self._analysed(index))
        # Outside the cache's lock, so that a close view need not wait for a whole overview.
        below = np.hstack([self._tile(level - 1, ZOOM * index + n) for n in range(ZOOM)])
        return np.maximum.reduce([below[:, n::ZOOM] for n in range(ZOOM)])

    @abstractmethod
    def _analysed(self, index: int) -> np.ndarray:
        """A tile of level 0."""


class Spectrogram(Tiles):
    """Of all but the drums, which would hide the notes that were missed."""

    def __init__(self, original: Original) -> None:
        self._top = min(HIGHEST_KEY, math.floor(hz_to_midi(0.45 * original.rate)))
        steps = np.arange((self._top + 1 - LOWEST_KEY) * ROWS_PER_KEY + 1) / ROWS_PER_KEY
        borders = midi_to_hz(LOWEST_KEY - 0.5 + steps)
        centres = np.sqrt(borders[1:] * borders[:-1])
        self._bank = Filterbank(original.rate, centres, np.maximum(np.diff(borders), NARROWEST_HZ), borders)
        super().__init__(original, len(centres))

    def describe(self) -> dict[str, Any]:
        return {
            "seconds": SECONDS,
            "columns": COLUMNS,
            "zoom": ZOOM,
            "levels": self._levels,
            "low": LOWEST_KEY - 0.5,
            "high": self._top + 0.5,
        }

    def _analysed(self, index: int) -> np.ndarray:
        rate, margin = self._mixture.rate, COLUMNS // SECONDS  # a second, in columns
        samples = self._original.pitched.read((index * SECONDS - 1) * rate, ((index + 1) * SECONDS + 1) * rate)
        levels = scalogram.magnitudes(self._bank, Spectrum(samples / self.peak, rate, 0), COLUMNS + 2 * margin)
        decibels = 20 * np.log10(np.maximum(2 * levels[:, margin:-margin], 1e-9))  # a note reaches half the peak
        return (255 * np.clip(1 + decibels / RANGE_DB, 0, 1)).astype(np.uint8)


class Strokes(Tiles):
    """The peak level of the drums, as the height of each column."""

    def __init__(self, original: Original) -> None:
        super().__init__(original, STROKE_ROWS)

    def _analysed(self, index: int) -> np.ndarray:
        length = SECONDS * self._mixture.rate
        samples = np.zeros((self._mixture.channels, length))
        for read in self._original.drums.values():
            read(index * length, (index + 1) * length).add_to(samples, index * length)
        peaks = np.maximum.reduceat(np.abs(samples).max(0), np.arange(COLUMNS) * length // COLUMNS)
        heights = STROKE_ROWS * (1 + 20 * np.log10(np.maximum(peaks / self.peak, 1e-9)) / STROKE_RANGE_DB)
        return (255 * np.clip(heights - np.arange(STROKE_ROWS)[:, None], 0, 1)).astype(np.uint8)
