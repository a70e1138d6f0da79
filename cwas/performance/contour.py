"""A note's pitch contour, from how the phases of its harmonics turn against the contour that was found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cwas.core.note_event import STEP, NoteEvent
from cwas.core.units import CENTS_PER_NEPER
from cwas.performance.demodulation import Sound

WINDOW = 0.05  # s
ROUNDS = 3  # each follows the last one's contour, so that the window no longer flattens a vibrato
FAINT = 0.05  # of the note's mean weight: where it is as faint as this, the contour moves half as far
AGREEMENT = 3.0  # cents; harmonics that agree with the others more closely than this count alike
FURTHEST = 100.0  # cents from the contour that was found
CUTOFF = 13.0  # Hz; a correction that is faster than any vibrato is mostly noise
PIECE, CONTEXT = 800, 50  # points of a long note that are measured at once, and on each side of them
REACH = 12  # points of that filter on each side


def measured_contour(sound: Sound, note: NoteEvent) -> np.ndarray:
    """Hz at `note.times`."""
    pieces = []
    for first in range(0, len(note.contour), PIECE):
        points = slice(max(first - CONTEXT, 0), first + PIECE + CONTEXT)
        times = note.times[points]
        piece = replace(note, start=times[0], end=times[-1], contour=note.contour[points])
        pieces.append(_followed(sound, piece)[first - points.start :][:PIECE])
    return np.concatenate(pieces)


def _followed(sound: Sound, note: NoteEvent) -> np.ndarray:
    excerpt, found = sound.excerpt(note, note.start - STEP / 2, note.end + STEP, WINDOW), note.contour
    shift = np.zeros(len(found))
    for _ in range(ROUNDS):
        times, amplitudes = excerpt.harmonics(note, STEP / 2)
        turn = (amplitudes[..., 1:] * amplitudes[..., :-1].conj()).sum(0)
        turn = turn[:, 1:] + turn[:, :-1]
        if not turn.any():
            break
        hz = excerpt.ratios[:, None] * note.hz_at(times[1:-1])
        cents = CENTS_PER_NEPER * np.angle(turn) / (2 * np.pi * (times[1] - times[0]) * hz)
        change = _consensus(cents, np.abs(turn) * excerpt.ratios[:, None] ** 2)
        shift = (shift + _smoothed(np.interp(note.times, times[1:-1], change))).clip(-FURTHEST, FURTHEST)
        note = replace(note, contour=found * 2 ** (shift / 1200))
    return note.contour


def _smoothed(cents: np.ndarray) -> np.ndarray:
    lags = np.arange(-REACH, REACH + 1)
    taps = np.sinc(2 * CUTOFF * STEP * lags) * (1 + np.cos(np.pi * lags / (REACH + 1)))
    return np.convolve(cents, taps / taps.sum())[REACH:-REACH]


def _consensus(cents: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean over (harmonics, times). A harmonic that another note disturbs disagrees with it, and counts less."""

    def mean(weights: np.ndarray) -> np.ndarray:
        total = weights.sum(0)
        return (weights * cents).sum(0) / (total + FAINT * total.mean())

    weights = weights.astype(float)
    variance = (weights * (cents - mean(weights)) ** 2).sum(1) / (weights.sum(1) + 1e-30)
    return mean(weights / (variance + AGREEMENT**2)[:, None])
