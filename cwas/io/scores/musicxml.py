"""Read a MusicXML file as a score, with its repeats written out."""

from __future__ import annotations

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from cwas.core.errors import CwasWarning, InputError
from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ, MAX_SCORE_NOTES, MAX_SECONDS, MAX_SOURCES
from cwas.core.note_event import STEP, Bar, NoteEvent, Score
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.io.scores import ScoreFormat
from cwas.io.scores.musicxml_document import is_musicxml, read_document
from cwas.io.scores.musicxml_notes import PartReader
from cwas.io.scores.musicxml_shorthand import is_tablature_of
from cwas.io.scores.musicxml_signs import read_signs
from cwas.io.scores.musicxml_tempo import Clock, bar_clocks
from cwas.io.scores.musicxml_written import WrittenBar, WrittenNote
from cwas.io.scores.part_names import part_instruments
from cwas.io.scores.repeats import playing_order
from cwas.io.text import tidy
from cwas.rhythm.signatures import SignedBar, TimeSignature

GRACE_SECONDS = 0.07  # about as fast as notes are played
ROLL_SECONDS = 0.06  # between the notes of an arpeggio
SLACK = 1e-4  # s within which two times are one
NO_NAME = "MusicXML Part"  # what Finale calls a part without a name


@dataclass(slots=True)
class _Note:
    start: float
    end: float
    written: WrittenNote
    bar: int
    beat: float
    tied: bool  # to the next
    ornament: tuple[float, ...]
    glide: float


def read_score(path: str | os.PathLike[str]) -> Score:
    """The pitched notes of a MusicXML file as they sound, with a part for each of its parts that has any."""
    label, root = os.fspath(path), read_document(path)
    parts = [part for part in root.findall("part") if part.find("measure") is not None]
    if not parts:
        raise InputError(f"{label}: it has no notes")
    listings, numbers = _listings(root, parts), _bar_numbers(max((part.findall("measure") for part in parts), key=len))
    signs = read_signs(parts, numbers)
    order = list(islice(playing_order(signs), MAX_SCORE_NOTES + 1))
    pages, drums = _read_parts(label, parts, listings, numbers)
    sizes = [sum(len(page[place].notes) for page in pages if place < len(page)) for place in range(len(numbers))]
    if max(len(order), sum(sizes[place] for place in order)) > MAX_SCORE_NOTES:
        raise InputError(f"{label}: with its repeats it has over {MAX_SCORE_NOTES:,} notes or bars, the limit")
    clocks = bar_clocks(pages, {place for place, bar in enumerate(signs) if bar.opens})
    lines = np.cumsum([0, *(clocks[place].seconds[-1] for place in order)]).tolist()
    if not lines[-1] <= MAX_SECONDS:
        raise InputError(f"{label}: it lasts {lines[-1] / 3600:.1f} hours; cwas takes {MAX_SECONDS // 3600}")
    signed = [_signatures(pages, place, clock) for place, clock in enumerate(clocks)]
    bars = tuple(SignedBar(numbers[at], at, lines[n], lines[n + 1], **signed[at]) for n, at in enumerate(order))
    played = _playable(label, [_joined(_timed(page, bars, clocks)) for page in pages], bool(drums))
    owners = [index for index, notes in enumerate(played) if notes or any(bar.improvised for bar in pages[index])]
    if len(owners) > MAX_SOURCES:
        raise InputError(f"{label}: it has {len(owners)} parts; cwas takes {MAX_SOURCES}")
    if sum(note.end - note.start for notes in played for note in notes) > MAX_SOURCES * MAX_SECONDS:
        raise InputError(f"{label}: its notes last longer than {MAX_SOURCES} parts of {MAX_SECONDS // 3600} hours")
    events = [_event(note, part) for part, owner in enumerate(owners) for note in played[owner]]
    events.sort(key=lambda event: (event.start, event.part, event.contour[0]))
    names = [_names(listings[owner]) for owner in owners]
    instruments = part_instruments(names, [_program(listings[owner]) for owner in owners])
    titles = tuple(own[0] if own else "" for own in names)
    slashed = [{place for place, bar in enumerate(pages[owner]) if bar.improvised} for owner in owners]
    bars = tuple(replace(b, improvised=frozenset(n for n, own in enumerate(slashed) if b.place in own)) for b in bars)
    percussion = tuple("" if part in owners else next(iter(_names(listings[part])), "") for part in drums)
    return Score(label, titles, tuple(events), bars=bars, instruments=instruments, percussion=percussion)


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
        printed, counted = (re.match(r"\d{1,9}", measure.get(name, "").strip()) for name in ("text", "number"))
        digits = printed or counted
        numbers.append(int(digits[0]) if digits else numbers[-1] if numbers else 0)
    return numbers if any(numbers) else list(range(1, len(numbers) + 1))


