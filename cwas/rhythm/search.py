"""A beam search for each onset's place in the bar, which weighs what the network says against the timing.

Each hypothesis follows its own tempo, as in A. T. Cemgil and B. Kappen, "Monte Carlo methods for tempo tracking and
rhythm quantization", 2003, but with fixed gains. Places and gaps are in steps.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cwas.core.compute import kernel
from cwas.rhythm import labels
from cwas.rhythm.labels import LATE, NEW, PERIODS, STEPS, STRAY
from cwas.rhythm.signatures import TimeSignature

BEAM = 160  # hypotheses
REACH = 24  # how far below the best, in log probability, one is kept
LEVELS = 4  # to each unit of that, when they are ranked
TEMPO_STEP = 0.06  # log ratio within which two tempos at one place are one hypothesis
LATEST = 0.3  # s after its place, up to which a note is merely late
HURRIED, HELD = 0.55, 4.5  # the least and most that a gap takes of its due time
PAUSE, PAUSE_SPREAD = 1.9, 0.45  # the usual stretch of a pause, and the deviation of its log
LEEWAY = 1.45  # times by which a tempo may differ from a given one
IMPOSSIBLE = -1e9


class Costs(NamedTuple):
    """Chosen on performances of held-out music."""

    beat: float = 0.35  # the weights of the network's log probabilities
    phase: float = 0.35
    gap: float = 0.7
    period: float = 0.15
    kind: float = 1.0
    meter: float = 0.3  # for each onset, when metres are compared
    told: float = 0.6  # the share of what it says once it is told the metre and tempo
    jitter: float = 0.022  # s by which an onset misses its time
    rubato: float = 0.08  # and the share of a gap by which it does
    memory: float = 1.6  # s over which the tempo is followed
    unplaced: float = 0.0  # for an onset that is late or stray
    irregular: float = 14.0  # for a bar of another length


class Path(NamedTuple):
    """A value for each onset. One that is not `NEW` has the step and place of the one before."""

    steps: np.ndarray  # from the first onset
    places: np.ndarray  # in its bar
    kinds: np.ndarray
    periods: np.ndarray
    score: float


def best_path(
    times: np.ndarray, said: Mapping[str, np.ndarray], time: TimeSignature, period: float | None, costs: Costs
) -> Path:
    """`said` is the network's, and `period` the seconds of a beat if they are known."""
    phases = np.full(STEPS, IMPOSSIBLE)
    phases[list(labels.COMPOUND if time.compound else labels.SIMPLE)] = 0
    places = costs.beat * _beats(said["beat"], time)[:, :, None] + (costs.phase * said["phase"] + phases)[:, None]
    periods = costs.period * said["period"]
    bounds = (PERIODS[0], PERIODS[-1]) if period is None else (period / LEEWAY, period * LEEWAY)
    kinds = costs.kind * said["kind"] - costs.unplaced * (np.arange(3) != NEW)
    links, states = np.zeros((len(times), BEAM, 4), np.int32), np.zeros((len(times), BEAM), np.float32)
    tempos = int(math.log(bounds[1] / bounds[0]) / TEMPO_STEP) + 1
    best, score = _search(
        times, places.reshape(len(times), -1), costs.gap * said["gap"], labels.gap_labels(np.arange(128)), periods,
        kinds, np.ascontiguousarray(said["pause"]), *np.log(bounds), costs.jitter, costs.rubato, costs.memory,
        costs.irregular, links, states, np.full((time.beats * STEPS * tempos * 2, 7), IMPOSSIBLE),
    )  # fmt: skip
    chosen = []
    for index in reversed(range(len(times))):
        chosen.append(best)
        best = links[index, best, 0]
    _, gaps, where, kind = links[np.arange(len(times)), chosen[::-1]].T.astype(int)
    return Path(np.cumsum(gaps), where, kind, np.exp(states[np.arange(len(times)), chosen[::-1]]), score)


def _beats(said: np.ndarray, time: TimeSignature) -> np.ndarray:
    """Of each beat of this bar. For a metre that the network has not learned, it tells only which beat is first."""
    if (meter := labels.meter_label(time)) is not None:
        own = said[:, labels.FIRST_BEATS[meter] : labels.FIRST_BEATS[meter + 1]]
        return own - np.logaddexp.reduce(own, axis=1, keepdims=True)
    first = np.exp(said[:, labels.FIRST_BEATS[:-1]]).sum(axis=1, keepdims=True).clip(0.02, 0.9)
    return np.log(np.where(np.arange(time.beats), (1 - first) / max(time.beats - 1, 1), first))


