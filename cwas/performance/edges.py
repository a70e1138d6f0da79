"""When a note begins and ends, from the rise and fall of its harmonics near the times that were found.

A straight ramp is fitted where their amplitude changes fastest. A note begins at the foot of its rise, and ends at the
top of its fall. The slower the ramp, and the more sound there is outside it, the more the found time counts.
"""

from __future__ import annotations

import math

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.performance.demodulation import Sound

HOP = 0.002  # s
DECIMALS = 4  # of the seconds by which an edge moves
WINDOW = 0.028  # s
REACH = 0.05  # s outside the note in which an edge is sought, and by which it may move
INSIDE = 0.08  # s of the note in which its level is read
SPREAD = 0.03  # s: the standard deviation by which edges near the found time are preferred
PLATEAU = 0.03  # s after the steepest point in which the ramp has reached its top
SILENT = 0.03  # of a ramp's height
# Standard errors in seconds: of a found time, and of a measured one by its ramp's length and its foot's height.
FOUND_ERROR, RAMP_ERROR, FOOT_ERROR = 0.012, 0.3, 0.06


def measured_onset(sound: Sound, note: NoteEvent) -> float:
    return _edge(sound, note, note.start, inward=1, height=0.0)


def measured_end(sound: Sound, note: NoteEvent) -> float:
    return _edge(sound, note, note.end, inward=-1, height=1.0)


def _edge(sound: Sound, note: NoteEvent, found: float, *, inward: int, height: float) -> float:
    """The time at which the ramp near `found` has this share of its `height`."""
    start, end = sorted((found - inward * (REACH + WINDOW / 2), found + inward * min(INSIDE, 0.75 * note.duration)))
    excerpt = sound.excerpt(note, start, end, WINDOW)
    times, amplitudes = excerpt.harmonics(note, HOP)
    depths = inward * (times[::inward] - found)  # seconds into the note
    if depths[-1] <= 0:
        return found
    envelope = _envelope(np.linalg.norm(amplitudes, axis=0)[:, ::inward].astype(float), depths > 0)
    slopes = np.gradient(envelope, depths[1] - depths[0])
    steepest = int(np.argmax(slopes * np.exp(-0.5 * ((depths - SPREAD / 3) / SPREAD) ** 2)))
    foot, top = envelope[: steepest + 1].min(), envelope[steepest : steepest + round(PLATEAU / HOP)].max()
    if slopes[steepest] <= 0 or top <= foot:
        return found
    middle = depths[steepest] + ((foot + top) / 2 - envelope[steepest]) / slopes[steepest]
    # The window alone makes a step into a ramp of half its length.
    ramp = math.sqrt(max(((top - foot) / slopes[steepest]) ** 2 - (excerpt.window / 2) ** 2, 0))
    trust = FOUND_ERROR**2 / (FOUND_ERROR**2 + (RAMP_ERROR * ramp) ** 2 + (FOOT_ERROR * foot / top) ** 2)
    # A note that swells from nothing begins before its steepest ramp does, at the latest where it is first heard.
    silent = depths[: steepest + 1][envelope[: steepest + 1] <= foot + SILENT * (top - foot)][-1]
    latest = np.clip(silent + excerpt.window / 3, 0, REACH) if inward > 0 else REACH
    return found + inward * round(float(np.clip(trust * (middle + (height - 0.5) * ramp), -REACH, latest)), DECIMALS)


def _envelope(levels: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """A sum of (harmonics, times), in which those count most that do not sound outside the note."""
    high, low = levels[:, inside].mean(1) + 1e-9, levels[:, : len(inside) // 5].mean(1)
    return ((high / (high + low)) ** 4 * (1 - low / high).clip(0.05) / np.sqrt(high)) @ levels
