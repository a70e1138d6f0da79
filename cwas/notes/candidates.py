"""Estimate and cancel: the fundamentals that could explain each frame's partials.

After Ponce de León and Beltrán (2012), who follow Klapuri. Every strong partial proposes its sub-harmonics,
and each key of the keyboard keeps its best proposal, with a harmonic set and a stiffness. The most important
partial then elects a key, whose smoothed spectrum is cancelled, and so on. The paper stops there; here all
candidates and the outcome of the election go on to `scorer`, which sees them over time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cwas.core.compute import kernel, parallel, portions, subroutine
from cwas.core.loops import place_of_largest
from cwas.core.note_event import partial_ratio
from cwas.core.units import midi_to_hz
from cwas.notes.peaks import TOP_HZ, Peaks
from cwas.notes.salience import KEYS, LOWEST_KEY

HARMONICS = 20
SEARCHED_HARMONICS = 12  # enough to rank proposals
SUBHARMONICS = 8  # a partial is taken for at most this harmonic
INTERVALS = 12 * np.log2(np.arange(1, SUBHARMONICS + 1))  # semitones from each of those down to its fundamental
KEY_REACH = 0.6  # semitones; keys overlap, so that a note between two is whole in both
PROPOSER_RANGE = 10 ** (-45 / 20)  # weaker partials than this, against the strongest, propose nothing
LOUDNESS_POWER = 0.5  # amplitudes are compressed, or one strong partial would outvote a whole series
STIFFNESS_FACTORS = (0.0, 0.3, 0.75, 1.5)  # of a typical piano's, at that key
STIFFNESS_HANDICAP = 0.93  # a stiff string has to fit clearly better than a harmonic one
ELECTIONS, ELECTING_HARMONICS = 8, 10
SMOOTHING = (0.212, 0.576, 0.212)  # the paper's window over neighbouring harmonics
GRID_HZ = 2.0  # of the table that finds the peak nearest to a frequency
TABLE_SIZE = int(TOP_HZ / GRID_HZ) + 1


class Candidates(NamedTuple):
    """A candidate note for each frame and key; the first two axes are (frames, KEYS)."""

    hz: np.ndarray
    stiffness: np.ndarray
    weight: np.ndarray  # support from its harmonic set, as a share of the frame's best
    elected: np.ndarray  # share of the frame's loudness that it cancelled; 0 if never elected
    members: np.ndarray  # (frames, KEYS, HARMONICS): the peak that is each harmonic, or -1
    claims: np.ndarray  # (frames, peaks): how many elected keys hold each peak


def find_candidates(peaks: Peaks) -> Candidates:
    frames = len(peaks.hz)
    found = Candidates(
        *np.zeros((4, frames, KEYS), np.float32),  # type: ignore[arg-type]
        members=np.full((frames, KEYS, HARMONICS), -1, np.int16),  # type: ignore[misc]
        claims=np.zeros(peaks.hz.shape, np.int16),
    )
    keys, numbers = LOWEST_KEY + np.arange(KEYS), np.arange(1, HARMONICS + 1, dtype=np.float32)[:, None]
    found.hz[:] = midi_to_hz(keys)
    options = np.outer(STIFFNESS_FACTORS, np.maximum(1.3e-4, 3.2e-4 * 2 ** ((keys - 60) / 8.3))).ravel()
    stiff = partial_ratio(numbers, options).astype(np.float32)
    plain = np.repeat(numbers[:SEARCHED_HARMONICS], SUBHARMONICS * peaks.hz.shape[1], axis=1)
    loudness = peaks.amplitude ** np.float32(LOUDNESS_POWER)

    def find(some: slice) -> None:
        own = Candidates(*(values[some] for values in found))
        nearest = np.zeros((TABLE_SIZE, 2), np.float32)  # the last row, for all above TOP_HZ, stays silent
        _search(peaks.hz[some], peaks.amplitude[some], loudness[some], plain, stiff, options, nearest, own)
        _elect(loudness[some], own)

    parallel(find, portions(frames))
    return found


@subroutine
def nearest_table(hz: np.ndarray, table: np.ndarray) -> None:
    """Fill in the index of the peak nearest to each multiple of GRID_HZ."""
    first = 0
    for peak in range(len(hz)):
        edge = (hz[peak] + hz[peak + 1]) / (2 * GRID_HZ) + 0.5 if peak + 1 < len(hz) else np.inf
        last = int(min(edge, len(table)))
        for cell in range(np.uint64(first), np.uint64(max(last, first))):
            table[cell] = peak
        first = max(last, first)


@subroutine
def tolerance(hz: float, fundamental: float) -> float:
    """How far from `hz` a peak may lie and still be that harmonic, in Hz."""
    return min(np.float32(2.5) + np.float32(0.014) * hz, np.float32(0.25) * fundamental)  # type: ignore[return-value]


@subroutine
def _weigh(
    fundamental: np.ndarray, ratios: np.ndarray, nearest: np.ndarray, weight: np.ndarray, fitted: np.ndarray
) -> None:
    """The weight of many harmonic sets, and the fundamental that fits each best.

    `ratios` is (harmonics, sets), and `nearest` holds the frequency and loudness of the peak nearest to each multiple
    of GRID_HZ. The loops run over the sets, in single precision and without branches, so that they vectorise.
    """
    count, one, tiny = len(fundamental), np.float32(1), np.float32(1e-20)
    pull, hz, loudness = np.empty(count, np.float32), np.empty(count, np.float32), np.empty(count, np.float32)
    for n in range(count):
        weight[n], pull[n], fitted[n] = 0, tiny, 0
    for index in range(len(ratios)):
        ratio = ratios[index]
        for n in range(count):
            cell = np.uint32(min(ratio[n] * fundamental[n], np.float32(TOP_HZ)) * np.float32(1 / GRID_HZ))
            hz[n], loudness[n] = nearest[cell, 0], nearest[cell, 1]
        for n in range(count):
            target = ratio[n] * fundamental[n]
            fit = max(one - abs(hz[n] - target) / tolerance(target, fundamental[n]), np.float32(0))
            support = loudness[n] * fit * fit
            weight[n] += support * (fundamental[n] + np.float32(50)) / (target + np.float32(300))  # Klapuri's weights
            pull[n] += support * loudness[n]
            fitted[n] += support * loudness[n] * (hz[n] - target) / ratio[n]
    for n in range(count):
        fitted[n] = fundamental[n] + fitted[n] / pull[n]


@subroutine
def _propose(hz: np.ndarray, amplitude: np.ndarray, proposals: np.ndarray, places: np.ndarray) -> int:
    """List the sub-harmonics of the strong partials, in Hz and as fractional keys. Returns how many."""
    floor, count = np.float32(0), 0
    for peak in range(len(hz)):
        floor = max(floor, amplitude[peak] * np.float32(PROPOSER_RANGE))
    for peak in range(len(hz)):
        if amplitude[peak] > floor:
            own = 69 - LOWEST_KEY + 12 * math.log2(hz[peak] / 440)
            for index in range(SUBHARMONICS):
                proposals[count], places[count] = hz[peak] / (index + 1), own - INTERVALS[index]
                count += places[count] >= -KEY_REACH
    return count


@subroutine
def _keep_best(proposals: np.ndarray, places: np.ndarray, weight: np.ndarray, best: np.ndarray) -> None:
    """Give each key the best proposal that lies within its reach, if there is one."""
    weights = np.zeros(KEYS)
    for n in range(len(proposals)):
        for key in range(max(math.ceil(places[n] - KEY_REACH), 0), min(math.floor(places[n] + KEY_REACH) + 1, KEYS)):
            centred = weight[n] * (1 - 0.8 * (places[n] - key) ** 2)
            if centred > weights[key]:
                weights[key], best[key] = centred, proposals[n]


@kernel
def _elect(all_loudness: np.ndarray, found: Candidates) -> None:
    left, levels = np.empty(all_loudness.shape[1], np.float32), np.zeros(HARMONICS + 2)
    for frame in range(len(all_loudness)):
        loudness, pitch, members = all_loudness[frame], found.hz[frame], found.members[frame]
        elected, claims = found.elected[frame], found.claims[frame]
        total, loudest = 1e-20, 0.0
        for peak in range(len(left)):
            left[peak], total, loudest = loudness[peak], total + loudness[peak], max(loudest, loudness[peak])
        for _ in range(ELECTIONS):
            important = place_of_largest(left)
            if left[important] <= 0.12 * loudest:
                break
            winner, top = -1, 0.0
            for key in range(KEYS):
                weight, present, holds = 0.0, 0, False
                for index in range(ELECTING_HARMONICS):
                    holds |= members[key, index] == important
                if not holds or elected[key]:
                    continue
                for index in range(ELECTING_HARMONICS):
                    peak = members[key, index]
                    if peak >= 0:
                        weight += left[peak] * (pitch[key] + 50) / ((index + 1) * pitch[key] + 300)
                        present += left[peak] > 0.1 * left[important]
                weight *= ELECTING_HARMONICS + present
                if weight > top:
                    winner, top = key, weight
            if winner >= 0:
                for index in range(HARMONICS):
                    levels[index + 1] = left[members[winner, index]] if members[winner, index] >= 0 else 0.0
                levels[0] = 2 * levels[1]  # a strong fundamental is the rule, not a bump to smooth away
                for index in range(HARMONICS):
                    peak = members[winner, index]
                    if peak >= 0:
                        below, own, above = levels[index], levels[index + 1], levels[index + 2]
                        taken = min(own, SMOOTHING[0] * below + SMOOTHING[1] * own + SMOOTHING[2] * above)
                        left[peak] -= taken
                        elected[winner] += taken / total
                        claims[peak] += 1
            else:
                left[important] = 0


@kernel
def _search(
    all_hz: np.ndarray,
    amplitude: np.ndarray,
    loudness: np.ndarray,
    plain: np.ndarray,
    stiff: np.ndarray,
    options: np.ndarray,
    nearest: np.ndarray,
    found: Candidates,
) -> None:
    """`plain` holds the harmonic numbers for every proposal; `stiff` the ratios for each of `options` and each key."""
    table = np.empty(TABLE_SIZE, np.int16)
    size = max(plain.shape[1], options.size)
    proposed, fitted, support = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    places = np.zeros(size)
    for frame in range(len(all_hz)):
        hz, pitch, weight = all_hz[frame], found.hz[frame], found.weight[frame]
        if not amplitude[frame, 0]:
            continue
        nearest_table(hz, table)
        for cell in range(len(table) - 1):
            own = np.uint16(table[cell])
            nearest[cell, 0], nearest[cell, 1] = hz[own], loudness[frame, own]
        count = _propose(hz, amplitude[frame], proposed, places)
        _weigh(proposed[:count], plain, nearest, support, fitted)
        _keep_best(proposed[:count], places, support, pitch)
        for n in range(options.size):
            proposed[n] = pitch[n % KEYS]
        _weigh(proposed[: options.size], stiff[:SEARCHED_HARMONICS], nearest, support, fitted)
        _weigh(fitted[: options.size], stiff, nearest, support, proposed)
        strongest = np.float32(1e-20)
        for key in range(KEYS):
            best = -1
            for n in range(key, options.size, KEYS):
                worth = support[n] * np.float32(STIFFNESS_HANDICAP if options[n] else 1.0)
                if worth > weight[key]:
                    best, weight[key] = n, worth
            if best >= 0:
                pitch[key], found.stiffness[frame, key] = fitted[best], options[best]
                strongest = max(strongest, weight[key])
                for index in range(HARMONICS):
                    target = min(stiff[index, best] * pitch[key], np.float32(TOP_HZ))
                    peak = table[int(target / GRID_HZ)]
                    close = (abs(hz[peak] - target) < tolerance(target, pitch[key])) & (target < TOP_HZ)
                    found.members[frame, key, index] = peak if close else -1
        for key in range(KEYS):
            weight[key] /= strongest
