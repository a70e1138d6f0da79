"""Which passages of a score are played, in which order and in which key.

A coarse dynamic time warping that may jump, after Fremerey, Müller and Clausen's JumpDTW: for little where the score's
signs allow it, and for more from anywhere to anywhere. Between jumps it may pass over audio that is not in the score.
A few probes of the audio first choose the key and the tempo. Times are in frames, and gains in seconds of full
similarity.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwas.alignment.steps import RUBATO, STRETCHES, audio_steps, probe_starts, score_steps
from cwas.alignment.support import Evidence, Notes
from cwas.core.compute import kernel
from cwas.core.loops import place_of_largest
from cwas.notes.salience import FRAME_RATE, KEYS

HOP = 5  # frames in a step of the search, which still tells fast notes apart
MOST_CELLS = 400e6  # pairs of steps, as in half an hour against half an hour; beyond that the steps grow
BLOCK_CELLS = 1 << 20  # whose similarity is held at once
PROBE_STEPS = 80  # a phrase
JUMP = 0.8  # price of leaving the score's order, half to leave and half to arrive
AT_AN_END = 0.5  # share of that half which is paid where a performance is expected to start or stop
SIGN = 0.1  # price of a jump that the signs allow
OTHER_KEY = 1.05  # times the gain of the written key that another must reach
ABOVE_CHANCE = 1.1  # times the chance similarity, from which audio is taken to be in the score
NEAR_BEST = 0.7  # share of the best probe's similarity from which it is in any case, as a long score has much luck
PERFECT = 0.9  # similarity of a flawless performance, since the score's mean is taken off
LEAST_ROOM = 0.25  # the room above chance is as much as chance itself, or what is left to PERFECT, but at least this
CONVINCING = 0.2  # share of that room which a route must gain; a variation of the same piece gains 0.15
LUCK = 2.0  # s; over the route's length, it is how much more a short one reaches
SLOWEST = 2.5  # times the score's length at its best tempo; a slower route only dwells on a chord that fits
LEAST_COVER = 0.2  # share of the music that a route must explain


class Leg(NamedTuple):
    """A passage that is played without a jump."""

    start: float  # in the audio
    end: float
    first: float  # in the score
    last: float


@dataclass(frozen=True)
class Signposts:
    """Where a performance may be expected to start, to stop, and to jump (from, to)."""

    starts: Sequence[float]
    stops: Sequence[float]
    jumps: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True)
class Route:
    legs: list[Leg]
    shift: int  # semitones by which the audio lies above the score
    convincing: bool  # whether it fits better than the same score played backwards could


def find_route(
    notes: Notes, evidence: Evidence, shifts: Sequence[int], signs: Signposts, *, eager: bool = False
) -> Route:
    """The best way through the score in the best of the transpositions, of which the first is preferred.

    An `eager` one also takes in the audio that fits no better than by chance.
    """
    hop = max(HOP, math.ceil(math.sqrt(len(evidence) * notes.ends.max() / MOST_CELLS)))
    heard = audio_steps(evidence, hop)
    probes = [heard[start : start + PROBE_STEPS] for start in probe_starts(heard, PROBE_STEPS)]
    lengths = np.array([_seconds(probe, hop) for probe in probes]) + 1e-9
    gains = _try_out(notes, probes, shifts, hop)
    totals = gains.sum(axis=2) * np.where(np.arange(len(shifts)), 1, OTHER_KEY)
    tempo, key = np.unravel_index(totals.argmax(), totals.shape)
    notes, scale = notes.transposed(shifts[key]), float(STRETCHES[tempo]) / hop
    chance = _try_out(notes.backwards(), probes, [0], hop).sum(axis=2).max() / lengths.sum()
    floor = 0.0 if eager else min(ABOVE_CHANCE * chance, NEAR_BEST * (gains[tempo, key] / lengths).max())
    gain, legs = _search(heard, score_steps(notes, scale, hop), _scaled(signs, scale), hop, floor)
    seconds = sum(_seconds(heard[int(leg.start) : int(leg.end)], hop) for leg in legs)
    room = max(min(chance, PERFECT - chance), LEAST_ROOM)
    convincing = (floor - chance) * seconds + gain + AT_AN_END * JUMP > room * (CONVINCING * seconds + LUCK)
    convincing &= SLOWEST * sum(leg.last - leg.first for leg in legs) * hop / FRAME_RATE > seconds
    legs = [Leg(hop * leg.start, hop * leg.end, leg.first / scale, leg.last / scale) for leg in legs]
    return Route(legs, shifts[key], bool(convincing and seconds > LEAST_COVER * _seconds(heard, hop)))


def _seconds(heard: np.ndarray, hop: int) -> float:
    return float(np.linalg.norm(heard, axis=1).sum()) * hop / FRAME_RATE


def _scaled(signs: Signposts, scale: float) -> Signposts:
    jumps = [(source * scale, target * scale) for source, target in signs.jumps]
    return Signposts([at * scale for at in signs.starts], [at * scale for at in signs.stops], jumps)


def _try_out(notes: Notes, probes: Sequence[np.ndarray], shifts: Sequence[int], hop: int) -> np.ndarray:
    """Each probe's gain, wherever in the score it fits best: shape (STRETCHES, shifts, probes)."""
    gains, per_second = np.zeros((len(STRETCHES), len(shifts), len(probes))), FRAME_RATE / hop
    presences = [np.linalg.norm(probe, axis=1) for probe in probes]
    for row, stretch in enumerate(STRETCHES):
        written = score_steps(notes, stretch / hop, hop)
        sounding = written.any(axis=1)
        written[sounding] -= written.sum(axis=0) / max(sounding.sum(), 1)
        used = np.flatnonzero(written.any(axis=0))
        written = np.ascontiguousarray(written[:, used].T)
        for column, probe in np.ndindex(len(shifts), len(probes)):
            # Shifting the audio instead costs less. What wraps around lies at the far end of the keyboard.
            similarity = probes[probe][:, (used + shifts[column]) % KEYS] @ written
            gain = _best_gain(similarity, presences[probe], np.float32(JUMP * per_second)) / per_second
            gains[row, column, probe] = gain and gain + JUMP
    return gains


