"""Fit the coherent method's prior for the best SNR on random scenes, through the solve itself."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from cwas.core.compute import kernel, subroutine
from cwas.core.note_event import STEP, NoteEvent
from cwas.core.units import midi_to_hz
from cwas.methods.coherent import lowest_hz, prior, subbands
from cwas.methods.coherent.features import FEATURES, Features, Mixture
from cwas.methods.coherent.grid import (
    BANDS,
    DENSE_BANDS,
    FINE,
    FRAME_STEPS,
    HARMONIC_STEPS,
    Grid,
    Groups,
    Links,
    response,
)
from cwas.methods.coherent.kalman import POLES, PROCESS, PROCESSES, STATES, WEIGHTS, Model, colour, whiten
from cwas.methods.coherent.rounds import ROUNDS, solve
from cwas.notes.peaks import frame_peaks
from cwas.notes.refine import refine
from cwas.notes.salience import FRAME_RATE
from cwas.parts.unisons import told_apart, unison_pairs
from cwas.training.optimise import Stage, optimise
from cwas.training.rendering.bank import CONTROL
from cwas.training.rendering.rooms import RATE, curve
from cwas.training.rendering.studio import Scene, Studio
from cwas.wavelet.frames import GridSpectrum

WIDTH = 64
SECONDS, LONG_SECONDS = 3.6, 8.6  # with the transform's guard, whole numbers
LONG = 0.15  # share of the pieces that are long, so that a part has other notes of the same pitch
# Errors below these shares of a stem's energy count for less. A whole piece is as good as its worst moments.
CHORD_CEILING, PIECE_CEILING = 10 ** (-38 / 10), 10 ** (-20 / 10)
CHORDS = 0.25  # share of the scenes that are single notes
PLAIN = 0.55  # share of the pieces without a unison or a singer that are kept
KNOWN = 0.3  # share of the scenes whose rough contours are right about a unison, as pitch tables are
SCENES = 6  # in work at once; each step takes some of them one round further
BATCH = 2
FEW_BANDS = 36  # hold nearly all of the error at half the cost, so most scenes stop there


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


def rough_notes(rng: np.random.Generator, scene: Scene) -> list[NoteEvent]:
    """The scene's notes as roughly as a score or the note finder gives them: mistimed, some missed and some cut."""
    loose, rough = rng.choice([0.003, 0.015, 0.03]), []
    late = rng.uniform(-0.02, 0.04) * (loose > 0.01)
    for part, stem in enumerate(scene.stems):
        for note in stem.notes:
            start = max(note.start + late + loose * rng.normal(), 0)
            end = min(note.end + loose * rng.normal(0, 1.5), scene.mix.shape[1] / RATE)
            if end < start + 0.02 or rng.random() < 0.3 * loose:
                continue
            edges = [start, rng.uniform(start, end), end] if rng.random() < 0.03 else [start, end]
            for a, b in zip(edges, edges[1:]):
                points = (np.arange(a, b + STEP / 2, STEP) - note.start) * CONTROL
                bend = np.interp(points, np.arange(len(note.bend)), note.bend).clip(-2.5, 2.5) * rng.uniform(0.4, 1)
                bend = bend**3 / (bend**2 + 0.04) + 0.2 * bend.std() * curve(rng, 2 + len(bend) // 5, len(bend))
                rough.append(NoteEvent(a, b, midi_to_hz(note.midi + bend + 0.08 * rng.normal()), part))
    return rough


def _merged(notes: list[NoteEvent]) -> list[NoteEvent]:
    """Notes in unison with one contour. Nothing that gives the notes knows which player is the sharper."""
    notes = list(notes)
    for pair in unison_pairs(notes):
        both = notes[pair[0]], notes[pair[1]]
        for index, note, other in zip(pair, both, both[::-1]):
            shared = (note.times >= other.start) & (note.times <= other.end)
            notes[index] = replace(
                note, contour=note.contour * (other.hz_at(note.times) / note.contour) ** (shared / 2)
            )
    return notes


class Separation:
    """A scene on its way through the rounds."""

    def __init__(self, scene: Scene, rough: list[NoteEvent], bands: int, ceiling: float, *, known: bool) -> None:
        peak, self.round, self.ceiling = np.abs(scene.mix).max(), 0, ceiling
        peaks = frame_peaks(GridSpectrum.of(scene.mix / peak, RATE), scene.mix.shape[1] * FRAME_RATE // RATE)
        notes = refine(rough, peaks) if known else told_apart(refine(_merged(rough), peaks), peaks)
        sounds = [scene.mix, *(stem.audio for stem in scene.stems)]
        signal, *stems = (subbands.split(sound[0] / peak, RATE, lowest_hz(notes))[:bands] for sound in sounds)
        self.grid = grid = Grid(notes, *signal.shape)
        self.stems = np.array([stem[: grid.bands] for stem in stems])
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
        """Run a round and add the gradient of its loss, which is the stems' mean SNR, negated. Returns that SNR."""
        grid, mixture = self.grid, self.mixture
        features = Features._make(map(torch.from_numpy, mixture.features(self.estimate, self.round)))
        log_scale, drift = prior.predict(weights, features, self.tensors, torch)
        arrays = log_scale.detach().numpy(), drift.detach().numpy()
        self.estimate, notes, model, whitened = solve(mixture, self.estimate, *arrays)
        self.round += 1
        truth = self.stems.transpose(0, 2, 1)
        error = self.by_stem.sum(notes.T).reshape(truth.shape) - truth
        energy = (np.abs(truth) ** 2).sum((1, 2)) + 1e-12
        loss = (np.abs(error) ** 2).sum((1, 2)) + self.ceiling * energy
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
        return float(np.mean(10 * np.log10(energy / loss)))


def layers() -> nn.ModuleDict:
    square = ("partial", "note", "part", "context", "column", "mix", "deep", "claim", "reply")
    inner = {name: nn.Linear(WIDTH, WIDTH) for name in square}
    inner["series"] = nn.Linear(WIDTH * len(HARMONIC_STEPS), WIDTH)
    inner["rivals"] = nn.Linear(2 * WIDTH, WIDTH)
    inner["echo"] = nn.Linear(WIDTH * len(HARMONIC_STEPS), WIDTH)
    inner["course"] = nn.Linear(WIDTH * len(FRAME_STEPS), WIDTH)
    ends = {"local": nn.Linear(WIDTH, 2 * prior.SCALES + 2), "whole": nn.Linear(WIDTH, 2 * prior.SCALES + 3)}
    for end in (*ends.values(), inner["reply"]):
        end.weight.data *= 0.05
        end.bias.data *= 0
    ends["whole"].bias.data[: prior.SCALES] = torch.tensor([-0.3, -2.0, -3.0, -4.0])
    return nn.ModuleDict({"entry": nn.Linear(FEATURES, WIDTH), **inner, **ends})


def draw(studio: Studio) -> Separation:
    rng = studio.rng
    chord, seconds = rng.random() < CHORDS, LONG_SECONDS if rng.random() < LONG else SECONDS
    while True:
        scene = studio.chord(SECONDS) if chord else studio.piece(seconds)
        rough = rough_notes(rng, scene) if len(scene.stems) > 1 or rng.random() < 0.15 else []
        sung = any(stem.instrument == "voice" for stem in scene.stems)
        if rough and (chord or sung or unison_pairs(rough) or rng.random() < PLAIN):
            high = max(note.hz for note in rough) > FEW_BANDS * subbands.SPACING / 3
            bands = BANDS if high else rng.choice([FEW_BANDS] * 6 + [DENSE_BANDS, BANDS])
            return Separation(
                scene, rough, bands, CHORD_CEILING if chord else PIECE_CEILING, known=rng.random() < KNOWN
            )


def fit(stage: Stage) -> nn.Module:
    network = layers()
    weights = dict(network.named_parameters())
    working: list[Separation] = []

    def learn(step: int) -> dict[str, float]:
        studio = Studio(stage.material, [stage.options["seed"], step])
        working[:] = [separation for separation in working if separation.round < ROUNDS]
        working.extend(draw(studio) for _ in range(SCENES - len(working)))
        chosen = [working[index] for index in studio.rng.choice(SCENES, BATCH, replace=False)]
        return {f"SNR in round {separation.round + 1}": separation.learn(weights) for separation in chosen}

    optimise(network, stage, learn, clip=10.0)
    return network
