"""The sources of a table, in every reading that its headings and values allow."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np

from cwas.core.errors import CwasWarning, InputError
from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ, MAX_SECONDS
from cwas.core.note_event import STEP
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.io.scores.note_names import note_numbers
from cwas.io.scores.sheet import BLANKS, Sheet
from cwas.io.scores.sheet_layout import Layout
from cwas.io.text import warn_of_guess
from cwas.notes.segmentation import TRACKER_STEP

HIGHEST_NUMBER = 127  # of MIDI
UNSURE = 0.2  # share of a tracker's highest confidence, below which it heard no pitch
SHORTEST_MS = 5  # whole times that lie this far apart may be milliseconds
WIDEST_CENTS = 1200.0  # by which a note may lie off the key that names it
SAME_KEY = 0.51  # semitones between a frequency and the key that it rounds to, with room for its own rounding
FLAGS = {"true": 1, "t": 1, "yes": 1, "y": 1, "v": 1, "voiced": 1, "wahr": 1, "vrai": 1}
FLAGS |= {"false": 0, "f": 0, "no": 0, "n": 0, "u": 0, "uv": 0, "unvoiced": 0, "falsch": 0, "faux": 0}


@dataclass(frozen=True)
class Rows:
    """Pitches at times: a contour, or steady notes if they have `ends`."""

    times: np.ndarray
    hz: np.ndarray
    ends: np.ndarray | None = None

    def __getitem__(self, which: np.ndarray) -> Rows:
        return Rows(self.times[which], self.hz[which], None if self.ends is None else self.ends[which])


@dataclass(frozen=True)
class Sources:
    """What one column of pitches gives."""

    label: str
    names: list[str]
    owners: np.ndarray  # of each row, as an index into `names`
    readings: dict[str, Rows]  # by what they take the numbers for, the likeliest first
    rivals: np.ndarray | None = None  # for each row, a second pitch in Hz that it gives as well, or NaN


def table_sources(sheet: Sheet) -> list[Sources]:
    """A source for each column of pitches, or for each name in the column of parts."""
    layout = Layout(sheet)
    if layout.length and not any(sheet.header[column] for column in layout.pitches):
        found = [_sources(layout, layout.pitches)]
    else:
        found = [_sources(layout, [column]) for column in layout.pitches]
    warn_of_guess(sheet.label, sheet.guessed_encoding, [name for sources in found for name in sources.names])
    return found


def _sources(layout: Layout, candidates: list[int]) -> Sources:
    sheet, column = layout.sheet, candidates[0]
    times, rivals = layout.seconds(layout.clock(column)), None
    if layout.length and len(spellings := layout.spellings()) > 1:
        hz, rivals = _edited(layout, spellings)
        pitches = {"": hz}
    else:
        pitches = {
            f"column {each + 1} as {unit}": hz for each in candidates for unit, hz in _pitches(layout, each).items()
        }
    given = np.any([hz > 0 for hz in pitches.values()], axis=0)
    if (untimed := np.flatnonzero(np.isnan(times) & given)).size:
        raise InputError(f"{sheet.label}: line {sheet.lines[untimed[0]]} has a pitch but no time")
    lengths = _ends(layout, times, given)
    heard = _voiced(layout, column) if None in lengths else True
    timed = np.flatnonzero(~np.isnan(times) & ~_omitted(layout))
    readings = {}
    for (unit, hz), (role, ends), scale in product(pitches.items(), lengths.items(), _scales(layout, column)):
        meaning = [unit, role if len(lengths) > 1 else "", "times in ms" if scale < 1 else ""]
        rows = Rows(scale * times, np.where(heard, hz, 0), None if ends is None else scale * ends)
        readings[" and ".join(filter(None, meaning))] = rows[timed]
    parts: dict[str, int] = {}
    indices = np.array([parts.setdefault(owner, len(parts)) for owner in _owners(layout)[timed].tolist()], int)
    if sheet.span:
        readings = {meaning: _interpolated(rows, *sheet.span) for meaning, rows in readings.items()}
        indices = np.zeros(len(next(iter(readings.values())).times), int)
    names = [name or layout.headings[column].name for name in parts or [""]]
    return Sources(sheet.label, names, indices, readings, None if rivals is None else rivals[timed])


def _omitted(layout: Layout) -> np.ndarray:
    """The rows that `cwas notes` marks as written but not played."""
    columns = layout.columns("departure")
    return np.array([any(row[column].casefold() == "omitted" for column in columns) for row in layout.sheet.rows], bool)


def _owners(layout: Layout) -> np.ndarray:
    """Whose each row is. Sonic Annotator, like a merged cell, names only the first of a run, and by its file."""
    if layout.owner is None:
        return np.full(len(layout.sheet.rows), "")
    owners = [""]
    for cell in layout.sheet.cells(layout.owner):
        cell = re.sub(r"(?i)^(?:.*[/\\])?(.+)\.(?:wav|flac|mp3|ogg|opus|m4a|aiff?)$", r"\1", cell)
        owners.append(re.sub(r"^'(?=\s*[-+=@])", "", cell) or owners[-1])  # cwas keeps a name from being a formula
    return np.array(owners[1:])


def _pitches(layout: Layout, column: int) -> dict[str, np.ndarray]:
    """A column in Hz, for each unit that its numbers may have."""
    numbers, unit = layout.values(column), layout.headings[column].unit
    named = midi_to_hz(note_numbers(layout.sheet.cells(column)))
    sounding = numbers[numbers > 0]
    keys = np.where(numbers > 0, midi_to_hz(np.clip(numbers, 0, 2 * HIGHEST_NUMBER)), numbers)
    units = {"Hz": numbers, "MIDI numbers": keys}
    if unit == "midi":
        del units["Hz"]
    elif unit == "hz" or not sounding.size or np.percentile(sounding, 95) > HIGHEST_NUMBER:
        del units["MIDI numbers"]
    elif not (sounding % 1).any():
        units = dict(reversed(units.items()))
    likeliest = sorted(
        units, key=lambda name: -np.count_nonzero((units[name] >= LOWEST_HZ) & (units[name] <= HIGHEST_HZ))
    )
    return {name: np.where(np.isnan(named), units[name], named) for name in likeliest}


def _edited(layout: Layout, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The pitch of notes that give it in several ways, and a rival where nothing shows which way was edited."""
    sheet = layout.sheet
    given = [layout.values(c) if layout.headings[c].unit == "hz" else _key_pitches(layout, c) for c in columns]
    hz = np.where(np.array(given) > 0, given, np.nan).T
    cents = next((layout.values(c) for c in layout.columns("cents") if sheet.is_numeric(c)), np.full(len(hz), np.nan))
    # Beyond 50 cents, notes are named in another tuning, such as A = 415 Hz, and sound that much off their keys.
    tuning = np.where(np.abs(cents) > 50, np.clip(cents, -WIDEST_CENTS, WIDEST_CENTS), 0.0)
    hz[:, [layout.headings[c].unit != "hz" for c in columns]] *= 2 ** (tuning[:, None] / 1200)
    chosen, rivals = np.full((2, len(hz)), np.nan)
    for row, (pitches, keys) in enumerate(zip(hz, hz_to_midi(hz))):
        present = np.flatnonzero(np.isfinite(keys))
        if not present.size:
            continue
        agreeing = (np.abs(np.subtract.outer(keys[present], keys[present])) < SAME_KEY).sum(axis=1)
        first, odd = present[0], present[agreeing == 1]
        measured = first == 0 and layout.headings[columns[0]].unit == "hz"
        if len(present) == 1 or not odd.size:
            chosen[row] = pitches[first]
        elif len(odd) == 1 and odd[0] != first:  # the others still agree
            chosen[row] = pitches[odd[0]]
        elif len(odd) == 3:
            raise InputError(f"{sheet.label}: line {sheet.lines[row]} gives three different pitches; keep one")
        elif measured and abs((100 * keys[0] - cents[row] + 50) % 100 - 50) > 1:  # no longer the cents that were saved
            chosen[row] = pitches[first]
        else:
            chosen[row], rivals[row] = pitches[present[-1]], pitches[first]
    if (doubtful := np.flatnonzero(np.isfinite(rivals))).size:
        lines = f"line {sheet.lines[doubtful[0]]}" + (f" and {len(doubtful) - 1} more" if doubtful[1:].size else "")
        message = f"{sheet.label}: {lines}: the columns give two pitches, and the better heard is taken; keep one"
        warnings.warn(message, CwasWarning, stacklevel=2)
    return chosen, rivals


