"""Pool the part network's members, which are fits of it that err in different places."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import scipy
from scipy.ndimage import uniform_filter1d
from scipy.special import logsumexp

from cwas.core.compute import Item, Result, load_weights, parallel, release_freed_memory
from cwas.core.instruments import NAMES
from cwas.notes.salience import FRAME_RATE
from cwas.parts.features import CONFIDENCE, END, START, Description
from cwas.parts.hints import kinds_of, plays_chords
from cwas.parts.network import MOST_PLAYERS
from cwas.parts.players import Assignment, Blocks, Players, in_user_order
from cwas.parts.tessitura import by_tessitura, note_weights

COUNT_NOTES = 160  # over which the notes' votes on the number of players are pooled
COUNT_SHARE = 0.15  # of a recording, in which so many must be heard; in a long one, COUNT_NOTES notes are enough
MOST_VOTED = 4  # the votes hardly tell more players from so many, but the notes that sound at once do
SURE, OVERHANG, TOGETHER = 0.4, 0.06, 0.1  # for those: their probability, s left off each, and share of the time
PRESENT = 0.14  # of an equal share, that a part must reach somewhere
PRESENT_AT_TIMES = 0.3  # the same, if most of the recording votes against that part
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
        self._long = long
        members = members[-(FAST_MEMBERS if fast else max(MOST_ENCODED // len(notes.features), 2)) :]
        blocks = Blocks(notes, long=long)
        self._notes, self._members = notes, self._each(lambda own: Players(own, blocks, positions), members)
        self.real = np.mean([member.real for member in self._members], axis=0)  # that each note is no phantom
        self.votes = np.mean([member.votes for member in self._members], axis=0)  # (notes, counts), as logits

    def count(self) -> int:
        """The number of players. Ringing strings and phantoms draw votes for one more, whose part is all but empty."""
        votes = self.votes
        count = _most_heard(votes)
        if count == 1:
            return 1
        owner = self.assign(count).owner
        names = np.exp(self.names(owner))
        chordal = plays_chords(names)
        # A piano plays chords, and in a choir each section's notes run into each other.
        single = not (chordal.any() or names[:, NAMES.index("voice")].mean() > 0.5)
        if count >= MOST_VOTED and single and (at_once := min(self._most_at_once(), MOST_PLAYERS)) > count:
            return at_once
        least = PRESENT if count <= votes.sum(0).argmax() + 1 else PRESENT_AT_TIMES
        # Nor can the network tell two pianos apart, so two such parts are one player's.
        return count - bool(self._presence(owner).min() < least or chordal.sum() > 1)

    def _most_at_once(self) -> int:
        """The most notes that sound together for a good share of the time."""
        start, end = self._notes.outline[self.real * self._notes.outline[:, CONFIDENCE] > SURE][:, [START, END]].T
        times = np.arange(0, self._notes.outline[:, END].max(), 1 / FRAME_RATE)
        start, end = np.sort(start + OVERHANG), np.sort(np.maximum(end, start + OVERHANG))
        sounding = np.searchsorted(start, times) - np.searchsorted(end, times)
        return int(np.quantile(sounding[sounding > 0], 1 - TOGETHER, method="lower")) if sounding.any() else 0

    def _presence(self, owner: np.ndarray) -> np.ndarray:
        """Each part's share of the sound and of the notes' time where it has most, against an equal share."""
        parts = np.eye(owner.shape[1])[owner.argmax(1)] * self.real[:, None]
        sizes = np.array([self._notes.energy, self._notes.outline[:, END] - self._notes.outline[:, START]])
        sums = np.cumsum(np.pad(sizes[:, :, None] * parts, [(0, 0), (1, 0), (0, 0)]), axis=1)
        span = min(2 * COUNT_NOTES, len(parts))
        windows = (sums[:, span:] - sums[:, :-span]).clip(1e-30)
        return np.sqrt((windows / windows.mean(2, keepdims=True)).prod(0)).max(0)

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


def _most_heard(votes: np.ndarray) -> int:
    """The most players that are heard together for a while, by the notes' votes (notes, counts)."""
    if len(votes) <= COUNT_NOTES:
        return int(votes.sum(0).argmax()) + 1
    pooled = uniform_filter1d(votes, COUNT_NOTES, axis=0)
    share = min(COUNT_SHARE, COUNT_NOTES / len(votes))
    return int(np.quantile(pooled.argmax(1), 1 - share, method="lower")) + 1
