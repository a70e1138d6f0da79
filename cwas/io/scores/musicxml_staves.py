"""What the `attributes` of a MusicXML part say of each of its staves. Times are quarter notes into the bar."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from xml.etree.ElementTree import Element

from cwas.io.scores.musicxml_values import dotted, midi_number, number, word

SHARPS = "FCGDAEB"
EVERY_STAFF = ""


@dataclass(frozen=True)
class Staff:
    clef: str = "G"
    kind: str = "regular"  # or ossia, editorial, cue or alternate
    key: Mapping[str, float] = field(default_factory=dict)  # semitones by which each step is altered
    shift: float = 0.0  # semitones from written to sounding pitch; octave clefs and 8va lines are in the pitches
    double: int = 0  # semitones to the octave at which it is doubled
    strings: tuple[float, ...] = ()  # MIDI numbers of the open strings of a tablature, from the first
    slashes: bool = False  # whether slashes stand in for its notes
    unslashed: tuple[str, ...] = ()  # the voices that are written out nonetheless
    bar_repeat: int = 0  # the number of bars that a repeat sign stands for
    beat_repeat: float = 0.0  # likewise, of quarter notes


class Staves:
    """The staves of a part as its bars go by. A change holds from its time on, also for a voice listed later."""

    def __init__(self) -> None:
        self._at_barline = {EVERY_STAFF: Staff()}
        self._changes: list[tuple[float, str, dict[str, Any]]] = []

    def read(self, attributes: Element, time: float, beat: float) -> None:
        """Take over an `attributes` element. `beat` is that of the time signature."""
        for name, change in _changes(attributes, beat):
            self.change(name, time, **change)

    def change(self, name: str, time: float, **change: Any) -> None:
        if time or self._changes:
            self._changes.append((time, name, change))
        else:
            self._apply(name, change)

    def at(self, name: str, time: float) -> Staff:
        staff = self._at_barline.get(name) or self._at_barline[EVERY_STAFF]
        for since, own, change in sorted(self._changes, key=lambda entry: entry[0]) if self._changes else ():
            if since <= time and own in (name, EVERY_STAFF):
                staff = replace(staff, **change)
        return staff

    def end_bar(self) -> None:
        for _, name, change in sorted(self._changes, key=lambda entry: entry[0]):
            self._apply(name, change)
        self._changes.clear()

    def _apply(self, name: str, change: Mapping[str, Any]) -> None:
        staves = self._at_barline
        for own in list(staves) if name == EVERY_STAFF else [name]:
            staves[own] = replace(staves.get(own) or staves[EVERY_STAFF], **change)


def _changes(attributes: Element, beat: float) -> Iterator[tuple[str, dict[str, Any]]]:
    for element in attributes:
        name = element.get("number", "1" if element.tag in ("clef", "staff-details") else EVERY_STAFF).strip()
        if element.tag == "clef":
            yield name, {"clef": word(element, "sign")}
        elif element.tag == "key":
            yield name, {"key": _key(element)}
        elif element.tag == "transpose":
            shift, double = number(element, "chromatic") + 12 * number(element, "octave-change"), element.find("double")
            yield name, {"shift": shift, "double": 0 if double is None else 12 if double.get("above") == "yes" else -12}
        elif element.tag == "staff-details":
            if kind := word(element, "staff-type"):
                yield name, {"kind": kind}
            if strings := [midi_number(string, "tuning-") for string in element.findall("staff-tuning")]:
                yield name, {"strings": tuple(pitch + number(element, "capo") for pitch in reversed(strings))}
        elif element.tag == "measure-style":
            yield from ((name, _style(style, beat)) for style in element)


def _key(key: Element) -> dict[str, float]:
    if key.find("fifths") is None:
        steps = ((step.text or "").strip() for step in key.findall("key-step"))
        return {step: number(alter, ".") for step, alter in zip(steps, key.findall("key-alter"))}
    fifths = int(number(key, "fifths"))
    return {step: (fifths + 6 - place) // 7 for place, step in enumerate(SHARPS)}


def _style(style: Element, beat: float) -> dict[str, Any]:
    starts = style.get("type") == "start"
    if style.tag == "measure-repeat":
        return {"bar_repeat": starts and max(int(number(style, ".", 1)), 1)}
    if style.tag == "beat-repeat":
        value = dotted(word(style, "slash-type"), len(style.findall("slash-dot")))
        return {"beat_repeat": starts and (value or beat)}
    voices = tuple((voice.text or "").strip() for voice in style.findall("except-voice"))
    return {"slashes": starts, "unslashed": voices} if style.tag == "slash" else {}
