"""The rate and extent of the vibrato in a pitch contour."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwas.core.note_event import STEP

SLOWEST, FASTEST = 3.5, 9.5  # Hz
SETTLING = 0.04  # s at each end of a note, in which it still slides
FEWEST_CYCLES = 1.8
NARROWEST = 3.0  # cents each way
REGULARITY = 0.55  # the mean correlation of the swing with itself a cycle later, and inverted half a cycle later
TREND_SECONDS = 0.2  # about a cycle, before the rate is known


class Vibrato(NamedTuple):
    rate: float  # Hz
    extent: float  # cents each way


def vibrato_of(contour: np.ndarray) -> Vibrato | None:
    """From Hz every STEP. None unless the pitch swings regularly, for long enough and far enough."""
    skip = round(SETTLING / STEP)
    cents = 1200 * np.log2(contour[skip:-skip])
    if len(cents) * STEP * FASTEST < FEWEST_CYCLES:
        return None
    times = STEP * np.arange(len(cents))
    rate = _strongest_rate(_swing(cents, TREND_SECONDS))
    if not SLOWEST <= rate <= FASTEST or len(cents) * STEP * rate < FEWEST_CYCLES:
        return None
    swing = _swing(cents, 1 / rate)
    if _correlation(swing, 1 / rate) - _correlation(swing, 0.5 / rate) < 2 * REGULARITY:
        return None
    # The sinusoid of this rate that fits each cycle.
    cycles = _cycle_means(swing * np.exp(-2j * np.pi * rate * times), 1 / rate)
    extent = 2 * float(np.median(np.abs(cycles)))
    return Vibrato(rate, extent) if extent >= NARROWEST else None


def _cycle_means(values: np.ndarray, period: float) -> np.ndarray:
    """The mean over each whole stretch of `period` seconds. It is centred on a point, and has an odd length."""
    half = period / STEP / 2
    reach = min(round(half), (len(values) - 1) // 2)
    weights = (half + 0.5 - np.abs(np.arange(-reach, reach + 1))).clip(0, 1)
    return np.convolve(values, weights / weights.sum(), "valid")


def _swing(cents: np.ndarray, period: float) -> np.ndarray:
    """Without the trend. A mean over one cycle holds nothing of the vibrato."""
    trend = _cycle_means(cents, period)
    return cents - np.pad(trend, (len(cents) - len(trend)) // 2, "edge")


def _strongest_rate(swing: np.ndarray) -> float:
    taper = np.sin(np.pi * (np.arange(len(swing)) + 0.5) / len(swing))
    size = max(1 << 12, 2 * len(swing))
    rates, spectrum = np.fft.rfftfreq(size, STEP), np.abs(np.fft.rfft(swing * taper, size))
    return float(rates[np.argmax(spectrum * (rates > SLOWEST - 1))])


def _correlation(swing: np.ndarray, seconds: float) -> float:
    lag = round(seconds / STEP)
    early, late = swing[:-lag], swing[lag:]
    return float(2 * (early @ late) / (early @ early + late @ late + 1e-12))
