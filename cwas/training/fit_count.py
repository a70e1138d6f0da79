"""Fit the network that counts the players, to excerpts and to soloists who are easily taken for several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from cwas.core.instruments import BOWED
from cwas.core.recording import from_array
from cwas.parts.counting import Trial, odds_of_more, summarise
from cwas.parts.ensemble import Ensemble
from cwas.parts.features import CONFIDENCE, END, PITCH, START
from cwas.parts.first_pass import ensemble_for
from cwas.parts.hearing import hear
from cwas.parts.hints import Hints
from cwas.parts.network import MOST_PLAYERS
from cwas.training.first_passes import RATE, SECONDS, excerpts_of, read, scene_of
from cwas.training.optimise import Stage, optimise
from cwas.training.rendering.arrangement import arrange
from cwas.training.rendering.material import Material, cached
from cwas.training.rendering.rooms import Room
from cwas.training.rendering.studio import Scene, Studio
from cwas.training.truth import SAME_NOTE

WIDTH, BATCH, NOISE = 48, 128, 0.15
FAST_EVERY = 4  # one excerpt in so many is heard at the fast effort too
SOLOISTS, SOLO_WEIGHT = (*BOWED[:3], "organ", "accordion"), 2.0
HEARD = 0.5  # of an equal share of the found notes, that each player must have alone for an excerpt to count in full
# Nats taken off the odds of more than one player, two and so on: of instruments, and of singers. Real music has
# more duos, quartets and four-part choirs than rendered music.
OVERSTATED = np.array([[0.2, 0.5, 0.0, 0.2, 1.2], [0.2, 0.5, 0.0, 2.2, 3.2]])


class Example(NamedTuple):
    questions: np.ndarray
    parts: np.ndarray
    more: np.ndarray  # the true answers
    overstated: np.ndarray
    weight: float


class Soloists(Studio):
    def solo(self, seconds: float) -> Scene:
        """One of SOLOISTS, whose chords, stops or reeds sound like several players."""
        rng = self.rng
        room = Room(rng, self.material.rooms, wet=rng.random() < 0.55, channels=1)
        while True:
            first, *others = arrange(rng, self.material.pieces, seconds)
            if not others and first.instrument in SOLOISTS:
                return self._record([first], seconds, room, freedom=rng.choice([0.5, 1], p=[0.2, 0.8]), spread=0)


def example(trial: Trial, scene: Scene, weight: float = 1.0) -> Example:
    """It counts for less if a player is hardly heard, or the network would learn to count those whom nobody hears."""
    outline, plays = trial.notes.outline[:, :, None], []
    for stem in scene.stems:
        start, end, key = np.array([(note.start, note.end, note.midi) for note in stem.notes]).T
        overlap = (np.minimum(outline[:, END], end) - np.maximum(outline[:, START], start)).clip(0)
        plays.append((overlap * (np.abs(outline[:, PITCH] - key) < SAME_NOTE)).sum(1))
    seconds = np.array(plays) * trial.real * trial.notes.outline[:, CONFIDENCE]
    alone = (2 * seconds - seconds.sum(0)).clip(0).sum(1) / (seconds.max(0).sum() + 1e-9)
    weight *= min(len(alone) * alone.min() / HEARD + 0.02, 1)
    sung = np.mean([stem.instrument == "voice" for stem in scene.stems]) > 0.5
    more = len(scene.stems) > np.arange(1, MOST_PLAYERS)
    return Example(*summarise(trial, slice(None))[:2], more, OVERSTATED[int(sung)], weight)


def _heard(scene: Scene, *, fast: bool, weight: float = 1.0) -> list[Example]:
    hearing = hear(from_array(scene.mix, scene.rate), Hints(quiet=True), lambda done: None, fast=fast)
    return [example(ensemble_for(hearing).trial(), scene, weight)] if hearing.notes and scene.stems else []


def _of_excerpt(path: Path, *, fast_too: bool) -> list[Example]:
    first = read(path)
    fast = _heard(scene_of(path, first), fast=True) if fast_too else []
    return [example(Ensemble(first.described).trial(), first.scene), *fast]


def _of_solo(material: Material, seed: list[int]) -> list[Example]:
    scene = Soloists(material, seed).solo(SECONDS[len(SECONDS) // 2]).resampled(RATE)
    return [own for fast in (False, True) for own in _heard(scene, fast=fast, weight=SOLO_WEIGHT / (1 + fast))]


def _examples(paths: Sequence[Path], material: Material, folder: Path, seed: int, solos: int) -> list[Example]:
    jobs = {path.stem: partial(_of_excerpt, path, fast_too=n % FAST_EVERY == 0) for n, path in enumerate(paths)}
    jobs |= {f"solo-{seed}-{n}": partial(_of_solo, material, [seed, n]) for n in range(solos)}
    return [own for name, job in jobs.items() for own in cached(folder / f"{name}.pickle", job)]


def fit(stage: Stage) -> nn.Module:
    (paths, held_out), solos = excerpts_of(stage), stage.options["solos"]
    return fit_to(
        _examples(paths, stage.material, stage.work / "counts", *solos["excerpts"]),
        _examples(held_out, stage.held_out, stage.work / "held-out-counts", *solos["held_out"]),
        stage,
    )


def fit_to(examples: Sequence[Example], held_out: Sequence[Example], stage: Stage) -> nn.Module:
    """All members, with their weights stacked along a first axis."""
    tables, checks = ([Tensor(np.array(own, np.float32)) for own in zip(*rows)] for rows in (examples, held_out))
    members = []
    for index in range(stage.options["members"]):
        start = {name: values[index] for name, values in stage.start.items()}
        members.append(_fit_member(tables, checks, replace(stage, name=f"{stage.name}-{index + 1}", start=start)))
    for stacked, *others in zip(*(member.parameters() for member in members)):
        stacked.data = torch.stack([values.data for values in (stacked, *others)])
    return members[0]


def _fit_member(tables: Sequence[Tensor], checks: Sequence[Tensor], stage: Stage) -> nn.Module:
    asked, described = tables[0].shape[-1], tables[1].shape[-1]
    sizes = {"part": (described, WIDTH), "pooled": (WIDTH, WIDTH), "question": (asked, WIDTH)}
    sizes |= {"exit": (WIDTH, 1), "exit_direct": (asked, 1)}
    network = nn.ModuleDict({name: nn.Linear(*size) for name, size in sizes.items()})

    def losses(rows: Sequence[Tensor], noise: float) -> Tensor:
        questions, parts, more, overstated, _ = rows
        questions, parts = (own + noise * torch.randn_like(own) for own in (questions, parts))
        questions[..., 0], parts[..., 0] = rows[0][..., 0], rows[1][..., 0]
        odds = odds_of_more(dict(network.named_parameters()), questions, parts, torch)
        return binary_cross_entropy_with_logits(odds + overstated, more, reduction="none").sum(1)

    def learn(step: int) -> dict[str, float]:
        chosen = torch.multinomial(tables[-1], BATCH, replacement=True)
        loss = losses([own[chosen] for own in tables], NOISE).mean()
        loss.backward()
        return {"count": loss.item()}

    def validate() -> Tensor:
        return losses(checks, 0) @ checks[-1] / checks[-1].sum()

    optimise(network, stage, learn, validate, clip=1.0, decay=stage.options["decay"])
    return network
