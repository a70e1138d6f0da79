"""Ask one member of the part network how many players there are, who plays each note, and on what."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import expit, log_softmax, softmax

from cwas.core.compute import parallel
from cwas.core.instruments import NAMES, VOICES
from cwas.parts.features import PITCH, REACH, Description, describe_pairs
from cwas.parts.hints import kinds_of
from cwas.parts.network import Network
from cwas.parts.tessitura import note_weights

REVISIONS = 8
ONE_BLOCK = 3 * REACH  # notes, up to which blocks would save nothing
POSITION_WEIGHT, MISPLACED = 2.0, 0.03  # of a note's position, and the chance that it seems to come from another
ORDER_WEIGHT = 0.01  # nats per semitone: of two violins, the first is the higher
VOICE_SPREAD = 8.0  # semitones, of a voice's part around the middle of its range
MARK_WEIGHT = 20.0  # nats: marks decide the order, and instruments settle what they leave open


class Assignment(NamedTuple):
    """Probabilities, as (notes, parts)."""

    owner: np.ndarray  # that the part has most of the note's sound
    plays: np.ndarray  # that it plays the note, alone or in unison


def in_user_order(
    notes: Description,
    real: np.ndarray,
    owner: np.ndarray,
    names: np.ndarray,
    instruments: Sequence[str | None],
    pinned: np.ndarray | None,
) -> np.ndarray:
    """For each of the user's parts, the column of `owner` that fits it. Without a word from them, the lowest first."""
    register = notes.outline[:, PITCH] @ note_weights(notes, real, owner)
    if not (instruments or (pinned is not None and pinned.any())):
        return np.argsort(register, kind="stable")
    fit = ORDER_WEIGHT * np.outer(np.linspace(0, 1, len(register)), register)
    if instruments:
        fit = kinds_of(instruments) @ names.T - fit
        for row, name in zip(fit, instruments):
            row -= ((register - np.mean(VOICES[name])) / VOICE_SPREAD) ** 2 / 2 if name in VOICES else 0
    if pinned is not None:
        fit += MARK_WEIGHT * pinned.T @ owner
    return scipy.optimize.linear_sum_assignment(fit, maximize=True)[1]


class Blocks:
    """Notes laid out as the network takes them. Unless the recording is `long`, their pairs are described only once."""

    def __init__(self, notes: Description, *, long: bool) -> None:
        self.notes, self.size, self.long = notes, len(notes.features), long
        self._length = self.size if self.size <= ONE_BLOCK else REACH
        self._kept = None if long else self._described(slice(None))

    def pairs(self, blocks: slice) -> np.ndarray:
        return self._described(blocks) if self._kept is None else self._kept[:, blocks]

    def of(self, rows: np.ndarray) -> np.ndarray:
        padded = np.pad(rows.astype(np.float32), [(0, -self.size % self._length), (0, 0)])
        return padded.reshape(1, -1, self._length, rows.shape[1])

    def rows(self, blocks: np.ndarray) -> np.ndarray:
        return blocks.reshape(-1, blocks.shape[-1])[: self.size]

    def _described(self, blocks: slice) -> np.ndarray:
        notes = np.arange(-(-self.size // self._length) * self._length).reshape(-1, self._length)
        seen = notes if len(notes) == 1 else np.hstack([notes - REACH, notes, notes + REACH])
        return np.stack(parallel(lambda own: describe_pairs(self.notes, *own), zip(notes[blocks], seen[blocks])))[None]


class Players:
    """The network's view of some notes. `positions` holds the share of each note that comes from each position."""

    def __init__(self, weights: Mapping[str, np.ndarray], blocks: Blocks, positions: np.ndarray | None) -> None:
        self._notes, self._blocks, self._rows = blocks.notes, blocks.of, blocks.rows
        self._network = Network(weights)
        self._positions = None if positions is None else blocks.of(positions)
        present = blocks.of(np.ones((blocks.size, 1)))
        self._encoding = self._network.encode(blocks.of(self._notes.features), blocks.pairs, present, halve=blocks.long)
        self._blind: dict[int, Assignment] = {}  # by the number of parts
        self.real = expit(self._rows(self._encoding.real)[:, 0])  # probability that each note is no phantom
        weight = self._rows(self._encoding.weight)
        self.votes = np.hstack([weight * self._rows(self._encoding.count), weight])  # as `voted_count` takes them

    def assign(self, instruments: Sequence[str | None], pinned: np.ndarray) -> Assignment:
        """To as many parts as `pinned` (notes, parts) has, in an order of the network's own."""
        kinds = np.zeros((pinned.shape[1], len(NAMES)), np.float32)
        if len(kinds) not in self._blind:
            self._blind[len(kinds)] = self._revised(kinds, 0 * pinned)
        found = self._blind[len(kinds)]
        if not (instruments or pinned.any()):
            return found
        kinds[: len(instruments)] = kinds_of(instruments)
        # It is told in its own order what the user knows.
        order = in_user_order(self._notes, self.real, found.owner, self.names(found.owner), instruments, pinned)
        back = np.argsort(order)
        return self._revised(kinds[back], pinned[:, back])

    def names(self, owner: np.ndarray) -> np.ndarray:
        """Log probabilities (parts, instruments) of what plays each part."""
        return log_softmax(self._network.name(self._encoding, self._blocks(owner))[0], axis=1)

    def _revised(self, kinds: np.ndarray, pinned: np.ndarray) -> Assignment:
        nudge = None if self._positions is None else self._nearness
        steps = self._network.revise(self._encoding, kinds[None], self._blocks(pinned), nudge)
        owner, plays = map(self._rows, next(islice(steps, REVISIONS - 1, None)))
        return Assignment(softmax(owner, axis=1), expit(plays))

    def _nearness(self, chances: np.ndarray) -> np.ndarray:
        """Logits that draw each note to the parts whose notes come from its position."""
        assert self._positions is not None
        homes = (np.einsum("gbnk,gbnp->pk", chances * self._encoding.weight, self._positions) + 1e-6) ** 2
        return POSITION_WEIGHT * np.log(self._positions @ (homes / homes.sum(0)) + MISPLACED)
