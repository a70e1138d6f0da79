"""Write notes as sheet music, in MusicXML 4.0."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from itertools import groupby
from typing import BinaryIO
from xml.etree.ElementTree import Element, indent, tostring

from cwas.core.errors import CwasWarning
from cwas.core.instruments import INSTRUMENTS
from cwas.core.line import Line
from cwas.core.version import __version__
from cwas.io.scores.musicxml_part_writer import PartWriter, add, note_type
from cwas.io.text import tidy
from cwas.rhythm.grid import Measure, Rhythm
from cwas.rhythm.signatures import QUARTER
from cwas.rhythm.staves import Player, players

PROLOGUE = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML 4.0 Partwise//EN" \
"http://www.musicxml.org/dtds/partwise.dtd">
"""
NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")


def write_musicxml(lines: Sequence[Line], stream: BinaryIO, rhythm: Rhythm, *, title: str = "") -> None:
    """Write a part for each line but the drums, at written pitch. `rhythm` is that of these lines."""
    if any(measure.free for measure in rhythm.measures) and any(line.notes for line in lines):
        cause = f"{'some of ' * rhythm.has_beat}the music has no beat that cwas can find"
        remedy = "it is written with a quarter note for each second; give the tempo if it has one"
        warnings.warn(f"{cause}, so {remedy}", CwasWarning, stacklevel=2)
    if not players(lines):
        lines, rhythm = [Line("", ())], Rhythm(rhythm.measures, rhythm.ticks, rhythm.seconds, ((),))
    root = Element("score-partwise", version="4.0")
    if title:
        add(add(root, "work"), "work-title", _text(title))
    encoding = add(add(root, "identification"), "encoding")
    add(encoding, "software", f"cwas {__version__}")
    for feature in ("accidental", "beam"):
        add(encoding, "supports", element=feature, type="yes")
    listing = add(root, "part-list")
    for number, player in enumerate(players(lines), 1):
        line = lines[player.line]
        _list(add(listing, "score-part", id=f"P{number}"), player, line)
        writer = PartWriter(player, line.notes, rhythm)
        writer.write(add(root, "part", id=f"P{number}"), _tempo_marks(rhythm) if number == 1 else {})
    indent(root, " ")
    stream.write(f"{PROLOGUE}{tostring(root, 'unicode')}\n".encode())


def _text(words: str) -> str:
    return NOT_XML.sub("\ufffd", tidy(words))


def _list(entry: Element, player: Player, line: Line) -> None:
    add(entry, "part-name", _text(player.name))
    if line.instrument:
        name = f"{entry.get('id')}-I1"
        add(add(entry, "score-instrument", id=name), "instrument-name", _text(line.instrument))
        if line.instrument in INSTRUMENTS:
            add(add(entry, "midi-instrument", id=name), "midi-program", INSTRUMENTS[line.instrument].program + 1)


def _tempo_marks(rhythm: Rhythm) -> dict[int, Element]:
    """By the start of the bar in which each movement begins, or the length of a beat changes."""
    runs = groupby(rhythm.measures, lambda measure: (measure.movement, measure.time.beat))
    return {own[0].start: _tempo_mark(own[0], round(rhythm.tempo(own))) for own in (list(run) for _, run in runs)}


def _tempo_mark(measure: Measure, tempo: int) -> Element:
    direction, beat = Element("direction", placement="above"), measure.time.beat
    if measure.free:
        add(add(direction, "direction-type"), "words", "Senza misura ")
    mark = add(add(direction, "direction-type"), "metronome")
    unit = 2 * beat // 3 if measure.time.compound else beat
    add(mark, "beat-unit", note_type(QUARTER.bit_length() - unit.bit_length()))
    if measure.time.compound:
        add(mark, "beat-unit-dot")
    add(mark, "per-minute", tempo)
    add(direction, "sound", tempo=f"{tempo * beat / QUARTER:g}")
    return direction
