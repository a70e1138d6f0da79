"""Fit the network that hears drums to excerpts with and without a drummer."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy import signal
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from cwas.parts import drums
from cwas.training.axial import Axial, Size
from cwas.training.first_passes import RATE, excerpts_of, read, scene_of
from cwas.training.optimise import Stage, mixed_precision, optimise
from cwas.training.rendering import rooms
from cwas.training.rendering.material import Material
from cwas.training.rendering.studio import Scene, Studio, Take

SIZE = Size(layers=3, width=24, channels=(12, 8, 1), rows=len(drums.EDGES) - 1)
BATCH, POOL = 8, 1500
DRUMMER, HANDLING = 0.45, 0.5  # shares of the examples with drums, and with the noises of playing


class Example(NamedTuple):
    features: np.ndarray
    shares: np.ndarray  # of each cell's power that is the drums'


def examples(material: Material, seed: list[int], path: Path) -> list[Example]:
    """Some stretches of an excerpt, without its own drummer and noise."""
    studio, scene, found = Studio(material, seed), scene_of(path, read(path)), []
    rng, music = studio.rng, Scene(np.sum([stem.audio for stem in scene.stems], axis=0), scene.stems, rate=RATE)
    for start in rng.uniform(0, music.mix.shape[1] / RATE - drums.SECONDS, 2).tolist():
        own = music.cut(start, drums.SECONDS)
        stems = [
            replace(
                s, notes=[replace(n, start=n.start - start) for n in s.notes if 0 < n.start - start < drums.SECONDS]
            )
            for s in own.stems
        ]
        own = replace(own, mix=own.mix + own.mix.std() * _noises(rng, material, own.mix.shape, stems), stems=stems)
        own = studio.with_drums(own) if rng.random() < DRUMMER and own.mix.any() else own
        features, _ = drums.describe(own.mix, RATE)
        sounds = own.mix, 0 * own.mix if own.drums is None else own.drums
        whole, struck = (drums.row_powers(sound, RATE, drums.WINDOW_SECONDS[0])[0] for sound in sounds)
        found.append(Example(features, (struck / whole).clip(0, 1) * (own.drums is not None)))
    return found


def _noises(rng: np.random.Generator, material: Material, shape: tuple[int, ...], stems: Sequence[Take]) -> np.ndarray:
    """What is no drum, against music with an RMS of 1: steady noise, talk, and the knocks and breaths of players."""
    channels, length = shape
    sound = np.zeros(shape, np.float32)
    if rng.random() < 0.6:
        sound += Scene(rooms.noise(rng, (channels, length * rooms.RATE // RATE), alone=False), []).resampled(RATE).mix
    if material.speakers and rng.random() < 0.2:
        talk = Scene(material.speakers[rng.integers(len(material.speakers))].audio[None], []).resampled(RATE).mix
        sound[:, : talk.shape[1]] += talk[:, :length] * 10 ** (rng.uniform(-20, 10) / 20)
    if rng.random() < HANDLING:
        # Keys, hammers and picks sound with a player's notes, and faintly; anything louder is rare.
        onsets = [note.start for note in stems[int(rng.integers(len(stems)))].notes]
        for times, levels in ((onsets, (-42, -19)), (rng.uniform(0, length / RATE, rng.integers(3)), (-30, -4))):
            low, seconds, level = np.exp(rng.uniform(np.log([40, 0.005]), np.log([3000, 0.08]))).tolist() + [
                rng.uniform(*levels)
            ]
            band = signal.butter(1, [low, min(low * rng.uniform(2, 20), 7500)], "bandpass", fs=RATE)
            for time in times:
                knock = signal.lfilter(*band, rng.standard_normal(round(5 * seconds * RATE)))
                knock *= (
                    10 ** (rng.normal(level, 4) / 20) / knock.std() * np.exp(-np.arange(len(knock)) / seconds / RATE)
                )
                own = sound[:, round(time * RATE) :][:, : len(knock)]
                own += knock[: own.shape[1]]
    return sound


def _losses(network: nn.Module, own: Example) -> Tensor:
    with mixed_precision():
        shares, votes = network(own.features, own.features[None], np.arange(SIZE.rows)).float()[:, :, 0]
    cells = binary_cross_entropy_with_logits(shares, torch.from_numpy(own.shares).float())
    whole = binary_cross_entropy_with_logits(drums.evidence_of(votes), torch.tensor(float(own.shares.any())))
    return torch.stack([3 * cells, 0.5 * whole])


def fit(stage: Stage) -> nn.Module:
    network, (paths, held_out) = Axial(SIZE, drums.FEATURES, drums.FEATURES, 2), excerpts_of(stage)
    checks = [own for number, path in enumerate(held_out) for own in examples(stage.held_out, [0, number], path)]
    pool: deque[Example] = deque(maxlen=POOL)

    def learn(step: int) -> dict[str, float]:
        seed, rows = [stage.options["seed"], step], []
        rng = np.random.default_rng(seed)
        pool.extend(examples(stage.material, [*seed, 1], paths[rng.integers(len(paths))]))
        for index in rng.integers(len(pool), size=BATCH):
            losses = _losses(network, pool[index])
            (losses.sum() / BATCH).backward()
            rows.append(losses.tolist())
        return dict(zip(("cells", "whole"), np.mean(rows, axis=0)))

    optimise(network, stage, learn, lambda: np.mean([_losses(network, own).sum() for own in checks]), clip=2.0)
    return network
