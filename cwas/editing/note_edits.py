"""Edits of the notes themselves. `cwas.results.edits` documents each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cwas.core.checks import is_number
from cwas.core.errors import OptionError
from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ
from cwas.core.note_event import STEP, NoteEvent
from cwas.core.units import note_name
from cwas.editing.arrangement import Arrangement, EditedNote
from cwas.editing.separating import measured, separated_again
from cwas.editing.shape import RANGES, transposed

SHORTEST = 0.02  # s of a note
MAX_GAIN = 40.0  # dB
MAX_SEMITONES = 88
SLACK = 1e-3  # s by which a note may pass an end of the recording, since times are rounded on their way
SLIDE_CENTS = 250.0  # from lowest to highest: more than `refine` finds again around a steady pitch


def add_note(before: Arrangement, part: int | str, start: float, end: float, hz: float) -> Arrangement:
    index, duration = before.pitched_part(part), before.original.mixture.duration
    start = _within("start", start, 0, duration - SHORTEST, "seconds")
    end = min(_within("end", end, start + SHORTEST, math.inf, "seconds"), duration)
    own = (note.event for note in before.notes.values() if note.part == index)
    like = min(own, key=lambda event: abs(event.start - start), default=None)
    rough = NoteEvent.steady(start, end, _playable(before, hz), like.part if like else index)
    event = measured(before, replace(rough, position=like.position if like else None))
    return separated_again(before, {before.next_number: EditedNote(event, index, marked=True)})


def delete_notes(before: Arrangement, notes: Sequence[int]) -> Arrangement:
    return separated_again(before, dict.fromkeys(before.chosen(notes)))


def split_note(before: Arrangement, note: int, time: float) -> Arrangement:
    whole = before.chosen([note])[note]
    event = whole.event
    if event.duration < 2 * SHORTEST:
        raise OptionError(f"a note of {event.duration:.3f} s is too short to split")
    (first, last), stretch = whole.shape.span(event), whole.shape.stretch
    heard = _within("the time of a split", time, first + stretch * SHORTEST, last - stretch * SHORTEST, "seconds")
    time = event.start + (heard - first) / stretch
    changes: dict[int, EditedNote | None] = {note: None}
    for number, (start, end) in enumerate([(event.start, time), (time, event.end)], before.next_number):
        half = replace(event, start=start, end=end, contour=event.hz_at(_times(start, end)))
        half = half if abs(np.log2(half.hz / event.hz)) < 1 / 24 else replace(half, key=None)  # it has its own name
        delay = whole.shape.delay + (stretch - 1) * (start - event.start)  # each half stays where it is heard
        placed = replace(whole, shape=replace(whole.shape, delay=delay))
        changes[number] = _recast(placed, half if start < time else replace(half, bar=None, beat=None))
    return separated_again(before, changes)


def join_notes(before: Arrangement, notes: Sequence[int]) -> Arrangement:
    chosen = before.chosen(notes)
    if len(chosen) < 2:
        raise OptionError("joining takes two notes or more")
    first = min(chosen.values(), key=lambda note: note.event.start)
    events = sorted((note.event for note in chosen.values()), key=lambda event: event.duration)
    end = max(event.end for event in events)
    times = _times(first.event.start, end)
    contour = np.zeros(len(times))
    for event in events:  # where they overlap, the longest has the last word
        inside = (times > event.start - STEP) & (times < event.end + STEP)
        contour[inside] = event.hz_at(times[inside])
    contour = np.interp(times, times[contour > 0], contour[contour > 0])
    confidence = max(event.confidence for event in events)
    joined = replace(first.event, end=end, contour=contour, stiffness=events[-1].stiffness, confidence=confidence)
    joined = joined if len({event.midi for event in events}) == 1 else replace(joined, key=None)
    if any(note.shape.delay or note.shape.stretch != 1 for note in chosen.values()):  # it lasts as they are heard
        starts, ends = zip(*(note.shape.span(note.event) for note in chosen.values()))
        stretch = float(np.clip((max(ends) - min(starts)) / joined.duration, *RANGES["stretch"]))
        first = replace(first, shape=replace(first.shape, delay=min(starts) - joined.start, stretch=stretch))
    return separated_again(before, {**dict.fromkeys(chosen), before.next_number: _recast(first, joined)})


def repitch_notes(before: Arrangement, notes: Sequence[int], semitones: float) -> Arrangement:
    semitones = _within("an interval", semitones, -MAX_SEMITONES, MAX_SEMITONES, "semitones")
    changes = {}
    for number, note in before.chosen(notes).items():
        event = transposed(note.event, semitones)
        hz, slides = _playable(before, event.hz), np.ptp(1200 * np.log2(event.contour)) > SLIDE_CENTS
        contour = event.contour if slides else np.full(len(event.contour), hz)
        rough = replace(event, contour=contour, confidence=1.0, level=None)
        changes[number] = _recast(note, measured(before, rough, number))
    return separated_again(before, changes)


def set_gain(before: Arrangement, notes: Sequence[int], gain_db: float) -> Arrangement:
    if not (is_number(gain_db) and gain_db <= MAX_GAIN):
        raise OptionError(f"a note's gain is a number of dB up to {MAX_GAIN:g}, or -inf to mute, not {gain_db!r}")
    return before.with_notes({n: replace(note, gain=float(gain_db)) for n, note in before.chosen(notes).items()})


def retune_notes(before: Arrangement, notes: Sequence[int], cents: float) -> Arrangement:
    return _reshaped(before, notes, cents=_within("a retuning", cents, *RANGES["cents"], "cents"))


def delay_notes(before: Arrangement, notes: Sequence[int], seconds: float) -> Arrangement:
    duration = before.original.mixture.duration
    return _reshaped(before, notes, delay=_within("a delay", seconds, -duration, duration, "seconds"))


def stretch_notes(before: Arrangement, notes: Sequence[int], factor: float) -> Arrangement:
    return _reshaped(before, notes, stretch=_within("a length", factor, *RANGES["stretch"], "times that recorded"))


def scale_vibrato(before: Arrangement, notes: Sequence[int], factor: float) -> Arrangement:
    return _reshaped(before, notes, vibrato=_within("a vibrato", factor, *RANGES["vibrato"], "times that recorded"))


def scale_drift(before: Arrangement, notes: Sequence[int], factor: float) -> Arrangement:
    return _reshaped(before, notes, drift=_within("a drift", factor, *RANGES["drift"], "times that recorded"))


def pitch_range(arrangement: Arrangement) -> tuple[float, float]:
    """The lowest and the highest pitch, in Hz, that a note can be given."""
    return LOWEST_HZ, min(HIGHEST_HZ, 0.45 * arrangement.original.rate)


def _reshaped(before: Arrangement, notes: Sequence[int], **values: float) -> Arrangement:
    """A note must stay inside the recording, and within the pitches that it can hold."""
    duration, changes = before.original.mixture.duration, {}
    for number, note in before.chosen(notes).items():
        event, shape = note.event, replace(note.shape, **values)
        (start, end), hz = shape.span(event), event.hz * 2 ** (shape.cents / 1200)
        name = f"the {note_name(event.midi)} at {max(event.start, 0):.2f} s"
        if start < min(event.start, 0) - SLACK or end > max(event.end, duration) + SLACK:
            raise OptionError(
                f"{name} would last from {start:.2f} to {end:.2f} s, outside the recording's {duration:.2f} s"
            )
        if shape.cents > 0 and hz >= before.original.rate / 2:
            raise OptionError(f"{name} would lie at {hz:.0f} Hz, above half the recording's rate")
        changes[number] = replace(note, shape=shape)
    return before.with_notes(changes)


def _recast(note: EditedNote, event: NoteEvent) -> EditedNote:
    """With another event, and so far without sound. The second pass's doubts were about the old one."""
    return replace(note, event=replace(event, presence=None), cut=False, redone=())


def _times(start: float, end: float) -> np.ndarray:
    return start + STEP * np.arange(round((end - start) / STEP) + 1)


def _playable(arrangement: Arrangement, hz: float) -> float:
    return _within("a note's pitch", hz, *pitch_range(arrangement), "Hz")


def _within(name: str, value: Any, low: float, high: float, unit: str) -> float:
    if not (is_number(value) and low <= value <= high):
        span = f"{low:g} {unit} or more" if high == math.inf else f"from {low:g} to {high:g} {unit}"
        raise OptionError(f"{name} must be {span}, not {format(value, 'g') if is_number(value) else repr(value):.40}")
    return float(value)
