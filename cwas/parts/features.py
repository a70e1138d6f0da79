"""Describe notes, and pairs of notes, for the part network. Nothing here depends on gain.

A change here or in `harmonics` calls for fitting that network again.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from cwas.core.compute import kernel, subroutine
from cwas.core.note_event import STEP, NoteEvent
from cwas.core.segments import Contours, Segments
from cwas.core.units import hz_to_midi
from cwas.notes.cells import Cells
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.parts.harmonics import GROUP, GROUPS, HARMONICS, HarmonicTable, measure_harmonics

COMPARED = 14  # harmonics by which two notes are compared
REACH = 64  # notes before and after one, in order of start, that it is compared with
BAND_KEYS = np.arange(36, 120, 5)  # centres of the spectral envelope's bands, as MIDI numbers
REGISTERS = np.arange(30, 100, 6)
VIBRATO_HZ = np.array([3.0, 4.5, 5.5, 6.5, 8.0])
VIBRATO_POINTS = 100  # of a contour, in which those rates are sought
PAIR_FEATURES = 24
START, END, PITCH, FIRST_PITCH, LAST_PITCH, LEVEL, CONFIDENCE = range(7)  # columns of `Description.outline`


class Description(NamedTuple):
    """The first axis is the notes, in order of start."""

    features: np.ndarray
    outline: np.ndarray  # seconds, MIDI numbers and a level in nepers
    harmonics: np.ndarray  # (notes, COMPARED, 5): level, trust and direction

    def take(self, notes: slice | np.ndarray) -> Description:
        return Description(*(values[notes] for values in self))

    @property
    def energy(self) -> np.ndarray:
        """Of each note, against a usual one's."""
        return np.exp(2 * self.outline[:, LEVEL].clip(max=5)) * (self.outline[:, END] - self.outline[:, START])


def describe_notes(
    notes: Sequence[NoteEvent], frames: FrameAnalysis, table: HarmonicTable | None = None
) -> Description:
    """Of at least one note. Their harmonics are measured unless `table` has them."""
    table, contours = table or measure_harmonics(notes, frames.peaks), Contours(notes)
    audible = table.clear > 0
    power = (np.exp(2 * table.level.astype(float)) * audible * (table.clear + 0.1)).sum(1) + 1e-80
    level, seconds = np.log(power) / 2, contours.end - contours.start
    usual = np.average(level, weights=seconds * (contours.confidence + 0.01) + 1e-9)
    ends = contours.place < 3, contours.place >= contours.sizes[contours.index] - 3
    pitches = hz_to_midi(
        [contours.hz, *(contours.sum(contours.points * end) / contours.sizes.clip(max=3) for end in ends)]
    )
    outline = np.column_stack([contours.start, contours.end, *pitches, level - usual, contours.confidence])
    relative = ((table.level - level[:, None]) * audible).clip(-7, 2)
    columns: list[Any] = [
        _spectrum(table, relative, level, outline[:, PITCH]),
        _contour(contours),
        _scores(contours, frames),
        _register(outline),
        _texture(outline),
        outline[:, LEVEL].clip(-6, 3) / 2,
        np.log(seconds + 0.01) / 2,
    ]
    trust = table.clear * np.minimum(seconds[:, None] / 0.3, 1) ** 0.5
    harmonics = np.dstack([relative, trust, table.direction])[:, :COMPARED]
    return Description(np.column_stack(columns).astype(np.float32), outline, harmonics.astype(np.float32))


