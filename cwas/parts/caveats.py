"""Say why a stem may be poor, and what would help."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cwas.core.instruments import DRUMS
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent, neighbours
from cwas.core.quality import DOUBTFUL_DB
from cwas.core.swaps import DOUBTFUL
from cwas.core.units import CENTS_PER_NEPER, note_name

HIDDEN_CENTS = 40.0  # from a harmonic of another note, within which all of a note's harmonics meet that note's
HIGHEST_MULTIPLE = 5
HIDDEN_SHARE = 0.5  # of a source's time
UNSURE = 0.65  # mean confidence


def with_doubts(lines: Sequence[Line], settings: Mapping[str, Any]) -> list[Line]:
    """Each source with a reason to distrust its stem, if there is one. `settings` say what the user has told cwas."""
    notes = [note for line in lines for note in line.notes]
    owner = [index for index, line in enumerate(lines) for _ in line.notes]
    hidden: list[dict[int, float]] = [defaultdict(float) for _ in lines]
    for note, index, rivals in zip(notes, owner, neighbours(notes)):
        covers = [rival for rival in rivals if owner[rival] != index and _hides(notes[rival], note)]
        if covers:
            cover = max(covers, key=lambda rival: note.overlap(notes[rival]))
            hidden[index][owner[cover]] += note.overlap(notes[cover])
    names = [line.name for line in lines]
    return [replace(line, doubt=_doubt(line, covers, names, settings)) for line, covers in zip(lines, hidden)]


def _doubt(line: Line, covers: dict[int, float], names: Sequence[str], settings: Mapping[str, Any]) -> str | None:
    notes, expected = line.notes, line.expected_snr
    seconds = sum(note.duration for note in notes)
    if line.instrument == DRUMS:
        return "the drums are quiet beside the others" if expected is not None and expected < DOUBTFUL_DB else None
    if not seconds:
        return "it has no notes here"
    if expected is not None and expected >= DOUBTFUL_DB and len(notes) > 1:
        return None
    reasons = []
    confidence = sum(note.duration * note.confidence for note in notes) / seconds
    if confidence < UNSURE:
        reasons.append(f"it is hard to hear in the mixture (confidence {confidence:.2f})")
    if sum(covers.values()) > HIDDEN_SHARE * seconds:
        when = "" if len(notes) == 1 else f" for {sum(covers.values()) / seconds:.0%} of its time, mostly"
        reasons.append(f"all its harmonics are shared{when} with {names[max(covers, key=covers.__getitem__)]}")
    if expected is not None and expected < DOUBTFUL_DB:
        return ", and ".join(reasons or ["much of the other players will be heard in it"]) + _advice(notes, settings)
    return ", and ".join(reasons) or None


def _advice(notes: Sequence[NoteEvent], settings: Mapping[str, Any]) -> str:
    """What the user could still tell cwas."""
    if settings.get("score") or settings.get("pitches") or len(notes) == 1:
        return ""
    helps = ["the score"]
    if not (settings.get("n_sources") or settings.get("instruments")):
        helps.append("the number of players")
    worst = max(notes, key=lambda note: note.duration * (1 - note.part_confidence))
    if worst.part_confidence < DOUBTFUL:
        minutes, seconds = divmod(round(settings.get("start", 0) + (worst.start + worst.end) / 2, 1), 60)
        helps.append(f"a mark on the {note_name(worst.midi)} at {minutes:.0f}:{seconds:04.1f}")
    return f"; {' or '.join(filter(None, [', '.join(helps[:-1]), helps[-1]]))} may help"


def _hides(low: NoteEvent, high: NoteEvent) -> bool:
    if low.position != high.position:  # the channels tell them apart
        return False
    multiple = round(high.hz / low.hz)
    return 1 <= multiple <= HIGHEST_MULTIPLE and abs(high.hz / (multiple * low.hz) - 1) < HIDDEN_CENTS / CENTS_PER_NEPER
