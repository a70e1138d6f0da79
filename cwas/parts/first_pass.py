"""The first pass over the parts: how many play, and how likely each is to play each note that was heard."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi
from cwas.notes.salience import FRAME_RATE
from cwas.parts.chords import chord_size
from cwas.parts.draft import Draft
from cwas.parts.ensemble import Ensemble
from cwas.parts.features import Description, describe_notes
from cwas.parts.hearing import Hearing
from cwas.parts.hints import Hints, kinds_of, plays_chords
from cwas.parts.marks import with_marks
from cwas.parts.players import Assignment

OUT_OF_RANGE = 1e-3  # odds of a note that its part's instrument does not have


def first_pass(hearing: Hearing, hints: Hints) -> list[Draft]:
    """A draft for each channel. All have the same parts: in the order that the user gave, else lowest first."""
    notes, players = hearing.notes, ensemble_for(hearing)
    marks = hints.marked_notes(notes, len(hearing.channels[0].frames.bend) / FRAME_RATE)
    fewest = max(hints.marked_parts, chord_size(notes) or 0, hearing.positions_in_use)
    count = max(players.count(), fewest) if hints.drummer or not hints.count else hints.count
    if hints.count:  # the user has counted a drummer too, unless that many others are heard
        count = hints.count - (count < hints.count)
    found = _within_ranges(players.assign(count, hints.instruments), notes, hints)
    if marks:
        found = with_marks(players, notes, found, marks, hints)
    names = np.exp(players.names(found.owner))
    for row, kind in zip(names, kinds_of(hints.instruments)):
        # The second pass was fitted to the names that are heard, so they stay unless they mistake who plays chords.
        if kind.any() and plays_chords(kind) != plays_chords(row):
            row[:] = kind
    edges = np.cumsum([len(channel.notes) for channel in hearing.channels])[:-1]
    rows = np.split(np.argsort(hearing.order), edges)
    owners = _at_one_position(found.owner, rows, notes) if len(rows) > 1 else [found.owner]
    drafts = []
    for channel, own, owner in zip(hearing.channels, rows, owners):
        plays = np.where(owner.any(0), np.maximum(found.plays[own], owner * (len(rows) > 1)), 0)
        here = [mark for mark in marks if owner[:, mark.part].any()]
        drafts.append(
            Draft(channel.frames, channel.notes, channel.harmonics, players.real[own], owner, plays, names, here)
        )
    return drafts


def _within_ranges(found: Assignment, notes: Sequence[NoteEvent], hints: Hints) -> Assignment:
    if not hints.instruments:
        return found
    odds = np.where(hints.within_range(hz_to_midi([note.hz for note in notes])), 1, OUT_OF_RANGE)
    owner = (found.owner + OUT_OF_RANGE**2) * odds
    owner /= owner.sum(1, keepdims=True)
    return Assignment(owner, np.maximum(found.plays * odds, (owner - found.owner) * odds))


def ensemble_for(hearing: Hearing) -> Ensemble:
    channels, frames = hearing.channels, hearing.channels[0].frames
    described = [describe_notes(channel.notes, channel.frames, channel.harmonics) for channel in channels]
    spread = [channel.positions for channel in channels if channel.positions is not None]
    return Ensemble(
        Description(*map(np.concatenate, zip(*described))).take(hearing.order),
        np.vstack(spread)[hearing.order] if spread else None,
        fast=frames.fast,
        long=frames.long,
    )


def _at_one_position(owner: np.ndarray, rows: Sequence[np.ndarray], notes: Sequence[NoteEvent]) -> list[np.ndarray]:
    """For each of two channels, the owners of its notes. A player stays at one position, and each position has one."""
    if owner.shape[1] == 1:
        return [owner[own] for own in rows]
    seconds = np.array([note.duration * note.confidence for note in notes])
    left, right = (seconds[own] @ owner[own] + 1e-9 for own in rows)
    leaning = right / (left + right)
    home = leaning > 0.5
    home[np.argsort(leaning)[[0, -1]]] = False, True
    shares = [(owner[own] + 1e-9) * (home == side) for side, own in enumerate(rows)]
    return [share / share.sum(1, keepdims=True) for share in shares]
