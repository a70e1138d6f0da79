"""The correlogram at the notes' periods, and the labels that it gives (the paper's algorithm 1)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cwas.core.compute import kernel
from cwas.core.note_event import NoteEvent
from cwas.spectral.gammatone import Gammatone

OVERLAP = 0.05  # a note whose correlation is this near the best has a harmonic in the unit too
TIE = 2e-5  # correlations this near say nothing: the harmonics are within a thousandth of the pitch of each other


@dataclass(frozen=True)
class Chord:
    """A run of frames in which the same notes sound: a T-segment in every band."""

    frames: slice
    notes: np.ndarray  # indices of the tracks
    pitches: np.ndarray  # median Hz of each note here
    energy: np.ndarray  # (bands,)
    winners: np.ndarray  # (bands,): the place in `notes` of the one whose units hold the most energy
    support: np.ndarray  # (bands, notes): share of the energy in the units that a note fits best, ties included
    present: np.ndarray  # (bands, notes): whether a note fits about best in most units, or wins

    @property
    def overlapped(self) -> np.ndarray:
        return self.present.sum(1) > 1


def label_chords(bank: Gammatone, events: Sequence[NoteEvent]) -> list[Chord]:
    """The chords of a block, in order of time."""
    firsts = np.searchsorted(bank.times, [event.start for event in events])
    lasts = np.maximum(np.searchsorted(bank.times, [event.end for event in events]), firsts + 1)
    frames = np.concatenate([np.arange(first, last) for first, last in zip(firsts, lasts)])
    pitches = np.concatenate([t.hz_at(np.arange(a, b) / bank.frame_rate) for t, a, b in zip(events, firsts, lasts)])
    periods = bank.frame_rate / pitches
    correlations = np.stack(
        [
            _correlate(band, frames, periods, carrier / bank.frame_rate)
            for band, carrier in zip(bank.basebands, bank.carriers)
        ]
    )
    energies = np.stack([(np.abs(band) ** 2).sum(0).mean(1) for band in bank.basebands])
    energies = energies + np.roll(energies, 1, axis=1)  # a frame is the hops on both sides of its centre

    columns = np.cumsum(lasts - firsts) - lasts  # plus a frame, where each note's correlation there is
    edges = np.unique(np.minimum([firsts, lasts], len(bank.times))).tolist()
    chords = []
    for first, last in zip(edges, edges[1:]):
        notes = np.flatnonzero((firsts <= first) & (lasts >= last))
        if not notes.size:
            continue
        units = columns[notes, None] + np.arange(first, last)
        fit, energy = correlations[:, units], energies[:, first:last]
        votes = ((fit.argmax(1)[:, None] == np.arange(len(notes))[:, None]) * energy[:, None]).sum(2)
        winners, behind, total = votes.argmax(1), fit.max(1, keepdims=True) - fit, energy.sum(1)
        support = ((behind < TIE) * energy[:, None]).sum(2) / (total[:, None] + 1e-30)
        present = (behind < OVERLAP).mean(2) > 0.5
        present[np.arange(len(winners)), winners] = True
        chords.append(Chord(slice(first, last), notes, np.median(pitches[units], 1), total, winners, support, present))
    return chords


@kernel
def _correlate(band: np.ndarray, frames: np.ndarray, periods: np.ndarray, carrier: float) -> np.ndarray:
    """Normalised autocorrelation of a (channels, hops, density) baseband at each frame and period.

    Periods are in hops and the carrier in cycles per hop. The two stretches compared lie either side of the centre.
    """
    channels, hops, density = band.shape
    samples = band.reshape(channels, hops * density)
    correlations = np.zeros(len(frames), np.float32)
    for unit in range(len(frames)):
        lag = int(periods[unit] * density)
        fraction = periods[unit] * density - lag
        first = (frames[unit] - 1) * density - lag // 2
        product, early_energy, late_energy = 0j, 0.0, 0.0
        for channel in range(channels):
            for n in range(max(first, 0), min(first + 2 * density, hops * density - lag - 1)):
                early = samples[channel, n]
                late = (1 - fraction) * samples[channel, n + lag] + fraction * samples[channel, n + lag + 1]
                product += late * early.conjugate()
                early_energy += early.real**2 + early.imag**2
                late_energy += late.real**2 + late.imag**2
        turned = product * np.exp(2j * np.pi * carrier * periods[unit])
        correlations[unit] = turned.real / (np.sqrt(early_energy * late_energy) + 1e-30)
    return correlations
