"""Play sound at another speed and in another key, with Signalsmith Stretch (tests/benchmarks/stretching.py).

The key is changed by resampling, and the library only makes up the difference in length: its own transposition puts
low notes out of tune by tens of cents.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cwas.core.checks import is_number
from cwas.core.errors import CwasError, OptionError

SLOWEST, FASTEST = 0.5, 1.5
MAX_SEMITONES = 12
BLOCK = 0.092  # s of the source in a frame: a longer one smears attacks, and a shorter one blurs low chords
DRUM_BLOCK = 0.04  # s
MILD_STRETCH = 1.4  # up to this factor, three overlapping frames do as well as four
CLEAN_STRETCH = 2.5  # beyond this factor the library scatters the phases, and two passes do better
HIGHEST_RATE = 48_000  # Hz; what lies above half of it is dropped


def check_speed_and_key(speed: Any, semitones: Any) -> None:
    """Refuse what `stretch` does not take."""
    if not (is_number(speed) and SLOWEST <= speed <= FASTEST):
        raise OptionError(f"speed must be from {SLOWEST:g} to {FASTEST:g}, where 1 is as recorded, not {speed!r}")
    if not (is_number(semitones) and abs(semitones) <= MAX_SEMITONES):
        raise OptionError(f"semitones must be from -{MAX_SEMITONES} to {MAX_SEMITONES}, not {semitones!r}")


def stretched_length(length: int, speed: float) -> int:
    """How many samples `stretch` makes of `length`."""
    return round(length / speed)


def stretch(
    samples: np.ndarray,
    rate: int,
    speed: float = 1.0,
    semitones: float = 0.0,
    *,
    block: float = BLOCK,
    highest_rate: int = HIGHEST_RATE,
) -> np.ndarray:
    """(channels, samples) at `speed` times the tempo and `semitones` higher. What was at time t is at t / `speed`.

    The result has the same rate and type. With nothing to change, it is `samples` itself.
    """
    check_speed_and_key(speed, semitones)
    if speed == 1 and not semitones:
        return samples
    speed, factor = float(speed), 2 ** (float(semitones) / 12)
    result = np.zeros((len(samples), stretched_length(samples.shape[1], speed)), samples.dtype)
    working_rate = min(rate * factor, rate, highest_rate)
    margin = round(2 * block * rate)  # of silence, in which the library settles
    for first in range(0, len(samples), 2):  # it takes two channels at most, and keeps their image
        pair = samples[first : first + 2]
        if not (peak := float(np.abs(pair).max(initial=0))):
            continue
        if np.array_equal(pair[0], pair[-1]):
            pair = pair[:1]
        sound = np.pad((pair / peak).astype(np.float32, copy=False), ((0, 0), (margin, margin)))
        sound = _resample(sound, rate * factor, working_rate)
        sound = _lengthen(sound, factor / speed, block * working_rate / factor)
        sound = _resample(sound, working_rate, rate)[:, round(margin / speed) :][:, : result.shape[1]]
        result[first : first + 2] = sound
        result[first : first + 2] *= peak
    return result


def stretch_drums(samples: np.ndarray, rate: int, speed: float) -> np.ndarray:
    """As `stretch`, for unpitched sound: it stays in its key, and short frames keep its strokes sharp."""
    return stretch(samples, rate, speed, block=DRUM_BLOCK)


def _resample(sound: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    import soxr

    return sound if rate == new_rate else soxr.resample(sound.T, rate, new_rate).T


def _lengthen(sound: np.ndarray, factor: float, block: float) -> np.ndarray:
    """`factor` times as long at the same pitch, from frames of `block` samples."""
    if math.isclose(factor, 1):
        return sound
    if factor > CLEAN_STRETCH:
        return _lengthen(_lengthen(sound, math.sqrt(factor), block), math.sqrt(factor), block)
    try:
        from python_stretch import Signalsmith
    except ImportError:  # it has no wheel for Linux on ARM, so cwas does not require it there
        raise CwasError("changing speed or key needs the package python-stretch; install it with pip") from None

    overlap = max(3 if factor <= MILD_STRETCH else 4, math.ceil(2 / factor))  # in the source, frames overlap by half
    hop = round(block / overlap)
    stretcher = Signalsmith.Stretch(0)  # the seed
    stretcher.configure(len(sound), hop * overlap, hop)
    stretcher.setTimeFactor(1 / factor)
    return np.asarray(stretcher.process(np.ascontiguousarray(sound)))  # it ignores strides
