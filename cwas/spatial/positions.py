"""Find where the dry point sources of a stereo recording sit, knowing nothing of their notes.

The 2x2 covariance of a small time-frequency cell, scaled to unit trace, is a point in the unit ball (its Stokes
vector). A lone source lies on the sphere, at a latitude set by its level difference and a longitude that turns
with frequency times delay. Two independent sources lie on the chord between their positions. So a cell costs
``log e1 + log e2 - log |det|^2``, where ``e`` is the energy left after nulling a position: the Gaussian
independent-component criterion, which needs no cell to hold one source alone. With more than two positions, each
cell takes the pair that suits it best.

Inside this module a position is (angle, delay): the channels' gains are cos(angle / 2) and sin(angle / 2).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from cwas.core.note_event import DEAD_CHANNEL_DB, MAX_DELAY, Position
from cwas.spectral.stft import FRAME_SECONDS, Stft

CELL_FRAMES = (4, 32)  # short cells catch a source alone; in long ones the beats of a unison average out
HIGHEST_HZ = 8000.0
WEIGHT_POWER = 0.2  # of a cell's energy: weak harmonics say as much about a position, until they meet the noise
PROMINENCE = 30.0  # energy over the diffuse sound around it, below which a cell is noise
SURROUNDINGS = 64  # bins
FIT_CELLS, SEARCH_CELLS = 800, 400  # so that long audio costs no more to fit than short
DELAY_STEP = 3e-5  # s; with ANGLES, the grid from which the descent starts
ANGLES = 24
COARSE, MEDIUM, FINE = 1e-2, 1e-3, 1e-5  # share of a cell's energy taken as noise, as the search closes in
DELAY_PRICE = 20.0  # nats per second: a harmonic sound leaves the delay open by whole periods
MAX_POSITIONS = 8
USUAL_MISFITS = (0.1, 0.02)  # nats per short and long cell that true positions leave, as sources correlate by chance
# By how much a position must lower the logarithm of the misfit. Past the second, it can fit the beats of a unison.
SECOND_PRICE, FURTHER_PRICE = 0.45, 0.75
MAX_MISFIT = 0.12  # nats per long cell; a room gives every harmonic a position of its own, which leaves more
# Share of one position's energy that is left after nulling another. Closer ones are a single player whose balance
# between the microphones changes with frequency.
LEAST_APART = 0.015


@dataclass(frozen=True)
class _Cells:
    stokes: np.ndarray  # (3, cells): difference of the channels' energies, and their cross term
    omega: np.ndarray  # radians per second
    weight: np.ndarray  # sums to one

    def joined(self, other: _Cells) -> _Cells:
        weight = np.hstack([self.weight, other.weight]) / 2
        return _Cells(np.hstack([self.stokes, other.stokes]), np.hstack([self.omega, other.omega]), weight)

    def sample(self, count: int) -> _Cells:
        """At most `count` cells, drawn evenly by weight."""
        drawn = np.searchsorted(np.cumsum(self.weight), (np.arange(count) + 0.5) / count)
        kept, times = np.unique(drawn, return_counts=True)
        return _Cells(self.stokes[:, kept], self.omega[kept], times / count)


def find_positions(audio: np.ndarray, rate: int, count: int | None = None) -> list[Position]:
    """The positions of the point sources in (2, samples), from left to right; at most `count` of them.

    Sources at one position count once. The list is empty for silence, noise and reverberant sound.
    """
    short, long = _measure(audio, rate)
    if not (short.weight.size and long.weight.size):
        return []
    short, long = short.sample(FIT_CELLS), long.sample(FIT_CELLS)
    cells = short.joined(long)
    few = cells.sample(SEARCH_CELLS)
    best = positions = np.empty((0, 2))
    lowest = np.inf
    # One position more may help little although two more help a lot.
    while len(positions) < min(count or MAX_POSITIONS, MAX_POSITIONS, max(len(best), 2) + 2):
        if np.log(USUAL_MISFITS).mean() + _price(len(positions) + 1) >= lowest:
            break
        positions = _add_position(few, positions)
        if len(positions) == 2:  # found alone, the first position may be a phantom between the two
            positions = min(positions, _add_position(few, positions[1:]), key=lambda found: _search_cost(few, found))
        positions = _descend(cells, _descend(cells, positions, MEDIUM), FINE)
        misfits = np.maximum([_misfit(short, positions), _misfit(long, positions)], 0)
        score = np.log(misfits + USUAL_MISFITS).mean() + _price(len(positions))
        if score < lowest and _apart(long, positions) > LEAST_APART:
            best, lowest = positions, score
    if _misfit(long, best) * max(len(best) / 3, 1) > MAX_MISFIT:  # many positions fit anything
        return []
    return sorted(map(_position, best), key=lambda position: (round(position.level_difference), -position.delay))


def _price(count: int) -> float:
    return SECOND_PRICE * (count > 1) + FURTHER_PRICE * max(count - 2, 0)


def _measure(audio: np.ndarray, rate: int) -> list[_Cells]:
    """The short cells and the long ones."""
    stft = Stft.lasting(FRAME_SECONDS, rate, audio.shape[1], overlap=2)
    peak = max(float(np.abs(audio).max(initial=0)), 1e-30)
    left, right = stft.forward(audio / peak, round(HIGHEST_HZ / stft.bin_hz))
    cross, first, second = 2 * right * left.conj(), np.abs(left) ** 2, np.abs(right) ** 2
    energy, omega = first + second, (2 * np.pi * stft.frequencies[: left.shape[1]]).astype(np.float32)
    terms = np.stack([energy, first - second, cross.real, cross.imag, energy * omega])
    starts = [np.linspace(0, len(left), -(-len(left) // frames), endpoint=False) for frames in CELL_FRAMES]
    return [_peaks(np.add.reduceat(terms, frames.astype(int), axis=1)) for frames in starts]


def _peaks(sums: np.ndarray) -> _Cells:
    """A cell at each spectral peak of (energy, three Stokes terms, energy times frequency; times; bins)."""
    sums = sums[..., 2:-2] + sums[..., 3:-1] + sums[..., 4:]  # three bins each, clear of any DC offset
    energy = sums[0]
    diffuse = np.maximum(energy - np.linalg.norm(sums[1:4], axis=0), 1e-9 * energy.max())
    bands = np.array_split(diffuse, max(energy.shape[1] // SURROUNDINGS, 1), axis=1)
    floor = PROMINENCE * np.hstack([np.broadcast_to(np.median(b, 1, keepdims=True), b.shape) for b in bands])
    kept = (energy > floor) & (energy > np.roll(energy, 1, 1)) & (energy >= np.roll(energy, -1, 1))
    energy = energy[kept].astype(float)
    stokes, weight = sums[1:4, kept] / energy, energy**WEIGHT_POWER * (1 - floor[kept] / energy)
    return _Cells(stokes / np.maximum(np.linalg.norm(stokes, axis=0), 1), sums[4, kept] / energy, weight / weight.sum())


def _points(positions: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Each position on the sphere at each frequency: (positions, 3, cells)."""
    angle, turn = positions[:, :1], -positions[:, 1:] * omega
    height = np.broadcast_to(np.cos(angle), turn.shape)
    return np.stack([height, np.sin(angle) * np.cos(turn), np.sin(angle) * np.sin(turn)], axis=1)


