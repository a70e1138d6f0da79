"""DUET, with the bands in which two partials overlap demixed instead of masked.

In a narrow band each source reaches the second channel through one complex coefficient. Cancelling a source with
the right one leaves the other without beats, so that its envelope looks like a clean neighbouring partial's.
A coefficient is held as an angle for its size, whose tangent it is, and a phase: either channel may be silent.

H. Viste and G. Evangelista, "An extension for source separation techniques avoiding beats", Proceedings of the
International Conference on Digital Audio Effects (DAFx), 2002.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import Clip, NoteEvent
from cwas.spatial.masks import OVERLAP_BINS, Patch, PositionMasks
from cwas.spectral.harmonic_table import negligible_energy

CHANNELS = 2

SHORTEST = 8  # frames; a shorter envelope has no shape to match
FAINT = 1e-3  # of the band's energy; a weaker neighbour is mostly noise
POINTS, ROUNDS = 7, 5  # per axis of each grid of the search, and grids; each spans two steps of the last
LIKENESS = 0.005  # distance between the envelopes of two clean partials of a note, below which a match is luck
CAUTION = 0.3  # weight of straying by the scatter of the clean partials, against halving the distance or so
LEAST_SCATTER = 1e-6  # about what the windows leave of a dry source
DAMPING = 3.0  # times the scatter; positions nearer than this cannot be told apart


def separate(audio: np.ndarray, rate: int, notes: Sequence[NoteEvent]) -> list[Clip]:
    """The sound of each note in (2, samples)."""
    masks = PositionMasks(audio, rate, notes)
    table, power = masks.table, (np.abs(masks.spectra) ** 2).sum(0)
    owner = table.nearest(OVERLAP_BINS)
    energy = table.total(owner, power)
    scatter = max(masks.scatter, LEAST_SCATTER)
    patches: dict[int, list[Patch]] = defaultdict(list)
    for entries in masks.overlaps.regions(energy, negligible_energy(power)):
        slots, members = np.unique(masks.position_index[table.note[entries[:, 0]]], return_index=True)
        if len(slots) != 2:
            continue
        centres = table.bin[entries]
        frames = table.frames_of(entries)
        bins = slice(max(int(centres.min() - OVERLAP_BINS), 0), int(centres.max() + OVERLAP_BINS) + 1)
        inside = (owner[frames, bins] == entries[:, :, None]).any(0)
        band = (masks.spectra[:, frames, bins] * inside).astype(complex)
        gains = []
        for slot, own, other in zip(slots, members, members[::-1]):
            expected = masks.positions[slot].gains(centres[own] * masks.stft.bin_hz)
            shape = _neighbour(masks, energy, entries[other, 0], frames, FAINT * energy[entries].sum())
            gains.append(expected if shape is None else _search(band, expected, shape, scatter))
        for slot, image in zip(slots, _demix(band, np.array(gains), scatter)):
            patches[slot].append((frames, bins, inside, image.astype(np.complex64)))
    return masks.clips(patches)


def _neighbour(masks: PositionMasks, energy: np.ndarray, entry: int, frames: slice, least: float) -> np.ndarray | None:
    """The envelope, at unit norm, of the nearest harmonic of an entry's note that is clean throughout `frames`."""
    if frames.stop - frames.start < SHORTEST:
        return None
    table, note = masks.table, masks.table.note[entry]
    energies = table.by_harmonic(energy, note, frames)
    rows = np.flatnonzero(~table.by_harmonic(masks.overlaps.shared, note, frames).any(1) & (energies.sum(1) > least))
    if not rows.size:
        return None
    nearest = energies[rows[np.abs(rows + 1 - table.harmonic[entry]).argmin()]]
    return np.sqrt(nearest / nearest.sum())


def _search(band: np.ndarray, expected: np.ndarray, shape: np.ndarray, scatter: float) -> np.ndarray:
    """The (2, frames) gains of the source whose cancelling leaves the envelope most like `shape`.

    The grid starts on the whole circle of phases and closes in. `expected` are the gains of the source's cluster.
    """
    left, right = (np.abs(band) ** 2).sum(2)
    bearing = np.exp(1j * np.angle(expected[1]))
    cross = (band[1] * band[0].conj()).sum(1) / bearing
    terms = np.stack([left, right, cross.real, cross.imag])
    home = np.arctan2(abs(expected[1, 0]), abs(expected[0, 0]))
    best, spans = np.array([home, 0.0]), np.array([np.pi / 4, np.pi])
    grid = np.mgrid[:POINTS, :POINTS].reshape(2, -1) * 2 / (POINTS - 1) - 1
    for _ in range(ROUNDS):
        angle, phase = trials = best[:, None] + spans[:, None] * grid
        sine, cosine = np.sin(angle), np.cos(angle)
        both = -2 * sine * cosine
        remains = np.maximum(np.stack([sine**2, cosine**2, both * np.cos(phase), both * np.sin(phase)], 1) @ terms, 0)
        distance = 1 - np.sqrt(remains) @ shape / np.sqrt(remains.sum(1) + 1e-30)
        strayed = 1 - np.abs(cosine * np.cos(home) + sine * np.sin(home) * np.exp(1j * phase)) ** 2
        best = trials[:, np.argmin(np.log(distance + LIKENESS) + CAUTION * strayed / scatter)]
        spans *= 2 / (POINTS - 1)
    return np.stack([np.full(len(bearing), np.cos(best[0])), np.sin(best[0]) * np.exp(1j * best[1]) * bearing])


def _demix(band: np.ndarray, gains: np.ndarray, scatter: float) -> np.ndarray:
    """Both channels of both sources, (sources, 2, frames, bins), from their (sources, 2, frames) gains.

    Where the two are too alike to tell apart, the inverse is damped and they share the band.
    """
    mixing = gains.transpose(2, 1, 0)
    adjoint = mixing.conj().swapaxes(1, 2)
    sources = np.linalg.solve(adjoint @ mixing + DAMPING * scatter * np.eye(2), adjoint) @ band.swapaxes(0, 1)
    images = gains[..., None] * sources.swapaxes(0, 1)[:, None]
    return images + (band - images.sum(0)) / 2
