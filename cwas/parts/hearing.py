"""What is heard in a recording before any part is known: its partials, its stereo positions and its notes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cwas.core.note_event import NoteEvent, Position, identified
from cwas.core.parts import Parts
from cwas.core.recording import Recording
from cwas.core.settings import Progress
from cwas.notes.detection import detect_notes
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.notes.peaks import Peaks
from cwas.parts.hints import Hints
from cwas.parts.positions import analyze_positions, analyze_with_positions, locate, position_parts, shares

LEAK = 0.03  # share of a note's power at a position, below which it has only leaked in from another


@dataclass(frozen=True)
class Channel:
    """The mixture, or what comes from one position, with the notes that were found in it."""

    frames: FrameAnalysis
    notes: list[NoteEvent]
    positions: np.ndarray | None  # (notes, positions): the share of each note that comes from each


@dataclass(frozen=True)
class Hearing:
    channels: list[Channel]  # the mixture, or else one for each of two positions
    positions: list[Position]
    beams: list[Peaks]  # the partials that come from each position

    @property
    def mixed(self) -> bool:
        return len(self.channels) == 1


def hear(recording: Recording, hints: Hints, progress: Progress, *, fast: bool) -> Hearing:
    """Two positions demix exactly, so each is heard alone. More leak into each other, and only hint at the parts."""
    positions = locate(recording, None)
    if len(positions) != 2:
        frames, beams = analyze_with_positions(recording, positions, progress, score=True, fast=fast)
        (notes,) = identified([detect_notes(frames, hints.report_talk)])
        return Hearing([Channel(frames, notes, shares(notes, beams) if positions else None)], positions, beams)
    sides = analyze_positions(recording, positions, progress, score=True, fast=fast)
    beams, found = [side.peaks for side in sides], []
    for index, (frames, position) in enumerate(zip(sides, positions)):
        notes = detect_notes(frames, hints.report_talk)
        own = shares(notes, beams)[:, index] > LEAK
        found.append([replace(note, position=position) for note, kept in zip(notes, own) if kept])
    channels = [Channel(sides[n], own, np.eye(2)[[n] * len(own)]) for n, own in enumerate(identified(found))]
    return Hearing(channels, positions, beams)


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
