"""Write one player's bars in MusicXML."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from cwas.core.note_event import NoteEvent
from cwas.rhythm.grid import Measure, Rhythm
from cwas.rhythm.keys import spelled
from cwas.rhythm.signatures import LETTERS, QUARTER, Key, fewest_signs, letter_of
from cwas.rhythm.staves import Clef, Player, clefs_of
from cwas.rhythm.values import Value, values_of
from cwas.rhythm.voices import Chord, hands, place, voices

TYPES = ("breve", "whole", "half", "quarter", "eighth", "16th", "32nd", "64th", "128th", "256th", "512th", "1024th")
ACCIDENTALS = {-2: "flat-flat", -1: "flat", 0: "natural", 1: "sharp", 2: "double-sharp"}


class _Pitch(NamedTuple):
    letter: str
    alter: int
    octave: int


class _Voice(NamedTuple):
    staff: int
    chords: list[Chord]
    bars: list[list[Value]]
    second: bool


def add(parent: Element, tag: str, text: object = None, /, **attributes: str) -> Element:
    child = SubElement(parent, tag, attributes)
    child.text = None if text is None else str(text)
    return child


def note_type(halvings: int) -> str:
    """Of a quarter note."""
    return TYPES[min(halvings + 3, len(TYPES) - 1)]


class PartWriter:
    def __init__(self, player: Player, notes: Sequence[NoteEvent], rhythm: Rhythm) -> None:
        self._player, self._rhythm, self._voices = player, rhythm, list[_Voice]()
        placed = place(notes, rhythm.starts[player.line], rhythm) if notes else []
        for staff, own in enumerate(hands(placed) if len(player.staves) > 1 else [placed]):
            for second, chords in enumerate(voices(own, rhythm)):
                starts, ends = [chord.start for chord in chords], [chord.end for chord in chords]
                spans = ((bisect_right(ends, bar.start), bisect_left(starts, bar.end)) for bar in rhythm.measures)
                bars = [values_of(chords[a:b], bar) for (a, b), bar in zip(spans, rhythm.measures)]
                self._voices.append(_Voice(staff, chords, bars, bool(second)))
        lengths = {value.end - value.start for voice in self._voices for bar in voice.bars for value in bar}
        self._division = math.gcd(QUARTER, *lengths)
        self._clefs = [
            clefs_of([self._keys(staff, index) for index in range(len(rhythm.measures))], choices)
            for staff, choices in enumerate(player.staves)
        ]
        self._fermatas = sorted(rhythm.fermatas)

    def write(self, part: Element, directions: Mapping[int, Element]) -> None:
        """`directions` go at the start of the bars that begin at their ticks."""
        measures = self._rhythm.measures
        for index, measure in enumerate(measures):
            bar = add(part, "measure", number=str(measure.number))
            if not measure.number:
                bar.set("implicit", "yes")
            self._attributes(bar, index)
            if measure.start in directions:
                bar.append(directions[measure.start])
            self._music(bar, index)
            if index == len(measures) - 1 or measures[index + 1].movement != measure.movement:
                style = "light-heavy" if index == len(measures) - 1 else "light-light"
                add(add(bar, "barline", location="right"), "bar-style", style)

    def _keys(self, staff: int, index: int) -> list[int]:
        values = (value for voice in self._voices if voice.staff == staff for value in voice.bars[index])
        return [key + self._player.shift for value in values if value.chord for key in value.chord.keys]

    def _key(self, measure: Measure) -> Key:
        """As the player reads it."""
        shift = self._player.shift % 12
        return measure.key._replace(fifths=fewest_signs(measure.key.fifths + 7 * shift)) if shift else measure.key

    def _attributes(self, bar: Element, index: int) -> None:
        measure, before = self._rhythm.measures[index], self._rhythm.measures[index - 1]
        attributes, key, time, shift = Element("attributes"), self._key(measure), measure.shown, self._player.shift
        if not index:
            add(attributes, "divisions", QUARTER // self._division)
        if not index or key.fifths != self._key(before).fifths:
            add(signature := add(attributes, "key"), "fifths", key.fifths)
            add(signature, "mode", "minor" if key.minor else "major")
        if not index or time != before.shown:
            add(signature := add(attributes, "time"), "beats", time.upper)
            add(signature, "beat-type", time.unit)
        if not index and len(self._clefs) > 1:
            add(attributes, "staves", len(self._clefs))
        for staff, clefs in enumerate(self._clefs, 1):
            if not index or clefs[index] != clefs[index - 1]:
                _clef(add(attributes, "clef", number=str(staff)), clefs[index])
        if not index and shift:
            octaves, semitones = divmod(shift, 12)
            add(transpose := add(attributes, "transpose"), "diatonic", -round(semitones * 7 / 12))
            add(transpose, "chromatic", -semitones)
            if octaves:
                add(transpose, "octave-change", -octaves)
        if len(attributes):
            bar.append(attributes)

    def _music(self, bar: Element, index: int) -> None:
        measure = self._rhythm.measures[index]
        heights = [
            [key for value in own.bars[index] if value.chord for key in value.chord.keys] for own in self._voices
        ]
        means = [sum(own) / len(own) if own else None for own in heights]
        struck: list[tuple[int, int, int, _Pitch, Element]] = []
        for number, voice in enumerate(self._voices):
            if voice.second and means[number] is None:
                continue
            others = [n for n, own in enumerate(self._voices) if own.staff == voice.staff and n != number]
            own, other = means[number], means[others[0]] if others else None
            stem = None if own is None or other is None else "up" if (own, -number) > (other, -others[0]) else "down"
            if number:
                add(add(bar, "backup"), "duration", measure.length // self._division)
            if own is None and not measure.missing:
                rest = add(bar, "note") if other is None else add(bar, "note", **{"print-object": "no"})
                add(rest, "rest", measure="yes")
                add(rest, "duration", measure.length // self._division)
                add(rest, "voice", number + 1)
                add(rest, "staff", voice.staff + 1)
                if any(measure.start < at <= measure.end for at in self._fermatas):
                    add(add(rest, "notations"), "fermata")
                continue
            for value in voice.bars[index]:
                for pitch, sign in self._value(bar, value, number, stem):
                    struck.append((voice.staff, value.start, len(struck), pitch, sign))
        _accidentals(bar, struck, self._key(measure))

    def _value(self, bar: Element, value: Value, number: int, stem: str | None) -> list[tuple[_Pitch, Element]]:
        """Returns the notes that are struck, each with an accidental that is yet to be filled in or removed."""
        voice, chord, (halvings, dotted), struck = self._voices[number], value.chord, value.shape, []
        opens = chord is not None and chord.start == value.start
        ties = [] if chord is None else ["stop"] * (not opens) + ["start"] * (chord.end > value.end)
        graces, pitches = self._pitches(voice, chord) if chord else ([], [])
        for pitch in graces if opens else ():
            add(note := add(bar, "note"), "grace", slash="yes")
            _pitch(note, pitch)
            add(note, "voice", number + 1)
            add(note, "type", "eighth" if len(graces) == 1 else "16th")
            struck.append((pitch, add(note, "accidental")))
            add(note, "staff", voice.staff + 1)
        for place_in_chord, own in enumerate(pitches or [None]):
            note = add(bar, "note", **({"print-object": "no"} if voice.second and not chord else {}))
            if place_in_chord:
                add(note, "chord")
            _pitch(note, own)
            add(note, "duration", (value.end - value.start) // self._division)
            for tie in ties:
                add(note, "tie", type=tie)
            add(note, "voice", number + 1)
            add(note, "type", note_type(halvings))
            if dotted:
                add(note, "dot")
            if own and opens:
                struck.append((own, add(note, "accidental")))
            if value.tuplet:
                add(ratio := add(note, "time-modification"), "actual-notes", value.tuplet.actual)
                add(ratio, "normal-notes", value.tuplet.normal)
            if own and stem:
                add(note, "stem", stem)
            add(note, "staff", voice.staff + 1)
            for level, beam in enumerate(() if place_in_chord else value.beams, 1):
                add(note, "beam", beam, number=str(level))
            self._notations(note, value, ties, first=not place_in_chord, second=voice.second)
        return struck

    def _notations(self, note: Element, value: Value, ties: Sequence[str], *, first: bool, second: bool) -> None:
        notations, chord = Element("notations"), value.chord
        for tie in ties:
            add(notations, "tied", type=tie)
        if first and value.tuplet:
            for kind in ["start"] * (value.start == value.tuplet.start) + ["stop"] * (value.end == value.tuplet.end):
                add(notations, "tuplet", type=kind)
        if first and chord and chord.trill and chord.start == value.start:
            add(add(notations, "ornaments"), "trill-mark")
        if first and not second and bisect_right(self._fermatas, value.end) > bisect_right(self._fermatas, value.start):
            add(notations, "fermata")
        if len(notations):
            note.append(notations)

    def _pitches(self, voice: _Voice, chord: Chord) -> tuple[list[_Pitch], list[_Pitch | None]]:
        """Of its grace notes and its own, in the key of the bar in which it begins."""
        key, shift = self._key(self._rhythm.measure_at(chord.start)), self._player.shift
        following = voice.chords[(after := bisect_right(voice.chords, chord)) : after + 1]

        def written(midi: int, goals: Sequence[int]) -> _Pitch:
            letter, alter = letter_of(spelled(midi + shift, key, [goal + shift for goal in goals]))
            return _Pitch(letter, alter, min(max((midi + shift - alter) // 12 - 1, 0), 9))

        goals = following[0].keys if following else ()
        return [written(midi, chord.keys) for midi in chord.graces], [written(midi, goals) for midi in chord.keys]


def _clef(element: Element, clef: Clef) -> None:
    add(element, "sign", clef.sign)
    add(element, "line", clef.line)
    if clef.octaves:
        add(element, "clef-octave-change", clef.octaves)


def _pitch(note: Element, pitch: _Pitch | None) -> None:
    if pitch is None:
        add(note, "rest")
        return
    add(element := add(note, "pitch"), "step", pitch.letter)
    if pitch.alter:
        add(element, "alter", pitch.alter)
    add(element, "octave", pitch.octave)


def _accidentals(bar: Element, struck: Sequence[tuple[int, int, int, _Pitch, Element]], key: Key) -> None:
    """From (staff, start, order, pitch, element). One holds for its line of the staff until the barline."""
    in_force: dict[tuple[int, str, int], int] = {}
    for staff, _, _, (letter, alter, octave), sign in sorted(struck):
        if in_force.get((staff, letter, octave), (key.fifths + 6 - LETTERS.index(letter)) // 7) != alter:
            sign.text = ACCIDENTALS[alter]
        in_force[staff, letter, octave] = alter
    for note in bar.iter("note"):
        if (unused := note.find("accidental")) is not None and unused.text is None:
            note.remove(unused)
