"""Which notes of a score are not played.

That a note is not heard proves little, since others may hide it. A logistic model weighs that against what else
shows; `tests/benchmarks/departures.py --fit` finds its weights on rendered music.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import binary_closing, binary_erosion, binary_propagation
from scipy.special import expit

from cwas.core.note_event import NoteEvent
from cwas.pipeline.comparison import Comparison, Cues, log_odds

WEIGHTS = {
    "prior": -2.65,
    "heard": -1.53,
    "heard at best": 0.83,
    "length": -0.32,
    "free harmonics have peaks": -1.07,
    "hidden in overtones": -1.65,
    "its part adds notes": 2.89,
    "chordal part": -0.19,
    "neighbours heard": -5.85,
    "part heard": 1.7,
    "best part heard": 1.53,
}
SURE = 0.9  # probability from which a note is omitted; dropping a played note costs more than keeping a silent one
LIKELY = 0.5  # the same for a note next to an omitted one, and for three in a row
SILENT = 0.15  # share of its free harmonics with a peak, under which there is no sound that could be lost
FLOOR = 0.003  # of the scorer's probabilities
HARMONICS = 8
OVERTONES = (12, 19, 24, 28, 31, 36)  # semitones
AROUND = 1.0  # s


def omitted(comparison: Comparison, added: Iterable[NoteEvent]) -> np.ndarray:
    """For each written note, whether it is left out. The scorer does not follow a glide, so that is always kept."""
    cues = omission_cues(comparison, added)
    unheard = comparison.unheard[: len(comparison.written)] & [not note.glide for note in comparison.written]
    chances = expit(log_odds(cues, WEIGHTS)) * unheard
    chances[unheard & (cues["free harmonics have peaks"] < SILENT)] = 1
    absent = np.zeros(len(chances), bool)
    for own in (np.flatnonzero(comparison.part == part) for part in np.unique(comparison.part)):
        likely = chances[own] > LIKELY
        runs = binary_propagation((chances[own] > SURE) | binary_erosion(likely), mask=likely)
        absent[own] = runs | (binary_closing(runs, [True, True]) & unheard[own])  # and a hidden one between two
    return absent


def omission_cues(comparison: Comparison, added: Iterable[NoteEvent]) -> Cues:
    """A value of each cue for each written note, given the notes that are `added`."""
    count, part, table = len(comparison.written), comparison.part, comparison.harmonics
    start, support = comparison.start[:count], comparison.support[:count]
    clear = table.clear[:count, :HARMONICS]
    peaks = (table.texture[:count, :HARMONICS, 0] * clear).sum(1)
    usual, around = np.zeros((2, count))
    for own in (np.flatnonzero(part == each) for each in np.unique(part)):
        usual[own], totals = support[own].mean(), np.append(0, np.cumsum(support[own]))
        first, last = np.searchsorted(start[own], start[own] + [[-AROUND], [AROUND]])
        around[own] = (totals[last] - totals[first] - support[own] + usual[own] / 2) / (last - first - 0.5)
    adding = np.zeros(comparison.held.shape, bool)
    for note in added:
        adding[note.part, comparison.frames(note)] = True
    return {
        "prior": np.ones(count),
        "heard": np.log(support + FLOOR),
        "heard at best": np.log([chances.max() + FLOOR for chances in comparison.chances[:count]]),
        "length": np.log(np.clip(comparison.end[:count] - start, 0.02, 1)),
        "free harmonics have peaks": (peaks + 0.25) / (clear.sum(1) + 0.5),
        "hidden in overtones": np.array([comparison.above(index, OVERTONES) for index in range(count)]),
        "its part adds notes": np.array([adding[t.part, comparison.frames(t)].mean() for t in comparison.written]),
        "chordal part": comparison.chordal[part].astype(float),
        "neighbours heard": around,
        "part heard": usual,
        "best part heard": np.full(count, usual.max()),
    }
