"""Lay notes on their written beats in a MIDI file, with a tempo map that plays them when they were recorded."""

from __future__ import annotations

import math
import warnings
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace

import mido
import numpy as np

from cwas.core.errors import CwasWarning
from cwas.core.line import Line
from cwas.core.note_event import STEP, NoteEvent
from cwas.io.scores.midi_events import DEFAULT_TEMPO
from cwas.rhythm.grid import Rhythm
from cwas.rhythm.signatures import QUARTER, TimeSignature
from cwas.rhythm.voices import main_starts

SLOWEST = 0xFFFFFF  # microseconds of a quarter note that a file can hold
LEISURELY = 3.0  # s of a quarter note; sequencers go down to about that
RUSHED = 3  # times the first tempo
PROMPT = 0.02  # s of silence at the start that need no rest
ASTRAY = 0.1  # s from its place, beyond which a note stays where it was played, unless a score puts it there
LEGATO = 0.15  # s before the next note, within which one lasts until then
EIGHTH, SIXTEENTH = QUARTER // 2, QUARTER // 4


class TempoMap:
    """Silence before the first note lengthens the pick-up, or has bars of its own."""

    def __init__(self, rhythm: Rhythm, per_quarter: int, silent: float) -> None:
        """The last bar lasts until all is `silent`, in seconds."""
        self._rhythm, self._scale = rhythm, per_quarter / QUARTER
        first, silence, opening = rhythm.measures[0], float(rhythm.seconds[0]), int(rhythm.ticks[0])
        due = opening - float(rhythm.ticks_at(0.0))  # ticks of that silence at the first tempo
        least = silence / LEISURELY * QUARTER * (silence > PROMPT) - opening
        room = (first.missing or first.shown.length) - EIGHTH  # for the first bar to remain a short one
        if least <= 0:  # the bar's own rests hold it, or are cut if they would have to be rushed
            self._lead = -EIGHTH * math.floor(min(opening - due, -least) / EIGHTH) if RUSHED * due < opening else 0
        elif least <= room:
            self._lead = min(EIGHTH * math.ceil(max(least, due - opening - EIGHTH / 2) / EIGHTH), room)
        else:
            self._lead = first.missing + first.time.length * math.ceil(max(due, least) / first.time.length)
        self._ticks, self._seconds = np.rint((rhythm.ticks + self._lead) * self._scale), rhythm.seconds.copy()
        if self._ticks[0]:
            self._ticks, self._seconds = np.append(0, self._ticks), np.append(0, self._seconds)
        end = max(rhythm.measures[-1].end, rhythm.ticks[-1] + SIXTEENTH)
        self._ticks = np.append(self._ticks, round((end + self._lead) * self._scale))
        self._seconds = np.append(self._seconds, max(float(rhythm.seconds_at(end)), silent))
        self._per_second = per_quarter * 1e6 / DEFAULT_TEMPO

    def messages(self) -> list[tuple[int, mido.MetaMessage]]:
        """The tempos and signatures, each with its tick."""
        return sorted([*self._signatures(), *self._tempos()], key=lambda timed: timed[0])

    def _signatures(self) -> Iterator[tuple[int, mido.MetaMessage]]:
        first, *others = self._rhythm.measures
        bars = [(self._lead + measure.start, measure.shown, measure.key) for measure in (first, *others)]
        if self._lead < first.missing:
            bars[0] = 0, first.time.lasting(self._lead + first.length), first.key
        elif self._lead:
            lead = self._lead - first.missing
            bars[:1] = [(0, first.time.lasting(min(lead, first.time.length)), first.key), (lead, *bars[0][1:])]
        for (start, time, key), before in zip(bars, [(0, None, None), *bars]):
            if time != before[1]:
                yield round(start * self._scale), _time_signature(time)
            if key != before[2]:
                yield round(start * self._scale), mido.MetaMessage("key_signature", key=str(key))

    def _tempos(self) -> Iterator[tuple[int, mido.MetaMessage]]:
        now, latest, behind = 0.0, None, 0.0
        for tick, ticks, due in zip(self._ticks.tolist(), np.diff(self._ticks).tolist(), self._seconds[1:].tolist()):
            quarters = ticks / self._scale / QUARTER
            tempo = min(max(round(1e6 * (due - now) / quarters), 1), SLOWEST)
            now += tempo * quarters / 1e6
            behind = max(behind, due - now)
            if tempo != latest:
                yield int(tick), mido.MetaMessage("set_tempo", tempo=(latest := tempo))
        if behind > ASTRAY:
            cause = (
                "a pause is too long for a MIDI file's tempo, so some notes come early; a plain file keeps their times"
            )
            warnings.warn(cause, CwasWarning, stacklevel=4)

    def laid(self, lines: Sequence[Line]) -> list[Line]:
        """With times at which the default tempo gives each note its tick."""
        pairs = zip(lines, self._rhythm.starts)
        return [replace(line, notes=tuple(self._laid(line.notes, own))) if line.notes else line for line, own in pairs]

    def _laid(self, notes: Sequence[NoteEvent], places: Sequence[int | None]) -> Iterator[NoteEvent]:
        rhythm, starts = self._rhythm, list[tuple[float, bool]]()
        played = rhythm.ticks_at([(note.start, note.end) for note in notes])
        for note, place, (start, _) in zip(notes, main_starts(notes, places), played):
            if place is not None and (note.beat is not None or abs(rhythm.seconds_at(place) - note.start) < ASTRAY):
                starts.append((place, True))
            else:
                starts.append((max(start, -self._lead), False))
        order = sorted(range(len(notes)), key=lambda index: starts[index][0], reverse=True)
        strikes, again, laid = sorted({start for start, _ in starts}), dict[int, float](), []
        for note, (start, written), end in ((notes[n], starts[n], played[n, 1]) for n in order):
            if written:
                end = self._written_end(note, start, end, strikes)
            end = min(end, again.get(note.midi, math.inf))  # a key is released before it is struck again
            again[note.midi] = start
            first, last = ((at + self._lead) * self._scale / self._per_second for at in (start, max(end, start)))
            contour = note.hz_at(np.linspace(note.start, note.end, round((last - first) / STEP) + 1))
            laid.append(replace(note, start=first, end=last, contour=contour, key=note.midi))
        return reversed(laid)

    def _written_end(self, note: NoteEvent, start: float, end: float, strikes: Sequence[float]) -> float:
        """At a note that begins about then, or else on a sixteenth."""
        after = max(bisect_right(strikes, end), bisect_right(strikes, start))
        near = [at for at in strikes[max(after - 1, 0) : after + 1] if at > start]
        misses = np.abs(self._rhythm.seconds_at(near) - note.end)
        if near and misses.min() < LEGATO:
            return near[int(misses.argmin())]
        end = min(end, self._rhythm.measures[-1].end)
        return max(round(end / SIXTEENTH), start // SIXTEENTH + 1) * SIXTEENTH


def _time_signature(time: TimeSignature) -> mido.MetaMessage:
    clocks = min(max(24 * time.beat // QUARTER, 1), 255)
    return mido.MetaMessage(
        "time_signature", numerator=min(time.upper, 255), denominator=time.unit, clocks_per_click=clocks
    )