@kernel
def _best_gain(similarity: np.ndarray, presence: np.ndarray, jump: np.float32) -> float:
    """As `_advance` without signs, but only the total, for which the loop vectorises."""
    length, skip, outside = similarity.shape[1], np.float32(RUBATO), np.float32(0)
    before, now = np.full(length + 3, -1e9, np.float32), np.full(length + 3, -1e9, np.float32)
    for t in range(len(similarity)):
        row, wait, fresh, ahead = similarity[t], skip * presence[t], outside - jump, now[3:]
        waits, moves, skips = before[3:], before[2:], before[1:]
        for j in range(length):
            ahead[j] = row[j] + max(max(fresh, moves[j]), max(waits[j] - wait, max(skips[j], before[j] - skip) - skip))
        outside = max(outside, ahead[place_of_largest(ahead)])
        before, now = now, before
    return float(outside)


def _search(
    heard: np.ndarray, written: np.ndarray, signs: Signposts, hop: int, floor: float
) -> tuple[float, list[Leg]]:
    """The greatest gain and its legs, in steps. A step gains its similarity above the score's mean and `floor`."""
    length, per_second = len(written), FRAME_RATE / hop

    def steps(times: Sequence[float], before: int = 0) -> np.ndarray:
        return (np.rint(times).astype(np.int64) - before).clip(0, length - 1)

    arriving, leaving = np.full((2, length), JUMP / 2 * per_second, np.float32)
    arriving[steps(signs.starts)] *= AT_AN_END
    leaving[steps(signs.stops, 1)] *= AT_AN_END
    sources, targets = steps([jump[0] for jump in signs.jumps], 1), steps([jump[1] for jump in signs.jumps])
    sounding = written.any(axis=1).astype(np.float32)
    presence = np.linalg.norm(heard, axis=1)
    expected = heard @ (written.sum(axis=0) / max(sounding.sum(), 1)) + np.float32(floor) * presence
    totals, origins = np.full((2, length + 3), -1e9, np.float32), np.zeros((2, length + 3), np.int64)
    best, exits = np.zeros(len(heard) + 1, np.float32), np.full((len(heard) + 1, 3), -1, np.int64)
    jumped = np.zeros((len(heard), len(sources)), np.int64)
    size = max(BLOCK_CELLS // length, 16)
    for first in range(0, len(heard), size):
        _advance(
            heard[first : first + size] @ written.T, first, expected, presence, sounding, arriving, leaving,
            sources, targets, SIGN * per_second, totals, origins, best, exits, jumped,
        )  # fmt: skip
    legs: list[Leg] = []
    origin, end, last = exits[-1].tolist()
    while origin >= 0:
        start, entry = divmod(origin, length + len(sources))
        sign = entry - length
        legs.append(Leg(start, end, entry if sign < 0 else targets[sign], last))
        origin, end, last = exits[start].tolist() if sign < 0 else (jumped[start, sign], start, sources[sign] + 1)
    return float(best[-1]) / per_second, legs[::-1]


@kernel
def _advance(
    similarity: np.ndarray,
    first: int,
    expected: np.ndarray,
    presence: np.ndarray,
    sounding: np.ndarray,
    arriving: np.ndarray,
    leaving: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    sign_price: float,
    totals: np.ndarray,
    origins: np.ndarray,
    best: np.ndarray,
    exits: np.ndarray,
    jumped: np.ndarray,
) -> None:
    """Viterbi search over some steps of the audio, from `first` on.

    In place of a table of every choice, each step of the score carries the origin of its leg: the step of the audio
    and the step of the score or the sign at which that began. `best[t]` is the greatest total that has left the score
    before step t, `exits[t]` the origin and the two ends of its last leg, and `jumped` the origin of the leg before a
    sign. So memory grows with the sum of the lengths, not their product.
    """
    length, skip = len(sounding), np.float32(RUBATO)
    for t in range(first, first + len(similarity)):
        before, now, came, comes = totals[t % 2], totals[1 - t % 2], origins[t % 2], origins[1 - t % 2]
        row, wait, stamp = similarity[t - first], skip * presence[t], t * (length + len(sources))
        outside, usual = best[t], expected[t]
        for j in range(length):  # which is at j + 3 in `totals` and `origins`
            total, origin = outside - arriving[j], stamp + j
            for back, price in ((0, skip + skip), (1, skip), (3, wait), (2, np.float32(0))):
                candidate, its_origin = before[j + back] - price, came[j + back]
                origin = its_origin if candidate >= total else origin
                total = candidate if candidate >= total else total
            now[j + 3], comes[j + 3] = total + row[j] - usual * sounding[j], origin
        for sign in range(len(sources)):
            j = targets[sign]
            total = before[sources[sign] + 3] - sign_price + row[j] - usual * sounding[j]
            jumped[t, sign] = came[sources[sign] + 3]
            if total > now[j + 3]:
                now[j + 3], comes[j + 3] = total, stamp + length + sign
        top = -1
        for j in range(length):
            if now[j + 3] - leaving[j] > outside:
                outside, top = now[j + 3] - leaving[j], j
        best[t + 1] = outside
        exits[t + 1, 0] = exits[t, 0] if top < 0 else comes[top + 3]
        exits[t + 1, 1] = exits[t, 1] if top < 0 else t + 1
        exits[t + 1, 2] = exits[t, 2] if top < 0 else top + 1
