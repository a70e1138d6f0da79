"""Time and key signatures, as a score or the user gives them. Written time counts in ticks."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from cwas.core.checks import is_number
from cwas.core.errors import OptionError
from cwas.core.note_event import Bar

QUARTER = 3360  # ticks, which divide into 128th notes, triplets, quintuplets and septuplets
LETTERS = "FCGDAEB"  # along the line of fifths, on which C is 0
UNITS = (1, 2, 4, 8, 16, 32)
MOST_BEATS = 24  # in a bar whose beats are to be found
TEMPOS = (20, 400)  # beats a minute
_KEY = re.compile(r"([a-g])[- ]?(b|♭|flat|#|♯|sharp)? ?(m|min|minor|maj|major)?", re.IGNORECASE)


class TimeSignature(NamedTuple):
    upper: int
    unit: int

    @classmethod
    def parse(cls, text: Any) -> TimeSignature:
        """From a text such as "6/8"."""
        found = re.fullmatch(r"\s*(\d{1,2})\s*/\s*(\d{1,2})\s*", text) if isinstance(text, str) else None
        if not (found and 1 <= int(found[1]) <= MOST_BEATS and int(found[2]) in UNITS[:-1]):
            raise OptionError(f"meter must be a time signature such as 3/4 or 6/8, not {text!r:.40}")
        return cls(int(found[1]), int(found[2]))

    @classmethod
    def of(cls, quarters: float, unit: float) -> TimeSignature | None:
        """From the quarter notes in a bar and in its unit. None if no signature has those."""
        count, lower = quarters / unit, 4 / unit
        return cls(round(count), int(lower)) if lower in UNITS and 1 <= count < 100 and not count % 1 else None

    @property
    def compound(self) -> bool:
        """Whether a beat is three units, as in 6/8."""
        return self.upper > 3 and not self.upper % 3

    @property
    def beats(self) -> int:
        return self.upper // 3 if self.compound else self.upper

    @property
    def length(self) -> int:
        return self.upper * 4 * QUARTER // self.unit

    @property
    def beat(self) -> int:
        return self.length // self.beats

    def lasting(self, length: int) -> TimeSignature:
        """That of a bar of another length, in this unit if it can be."""
        unit = next(unit for unit in UNITS if unit >= self.unit and not length * unit % (4 * QUARTER))
        return TimeSignature(length * unit // (4 * QUARTER), unit)

    def __str__(self) -> str:
        return f"{self.upper}/{self.unit}"


class Key(NamedTuple):
    fifths: int  # sharps, or flats if negative
    minor: bool = False

    @classmethod
    def parse(cls, text: Any) -> Key:
        """From a text such as "Bb", "F#m" or "E flat major"."""
        if not (found := _KEY.fullmatch(text.strip()) if isinstance(text, str) else None):
            raise OptionError(f"key must be such as Bb, F#m or 'C minor', not {text!r:.40}")
        letter, sign, mode = found[1].upper(), (found[2] or "").lower(), found[3] or ""
        minor = mode != "M" and mode.lower() in ("m", "min", "minor")
        fifths = LETTERS.index(letter) - 1 - 3 * minor + (7 if sign in ("#", "♯", "sharp") else -7 if sign else 0)
        if abs(fifths) > 7:
            raise OptionError(f"the key {text.strip()} has no signature; give {cls(fewest_signs(fifths), minor)}")
        return cls(fifths, minor)

    @property
    def tonic(self) -> int:
        """Its place on the line of fifths."""
        return self.fifths + 3 * self.minor

    def __str__(self) -> str:
        letter, alter = letter_of(self.tonic)
        return letter + "#" * alter + "b" * -alter + "m" * self.minor


def letter_of(place: int) -> tuple[str, int]:
    """The letter of a place on the line of fifths, and the semitones by which it is raised."""
    alter, letter = divmod(place + 1, 7)
    return LETTERS[letter], alter


def fewest_signs(fifths: int) -> int:
    """The signature that sounds the same, from five flats to six sharps."""
    return (fifths + 5) % 12 - 5


@dataclass(frozen=True)
class Known:
    """What the user says of the music."""

    tempo: float | None = None  # beats a minute; the beat of 6/8 is a dotted quarter
    time: TimeSignature | None = None
    key: Key | None = None

    @classmethod
    def checked(cls, tempo: Any = None, meter: Any = None, key: Any = None) -> Known:
        """From a number, and texts such as "3/4" and "Bb"."""
        if tempo is not None and not (is_number(tempo) and TEMPOS[0] <= tempo <= TEMPOS[1]):
            raise OptionError(f"tempo must be from {TEMPOS[0]} to {TEMPOS[1]} beats a minute, not {tempo!r:.40}")
        time = None if meter is None else TimeSignature.parse(meter)
        return cls(None if tempo is None else float(tempo), time, None if key is None else Key.parse(key))


@dataclass(frozen=True)
class SignedBar(Bar):
    """A score's bar with its signatures."""

    time: TimeSignature | None = None
    missing: float = 0.0  # quarter notes before it, if it is a pick-up or completes another
    quarters: float = 0.0  # that it holds
    fifths: int | None = None  # at concert pitch
