"""What the user's marks change in the first pass: the order of the parts, and notes that two players have swapped.

A mark says that a part plays a note, and not that no other part does. So one that falls where its part is silent
changes nothing here. The second pass weighs whether that is a unison or a note in the wrong part.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi
from cwas.parts.ensemble import Ensemble
from cwas.parts.hints import MOMENT, Hints
from cwas.parts.players import Assignment
from cwas.parts.runs import along_runs

SAME_NOTE = 0.7  # semitones
MISSED, WRONG = 0.4, 0.05  # chances that a marked note was missed in a part that is silent then, or in one that is not
NEAR_KEYS, NEAR_SECONDS = 4.0, 1.5  # from a part's other notes, at which a note is half as likely to be its own
NAMED_ORDER = 2.0  # nats by which marks must speak for another order than the instruments do


def with_marks(
    players: Ensemble, notes: Sequence[NoteEvent], found: Assignment, marks: Sequence[NoteEvent], hints: Hints
) -> Assignment:
    """`found` in the order of the marks, and assigned again near those that contradict it."""
    start, end, hz = np.array([(note.start, note.end, note.hz) for note in notes]).T
    times, marked = np.array([[mark.end - MOMENT, mark.hz] for mark in marks]).T[..., None]
    apart, interval = np.maximum(start - times, times - end).clip(0), np.abs(hz_to_midi(hz) - hz_to_midi(marked))
    same, owner = (apart == 0) & (interval < SAME_NOTE), found.owner * players.real[:, None]

    # All as (marks, parts).
    plays = (same[..., None] * np.maximum(found.plays, owner)).max(1)
    busy = (((apart == 0) & ~same) @ owner).clip(max=1)
    near = ((1 / (1 + (interval / NEAR_KEYS) ** 2) / (1 + (apart / NEAR_SECONDS) ** 2))[..., None] * owner).max(1)
    parts = np.array([mark.part for mark in marks])
    count = owner.shape[1]
    fit = np.eye(count)[parts].T @ np.log(plays + (1 - plays) * near * (WRONG + MISSED * (1 - busy)) + 1e-4)
    order = scipy.optimize.linear_sum_assignment(
        fit + (NAMED_ORDER if hints.instruments else 1e-3) * np.eye(count), True
    )[1]
    found = Assignment(found.owner[:, order], found.plays[:, order])

    own = np.arange(len(marks)), order[parts]
    heard = same.any(1)
    agreed, swapped = heard & (plays[own] > 0.5), heard & (plays[own] < 0.5) & (busy[own] > 0.5)
    if not swapped.any():
        return found
    pins = list(zip((same * players.real).argmax(1).tolist(), parts.tolist()))
    anchors, moved = ([pin for pin, kept in zip(pins, chosen) if kept] for chosen in (agreed, swapped))
    pins = along_runs(notes, anchors + moved, np.where(players.real > 0.5, found.owner.argmax(1), -1))
    again = players.assign(count, hints.instruments, pins)
    changed = [note for note, _ in pins[len(anchors) :]]
    reached = (np.maximum(start - end[changed, None], start[changed, None] - end) < hints.reach).any(0)[:, None]
    return Assignment(*(np.where(reached, new, old) for new, old in zip(again, found)))