def _key_pitches(layout: Layout, column: int) -> np.ndarray:
    named, numbers = note_numbers(layout.sheet.cells(column)), layout.values(column)
    keys = np.where(numbers > 0, numbers.clip(max=2 * HIGHEST_NUMBER), named)
    return midi_to_hz(keys)


def _ends(layout: Layout, times: np.ndarray, given: np.ndarray) -> dict[str | None, np.ndarray | None]:
    """When each note ends, for each role that the column of lengths may have; only None for a contour."""
    if layout.length is None:
        return {None: None}
    sheet, column = layout.sheet, layout.length.column
    values = layout.seconds(column)
    ends = {role: values + (times if role == "duration" else 0) for role in layout.length.roles}
    first = next(iter(ends.values()))
    if layout.is_framed and np.nanmedian(first - times) <= TRACKER_STEP:
        return {None: None}  # a tracker's frames, each with its length
    possible = {role: end for role, end in ends.items() if (end >= times)[given].all()}
    if not possible:
        line = sheet.lines[np.flatnonzero(given & ~(first >= times))[0]]
        raise InputError(f"{sheet.label}: line {line}: the note has no end, or ends before it starts")
    return {f"column {column + 1} as {role}s": np.where(given, end, times) for role, end in possible.items()}


def _scales(layout: Layout, column: int) -> list[float]:
    """Seconds per unit of time. Whole numbers far apart may be milliseconds, if no heading says."""
    clock = layout.clock(column)
    times = layout.values(clock)[np.isfinite(layout.values(clock))]
    steps = np.diff(np.unique(times))
    if layout.headings[clock].unit or not steps.size or (times % 1).any() or np.median(steps) < SHORTEST_MS:
        return [1.0]
    if layout.sheet.span:  # a PitchTier, which is always in seconds
        return [1.0]
    if times.max() > MAX_SECONDS:  # they may as well be samples or ticks
        raise InputError(
            f"{layout.sheet.label}: its times run to {times.max():g}; give seconds, or head them time (ms)"
        )
    return [1.0, 0.001]


