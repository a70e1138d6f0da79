"""The best effort: separate the recording again as if it were played slower and faster, and take the mean.

That moves it onto other keys, frames and bands, so the networks and the least squares err in other places. Only the
stated sample rate changes, so the stems line up sample for sample.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy
from scipy import fft
from scipy.ndimage import uniform_filter1d

from cwas.core.line import Line
from cwas.core.note_event import STEP, Clip, NoteEvent
from cwas.core.recording import Recording
from cwas.core.settings import Settings
from cwas.pipeline.blocks import Block, merged

SEMITONES = -2.0, 2.0
RATE_STEP = 160  # Hz; rates that are multiples of it transform quickly
WEIGHT_STEP = 4096  # samples between the weights of the three
SAME_NOTE = 0.6  # semitones


def at_other_speeds(recording: Recording) -> list[Recording]:
    steps = (round(recording.rate * 2 ** (semitones / 12) / RATE_STEP) for semitones in SEMITONES)
    return [replace(recording, rate=RATE_STEP * fft.next_fast_len(own)) for own in steps]


def settings_at(settings: Settings, speed: float, count: int) -> Settings:
    """For the excerpt alone, with so many parts."""
    marks = [((seconds - settings.start) / speed, hz * speed, part) for seconds, hz, part in settings.marks or ()]
    fmin, fmax = (hz and hz * speed for hz in (settings.fmin, settings.fmax))
    inside = [mark for mark in marks if mark[0] >= 0] or None
    return replace(settings, n_sources=count, start=0.0, duration=None, marks=inside, fmin=fmin, fmax=fmax)


def notes_at(notes: Sequence[NoteEvent], speed: float) -> list[NoteEvent]:
    def faster(note: NoteEvent) -> NoteEvent:
        times = note.start + speed * STEP * np.arange(round(note.duration / speed / STEP) + 1)
        curves = {"contour": speed * note.hz_at(times), "presence": note.presence}
        curves |= {} if note.presence is None else {"presence": note.presence_at(times)}
        position = note.position and replace(note.position, delay=note.position.delay / speed)
        return replace(note, start=note.start / speed, end=note.end / speed, position=position, **curves)  # type: ignore[arg-type]

    return list(map(faster, notes))


def in_place_of(lines: Sequence[Line], parts: Sequence[Sequence[NoteEvent]]) -> list[Line]:
    """Each of the lines that have notes, with those of the part that agrees most with it."""
    played = [index for index, line in enumerate(lines) if line.notes]
    agreement = np.array([[_together(lines[index].notes, part) for part in parts] for index in played])
    rows, columns = scipy.optimize.linear_sum_assignment(agreement, maximize=True)
    found, line_of = list(lines), dict(zip(columns.tolist(), np.take(played, rows).tolist()))
    for part, index in line_of.items():
        notes = (replace(note, part=index, rival=line_of.get(note.rival)) for note in parts[part])
        found[index] = replace(lines[index], notes=tuple(notes))
    return found


def _together(one: Sequence[NoteEvent], other: Sequence[NoteEvent]) -> float:
    """Seconds for which they have the same pitch."""
    start, end, hz = np.reshape([(note.start, note.end, note.hz) for note in other], (-1, 3)).T
    total = 0.0
    for note in one:
        same = np.abs(12 * np.log2(hz / note.hz)) < SAME_NOTE
        total += (np.minimum(end[same], note.end) - np.maximum(start[same], note.start)).clip(0).sum()
    return total


def averaged(blocks: Iterator[Block], others: Sequence[Iterator[Block]]) -> Iterator[Block]:
    """A mean of three separations, whose blocks may end at other samples."""
    waiting: list[list[tuple[int, Clip]]] = [[] for _ in others]
    reached = [0] * len(others)
    for block in blocks:
        for index, other in enumerate(others):
            waiting[index] = [(line, clip) for line, clip in waiting[index] if clip.stop > block.start]
            while reached[index] < block.stop:
                own = next(other)
                waiting[index] += own.stems.items()
                reached[index] = own.stop
        found = [block.stems, *(merged(clips, block.start, block.stop) for clips in waiting)]
        lines = sorted({line for stems in found for line in stems})
        yield replace(block, stems={line: _consensus([stems.get(line) for stems in found]) for line in lines})


def _consensus(clips: Sequence[Clip | None]) -> Clip:
    """Each of three counts by how far the other two differ, so that one alone hardly spoils two that agree."""
    given = [clip for clip in clips if clip]
    start, stop = min(clip.start for clip in given), max(clip.stop for clip in given)
    sounds = np.zeros((3, len(given[0].samples), stop - start), np.float32)
    for clip, sound in zip(clips, sounds):
        if clip:
            clip.add_to(sound, start)
    edges = np.arange(0, stop - start, WEIGHT_STEP)
    apart = [np.square(sounds[n - 1] - sounds[n - 2], dtype=float).sum(0) for n in range(3)]
    weights = uniform_filter1d(np.add.reduceat(apart, edges, axis=1), 3).clip(0) + 1e-300
    # Equal at the ends, where the next block takes over.
    weights = np.pad(weights / weights.sum(0), [(0, 0), (1, 1)], constant_values=1 / 3)
    knots = [0, *(edges + np.append(edges[1:], stop - start)) / 2, stop - start]
    for sound, weight in zip(sounds, weights):
        sound *= np.interp(np.arange(stop - start), knots, weight)
    return Clip(start, sounds.sum(0))
