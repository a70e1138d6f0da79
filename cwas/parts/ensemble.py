"""Pool the part network's members, which are fits of it that err in different places."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import scipy
from scipy.special import logsumexp

from cwas.core.compute import Item, Result, load_weights, parallel, release_freed_memory
from cwas.parts.counting import Trial, count_players, voted_count
from cwas.parts.features import Description
from cwas.parts.hints import kinds_of
from cwas.parts.players import Assignment, Blocks, Players, in_user_order
from cwas.parts.tessitura import by_tessitura, note_weights

FAST_MEMBERS = 1  # of the last, which have seen the most music
MOST_ENCODED = 12_000  # notes times members, which bounds the memory; a long recording asks fewer, but two
PLAUSIBLE = 0.05  # probability from which a part may well be the instrument that the user names


class Ensemble:
    """`positions` holds the share of each note that comes from each position."""

    def __init__(
        self, notes: Description, positions: np.ndarray | None = None, *, fast: bool = False, long: bool = False
    ) -> None:
        weights = load_weights("cwas.parts", "network.npz")
        members = [dict(zip(weights, own)) for own in zip(*weights.values())]
        self._fast, self._long = fast, long
        members = members[-(FAST_MEMBERS if fast else max(MOST_ENCODED // len(notes.features), 2)) :]
        blocks = Blocks(notes, long=long)
        self._notes, self._members = notes, self._each(lambda own: Players(own, blocks, positions), members)
        self.real = np.mean([member.real for member in self._members], axis=0)  # that each note is no phantom
        self.votes = np.mean([member.votes for member in self._members], axis=0)  # on the number of players

    def count(self) -> int:
        """The number of players."""
        return count_players(self.trial())

    def trial(self) -> Trial:
        """The members keep their assignments, so this costs little unless the count then differs from the votes."""
        found = self.assign(voted_count(self.votes))
        return Trial(self._notes, self.real, self.votes, found, np.exp(self.names(found.owner)), self._fast)

    def assign(
        self, count: int, instruments: Sequence[str | None] = (), pins: Sequence[tuple[int, int]] = ()
    ) -> Assignment:
        """To `count` parts: in the order of `instruments`, with each pinned note in its part, else lowest first.

        The members are told only what is news to them. Any revision shifts some notes, also where it has no cause to.
        """
        pinned = self._pinned(count, pins)
        found, marks = self._pooled((), 0 * pinned), pinned.sum(1, keepdims=True)
        order = self.order(found.owner, instruments, pinned)
        if not self._bears_out(found.owner[:, order], instruments, pins):
            found = self._pooled(instruments, pinned)
            order = self.order(found.owner, instruments, pinned)
        owner = np.where(marks, pinned / marks.clip(1), found.owner[:, order])
        return Assignment(owner, np.where(marks, pinned, found.plays[:, order]))

    def _pooled(self, instruments: Sequence[str | None], pinned: np.ndarray) -> Assignment:
        """The members' mean, in the first one's order."""
        first, *others = self._each(lambda member: member.assign(instruments, pinned), self._members)
        total, weight = np.array(first), self.real * np.sqrt(self._notes.energy)
        weight = weight + weight.sum() * pinned.any(1)  # the members must above all agree on the marks
        for other in others:
            agreement = (total[0].T * weight) @ other.owner
            total += np.array(other)[:, :, scipy.optimize.linear_sum_assignment(agreement, maximize=True)[1]]
        return Assignment(*total / len(self._members))

    def _bears_out(self, owner: np.ndarray, instruments: Sequence[str | None], pins: Sequence[tuple[int, int]]) -> bool:
        names = np.exp(self.names(owner)) if instruments else ()
        plausible = all(own @ kind > PLAUSIBLE for own, kind in zip(names, kinds_of(instruments)) if kind.any())
        return plausible and all(owner[note].argmax() == part for note, part in pins)

    def order(
        self, owner: np.ndarray, instruments: Sequence[str | None] = (), pinned: np.ndarray | None = None
    ) -> np.ndarray:
        """For each of the user's parts, the column of `owner` that fits it."""
        return in_user_order(self._notes, self.real, owner, self.names(owner), instruments, pinned)

    def _each(self, function: Callable[[Item], Result], members: Sequence[Item]) -> list[Result]:
        """In a long recording one at a time, to save memory."""
        if not self._long:
            return parallel(function, members)
        release_freed_memory()
        return [function(member) for member in members]

    def _pinned(self, count: int, pins: Sequence[tuple[int, int]]) -> np.ndarray:
        pinned = np.zeros((len(self.real), count), np.float32)
        for note, part in pins:
            pinned[note, part] = 1
        return pinned

    def names(self, owner: np.ndarray) -> np.ndarray:
        """Log probabilities (parts, instruments) of what plays each part."""
        heard = logsumexp([member.names(owner) for member in self._members], axis=0) - np.log(len(self._members))
        return by_tessitura(heard, self._notes, note_weights(self._notes, self.real, owner))
