"""Read a MusicXML file as a score, with its repeats written out."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np

from cwas.core.errors import CwasWarning, InputError
from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ, MAX_SCORE_NOTES, MAX_SECONDS, MAX_SOURCES
from cwas.core.note_event import Bar, NoteEvent, Score
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.io.scores import ScoreFormat
from cwas.io.scores.musicxml_document import is_musicxml, read_document
from cwas.io.scores.musicxml_signs import read_signs
from cwas.io.scores.part_names import part_instruments
from cwas.io.scores.repeats import playing_order
from cwas.io.text import tidy

if TYPE_CHECKING:
    from cwas.io.scores.musicxml_notes import WrittenBar, WrittenNote

DEFAULT_TEMPO = 120.0  # quarter notes a minute, as in MIDI
GRACE_SECONDS = 0.07  # about as fast as notes are played
SLACK = 1e-4  # s or quarter notes within which two times are one
NO_NAME = "MusicXML Part"  # what Finale calls a part without a name


@dataclass(frozen=True)
class _Clock:
    """The time within one bar of the page."""

    quarters: list[float]  # from its start to its end, with each change of tempo
    seconds: list[float]
    missing: float  # quarter notes before it, if it is a pick-up
    beat: float  # quarter notes

    def at(self, quarters: float) -> float:
        return float(np.interp(quarters, self.quarters, self.seconds))


@dataclass
class _Note:
    start: float
    end: float
    written: WrittenNote
    bar: int
    beat: float


def read_score(path: str | os.PathLike[str]) -> Score:
    """The pitched notes of a MusicXML file as they sound, with a part for each of its parts that has any."""
    label, root = os.fspath(path), read_document(path)
    parts = [part for part in root.findall("part") if part.find("measure") is not None]
    if not parts:
        raise InputError(f"{label}: it has no notes")
    listings, numbers = _listings(root, parts), _bar_numbers(max((part.findall("measure") for part in parts), key=len))
    order = list(islice(playing_order(read_signs(parts)), MAX_SCORE_NOTES + 1))
    pages, drums = _read_parts(label, parts, listings)
    sizes = [sum(len(page[place].notes) for page in pages if place < len(page)) for place in range(len(numbers))]
    if max(len(order), sum(sizes[place] for place in order)) > MAX_SCORE_NOTES:
        raise InputError(f"{label}: with its repeats it has over {MAX_SCORE_NOTES:,} notes or bars, the limit")
    clocks = _clocks(pages)
    lines = np.cumsum([0, *(clocks[place].seconds[-1] for place in order)]).tolist()
    if not lines[-1] <= MAX_SECONDS:
        raise InputError(f"{label}: it lasts {lines[-1] / 3600:.1f} hours; cwas takes {MAX_SECONDS // 3600}")
    bars = tuple(Bar(numbers[place], place, *lines[index : index + 2]) for index, place in enumerate(order))
    played = _playable(label, [_joined(_timed(page, bars, clocks)) for page in pages], drums)
    owners = [index for index, notes in enumerate(played) if notes]
    if len(owners) > MAX_SOURCES:
        raise InputError(f"{label}: it has {len(owners)} parts; cwas takes {MAX_SOURCES}")
    if sum(note.end - note.start for notes in played for note in notes) > MAX_SOURCES * MAX_SECONDS:
        raise InputError(f"{label}: its notes last longer than {MAX_SOURCES} parts of {MAX_SECONDS // 3600} hours")
    events = [_event(note, part) for part, owner in enumerate(owners) for note in played[owner]]
    events.sort(key=lambda event: (event.start, event.part, event.contour[0]))
    names = [_names(listings[owner]) for owner in owners]
    instruments = part_instruments(names, [_program(listings[owner]) for owner in owners])
    titles = tuple(own[0] if own else "" for own in names)
    return Score(label, titles, tuple(events), bars=bars, instruments=instruments)


FORMAT = ScoreFormat("MusicXML", (".musicxml", ".mxl", ".xml"), is_musicxml, read_score)


def _listings(root: Element, parts: Sequence[Element]) -> list[Element]:
    """Each part's entry in the list of parts: by its id, or without one by its place."""
    listed = root.findall("part-list/score-part")
    by_id = {entry.get("id"): entry for entry in listed}
    in_turn = [*listed, *(Element("score-part") for _ in parts)]
    return [
        by_id.get(part.get("id"), Element("score-part")) if part.get("id") else entry
        for part, entry in zip(parts, in_turn)
    ]


def _names(listing: Element) -> list[str]:
    names = (tidy(listing.findtext(path) or "") for path in ("part-name", "score-instrument/instrument-name"))
    return [name for name in names if name and name != NO_NAME]


def _program(listing: Element) -> int | None:
    text = (listing.findtext("midi-instrument/midi-program") or "").strip()
    return int(text[:4]) - 1 if text.isdecimal() else None


def _bar_numbers(measures: Sequence[Element]) -> list[int]:
    """A bar that is not counted, such as X1, has the number of the one before. Without any numbers, count them."""
    numbers: list[int] = []
    for measure in measures:
        digits = re.match(r"\d{1,9}", measure.get("number", "").strip())
        numbers.append(int(digits[0]) if digits else numbers[-1] if numbers else 0)
    return numbers if any(numbers) else list(range(1, len(numbers) + 1))


