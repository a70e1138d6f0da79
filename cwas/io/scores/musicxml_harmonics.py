"""The pitch at which a string harmonic sounds, from where MusicXML has the string stopped and touched."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from cwas.io.scores.musicxml_values import number, word

# Semitones above the open or stopped string: at which it is touched, and at which it then sounds.
NODES = {12: 12, 7: 19, 19: 19, 5: 24, 24: 24, 4: 28, 9: 28, 16: 28, 28: 28, 3: 31}
OPEN_STRINGS = {  # from the first
    "violin": (76, 69, 62, 55),
    "viola": (69, 62, 55, 48),
    "cello": (57, 50, 43, 36),
    "bass": (43, 38, 33, 28),
    "guitar": (64, 59, 55, 50, 45, 40),
}
ROLES = ("base-pitch", "touching-pitch", "sounding-pitch")


class Touch(NamedTuple):
    """What a note says of a harmonic."""

    role: str = ""  # one of ROLES, or empty
    diamond: bool = False
    string: int = 0  # from 1; 0 if not given
    fret: int = 0


PLAIN = Touch()


def touch_of(note: Element) -> Touch:
    harmonic, diamond = note.find("notations/technical/harmonic"), word(note, "notehead") == "diamond"
    if harmonic is None and not diamond:
        return PLAIN
    role = next((child.tag for child in (() if harmonic is None else harmonic) if child.tag in ROLES), "")
    string, fret = (int(number(note, f"notations/technical/{tag}")) for tag in ("string", "fret"))
    return Touch(role, diamond, string, fret)


def sounding(chord: Sequence[tuple[float, Touch]], strings: Sequence[float]) -> list[float | None]:
    """The pitch of each note of a chord, or None for one that only shows a finger's place.

    `strings` are the instrument's open strings, if known. Without them, a diamond alone may mean anything.
    """
    pitches: list[float | None] = [pitch for pitch, _ in chord]
    touched = [n for n, (_, t) in enumerate(chord) if t.role == "touching-pitch" or (t.diamond and not t.role)]
    stopped = [n for n, (_, t) in enumerate(chord) if n not in touched and t.role != "sounding-pitch"]
    based = [n for n in stopped if chord[n][1].role == "base-pitch"]
    if any(touch.role == "sounding-pitch" for _, touch in chord):
        return [None if n in touched or n in based else pitch for n, pitch in enumerate(pitches)]
    for n in touched:
        pitch, touch = chord[n]
        bases = [base for base in based or stopped if pitches[base] == chord[base][0]]
        if bases := [base for base in bases if pitch - chord[base][0] in NODES]:
            base = min(bases, key=lambda base: abs(pitch - chord[base][0] - 5))  # a fourth is the usual stretch
            if strings or touch.role:
                pitches[base], pitches[n] = chord[base][0] + NODES[round(pitch - chord[base][0])], None
        else:
            own = strings[touch.string - 1 : touch.string] if touch.string > 0 else strings
            nodes = [(NODES[round(pitch - string)], string) for string in own if pitch - string in NODES]
            pitches[n] = sum(min(nodes)) if nodes else pitch
    for n in based:
        if pitches[n] == chord[n][0]:  # nothing shows where it is touched, but perhaps a fret
            pitches[n] = chord[n][0] + NODES.get(chord[n][1].fret, 12)
    return pitches
