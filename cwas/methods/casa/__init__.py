"""Binary masking in an auditory filterbank, with overlaps decided by the timbre of a part's other notes.

Time is cut wherever a note starts or ends. One gammatone band of one such chord is a T-segment. It is taken to hold
one note only, and goes whole to the one whose period fits it best or, in an overlap, is expected to be strongest.

Y. Li and D. Wang, "Musical sound separation based on binary time-frequency masking", EURASIP Journal on Audio,
Speech, and Music Processing 2009, article 130567, doi:10.1155/2009/130567.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import Clip, NoteEvent, legato
from cwas.methods.casa.labelling import label_chords
from cwas.methods.casa.relabelling import relabel_chords
from cwas.spectral.gammatone import Gammatone

RINGING = 5  # frames for which the filters ring into the silence around a chord


def separate(audio: np.ndarray, rate: int, events: Sequence[NoteEvent], *, relabel: bool = True) -> list[Clip]:
    """The sound of each note in (channels, samples). Without `relabel`, pitch alone decides overlaps too."""
    bank, events = Gammatone(audio, rate), legato(events)
    chords = label_chords(bank, events)
    winners = relabel_chords(chords, bank.centres, events) if relabel else [chord.winners for chord in chords]

    labels = np.full((len(bank.centres), len(bank.times)), -1, np.int32)
    for reach in (RINGING, 0):
        for chord, winner in zip(chords, winners):
            labels[:, max(chord.frames.start - reach, 0) : chord.frames.stop + reach] = chord.notes[winner, None]
    clips = []
    for note, event in enumerate(events):
        first = max(int(event.start * bank.frame_rate) - RINGING, 0)
        clips.append(bank.synthesize(labels[:, first : int(event.end * bank.frame_rate) + RINGING + 2] == note, first))
    return clips
