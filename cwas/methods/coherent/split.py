"""What the least squares make of one channel: each part's partials, and what it claims of the rest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwas.core.compute import load_weights
from cwas.methods.coherent.features import Mixture, coarse, power_of
from cwas.methods.coherent.grid import FINE, FRAME_SECONDS, Grid
from cwas.methods.coherent.phrases import Phrases
from cwas.methods.coherent.prior import predict
from cwas.methods.coherent.rounds import rounds_for, solve
from cwas.methods.coherent.treble import treble_claims

COURSES = 9  # rows of `Split.course`
REACH, SOUNDING, BEGUN, COMING, ENDED, STRUCK, MOTION, GIVEN, PITCH = range(COURSES)


class Solved(NamedTuple):
    """By the columns of the notes."""

    notes: np.ndarray  # (resolved bands, fine columns): partials and noise
    tones: np.ndarray  # likewise, the partials alone
    claims: np.ndarray  # (bands, columns): the power that it is expected to have beside those
    background: np.ndarray  # (bands,): the power of the steady noise


class Split(NamedTuple):
    """By part, over the whole block."""

    signal: np.ndarray  # (bands, samples): the mixture
    background: np.ndarray
    tones: np.ndarray  # (parts, resolved bands, samples)
    claims: np.ndarray  # (parts, bands, frames)
    # (3, parts, resolved bands, frames): the power of its notes that it may not play then, of those that may be
    # another part's, and of other parts' notes that may be its own.
    doubts: np.ndarray
    course: np.ndarray  # (parts, COURSES, frames): what its notes are doing


def solved(signal: np.ndarray, grid: Grid) -> Solved:
    mixture, weights = Mixture(signal, grid), load_weights(__package__, "prior.npz")
    estimate = mixture.start()
    for number in range(rounds_for(grid)):
        prediction = predict(weights, mixture.features(estimate, number), grid)
        estimate, notes, model, whitened = solve(mixture, estimate, *prediction)
    noise = model.noise.reshape(-1, FINE)[grid.noise_cell].reshape(notes.shape).astype(np.float32)
    claims = np.vstack([coarse(noise), treble_claims(notes, grid, len(signal))])
    return Solved(notes, notes - noise * whitened.take(grid.sample, axis=1), claims, mixture.background)


def split_of(signal: np.ndarray, found: Solved, grid: Grid, phrases: Phrases) -> Split:
    def by_part(values: np.ndarray) -> np.ndarray:
        return phrases.by_part(phrases.sum(values))

    tones, power = by_part(found.tones), coarse(power_of(found.tones))
    doubts, course = np.zeros((3, *tones.shape[:2], phrases.frames), np.float32), _course(grid, phrases)
    index = {note.part: part for note, part in zip(grid.notes, grid.by_part.index.tolist())}
    for note, first, column, length in zip(grid.notes, grid.first, grid.first_column, grid.length):
        columns, frames = slice(column, column + length), slice(first, first + length)
        absent = 1 - note.presence_at(note.start + grid.since[columns]) * np.sqrt(note.confidence)
        doubts[0, index[note.part], :, frames] += power[:, columns] * absent.astype(np.float32)
        if note.rival in index:
            for row, part in ((1, note.part), (2, note.rival)):
                doubts[row, index[part], :, frames] += power[:, columns] * np.float32(1 - note.part_confidence)
    return Split(signal, found.background, tones, by_part(found.claims), doubts, course)


def _course(grid: Grid, phrases: Phrases) -> np.ndarray:
    course = np.zeros((phrases.part.max() + 1, COURSES, phrases.frames), np.float32)
    course[:, REACH] = phrases.by_part(np.ones((1, len(phrases.column_frame)), np.float32))[:, 0] > 0
    part, since, until = grid.by_part.index[grid.column_note], grid.since, grid.until
    sounding = np.clip(np.minimum(since, until) / FRAME_SECONDS + 0.5, 0, 1)
    moments = {SOUNDING: sounding, BEGUN: np.exp(-np.abs(since) / 0.06) * (since > 0)}
    moments |= {COMING: np.exp(-np.abs(since) / 0.08) * (since <= 0), ENDED: np.exp(-np.abs(until) / 0.2) * (until < 0)}
    for row, values in moments.items():
        np.maximum.at(course[:, row], (part, grid.column_frame), values.astype(np.float32))
    traits = {STRUCK: [note.stiffness > 0 for note in grid.notes], GIVEN: [n.presence is None for n in grid.notes]}
    traits[MOTION] = [
        np.abs(np.diff(np.log(note.contour), append=np.log(note.contour[-1]))).mean() for note in grid.notes
    ]
    for row, of_notes in traits.items():
        course[:, row] = grid.by_part.sum(grid.note_weight * np.array(of_notes, np.float32)[:, None])
    for own, pitch in enumerate(course[:, PITCH]):  # of its lowest note, and between notes that of those around
        lowest, chosen = np.full(phrases.frames, np.inf), (part == own) & ((sounding > 0) | (since <= 0))
        np.minimum.at(lowest, grid.column_frame[chosen], np.log2(grid.pitch[chosen, 0]))
        known = np.flatnonzero(np.isfinite(lowest))
        pitch[:] = np.interp(np.arange(len(pitch)), known, lowest[known]) if len(known) else 8
    return course
