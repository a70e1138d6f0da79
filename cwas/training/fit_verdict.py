"""Fit the verdict to what cwas really scores on rendered music, blind, with the count or the score, and fast."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from torch import Tensor, nn

from cwas.core.errors import CwasError
from cwas.core.recording import from_array
from cwas.notes.frame_analysis import analyze_frames
from cwas.pipeline import driver
from cwas.revision import verdict
from cwas.training.first_passes import draw_scene
from cwas.training.optimise import Stage, optimise
from cwas.training.rendering.material import Material, cached
from cwas.training.rendering.studio import Studio
from cwas.training.scoring import scored

WIDTH, BATCH, NOISE = 32, 128, 0.08
CHORDS, CHORD_SECONDS, FAST = 0.2, 3.6, 0.12  # shares of the scenes that are chords, and that are separated fast
GIVEN = {"nothing": 0.68, "count": 0.14, "score": 0.18}


def _rows(material: Material, seed: list[int]) -> tuple[np.ndarray, np.ndarray] | None:
    """Each part's features and SNR. For each note with a rival: its features, its length and whether it is right."""
    studio = Studio(material, [*seed, 1])
    rng = studio.rng
    scene = studio.chord(CHORD_SECONDS) if rng.random() < CHORDS else draw_scene(material, seed)
    given, fast = str(rng.choice(list(GIVEN), p=list(GIVEN.values()))), bool(rng.random() < FAST)
    if not scene.stems:
        return None
    try:
        with patch.object(driver, "with_verdicts", lambda parts, *_, **__: parts):  # which would change its own input
            found = scored(scene, given, effort="fast" if fast else "normal")
    except CwasError:  # such as a note that lies outside the range of a score
        return None
    if not any(found.notes):
        return None
    peaks = analyze_frames(from_array(scene.mix, scene.rate), score=False).peaks
    evidence, notes = verdict.describe(found.notes, peaks, fast=fast, given=given == "score"), sum(found.notes, [])
    parts = np.column_stack([evidence.parts, found.sources[[bool(part) for part in found.notes]].clip(-3)])
    table = np.column_stack([evidence.notes, [min(note.duration, 1) for note in notes], found.right])
    return parts, table[np.array([note.rival is not None for note in notes]) & ~np.isnan(found.right)]


def _tables(material: Material, folder: Path, seed: int, count: int) -> list[Tensor]:
    found = (cached(folder / f"{seed}-{n}.pickle", partial(_rows, material, [seed, n])) for n in range(count))
    return [torch.from_numpy(np.vstack(own).astype(np.float32)) for own in zip(*filter(None, found))]


def _losses(network: nn.Module, parts: Tensor, notes: Tensor, noise: float) -> Tensor:
    weights = dict(network.named_parameters())
    of_parts, of_notes = (own + noise * torch.randn_like(own) for own in (parts[:, :-1], notes[:, :-2]))
    snr = nn.functional.smooth_l1_loss(verdict.expected_snr(weights, of_parts), parts[:, -1], beta=2.0) / 4
    logits = verdict.right_part(weights, of_notes)
    right = nn.functional.binary_cross_entropy_with_logits(logits, notes[:, -1], notes[:, -2], reduction="sum")
    return torch.stack([snr, right / (notes[:, -2].sum() + 1e-9)])


def fit(stage: Stage) -> nn.Module:
    tables = _tables(stage.material, stage.work / "verdicts", *stage.options["excerpts"])
    checks = _tables(stage.held_out, stage.work / "held-out-verdicts", *stage.options["held_out"])
    network = nn.ModuleDict()
    for name, size in (("part", verdict.OF_PART), ("note", verdict.OF_NOTE)):
        shapes = {"entry": (size, WIDTH), "exit": (WIDTH, 1), "skip": (size, 1)}
        network.update({f"{name}_{layer}": nn.Linear(*shape) for layer, shape in shapes.items()})

    def learn(step: int) -> dict[str, float]:
        parts, notes = (own[torch.randperm(len(own))[:size]] for own, size in zip(tables, (BATCH, 8 * BATCH)))
        losses = _losses(network, parts, notes, NOISE)
        losses.sum().backward()
        return dict(zip(("snr", "part"), losses.tolist()))

    def validate() -> Tensor:
        return _losses(network, checks[0], checks[1], 0).sum()

    optimise(network, stage, learn, validate, clip=1.0, decay=stage.options["decay"])
    return network
