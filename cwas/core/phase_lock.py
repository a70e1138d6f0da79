"""Split each partial's phase into the part that its note gives it and the part that is its own.

Harmonic h has the phase h * Phi(t) + theta(t). A shift or a stretch must scale the first term and keep the second, or
the waveform loses its shape and sounds reverberant. No pitch is needed for that: the strongest partial stands for Phi,
and a weaker one whose frequency is in a simple ratio to a stronger one's takes its Phi from there.
"""

import math
from collections.abc import Sequence

import numpy as np

from cwas.core.compute import kernel, subroutine

SLOT = 0.02  # s; partials with breakpoints in the same slot sound together
LEADERS = 12  # the strongest partials of a slot, which others may follow
LOW_HZ = 100.0  # under which being lower still is little merit in a leader
HIGHEST_LEADER = 8  # as a harmonic number; with more, some ratio would fit anything
TOLERANCE = 0.002  # of the mean frequency, by which a partial may miss its ratio: 3.5 cents
WANDER_HZ, WANDER_SHARE = 10.0, 0.01  # how fast its own phase may turn; more is a change of frequency
FAINT = 0.05  # of its amplitude, under which a leader's phase says nothing
LOST = 3 * math.pi  # by which it has fallen behind when the two no longer belong together

Ridge = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # times, amplitude, Hz and unwrapped phase


def own_phases(ridges: Sequence[Ridge]) -> list[np.ndarray]:
    """Theta for each ridge, at its times."""
    times, amplitude, hz, angle = (np.concatenate(column, dtype=float) for column in zip(*ridges))
    starts = np.cumsum([0, *(len(ridge[0]) for ridge in ridges)])
    amplitude /= amplitude.max() or 1
    # Low harmonics lead, since their ratios to the others are the simplest.
    order = np.argsort(-np.add.reduceat((amplitude / (hz + LOW_HZ)) ** 2, starts[:-1]), kind="stable")
    slots = ((times - times.min()) / SLOT).astype(np.int64)
    leaders, own = np.full((slots.max() + 1, LEADERS), -1, np.int32), np.empty(len(times))
    _lock(times, amplitude, hz, angle, starts, order, slots, leaders, np.empty((2, len(times))), own)
    return np.split(own, starts[1:-1])


@subroutine
def _segment(times: np.ndarray, first: int, last: int, time: float) -> int:
    """The point from `first` up to `last` at which the segment that holds `time` begins."""
    while last - first > 1:
        middle = (first + last) // 2
        if times[middle] <= time:
            first = middle
        else:
            last = middle
    return first


@subroutine
def _simple_ratio(ratio: float) -> float:
    """The ratio of two harmonic numbers that is this one, or 0."""
    for number in range(1, HIGHEST_LEADER + 1):
        harmonic = np.floor(number * ratio + 0.5)
        if abs(harmonic - number * ratio) < TOLERANCE * harmonic:
            return harmonic / number
    return 0.0


@kernel
def _lock(
    times: np.ndarray,
    amplitude: np.ndarray,
    hz: np.ndarray,
    angle: np.ndarray,
    starts: np.ndarray,
    order: np.ndarray,
    slots: np.ndarray,
    leaders: np.ndarray,
    room: np.ndarray,
    own: np.ndarray,
) -> None:
    """Fill `own`, ridge by ridge in `order`."""
    lead, heard = room[0], room[1]  # at a follower's times: the note's part of its leader's phase, and its amplitude
    for ridge in order:
        first, stop = starts[ridge], starts[ridge + 1]
        peak = first
        for point in range(first, stop):
            if amplitude[point] > amplitude[peak]:
                peak = point

        ratio, anchor = 0.0, peak  # the anchor is where both are loudest
        for leader in leaders[slots[peak]]:
            if leader < 0 or ratio:
                break
            begin, end = starts[leader], starts[leader + 1] - 1
            ours = theirs = most = 0.0
            for point in range(first, stop):
                heard[point] = 0.0
                if begin < end and times[begin] <= times[point] <= times[end]:
                    at = _segment(times, begin, end, times[point])
                    x = (times[point] - times[at]) / (times[at + 1] - times[at])
                    lead[point] = (1 - x) * (angle[at] - own[at]) + x * (angle[at + 1] - own[at + 1])
                    heard[point] = (1 - x) * amplitude[at] + x * amplitude[at + 1]
                    if heard[point] * amplitude[point] > most:
                        anchor, most = point, heard[point] * amplitude[point]
                    if point > first and heard[point - 1] > 0:
                        weight = amplitude[point] * amplitude[point - 1] * heard[point] * heard[point - 1]
                        ours += weight * (angle[point] - angle[point - 1])
                        theirs += weight * (lead[point] - lead[point - 1])
            if theirs > 0:
                ratio = _simple_ratio(ours / theirs)

        if not ratio:
            anchor = peak
        own[anchor] = angle[anchor] - (ratio * lead[anchor] if ratio else 0.0)
        for way in (-1, 1):
            following = ratio > 0
            for point in range(anchor + way, stop if way > 0 else first - 1, way):
                own[point] = own[point - way]
                if following and heard[point] > FAINT * heard[anchor]:
                    behind = angle[point] - ratio * lead[point] - own[point]
                    most = 2 * math.pi * (WANDER_HZ + WANDER_SHARE * hz[point]) * abs(times[point] - times[point - way])
                    own[point] += min(max(behind, -most), most)
                    following = abs(behind) < LOST + most

        for point in range(first, stop):
            for place in range(LEADERS):
                if leaders[slots[point], place] < 0 or leaders[slots[point], place] == ridge:
                    leaders[slots[point], place] = ridge
                    break
