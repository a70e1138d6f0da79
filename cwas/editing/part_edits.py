"""Edits of who plays what. No sound is separated again. `cwas.results.edits` documents each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cwas.core.checks import is_number
from cwas.core.errors import OptionError
from cwas.core.instruments import DRUMS, NAMES, instrument_called
from cwas.core.line import Line
from cwas.core.swaps import DOUBTFUL, Swap, possible_swaps
from cwas.editing.arrangement import Arrangement, EditedNote

NAME_LETTERS = 200
TOGETHER = 0.05  # s by which a note may begin before a swap and still count as played with it


def move_notes(before: Arrangement, notes: Sequence[int], part: int | str) -> Arrangement:
    index = before.pitched_part(part)
    return before.with_notes({number: note.marked_as(index) for number, note in before.chosen(notes).items()})


def swap_parts(before: Arrangement, first: int | str, second: int | str, start: float) -> Arrangement:
    one, other = _two_parts(before, first, second)
    if not (is_number(start) and start >= 0):
        raise OptionError(f"start must be 0 or more seconds, not {start!r}")
    exchange = {one: other, other: one}
    later = {number: note for number, note in before.notes.items() if note.start >= start - TOGETHER}
    changes = _renumbered(later, exchange)
    # The user has now said who plays what at this place, which settles any doubt about it.
    doubts = (swap for swap in doubtful_stretches(before) if set(swap.parts) == {one, other})
    settled = max((swap.end for swap in doubts if swap.start - TOGETHER <= start <= swap.end), default=start)
    for part in exchange:
        own = sorted((n for n, note in changes.items() if note.part == part), key=lambda n: changes[n].start)
        for number in own[:1] + [n for n in own[1:] if changes[n].start < settled]:
            changes[number] = changes[number].marked_as(part)
    return before.with_notes(changes)


def add_part(before: Arrangement, name: str) -> Arrangement:
    return before.with_parts([*before.parts, Line(_checked_name(name), ())], [*before.part_ids, before.next_part_id])


def rename_part(before: Arrangement, part: int | str, name: str) -> Arrangement:
    parts, index = list(before.parts), before.part(part)
    parts[index] = replace(parts[index], name=_checked_name(name))
    return replace(before, parts=tuple(parts))


def set_instrument(before: Arrangement, part: int | str, instrument: str | None) -> Arrangement:
    parts, index = list(before.parts), before.part(part)
    known = instrument_called(instrument) if isinstance(instrument, str) else None
    if before.is_drums(index) != (known == DRUMS):
        raise OptionError(f"{parts[index].name!r} cannot change between drums and a pitched instrument")
    if known is None and instrument is not None:
        raise OptionError(f"there is no instrument {instrument!r:.40}; cwas knows {', '.join(NAMES)}")
    parts[index] = replace(parts[index], instrument=known)
    return replace(before, parts=tuple(parts))


def merge_parts(before: Arrangement, part: int | str, into: int | str) -> Arrangement:
    gone, kept = _two_parts(before, part, into)
    places = {index: index - 1 for index in range(gone + 1, len(before.parts))}
    places[gone] = places.get(kept, kept)
    after = before.with_notes(_renumbered(before.notes, places))
    left = [index for index in range(len(before.parts)) if index != gone]
    return after.with_parts([before.parts[index] for index in left], [before.part_ids[index] for index in left])


def doubtful_stretches(arrangement: Arrangement) -> list[Swap]:
    """The possible swaps that the edits have left."""
    doubtful: list[list[EditedNote]] = [[] for _ in arrangement.parts]
    for note in arrangement.notes.values():
        if note.part_confidence < DOUBTFUL:
            doubtful[note.part].append(note)
    return possible_swaps([Line("", tuple(note.sounding for note in notes)) for notes in doubtful])


def _renumbered(notes: Mapping[int, EditedNote], places: Mapping[int, int]) -> dict[int, EditedNote]:
    """Those of `notes` whose part or rival has a new index in `places`."""
    changes = {}
    for number, note in notes.items():
        if note.part in places or note.rival in places:
            part = places.get(note.part, note.part)
            rival = None if note.rival is None else places.get(note.rival, note.rival)
            settled = rival == part
            confidence = 1.0 if settled else note.part_confidence
            changes[number] = replace(note, part=part, rival=None if settled else rival, part_confidence=confidence)
    return changes


def _two_parts(arrangement: Arrangement, first: int | str, second: int | str) -> tuple[int, int]:
    one, other = arrangement.pitched_part(first), arrangement.pitched_part(second)
    if one == other:
        raise OptionError(f"two different sources are needed, not {arrangement.parts[one].name!r} twice")
    return one, other


def _checked_name(name: str) -> str:
    if not isinstance(name, str) or not 0 < len(name.strip()) <= NAME_LETTERS:
        raise OptionError(f"a name must be text of 1 to {NAME_LETTERS} letters, not {name!r:.40}")
    return name.strip()
