"""Read the notes of a MusicXML part, bar by bar. Times are quarter notes from the start of the bar."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import groupby
from xml.etree.ElementTree import Element

from cwas.core.limits import MAX_SCORE_NOTES
from cwas.io.scores import musicxml_harmonics as harmonics
from cwas.io.scores.musicxml_ornaments import ornament
from cwas.io.scores.musicxml_shorthand import repeat_bars, repeat_beats, without_tablature
from cwas.io.scores.musicxml_staves import Staff, Staves
from cwas.io.scores.musicxml_tempo import tempo_mark
from cwas.io.scores.musicxml_values import QUARTERS, midi_number, number, passes, word
from cwas.io.scores.musicxml_written import EVERY_PASS, WrittenBar, WrittenNote
from cwas.rhythm.signatures import fewest_signs

DRUM_CHANNEL = "10"
DRUM_NAMES = re.compile(r"drum|perc|perk|\bkit\b|snare|cymbal|hi-?hat|schlagz|trommel|bat+er[ií]", re.IGNORECASE)
UNPLAYED_STAVES = ("ossia", "editorial", "cue")
GLIDES = ("glissando", "slide")
STEPWISE = ("piano", "harp")  # whose glissando is a run of notes
MOST_IN_BAR = 1000  # notes, beyond which no more beats are written out


@dataclass(slots=True)
class _Chord:
    """The `note` elements that start together in one voice, each with its length."""

    start: float
    notes: list[tuple[Element, float]]
    grace: int = 0  # places before its main note
    leaning: bool = False


class PartReader:
    """Reads the measures of one part in turn. Raises ValueError for a value that makes no sense."""

    def __init__(self, listing: Element, instrument: str | None) -> None:
        """`listing` is the part's entry in the list of parts."""
        self.bars: list[WrittenBar] = []
        self.percussion = False  # whether any was left out
        self._strings = harmonics.OPEN_STRINGS.get(instrument or "", ())
        self._glides = () if instrument in STEPWISE else GLIDES
        self._drums = _drums(listing)
        self._staves, self._divisions, self._count = Staves(), 1.0, 0
        self._full, self._beat, self._pulse = 4.0, 1.0, 1.0
        self._gliding: dict[tuple[str, str], list[WrittenNote]] = defaultdict(list)  # by the kind and number of line
        self._rolled: dict[tuple[float, str], list[tuple[WrittenNote, bool]]] = defaultdict(list)

    def read(self, measure: Element) -> None:
        bar = WrittenBar(0.0, 0.0, 1.0)
        chords = self._chords(measure, bar)
        bar.full, bar.beat = self._full or bar.length, self._beat
        if (staff := self._staves.at("1", 0)).key and staff.clef != "percussion":
            shift, fifths = round(staff.shift) % 12, round(sum(staff.key.values()))
            bar.fifths, bar.transposing = fewest_signs(fifths + 7 * shift) if shift else fifths, bool(shift)
        _count_graces(chords)
        for chord in chords:
            self._add(chord, bar)
        self._roll()
        self._keep_one_notation(bar)
        if self._count <= MAX_SCORE_NOTES:  # beyond which the score is refused
            self._write_out_repeats(chords, bar)
        bar.length = bar.length or (0.0 if bar.notes else bar.full)
        self._count += len(bar.notes)
        self._staves.end_bar()
        self.bars.append(bar)

    def _chords(self, measure: Element, bar: WrittenBar) -> list[_Chord]:
        """Walk through a measure, which gives the bar its length and its tempo marks."""
        chords: list[_Chord] = []
        now = 0.0
        for element in measure:
            if element.tag == "note":
                length = self._quarters(element)
                if chords and element.find("chord") is not None:
                    chords[-1].notes.append((element, length or chords[-1].notes[0][1]))
                    continue
                chords.append(_Chord(round(now, 6), [(element, length)], int(element.find("grace") is not None)))
                now += 0.0 if chords[-1].grace else length
            elif element.tag == "forward":
                now += self._quarters(element)
            elif element.tag == "backup":
                now = max(now - self._quarters(element), 0.0)
            elif element.tag == "attributes":
                self._read_attributes(element, round(now, 6))
            elif element.tag in ("direction", "sound") and (tempo := tempo_mark(element)):
                late = ("offset" if element.tag == "sound" else "sound/offset", "offset[@sound='yes']")
                offset = number(element, late[0]) or number(element, late[1])
                bar.tempos.append((round(max(now + offset / self._divisions, 0.0), 6), tempo))
            bar.length = max(bar.length, round(now, 9))
        return chords

    def _quarters(self, element: Element) -> float:
        return max(number(element, "duration"), 0.0) / self._divisions

    def _read_attributes(self, attributes: Element, now: float) -> None:
        self._divisions = number(attributes, "divisions", self._divisions)
        if self._divisions <= 1e-6:
            raise ValueError(f"it divides a quarter note into {self._divisions:g}")
        if (time := attributes.find("time")) is not None:
            counts = [sum(map(int, re.findall(r"\d{1,4}", beats.text or ""))) for beats in time.findall("beats")]
            units = [4 / unit for kind in time.findall("beat-type") if (unit := number(kind, ".")) > 1e-6]
            self._full = sum(count * unit for count, unit in zip(counts, units))  # 0 if it is unmeasured
            self._beat = min(units, default=1.0)
            compound = self._beat < 1 and not sum(counts) % 3
            self._pulse = self._beat * (3 if compound else 1)
        self._staves.read(attributes, now, self._pulse)

    def _add(self, chord: _Chord, bar: WrittenBar) -> None:
        """Add the notes of a chord as they sound."""
        played = []
        for element, length in chord.notes:
            name = word(element, "staff") or "1"
            staff = self._staves.at(name, chord.start)
            if (pitch := self._pitch(element, staff, bar)) is not None:
                if chord.grace:
                    length = QUARTERS.get(word(element, "type"), 0.5) * chord.leaning
                note = WrittenNote(chord.start, round(chord.start + length, 6), pitch, name)
                note.grace, note.leaning = chord.grace, chord.leaning
                _read_passes(element, note)
                played.append((note, element, staff))
        if any(e.find("notations") is not None or e.find("notehead") is not None for _, e, _ in played):
            played = self._with_notations(played)
        for note, _, staff in played:
            bar.notes += [note, replace(note, pitch=note.pitch + staff.double)] if staff.double else [note]

    def _pitch(self, note: Element, staff: Staff, bar: WrittenBar) -> float | None:
        """The MIDI number of a note, or None for a rest and for whatever is not played at a written pitch."""
        if staff.kind in UNPLAYED_STAVES or note.find("cue") is not None:
            return None
        pitch, instrument = note.find("pitch"), note.find("instrument")
        if staff.clef == "percussion" or (None if instrument is None else instrument.get("id")) in self._drums:
            self.percussion |= note.find("rest") is None
        elif word(note, "notehead") == "slash" or (staff.slashes and word(note, "voice") not in staff.unslashed):
            bar.improvised = True
        elif pitch is not None:
            return midi_number(pitch) + staff.shift
        else:
            self.percussion |= note.find("unpitched") is not None
        return None

    def _with_notations(
        self, chord: list[tuple[WrittenNote, Element, Staff]]
    ) -> list[tuple[WrittenNote, Element, Staff]]:
        touches = [(note.pitch, harmonics.touch_of(element)) for note, element, _ in chord]
        if any(touch != harmonics.PLAIN for _, touch in touches):
            pitches = harmonics.sounding(touches, chord[0][2].strings or self._strings)
            chord = [
                (replace(note, pitch=pitch), element, staff)
                for (note, element, staff), pitch in zip(chord, pitches)
                if pitch is not None
            ]
        for note, element, staff in chord:
            for sign in (sign for notations in element.findall("notations") for sign in notations):
                if sign.tag == "ornaments" and (pitch_element := element.find("pitch")) is not None:
                    note.ornament += ornament(sign, pitch_element, staff.key)
                elif sign.tag == "arpeggiate":
                    self._rolled[note.start, sign.get("number", "1")].append((note, sign.get("direction") == "down"))
                elif sign.tag == "technical":
                    _bend(note, sign)
            self._glide(note, element)
        # The two notes of a tremolo alternate for the length of both.
        tremolos = {sign.get("type") for _, element, _ in chord for sign in element.iter("tremolo")}
        for note, _, _ in chord if tremolos else ():
            length = note.end - note.start
            note.start = round(max(note.start - length * ("stop" in tremolos), 0.0), 6)
            note.end += length * ("start" in tremolos)
        return chord

    def _glide(self, note: WrittenNote, element: Element) -> None:
        """End the glissandi and slides that lead to a note, and begin those that lead on."""
        lines = [
            (line.get("type"), (tag, line.get("number", "1"))) for tag in self._glides for line in element.iter(tag)
        ]
        for kind, line in sorted(lines, key=lambda entry: entry[0] == "start"):
            open_ones = self._gliding[line]
            if kind == "start":
                open_ones[:] = [*(other for other in open_ones if other.start == note.start), note]
            elif open_ones:
                origin = open_ones.pop(0)
                origin.glide = note.pitch - origin.pitch

    def _roll(self) -> None:
        for notes in self._rolled.values():
            downwards = any(down for _, down in notes)
            for place, (note, _) in enumerate(sorted(notes, key=lambda entry: entry[0].pitch, reverse=downwards)):
                note.roll = place
        self._rolled.clear()

    def _keep_one_notation(self, bar: WrittenBar) -> None:
        """Leave out a staff that shows the music of another."""
        staves = {name: self._staves.at(name, 0) for name in {note.staff for note in bar.notes}}
        tablatures = {name for name, staff in staves.items() if staff.clef == "TAB"}
        bar.tablature = bool(tablatures) and len(tablatures) == len(staves)
        if tablatures and not bar.tablature:
            transposed = any(staff.shift for name, staff in staves.items() if name not in tablatures)
            bar.notes = without_tablature(bar.notes, tablatures, transposed=transposed)
        if len(staves) > 1:
            bar.notes = [note for note in bar.notes if staves[note.staff].kind != "alternate"] or bar.notes

    def _write_out_repeats(self, chords: list[_Chord], bar: WrittenBar) -> None:
        repeat_bars(bar, self.bars, self._staves)
        for chord in chords:
            element, length = chord.notes[0]
            if element.find("rest") is not None:
                rest = WrittenNote(chord.start, chord.start + length, 0, word(element, "staff") or "1")
                if (period := self._staves.at(rest.staff, rest.start).beat_repeat) and len(bar.notes) < MOST_IN_BAR:
                    repeat_beats(bar, self.bars, rest, period)


