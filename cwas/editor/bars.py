"""The bars that the page shows and the exports have. They are found once, so that no edit moves a bar line."""

from __future__ import annotations

import json
import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cwas.core.errors import CwasError
from cwas.core.line import Line
from cwas.core.note_event import Score
from cwas.editing.arrangement import Arrangement
from cwas.editor.passage import Passage
from cwas.io.atomic import new_file
from cwas.rhythm.finding import find_rhythm
from cwas.rhythm.grid import Rhythm
from cwas.rhythm.signatures import QUARTER, Known

FILE = "bars.json"  # beside the history
GIVEN = ("tempo", "meter", "key")
NEAR = 0.05  # s from a place that holds a note, within which a new or moved note goes there too
SIXTEENTH = QUARTER // 4
OVERHANG = QUARTER // 2  # by which the last note may sound into a bar that is not written


@dataclass(frozen=True)
class Grid:
    rhythm: Rhythm
    places: dict[float, int | None]  # in ticks, of the notes that it was found from, by their starts

    @classmethod
    def found(cls, arrangement: Arrangement, known: Known, score: Score | None) -> Grid:
        """From the notes as they were played: changing the music does not change its beat."""
        notes = arrangement.notes
        lines = [Line("", tuple(notes[number].event for number in own)) for own in arrangement.members()]
        rhythm = find_rhythm(lines, known, score)
        pairs = [pair for line, starts in zip(lines, rhythm.starts) for pair in zip(line.notes, starts)]
        return cls(rhythm, {note.start: tick for note, tick in sorted(pairs, key=lambda pair: pair[1] is not None)})

    def fitted(self, lines: Sequence[Line], passage: Passage) -> tuple[list[Line], Rhythm]:
        """The notes of a passage, and these bars with their places, both on the passage's clock."""
        rhythm, kept = self.rhythm, [[note for note in line.notes if passage.holds(note)] for line in lines]
        opening = max(SIXTEENTH * math.ceil(rhythm.ticks_at(passage.start - NEAR) / SIXTEENTH), 0) * passage.is_loop
        starts = [[self._place(note.start, opening) for note in notes] for notes in kept]
        placed = [tick for own in starts for tick in own if tick is not None] or [opening]
        end = float(rhythm.ticks_at(min(max((n.end for notes in kept for n in notes), default=0.0), passage.end)))
        measures, stop = list(rhythm.measures), max(max(placed) + 1, end - OVERHANG)
        while (last := measures[-1]).end <= max(placed):
            measures.append(last._replace(number=last.number + 1, start=last.end, length=last.time.length, missing=0))
        if passage.is_loop:
            measures = [measure for measure in measures if measure.end > min(placed) and measure.start < stop]
        first, shift = min(placed), measures[0].start
        ticks = np.r_[first, rhythm.ticks[(rhythm.ticks > first) & (rhythm.ticks <= max(placed))]]
        ticks = ticks if len(ticks) > 1 else np.array([first, first + QUARTER])
        seconds = (rhythm.seconds_at(ticks) - passage.start) / passage.speed
        return [passage.line(line) for line in lines], Rhythm(
            tuple(measure._replace(start=measure.start - shift) for measure in measures),
            ticks - shift,
            np.maximum(seconds, 1e-3 * np.arange(len(seconds))),
            tuple(tuple(None if tick is None else tick - shift for tick in own) for own in starts),
            frozenset(tick - shift for tick in rhythm.fermatas),
        )

    def _place(self, start: float, earliest: int) -> int | None:
        if start in self.places:
            tick = self.places[start]
        elif abs(self.rhythm.seconds[nearest := np.abs(self.rhythm.seconds - start).argmin()] - start) < NEAR:
            tick = int(self.rhythm.ticks[nearest])
        else:
            tick = SIXTEENTH * round(float(self.rhythm.ticks_at(start)) / SIXTEENTH)
        return None if tick is None else max(tick, earliest)


class Bars:
    """A result's grid, and what the user has said about it. `revision` counts the times that they did."""

    def __init__(self, folder: Path, score: Score | None = None) -> None:
        self.revision, self._file, self._score, self._lock = 0, folder / FILE, score, threading.RLock()
        self._given: dict[str, Any] = dict.fromkeys(GIVEN)
        self._grid: Grid | None = None
        with suppress(CwasError, LookupError, OSError, RecursionError, TypeError, ValueError):  # it holds no work
            stored = json.loads(self._file.read_bytes())
            Known.checked(**(given := {name: stored[name] for name in GIVEN}))
            self._given = given

    def grid(self, arrangement: Arrangement) -> Grid:
        with self._lock:
            self._grid = self._grid or Grid.found(arrangement, Known.checked(**self._given), self._score)
            return self._grid

    def find_again(self, arrangement: Arrangement, given: dict[str, Any]) -> None:
        """With the "tempo", "meter" and "key" that are given."""
        given = {name: given.get(name) for name in GIVEN}
        grid = Grid.found(arrangement, Known.checked(**given), self._score)
        with self._lock:
            with new_file(self._file, force=True) as draft:
                draft.write_text(json.dumps(given))
            self._given, self._grid, self.revision = given, grid, self.revision + 1

    def describe(self, arrangement: Arrangement) -> dict[str, Any]:
        """As page/types.js has it."""
        with self._lock:
            rhythm, given = self.grid(arrangement).rhythm, self._given
        measures = [measure for measure in rhythm.measures if not measure.free]
        opening = [measure for measure in measures if measure.time == measures[0].time]
        found = None
        if opening:
            found = {"tempo": round(rhythm.tempo(opening)), "meter": str(opening[0].time), "key": str(opening[0].key)}
        return {
            "given": given,
            "found": found,
            "bars": [{"time": start, "end": end, "name": str(number)} for start, end, number in rhythm.bars()],
            "beats": [round(beat.time, 4) for beat in rhythm.beats() if beat.number > 1],
        }
