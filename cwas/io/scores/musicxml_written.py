"""A MusicXML part as it stands on the page. Times are quarter notes from the start of the bar."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

EVERY_PASS: frozenset[int] = frozenset()


@dataclass(slots=True)
class WrittenNote:
    start: float
    end: float
    pitch: float  # MIDI number as it sounds
    staff: str
    tie: frozenset[int] | None = None  # the times through its bar on which it is tied to the next
    passes: frozenset[int] = EVERY_PASS  # on which it is played
    ornament: tuple[float, ...] = ()
    glide: float = 0.0  # semitones
    roll: int = 0  # how many notes of its arpeggio come before it
    grace: int = 0  # for a grace note, how many places before its main note it stands
    leaning: bool = False  # a lone grace note without a slash, which takes its length from the main note


class Tempo(NamedTuple):
    rank: int  # which of two marks at one time holds
    pace: float  # quarter notes a minute


@dataclass(slots=True)
class WrittenBar:
    length: float  # of what it holds
    full: float  # of its time signature
    beat: float
    notes: list[WrittenNote] = field(default_factory=list)
    tempos: list[tuple[float, Tempo]] = field(default_factory=list)
    improvised: bool = False  # whether it has slashes
    tablature: bool = False  # whether that is all that its notes are written in
    fifths: int | None = None  # of its key signature at concert pitch, if it has one
    transposing: bool = False
