"""Read the pitch contours and lists of notes that a user supplies, as arrays or as tables."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cwas.core.errors import CwasWarning, InputError
from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ, MAX_SECONDS, MAX_SOURCES
from cwas.core.note_event import NoteEvent, Passage, Reading, Score
from cwas.io.scores.sheet import read_sheet
from cwas.io.scores.sheet_layout import FEW_ROWS
from cwas.io.scores.sheet_pitches import Rows, Sources, table_sources
from cwas.io.text import tidy
from cwas.notes.segmentation import contour_notes

USAGE = "pitches must be a list of (times, hz), one pair for each source, or the path of a table"
ADVICE = "name the columns in a first row, such as start (s),end (s),midi or time (s),hz"


def read_pitches(pitches: Any) -> Score:
    """The notes of a table, or of tables and (times, hz) pairs in a list or by name."""
    if _is_path(pitches):
        label, columns = os.fspath(pitches), table_sources(read_sheet(pitches))
    elif isinstance(pitches, Mapping):
        label = "pitches"
        columns = [column for key, item in pitches.items() for column in _from_item(item, key, str(key))]
    elif isinstance(pitches, Iterable):
        label, columns = "pitches", [column for index, item in enumerate(pitches) for column in _from_item(item, index)]
    else:
        raise InputError(USAGE)
    count = sum(len(column.names) for column in columns)
    if not 1 <= count <= MAX_SOURCES:
        raise InputError(f"{label}: it gives {count} sources; cwas takes 1 to {MAX_SOURCES}")
    names: list[str] = []
    passages: list[Passage] = []
    for column in columns:
        passages += _passages(column, len(names))
        names += map(tidy, column.names)
    notes = sorted((note for passage in passages for note in passage.readings[0].notes), key=lambda t: t.start)
    doubtful = any(len(passage.readings) > 1 for passage in passages)
    return Score(label, tuple(names), tuple(notes), tuple(passages) if doubtful else ())


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _from_item(item: Any, key: Any, name: str = "") -> list[Sources]:
    """One of several tables or pairs. A table of one contour gets `name`, else its heading, else its file's name."""
    if not _is_path(item):
        return [_from_pair(item, f"pitches[{key!r}]", name)]
    first, *others = table_sources(read_sheet(item))
    if others or len(first.names) > 1:
        return [first, *others]
    return [replace(first, names=[name or first.names[0] or Path(item).stem])]


def _from_pair(pair: Any, label: str, name: str) -> Sources:
    try:
        times, hz = (np.asarray(np.ma.asarray(values, float).filled(np.nan), np.float64) for values in pair)
    except (TypeError, ValueError):
        raise InputError(USAGE) from None
    if times.ndim == 0:
        raise InputError(USAGE)
    if times.ndim != 1 or times.shape != hz.shape:
        raise InputError(f"{label}: times and hz must be 1-D and equally long, not {times.shape} and {hz.shape}")
    return Sources(label, [name], np.zeros(len(times), int), {"Hz": Rows(times, hz)})


def _passages(column: Sources, first_part: int) -> list[Passage]:
    """The column in its readings, and apart from it each row that gives two pitches."""
    label, parts = column.label, first_part + column.owners
    rivals = np.full(len(parts), np.nan) if column.rivals is None else column.rivals
    contested = np.isfinite(rivals)
    readings: list[Reading] = []
    versions: list[Rows] = []
    faults: list[InputError] = []
    for meaning, given in column.readings.items():
        try:
            rows = _playable(label, given, quiet=bool(readings))
            notes = [_notes(label, rows[(parts == part) & ~contested], part) for part in np.unique(parts).tolist()]
        except InputError as fault:  # which rules out this reading
            faults.append(fault)
            continue
        readings.append(Reading(meaning, tuple(event for part in notes for event in part)))
        versions.append(rows)
    if not readings:
        raise faults[0]
    readings = [reading for reading in readings if reading.notes] or readings[:1]
    meanings = " or ".join(reading.meaning for reading in readings[:4])
    passages = [Passage(tuple(readings), f"{label}: the sound does not tell whether to read {meanings}; {ADVICE}")]
    versions += [
        replace(rows, hz=np.where((rivals >= LOWEST_HZ) & (rivals <= HIGHEST_HZ), rivals, 0)) for rows in versions
    ]
    for row in np.flatnonzero(contested).tolist():
        notes = [_notes(label, rows[np.array([row])], int(parts[row])) for rows in versions]
        if either := tuple(Reading(f"{events[0].hz:g} Hz", tuple(events)) for events in notes if events):
            passages.append(Passage(either))
    return passages


def _notes(label: str, source: Rows, part: int) -> list[NoteEvent]:
    times, hz = source.times, source.hz
    if not np.isfinite(times).all() or (source.ends is not None and not (source.ends >= times).all()):
        raise InputError(f"{label}: a time is missing or not finite, or a note ends before it starts")
    if (latest := np.max(times if source.ends is None else source.ends, initial=0)) > MAX_SECONDS:
        raise InputError(f"{label}: its times run to {latest:g}; they must be in seconds, up to {MAX_SECONDS}")
    if (earliest := np.min(times, initial=0)) < -MAX_SECONDS:
        raise InputError(f"{label}: its times begin at {earliest:g}; they must be in seconds from the start")
    if source.ends is not None:
        notes = zip(np.maximum(times, 0).tolist(), source.ends.tolist(), hz)
        return [NoteEvent.steady(start, end, pitch, part) for start, end, pitch in notes if pitch and end > start]
    order = np.argsort(times, kind="stable")
    times, hz = times[order], hz[order]
    repeated = np.diff(times) == 0
    # A time given twice marks a change of note; every other time given twice means two sources in one column.
    if np.count_nonzero(repeated & (np.diff(hz) != 0)) > max(len(hz) / 4, FEW_ROWS):
        raise InputError(f"{label}: the time {times[1:][repeated][0]:g} has two pitches; give each source a column")
    last = np.append(~repeated, True)
    return contour_notes(times[last], hz[last], part) if len(times) else []


def _playable(label: str, rows: Rows, *, quiet: bool) -> Rows:
    """Pitches within the limits, with 0 for silence. Trackers mark that by 0, NaN or a negative number."""
    sounding = rows.hz > 0
    outside = sounding & ((rows.hz < LOWEST_HZ) | (rows.hz > HIGHEST_HZ))
    if outside.any():
        found = f"{label}: pitches such as {rows.hz[outside][0]:g} lie outside {LOWEST_HZ:g}-{HIGHEST_HZ:g} Hz"
        if 2 * outside.sum() > sounding.sum():
            raise InputError(f"{found}; give times in seconds, then pitches in Hz")
        if not quiet:
            warnings.warn(f"{found} and are taken as silence", CwasWarning, stacklevel=2)
    return replace(rows, hz=np.where(sounding & ~outside, rows.hz, 0.0))
