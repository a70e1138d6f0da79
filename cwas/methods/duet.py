"""Binary masks from the level difference and delay between two channels (DUET).

Each source reaches the second channel with one gain and one delay, and each bin of the STFT is taken to hold one
source only. The method "stereo" starts from the same masks, so they are made in `cwas.spatial.masks`.

A. Jourjine, S. Rickard and O. Yilmaz, "Blind separation of disjoint orthogonal signals: demixing N sources from
2 mixtures", Proceedings of ICASSP 2000, vol. 5, 2985-2988, as the paper behind "stereo" describes it.
"""

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import Clip, NoteEvent
from cwas.spatial.masks import PositionMasks

CHANNELS = 2


def separate(audio: np.ndarray, rate: int, notes: Sequence[NoteEvent]) -> list[Clip]:
    """The sound of each note in (2, samples)."""
    return PositionMasks(audio, rate, notes).clips()
