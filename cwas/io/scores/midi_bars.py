"""The bars and beats of a MIDI file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.limits import MAX_SCORE_NOTES
from cwas.core.note_event import Score
from cwas.io.scores.midi_events import Event
from cwas.rhythm.signatures import Key, SignedBar, TimeSignature

GRID = 12  # steps to a quarter note, which hold sixteenths and triplets
ON_GRID = 0.9  # share of the notes that start on it in a file that was written, not played
SLACK = 1e-6  # quarter notes; for rounding


def with_bars(score: Score, events: Sequence[Event]) -> Score:
    """The score with its bars. Without a time signature it is in 4/4, or has none if its notes ignore the beat."""
    if events[0].quarters is None:
        return score
    seconds, quarters = np.array([(0.0, 0.0), *((event.time, event.quarters) for event in events)]).T
    starts = np.interp([note.start for note in score.notes], seconds, quarters)
    signatures = {
        float(event.quarters or 0): (event.message.numerator, 4 / event.message.denominator)
        for event in events
        if event.message.type == "time_signature"
    }
    if not signatures and np.mean(np.abs(starts - np.rint(starts * GRID) / GRID) < SLACK) < ON_GRID:
        return score
    end = float(np.interp(max(note.end for note in score.notes), seconds, quarters))
    changes = sorted(item for item in ({0.0: (4, 1.0)} | signatures).items() if item[0] < end)
    if sum(end / (beats * unit) for beats, unit in {signature for _, signature in changes}) > MAX_SCORE_NOTES:
        return score  # the ticks are no beats
    lines, units, lengths = np.array(
        [
            (line, unit, beats * unit)
            for (first, (beats, unit)), last in zip(changes, [*(at for at, _ in changes[1:]), end])
            for line in np.arange(first, last - SLACK, beats * unit)
        ]
        or [(0.0, 1.0, 4.0)]
    ).T
    times = np.interp([*lines, end], quarters, seconds).tolist()
    # Notation programs export a pick-up as one short bar with a signature of its own.
    pick_up = len(lines) > 1 and bool(lines[1] < lengths[1] - SLACK)
    held = np.minimum(np.diff(lines, append=np.inf), lengths).tolist()
    if pick_up:
        lines[0], units[0], lengths[0] = lines[1] - lengths[1], units[1], lengths[1]
    keys = [event for event in events if event.message.type == "key_signature"]
    fifths = [None, *(Key.parse(event.message.key).fifths for event in keys)]
    in_force = np.searchsorted([event.time for event in keys], np.add(times, SLACK))
    bars = tuple(
        SignedBar(
            n + (not pick_up), n, times[n], times[n + 1], time=TimeSignature.of(length, unit),
            missing=length - held[n] if pick_up and not n else 0.0, quarters=held[n], fifths=fifths[in_force[n]],
        )
        for n, (length, unit) in enumerate(zip(lengths.tolist(), units.tolist()))
    )  # fmt: skip
    places = np.searchsorted(lines, starts + SLACK) - 1
    beats = (1 + (starts - lines[places]) / units[places]).round(4).tolist()
    notes = (replace(note, bar=bars[place].number, beat=beat) for note, place, beat in zip(score.notes, places, beats))
    return replace(score, notes=tuple(notes), bars=bars)
