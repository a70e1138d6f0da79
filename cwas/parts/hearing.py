"""What is heard in a recording before any part is known: its partials, its stereo positions and its notes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cwas.core.note_event import NoteEvent, Position, identified
from cwas.core.parts import Parts
from cwas.core.recording import Recording
from cwas.core.settings import Progress
from cwas.notes.detection import detect_notes
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.notes.peaks import Peaks
from cwas.notes.stops import without_stops
from cwas.parts.harmonics import HarmonicTable, measure_harmonics
from cwas.parts.hints import Hints
from cwas.parts.positions import analyze_positions, analyze_with_positions, locate, position_parts, shares

CLEAR_CONFIDENCE, CLEAR_SECONDS = 0.8, 0.15
OWN_NOTES = 0.05  # share of the notes' time that must come chiefly from a position for it to be a player
LEAK = 0.03  # share of a note's power at a position, below which it has only leaked in from another


@dataclass(frozen=True)
class Channel:
    """The mixture, or what comes from one position, with the notes that were found in it."""

    frames: FrameAnalysis
    notes: list[NoteEvent]
    positions: np.ndarray | None  # (notes, positions): the share of each note that comes from each

    @cached_property
    def harmonics(self) -> HarmonicTable:
        return measure_harmonics(self.notes, self.frames.peaks)


@dataclass(frozen=True)
class Hearing:
    channels: list[Channel]  # the mixture, or else one for each of two positions; each has notes
    outside: list[NoteEvent]  # clear notes beyond the range that the user asks for
    positions: list[Position]
    beams: list[Peaks]  # the partials that come from each position

    @property
    def mixed(self) -> bool:
        return len(self.positions) != 2

    @cached_property
    def order(self) -> np.ndarray:
        """Takes the channels' notes, laid end to end, into the order of their starts."""
        return np.argsort([note.start for channel in self.channels for note in channel.notes], kind="stable")

    @cached_property
    def notes(self) -> list[NoteEvent]:
        """Of all channels, in order of start."""
        notes = [note for channel in self.channels for note in channel.notes]
        return [notes[index] for index in self.order]

    @property
    def positions_in_use(self) -> int:
        """Those with notes of their own. Noise has none, nor has the treble of a player off a microphone's axis."""
        if len(self.positions) < 3:
            return sum(any(map(is_clear, channel.notes)) for channel in self.channels)
        (channel,) = self.channels
        assert channel.positions is not None
        seconds = np.array([note.duration * is_clear(note) for note in channel.notes])
        return int((np.bincount(channel.positions.argmax(1), seconds) > OWN_NOTES * seconds.sum()).sum())


def hear(recording: Recording, hints: Hints, progress: Progress, *, fast: bool) -> Hearing:
    """Two positions demix exactly, so each is heard alone. More leak into each other, and only hint at the parts."""
    positions = locate(recording, None)
    if len(positions) == 2:
        analyses = analyze_positions(recording, positions, progress, score=True, fast=fast)
        beams = [frames.peaks for frames in analyses]
        found = [_from_position(frames, n, positions[n], beams, hints) for n, frames in enumerate(analyses)]
    else:
        frames, beams = analyze_with_positions(recording, positions, progress, score=True, fast=fast)
        analyses, found = [frames], [detect_notes(frames, hints.report_talk)]
    channels, found = [], identified(list(map(without_stops, found)) if hints.may_be_organ else found)
    for index, (frames, heard) in enumerate(zip(analyses, found)):
        if notes := sorted(filter(hints.allows, heard), key=lambda note: note.start):
            spread = np.eye(2)[[index] * len(notes)] if len(positions) == 2 else shares(notes, beams) if beams else None
            channels.append(Channel(frames, notes, spread))
    outside = [note for heard in found for note in heard if not hints.allows(note) and is_clear(note)]
    return Hearing(channels, outside, positions, beams)


def is_clear(note: NoteEvent) -> bool:
    """Whether a note that no part takes is still modelled, so that it does not soil the others."""
    return note.confidence > CLEAR_CONFIDENCE and note.duration > CLEAR_SECONDS


def _from_position(
    frames: FrameAnalysis, index: int, position: Position, beams: list[Peaks], hints: Hints
) -> list[NoteEvent]:
    notes = detect_notes(frames, hints.report_talk)
    own = shares(notes, beams)[:, index] > LEAK if notes else ()
    return [replace(note, position=position) for note, kept in zip(notes, own) if kept]


def with_positions(parts: Parts, hearing: Hearing) -> Parts:
    """Each part at one position, if its notes were found in a mixture that has some."""
    if not (hearing.mixed and hearing.positions and any(parts.notes)):
        return parts
    count = len(parts.notes)
    groups = [*parts.notes, *([note] for note in parts.others)]  # each note of no part has a position of its own
    groups = [[replace(note, part=index) for note in group] for index, group in enumerate(groups)]
    chosen = position_parts([note for group in groups for note in group], hearing.beams, count)
    groups = [[replace(note, position=hearing.positions[chosen[note.part]]) for note in group] for group in groups]
    return parts._replace(notes=groups[:count], others=[note for (note,) in groups[count:]])