def _left(points: np.ndarray, stokes: np.ndarray) -> np.ndarray:
    """Share of the energy at `stokes` that is left after nulling `points`. Between two positions it is |det|^2."""
    return 0.5 - 0.5 * (points * stokes).sum(-2)


def _volumes(points: np.ndarray, stokes: np.ndarray, noise: float) -> np.ndarray:
    """Each cell's cost before the logarithm: (pairs of positions, cells), or one row for a single position."""
    left = _left(points, stokes)
    if len(points) == 1:
        return left + noise
    one, other = np.triu_indices(len(points), 1)
    return left[one] * left[other] / (_left(points[one], points[other]) + noise) + noise


def _cost(cells: _Cells, positions: np.ndarray, noise: float) -> float:
    return np.log(_volumes(_points(positions, cells.omega), cells.stokes, noise).min(0)) @ cells.weight


def _search_cost(cells: _Cells, positions: np.ndarray) -> float:
    return _cost(cells, positions, COARSE) + DELAY_PRICE * np.abs(positions[:, 1]).sum()


def _add_position(cells: _Cells, positions: np.ndarray) -> np.ndarray:
    """`positions` and the one that helps them most, from a grid of all levels and delays."""
    angles = np.linspace(-np.pi, np.pi, ANGLES, endpoint=False)
    delays = DELAY_STEP * np.arange(-round(MAX_DELAY / DELAY_STEP), round(MAX_DELAY / DELAY_STEP) + 1)
    turn = -np.outer(delays, cells.omega).astype(np.float32)
    cosine, sine = np.cos(turn), np.sin(turn)
    axes = -0.5 * np.stack([np.cos(angles), np.sin(angles)]).astype(np.float32)[..., None, None]

    def left(vectors: np.ndarray) -> np.ndarray:
        height, real, imaginary = vectors.astype(np.float32)
        return (0.5 + axes[0] * height) + axes[1] * (real * cosine + imaginary * sine)

    costs, points = left(cells.stokes), _points(positions, cells.omega)
    if len(positions):
        partners = _left(points, cells.stokes).astype(np.float32)
        costs *= np.min([energy / (left(point) + COARSE) for energy, point in zip(partners, points)], axis=0)
    costs += COARSE
    if len(positions) > 1:
        np.minimum(costs, _volumes(points, cells.stokes, COARSE).min(0).astype(np.float32), out=costs)
    grid = np.log(costs) @ cells.weight.astype(np.float32) + DELAY_PRICE * np.abs(delays)
    # The grid is too coarse to choose between delays a period apart, so the best few valleys are followed down.
    profile = np.pad(grid.min(0), 1, constant_values=np.inf)
    valleys = np.flatnonzero((profile[1:-1] <= profile[:-2]) & (profile[1:-1] <= profile[2:]))
    valleys = valleys[np.argsort(profile[valleys + 1])[:3]]
    starts = [np.vstack([positions, [angles[grid[:, n].argmin()], delays[n]]]) for n in valleys]
    return min((_descend(cells, start, COARSE) for start in starts), key=lambda found: _search_cost(cells, found))


