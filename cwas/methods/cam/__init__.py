"""Separation by pitch and common amplitude modulation (CAM).

In the STFT, harmonic h of a note is a complex constant times the envelope of a clean harmonic of that note, the phase
that its pitch predicts and the window's response. A harmonic that meets no other takes its bins whole. Where
harmonics overlap, least squares gives their constants. Each harmonic's bins then become one partial.

Y. Li, J. Woodruff and D. Wang, "Monaural musical sound separation based on pitch and common amplitude modulation",
IEEE Transactions on Audio, Speech, and Language Processing 17(7), 1361-1371, 2009.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import NoteEvent, legato
from cwas.core.partial import Partial
from cwas.methods.cam.partials import partials_of
from cwas.methods.cam.refinement import refined_pitches
from cwas.methods.cam.regions import Splitter
from cwas.spectral.harmonic_table import HarmonicTable, audible_bins, negligible_energy
from cwas.spectral.stft import Stft

FRAME_SECONDS = 4096 / 44100
MASK_BINS = 2.5  # the paper's first threshold: half the window's bandwidth at -40 dB
OVERLAP_BINS = 1.5  # its second: the bandwidth at -6 dB
HOP_GRAIN = 32  # samples, so that a few hops make the period of a partial at any rate
REFINEMENTS = 2  # rough pitches pass some overlapped harmonics for clean, which spoils the first


def separate(audio: np.ndarray, rate: int, events: Sequence[NoteEvent]) -> list[list[Partial]]:
    """The partials of each note."""
    stft = Stft.lasting(FRAME_SECONDS, rate, audio.shape[1], window="hamming", grain=HOP_GRAIN)
    spectra = stft.forward(audio, audible_bins(stft))
    power = (np.abs(spectra) ** 2).sum(0)

    events = legato(events)
    table = HarmonicTable(stft, events)
    owner, overlaps = table.nearest(MASK_BINS), table.overlaps(OVERLAP_BINS)
    for _ in range(REFINEMENTS):
        steps = refined_pitches(stft, spectra, power, events, table, owner, ~overlaps.shared)
        # Refined pitches hold from one frame to the next; at a frame itself, the pitch lies between two of them.
        table = HarmonicTable(stft, events, [(step + np.append(step[0], step[:-1])) / 2 for step in steps])
        owner, overlaps = table.nearest(MASK_BINS), table.overlaps(OVERLAP_BINS)

    # A window hears a note before its centre reaches it. There the note takes the bins that no other wants.
    wide = HarmonicTable(stft, events, reach=FRAME_SECONDS / 2)
    labels = np.where(owner >= 0, table.notes_of(owner), wide.notes_of(wide.nearest(MASK_BINS)))

    splitter = Splitter(stft, spectra, power, events, table, owner, overlaps.shared, steps)
    patches: list[list[tuple[slice, slice, np.ndarray]]] = [[] for _ in events]
    for entries in overlaps.regions(table.total(owner, power), negligible_energy(power)):
        frames, bins, inside, estimates = splitter.split(entries)
        labels[frames, bins][inside] = -1
        for note, estimate in zip(table.note[entries[:, 0]], estimates):
            patches[note].append((frames, bins, estimate))

    notes = []
    for note, span in enumerate(wide.spans):
        own = spectra[:, span] * (labels[span] == note)
        for frames, bins, estimate in patches[note]:
            own[:, frames.start - span.start : frames.stop - span.start, bins] += estimate
        pitch = np.interp(stft.times[span], stft.times[table.spans[note]], table.pitches[note])
        numbers = wide.by_harmonic(wide.harmonic, note)[:, 0].astype(float)
        shared = np.isin(numbers, table.by_harmonic(table.harmonic, note)[table.by_harmonic(overlaps.shared, note)])
        notes.append(partials_of(stft, own, span.start, pitch, events[note].ratio(numbers), shared))
    return notes
