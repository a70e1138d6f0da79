"""The simple values of MusicXML: numbers, pitches, note values and lists of passes."""

from __future__ import annotations

import math
import re
from xml.etree.ElementTree import Element

STEPS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
_NOTE_VALUES = "maxima long breve whole half quarter eighth 16th 32nd 64th 128th 256th 512th 1024th"
QUARTERS = {name: 32 / 2**halvings for halvings, name in enumerate(_NOTE_VALUES.split())}
MOST_PASSES = 99


def word(element: Element, path: str) -> str:
    """The text of a child, or an empty one."""
    return (element.findtext(path) or "").strip()


def number(element: Element, path: str, default: float = 0.0) -> float:
    """The value of a child. Raises ValueError if that is no number."""
    if not (text := element.findtext(path)):
        return default
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e12:
        raise ValueError(f"its <{path}> is {text.strip()!r:.20}, not a number")
    return value


def midi_number(element: Element, prefix: str = "") -> float:
    """Of a `pitch`, or with the prefix "tuning-" of an open string. It is fractional for a microtone."""
    if (step := word(element, f"{prefix}step").upper()) not in STEPS:
        raise ValueError(f"its <{prefix}step> is {step!r:.20}, not one of A to G")
    return 12 * (number(element, f"{prefix}octave", 4) + 1) + STEPS[step] + number(element, f"{prefix}alter")


def dotted(value: str, dots: int) -> float:
    """The quarter notes in a note value such as "half"; 0 for an unknown one."""
    return QUARTERS.get(value.strip(), 0.0) * (2 - 0.5**dots)


def passes(text: str | None) -> frozenset[int]:
    """The times through a passage that "1, 2" or "1.-3." names."""
    spans = re.findall(r"(\d{1,9})(?:\.? ?[-–] ?(\d{1,9}))?", text[:400]) if text else ()
    return frozenset(n for low, high in spans for n in range(max(int(low), 1), min(int(high or low), MOST_PASSES) + 1))
