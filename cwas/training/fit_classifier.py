"""Fit the classifier to the scorer's hits and phantoms."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from torch import nn

from cwas.core.compute import own_threads
from cwas.core.recording import from_array
from cwas.notes import classifier
from cwas.notes.detection import possible_notes
from cwas.notes.frame_analysis import analyze_frames
from cwas.training.first_passes import STEREO
from cwas.training.optimise import Stage, optimise
from cwas.training.rendering.material import Material, cached
from cwas.training.rendering.rooms import RATE
from cwas.training.rendering.studio import Studio
from cwas.training.truth import truth_of

WIDTH = 48
SECONDS, CHORD_SECONDS = 15.6, 3.6  # with the transform's guard, whole numbers
SHARD = 25  # excerpts in a file of the cache
BATCH = 256  # notes of each kind of excerpt
NOISE = 0.12  # on the features, against overfitting


@own_threads()
def _shard(material: Material, kind: str, seed: list[int], size: int) -> np.ndarray:
    """A row for each note that is found in `size` excerpts or chords: its features, how real it is, and its length."""
    studio, rows = Studio(material, seed), [np.zeros((0, classifier.FEATURES + 2))]
    for _ in range(size):
        scene = studio.chord(CHORD_SECONDS) if kind == "chords" else studio.piece(SECONDS, STEREO)
        frames = analyze_frames(from_array(scene.mix, RATE))
        if (notes := possible_notes(frames)) and scene.stems:
            real = np.clip(2 * truth_of(notes, scene)[1].max(1) - 0.4, 0, 1)
            rows.append(np.column_stack([classifier.describe(notes, frames), real, [note.duration for note in notes]]))
    return np.vstack(rows).astype(np.float32)


def _tables(material: Material, folder: Path, kinds: Mapping[str, list[int]]) -> list[np.ndarray]:
    """One for each kind of excerpt, made if need be."""

    def shard(kind: str, seed: int, first: int, size: int) -> np.ndarray:
        path = folder / f"{kind}-{seed}-{first}-{size}.pickle"
        return cached(path, lambda: _shard(material, kind, [seed, first], size))

    return [
        np.vstack([shard(kind, seed, first, min(SHARD, count - first)) for first in range(0, count, SHARD)])
        for kind, (seed, count) in kinds.items()
    ]


def _loss(network: nn.Module, table: np.ndarray, noise: float) -> torch.Tensor:
    rows = torch.from_numpy(table)
    features, real, seconds = rows[:, :-2], rows[:, -2], rows[:, -1]
    logits = network(features + noise * torch.randn_like(features))[:, 0]
    # Long notes matter most: they decide the number of sources in a chord.
    return nn.functional.binary_cross_entropy_with_logits(logits, real, seconds + 0.1)


def fit(stage: Stage) -> nn.Module:
    tables = _tables(stage.material, stage.work / "notes", stage.options["excerpts"])
    checks = _tables(stage.held_out, stage.work / "held-out-notes", stage.options["held_out"])
    network = nn.Sequential(
        nn.Linear(classifier.FEATURES, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1)
    )

    def learn(step: int) -> dict[str, float]:
        rng = np.random.default_rng([stage.options["seed"], step])
        loss = _loss(network, np.vstack([table[rng.integers(len(table), size=BATCH)] for table in tables]), NOISE)
        loss.backward()
        return {"loss": loss.item()}

    def validate() -> float:
        return float(np.mean([_loss(network, table, 0) for table in checks]))

    optimise(network, stage, learn, validate, clip=1.0, decay=stage.options["decay"])
    return network
