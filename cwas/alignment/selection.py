"""Apply the options `transpose` and `bars` to a score."""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby

from cwas.alignment.notices import bar_ranges
from cwas.core.errors import InputError, OptionError
from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ
from cwas.core.note_event import NoteEvent, Score

LOOSE = 0.25  # s by which a player may cross a barline early or late


def transposed(score: Score, transpose: float | tuple[tuple[str | int, float], ...] | None) -> tuple[Score, set[int]]:
    """The score at the pitch that the user gives, for all of it or for some parts, and which parts those are."""
    if transpose is None:
        return score, set()
    if isinstance(transpose, tuple):
        shifts = {part: semitones for name, semitones in transpose for part in _parts_called(score, name)}
    else:
        shifts = dict.fromkeys(range(len(score.names)), transpose)
    notes = tuple(t.transposed(shifts.get(t.part, 0), round(shifts.get(t.part, 0))) for t in score.notes)
    return replace(score, notes=notes), set(shifts)


def playable(notes: tuple[NoteEvent, ...]) -> list[NoteEvent]:
    """Without the notes that a transposition has taken past the limits of pitch."""
    return [note for note in notes if LOWEST_HZ * 2 ** (-1 / 12) <= note.hz <= HIGHEST_HZ * 2 ** (1 / 12)]


def _parts_called(score: Score, name: str | int) -> list[int]:
    """By index; or by name in any case, else by instrument, else by number from 1."""
    parts = range(len(score.names))
    if isinstance(name, str):
        wanted = name.strip().casefold()
        choices = [own.casefold() for own in score.names], score.instruments, [str(part + 1) for part in parts]
        found = [[part for part, own in enumerate(choice) if own == wanted] for choice in choices]
    else:
        found = [[part for part in parts if part == name]]
    if not any(found):
        known = ", ".join(own or f"part {part + 1}" for part, own in enumerate(score.names))
        raise OptionError(f"{score.label} has no part {name!r} to transpose; its parts are {known}")
    return next(filter(None, found))


def check_bars(score: Score, wanted: tuple[int, int]) -> None:
    """Refuse bars that the score does not have."""
    if not score.bars:
        raise OptionError(f"{score.label} has no bars, as its notes keep to no beat; give a start and a duration")
    if not any(wanted[0] <= bar.number <= wanted[1] for bar in score.bars):
        numbers = [bar.number for bar in score.bars]
        raise OptionError(f"{score.label} has bars {min(numbers)}-{max(numbers)}, not {wanted[0]}-{wanted[1]}")


def time_of_bars(score: Score, wanted: tuple[int, int], start: float, end: float) -> tuple[float, float]:
    """When an aligned score's bars are played between two times: the first of the runs that hold the most of them."""
    heard = [bar for bar in score.bars if bar.end > start and bar.start < end]
    runs = [list(run) for inside, run in groupby(heard, lambda bar: wanted[0] <= bar.number <= wanted[1]) if inside]
    if not runs:
        plays = f", but {bar_ranges(heard)}" if heard else ""
        raise InputError(f"{score.label}: the audio does not play bars {wanted[0]}-{wanted[1]}{plays}")
    run = max(runs, key=lambda run: len({bar.number for bar in run}))
    early = (t.start for t in score.notes if t.bar == run[0].number and abs(t.start - run[0].start) < LOOSE)
    return max(min([run[0].start, *early]), start), min(run[-1].end, end)


def belongs(note: NoteEvent, wanted: tuple[int, int]) -> bool:
    """Whether a note, cut to the time of some bars, is of those bars or is held into them."""
    inside = note.bar is not None and wanted[0] <= note.bar <= wanted[1]
    return inside or (note.start == 0 and note.duration > LOOSE)
