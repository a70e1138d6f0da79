"""Which part plays a note that is heard but not written, if any does.

It may as well be an overtone, an echo, or a player whom the score lacks. A logistic model gives each part's odds
against those; `tests/benchmarks/departures.py --fit` finds its weights on rendered music.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import permutations, product
from math import gcd

import numpy as np
from scipy.special import softmax

from cwas.core.instruments import CHORDAL, INSTRUMENTS
from cwas.core.note_event import NoteEvent
from cwas.notes.cells import probabilities
from cwas.pipeline.comparison import HOSTING, Comparison, Cues, log_odds

WEIGHTS = {
    "prior": 0.75,
    "confidence": 0.73,
    "strays nearby": 2.32,
    "remainder": -0.68,
    "overtone": -0.84,
    "next key": -0.03,
    "echo": 0.27,
    "strays while all play": -0.36,
    "strays while any is due": -7.9,
    "melodic part is busy": -3.04,
    "chordal part is busy": -1.92,
    "its own note is missing": 0.36,
    "other timbre": -5.74,
    "other attack": -3.88,
    "leap": -0.71,
    "out of range": -6.05,
    "rest": -2.1,
}
SURE = 0.6  # probability from which a note is added
OVERTONES = (-12, 12, 19, 24, 28)  # semitones at which the note finder hears a note again
RINGING = 0.6  # s for which it may do so after the note's end
HARMONICS, DEPTH = 10, 5.0  # that make a timbre, and nepers under the strongest down to which they count
RUN = 25  # frames
NEAR_KEYS = 3.0  # semitones within which a player's notes sound much alike
NEAR_NOTES = 200  # of a part, to which a note is compared
LONGEST_REST = 1.5  # s; a part that has rested for longer is no less likely to play


def additions(comparison: Comparison) -> dict[int, NoteEvent]:
    """The stray notes that a part plays, by their index among them. The surest notes choose first."""
    if not comparison.strays:
        return {}
    odds = log_odds(addition_cues(comparison), WEIGHTS)
    odds[_ruled_out(comparison)] = -np.inf
    taken = np.zeros_like(comparison.playing)
    added = {}
    for index in np.argsort(-odds.max(axis=1), kind="stable").tolist():
        note = comparison.strays[index]
        frames = comparison.frames(note)
        busy = (taken[:, frames] - comparison.playing[:, frames]).clip(0).mean(axis=1) * ~comparison.chordal
        *chances, nobody = softmax(np.append(odds[index] + WEIGHTS["melodic part is busy"] * busy, 0)).tolist()
        if nobody < 1 - SURE:
            part, *rivals = np.argsort(np.negative(chances)).tolist()
            taken[part, frames], sure = 1, chances[part] / sum(chances)
            added[index] = replace(note, part=part, part_confidence=sure, rival=next(iter(rivals), None))
    return added


def addition_cues(comparison: Comparison) -> Cues:
    """A value of each cue for each of (stray notes, parts)."""
    strays, first = comparison.strays, len(comparison.written)
    indices, shape = range(first, len(comparison.notes)), (len(strays), len(comparison.chordal))
    confidence, full = np.array([note.confidence for note in strays]), (comparison.playing > 0.5).all(axis=0)
    of_notes = {
        "prior": 1.0,
        "confidence": np.log(confidence / (1.01 - confidence)),
        "strays nearby": [_company(comparison, note) for note in strays],
        "remainder": comparison.remainders,
        "overtone": [comparison.above(index, OVERTONES) for index in indices],
        "next key": [comparison.above(index, (0,), 1.5) for index in indices],
        "echo": [_echoes(comparison, index) for index in indices],
        "strays while all play": (comparison.stray_map * full).sum() / (full.sum() + 50),
        "strays while any is due": comparison.stray_share,
    }
    playing, missing, slashes = (
        np.array([values[:, comparison.frames(note)].mean(axis=1) for note in strays])
        for values in (comparison.playing, comparison.missing, comparison.improvised)
    )
    struck = probabilities(comparison.notes, comparison.heard.struck)
    timbre, attack, leap, outside, rest = np.stack([_likeness(comparison, n, struck) for n in range(shape[1])], axis=2)
    known = ~np.isnan(timbre)
    return {name: np.broadcast_to(np.reshape(values, (-1, 1)), shape) for name, values in of_notes.items()} | {
        "melodic part is busy": playing * ~comparison.chordal,
        "chordal part is busy": playing * comparison.chordal,
        "its own note is missing": np.maximum(missing, slashes),
        "other timbre": np.where(known, timbre - np.min(timbre, 1, keepdims=True, where=known, initial=np.inf), 0),
        "other attack": attack,
        "leap": leap,
        "out of range": outside,
        "rest": np.log1p(rest * (1 - slashes)),
    }


def _ruled_out(comparison: Comparison) -> np.ndarray:
    """(stray notes, parts) that an unheard note of a melody rules out, since the stray ones lie on its harmonics.

    Such a note is that player's, if anyone's. And two at once, on harmonics that no higher note has both of, are how
    the finder hears a low note whose fundamental is weak.
    """
    above: dict[int, list[tuple[int, int]]] = defaultdict(list)
    strays, first = comparison.strays, len(comparison.written)
    hosted = np.zeros((len(strays), len(comparison.chordal)), bool)
    for index, number in product(range(len(strays)), range(2, 6)):
        for host, share in comparison.beneath(first + index, [12 * np.log2(number)]):
            if share > HOSTING and comparison.unheard[host] and not comparison.chordal[comparison.part[host]]:
                above[host].append((index, number))
                hosted[index, comparison.part[host]] = True
    out = ~hosted & hosted.any(axis=1, keepdims=True)
    for own in above.values():
        for (index, number), (other, theirs) in permutations(own, 2):
            out[index] |= gcd(number, theirs) == 1 and strays[index].overlap(strays[other]) > strays[index].duration / 2
    return out


def _company(comparison: Comparison, note: NoteEvent) -> float:
    """How much of the time just before and after a note has stray ones, as in a run."""
    own, strays = comparison.frames(note), comparison.stray_map
    return float(strays[max(own.start - RUN, 0) : own.start].sum() + strays[own.stop : own.stop + RUN].sum()) / (
        2 * RUN
    )


def _echoes(comparison: Comparison, index: int) -> bool:
    """Whether a written note of the same pitch has just ended."""
    written = slice(len(comparison.written))
    since = comparison.start[index] - comparison.end[written]
    same = np.abs(comparison.pitch[written] - comparison.pitch[index]) < 0.5
    return bool((same & (since > -RINGING / 4) & (since < RINGING)).any())


def _likeness(comparison: Comparison, part: int, struck: np.ndarray) -> np.ndarray:
    """(5, stray notes): how far each is from a part's notes in timbre, attack, pitch nearby, range and time."""
    own, strays = np.flatnonzero(comparison.part == part), np.arange(len(comparison.written), len(comparison.notes))
    start, end, pitch, name = comparison.start, comparison.end, comparison.pitch, comparison.instruments[part]
    rows = np.zeros((5, len(strays)))
    if not len(own):  # it has only slashes, so at most its instrument tells
        rows[0], rows[4] = np.nan, LONGEST_REST
        if name:
            rows[1] = np.abs(struck[strays] - comparison.support[strays] * (name in CHORDAL))
            rows[3] = _outside(pitch[strays], INSTRUMENTS[name].lowest, INSTRUMENTS[name].highest)
        return rows
    rows[1] = np.abs(struck[strays] - np.average(struck[own], weights=comparison.support[own] + 1e-3))
    rows[3] = _outside(pitch[strays], pitch[own].min(), pitch[own].max())
    for column, index in enumerate(strays.tolist()):
        gaps = np.maximum(start[own] - end[index], start[index] - end[own]).clip(0)
        nearest = np.argsort(gaps)[:NEAR_NOTES]
        near, gaps = own[nearest], gaps[nearest]
        leap = np.average(np.abs(pitch[near] - pitch[index]), weights=(1 + gaps) ** -2) / 12
        rows[[0, 2, 4], column] = _timbre_distance(comparison, index, near), min(leap, 2), min(gaps[0], LONGEST_REST)
    return rows


