"""Model each note's part of a shared partial on one of its isolated partials, the winner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls

from cwas.core.note_event import NoteEvent
from cwas.core.onsets import sounding
from cwas.core.partial import Partial

GATE_DB = -45.0  # under a winner's peak; before and after, its note is taken to be silent
DISTANCE_COST = 1.0  # an octave between the harmonics counts as much as this many octaves of amplitude
PRIOR_WEIGHT = 1.0  # of the neighbours' level against the envelopes, which decide nothing when they are alike
LEAST_SHARE = 0.1  # of a partial's power expected of a note with no isolated partial, however loud the others
TINY = 1e-30


@dataclass
class HeldNote:
    """A note that sounds through a stretch, and the partials that it has to itself there."""

    event: NoteEvent
    isolated: dict[int, Partial] = field(default_factory=dict)  # by harmonic number

    def winner(self, harmonic: int, energy: float) -> int:
        """The isolated harmonic that is most like a shared partial in energy and in frequency."""
        numbers = np.array(list(self.isolated))
        energies = np.array([partial.energy for partial in self.isolated.values()])
        weaker = np.log2((energy + TINY) / (energies + TINY)) / 2
        # A winner that is too strong does little harm, but a weak one brings its noise along.
        cost = np.maximum(weaker, -weaker / 4) + DISTANCE_COST * np.abs(np.log2(numbers / harmonic))
        return int(numbers[cost.argmin()])

    def expected_energy(self, harmonic: int) -> float:
        """What the isolated neighbours suggest for a harmonic, if the note's spectrum is smooth."""
        numbers = list(self.isolated)
        energies = [partial.energy * h * h for h, partial in self.isolated.items()]
        return float(np.interp(harmonic, numbers, energies)) / harmonic**2

    def template(self, harmonic: int, shared: Partial) -> tuple[np.ndarray, np.ndarray]:
        """Envelope and phase that the harmonic should have at the times of `shared`, but for a gain and an offset."""
        times, note = shared.times, self.event
        if not self.isolated:  # all that is known of the note is its contour
            phase = 2 * np.pi * shared._step * np.cumsum(note.hz_at(times - shared._step / 2))
            return np.ones(len(times)), note.ratio(harmonic) * phase
        number = self.winner(harmonic, shared.energy)
        winner = self.isolated[number]
        gate = sounding(winner.amplitude, GATE_DB, GATE_DB)
        envelope = np.interp(times, winner.times[gate], winner.amplitude[gate], 0, 0)
        return envelope, note.ratio(harmonic) / note.ratio(number) * np.interp(times, winner.times, winner.phase)


def contributions(shared: Partial, members: Sequence[tuple[HeldNote, int]], weights: np.ndarray) -> np.ndarray:
    """Each (note, harmonic) as a baseband of `shared`, shape (members, points), with its starting phase open.

    The levels are the least-squares fit of the winners' envelopes to the shared one at the times that
    `weights` picks. They add in power, since the beats between them average out.
    """
    envelopes, phases = np.array([note.template(harmonic, shared) for note, harmonic in members]).transpose(1, 0, 2)
    weights = weights / (weights.sum() + TINY)
    powers = envelopes**2
    powers /= (powers @ weights)[:, None] + TINY
    total = shared.amplitude**2 @ weights + TINY
    prior = _expected_shares(members, shared.energy)
    pull = np.sqrt(PRIOR_WEIGHT / (prior + 0.01))
    rows = np.vstack([(powers * np.sqrt(weights)).T, np.diag(pull)])
    shares = nnls(rows, np.r_[shared.amplitude**2 / total * np.sqrt(weights), pull * prior])[0]
    shares = np.maximum(shares, prior / 10)
    return np.sqrt(total * shares[:, None] * powers) * np.exp(1j * (phases - shared._carrier_phase))


def _expected_shares(members: Sequence[tuple[HeldNote, int]], energy: float) -> np.ndarray:
    """Shares of a partial's energy by the notes' other harmonics. Notes with none take what the rest leave."""
    known = np.array([bool(note.isolated) for note, _ in members])
    expected = np.array([note.expected_energy(h) if note.isolated else 0.0 for note, h in members])
    expected[~known] = max(energy - expected.sum(), LEAST_SHARE * energy) / max((~known).sum(), 1)
    return (expected + TINY) / (expected + TINY).sum()
