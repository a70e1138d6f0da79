"""The one source for drums and other unpitched percussion, which has no notes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.errors import OptionError
from cwas.core.instruments import DRUMS, instrument_called
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.recording import Recording
from cwas.core.settings import DEFAULT_METHOD, Settings
from cwas.parts.caveats import with_doubts
from cwas.parts.drums import NONE, Drums, hear_drums

HEARD, WRITTEN = 7.0, 2.0  # evidence from which they play, and the same if the score has percussion
LOUD_DB, PER_DB = 10.0, 0.5  # their stem's SNR if they were as loud as the whole mixture, and its slope


def drums_in(excerpt: Recording, settings: Settings) -> Drums:
    """Only the default method can separate them."""
    if settings.method == DEFAULT_METHOD and settings.finder != "klapuri":
        return hear_drums(excerpt)
    if _place(settings) is not None:
        raise OptionError(f"only the method {DEFAULT_METHOD} separates drums")
    return NONE


def without_drums(settings: Settings) -> Settings:
    """As if the user had named only the pitched instruments."""
    if (place := _place(settings)) is None:
        return settings
    if any(part == place for *_, part in settings.marks or ()):
        raise OptionError("drums have no notes, so a mark cannot name their part")
    marks = settings.marks and [(seconds, hz, part - (part > place)) for seconds, hz, part in settings.marks]
    pitched = settings.instruments[:place] + settings.instruments[place + 1 :]
    return replace(settings, instruments=pitched or None, n_sources=None, marks=marks)


def with_drums(
    lines: list[Line], others: list[NoteEvent], drums: Drums, written: Sequence[str], settings: Settings
) -> tuple[list[Line], list[NoteEvent], bool]:
    """The lines with theirs, and whether they play. Where the user leaves no room for them, they go to the residual."""
    place, playing = _place(settings), drums.evidence > (WRITTEN if written else HEARD)
    if place is not None:
        name, playing = settings.instruments[place], True
        if len(settings.instruments) == 1:
            lines, others = [], others + [note for line in lines for note in line.notes]
    elif playing and settings.pitches is None and len(lines) < (settings.count or np.inf):
        name, place = written[0] if len(written) == 1 and written[0] else DRUMS, len(lines)
    else:
        return lines, others, playing
    place = min(place, len(lines)) if settings.by == "part" else len(lines)

    def shifted(note: NoteEvent) -> NoteEvent:  # a rival is the index of a source
        return replace(note, rival=note.rival + 1) if note.rival is not None and note.rival >= place else note

    lines = [replace(line, notes=tuple(map(shifted, line.notes))) for line in lines]
    own = Line(name, (), instrument=DRUMS, expected_snr=max(LOUD_DB + PER_DB * drums.level, 0.0))
    return [*lines[:place], *with_doubts([own], {}), *lines[place:]], others, True


def _place(settings: Settings) -> int | None:
    """Among the instruments that the user names."""
    return next((n for n, name in enumerate(settings.instruments or ()) if instrument_called(name) == DRUMS), None)