def _read_parts(
    label: str, parts: Sequence[Element], listings: Sequence[Element]
) -> tuple[list[list[WrittenBar]], bool]:
    """The bars of each part, and whether any percussion was left out."""
    # music21 takes half a second to import, which no other format should wait for.
    from music21.exceptions21 import Music21Exception

    from cwas.io.scores.musicxml_notes import read_part

    pages, drums = [], False
    for index, (part, listing) in enumerate(zip(parts, listings)):
        try:
            page, struck = read_part(part, listing)
        except (Music21Exception, ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            name = next(iter(_names(listing)), f"part {index + 1}")
            raise InputError(f"{label}: the MusicXML of {name:.40} is damaged: {tidy(str(error)):.120}") from error
        pages.append(page)
        drums |= struck
    return pages, drums


def _clocks(pages: Sequence[Sequence[WrittenBar]]) -> list[_Clock]:
    """A bar lasts as long as its fullest part, and a tempo mark holds for all parts."""
    clocks: list[_Clock] = []
    pace = DEFAULT_TEMPO
    for place in range(max(map(len, pages))):
        bars = [page[place] for page in pages if place < len(page)]
        length = max([bar.length for bar in bars if bar.notes] or [bar.length for bar in bars])
        tempos = {at: value for bar in reversed(bars) for at, value in bar.tempos.items()}
        quarters, seconds = sorted({0.0, length, *(at for at in tempos if at < length)}), [0.0]
        for start, end in zip(quarters, quarters[1:]):
            pace = tempos.get(start, pace)
            seconds.append(seconds[-1] + 60 * (end - start) / pace)
        pace = tempos[max(tempos)] if tempos else pace
        missing = max(bars[0].full - length, 0)
        completes = not clocks or (not clocks[-1].missing and abs(clocks[-1].quarters[-1] - missing) < SLACK)
        clocks.append(_Clock(quarters, seconds, missing if completes else 0.0, bars[0].beat))
    return clocks


def _timed(page: Sequence[WrittenBar], bars: Sequence[Bar], clocks: Sequence[_Clock]) -> Iterator[_Note]:
    """A part's notes in seconds. Grace notes come just before the beat, but an appoggiatura on it."""
    for bar in (bar for bar in bars if bar.place < len(page)):
        clock, notes = clocks[bar.place], page[bar.place].notes
        delays = _appoggiaturas(notes)
        for note in notes:
            start, end = bar.start + clock.at(note.start), bar.start + clock.at(note.end)
            main, delay = delays.get(note.start, (None, 0.0))
            if note.leaning and main is not None:
                end = bar.start + clock.at(note.start + delay)
            elif note is main:
                start = bar.start + clock.at(note.start + delay)
            elif note.grace:
                start = max(start - note.grace * GRACE_SECONDS, 0.0)
                end = start + GRACE_SECONDS
            if end > start:
                yield _Note(start, end, note, bar.number, round(1 + (clock.missing + note.start) / clock.beat, 4))


def _appoggiaturas(notes: Sequence[WrittenNote]) -> dict[float, tuple[WrittenNote, float]]:
    """By their start: the note that each resolves to, which is the nearest, and what it takes of that: up to half."""
    found = {}
    for grace in (note for note in notes if note.leaning):
        if mains := [note for note in notes if note.start == grace.start and not note.grace]:
            main = min(mains, key=lambda note: abs(note.pitch - grace.pitch))
            found[grace.start] = main, min(grace.end - grace.start, (main.end - main.start) / 2)
    return found


def _joined(notes: Iterator[_Note]) -> list[_Note]:
    """Tied notes as one, and likewise a note that two voices share, or a staff and its tablature."""
    joined: list[_Note] = []
    latest: dict[float, _Note] = {}  # by pitch
    struck: dict[float, float] = {}  # when the last piece of that starts
    for note in sorted(notes, key=lambda note: note.start):
        pitch, before = note.written.pitch, latest.get(note.written.pitch)
        if before and (note.start < struck[pitch] + SLACK or (before.written.tied and note.start < before.end + SLACK)):
            if note.end > before.end - SLACK:
                tied = note.written.tied or (before.written.tied and note.end < before.end + SLACK)
                before.end, before.written = note.end, replace(before.written, tied=tied)
        else:
            latest[pitch] = note
            joined.append(note)
        struck[pitch] = note.start
    return joined


def _playable(label: str, parts: list[list[_Note]], drums: bool) -> list[list[_Note]]:
    """The notes within the limits of pitch, with a notice of whatever is left out."""
    lowest, highest = hz_to_midi([LOWEST_HZ, HIGHEST_HZ]).tolist()
    kept = [[note for note in notes if lowest <= note.written.pitch <= highest] for notes in parts]
    left_out = ["percussion notes"] if drums else []
    if sum(map(len, kept)) < sum(map(len, parts)):
        left_out.append(f"notes outside {LOWEST_HZ:g}-{HIGHEST_HZ:g} Hz")
    if not any(kept):
        raise InputError(f"{label}: it has no notes" + (f" but {' and '.join(left_out)}" if left_out else ""))
    if left_out:
        warnings.warn(f"{label}: its {' and '.join(left_out)} are ignored", CwasWarning, stacklevel=3)
    return kept


def _event(note: _Note, part: int) -> NoteEvent:
    pitch = note.written.pitch
    steady = NoteEvent.steady(note.start, note.end, midi_to_hz(pitch), part)
    return replace(steady, key=round(pitch), bar=note.bar, beat=note.beat, ornament=note.written.ornament)
