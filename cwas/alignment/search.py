"""Seek the keys of a score's parts together with its route, from the likely to the rare."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cwas.alignment.excerpts import excerpt_route
from cwas.alignment.pieces import steady_pieces
from cwas.alignment.route import Route, find_route
from cwas.alignment.support import Evidence, Notes
from cwas.alignment.tuning import FEW_NOTES, in_keys, likely_shifts, lone_shifts
from cwas.alignment.unfolding import mended, signposts
from cwas.core.note_event import Score

ALL_SHIFTS = sorted(range(-12, 13), key=abs)
SHORT = 3000  # frames


def first_route(
    score: Score,
    evidence: Evidence,
    tuning: float,
    keys: list[int] | None,
    fixed: Collection[int],
    bars: tuple[int, int] | None,
) -> tuple[np.ndarray, Route] | None:
    """Semitones by which each part must be moved before the score has a route, and that route; or None."""
    shifts = np.zeros(len(score.names), int)
    route = route_in(score, evidence, tuning, keys, bars)
    # The loudest part of a short excerpt may have drawn the others into its own octave.
    if not route or (abs(route.shift) > 6 and len(evidence) < SHORT):
        found = excerpt_route(score, evidence, tuning, keys, fixed, bars)
        if found or (keys and not route):
            return found
    if route := route or route_in(score, evidence, tuning, ALL_SHIFTS, bars):
        return shifts, route
    parts, notes = np.array([note.part for note in score.notes]), Notes.of(score.notes, tuning)
    for own in lone_shifts(notes, parts, evidence, signposts(score, bars)) if len(shifts) > 1 else ():
        moved = np.array([0 if part in fixed else own.get(part, 0) for part in range(len(shifts))])
        if moved.any() and (route := route_in(in_keys(score, moved, moved), evidence, tuning, [0], bars)):
            return moved, route
    return None


def route_in(
    score: Score, evidence: Evidence, tuning: float, shifts: list[int] | None, bars: tuple[int, int] | None
) -> Route | None:
    """A convincing route in one of `shifts`, or with None in a likely key. The score's keys lie `tuning` cents high."""
    notes = Notes.of(steady_pieces(score.notes)[0], tuning)
    if notes.onset_count() < FEW_NOTES:
        return None
    route = find_route(notes, evidence, shifts or likely_shifts(notes, evidence), signposts(score, bars))
    legs = mended(route.legs, notes, score.bars, evidence) if route.convincing else []
    return replace(route, legs=legs) if legs else None
