"""The oscillator bank that plays tracks, with a linear gain and a cubic phase between breakpoints."""

import math
from collections.abc import Sequence

import numpy as np

from cwas.core.compute import kernel, subroutine
from cwas.core.track import Track

FADE = 0.001  # s before the first breakpoint and after the last, so that a track which starts loud does not click
TOP_SHARE = 0.005  # of half the rate, over which a rising track fades out instead of folding back


def add_tracks(tracks: Sequence[Track], rate: int, total: np.ndarray) -> None:
    """Add `tracks` to (channels, samples). One with a single channel goes to all."""
    for track in tracks:
        gains = np.ascontiguousarray(track._baseband, complex)
        _play(track._times, track._hz, track._angle, gains, float(rate), total)


@subroutine
def _cosine(turns: float) -> float:
    """cos(2 pi turns) to 1e-9 by the sine of half the angle. Unlike the library's, it vectorises."""
    x = math.pi * (turns - np.floor(turns + 0.5))
    y = x * x
    tail = 1 / 362880 + y * (-1 / 39916800 + y * (1 / 6227020800))
    sine = x * (1 + y * (-1 / 6 + y * (1 / 120 + y * (-1 / 5040 + y * tail))))
    return 1 - 2 * sine * sine


@kernel
def _play(
    times: np.ndarray, hz: np.ndarray, angle: np.ndarray, gains: np.ndarray, rate: float, total: np.ndarray
) -> None:
    count = len(times)
    for segment in range(-1, count):  # the outer two are the fades
        left, right = max(segment, 0), min(segment + 1, count - 1)
        begin, end = times[left] - FADE * (segment < 0), times[right] + FADE * (segment == count - 1)
        first, last = max(math.ceil(begin * rate), 0), min(math.ceil(end * rate), total.shape[1])
        if last <= first or min(hz[left], hz[right]) >= rate / 2:
            continue
        # Turns as a cubic in x, which runs from 0 to 1 over the segment.
        early, late = hz[left] * (end - begin), hz[right] * (end - begin)
        start = angle[left] / (2 * math.pi) - early * (segment < 0)
        rise = early if left == right else (angle[right] - angle[left]) / (2 * math.pi)
        square, cube = 3 * rise - 2 * early - late, early + late - 2 * rise
        step = 1 / ((end - begin) * rate)
        origin = (first - begin * rate) * step
        room, narrowing = (1 - 2 * hz[left] / rate) / TOP_SHARE, 2 * (hz[right] - hz[left]) / rate / TOP_SHARE
        for channel in range(total.shape[0]):
            source = min(channel, gains.shape[0] - 1)
            before, after = gains[source, left] * (segment >= 0), gains[source, right] * (segment < count - 1)
            samples = total[channel, first:last]
            for part in range(2):  # the imaginary part of the gain is a quarter turn ahead
                gain, target = (before.imag, after.imag) if part else (before.real, after.real)
                if gain == 0 and target == 0:
                    continue
                turns = start - np.floor(start) + 0.25 * part
                for index in range(last - first):
                    x = origin + step * index
                    level = (gain + (target - gain) * x) * min(max(room - narrowing * x, 0.0), 1.0)
                    samples[index] += level * _cosine(turns + x * (early + x * (square + x * cube)))
