"""Where a few probes of the audio fit a score, in all twelve keys and whatever the octaves. Times are in frames.

Pitch classes tell less than keys, but they are searched many times faster, and a part in the wrong octave fits too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwas.alignment.steps import RUBATO, STRETCHES, audio_steps, probe_starts, score_steps
from cwas.alignment.support import Evidence, Notes
from cwas.core.compute import kernel

HOP, PROBE_STEPS = 10, 40
PLACE = 100  # frames of the score that count as one place
APART = 4  # places on each side of a match in which no other is taken
BLOCK = 2048  # steps of the score that are searched at once, which fit the processor's cache


class Match(NamedTuple):
    """A probe of the audio in the score."""

    rank: int  # among that probe's matches, from 0
    loss: float  # its similarity, negated
    shift: int  # semitones by which the audio lies above the score, from -6 to 5
    stretch: float  # times its written length that the score takes
    end: int  # of the probe in the audio
    last: float  # and in the score


def folded(evidence: Evidence) -> Evidence:
    """With the evidence for all octaves in the lowest, and none elsewhere."""
    active, onset = np.zeros((2, *evidence.active.shape), np.float32)
    for key in range(12):
        active[:, key], onset[:, key] = evidence.active[:, key::12].max(1), evidence.onset[:, key::12].max(1)
    return Evidence(active, onset)


def pitch_classes(notes: Notes, shift: int = 0) -> Notes:
    """Transposed, and in the lowest octave."""
    return Notes((notes.keys + shift) % 12, notes.starts, notes.ends)


def best_matches(notes: Notes, evidence: Evidence, count: int) -> list[Match]:
    """Up to `count` for each probe: all the best ones first, then the second best."""
    heard = audio_steps(folded(evidence), HOP)[:, :12]
    starts, classes = probe_starts(heard, PROBE_STEPS), pitch_classes(notes)
    probes = np.array([[np.roll(heard[at : at + PROBE_STEPS], -shift, 1) for shift in range(12)] for at in starts])
    gains = np.zeros((len(STRETCHES), len(starts), 12, int(notes.ends.max()) // PLACE + 1), np.float32)
    for own, stretch in zip(gains, STRETCHES):
        written = score_steps(classes, stretch / HOP, HOP, 12)
        for first in range(0, len(written), BLOCK):
            since = max(first - 3 * PROBE_STEPS, 0)
            block = np.ascontiguousarray(written[since : first + BLOCK].T)
            places = (np.arange(since, since + block.shape[1]) * HOP / stretch // PLACE).astype(np.int64)
            for probe, shift in np.ndindex(*probes.shape[:2]):
                _fit(probes[probe, shift] @ block, places.clip(0, own.shape[2] - 1), own[probe, shift])
    matches = []
    for probe, start in enumerate(starts):
        left, end = gains[:, probe].max(axis=0), HOP * (start + probes.shape[2])
        for rank in range(count):
            shift, place = map(int, np.unravel_index(left.argmax(), left.shape))
            if left[shift, place] > 0:
                stretch, loss = float(STRETCHES[gains[:, probe, shift, place].argmax()]), -float(left[shift, place])
                matches.append(Match(rank, loss, (shift + 6) % 12 - 6, stretch, end, PLACE * (place + 0.5)))
            left[shift, max(place - APART, 0) : place + APART + 1] = 0
    return sorted(matches)


@kernel
def _fit(similarity: np.ndarray, places: np.ndarray, gains: np.ndarray) -> None:
    """Raise the `gains` of each place to that of the best warping of (audio, score) steps that ends there."""
    length, skip = similarity.shape[1], np.float32(RUBATO)
    before, now = np.zeros(length + 2, np.float32), np.zeros(length + 2, np.float32)
    for step in range(len(similarity)):
        row, waits, moves, skips, ahead = similarity[step], before[2:], before[1:], before, now[2:]
        for j in range(length):
            ahead[j] = row[j] + max(moves[j], max(waits[j], skips[j]) - skip - skip)
        before, now = now, before
    for j in range(length):
        gains[places[j]] = max(gains[places[j]], before[j + 2])
