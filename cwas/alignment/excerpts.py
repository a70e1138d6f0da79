"""A short excerpt in any key, with each part in any octave.

A few seconds fit somewhere in a long score, also backwards, so their coarse route hardly ever stands out from chance.
It is found by pitch classes here, and then judged note by note: the right passage explains nearly all that is heard.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from cwas.alignment.chroma import best_matches, folded, pitch_classes
from cwas.alignment.route import Route, find_route
from cwas.alignment.support import Evidence, Notes
from cwas.alignment.unfolding import mended, signposts, unfolded
from cwas.alignment.warping import QUIET, fit_of, warp
from cwas.core.note_event import Score

OCTAVES = (0, -12, 12, -24, 24)
CLEARLY = 0.05  # more that a part must explain in an octave of its own
PART_NOTES = 3  # from which it may have one
FEWEST_NOTES = 16  # a shorter tune is found in many pieces
SOUND, ONSETS, FIT = 0.7, 0.65, 0.35  # shares explained and heard; another piece reaches at most two of them
SHORTEST_LEG = 500  # frames, on average; out of shorter ones any piece can be patched together
LOOSE = 3  # frames between a note's start and its onset


def excerpt_route(
    score: Score,
    evidence: Evidence,
    tuning: float,
    keys: Sequence[int] | None,
    fixed: Container[int],
    bars: tuple[int, int] | None,
) -> tuple[np.ndarray, Route] | None:
    """Semitones by which each part must be moved, and the route, if that explains the audio; in `keys`, if given."""
    notes, classes = Notes.of(score.notes, tuning), folded(evidence)
    music = Evidence(*(values[: evidence.extent()[1]] for values in (classes.active, classes.onset)))
    for shift in keys or list(dict.fromkeys(match.shift for match in best_matches(notes, evidence, 1)))[:2]:
        route = find_route(pitch_classes(notes, shift), music, [0], signposts(score, bars), eager=True)
        legs = mended(route.legs, notes, score.bars, evidence) if route.legs else []
        if not 0 < len(legs) <= 1 + len(evidence) / SHORTEST_LEG:
            continue
        if not (passage := unfolded(score, legs).notes):
            continue
        written, parts = Notes.of(passage, tuning), np.array([note.part for note in passage])
        span = round(legs[0].start), round(legs[-1].end)
        timed = warp(pitch_classes(written, shift), classes, span)
        shifts = np.full(len(score.names), shift)
        if not keys:
            shifts += _octaves(
                written.at(timed.starts, timed.ends).transposed(shift), parts, len(shifts), fixed, evidence
            )
        written = written.transposed(shifts[parts])
        if explains(written, warp(written, evidence, span), evidence, FIT):
            return shifts, replace(route, legs=legs)
    return None


def explains(written: Notes, warped: Notes, evidence: Evidence, fit: float) -> bool:
    """Whether notes account for nearly all that is heard, and at least the share `fit` of them is heard."""
    if len(written.keys) < FEWEST_NOTES or fit_of(written, warped, evidence).mean() < fit:
        return False
    return _explained(warped, evidence) > SOUND and _explained_onsets(warped, evidence) > ONSETS


def _octaves(notes: Notes, parts: np.ndarray, count: int, fixed: Container[int], evidence: Evidence) -> np.ndarray:
    """The shift of each part under which the notes explain the most and are heard best."""

    def merit(shifts: np.ndarray) -> float:
        moved = notes.transposed(shifts[parts])
        return _explained(moved, evidence) + float(evidence.support(moved).mean()) - CLEARLY * np.ptp(shifts) / 12

    best = []
    for common in OCTAVES[:3]:
        shifts = np.full(count, common)
        for part in np.flatnonzero(np.bincount(parts) >= PART_NOTES).tolist():
            options = [np.where(np.arange(count) == part, own, shifts) for own in OCTAVES if part not in fixed]
            shifts = max([shifts, *options], key=merit)
        best.append(shifts)
    return max(best, key=merit)


def _explained(notes: Notes, evidence: Evidence) -> float:
    """The share of the evidence, of the clear more than the faint, that the notes hold."""
    clear = evidence.active**2
    return float(clear[notes.roll(len(evidence)) > 0].sum() / clear.sum())


def _explained_onsets(notes: Notes, evidence: Evidence) -> float:
    clear = evidence.onset**2 * (evidence.onset > QUIET)
    near = notes.at(notes.starts - LOOSE, notes.starts + LOOSE + 1).roll(len(evidence)) > 0
    return float(clear[near].sum() / (clear.sum() + 1e-9))