def _outside(pitch: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """Octaves, up to one."""
    return (np.maximum(lowest - pitch, pitch - highest) / 12).clip(0, 1)


def _timbre_distance(comparison: Comparison, index: int, others: np.ndarray) -> float:
    """A soft minimum over other notes of how the harmonics differ, in level and in stereo direction."""
    table, chosen = comparison.harmonics, np.append(index, others)
    level, direction = table.level[chosen, :HARMONICS].astype(float), table.direction[chosen, :HARMONICS]
    level = np.maximum(level, level.max(axis=1, keepdims=True) - DEPTH)
    clear = (table.clear[others, :HARMONICS] + 0.02) * (table.clear[index, :HARMONICS] + 0.02)
    apart = level[1:] - level[0]
    apart = np.abs(apart - np.average(apart, 1, clear, keepdims=True))
    apart += np.linalg.norm(direction[1:] - direction[0], axis=2) * comparison.stereo
    keys = (comparison.pitch[others] - comparison.pitch[index]) / NEAR_KEYS
    trust = (comparison.support[others] + 0.01) ** 2 * (comparison.end - comparison.start)[others].clip(0.01, 0.5)
    return float(-np.log(np.average(np.exp(-3 * np.average(apart, 1, clear)), weights=trust / (1 + keys**2))) / 3)
