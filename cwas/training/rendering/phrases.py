"""Recorded solo phrases with model-labelled notes: real legato, bowing and singing."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cwas.core.errors import InputError
from cwas.core.instruments import instrument_called
from cwas.core.note_event import NoteEvent
from cwas.core.recording import from_array
from cwas.core.units import midi_to_hz
from cwas.notes.detection import detect_notes
from cwas.notes.frame_analysis import analyze_frames
from cwas.notes.segmentation import contour_notes
from cwas.training.rendering.bank import CONTROL, RATE, read_mono, track_pitch

SURE = 0.5  # confidence from which a found note becomes a label


@dataclass(frozen=True)
class Phrase:
    instrument: str
    audio: np.ndarray  # at the bank's rate
    notes: list[NoteEvent]


def read_phrases(folder: Path) -> list[Phrase]:
    """Every file in `folder`, whose name starts with its instrument: "violin-1.ogg"."""
    phrases = []
    for path in sorted(folder.iterdir()):
        if (instrument := instrument_called(path.stem.split("-")[0])) is None:
            raise InputError(f"{path}: its name does not start with an instrument that cwas knows")
        audio = read_mono(path)
        phrases.append(Phrase(instrument, audio, _sung(audio) if instrument == "voice" else _played(audio)))
    return phrases


def _sung(audio: np.ndarray) -> list[NoteEvent]:
    hz = np.nan_to_num(midi_to_hz(track_pitch(audio, 38, 84)))
    return contour_notes(np.arange(len(hz)) / CONTROL, hz, 0)


def _played(audio: np.ndarray) -> list[NoteEvent]:
    """By cwas's own finder, which unlike Praat hears double stops."""
    return [note for note in detect_notes(analyze_frames(from_array(audio, RATE))) if note.confidence > SURE]