def _voiced(layout: Layout, column: int) -> np.ndarray | bool:
    """The frames in which a tracker heard a pitch. Its verdict, if it gives one, counts for more than its odds."""
    sheet = layout.sheet
    if (flags := layout.beside(column, "voiced", "unvoiced")) is not None:
        if sheet.is_numeric(flags):
            values = layout.values(flags)
        else:
            cells = [cell.lower() for cell in sheet.cells(flags)]
            if strange := [row for row, cell in enumerate(cells) if cell not in FLAGS and cell not in BLANKS]:
                raise InputError(f"{sheet.label}: line {sheet.lines[strange[0]]}: column {flags + 1} must be 0 or 1")
            values = np.array([FLAGS.get(cell, np.nan) for cell in cells], float)
        return ~(values >= 0.5) if layout.role(flags) == "unvoiced" else ~(values < 0.5)
    if (odds := layout.beside(column, "confidence")) is None or not sheet.is_numeric(odds):
        return True
    confidence = layout.values(odds)
    highest = np.nanmax(confidence, initial=0)
    # Some trackers have a scale of their own, but those mark silence in the pitches too.
    if highest < UNSURE and sheet.header[odds] and (layout.values(column) > 0).all() and np.isfinite(confidence).any():
        warnings.warn(f"{sheet.label}: its confidence is near 0 throughout, so it gives no notes", CwasWarning, 2)
        return False
    return ~(confidence < UNSURE * highest)


def _interpolated(rows: Rows, start: float, end: float) -> Rows:
    """A sparse PitchTier as Praat reads it: straight in Hz between its points, and level from there to its ends."""
    order = np.argsort(rows.times, kind="stable")
    times, hz = rows.times[order], rows.hz[order]
    start, end = max(min(start, times[0]), 0), max(end, times[-1])
    if end > MAX_SECONDS or (len(times) > 1 and np.median(np.diff(times)) <= TRACKER_STEP):
        return rows  # a tracker's, whose gaps are silence
    grid = start + STEP * np.arange(max(round((end - start) / STEP), 1))
    return Rows(grid, np.interp(grid, times, hz))
