"""Follow a glissando, a slide or a bend from its written pitch towards its goal.

The scorer hears notes on keys and loses one that sweeps across them, so the path is sought among the partials.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.note_event import STEP, NoteEvent, neighbours
from cwas.notes.cells import along
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.notes.peaks import Peaks, nearest
from cwas.notes.refine import frames_of
from cwas.notes.salience import FRAME_RATE

GRID = 0.2  # semitones between the pitches that are tried
OVERSHOOT = 0.6  # semitones beyond both ends
WIDEST = 36.0  # semitones
NUMBERS = np.arange(1, 9)  # of the harmonics that count
CLAIMED, CLAIM_WIDTH = 0.15, 0.015  # what is left of a peak within this share of another note's harmonic
SLEW = 1.5  # price of a squared semitone between frames, against a gain of up to 1 a frame
LEAP = 3.0  # the most that a change costs, since a player may also jump
BEGINNING = 0.3  # price of starting a semitone from the written pitch
LEGATO = 0.35  # s by which a note may have been cut short because it had left its key
FAINT = 0.3  # probability under which a note is not on its key
SWEEP = 8  # frames that a glide without a sign must take; a quicker one is a change of note
WELL_HEARD = 0.6  # mean gain of such a glide
EVEN = 0.13  # semitones by which it may stray from a smooth curve; a chromatic scale does by a quarter


def glided(notes: Sequence[NoteEvent], heard: FrameAnalysis) -> list[NoteEvent]:
    """The notes, which are in order of start, with their glides in their contours, written or plainly heard."""
    rivals, found = neighbours(notes), list(notes)
    unheard = [np.count_nonzero(chances < FAINT) for chances in along(notes, heard.salience.active)] if notes else []
    for part in {note.part for note in notes}:
        own = [index for index, note in enumerate(notes) if note.part == part]
        starts = [notes[index].start for index in own]
        for index in own:
            note, goal, place = notes[index], notes[index].glide, bisect_left(starts, notes[index].end - STEP)
            others = [notes[other] for other in rivals[index]]
            if place < len(own) and starts[place] < note.end + LEGATO:
                note = _held_until(note, starts[place])
                away = unheard[index] + FRAME_RATE * (note.end - notes[index].end)
                if not goal and away >= SWEEP and all(other.part != part for other in others):
                    goal = 12 * float(np.log2(notes[own[place]].hz / note.hz))
            if not note.glide and abs(goal) < 3 * OVERSHOOT:
                continue
            times, path, gains = _path(note, float(np.clip(goal, -WIDEST, WIDEST)), others, heard.peaks)
            if len(times) and (note.glide or _sweeps(path * np.sign(goal), gains, abs(goal))):
                contour = note.contour * 2 ** (np.interp(note.times, times, path) / 12)
                found[index] = replace(note, contour=contour, glide=goal)
    return found


def _held_until(note: NoteEvent, end: float) -> NoteEvent:
    points = note.start + STEP * np.arange(round((end - note.start) / STEP) + 1)
    return replace(note, end=end, contour=note.hz_at(points)) if end > note.end else note


def _sweeps(path: np.ndarray, gains: np.ndarray, goal: float) -> bool:
    """Whether a rising path is well heard on its way, and neither leaps nor rests there as a run of notes would."""
    between = np.flatnonzero((path > OVERSHOOT) & (path < goal - OVERSHOOT))
    if len(between) < SWEEP or gains[between].mean() < WELL_HEARD:
        return False
    way = path[max(between[0] - 1, 0) : between[-1] + 1]
    even = np.linspace(0, 1, len(way))
    return bool(np.ptp(way) > goal / 2 and np.abs(np.polyval(np.polyfit(even, way, 3), even) - way).mean() < EVEN)


def _path(note: NoteEvent, goal: float, rivals: Sequence[NoteEvent], peaks: Peaks) -> tuple[np.ndarray, ...]:
    """The times of a note's frames, its semitones above the written pitch in each, and how well those are heard."""
    times, rows = frames_of(note, peaks)
    if not rows.amplitude.any():
        return tuple(np.zeros((3, 0)))
    steps = GRID * np.arange(round((min(goal, 0) - OVERSHOOT) / GRID), round((max(goal, 0) + OVERSHOOT) / GRID) + 1)
    targets = note.hz_at(times)[:, None, None] * 2 ** (steps[:, None] / 12) * NUMBERS
    free = rows._replace(amplitude=np.sqrt(rows.amplitude) * _unclaimed(times, rows, rivals))
    hz, amplitudes = (values.reshape(targets.shape) for values in nearest(free, targets.reshape(len(times), -1)))
    gains = (amplitudes / (1 + (12 * np.log2(hz / targets) / (2 * GRID)) ** 2)) @ NUMBERS**-0.5
    gains /= gains.max(axis=1, keepdims=True) + 0.2 * gains.max() + 1e-30
    gains[0] -= BEGINNING * np.abs(steps)
    chosen = _best_path(gains, np.minimum(SLEW * (steps[:, None] - steps) ** 2, LEAP))
    return times, steps[chosen], gains[np.arange(len(times)), chosen]


def _unclaimed(times: np.ndarray, rows: Peaks, rivals: Sequence[NoteEvent]) -> np.ndarray:
    """For each peak, 1 unless it lies on a harmonic of another note."""
    free = np.ones(rows.hz.shape, np.float32)
    for rival in rivals:
        multiple = np.minimum(rows.hz, 1e5) / rival.hz_at(times)[:, None]
        number = np.rint(multiple).clip(1, 2 * len(NUMBERS))
        sounding = (times >= rival.start) & (times <= rival.end)
        free[sounding[:, None] & (np.abs(multiple / number - 1) < CLAIM_WIDTH)] = CLAIMED
    return free


def _best_path(gains: np.ndarray, prices: np.ndarray) -> list[int]:
    """Viterbi search through (frames, states), with the `prices` of going to one state from another."""
    totals, came = gains[0], []
    for row in gains[1:]:
        options = totals - prices
        came.append(options.argmax(axis=1))
        totals = options.max(axis=1) + row
    path = [int(totals.argmax())]
    for choice in reversed(came):
        path.append(int(choice[path[-1]]))
    return path[::-1]
