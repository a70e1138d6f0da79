"""The parts of a recording that is one chord, in which each note is a source."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.core.parts import Parts
from cwas.notes.refine import refine
from cwas.notes.tracking import doubles
from cwas.parts.assignment import filled
from cwas.parts.chords import chord_notes, chord_size, doubted, with_release
from cwas.parts.cuts import is_held, joined
from cwas.parts.first_pass import ensemble_for
from cwas.parts.hearing import Channel, Hearing, is_clear
from cwas.parts.hints import Hints


def is_one_chord(hearing: Hearing, hints: Hints) -> bool:
    """Marks say that there are lines to follow, and so do fewer instruments than notes."""
    size = chord_size(hearing.notes)
    return not (size is None or hints.marks or 0 < len(hints.instruments) < size)


def chord_parts(hearing: Hearing, hints: Hints) -> Parts:
    """A part for each note, and as many as there are positions. None is named, since one note tells too little."""
    notes, channels = doubted(hearing.notes), hearing.channels
    size = chord_size(notes) or chord_size(hearing.notes)
    hints = replace(hints, count=hints.count or (size and max(size, hearing.positions_in_use)))
    parts = chord_notes(notes, [note for channel in channels for note in _doubles(channel)])[: hints.count]
    if not parts:
        return Parts([[] for _ in hints.instruments], hearing.outside, hints.instruments)
    left = [note for note in notes if is_clear(note) and not any(note in part for part in parts)]
    parts = filled(parts + [[] for _ in range((hints.count or 0) - len(parts))], hearing, hints)
    owner = np.array([[abs(np.log2(note.hz / part[0].hz)) < 0.05 for part in parts] for note in notes], float)
    for part in parts:
        own = max(channels, key=lambda channel: any(note.position == part[-1].position for note in channel.notes))
        part[:] = joined(part, own.frames.peaks, is_held)
        part[-1] = with_release(part[-1], own.frames.peaks)
    order = np.argsort([part[0].hz for part in parts])
    if hints.instruments:
        order = ensemble_for(hearing).order(owner, hints.instruments)
    return Parts([parts[index] for index in order], hearing.outside + left, hints.instruments)


def _doubles(channel: Channel) -> list[NoteEvent]:
    """Second players of the notes, of which sound from a second position is a sign."""
    elsewhere = np.zeros(len(channel.notes)) if channel.positions is None else np.sort(channel.positions)[:, -2]
    return refine(doubles(channel.notes, channel.frames, 2 * elsewhere), channel.frames.peaks)