def _drums(listing: Element) -> set[str | None]:
    """The ids of a part's unpitched instruments; with None if it has no others.

    A program that numbers its channels through gives the tenth to a pitched part, so that alone shows nothing.
    """
    names = " ".join(name.text or "" for tag in ("part-name", "instrument-name") for name in listing.iter(tag))
    instruments = listing.findall("midi-instrument")
    drums = {
        entry.get("id")
        for entry in instruments
        if word(entry, "midi-unpitched") or (word(entry, "midi-channel") == DRUM_CHANNEL and DRUM_NAMES.search(names))
    }
    return drums | {None} if drums and len(drums) == len(instruments) else drums - {None}


def _count_graces(chords: list[_Chord]) -> None:
    for _, run in groupby(chords, lambda c: c.grace and (c.start, word(c.notes[0][0], "voice"))):
        graces = [chord for chord in run if chord.grace]
        for place, chord in enumerate(graces):
            given = next(chord.notes[0][0].iter("grace")).attrib
            on_beat = "steal-time-following" in given or not (
                given.get("slash") == "yes" or "steal-time-previous" in given
            )
            chord.grace, chord.leaning = len(graces) - place, len(graces) == 1 and on_beat


def _read_passes(element: Element, note: WrittenNote) -> None:
    """On which times through its bar a note is played, and tied. Some files have only the printed tie."""
    note.passes = passes(element.get("time-only")) if element.attrib else EVERY_PASS
    for tie in element.findall("tie") or element.iter("tied"):
        if tie.get("type") == "start":
            note.tie = passes(tie.get("time-only"))


def _bend(note: WrittenNote, technical: Element) -> None:
    """A string that is bent beforehand starts at the bent pitch. From there it glides as far as it is ever taken."""
    now = 0.0
    for bend in technical.findall("bend"):
        semitones = number(bend, "bend-alter")
        if bend.find("pre-bend") is not None:
            note.pitch += abs(semitones)
        else:
            now += -abs(semitones) if bend.find("release") is not None else semitones
            note.glide = max(note.glide, now, key=abs)
