"""A tuning that moves, as that of a choir or of a tape does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from cwas.alignment.tuning import VIBRATO, heard_pitches
from cwas.core.note_event import Score
from cwas.notes.salience import FRAME_RATE, Salience

STATES = 20  # tunings within a semitone; one step of the search may move to the next, which is 25 cents a second
MOVING = (
    0.7  # price of that, where a step of music that agrees gains 1; a single note that is out of tune pays too little
)
SMOOTHING = 15  # steps
PULL = 0.1  # agreement that the path is granted, so that it holds in a rest
NOTABLE = 45.0  # cents, within which one tuning serves for all


def heard_drift(salience: Salience) -> np.ndarray | None:
    """Cents above A4 = 440 Hz in each frame, which start within 50 of it; None if the tuning is steady."""
    pitches, weights = heard_pitches(salience)
    totals = weights.sum(axis=0)
    if not totals.any():
        return None
    usual = np.average(totals, weights=totals)
    agreement = (weights * np.exp(2j * np.pi * pitches)).sum(axis=0) / np.maximum(totals, usual / 2)
    gains = (agreement[:, None] * np.exp(-2j * np.pi * np.arange(STATES) / STATES)).real
    cents = uniform_filter1d(_best_turns(gains) * (100 / STATES), SMOOTHING, mode="nearest")
    if np.ptp(cents) < NOTABLE:
        return None
    # The path lags wherever moving has yet to pay, as near the ends.
    left = uniform_filter1d(agreement * np.exp(-2j * np.pi * cents / 100), SMOOTHING, mode="constant")
    cents += np.angle(left + PULL) * 100 / (2 * np.pi)
    cents -= 100 * round(cents[0] / 100)
    return np.interp(np.arange(len(salience.active)), VIBRATO * (np.arange(len(cents)) + 0.5), cents)


def _best_turns(gains: np.ndarray) -> np.ndarray:
    """Viterbi search around the circle of (steps, STATES). The path counts on past a full turn."""
    moves = np.array([0, -1, 1])
    origins, prices = (np.arange(STATES) - moves[:, None]) % STATES, MOVING * np.abs(moves)[:, None]
    totals, came = np.zeros(STATES), np.empty(gains.shape, np.int8)
    for step, row in enumerate(gains):
        options = totals[origins] - prices
        came[step], totals = moves[options.argmax(axis=0)], options.max(axis=0) + row
    path = [int(totals.argmax())]
    for choices in came[:0:-1]:
        path.append(path[-1] - int(choices[path[-1] % STATES]))
    return np.array(path[::-1], float)


def drifted(score: Score, cents: np.ndarray) -> Score:
    """An aligned score whose notes sound higher by the `cents` of each frame, and keep their names."""
    times = np.arange(len(cents)) / FRAME_RATE
    notes = (
        replace(note, key=note.midi, contour=note.contour * 2 ** (np.interp(note.start, times, cents) / 1200))
        for note in score.notes
    )
    return replace(score, notes=tuple(notes))
