"""Give each of two players on one pitch their own contour.

Refinement finds the two paths of a unison, but cannot know whose each is, and a swapped pair sends each note's sound
to the other's stem. Once the parts are known, their other notes tell: by which harmonics are strong, by how restless
the pitch is, and by how the note goes on before and after. Pitch is in cents here, at the frames of the analysis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from cwas.core.note_event import NoteEvent, neighbours
from cwas.core.parts import Parts
from cwas.notes.peaks import Peaks, nearest
from cwas.notes.refine import HARMONICS, SLEW_COST, frames_of, refine_one
from cwas.notes.salience import FRAME_RATE
from cwas.parts.harmonics import measure_harmonics
from cwas.parts.strings import Strings, is_struck

UNISON, SHORTEST = 0.75, 0.06  # semitones between two notes, and seconds that they share
NEARBY_KEYS, NEARBY_SECONDS = 3.0, 20.0  # within which a part's notes sound much alike
IN_UNISON, SAME_KEY = 0.03, 10.0  # weights of such notes, for what to expect of a part
JITTER, MISTUNING = 1.0, 8.0  # cents by which a contour wavers in a unison and a note is off, however steady its player
TIMBRE, MOTION, BEND, TUNING = 1.0, 0.5, 0.5, 0.1  # weights of the cues to whose a path is
MARGIN, CONTEXT = 0.04, 0.16  # s around a unison: that it may last longer than is known, and that are followed with it
CLAIM_CENTS = 2.0  # around the other path, so narrow that the two may cross
SHARE_POWER = 0.6  # of a harmonic's expected share of the two, as the weight of its vote
RESTLESS = 6.0  # cents from frame to frame; a steadier player's contour is held more firmly
WIDE = 45.0  # cents from the usual pitch, beyond which a contour is vibrato or an ornament and is kept
ROUNDS = 2
TEMPERATURE = 4.0  # of those weights. A wrong exchange costs far more than contours that meet halfway


class _Habits(NamedTuple):
    """What a note's part leads one to expect of it."""

    levels: np.ndarray  # of the harmonics, in nepers
    pitch: float
    spread: np.ndarray  # usual sizes of the pitch's deviation, and of its first and second differences


def unison_pairs(notes: Sequence[NoteEvent]) -> list[tuple[int, int]]:
    """Indices of the notes of two parts that share a pitch for a while."""
    pairs = ((one, other) for one, near in enumerate(neighbours(notes)) for other in near if one < other)
    return [
        (one, other)
        for one, other in pairs
        if notes[one].part != notes[other].part
        and notes[one].position == notes[other].position
        and notes[one].overlap(notes[other]) > SHORTEST
        and abs(12 * np.log2(notes[one].hz / notes[other].hz)) < UNISON
    ]


def with_own_contours(parts: Parts, peaks: Peaks) -> Parts:
    """`told_apart` for the notes of all parts."""
    apart = iter(told_apart([replace(note, part=n) for n, part in enumerate(parts.notes) for note in part], peaks))
    return parts._replace(notes=[[next(apart) for _ in part] for part in parts.notes])


def told_apart(notes: Sequence[NoteEvent], peaks: Peaks) -> list[NoteEvent]:
    """The same notes, where those in unison have the contour and the stiffness of their own player."""
    notes, pairs = list(notes), unison_pairs(notes)
    if not pairs:
        return notes
    shared, rivals = np.unique(pairs).tolist(), neighbours(notes)
    clear: dict[int, list[NoteEvent]] = {note.part: [] for note in notes}
    for index in np.setdiff1d(np.arange(len(notes)), shared):
        clear[notes[index].part].append(notes[index])
    strings = {part: Strings(own) for part, own in clear.items() if is_struck(own)}
    habits = dict(zip(shared, _habits(notes, shared, peaks)))

    for index in shared:
        note = notes[index]
        notes[index] = strings[note.part].steadied(note) if note.part in strings else replace(note, stiffness=0.0)
    for one, other in pairs:
        span = max(notes[one].start, notes[other].start) - MARGIN, min(notes[one].end, notes[other].end) + MARGIN
        free = [(index, rival) for index, rival in ((one, other), (other, one)) if notes[index].part not in strings]
        for _ in range(ROUNDS if len(free) == 2 else 1):
            for index, rival in free + free[:-1]:
                others = [notes[n] for n in rivals[index] if notes[n].end > span[0] and notes[n].start < span[1]]
                notes[index] = _followed(notes[index], span, others, habits[index], habits[rival], peaks)
            if len(free) == 2:
                notes[one], notes[other] = _exchanged(notes[one], notes[other], span, habits[one], habits[other], peaks)
    return notes


def _followed(
    note: NoteEvent, span: tuple[float, float], others: Sequence[NoteEvent], own: _Habits, theirs: _Habits, peaks: Peaks
) -> NoteEvent:
    """Refined again in `span`, by the harmonics in which it should be the stronger."""
    first, last = np.searchsorted(note.times, [span[0] - CONTEXT, span[1] + CONTEXT])
    times, cents = note.times[first:last], 1200 * np.log2(note.contour[first:last])
    if len(times) < 2:
        return note
    rough = NoteEvent(times[0], times[-1], 2 ** ((cents - np.clip(cents - own.pitch, -WIDE, WIDE)) / 1200))
    say = (1.1 + np.tanh(own.levels - theirs.levels)) ** SHARE_POWER
    found = refine_one(
        rough, note.stiffness, others, peaks, CLAIM_CENTS, say, SLEW_COST * max(RESTLESS / own.spread[1], 1) ** 2
    )
    inside = (note.times >= span[0]) & (note.times <= span[1])
    return replace(note, contour=np.where(inside, found.hz_at(note.times), note.contour))