def _spectrum(table: HarmonicTable, relative: np.ndarray, level: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """Levels by harmonic, by frequency and over time, and the harmonics' texture and direction."""
    keys = pitch[:, None] + 12 * np.log2(np.arange(1, HARMONICS + 1))
    shape = (relative / 3 + 1) * (table.clear > 0)

    def pooled(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        weights = weights * table.clear[:, None]
        return (weights @ values / (weights.sum(2, keepdims=True) + 0.1)).reshape(len(values), -1)

    bands = np.maximum(1 - np.abs(keys[:, None] - BAND_KEYS[:, None]) / 7, 0)
    octaves = np.maximum(1 - np.abs(keys[:, None] - np.array([[55], [73], [91]])) / 20, 0)
    course, clear = np.moveaxis(table.course, -1, 0)
    course = ((course - level[:, None, None]).clip(-7, 2) / 3 + 1) * (clear > 0)
    change = (course - course[:, 2:4].mean(1, keepdims=True)) * (clear > 0) * 2
    columns = [
        shape[:, :16],
        table.clear[:, :16],
        pooled(shape[..., None], bands),
        pooled(2 * table.texture, np.arange(GROUPS)[:, None] == GROUP),
        pooled(table.direction - [0, 1, 0] * table.texture[..., :1], octaves),
        change.reshape(len(level), -1),
        clear[:, :, :3].mean(2),
        clear[:, :, 3:].mean(2),
    ]
    return np.column_stack(columns)


def _contour(notes: Contours) -> np.ndarray:
    bend, last = notes.semitones(), notes.sizes - 1
    points = [bend[notes.first + np.clip(place, 0, last)] for place in (0, 3, 6, 10, last - 6, last)]
    held = Segments(notes.sizes.clip(max=VIBRATO_POINTS))
    swing = bend[notes.place < VIBRATO_POINTS]
    swing -= held.mean(swing)[held.index]
    waves = np.exp(2j * np.pi * STEP * VIBRATO_HZ[:, None] * np.arange(VIBRATO_POINTS))
    motion = [notes.std(bend), notes.mean(np.abs(notes.steps(bend)))]
    motion += [np.abs(held.mean(swing * wave[held.place])) for wave in waves]
    sizes = np.log(np.add(motion, 0.003) / 0.03) / 2
    return np.column_stack([*np.tanh(2 * np.array(points)), *sizes, np.log1p(1e4 * notes.stiffness)])


def _scores(notes: Contours, frames: FrameAnalysis) -> np.ndarray:
    """What the scorer says of each note, if it has been asked."""
    if not len(frames.struck):
        return np.zeros((len(notes.hz), 5))
    cells = Cells(notes, len(frames.struck))
    active, onset, *others = map(cells.read, frames.chances)
    doubled, struck = (cells.sum(active * chance) / (cells.sum(active) + 1e-6) for chance in others)
    attack = cells.max(onset * (cells.place < 3))
    return np.column_stack([np.ones(len(attack)), cells.mean(active), attack, 2 * doubled**0.5, 2 * struck - 1])


def _register(outline: np.ndarray) -> np.ndarray:
    """Pitch as such, against the notes around it, and against their tuning."""
    pitch, weight = outline[:, PITCH], np.minimum(outline[:, END] - outline[:, START], 1) + 0.01

    def around(values: np.ndarray) -> np.ndarray:
        sums = [uniform_filter1d(own * weight, REACH, mode="constant") for own in (values, 1.0)]
        return sums[0] / sums[1]

    turn = np.exp(2j * np.pi * pitch)
    detuning = np.angle(turn * np.conj(around(turn)))
    bumps = np.maximum(1 - np.abs(pitch[:, None] - REGISTERS) / 8, 0)
    return np.column_stack([bumps, (pitch - 62) / 15, (pitch - around(pitch)) / 8, np.sin(detuning), np.cos(detuning)])


def _texture(outline: np.ndarray) -> np.ndarray:
    """How many notes sound above and below each, start with it, and hold it as a harmonic, and how near they lie."""
    found = np.zeros((len(outline), 7))
    _count_others(outline, found)
    return np.log1p(found)


@kernel
def _count_others(outline: np.ndarray, found: np.ndarray) -> None:
    for i in range(len(outline)):
        own = outline[i]
        for j in range(max(i - REACH, 0), min(i + REACH + 1, len(outline))):
            other = outline[j]
            share = (min(own[END], other[END]) - max(own[START], other[START])) / (own[END] - own[START] + 1e-3)
            if j != i and share > 0:
                share, interval = share * other[CONFIDENCE], other[PITCH] - own[PITCH]
                side = int(interval > 0)
                found[i, side] += share
                found[i, 2 + side] = max(found[i, 2 + side], share * math.exp(-abs(interval) / 6))
                found[i, 4] += other[CONFIDENCE] * (abs(own[START] - other[START]) < 0.05)
                found[i, 5 + side] += share * _harmonic_kinship(interval)


@subroutine
def _harmonic_kinship(interval: float) -> float:
    """1 for an octave, a twelfth and so on."""
    ratio = 2 ** (abs(interval) / 12)
    return 1 / (1 + (12 * math.log2(ratio / max(round(ratio), 2)) / 0.4) ** 2)


def describe_pairs(notes: Description, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Shape (rows, columns, PAIR_FEATURES). The first is 1 for a pair of two notes within REACH, and else all are 0."""
    pairs = np.zeros((len(rows), len(columns), PAIR_FEATURES), np.float32)
    _compare(notes.outline, notes.harmonics, rows, columns, pairs)
    return pairs


@subroutine
def _soft(value: float) -> float:
    return value / (1 + abs(value))


@kernel
def _compare(
    outline: np.ndarray, harmonics: np.ndarray, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray
) -> None:
    for row in range(len(rows)):
        for column in range(len(columns)):
            i, j = rows[row], columns[column]
            if i == j or abs(i - j) > REACH or min(i, j) < 0 or max(i, j) >= len(outline):
                continue
            one, other, pair = outline[i], outline[j], pairs[row, column]
            earlier, later = (one, other) if i < j else (other, one)
            interval, gap = other[PITCH] - one[PITCH], later[START] - earlier[END]
            overlap = max(min(one[END], other[END]) - later[START], 0.0)
            joined = 1 / (1 + (gap / 0.08) ** 2)
            pair[0], pair[1], pair[2] = 1, _soft(interval / 4), math.log1p(abs(interval)) - 2
            pair[3], pair[4] = 1 / (1 + (interval / 0.4) ** 2), _harmonic_kinship(interval)
            pair[5], pair[6] = _soft((other[START] - one[START]) / 0.1), _soft((later[START] - earlier[START]) / 0.05)
            pair[7], pair[8], pair[9] = _soft(gap / 0.15), _soft(gap / 1.5), 2 * joined
            pair[10], pair[11] = overlap / (one[END] - one[START] + 1e-3), overlap / (other[END] - other[START] + 1e-3)
            pair[12] = 1 / (1 + ((other[END] - one[END]) / 0.08) ** 2)
            pair[13] = 2 * joined / (1 + abs(later[FIRST_PITCH] - earlier[LAST_PITCH]) / 2)
            pair[14], pair[15] = _soft(other[LEVEL] - one[LEVEL]), 2 * _soft(abs(other[LEVEL] - one[LEVEL])) - 1
            pair[16] = other[CONFIDENCE]
            _compare_harmonics(harmonics[i], harmonics[j], 2 ** (interval / 12), pair[17:])


@subroutine
def _compare_harmonics(one: np.ndarray, other: np.ndarray, ratio: float, found: np.ndarray) -> None:
    """Likeness in level and direction: of harmonics with one number, and of those at one frequency.

    A body and a room colour each frequency in their own way, and keep to it for as long as the player stays put.
    """
    sums = np.zeros((2, 4))
    for index in range(COMPARED):
        match = round((index + 1) / ratio)
        for kind in range(2):
            partner = match - 1 if kind else index
            if kind and not (0 <= partner < COMPARED and abs(match * ratio / (index + 1) - 1) < 0.012):
                continue
            a, b = one[index], other[partner]
            weight = a[1] * b[1] / (1 - min(max(a[0], b[0]), 0.0) / 2) ** 2
            apart = (a[2] - b[2]) ** 2 + (a[3] - b[3]) ** 2 + (a[4] - b[4]) ** 2
            sums[kind, 0] += weight
            sums[kind, 1] += weight * (a[0] - b[0])
            sums[kind, 2] += weight * (a[0] - b[0]) ** 2
            if max(abs(a[2]), abs(a[4]), abs(b[2]), abs(b[4])) > 1e-3:  # else it is mono, which tells nothing
                sums[kind, 3] += weight * (2 / (1 + 4 * apart) - 1)
    for kind in range(2):
        support = sums[kind, 0]
        spread = math.sqrt(max(sums[kind, 2] / (support + 1e-3) - (sums[kind, 1] / (support + 1e-3)) ** 2, 0.0))
        found[3 * kind] = _soft(support)
        found[3 * kind + 1] = -2 * _soft(support) * math.log(spread + 0.1)
        found[3 * kind + 2] = 3 * sums[kind, 3] / (support + 1)
    found[6] = found[1] / (1 + (12 * math.log2(ratio) / 2) ** 2)
