"""Assign the notes that were heard in the mixture to parts, with whatever the user knows of the players."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.instruments import CHORDAL
from cwas.core.note_event import NoteEvent
from cwas.core.parts import PartNotes, Parts
from cwas.notes.refine import refine
from cwas.notes.tracking import doubles, next_best, while_likely
from cwas.parts.assignment import assign_notes
from cwas.parts.chords import chord_notes, chord_size, with_release
from cwas.parts.ensemble import Ensemble
from cwas.parts.features import Description, describe_notes
from cwas.parts.hearing import Channel
from cwas.parts.hints import Hints
from cwas.parts.runs import along_runs

BYSTANDER_CONFIDENCE = 0.8  # a note this sure that no part takes is still modelled, or it would soil the others
BYSTANDER_SECONDS = 0.15
OWN_NOTES = 0.05  # share of the notes' time that must come chiefly from a position for it to be a player


def find_parts(channels: Sequence[Channel], hints: Hints) -> Parts:
    outside = [note for channel in channels for note in channel.notes if not hints.allows(note) and _is_clear(note)]
    channels = [channel for channel in (_allowed(channel, hints) for channel in channels) if channel.notes]
    notes = [note for channel in channels for note in channel.notes]
    order = np.argsort([note.start for note in notes], kind="stable")
    notes = [notes[index] for index in order]
    pins = hints.pins(notes)
    if not notes:
        return Parts([[] for _ in hints.instruments], outside, hints.instruments)
    described = [describe_notes(channel.notes, channel.frames) for channel in channels]
    spread = [channel.positions for channel in channels if channel.positions is not None]
    players = Ensemble(
        Description(*map(np.concatenate, zip(*described))).take(order),
        np.vstack(spread)[order] if spread else None,
        fast=channels[0].frames.fast,
        long=channels[0].frames.long,
    )
    instruments: Sequence[str | None]
    size = chord_size(notes)
    if size is None or pins or 0 < len(hints.instruments) < size:
        fewest = max(hints.marked_parts, size or 0, _positions_in_use(channels))
        count = hints.count or max(players.count(), fewest)
        if pins:
            pins = along_runs(notes, pins, np.where(players.real > 0.5, players.unmarked(count, pins), -1))
        found = players.assign(count, hints.instruments, pins)
        chordal = np.isin(hints.instruments, CHORDAL) if hints.instruments else players.chordal(found.owner)
        if hints.count and not hints.instruments and chordal.all():  # the voices of one piano are asked for
            chordal &= hints.count == 1
        parts = assign_notes(notes, players.real, found, chordal, all_parts=bool(hints.count))
        if len(channels) == 1:
            parts = [while_likely(part, channels[0].frames) if struck else part for part, struck in zip(parts, chordal)]
        parts, instruments = _filled(parts, channels, hints), players.instruments(found.owner)
    else:
        parts, left, instruments, _ = _as_chord(notes, size, channels, players, hints)
        outside += filter(_is_clear, left)
    return Parts(parts, outside, hints.instruments or instruments)


def _as_chord(
    notes: Sequence[NoteEvent], size: int, channels: Sequence[Channel], players: Ensemble, hints: Hints
) -> Parts:
    """A part for each note, and as many as there are positions. None is named, since one note tells too little."""
    hints = replace(hints, count=hints.count or (size and max(size, _positions_in_use(channels))))
    parts = chord_notes(notes, [note for channel in channels for note in _doubles(channel)])[: hints.count]
    if not parts:
        return Parts([[] for _ in hints.instruments], [])
    left = [note for note in notes if not any(note in part for part in parts)]
    parts = _filled(parts + [[] for _ in range((hints.count or 0) - len(parts))], channels, hints)
    owner = np.array([[abs(np.log2(note.hz / part[0].hz)) < 0.05 for part in parts] for note in notes], float)
    for part in parts:
        own = max(channels, key=lambda channel: any(note.position == part[-1].position for note in channel.notes))
        part[-1] = with_release(part[-1], own.frames.peaks)
    order = players.order(owner, hints.instruments) if hints.instruments else np.argsort([part[0].hz for part in parts])
    return Parts([parts[index] for index in order], left, [None] * len(parts))


def _filled(parts: PartNotes, channels: Sequence[Channel], hints: Hints) -> PartNotes:
    """Where the user knows of more parts than were heard, each gets the likeliest note that is left."""
    fullest = max(channels, key=lambda channel: sum(note.duration for note in channel.notes))
    for part in parts if hints.count and any(parts) else ():
        if not part:
            part.append(next_best(fullest.frames, [note for other in parts for note in other], hints.span))
    return parts


def _doubles(channel: Channel) -> list[NoteEvent]:
    """Second players of the notes, of which sound from a second position is a sign."""
    elsewhere = np.zeros(len(channel.notes)) if channel.positions is None else np.sort(channel.positions)[:, -2]
    return refine(doubles(channel.notes, channel.frames, 2 * elsewhere), channel.frames.peaks)


def _positions_in_use(channels: Sequence[Channel]) -> int:
    """Those with notes of their own. Noise has none, nor has the treble of a player who is off a microphone's axis."""
    if len(channels) == 1 and channels[0].positions is not None and channels[0].positions.shape[1] > 2:
        seconds = np.array([note.duration * _is_clear(note) for note in channels[0].notes])
        return int((np.bincount(channels[0].positions.argmax(1), seconds) > OWN_NOTES * seconds.sum()).sum())
    return sum(any(map(_is_clear, channel.notes)) for channel in channels)


def _allowed(channel: Channel, hints: Hints) -> Channel:
    kept = [index for index, note in enumerate(channel.notes) if hints.allows(note)]
    positions = None if channel.positions is None else channel.positions[kept]
    return Channel(channel.frames, [channel.notes[index] for index in kept], positions)


def _is_clear(note: NoteEvent) -> bool:
    return note.confidence > BYSTANDER_CONFIDENCE and note.duration > BYSTANDER_SECONDS