def _descend(cells: _Cells, positions: np.ndarray, noise: float) -> np.ndarray:
    """The nearest minimum of the cost."""
    scale = np.array([1, cells.weight @ cells.omega])  # so that both coordinates are radians
    one, other = np.triu_indices(len(positions), 1)
    index = np.arange(len(cells.omega))

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        trial = flat.reshape(-1, 2) / scale
        points = _points(trial, cells.omega)
        volumes = _volumes(points, cells.stokes, noise)
        volume = volumes.min(0)
        pull = -0.5 * cells.stokes[None] / volume  # the gradient at each point
        if len(trial) > 1:
            pair = volumes.argmin(0)
            first, second = one[pair], other[pair]
            a, b = points[first, :, index].T, points[second, :, index].T
            apart, push = _left(a, b) + noise, 0.5 * (1 - noise / volume)
            on_first = (pull * _left(b, cells.stokes) + push * b) / apart
            on_second = (pull * _left(a, cells.stokes) + push * a) / apart
            own = np.arange(len(trial))[:, None, None]
            pull = (own == first) * on_first + (own == second) * on_second
        by_angle = (pull * _points(trial + [np.pi / 2, 0], cells.omega)).sum(1)
        by_delay = (pull[:, 1] * points[:, 2] - pull[:, 2] * points[:, 1]) * cells.omega
        return np.log(volume) @ cells.weight, (np.stack([by_angle, by_delay], 1) @ cells.weight / scale).ravel()

    options = {"maxfun": 40, "ftol": noise / 100}
    found = scipy.optimize.minimize(cost, (positions * scale).ravel(), jac=True, method="L-BFGS-B", options=options)
    return found.x.reshape(-1, 2) / scale


def _misfit(cells: _Cells, positions: np.ndarray) -> float:
    """Nats per cell above what a free pair of positions in every cell would cost."""
    return _cost(cells, positions, MEDIUM) - np.log(0.25 * (1 - (cells.stokes**2).sum(0)) + MEDIUM) @ cells.weight


def _apart(cells: _Cells, positions: np.ndarray) -> float:
    """How unlike the two closest positions are, from 0 to 1."""
    points, (one, other) = _points(positions, cells.omega), np.triu_indices(len(positions), 1)
    return (_left(points[one], points[other]) @ cells.weight).min(initial=1)


def _position(position: np.ndarray) -> Position:
    ratio = np.tan(position[0] / 2)
    limit = 10 ** (DEAD_CHANNEL_DB / 20)
    return Position(float(20 * np.log10(np.clip(abs(ratio), 1 / limit, limit))), float(position[1]), bool(ratio < 0))
