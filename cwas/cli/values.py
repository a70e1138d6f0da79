"""Numbers, times and pitches on the command line, also as musicians write them."""

import re

import click

from cwas.core.limits import MAX_SOURCES

CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d(?:\.\d*)?)")
NOTE = re.compile(r"([A-Ga-g])([#♯b♭]?)(\d)")
ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "b": -1, "♭": -1}


def whole(text: str) -> int:
    """From "2", or "2.0" as a script may print it."""
    try:
        return int(re.sub(r"\.0+$", "", str(text).strip()))
    except ValueError:
        raise click.BadParameter(f"give a whole number, not {text!r}") from None


def number(text: str, expected: str = "a number") -> float:
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"give {expected}, not {text!r}") from None


def seconds(text: str) -> float:
    """From "83.5", "1:23.5" or "0:01:23.5"."""
    if match := CLOCK.fullmatch(str(text)):
        hours, minutes, rest = match.groups("0")
        return 3600 * float(hours) + 60 * float(minutes) + float(rest)
    return number(text, "seconds such as 83.5, or minutes and seconds such as 1:23.5")


def lowest_hz(text: str) -> float:
    """From Hz or a note's name. The range reaches a quarter tone under that note, which may be played flat."""
    return _hz(text, -0.5)


def highest_hz(text: str) -> float:
    """Likewise, and reaching a quarter tone over the note."""
    return _hz(text, 0.5)


def mark(text: str) -> tuple[float, float, int]:
    """From "1:23.5,A4,2" or "83.5,440,2" to seconds, Hz and the index of the part, which the text counts from 1."""
    fields = [field.strip() for field in text.split(",")]
    if len(fields) != 3 or not re.fullmatch("0*[1-9][0-9]{0,5}", fields[2]):
        raise click.BadParameter(f"give a time, a note and a part from 1, such as 1:23.5,A4,2, not {text!r}")
    if int(fields[2]) > MAX_SOURCES:
        raise click.BadParameter(f"give a part from 1 to {MAX_SOURCES}, not {int(fields[2])}")
    return seconds(fields[0]), _hz(fields[1], 0), int(fields[2]) - 1


def transposition(text: str) -> tuple[str, float]:
    """The part, which may be empty, and the semitones, from "-2" or "Clarinet=-2"."""
    part, _, semitones = text.rpartition("=")
    try:
        return part, float(semitones)
    except ValueError:
        cause = f"give semitones such as -2, or a part and semitones such as Clarinet=-2, not {text!r}"
        raise click.BadParameter(cause) from None


def _hz(text: str, semitones: float) -> float:
    if not (match := NOTE.fullmatch(str(text))):
        return number(text, "Hz such as 196, or a note such as G3 or Bb2")
    from cwas.core.units import NAMES, midi_to_hz

    letter, accidental, octave = match.groups()
    midi = 12 * (int(octave) + 1) + NAMES.index(letter.upper()) + ACCIDENTALS[accidental]
    return round(float(midi_to_hz(midi + semitones)), 2)