def _read_parts(
    label: str, parts: Sequence[Element], listings: Sequence[Element], numbers: Sequence[int]
) -> tuple[list[list[WrittenBar]], list[int]]:
    """The bars of each part, and the parts of which percussion was left out."""
    instruments = part_instruments([_names(listing) for listing in listings], [_program(own) for own in listings])
    readers = [PartReader(listing, instrument) for listing, instrument in zip(listings, instruments)]
    for index, (part, reader) in enumerate(zip(parts, readers)):
        for measure, number in zip(part.findall("measure"), numbers):
            try:
                reader.read(measure)
            except ValueError as error:
                name = next(iter(_names(listings[index])), f"part {index + 1}")
                cause = f"in bar {number}, {tidy(str(error))}"
                raise InputError(f"{label}: the MusicXML of {name:.40} is damaged: {cause}") from error
    pages = [reader.bars for reader in readers]
    # A tablature that is a part of its own stands next to its staff.
    twice = [
        any(is_tablature_of(page, other) for other in pages[max(n - 1, 0) : n + 2]) for n, page in enumerate(pages)
    ]
    drums = [index for index, reader in enumerate(readers) if reader.percussion]
    return [[] if again else page for page, again in zip(pages, twice)], drums


def _signatures(pages: Sequence[Sequence[WrittenBar]], place: int, clock: Clock) -> dict[str, Any]:
    """The fields of a `SignedBar`. A transposing part, such as a horn, may have a key signature of its own."""
    bars = [page[place] for page in pages if place < len(page)]
    keyed = sorted((bar for bar in bars if bar.fifths is not None), key=lambda bar: bar.transposing)
    time, fifths = TimeSignature.of(bars[0].full, clock.beat), keyed[0].fifths if keyed else None
    return {"time": time, "missing": clock.missing, "quarters": clock.quarters[-1], "fifths": fifths}


def _timed(page: Sequence[WrittenBar], bars: Sequence[Bar], clocks: Sequence[Clock]) -> Iterator[_Note]:
    """A part's notes in seconds. Grace notes come just before the beat, but an appoggiatura on it."""
    visits: Counter[int] = Counter()
    for bar in (bar for bar in bars if bar.place < len(page)):
        visits[bar.place] += 1
        clock, turn = clocks[bar.place], visits[bar.place]
        notes = [note for note in page[bar.place].notes if not note.passes or turn in note.passes]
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
                beat = round(1 + (clock.missing + note.start) / clock.beat, 4)
                tied = note.tie is not None and (not note.tie or turn in note.tie)
                yield _Note(start, end, note, bar.number, beat, tied, note.ornament, note.glide)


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
        if before and (note.start < struck[pitch] + SLACK or (before.tied and note.start < before.end + SLACK)):
            if note.end > before.end - SLACK:
                before.end, before.tied = note.end, note.tied or (before.tied and note.end < before.end + SLACK)
                before.ornament, before.glide = before.ornament or note.ornament, note.glide or before.glide
        else:
            latest[pitch] = note
            joined.append(note)
        struck[pitch] = note.start
    return joined


def _playable(label: str, parts: list[list[_Note]], drums: bool) -> list[list[_Note]]:
    """The notes within the limits of pitch, with a notice of any others."""
    lowest, highest = hz_to_midi([LOWEST_HZ, HIGHEST_HZ]).tolist()
    kept = [[note for note in notes if lowest <= note.written.pitch <= highest] for notes in parts]
    left_out = ["percussion notes"] if drums else []
    if sum(map(len, kept)) < sum(map(len, parts)):
        left_out.append(f"notes outside {LOWEST_HZ:g}-{HIGHEST_HZ:g} Hz")
    if not any(kept):
        raise InputError(f"{label}: it has no notes" + (f" but {' and '.join(left_out)}" if left_out else ""))
    if len(left_out) > drums:  # which get their stem without their notes
        warnings.warn(f"{label}: its {left_out[-1]} are ignored", CwasWarning, stacklevel=3)
    return kept


def _event(note: _Note, part: int) -> NoteEvent:
    pitch = note.written.pitch
    start = note.start + min(note.written.roll * ROLL_SECONDS, (note.end - note.start) / 2)
    contour = np.full(round((note.end - start) / STEP) + 1, float(midi_to_hz(pitch)))
    return NoteEvent(
        start, note.end, contour, part,
        key=round(pitch), bar=note.bar, beat=note.beat, ornament=note.ornament, glide=note.glide,
    )  # fmt: skip
