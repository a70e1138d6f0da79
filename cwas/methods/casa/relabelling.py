"""Decide overlapped T-segments from the most similar other note of each part (the paper's algorithm 2)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.methods.casa.labelling import Chord

HARMONICS = 40  # higher ones share their bands with their own neighbours
WINDOW = 40  # spectra of the part on each side among which the most similar is sought
SHORTEST_MODEL = 8  # frames; a shorter spectrum is mostly the change of notes
SUPPORT_FLOOR = 0.05  # added to the support from pitch, so that timbre overrules it only by 26 dB or more


def relabel_chords(chords: Sequence[Chord], centres: np.ndarray, notes: Sequence[NoteEvent]) -> list[np.ndarray]:
    """For each chord and band, the place among the chord's notes of the one expected to be strongest."""
    parts = defaultdict(list)
    for index, chord in enumerate(chords):
        for place, note in enumerate(chord.notes):
            parts[notes[note].part].append((index, place))
    expected = [np.full(chord.support.shape, np.nan) for chord in chords]
    for members in parts.values():
        series = [
            chords[index].pitches[place] * notes[chords[index].notes[place]].ratio(np.arange(1, HARMONICS + 1))
            for index, place in members
        ]
        spectra = np.array([_spectrum(chords[i], place, hz, centres) for (i, place), hz in zip(members, series)])
        lasting = np.array([chords[i].frames.stop - chords[i].frames.start >= SHORTEST_MODEL for i, _ in members])
        for row, ((index, place), hz) in enumerate(zip(members, series)):
            window = slice(max(row - WINDOW, 0), row + WINDOW + 1)
            amplitudes = np.append(_predict(spectra[row], spectra[window][lasting[window]]), np.nan)
            harmonics = np.abs(centres[:, None] - np.append(hz, 2 * hz[-1] - hz[-2])).argmin(1)
            expected[index][:, place] = amplitudes[harmonics] ** 2
    return [_choose(chord, energies) for chord, energies in zip(chords, expected)]


def _spectrum(chord: Chord, place: int, hz: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The amplitude of each of a note's harmonics, NaN where it is overlapped or out of range."""
    above = np.clip(np.searchsorted(centres, hz), 1, len(centres) - 1)
    band = np.where(hz - centres[above - 1] < centres[above] - hz, above - 1, above)
    # Bands add up to the input, so the two around a harmonic hold its amplitude wherever it lies between them.
    amplitudes = np.sqrt(chord.energy[above - 1]) + np.sqrt(chord.energy[above])
    return np.where(~chord.overlapped[band] & chord.present[band, place] & (hz < centres[-1]), amplitudes, np.nan)


def _predict(spectrum: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Fill the gaps of `spectrum`, each from the best correlated of the (models, harmonics) that has that harmonic."""
    common = ~np.isnan(models + spectrum)
    usable = common.sum(1) > 1  # any two spectra agree in one harmonic
    if not usable.any():
        return spectrum
    models, common = models[usable], common[usable]
    ours, theirs = np.where(common, spectrum, 0), np.where(common, models, 0)
    our_norm, their_norm = (np.linalg.norm(side, axis=1) + 1e-18 for side in (ours, theirs))
    similarity = (ours * theirs).sum(1) / (our_norm * their_norm)
    best = np.where(np.isnan(models), -1, similarity[:, None]).argmax(0)
    guesses = models[best, np.arange(len(spectrum))] * (our_norm / their_norm)[best]
    return np.where(np.isnan(spectrum), guesses, spectrum)


def _choose(chord: Chord, expected: np.ndarray) -> np.ndarray:
    """The strongest present note of each band, by (bands, notes) energies. Where one is NaN, pitch decides."""
    # Harmonics are seldom exactly in tune, and the band then follows the stronger one: evidence worth keeping.
    scores = np.where(chord.present, expected * (chord.support + SUPPORT_FLOOR) ** 2, 0)
    return np.where(chord.overlapped & (scores.sum(1) > 0), scores.argmax(1), chord.winners)
