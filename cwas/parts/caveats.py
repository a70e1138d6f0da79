"""Say why a stem may be poor."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from cwas.core.note_event import NoteEvent, neighbours
from cwas.core.units import CENTS_PER_NEPER

HIDDEN_CENTS = 40.0  # from a harmonic of another note, within which all of a note's harmonics meet that note's
HIGHEST_MULTIPLE = 5
HIDDEN_SHARE = 0.5  # of a source's time
UNSURE = 0.65  # mean confidence


def caveats(names: Sequence[str], sources: Sequence[Sequence[NoteEvent]]) -> list[str | None]:
    """For each source, a reason to distrust its stem, or None."""
    notes = [note for source in sources for note in source]
    owner = [index for index, source in enumerate(sources) for _ in source]
    hidden: list[dict[int, float]] = [defaultdict(float) for _ in sources]
    for note, index, rivals in zip(notes, owner, neighbours(notes)):
        covers = [rival for rival in rivals if owner[rival] != index and _hides(notes[rival], note)]
        if covers:
            cover = max(covers, key=lambda rival: note.overlap(notes[rival]))
            hidden[index][owner[cover]] += note.overlap(notes[cover])
    return [_doubt(source, covers, names) for source, covers in zip(sources, hidden)]


def _doubt(notes: Sequence[NoteEvent], covers: dict[int, float], names: Sequence[str]) -> str | None:
    seconds = sum(note.duration for note in notes)
    if not seconds:
        return "it has no notes here"
    reasons = []
    confidence = sum(note.duration * note.confidence for note in notes) / seconds
    if confidence < UNSURE:
        reasons.append(f"it is hard to hear in the mixture (confidence {confidence:.2f})")
    if sum(covers.values()) > HIDDEN_SHARE * seconds:
        when = "" if len(notes) == 1 else f" for {sum(covers.values()) / seconds:.0%} of its time, mostly"
        reasons.append(f"all its harmonics are shared{when} with {names[max(covers, key=covers.__getitem__)]}")
    return ", and ".join(reasons) or None


def _hides(low: NoteEvent, high: NoteEvent) -> bool:
    if low.position != high.position:  # the channels tell them apart
        return False
    multiple = round(high.hz / low.hz)
    return 1 <= multiple <= HIGHEST_MULTIPLE and abs(high.hz / (multiple * low.hz) - 1) < HIDDEN_CENTS / CENTS_PER_NEPER