def _habits(notes: Sequence[NoteEvent], chosen: Sequence[int], peaks: Peaks) -> list[_Habits]:
    table = measure_harmonics(notes, peaks)
    level, clear = table.level[:, :HARMONICS], table.clear[:, :HARMONICS]
    part, start, seconds, hz = np.array([(note.part, note.start, note.duration, note.hz) for note in notes]).T
    pitch, alone = 1200 * np.log2(hz), np.ones(len(notes))
    alone[chosen] = IN_UNISON
    spreads = np.array([_spread(note) for note in notes])
    found = []
    for index in chosen:
        near = np.flatnonzero((part == part[index]) & (np.abs(start - start[index]) < 5 * NEARBY_SECONDS))
        keys, length = (pitch[near] - pitch[index]) / 100, np.clip(seconds[near], 0.01, 1)
        weight = alone[near] * length / (1 + np.abs(start[near] - start[index]) / NEARBY_SECONDS)
        alike = (weight / (1 + (keys / NEARBY_KEYS) ** 2) ** 2)[:, None] * (clear[near] ** 2 + 1e-4)
        tuning = np.angle(weight * np.where(np.abs(keys) < 0.5, SAME_KEY, 1) @ np.exp(2j * np.pi * keys)) * 50 / np.pi
        spread = np.exp(np.average(spreads[near], 0, weight * length))
        found.append(_Habits(np.average(level[near], 0, alike), pitch[index] + tuning, spread))
    return found


def _spread(note: NoteEvent) -> list[float]:
    """Logarithms of `_Habits.spread`, for one note without its ends."""
    cents = 1200 * np.log2(note.contour[4:-4:2] / note.hz)
    return [np.log(np.abs(np.diff(cents, order)).sum() / max(len(cents) - order, 1) + JITTER) for order in range(3)]


def _exchanged(
    one: NoteEvent, other: NoteEvent, span: tuple[float, float], own: _Habits, theirs: _Habits, peaks: Peaks
) -> tuple[NoteEvent, NoteEvent]:
    """The two notes with their paths exchanged as far as that is likely, by the forward-backward method."""
    inside, rows = frames_of(NoteEvent.steady(*span, one.hz), peaks)
    if not len(inside):
        return one, other
    times = inside[0] + np.arange(-2, len(inside) + 2) / FRAME_RATE
    paths = 1200 * np.log2([one.hz_at(times), other.hz_at(times)])
    # By whether each of the last three frames is exchanged, and by frame.
    costs = np.zeros((2, 2, 2, len(times) - 2))
    for states in product((0, 1), repeat=3):
        for index, (note, habits) in enumerate(((one, own), (other, theirs))):
            first, second, third = (paths[index ^ state, n : len(times) - 2 + n] for n, state in enumerate(states))
            misses = np.array([third - habits.pitch, third - second, third - 2 * second + first])
            sounding = (times[:-2] >= note.start) & (times[2:] <= note.end)
            spread = habits.spread[:, None] + [[MISTUNING], [0], [0]]
            costs[states] += sounding * ([TUNING, MOTION, BEND] @ np.log1p((misses / spread) ** 2 / 3))
    both = (inside >= max(one.start, other.start)) & (inside <= min(one.end, other.end))
    costs[:, :, 1, :-2] += (
        TIMBRE * both[:, None] * _stronger(paths[:, 2:-2], rows) @ np.tanh(own.levels - theirs.levels)
    )
    costs[:, :, 1, -2:] = np.inf
    exchanged = _chances_of_exchange(np.exp((costs.min((0, 1, 2)) - costs) / TEMPERATURE) + 1e-30 * np.isfinite(costs))

    def mixed(note: NoteEvent, rival: NoteEvent) -> NoteEvent:
        share = np.interp(note.times, inside, exchanged[2:-2]) * (note.times >= span[0]) * (note.times <= span[1])
        return replace(note, contour=note.contour * (rival.hz_at(note.times) / note.contour) ** share)

    return mixed(one, other), mixed(other, one)


def _chances_of_exchange(odds: np.ndarray) -> np.ndarray:
    """For each frame, from the odds (2, 2, 2, frames - 2) of every three in a row. The first two are not exchanged."""
    steps, forward = np.moveaxis(odds, -1, 0), [np.array([[1.0, 0], [0, 0]])]
    for step in steps:
        ahead = (forward[-1][:, :, None] * step).sum(0)
        forward.append(ahead / ahead.sum())
    chances, behind = np.zeros(len(steps) + 2), np.ones((2, 2))
    for index in range(len(steps) - 1, -1, -1):
        both = (forward[index + 1] * behind).sum(0)
        chances[index + 2] = both[1] / both.sum()
        behind = (steps[index] * behind).sum(2)
        behind /= behind.sum()
    return chances


def _stronger(paths: np.ndarray, rows: Peaks) -> np.ndarray:
    """For each frame and harmonic, from 1 where the first path has the stronger partial to -1 where the second has."""
    targets = 2 ** (paths[:, :, None] / 1200) * np.arange(1, HARMONICS + 1)
    apart = np.abs(targets[0] - targets[1])
    support = []
    for target in targets:
        hz, amplitude = nearest(rows, target)
        support.append(amplitude / (1 + (2 * (np.minimum(hz, 1e5) - target) / (apart + 1)) ** 2))
    floor = 1e-3 * rows.amplitude.max(1, keepdims=True) + 1e-30
    return (support[0] - support[1]) / (support[0] + support[1] + floor) * apart / (apart + 4)
