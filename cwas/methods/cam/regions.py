"""Least squares on a region where harmonics overlap (the paper's equations 17 to 27)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.spectral.harmonic_table import HarmonicTable
from cwas.spectral.stft import Stft

# Harmonics that move alike could cancel at huge levels. The ridge that stops them is a share of a template's
# energy, and grows with the share of the region that the templates cannot explain.
LEAST_RIDGE, MISFIT_RIDGE = 0.001, 0.1
LEAST_SHARE = 0.2  # of a region's amplitude that any member is expected to have; spectra are far from smooth
FAINT = 0.01  # of a region's amplitude; a weaker reference is mostly noise


class Splitter:
    """Splits the regions of one block. `steps` holds each note's pitch from each of its frames to the next."""

    def __init__(
        self,
        stft: Stft,
        spectra: np.ndarray,
        power: np.ndarray,
        events: Sequence[NoteEvent],
        table: HarmonicTable,
        owner: np.ndarray,
        shared: np.ndarray,
        steps: Sequence[np.ndarray],
    ) -> None:
        self._stft, self._spectra, self._table, self._owner, self._shared = stft, spectra, table, owner, shared
        frame, bins = np.nonzero(owner >= 0)
        entries = owner[frame, bins]
        shape = np.abs(stft.response((bins - table.bin[entries]).astype(np.float32)))
        fitted = np.bincount(entries, np.sqrt(power[frame, bins]) * shape, len(shared))
        self._amplitude = fitted / (np.bincount(entries, shape**2, len(shared)) + 1e-3)
        self._phase = np.empty(len(shared))
        for note, (event, step) in enumerate(zip(events, steps)):
            turned = 2 * np.pi * stft.hop / stft.rate * (np.cumsum(step) - step)
            table.by_harmonic(self._phase, note)[:] = (
                event.ratio(table.by_harmonic(table.harmonic, note).astype(float)) * turned
            )

    def split(self, entries: np.ndarray) -> tuple[slice, slice, np.ndarray, np.ndarray]:
        """Split the region of (members, frames) `entries`.

        Returns the frames and bins of its bounding box, which cells of the box belong to it, and each member's
        (channels, frames, bins) there.
        """
        table, centres = self._table, self._table.bin[entries]
        frames = table.frames_of(entries)
        bins = slice(max(int(centres.min()) - 2, 0), min(int(centres.max()) + 4, table.shape[1]))
        inside = (self._owner[frames, bins] == entries[:, :, None]).any(0)
        mixture = self._spectra[:, frames, bins] * inside
        level = np.sqrt((np.abs(mixture) ** 2).sum() / entries.shape[1]) + 1e-30
        envelopes, expected, known = map(
            np.array, zip(*(self._reference(entry, frames, level) for entry in entries[:, 0]))
        )

        shapes = self._stft.response(np.arange(bins.start, bins.stop) - centres[:, :, None]) * inside
        templates = (envelopes * np.exp(1j * self._phase[entries]))[:, :, None] * shapes
        flat = templates.reshape(len(entries), -1)
        gram = flat.conj() @ flat.T
        projections = flat.conj() @ mixture.reshape(len(mixture), -1).T
        ridge = np.diag((gram.real.trace() / len(entries) + 1e-9) * (expected**2).mean() / expected**2)
        explained = np.vdot(projections, np.linalg.solve(gram + LEAST_RIDGE * ridge, projections)).real
        # In a unison both templates follow the mixture, so that a good fit proves nothing.
        misfit = max(1 - explained / (level**2 * entries.shape[1]), 0) if (~known).sum() < 2 else 1
        gains = np.linalg.solve(gram + (LEAST_RIDGE + MISFIT_RIDGE * misfit) * ridge, projections)
        estimates = gains[:, :, None, None] * templates[:, None]

        # What the model misses is shared as the members' energies are, and mostly belongs to those without a model.
        floor = np.where(known, 1e-4, 1) * expected**2
        shares = (np.abs(estimates) ** 2).sum(1, keepdims=True) + floor[:, None, None, None]
        estimates += (mixture - estimates.sum(0)) * (shares / shares.sum(0))
        return frames, bins, inside, estimates.astype(np.complex64)

    def _reference(self, entry: int, frames: slice, level: float) -> tuple[np.ndarray, float, bool]:
        """A harmonic's envelope at unit power, the amplitude that its neighbours suggest, and whether it has any."""
        table, note, harmonic = self._table, self._table.note[entry], self._table.harmonic[entry]
        clean = np.flatnonzero(~table.by_harmonic(self._shared, note, frames).any(1))
        amplitudes = table.by_harmonic(self._amplitude, note, frames)[clean]
        means = amplitudes.mean(1)
        if means.max(initial=0) < FAINT * level:
            return np.ones(frames.stop - frames.start), level, False
        envelope = amplitudes[means.argmax()]
        expected = np.clip(np.interp(harmonic, clean + 1, means), LEAST_SHARE * level, level)
        return envelope / np.sqrt((envelope**2).mean()), expected, True
