"""From the revision network's piano rolls to each part's notes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cwas.core.note_event import STEP, NoteEvent, neighbours
from cwas.core.parts import PartNotes
from cwas.core.segments import Contours
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.notes.bars import without_overtones
from cwas.notes.candidates import KEY_REACH
from cwas.notes.cells import Cells
from cwas.notes.refine import refine
from cwas.notes.salience import FRAME_RATE, KEYS, LOWEST_KEY, Salience
from cwas.notes.slides import without_slides
from cwas.notes.tracking import track_notes
from cwas.parts.draft import Draft
from cwas.parts.hints import plays_chords
from cwas.parts.unisons import UNISON
from cwas.revision.rolls import BEND, CENTRE, SOUNDS

LEAST = 0.35  # mean probability of a note that is kept
# A piano's probabilities are raised to this power, but for flickers: its missed notes cost more than its phantoms.
STRUCK_POWER, FLICKER = 0.65, 0.05
DOUBLE_STOP = 0.85  # probability from which a player doubles another's note while playing one of their own
OUT_OF_ORDER = 0.1  # taken off the probability of a note that lies beyond the other part's, which is seldom


def notes_of(rolls: np.ndarray, draft: Draft) -> PartNotes:
    """With measured contours. A note that the draft had keeps its id."""
    found: list[NoteEvent] = []
    struck = plays_chords(draft.names)
    for part in range(rolls.shape[1]):
        own = [*rolls[:BEND, part].astype(np.float32), rolls[BEND, part]]
        if struck[part]:
            own[SOUNDS] = own[SOUNDS] ** STRUCK_POWER * np.minimum(own[SOUNDS] / FLICKER, 1)
        _insist(own, [mark for mark in draft.marks if mark.part == part])
        active, onset, centre, bend = own
        hz = np.exp2(centre.clip(-KEY_REACH, KEY_REACH, out=centre) / 12, out=centre)  # in place, to save memory
        hz *= midi_to_hz(LOWEST_KEY + np.arange(KEYS))
        heard = track_notes(replace(draft.frames, salience=Salience(active, onset, hz), bend=bend))
        if notes := [note for note in heard if note.confidence > LEAST]:
            found += _described(notes, part, active, rolls[SOUNDS])
        del own, active, onset, centre, hz
    found = _with_origins(_one_at_a_time(found, struck), draft.notes)
    found = refine(found, draft.frames.peaks, draft.frames.struck)
    found = without_overtones(found, draft.frames.peaks)
    return [without_slides([note for note in found if note.part == part]) for part in range(rolls.shape[1])]


def _insist(rolls: list[np.ndarray], marks: Sequence[NoteEvent]) -> None:
    """A marked note sounds, whatever the network makes of it."""
    for mark in marks:
        frames = slice(round(mark.start * FRAME_RATE), round(mark.end * FRAME_RATE) + 1)
        offsets = hz_to_midi(mark.hz) - LOWEST_KEY - np.arange(KEYS)
        key = np.abs(offsets).argmin()
        if rolls[SOUNDS][frames][:, np.abs(offsets) < KEY_REACH].max(1).mean() < 0.9:
            rolls[SOUNDS][frames, key], rolls[CENTRE][frames, key] = 1, offsets[key]


def _described(notes: Sequence[NoteEvent], part: int, active: np.ndarray, sounds: np.ndarray) -> list[NoteEvent]:
    """With how sure it is that they are there and in this part, from its roll and from those of all parts."""
    cells = Cells(Contours(notes), len(active))
    own, every = cells.read(active), np.array([cells.read(roll) for roll in sounds])
    every[part] = 0
    anyone = 1 - (1 - own) * (1 - every).prod(0)
    rivals = cells.mean(((1 - own) * every).T)  # that it is another part's instead
    wrong = cells.mean(anyone - own) / cells.mean(anyone)
    described = []
    for note, chances, real, doubt, others in zip(notes, cells.split(own), cells.mean(anyone), wrong, rivals):
        presence = np.interp(note.times, note.start + (np.arange(len(chances)) + 0.5) / FRAME_RATE, chances)
        rival = (
            int(np.delete(np.arange(len(sounds)), part)[np.delete(others, part).argmax()]) if len(sounds) > 1 else None
        )
        sure: dict[str, Any] = {"confidence": float(real), "part_confidence": 1 - float(doubt), "rival": rival}
        described.append(replace(note, part=part, presence=presence, **sure))
    return described


def _one_at_a_time(notes: Sequence[NoteEvent], struck: np.ndarray) -> list[NoteEvent]:
    """Where the network cannot tell which of two players has which note, it gives both to both. Choose."""
    if not notes:
        return []
    part, pitch = np.array([note.part for note in notes]), hz_to_midi([note.hz for note in notes])
    register = np.bincount(part, pitch) / np.bincount(part).clip(1)
    chances, near = np.array([np.mean(note.presence_at(note.times)) for note in notes]), neighbours(notes)
    kept = np.ones(len(notes), bool)

    def covering(index: int) -> tuple[list[int], list[int]]:
        """The other parts' notes on its pitch, and its own part's on others, if each kind covers most of it."""
        note, others = notes[index], [n for n in near[index] if kept[n]]
        same = [n for n in others if part[n] != part[index] and abs(pitch[n] - pitch[index]) < UNISON]
        own = [n for n in others if part[n] == part[index] and abs(pitch[n] - pitch[index]) >= UNISON]
        covered = all(sum(note.overlap(notes[n]) for n in kind) > 0.6 * note.duration for kind in (same, own))
        return (same, own) if covered and not struck[part[index]] else ([], [])

    def claim(index: int) -> float:
        same, own = covering(index)
        crossed = same and (pitch[index] - pitch[own[0]]) * (register[part[same[0]]] - register[part[index]]) > 0
        return chances[index] - OUT_OF_ORDER * bool(crossed)

    for index in sorted(np.flatnonzero(chances < DOUBLE_STOP).tolist(), key=claim):
        kept[index] = not covering(index)[0]
    return [note for note, own in zip(notes, kept) if own]


def _with_origins(notes: Sequence[NoteEvent], drafted: Sequence[NoteEvent]) -> list[NoteEvent]:
    """Each with the id of the draft's note that it shares most with, and with the position of them all."""
    by_key: dict[int, list[NoteEvent]] = {}
    for note in drafted:
        by_key.setdefault(note.midi, []).append(note)
    starts = {key: np.array([note.start for note in own]) for key, own in by_key.items()}

    def origin(note: NoteEvent) -> int | None:
        index = int(np.searchsorted(starts.get(note.midi, ()), note.end - STEP))
        near = by_key.get(note.midi, [])[max(index - 2, 0) : index]
        return max((own for own in near if note.overlap(own) > 0), key=note.overlap, default=note).id

    return [replace(note, id=origin(note), position=drafted[0].position) for note in notes]
