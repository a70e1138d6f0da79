"""One round of the separation of one channel: from predictions to new estimates."""

from __future__ import annotations

import numpy as np

from cwas.core.compute import kernel
from cwas.methods.coherent.features import Estimate, Mixture, carrier_of, hz_of
from cwas.methods.coherent.grid import FINE, Grid
from cwas.methods.coherent.kalman import Model, colour, whiten

ROUNDS = 3  # resolved partials improve the predictions, which resolve the partials better
FAST_ROUNDS = 2
UNISONS = 0.1  # share of the notes' time, from which dense music too needs every round


def rounds_for(grid: Grid) -> int:
    if grid.fast:
        return FAST_ROUNDS
    fundamental = (grid.number == 1).astype(np.float32)
    return ROUNDS - bool(grid.dense and fundamental @ grid.rivals.sum(fundamental) < UNISONS * len(grid.notes))


def solve(
    mixture: Mixture, last: Estimate, log_scale: np.ndarray, drift: np.ndarray
) -> tuple[Estimate, np.ndarray, Model, np.ndarray]:
    """Returns the new estimate, each note's bands (bands, fine columns), the model and the whitened mixture."""
    grid, turn = mixture.grid, last.turn + drift
    scale = np.exp(log_scale).reshape(len(log_scale), -1)
    model = Model(carrier_of(turn), hz_of(turn), np.ascontiguousarray(scale[:-1]), scale[-1] ** 2)
    whitened = whiten(mixture.signal, mixture.background, grid, model)
    notes, processes = colour(whitened.take(grid.sample, axis=1), grid, model)
    unexplained = whitened * mixture.background[: grid.bands, None]
    _add_noise(whitened, grid.noise_cell, grid.sample, model.noise, unexplained)
    return Estimate(turn, model.carrier, processes, unexplained), notes, model, whitened


@kernel
def _add_noise(
    whitened: np.ndarray, noise_cell: np.ndarray, sample: np.ndarray, noise: np.ndarray, total: np.ndarray
) -> None:
    for band in range(len(total)):
        for column in range(len(sample)):
            variance = noise[FINE * noise_cell[band, column // FINE] + column % FINE]
            total[band, sample[column]] += variance * whitened[band, sample[column]]
