"""An arrangement as the page needs it. page/types.js has the same shapes. Pitches are fractional MIDI numbers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cwas.core.instruments import NAMES
from cwas.core.quality import grade
from cwas.core.swaps import DOUBTFUL
from cwas.core.units import hz_to_midi
from cwas.editing.arrangement import Arrangement, EditedNote, Original
from cwas.editing.note_edits import MAX_GAIN, SHORTEST, pitch_range
from cwas.editing.part_edits import NAME_LETTERS, doubtful_stretches
from cwas.editing.shape import RANGES
from cwas.editor.tiles import Spectrogram
from cwas.io.audio.encoding import OUTPUTS
from cwas.view import style

UNHEARD = 0.4  # confidence under which a note may not have been played
SOFTEST = -60.0  # dB, the lowest gain that the page offers short of muting
AUDIBLE = 0.1  # s; a shorter doubtful note is not worth a visit


def piece(arrangement: Arrangement, title: str, tiles: Spectrogram) -> dict[str, Any]:
    """What no edit changes."""
    mixture, (low, high) = arrangement.original.mixture, map(hz_to_midi, pitch_range(arrangement))
    return {
        "title": style.printable(title),
        "duration": mixture.duration,
        "formats": [name for name, output in OUTPUTS.items() if not output.cannot_hold(mixture.rate, mixture.channels)],
        "instruments": sorted(NAMES),
        "limits": {"low": float(low), "high": float(high), "shortest": SHORTEST, "letters": NAME_LETTERS},
        "ranges": RANGES | {"gain": (SOFTEST, MAX_GAIN)},
        "colours": style.COLOURS,
        "tiles": tiles.describe(),
    }


def update(before: Arrangement | None, after: Arrangement) -> dict[str, Any]:
    """The notes that differ from those `before`, if any, and all parts and doubts."""
    earlier = before.notes if before else {}
    return {
        "parts": [
            {"id": number, "name": style.printable(part.name), "instrument": part.instrument}
            | {"drums": number in after.original.drums}
            | _verdict(after.original, number)
            for number, part in zip(after.part_ids, after.parts)
        ],
        "notes": [_note(n, note, earlier.get(n)) for n, note in after.notes.items() if note is not earlier.get(n)],
        "removed": sorted(earlier.keys() - after.notes.keys()),
        "doubts": _doubts(after),
    }


def _verdict(original: Original, part_id: int) -> dict[str, str | None]:
    """What cwas thought of the stem when it was separated."""
    expected = original.expected_snr(part_id)
    return {"quality": grade(expected), "doubt": None if expected is None else original.lines[part_id].doubt}


def _note(number: int, note: EditedNote, earlier: EditedNote | None) -> dict[str, Any]:
    entry = {
        "id": number,
        "part": note.part,
        "gain": note.gain if note.gain > -math.inf else None,
        **vars(note.shape),
        "marked": note.marked,
        "doubtful": note.part_confidence < DOUBTFUL or _is_unheard(note),
    }
    if earlier is None or earlier.event is not note.event or earlier.shape != note.shape:
        event = replace(note.shape, cents=0.0).applied(note.event)
        contour = np.rint(1200 * np.log2(event.contour / event.hz)).astype(int).tolist()
        pitch = round(float(hz_to_midi(event.hz)), 3)
        entry |= {"start": float(event.start), "end": float(event.end), "key": event.midi}
        entry |= {"pitch": pitch, "contour": contour, "recorded": [float(note.event.start), float(note.event.end)]}
    return entry


def _is_unheard(note: EditedNote) -> bool:
    return note.event.confidence < UNHEARD and note.event.duration >= AUDIBLE and not note.marked


def _doubts(arrangement: Arrangement) -> list[dict[str, Any]]:
    """Possible swaps of two parts, and single notes that are hard to hear, in order of start."""
    swaps = [{"start": swap.start, "end": swap.end, "parts": swap.parts} for swap in doubtful_stretches(arrangement)]
    notes = [
        {"start": float(note.start), "end": float(note.sounding.end), "parts": [note.part], "note": number}
        for number, note in arrangement.notes.items()
        if _is_unheard(note)
    ]
    return sorted([*swaps, *notes], key=lambda doubt: doubt["start"])
