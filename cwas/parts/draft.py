"""What the first pass hands to the second: the notes that it heard, and how likely each part is to play each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.parts.harmonics import HarmonicTable


@dataclass(frozen=True)
class Draft:
    frames: FrameAnalysis
    notes: Sequence[NoteEvent]  # in order of start
    harmonics: HarmonicTable
    real: np.ndarray  # (notes,): probability that it is no phantom
    owner: np.ndarray  # (notes, parts): that the part has most of its sound
    plays: np.ndarray  # likewise: that the part plays it, alone or in unison
    names: np.ndarray  # (parts, instruments): probabilities of what plays each part
    marks: Sequence[NoteEvent] = ()  # stretches of notes that their `part` is known to play
