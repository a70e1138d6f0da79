"""Follow the scorer's frames into notes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from cwas.core.note_event import STEP, NoteEvent, median, neighbours
from cwas.core.segments import Contours
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.notes.cells import Cells, probabilities
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.notes.salience import FRAME_RATE, KEYS, LOWEST_KEY, Salience
from cwas.notes.segmentation import CHANGE, contour_notes
from cwas.notes.viterbi import best_states

FAINT = 0.08  # probability from which a frame may continue a note
SAME_PITCH = 0.4  # semitones within which two keys report one note
ECHO = 0.55  # semitones within which two notes at once are one
WIDE_VIBRATO = 1.3  # semitones each way
GLIDE = 0.45  # semitones from one frame to the next; vibrato stays below it
SWING = 0.65  # semitones from a note's running mean
MEMORY = 0.12  # weight of each new frame in that mean
LONGEST_GAP = 10  # frames for which a note may be masked
SOUNDING = 0.3  # probability above which a frame is more gain than loss to a note
SWITCH_COST = 0.7  # in frames' worth of certainty, to start or stop a note
ONSET = 0.4  # probability from which an attack splits a note in two
SHORTEST = 3  # frames
LEAST_EVIDENCE = 1.8  # frames' worth of certainty in a strand, below which it is a flicker
SMOOTHING = 11  # frames; the rough contour leaves vibrato to the refinement
SLIGHT_BEND = 0.15  # semitones, which the refinement finds better by itself
DOUBLED = 0.2  # mean probability from which a second player is proposed


@dataclass
class _Strand:
    """Frames of continuous pitch."""

    mean: float
    frames: list[int] = field(default_factory=list)
    keys: list[int] = field(default_factory=list)
    pitch: list[float] = field(default_factory=list)

    def add(self, frame: int, key: int, pitch: float) -> None:
        self.frames.append(frame)
        self.keys.append(key)
        self.pitch.append(pitch)
        self.mean += max(MEMORY, 1 / len(self.pitch)) * (pitch - self.mean)


def track_notes(analysis: FrameAnalysis) -> list[NoteEvent]:
    """Possible notes in order of start, each with the scorer's mean probability as its confidence."""
    notes = [note for strand in _strands(analysis.salience) for note in _notes(strand, analysis.salience)]
    return bent(sorted(distinct(notes), key=lambda note: note.start), analysis)


def bent(notes: Sequence[NoteEvent], analysis: FrameAnalysis) -> list[NoteEvent]:
    """Steady notes with the vibrato and the glides that the scorer hears in them, as far as those are wide."""
    cells = Cells(Contours(notes), len(analysis.bend))
    active = analysis.salience.active[cells.frames, cells.keys]
    bend = (active * analysis.bend[cells.frames, cells.keys]).sum(0) / (active.sum(0) + FAINT)
    bend *= bend**2 / (bend**2 + SLIGHT_BEND**2)
    return [
        replace(note, contour=note.contour * 2 ** np.interp(note.times, times, octaves))
        for note, times, octaves in zip(notes, cells.split(cells.frames / FRAME_RATE), cells.split(bend / 12))
    ]


def doubles(notes: Sequence[NoteEvent], analysis: FrameAnalysis, hints: np.ndarray) -> list[NoteEvent]:
    """Copies of the notes that a second player may share, each with that probability, or at least its hint."""
    chances = np.maximum(probabilities(notes, analysis.doubled), hints).tolist()
    copies = (replace(note, confidence=note.confidence * chance) for note, chance in zip(notes, chances))
    return [copy for copy in copies if copy.confidence > DOUBLED]


def next_best(analysis: FrameAnalysis, taken: Sequence[NoteEvent], pitch_range: tuple[float, float]) -> NoteEvent:
    """The likeliest note besides `taken`, however faint, for when the user knows that there is one more."""
    left = analysis.salience.active.copy()
    cells, doubled = Cells(Contours(taken), len(left)), probabilities(taken, analysis.doubled).tolist()
    left[cells.frames, cells.keys] = 0
    host, chance = max(zip(taken, doubled), key=lambda pair: pair[0].duration * pair[1])
    unison = chance / sum(note.hz == host.hz for note in taken) ** 4
    pitch = midi_to_hz(LOWEST_KEY + np.arange(KEYS))
    totals = left.sum(0) * ((pitch >= pitch_range[0]) & (pitch <= pitch_range[1]))
    key = int(totals.argmax())
    if totals[key] <= unison * host.duration * FRAME_RATE:
        return replace(host, confidence=unison)
    hz = analysis.salience.hz[np.argsort(-left[:, key])[:SMOOTHING], key]
    first, last = np.searchsorted(np.cumsum(left[:, key]), [0.01 * totals[key], 0.99 * totals[key]]) / FRAME_RATE
    # So faint a note shows only in glimpses; it most likely lasts as long as the one that hides it.
    cover = max(taken, key=lambda note: min(note.end, last) - max(note.start, first))
    note = NoteEvent.steady(cover.start, cover.end, float(np.clip(np.median(hz), *pitch_range)))
    return replace(note, confidence=probabilities([note], left).item(), position=cover.position)


