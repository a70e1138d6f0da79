"""A slide from one note to the next passes other keys, and is no note of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.note_event import STEP, NoteEvent

GAP = 0.2  # s between the notes of one gesture, at most
LEAST_TRAVEL = 0.25  # semitones in the middle half of a slide; a passing note holds its pitch there
COVERED = 0.4  # share of the interval, at least
STRAIGHT = 0.85  # correlation of its pitch with time


def without_slides(notes: Sequence[NoteEvent]) -> list[NoteEvent]:
    """One player's notes in order of start. The notes on each side of a slide take half of it each."""
    kept: list[NoteEvent] = []
    slide: list[NoteEvent] = []
    for note in notes:
        last = (slide or kept or [note])[-1]
        way = np.sign(note.hz - last.hz) * (note.start < last.end + GAP and note.end > last.end - GAP / 2)
        onward = bool(way) and (not slide or way == _direction(last))
        if onward and way == _direction(note):
            slide.append(note)
            continue
        if onward and slide and _bridges(kept[-1], slide, note):
            kept[-1:] = _joined(kept[-1], slide, note)
        else:
            kept += [*slide, note]
        slide = []
    return kept + slide


def _direction(note: NoteEvent) -> int:
    """1 or -1 if it slides up or down all the time, and else 0."""
    pitch, quarter = 12 * np.log2(note.contour), len(note.contour) // 4
    travel = pitch[-1 - quarter] - pitch[quarter]
    if note.stiffness or abs(travel) < LEAST_TRAVEL:
        return 0
    return int(np.sign(travel) * (np.corrcoef(note.times, pitch)[0, 1] * np.sign(travel) > STRAIGHT))


def _bridges(before: NoteEvent, slide: Sequence[NoteEvent], after: NoteEvent) -> bool:
    """Whether the slide is the way from one note to the other. A short note that sags covers little of that."""
    travel = np.ptp(np.log(np.concatenate([piece.contour for piece in slide])))
    covered = travel * max(slide[-1].end - min(before.end, slide[0].start), 0) / (slide[-1].end - slide[0].start)
    between = before.start < slide[0].start and slide[-1].end < after.end
    return bool(between and covered > COVERED * abs(np.log(after.hz / before.hz)))


def _joined(before: NoteEvent, slide: Sequence[NoteEvent], after: NoteEvent) -> list[NoteEvent]:
    times = np.arange(before.start, after.end + STEP / 2, STEP)
    pieces = [before, *slide, after]
    # Where pieces overlap, each is surest in its middle.
    inside = np.array([np.minimum(times - piece.start, piece.end - times) for piece in pieces])
    path = np.array([piece.hz_at(times) for piece in pieces])[inside.argmax(0), np.arange(len(times))]
    during = np.flatnonzero((times >= slide[0].start) & (times <= slide[-1].end))
    middle = during[np.abs(np.log(path[during] ** 2 / (before.hz * after.hz))).argmin()]
    presence = np.array([piece.presence_at(times) for piece in pieces])[inside.argmax(0), np.arange(len(times))]
    meeting = float(times[middle])
    return [
        replace(before, end=meeting, contour=path[: middle + 1], presence=presence[: middle + 1]),
        replace(after, start=meeting, contour=path[middle:], presence=presence[middle:]),
    ]
