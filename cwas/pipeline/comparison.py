"""An aligned score beside what is heard: the notes that only the ear finds, and where each part is heard to play."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from cwas.core.instruments import CHORDAL
from cwas.core.note_event import STEP, NoteEvent, Score, neighbours
from cwas.core.units import hz_to_midi
from cwas.notes.cells import along
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.notes.salience import FRAME_RATE
from cwas.parts.harmonics import HarmonicTable, measure_harmonics

POSSIBLE = 0.4  # confidence from which a found note is considered
SAME_PITCH = 0.6  # semitones
EARLY, LATE = 0.1, 0.15  # s before and after a written note in which its sound may be found
EXPLAINED = 0.4  # share of a found note that written ones must hold, for it to be one of them
REMAINDER = 0.25  # s for which it must then sound without them, for that to be a note as well
FAINT, GLIMPSE = 0.2, 0.25  # mean probability, and seconds of certainty, under both of which a note is unheard
HOSTING = 0.3  # share of a stray note in which it must lie on an overtone of a written one, to be perhaps no more
CHORDS = 0.25  # share of its time in which a part holds several notes, from which it plays chords

Cues = dict[str, np.ndarray]


class Comparison:
    """`written` and `strays` are numbered through in that order. Maps are (parts, frames)."""

    def __init__(self, score: Score, found: Sequence[NoteEvent], heard: FrameAnalysis) -> None:
        self.score, self.heard, self.written = score, heard, list(score.notes)
        self.strays, self.remainders = _strays(self.written, found)
        self.notes = [*self.written, *self.strays]
        rows = [(note.start, note.end, note.hz, note.part) for note in self.notes]
        self.start, self.end, hz, part = np.array(rows).T
        self.pitch, self.part = hz_to_midi(hz), part[: len(self.written)].astype(int)
        self.chances = along(self.notes, heard.salience.active)
        self.support = np.array([own.mean() for own in self.chances])
        seconds = np.array([own.sum() for own in self.chances]) / FRAME_RATE
        self.unheard = (self.support < FAINT) & (seconds < GLIMPSE)
        shape = len(score.names), len(heard.salience.active) + 1
        self.held, self.playing, self.missing = np.zeros((3, *shape), np.float32)
        self.improvised, self.stray_map = np.zeros(shape, bool), np.zeros(shape[1], np.float32)
        for note, chances in zip(self.written, self.chances):
            own = note.part, slice(first := self.frames(note).start, first + len(chances))
            self.held[own] += 1
            self.playing[own] = np.maximum(self.playing[own], chances)
            self.missing[own] = np.maximum(self.missing[own], 1 - chances)
        for note in self.strays:
            self.stray_map[self.frames(note)] = self.stray_map[self.frames(note)].clip(note.confidence)
        for bar in score.bars:
            self.improvised[list(bar.improvised), round(bar.start * FRAME_RATE) : round(bar.end * FRAME_RATE)] = True
        self.stereo = bool(heard.peaks.balance.any())
        self.instruments = score.instruments or (None,) * len(score.names)
        self.chordal = (self.held > 1).sum(1) > CHORDS * (self.held > 0).sum(1)
        self.chordal |= [name in CHORDAL for name in self.instruments]

    def frames(self, note: NoteEvent) -> slice:
        """Those of a note: at least one."""
        first = min(max(round(note.start * FRAME_RATE), 0), len(self.stray_map) - 2)
        return slice(first, max(round(note.end * FRAME_RATE), first + 1))

    @cached_property
    def harmonics(self) -> HarmonicTable:
        return measure_harmonics(self.notes, self.heard.peaks)

    @property
    def stray_share(self) -> float:
        """How much of the time in which the score has notes is filled with stray ones that replace no melody's own."""
        due = self.held.any(axis=0) & ~self.improvised.any(axis=0)
        replaced = self.missing[~self.chordal].max(axis=0, initial=0)
        return float((self.stray_map * due * (1 - replaced)).sum() / max(due.sum(), 1))

    @cached_property
    def _rivals(self) -> list[list[int]]:
        return neighbours(self.notes)

    def beneath(self, index: int, intervals: Sequence[float], reach: float = 0.5) -> list[tuple[int, float]]:
        """The written notes at one of the `intervals` below a note, each with the share of that which it covers."""
        note, pitch = self.notes[index], self.pitch
        return [
            (other, note.overlap(self.notes[other]) / max(note.duration, STEP))
            for other in self._rivals[index]
            if other < len(self.written) and any(abs(pitch[index] - pitch[other] - own) < reach for own in intervals)
        ]

    def above(self, index: int, intervals: Sequence[float], reach: float = 0.5) -> float:
        """The share of a note in which one of those is heard."""
        return min(sum(self.support[other] * share for other, share in self.beneath(index, intervals, reach)), 1.0)


def log_odds(cues: Cues, weights: Mapping[str, float]) -> np.ndarray:
    return np.sum([weights[name] * values for name, values in cues.items()], axis=0)


def _strays(written: Sequence[NoteEvent], found: Sequence[NoteEvent]) -> tuple[list[NoteEvent], list[bool]]:
    """The found notes that no written one explains, and whether each is just the remainder of one that is."""
    strays: list[tuple[NoteEvent, bool]] = []
    starts, ends = np.array([(note.start - EARLY, note.end + LATE) for note in written]).reshape(-1, 2).T
    for note in (note for note in found if note.confidence >= POSSIBLE):
        explained = np.zeros(len(note.contour), bool)
        for index in np.flatnonzero((starts < note.end) & (ends > note.start)).tolist():
            other, during = written[index], (note.times > starts[index]) & (note.times < ends[index])
            apart = 12 * np.abs(np.log2(note.contour[during] / other.hz_at(note.times[during])))
            if during.any() and min(np.median(apart), 12 * abs(np.log2(note.hz / other.hz))) < SAME_PITCH:
                explained |= during
        if explained.mean() < EXPLAINED:
            strays.append((note, False))
        else:
            strays += ((piece, True) for piece in stretches(note, ~explained) if piece.duration >= REMAINDER)
    return [note for note, _ in strays], [remainder for _, remainder in strays]


def stretches(note: NoteEvent, kept: np.ndarray) -> list[NoteEvent]:
    """A piece of a note for each run of its contour's points that is `kept`."""
    times = [*note.times.tolist(), note.end]
    runs = np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [replace(note, start=times[a], end=times[b], contour=note.contour[a : b + 1]) for a, b in runs]
