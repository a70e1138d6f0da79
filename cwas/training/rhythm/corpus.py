"""Public-domain music from music21's corpus, with its bars. Times are beats from a barline."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import numpy as np

from cwas.core.errors import CwasError
from cwas.core.units import NAMES
from cwas.io.scores import read_score
from cwas.io.scores.musicxml_document import read_document
from cwas.io.scores.musicxml_values import number
from cwas.io.scores.note_names import ACCIDENTALS
from cwas.rhythm.labels import meter_label
from cwas.rhythm.signatures import QUARTER, SignedBar, TimeSignature

FEWEST_NOTES = 40
SLACK = 1e-3


@dataclass(frozen=True)
class Passage:
    """Music in one time signature, without an irregular bar."""

    notes: np.ndarray  # a row of (start, end, MIDI number, part) for each
    time: TimeSignature
    fifths: int | None
    fermatas: np.ndarray  # where the notes under one begin
    collection: str = ""
    held_out: bool = False


def read_passages(recipe: Mapping[str, Any]) -> list[Passage]:
    """Those of the files that the recipe names, less the music that cwas is measured on."""
    import music21

    root, music, passages = Path(music21.__file__).parent / "corpus", recipe["music"], []
    for name, collection in recipe["collections"].items():
        paths = sorted(path for pattern in collection["files"] for path in root.glob(pattern))
        works: list[Any] = [path for path in paths if not re.match(music["measured"], path.name)]
        if works[0].suffix == ".abc":
            works = [tune for path in works for tune in re.split(r"\n(?=X:)", path.read_text("utf-8", "replace"))]
        for index, work in enumerate(works[:: -(-len(works) // collection.get("most", len(works)))]):
            held_out = index % music["held_out_every"] == 1
            found = _of_score(work) if isinstance(work, Path) else _of_tune(work)
            passages += [replace(passage, collection=name, held_out=held_out) for passage in found]
    return [passage for passage in passages if len(passage.notes) >= FEWEST_NOTES]


def _of_score(path: Path) -> Iterator[Passage]:
    try:
        with warnings.catch_warnings(action="ignore"):
            score = read_score(path)
    except CwasError:
        return
    bars, fermatas = cast(tuple[SignedBar, ...], score.bars), _fermatas(path)
    lines, seconds = np.cumsum([0, *(bar.quarters for bar in bars)]), [*(bar.start for bar in bars), bars[-1].end]
    rows = np.array([(note.start, note.end, note.midi, note.part) for note in score.notes])
    rows[:, :2] = np.interp(rows[:, :2], seconds, lines)
    # A run of bars whose barlines are evenly spaced has one phase.
    phases = [
        (bar.time, bar.fifths, round((line - bar.missing) * QUARTER / 70) * 70 % bar.time.length if bar.time else 0)
        for bar, line in zip(bars, lines)
    ]
    for (time, fifths, phase), run in groupby(range(len(bars)), phases.__getitem__):
        if time and meter_label(time) is not None:
            own, beat = list(run), time.beat / QUARTER
            notes = rows[(rows[:, 0] > lines[own[0]] - SLACK) & (rows[:, 0] < lines[own[-1] + 1] - SLACK)].copy()
            notes[:, :2] = (notes[:, :2] - phase / QUARTER) / beat
            held = [lines[n] + at for n in own for at in fermatas.get(bars[n].place, ())]
            yield Passage(notes, time, fifths, (np.array(held) - phase / QUARTER) / beat)


def _fermatas(path: Path) -> dict[int, list[float]]:
    """In the first part: for the place of each bar, the quarter notes after which they stand."""
    found: dict[int, list[float]] = {}
    divisions = 1.0
    for place, measure in enumerate(read_document(path).findall("part")[0].findall("measure")):
        now, divisions = 0.0, number(measure, "attributes/divisions", divisions)
        for element in measure:
            if element.find("notations/fermata") is not None:
                found.setdefault(place, []).append(now)
            if element.find("chord") is None:
                now += number(element, "duration") / divisions * (-1 if element.tag == "backup" else 1)
    return found


def _of_tune(text: str) -> Iterator[Passage]:
    """From ABC's tokens, since building music21's streams would take ten times as long."""
    from music21 import abcFormat, exceptions21

    handler, time, fifths = abcFormat.ABCHandler(), None, None
    bars: list[list[tuple[float, int | None, bool]]] = [[]]
    with suppress(exceptions21.Music21Exception, ValueError, IndexError):
        handler.process(text)
        for token in handler.tokens:
            if isinstance(token, abcFormat.ABCMetadata) and not any(bars):
                if token.isMeter() and (given := token.getTimeSignatureParameters()):
                    time = TimeSignature(*given[:2])
                elif token.isKey():
                    fifths = token.getKeySignatureParameters()[0]
            elif isinstance(token, abcFormat.ABCBar):
                bars.append([])
            elif isinstance(token, abcFormat.ABCNote) and not token.inGrace and token.quarterLength:
                length = token.quarterLength * (token.activeTuplet.tupletMultiplier() if token.activeTuplet else 1)
                bars[-1].append((float(length), _key(token.pitchName), token.tie in ("stop", "continue")))
    if time and meter_label(time) is not None and len(bars := [bar for bar in bars if bar]) > 2:
        yield Passage(_tune_notes(bars, time), time, fifths, np.zeros(0))


def _key(name: str | None) -> int | None:
    found = re.fullmatch(r"([A-G])([#n-]*)(\d)", name or "", re.IGNORECASE)
    if not found:
        return None
    alter = sum(ACCIDENTALS.get(sign, 0) for sign in found[2].replace("-", "b"))
    return 12 * (int(found[3]) + 1) + NAMES.index(found[1].upper()) + alter


def _tune_notes(bars: list[list[tuple[float, int | None, bool]]], time: TimeSignature) -> np.ndarray:
    """Up to the first bar that is neither whole nor completed by the next."""
    rows: list[list[float]] = []
    full, lengths = time.length / QUARTER, [sum(note[0] for note in bar) for bar in bars]
    now = -lengths[0] % full
    for bar, length in zip(bars, lengths):
        room = full - (now + SLACK) % full + SLACK
        if length > room + SLACK or (room < full - SLACK and length < room - SLACK):
            break
        for quarters, key, tied in bar:
            if tied and rows and rows[-1][2] == key:
                rows[-1][1] += quarters
            elif key is not None:
                rows.append([now, now + quarters, key, 0])
            now += quarters
    return np.array(rows).reshape(-1, 4) / [time.beat / QUARTER, time.beat / QUARTER, 1, 1]
