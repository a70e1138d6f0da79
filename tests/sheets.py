"""Tunes with a known rhythm, performances of them, and the sheet music and MIDI files that cwas makes of those."""

import io
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.units import midi_to_hz
from cwas.io.scores.musicxml_writer import write_musicxml
from cwas.io.scores.note_names import note_numbers
from cwas.rhythm.finding import find_rhythm
from cwas.rhythm.signatures import Known

# Each is (the tune, its bass, the quarter notes in a bar, those before the first note).
WALTZ = (
    "D4:1 G4:2 B4:1 D5:1.5 C5:.5 B4:1 A4:2 C5:1 B4:2 D4:1 G4:2 B4:1 E5:1.5 D5:.5 C5:1 B4:2 A4:1 G4:2 B4:1 "
    "C5:1.5 B4:.5 A4:1 B4:2 G4:1 A4:1.5 G4:.5 F#4:1 G4:2 D4:1 E4:2 G4:1 D4:2 G4:1 A4:2 F#4:1 G4:3",
    "-:1 G2:3 B2:3 D3:3 G2:3 E3:3 C3:3 D3:3 G2:3 A2:3 G2:3 D3:3 B2:3 C3:3 B2:3 D3:3 G2:3", 3, 2,
)  # fmt: skip
MARCH = (
    "F4:1.5 G4:.5 A4:1 F4:1 Bb4:1 A4:.5 G4:.5 A4:2 G4:1.5 A4:.5 Bb4:1 G4:1 A4:1 G4:.5 F4:.5 G4:2 "
    "F4:1.5 G4:.5 A4:1 C5:1 D5:1 C5:.5 Bb4:.5 C5:2 Bb4:1.5 A4:.5 G4:1 E4:1 F4:4",
    "F2:2 A2:2 Bb2:2 F2:2 C3:2 E2:2 F2:2 C3:2 F2:2 A2:2 Bb2:2 A2:2 G2:2 C3:2 F2:4", 4, 0,
)  # fmt: skip
JIG = (
    "D4:1 F#4:.5 A4:.5 B4:.5 A4:.5 D5:1 A4:.5 F#4:1 D4:.5 E4:1 G4:.5 B4:.5 A4:.5 G4:.5 F#4:1 E4:.5 E4:1.5 " * 2
    + "D4:3",
    "D3:1.5 A2:1.5 D3:1.5 F#2:1.5 G2:1.5 E2:1.5 A2:1.5 C#3:1.5 " * 2 + "D3:3", 3, 0,
)  # fmt: skip


def rows(text):
    """(start, end, MIDI number) in quarter notes, from such as "C4:1 -:.5 C4+E4:1/3"."""
    now, found = 0.0, []
    for word in text.split():
        names, value = word.split(":")
        length = np.divide(*map(float, f"{value}/1".split("/")[:2]))
        found += [(now, now + length, int(key)) for key in note_numbers(names.split("+")) if np.isfinite(key)]
        now += length
    return found


def line_of(text, name="", instrument=None, clock=lambda quarters: 0.5 * quarters, bar=None, upbeat=0):
    """With a `bar` of so many quarter notes, each note knows its bar and beat, as from a score."""
    notes = []
    for start, end, key in rows(text):
        note = NoteEvent.steady(float(clock(start)), float(clock(end)) - 0.03, midi_to_hz(key))
        if bar:
            number, beat = divmod(round(start + upbeat, 6), bar)
            note = replace(note, bar=int(number) + (not upbeat), beat=round(beat + 1, 4))
        notes.append(note)
    return Line(name, tuple(notes), instrument=instrument)


def rubato(pace=0.7, lead=0.4, fermata=None):
    """A clock that sways by 15%, and waits for 1.3 beats before the place `fermata`."""

    def clock(quarters):
        waited = 0 if fermata is None else 1.3 * np.clip(quarters - fermata + 1, 0, 1)
        return lead + pace * (quarters + 0.4 * np.sin(quarters * 0.375) + waited)

    return clock


def duet(piece, clock, written=False):
    tune, bass, bar, upbeat = piece
    return [
        line_of(text, f"part {n}", instrument, clock, bar if written else None, upbeat)
        for n, text, instrument in ((1, bass, "cello"), (2, tune, "flute"))
    ]


def sheet(lines, path=None, **known):
    """The root of their MusicXML, which is also saved if there is a `path`."""
    write_musicxml(lines, stream := io.BytesIO(), find_rhythm(lines, Known.checked(**known)), title="Test")
    if path:
        path.write_bytes(stream.getvalue())
    return ElementTree.fromstring(stream.getvalue())


def printed(part, voice="1"):
    """Such as "C4:quarter. r:eighth | F#4~:half", with a 3 before a value in a triplet."""

    def word(note):
        pitch = "r"
        if note.find("pitch") is not None:
            sign = {"1": "#", "-1": "b", "2": "x", "-2": "bb"}.get(note.findtext("pitch/alter"), "")
            pitch = note.findtext("pitch/step") + sign + note.findtext("pitch/octave")
        marks = "+" * (note.find("chord") is not None) + "g" * (note.find("grace") is not None)
        value = note.findtext("time-modification/actual-notes", "") + note.findtext("type", "bar")
        tied = any(tie.get("type") == "start" for tie in note.findall("tie"))
        return f"{marks}{pitch}{'~' * tied}:{value}{'.' * len(note.findall('dot'))}"

    bars = ([word(note) for note in bar.iter("note") if note.findtext("voice") == voice] for bar in part)
    return " | ".join(" ".join(bar) for bar in bars)
