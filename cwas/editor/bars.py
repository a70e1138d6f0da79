"""Where the bars of a score lie in the recording, from the bars and beats of its notes."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from cwas.core.note_event import NoteEvent

STRAGGLING = 0.25  # s for which one player may still begin notes of a bar that another has left
COMPLETING = 0.45  # share of a bar; one whose first beat would lie nearer to that of the bar before only completes it


def bar_lines(events: Iterable[NoteEvent]) -> list[tuple[float, int]]:
    """The time and number of each bar in which a note begins, as played: a repeated bar comes again."""
    lines, beat_seconds, latest, downbeat = [], 0.0, 0.0, -np.inf
    for bar, notes in _bars(events):
        beats, times = np.array(notes).T
        if np.ptp(beats):
            beat_seconds = max(float(np.polyfit(beats, times, 1)[0]), 0.0)
        # A bar that opens with a rest or a tie began before its first note, but a pick-up begins with it.
        first, before = float(np.median(times[beats == beats.min()])), downbeat
        downbeat = first - float(beats.min() - 1) * beat_seconds
        pick_up = bar == 0 or downbeat - before < COMPLETING * np.floor(beats.min()) * beat_seconds
        lines.append((max(first if pick_up else downbeat, min(latest, float(times[0]))), bar))
        latest = float(times[-1])
    return lines


def _bars(events: Iterable[NoteEvent]) -> list[tuple[int, list[tuple[float, float]]]]:
    """Each time through a bar, with the beat and the start of its notes."""
    bars: list[tuple[int, list[tuple[float, float]]]] = []
    for event in sorted(events, key=lambda event: event.start):
        if event.bar is None or event.beat is None or event.start <= 0 and event.beat != 1:  # cut by an excerpt
            continue
        for age, (bar, notes) in enumerate(reversed(bars[-2:])):
            beat, start = bars[-1][1][0] if age else notes[-1]
            if bar == event.bar and (event.start < start + STRAGGLING or (not age and event.beat >= beat)):
                notes.append((event.beat, event.start))
                break
        else:
            bars.append((event.bar, [(event.beat, event.start)]))
    return bars
