"""The histogram of level difference and delay over the bins of a stereo STFT, and its clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from cwas.core.note_event import MAX_DELAY, Position

VOTERS = 6000  # bins drawn from the STFT
FLOOR = 1e-6  # of the strongest bin's energy; weaker ones do not vote
WEIGHT_POWER = 0.25  # of a bin's energy, so that a few strong overlapped partials do not outvote the rest
MAX_LEVEL, LEVEL_STEP = 30.0, 0.25  # dB; a bin past the edge is in one channel alone, and has no delay
DELAY_STEP = 4e-6  # s
BLUR = 2.0  # steps
LEAST_REACH, MOST_REACH = 4, 16  # steps from a peak within which a vote belongs to it; a room widens peaks
DELAY_DISCOUNT = 0.2  # at the longest delay, as a harmonic sound leaves the delay open by whole periods
LEAST_CLUSTER = 0.02  # of the first one's height


@dataclass(frozen=True)
class VotingBins:
    """Bins drawn from a stereo STFT, the strong ones more often."""

    frame: np.ndarray
    bin: np.ndarray
    hz: np.ndarray
    values: np.ndarray  # (2, voters), unit norm

    def missed(self, position: Position) -> np.ndarray:
        """The share of each voter's energy that does not come from `position`."""
        return np.maximum(1 - np.abs((position.gains(self.hz).conj() * self.values).sum(0)) ** 2, 0)


def draw_voting_bins(spectra: np.ndarray, frequencies: np.ndarray) -> VotingBins:
    """Draw evenly by weight from the spectral peaks of (2, frames, bins), where a bin is truest to its partial."""
    power = (np.abs(spectra) ** 2).sum(0)
    inner = power[:, 1:-1]
    frame, bins = np.nonzero((inner > power[:, :-2]) & (inner >= power[:, 2:]) & (inner > FLOOR * power.max()))
    bins += 1
    if frame.size:
        weights = np.cumsum(power[frame, bins] ** WEIGHT_POWER, dtype=float)
        drawn = np.searchsorted(weights, (np.arange(VOTERS) + 0.5) / VOTERS * weights[-1])
        frame, bins = frame[drawn], bins[drawn]
    below, peak, above = (np.log(power[frame, bins + step].astype(float) + 1e-30) for step in (-1, 0, 1))
    hz = (bins + (above - below) / (4 * peak - 2 * above - 2 * below + 1e-9)) * frequencies[1]
    return VotingBins(frame, bins, hz, spectra[:, frame, bins] / np.sqrt(power[frame, bins].astype(float)))


def find_clusters(voters: VotingBins, count: int) -> list[Position]:
    """At most `count` peaks of the histogram, highest first. Each takes its voters out before the next is sought."""
    left, right = voters.values
    level = np.clip(20 * np.log10((np.abs(right) + 1e-12) / (np.abs(left) + 1e-12)), -MAX_LEVEL, MAX_LEVEL)
    one_sided = np.abs(level) == MAX_LEVEL
    first = np.where(one_sided, 0, np.angle(left * right.conj()) / (2 * np.pi * voters.hz))
    # A phase fixes the delay only up to whole periods, so a bin votes for all; half periods mean opposite phase.
    most = np.where(one_sided, 0, np.ceil(2 * MAX_DELAY * voters.hz).astype(int) + 1)
    voter = np.repeat(np.arange(len(most)), 2 * most + 1)
    halves = np.arange(len(voter)) - np.cumsum(2 * most + 1)[voter] + most[voter] + 1
    delay = first[voter] + halves / (2 * voters.hz[voter])
    voter, halves, delay = (column[np.abs(delay) < MAX_DELAY] for column in (voter, halves, delay))
    rows, columns = round(MAX_LEVEL / LEVEL_STEP), round(MAX_DELAY / DELAY_STEP)
    shape = (2, 2 * rows + 1, 2 * columns + 1)
    cells = np.rint([halves % 2, level[voter] / LEVEL_STEP + rows, delay / DELAY_STEP + columns]).astype(int)
    flat = np.ravel_multi_index(tuple(cells), shape)
    discount = 1 - DELAY_DISCOUNT * np.abs(np.linspace(-1, 1, shape[2]))

    clusters: list[Position] = []
    free, least = np.ones(len(most), bool), 0.0
    while len(clusters) < count:
        counts = np.bincount(flat[free[voter]], minlength=np.prod(shape)).reshape(shape)
        heights = gaussian_filter(counts.astype(np.float32), (0, BLUR, BLUR), mode="constant", truncate=3) * discount
        if heights.max() <= least:
            break
        least = least or LEAST_CLUSTER * heights.max()
        plane, row, column = np.unravel_index(heights.argmax(), shape)
        distance = np.maximum(abs(cells[1] - row), abs(cells[2] - column))
        around = free[voter] & (cells[0] == plane) & (distance <= MOST_REACH)
        near = around & (distance <= max(LEAST_REACH, 3 * np.median(distance[around])))
        clusters.append(Position(float(np.median(level[voter[near]])), float(np.median(delay[near])), bool(plane)))
        free[voter[near]] = False
    return clusters
