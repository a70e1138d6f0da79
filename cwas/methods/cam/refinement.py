"""Pitch from the phase steps of a note's clean harmonics (the paper's equations 12 to 15)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.spectral.harmonic_table import HarmonicTable
from cwas.spectral.stft import Stft

MAX_CHANGE = 0.06  # of the pitch: a semitone; a harmonic that says more has caught another sound
SHARED_WEIGHT = 0.01  # shared harmonics decide only when the clean ones are 40 dB weaker, as above an octave


def refined_pitches(
    stft: Stft,
    spectra: np.ndarray,
    power: np.ndarray,
    events: Sequence[NoteEvent],
    table: HarmonicTable,
    owner: np.ndarray,
    clean: np.ndarray,
) -> list[np.ndarray]:
    """Each note's pitch in Hz from each of its frames to the next."""
    frame, (frames, bins) = table.frame, table.shape
    around = np.clip(np.rint(table.bin).astype(int)[:, None] + np.arange(-2, 3), 0, bins - 1)
    entries = np.arange(len(frame))
    strengths = power[frame[:, None], around] * (owner[frame[:, None], around] == entries[:, None])
    strongest = around[entries, strengths.argmax(1)]
    turn = (spectra[:, np.minimum(frame + 1, frames - 1), strongest] * spectra[:, frame, strongest].conj()).sum(0)
    per_bin = 2 * np.pi * stft.hop / stft.size  # radians per hop
    hz = (strongest + np.angle(turn * np.exp(-1j * per_bin * strongest)) / per_bin) * stft.bin_hz
    weights = np.sqrt(strengths.max(1)) * np.where(clean, 1, SHARED_WEIGHT) * (frame < frames - 1)

    pitches = []
    for note, (event, span) in enumerate(zip(events, table.spans)):
        given = event.hz_at(stft.times[span] + stft.hop / stft.rate / 2)
        change = (
            table.by_harmonic(hz, note) / event.ratio(table.by_harmonic(table.harmonic, note).astype(float)) - given
        )
        weight = table.by_harmonic(weights, note) * (np.abs(change) < MAX_CHANGE * given)
        pitches.append(given + (weight * change).sum(0) / (weight.sum(0) + 1e-30))
    return pitches
