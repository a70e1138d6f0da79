"""The gradient of the stems' SNR by the prior's weights, through the solve."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cwas.core.compute import kernel, subroutine
from cwas.core.note_event import NoteEvent
from cwas.methods.coherent import lowest_hz, prior, subbands
from cwas.methods.coherent.features import Features, Mixture
from cwas.methods.coherent.grid import (
    FINE,
    Grid,
    Groups,
    Links,
    response,
)
from cwas.methods.coherent.kalman import POLES, PROCESS, PROCESSES, STATES, WEIGHTS, Model, colour, whiten
from cwas.methods.coherent.rounds import solve
from cwas.training.first_passes import RATE


@subroutine
def _correlate(values: np.ndarray, result: np.ndarray) -> None:
    """Multiply each process's row of `values` by that process's covariance matrix."""
    last = values.shape[1] - 1
    for process in range(PROCESSES):
        for n in range(last + 1):
            result[process, n] = 0
    forward, backward = np.zeros(STATES, np.complex128), np.zeros(STATES, np.complex128)
    for n in range(last + 1):
        for state in range(STATES):
            process, pole, weight = PROCESS[state], POLES[state], WEIGHTS[state]
            forward[state] = pole * forward[state] + values[process, n]
            result[process, n] += weight * forward[state]
            result[process, last - n] += weight * backward[state]
            backward[state] = pole * (backward[state] + values[process, last - n])


@kernel
def _gradients(
    error: np.ndarray,
    whitened: np.ndarray,
    components: np.ndarray,
    band_starts: np.ndarray,
    noise_cell: np.ndarray,
    model: Model,
) -> tuple[np.ndarray, np.ndarray]:
    """Of 2 Re(error' C whitened), by the log scales and by the carriers' phase."""
    by_scale, by_phase = np.zeros((PROCESSES + 1, len(model.hz)), np.float32), np.zeros(len(model.hz))
    for band in range(len(error)):
        for column in range(error.shape[1]):
            cell = FINE * noise_cell[band, column // FINE] + column % FINE
            by_scale[-1, cell] += 4 * model.noise[cell] * (np.conj(error[band, column]) * whitened[band, column]).real
        for component in range(band_starts[band], band_starts[band + 1]):
            _, count, cell, column = components[component]
            pair = np.empty((4, PROCESSES, count), np.complex128)
            for n in range(count):
                back = response(model.hz[cell + n], band) * np.conj(model.carrier[cell + n])
                for process in range(PROCESSES):
                    pair[0, process, n] = model.scale[process, cell + n] * back * error[band, column + n]
                    pair[1, process, n] = model.scale[process, cell + n] * back * whitened[band, column + n]
            _correlate(pair[0], pair[2])
            _correlate(pair[1], pair[3])
            for process in range(PROCESSES):
                for n in range(count):
                    one = np.conj(pair[0, process, n]) * pair[3, process, n]
                    other = np.conj(pair[1, process, n]) * pair[2, process, n]
                    by_scale[process, cell + n] += 2 * (one + other).real
                    by_phase[cell + n] -= 2 * (one + other).imag
    return by_scale, by_phase


class Linear(torch.autograd.Function):
    """A linear map on arrays, given with its transpose."""

    @staticmethod
    def forward(context: Any, values: Tensor, forward: Callable, backward: Callable) -> Tensor:
        context.transpose = backward
        return torch.from_numpy(forward(values.detach().numpy()))

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return torch.from_numpy(context.transpose(gradients[0].numpy())), None, None


class TensorGroups:
    def __init__(self, groups: Groups | Links) -> None:
        self._groups = groups

    def sum(self, values: Tensor, weights: Tensor | None = None) -> Tensor:
        return Linear.apply(values if weights is None else values * weights, self._groups.sum, self._groups.spread)

    def spread(self, values: Tensor, rows: slice = slice(None)) -> Tensor:
        """To all rows, since fitting takes them as one tile."""
        return Linear.apply(values, self._groups.spread, self._groups.sum)


class Separation:
    """A scene on its way through the rounds."""

    def __init__(self, sounds: np.ndarray, notes: list[NoteEvent], bands: int, slack: np.ndarray) -> None:
        """`sounds` holds the mixture and then each part. A part's errors below the power `slack` count for less."""
        peak = np.abs(sounds[0]).max()
        self.round, sounds = 0, sounds / peak
        signal, *stems = (subbands.split(sound, RATE, lowest_hz(notes))[:bands] for sound in sounds)
        self.grid = grid = Grid(notes, *signal.shape)
        self.stems = np.array([stem[: grid.bands] for stem in stems])
        self.slack = slack / peak**2 * 2 * sounds.shape[1] * subbands.RATE / RATE  # as energy in the bands
        self.mixture = Mixture(signal, grid)
        self.estimate = self.mixture.start()
        self.tensors: Any = copy.copy(grid)
        self.tensors.time_weight, self.tensors.note_weight = map(torch.from_numpy, (grid.time_weight, grid.note_weight))
        for name, value in vars(grid).items():
            if isinstance(value, Groups | Links):
                setattr(self.tensors, name, TensorGroups(value))
        part = np.array([note.part for note in notes])[grid.column_note].repeat(FINE)
        self.by_stem = Groups(part * signal.shape[1] + grid.sample, len(stems) * signal.shape[1])
        self.by_sample = Groups(grid.sample, signal.shape[1])

    def learn(self, weights: Mapping[str, Tensor]) -> float:
        """Run a round and add the gradient of its loss. Returns the stems' mean SNR, less that of perfect ones."""
        grid, mixture = self.grid, self.mixture
        features = Features._make(map(torch.from_numpy, mixture.features(self.estimate, self.round)))
        log_scale, drift = prior.predict(weights, features, self.tensors, torch)
        arrays = log_scale.detach().numpy(), drift.detach().numpy()
        self.estimate, notes, model, whitened = solve(mixture, self.estimate, *arrays)
        self.round += 1
        truth = self.stems.transpose(0, 2, 1)
        error = self.by_stem.sum(notes.T).reshape(truth.shape) - truth
        loss = (np.abs(error) ** 2).sum((1, 2)) + self.slack
        snr = float(np.mean(10 * np.log10(self.slack / loss)))
        if not log_scale.requires_grad:
            return snr
        # The solve is linear, so its gradient takes one more solve.
        error = self.by_stem.spread((error / (len(loss) * loss[:, None, None])).reshape(-1, grid.bands))
        error = np.ascontiguousarray(error.T)
        pushed = np.ascontiguousarray(self.by_sample.sum(colour(error, grid, model)[0].T).T)
        error -= whiten(pushed, mixture.background, grid, model)[:, grid.sample]
        layout = grid.components, grid.band_starts, grid.noise_cell
        by_scale, by_phase = _gradients(error, whitened.take(grid.sample, axis=1), *layout, model)
        by_drift = np.cumsum(by_phase[::-1])[::-1].astype(np.float32)
        gradients = torch.from_numpy(by_scale).view(log_scale.shape), torch.from_numpy(by_drift).view(drift.shape)
        torch.autograd.backward([log_scale, drift], gradients)
        return snr