def distinct(notes: Sequence[NoteEvent]) -> list[NoteEvent]:
    """Without the echoes that a note leaves on the next key: between two keys, in the bass, or in a wide vibrato."""

    def echoes(note: NoteEvent, other: NoteEvent) -> bool:
        if note.duration * note.confidence >= other.duration * other.confidence:
            return False
        interval = 12 * abs(np.log2(note.hz / other.hz))
        return note.overlap(other) > note.duration / 2 and (
            interval < ECHO or (interval < 3 and interval < _sweep(other))
        )

    return [note for note, near in zip(notes, neighbours(notes)) if not any(echoes(note, notes[n]) for n in near)]


def _sweep(note: NoteEvent) -> float:
    """Semitones that its vibrato reaches each way, if that is so wide that no second note could be told within it."""
    reach = 2**0.5 * 12 * float(np.log2(note.contour).std())
    return reach + SAME_PITCH if reach > WIDE_VIBRATO else 0.0


def _strands(salience: Salience) -> list[_Strand]:
    strands: list[_Strand] = []
    alive: list[_Strand] = []
    frames, keys = np.nonzero(salience.active > FAINT)
    order = np.lexsort((-salience.active[frames, keys], frames))
    cells = zip(frames[order].tolist(), keys[order].tolist(), hz_to_midi(salience.hz[frames, keys][order]).tolist())
    for frame, row in groupby(cells, key=lambda cell: cell[0]):
        points: dict[int, float] = {}
        for _, key, pitch in row:
            if abs(pitch - points.get(key - 1, 0)) > SAME_PITCH < abs(pitch - points.get(key + 1, 0)):
                points[key] = pitch
        alive = [strand for strand in alive if frame - strand.frames[-1] <= LONGEST_GAP]
        for key, pitch in points.items():  # the surest choose first
            if (strand := _continued(alive, frame, pitch)) is None:
                strand = _Strand(pitch)
                strands.append(strand)
                alive.append(strand)
            strand.add(frame, key, pitch)
    return [strand for strand in strands if salience.active[strand.frames, strand.keys].sum() > LEAST_EVIDENCE]


def _continued(strands: Sequence[_Strand], frame: int, pitch: float) -> _Strand | None:
    """The strand that a point fits best, if any. Long ones are preferred to stray ones."""
    best, least = None, np.inf
    for strand in strands:
        if -2 < pitch - strand.mean < 2 and (gap := frame - strand.frames[-1]):
            miss = min(abs(pitch - strand.mean) / SWING, abs(pitch - strand.pitch[-1]) / GLIDE + 0.1)
            if miss < 1 and (cost := miss + 2 / len(strand.frames) + 0.1 * gap) < least:
                best, least = strand, cost
    return best


def _notes(strand: _Strand, salience: Salience) -> list[NoteEvent]:
    frames = np.arange(max(strand.frames[0] - 1, 0), min(strand.frames[-1] + 2, len(salience.active)))
    keys = np.rint(np.interp(frames, strand.frames, strand.keys)).astype(int)
    active, onset = salience.active[frames, keys], salience.onset[frames, keys]
    pitch = np.interp(frames, strand.frames, strand.pitch)
    attacks = np.flatnonzero((onset > ONSET) & (onset == maximum_filter1d(onset, 2 * SHORTEST + 3)))
    notes = []
    for first, last in _runs(active - SOUNDING) or _runs(3 * (active - FAINT)):
        inside = attacks[(attacks > first + SHORTEST) & (attacks < last - SHORTEST)]
        edges = [first, *inside.tolist(), last]
        for a, b in zip(edges, edges[1:]):
            times = (frames[a:b] - 0.5).clip(0) / FRAME_RATE
            smooth = median_filter(pitch[a:b], SMOOTHING, mode="reflect") if b - a > SMOOTHING else median(pitch[a:b])
            for piece in _pieces(times, smooth * np.ones(b - a)):
                if piece.duration > SHORTEST / FRAME_RATE - STEP:
                    own = active[a:b][(times > piece.start - STEP / 2) & (times < piece.end)]
                    notes.append(replace(piece, confidence=float(own.mean())))
    return notes


def _pieces(times: np.ndarray, pitch: np.ndarray) -> list[NoteEvent]:
    """One note, unless a slur has carried the strand into the next with no attack at all."""
    if np.ptp(pitch) > CHANGE:
        return contour_notes(times, midi_to_hz(pitch), 0)
    start, end = float(times[0]), float(times[-1]) + 1 / FRAME_RATE
    return [NoteEvent(start, end, midi_to_hz(np.interp(np.arange(start, end + STEP / 2, STEP), times, pitch)))]


def _runs(gain: np.ndarray) -> list[tuple[int, int]]:
    """The stretches whose total `gain` is greatest, at SWITCH_COST for each start and stop."""
    sounding = np.zeros(len(gain) + 2, bool)
    sounding[1:-1] = best_states(gain.tolist(), [SWITCH_COST] * (len(gain) + 1))
    edges = np.flatnonzero(sounding[1:] != sounding[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2]))