@kernel
def _search(
    times: np.ndarray, places: np.ndarray, gaps: np.ndarray, gap_labels: np.ndarray, periods: np.ndarray,
    kinds: np.ndarray, pauses: np.ndarray, fastest: float, slowest: float, jitter: float, rubato: float, memory: float,
    irregular: float, links: np.ndarray, states: np.ndarray, offers: np.ndarray,
) -> tuple[int, float]:  # fmt: skip
    """Fill `links` with each hypothesis's (forerunner, gap, place, kind), and `states` with its log period.

    `offers` holds the best (score, log period, time of its place, link) for each place and tempo, new or not.
    """
    bar, count = places.shape[1], 0
    tempos, beam = len(offers) // (2 * bar), np.zeros((BEAM, 3))
    ranks, first, spacing = np.zeros(REACH * LEVELS), math.log(PERIODS[0]), math.log(PERIODS[1] / PERIODS[0])
    best = IMPOSSIBLE

    def offer(score: float, pace: float, at: float, owner: int, gap: int, place: int, kind: int) -> None:
        row = 2 * (place * tempos + min(int((pace - fastest) / TEMPO_STEP), tempos - 1)) + (kind != NEW)
        if score > offers[row, 0]:
            offers[row, 0], offers[row, 1], offers[row, 2] = score, pace, at
            offers[row, 3], offers[row, 4], offers[row, 5], offers[row, 6] = owner, gap, place, kind

    for index in range(len(times)):
        now, best = times[index], IMPOSSIBLE
        for start in range(0 if index else bar * tempos):
            pace = fastest + (start % tempos) * TEMPO_STEP
            label = min(max(int((pace - first) / spacing + 0.5), 0), len(PERIODS) - 1)
            score = places[0, start // tempos] + 6 * periods[0, label]
            offer(score, pace, now, 0, 0, start // tempos, NEW)
            best = max(best, score)
        for owner in range(count):
            pace, then, place = beam[owner, 1], beam[owner, 2], links[index - 1, owner, 2]
            label = min(max(int((pace - first) / spacing + 0.5), 0), len(PERIODS) - 1)
            base, elapsed, step = beam[owner, 0] + periods[index, label], max(now - then, 0.01), math.exp(pace) / STEPS
            kind = LATE if elapsed < LATEST and kinds[index, LATE] > kinds[index, STRAY] else STRAY
            offer(base + kinds[index, kind], pace, then, owner, 0, place, kind)
            best = max(best, base + kinds[index, kind])
            longest = int((elapsed + 2 * jitter) / HURRIED / step) + 1
            shortest, longest = int(elapsed / HELD / step), min(longest, int(elapsed / step) + bar)
            for gap in range(max(shortest, longest - 3 * bar, 2), longest + 1):
                target = (place + gap) % bar
                score = base + kinds[index, NEW] + gaps[index, gap_labels[min(gap, len(gap_labels) - 1)]]
                if places[index, target] < IMPOSSIBLE / 2 or score < best - REACH:
                    continue
                due = gap * step
                miss, noise, stretch = elapsed - due, jitter * jitter, math.log(elapsed / due)
                variance = 2 * noise + (rubato * due) ** 2
                # Densities of the log of the time taken: Student's with 5 degrees of freedom, and a normal one.
                steady = pauses[index, 0] + math.log(0.38 * due / math.sqrt(variance))
                steady -= 3 * math.log(1 + miss * miss / variance / 5)
                paused = pauses[index, 1] - ((stretch - math.log(PAUSE)) / PAUSE_SPREAD) ** 2 / 2
                after, at = pace, now
                if steady > paused:
                    after += min(max(miss / due, -0.5), 0.5) * due / (due + memory) / (1 + miss * miss / variance / 9)
                    after, at = min(max(after, fastest), slowest), now - miss * noise / (variance + miss * miss / 4)
                score += max(steady, paused)
                offer(score + places[index, target], after, at, owner, gap, target, NEW)
                best = max(best, score + places[index, target])
                if not target % STEPS and score - irregular > best - REACH:
                    for other in range(0, bar, STEPS):
                        offer(score - irregular + places[index, other], after, at, owner, gap, other, NEW)
        # Keep the best, found by counting how many lie at each level below the very best.
        for level in range(len(ranks)):
            ranks[level] = 0
        for row in range(len(offers)):
            if offers[row, 0] > best - REACH + 1e-6:
                ranks[max(int((best - offers[row, 0]) * LEVELS), 0)] += 1
        count = 0
        for level in range(len(ranks)):
            ranks[level], count = count, count + int(ranks[level])
        count = min(count, BEAM)
        for row in range(len(offers)):
            if offers[row, 0] > best - REACH + 1e-6:
                level = max(int((best - offers[row, 0]) * LEVELS), 0)
                slot = int(ranks[level])
                ranks[level] += 1
                if slot < BEAM:
                    beam[slot, 0], beam[slot, 1], beam[slot, 2] = offers[row, 0], offers[row, 1], offers[row, 2]
                    states[index, slot] = offers[row, 1]
                    for column in range(4):
                        links[index, slot, column] = offers[row, 3 + column]
            offers[row, 0] = IMPOSSIBLE
    winner = 0
    for slot in range(count):
        winner = slot if beam[slot, 0] > beam[winner, 0] else winner
    return winner, best
