"""How each instrument is written: its name, its staves and clefs, and its transposition."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cwas.core.instruments import part_names
from cwas.core.line import Line
from cwas.rhythm.signatures import LETTERS, fewest_signs, letter_of


class Clef(NamedTuple):
    sign: str
    line: int
    middle: int  # MIDI number on the third line
    octaves: int = 0


TREBLE, BASS, ALTO, TENOR = Clef("G", 2, 71), Clef("F", 4, 50), Clef("C", 3, 60), Clef("C", 4, 57)
LOW_TREBLE, HIGH_TREBLE = Clef("G", 2, 59, -1), Clef("G", 2, 83, 1)
GRAND = ((TREBLE, BASS), (BASS, TREBLE))

# The usual clef first.
CLEFS = {
    "viola": (ALTO, TREBLE), "cello": (BASS, TENOR, TREBLE), "bassoon": (BASS, TENOR), "trombone": (BASS, TENOR),
    "bass": (BASS, TENOR), "tuba": (BASS,), "horn": (TREBLE, BASS), "baritone": (BASS,),
    **dict.fromkeys(("guitar", "banjo", "tenor"), (LOW_TREBLE,)),
    **dict.fromkeys(
        (
            "violin", "flute", "oboe", "clarinet", "saxophone", "trumpet", "soprano", "mandolin", "ukulele",
            "vibraphone", "glockenspiel",
        ),
        (TREBLE,),
    ),
}  # fmt: skip
KEYBOARDS = ("piano", "electric piano", "harpsichord", "organ", "harp", "accordion")
VOICES = {"soprano": "sopran|mezzo|alt|counter", "tenor": "tenor", "baritone": "bariton|bass"}  # by their clefs
# Semitones by which it is written above its sound: by a word of the part's name, or else by that of the instrument.
SHIFTS = {
    "clarinet": {"bass": 14, "alto": 9, "": 2},
    "saxophone": {"sopran": 2, "alt": 9, "tenor": 14, "bari": 21},
    "trumpet": {"": 2},
    "horn": {"": 7},
    "flute": {"piccolo": -12, "alto": 5},
    "oboe": {"english": 7, "anglais": 7},
    "bassoon": {"contra": 12},
    "bass": {"": 12},
    "glockenspiel": {"": -24},
}
SAXOPHONES = {"alto": (49, 81), "tenor": (44, 76), "baritone": (36, 69), "soprano": (56, 88)}  # sounding, usual first
OUTLIERS = 0.03  # share of the notes at either end of a range that may be mistakes
ON_STAFF = 11  # semitones from its middle: two ledger lines
UNUSUAL, CHANGE = 1.0, 5.0  # the price of a bar in another clef than the usual, and of a change, in semitones beyond
_PITCHED_IN = re.compile(r"(?:\bin |^)([a-g])([b♭]|[- ]flat|e?s)?(?!\w)")
_UNNAMED = re.compile(r"part \d+|[A-G]#?-?\d|")


class Player(NamedTuple):
    line: int  # its index
    name: str
    staves: tuple[tuple[Clef, ...], ...]  # the clefs that each may have, the usual first
    shift: int = 0  # semitones by which it is written above its sound


def players(lines: Sequence[Line]) -> list[Player]:
    """Those who get a staff, from the top: in the user's order, or the highest first and a keyboard last."""
    kept = [n for n, line in enumerate(lines) if line.notes or line.instrument != "drums"]
    found = [_player(n, lines[n]) for n in kept]
    if all(_UNNAMED.fullmatch(lines[n].name) for n in kept):
        found.sort(key=lambda player: (len(player.staves), -_range(lines[player.line])[1]))
    return [player._replace(name=name) for player, name in zip(found, part_names(tuple(own.name for own in found)))]


def _range(line: Line) -> tuple[float, float, float]:
    low, middle, high = np.quantile([note.midi for note in line.notes] or [71], [OUTLIERS, 0.5, 1 - OUTLIERS])
    return low, middle, high


def _player(index: int, line: Line) -> Player:
    (low, middle, high), kind, words = _range(line), line.instrument or "", line.name.casefold()
    named = not _UNNAMED.fullmatch(line.name)
    name = line.name if named else kind.capitalize() or (line.name or f"part {index + 1}").capitalize()
    if kind == "voice":
        heard = "soprano" if middle > 60 else "tenor" if middle > 54 else "baritone"
        kind = next((voice for voice, pattern in VOICES.items() if re.search(pattern, words)), heard)
    elif kind == "saxophone" and not any(word in words for word in SHIFTS[kind]):
        words = min(SAXOPHONES, key=lambda size: max(SAXOPHONES[size][0] - low, high - SAXOPHONES[size][1], 0))
        name = f"{name} ({words})" if named else f"{words.capitalize()} saxophone"
    shift = next((semitones for word, semitones in SHIFTS.get(kind, {}).items() if word in words), 0)
    if kind in ("clarinet", "trumpet", "horn"):
        if given := _PITCHED_IN.search(words):
            above = -7 * (LETTERS.index(given[1].upper()) - 1 - 7 * bool(given[2] or given[1] == "b"))  # as in German
            shift += (above - shift + 6) % 12 - 6 if kind != "horn" else (above - 1) % 12 + 1 - shift
        elif " in " not in words:
            letter, alter = letter_of(fewest_signs(-7 * shift))
            name += f" in {letter}{'♭' * -alter}"
    if kind in KEYBOARDS or (kind not in CLEFS and low < 53 and high > 69):
        return Player(index, name, GRAND)
    by_range = (HIGH_TREBLE,) if kind == "recorder" and high > 84 and low >= 72 else GRAND[int(middle < 60)]
    return Player(index, name, (CLEFS.get(kind, by_range),), shift)


def clefs_of(bars: Sequence[Sequence[int]], choices: Sequence[Clef]) -> list[Clef]:
    """For the written MIDI numbers of each bar: few ledger lines, and few changes."""
    middles, unusual = np.array([clef.middle for clef in choices]), UNUSUAL * (np.arange(len(choices)) > 0)
    totals = [CHANGE * unusual / UNUSUAL]
    for keys in bars:
        beyond = (np.abs(np.subtract.outer(keys, middles)) - ON_STAFF).clip(0).sum(axis=0) / max(len(keys), 1) ** 0.5
        totals.append(np.minimum(totals[-1], totals[-1].min() + CHANGE) + unusual + beyond)
    chosen = [int(totals[-1].argmin())]
    for row in totals[-2:0:-1]:
        chosen.append(chosen[-1] if row[chosen[-1]] <= row.min() + CHANGE else int(row.argmin()))
    return [choices[index] for index in reversed(chosen)]
