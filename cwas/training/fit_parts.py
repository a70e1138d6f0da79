"""Fit the part network to who plays each note of rendered excerpts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from cwas.core.instruments import IS_CHORDAL, NAMES
from cwas.parts.features import END, PAIR_FEATURES, PITCH, START, Description, describe_pairs
from cwas.parts.network import HEADS, LAYERS, MOST_PLAYERS, Network
from cwas.training.first_passes import excerpts_of, read, scene_of
from cwas.training.optimise import Stage, mixed_precision, optimise
from cwas.training.rendering.material import cached
from cwas.training.truth import truth_of

WIDTH, PAIR_WIDTH, PART_WIDTH, TIMBRE, KINDS = 96, 24, 48, 24, 10
REVISIONS = 6
MOST_NOTES = 112  # of an excerpt in a batch
BATCH_NOTES = 640
TOLD = 0.2  # share of the batches with instruments, and likewise with pinned notes
SHOWN = "right", "counted"  # figures of `losses` that are no part of the loss
ORDER_COST = 0.15  # nats per note for a part out of its usual place, which settles what the notes leave open


class Excerpt(NamedTuple):
    notes: Description
    owner: np.ndarray  # see `truth_of`
    plays: np.ndarray
    instruments: np.ndarray  # index of each stem's
    natural: np.ndarray  # whether each stem sounds like its instrument


class Batch(NamedTuple):
    """Arrays of (excerpts, 1, notes, ...) with the parts in their usual order, or of (excerpts, ...)."""

    features: Tensor
    pairs: Tensor
    owner: Tensor
    plays: Tensor
    weight: Tensor  # what a wrong part for the note costs
    instruments: Tensor  # -100, which the loss skips, for a timbre that is no instrument's
    players: Tensor


def layers(features: int) -> nn.ModuleDict:
    sizes = {"entry": (features, 2 * WIDTH), "embed": (2 * WIDTH, WIDTH), "relation": (PAIR_FEATURES, PAIR_WIDTH)}
    sizes["bias"] = PAIR_WIDTH, LAYERS * HEADS
    for n in range(LAYERS):
        sizes |= {f"{name}{n}": (WIDTH, WIDTH) for name in ("query", "key", "value", "merge")}
        sizes |= {f"widen{n}": (WIDTH, 2 * WIDTH), f"narrow{n}": (2 * WIDTH, WIDTH)}
    sizes |= dict.fromkeys(("query", "key", "count", "name"), (WIDTH, WIDTH))
    sizes |= {"row": (WIDTH, PAIR_WIDTH), "column": (WIDTH, PAIR_WIDTH), "pair": (PAIR_FEATURES + HEADS, PAIR_WIDTH)}
    sizes |= {"exit_affinity": (PAIR_WIDTH, KINDS), "exit_real": (WIDTH, 1), "exit_weight": (WIDTH, 1)}
    sizes |= {"exit_count": (WIDTH, MOST_PLAYERS), "exit_instrument": (WIDTH, len(NAMES))}
    sizes |= {"exit_name": (WIDTH, len(NAMES)), "exit_part": (PART_WIDTH, 2), "timbre": (WIDTH, TIMBRE)}
    sizes |= {"seed": (len(NAMES) + 6 + MOST_PLAYERS, WIDTH), "pin": (1, WIDTH), "start": (WIDTH, PART_WIDTH)}
    sizes |= dict.fromkeys(("note", "whole_piece", "part"), (WIDTH, WIDTH))
    sizes |= {"revise": (PART_WIDTH + 2 * KINDS + TIMBRE + 2, WIDTH), "compare": (WIDTH, PART_WIDTH)}
    sizes |= {"rivals": (WIDTH, PART_WIDTH), "change": (PART_WIDTH, PART_WIDTH)}
    made = nn.ModuleDict()
    for name, (inputs, outputs) in sizes.items():
        made[name] = layer = nn.Linear(inputs, outputs)
        small = name.startswith(("exit", "merge", "narrow", "change", "whole"))
        nn.init.normal_(layer.weight, std=(0.3 if small else 2.0 if name == "seed" else 1.0) / inputs**0.5)
        nn.init.constant_(layer.bias, -2.0 * (name == "exit_affinity"))
    return made


def batch_of(rng: np.random.Generator, excerpts: Sequence[Excerpt], size: int, noise: float) -> Batch:
    """`size` successive notes from each of some excerpts with as many stems."""
    rows = []
    for excerpt in excerpts:
        first = rng.integers(len(excerpt.owner) - size + 1)
        notes = excerpt.notes.take(slice(first, first + size))
        owner, plays = excerpt.owner[first : first + size], excerpt.plays[first : first + size]
        energy, chordal = notes.energy, np.take(IS_CHORDAL, excerpt.instruments)
        register = notes.outline[:, PITCH] @ plays / (plays.sum(0) + 1e-6)
        order = np.lexsort((register, ~chordal))
        # A note counts by its share of its part's sound, as it does in that part's SNR.
        weight = (energy * (owner @ (1 / (energy @ owner + 0.02 * energy.sum())))) ** 0.6 * (0.3 + plays.max(1))
        heard = plays.sum(0) > 1.5
        players = np.clip((heard & ~chordal).sum() + (heard & chordal).any(), 1, MOST_PLAYERS) - 1
        features = notes.features.astype(np.float32)
        features += noise * rng.standard_normal(features.shape, np.float32) * features.std(0)
        # An error that all notes share, and another tempo, keep the network from learning the excerpt by heart.
        features += noise * rng.standard_normal(features.shape[1], np.float32) * features.std(0)
        outline = notes.outline.copy()
        outline[:, [START, END]] *= np.exp(noise * rng.normal(0, 0.6))
        pairs = describe_pairs(notes._replace(outline=outline), np.arange(size), np.arange(size))
        named = np.where(excerpt.natural & heard, excerpt.instruments, -100)[order]
        per_note = features, pairs, owner[:, order], plays[:, order], (weight / weight.mean()).astype(np.float32)
        rows.append([*(values[None] for values in per_note), named, players])
    return Batch(*(torch.from_numpy(np.stack(column)) for column in zip(*rows)))


def losses(network: Network, batch: Batch, rng: np.random.Generator, told: float) -> dict[str, Tensor]:
    """Each term of the loss, and "right": the share of the notes' weight that goes to the right part."""
    owner, plays, weight = batch.owner, batch.plays, batch.weight
    count, _, size, parts = owner.shape
    notes = network.encode(batch.features, lambda blocks: batch.pairs, torch.ones(count, 1, size, 1))
    kinds = nn.functional.one_hot(batch.instruments.clamp(min=0), len(NAMES)) * (batch.instruments >= 0)[..., None]
    named, pinned = rng.random(2) < told
    pins = (owner > 0.8) & (plays > 0.5) & torch.from_numpy(rng.random(owner.shape) < pinned * rng.uniform(0.01, 0.08))
    steps = list(
        islice(network.revise(notes, kinds.float() * float(named), pins.float()), REVISIONS if parts > 1 else 1)
    )
    chances = torch.stack([step.owner.float() for step in steps]).log_softmax(-1)

    # The parts may come out in any order: take the best.
    costs = -torch.einsum("gbnk,gbnl->gkl", chances[-1].detach(), owner * weight[..., None]).float().numpy() / size
    costs += (ORDER_COST + named) * (1 - np.eye(parts)) / parts
    order = torch.from_numpy(np.array([linear_sum_assignment(cost)[1] for cost in costs]))
    owner, plays = (values.gather(3, order[:, None, None].expand_as(values)) for values in (owner, plays))
    later = torch.arange(1.0, len(steps) + 1)
    same, seen = (
        batch.owner @ batch.owner.mT,
        batch.pairs[..., 0] * weight[..., None].sqrt() * weight[:, :, None].sqrt(),
    )
    affinity = notes.affinity[:, :, :, 0].float().clamp(1e-3, 1 - 1e-3)
    names = network.name(notes, chances[-1].exp().detach()).float()
    votes = (notes.count.float() * notes.weight).sum((1, 2)) / notes.weight.sum((1, 2))
    sounds_like = batch.plays @ kinds.float()[:, None]
    return {
        "owner": -(later / later.sum()) @ ((chances * owner).sum(-1) * weight).mean((1, 2, 3)),
        "plays": 0.7 * binary_cross_entropy_with_logits(steps[-1].plays.float(), plays, weight[..., None] * parts / 2),
        "same": -0.5 * (seen * (same * affinity.log() + (1 - same) * (1 - affinity).log())).sum() / seen.sum(),
        "real": 0.4 * binary_cross_entropy_with_logits(notes.real[..., 0].float(), plays.amax(-1), weight + 0.3),
        "count": 0.25 * cross_entropy(votes, batch.players),
        "name": 0.1
        * (not named)
        * cross_entropy(names.mT, batch.instruments.gather(1, order), reduction="none").mean(),
        "sound": -0.1 * (sounds_like * notes.instrument.float().log_softmax(-1)).sum(-1).mean(),
        f"right{parts}": (owner.gather(3, chances[-1].argmax(-1, keepdim=True))[..., 0] * weight).mean(),
        "counted": (votes.argmax(-1) == batch.players).float().mean(),
    }


class Sampler:
    """Draws batches of excerpts that have as many stems and about as many notes."""

    def __init__(self, excerpts: Sequence[Excerpt]) -> None:
        groups = defaultdict(list)
        for excerpt in sorted(excerpts, key=lambda excerpt: len(excerpt.owner)):
            if len(excerpt.owner) > 5:
                groups[len(excerpt.instruments)].append(excerpt)
        self._places = [(group, n) for group in groups.values() for n in range(len(group))]

    def draw(self, rng: np.random.Generator, noise: float) -> Batch:
        group, place = self._places[rng.integers(len(self._places))]
        size = min(len(group[place].owner), MOST_NOTES)
        larger = group[place : place + len(group) // 3 + 1] + [
            own for own in group[:place][-99:] if len(own.owner) >= size
        ]
        chosen = rng.choice(len(larger), min(max(BATCH_NOTES // size, 1), 12, len(larger)), replace=False)
        return batch_of(rng, [larger[n] for n in chosen], size, noise)


def fit(stage: Stage) -> nn.Module:
    """All members, with their weights stacked along a first axis."""
    members, samplers = [], [_sampler(paths) for paths in excerpts_of(stage)]
    for index in range(stage.options["members"]):
        start = {name: values[index] for name, values in stage.start.items()}
        options = {**stage.options, "seed": stage.options["seed"] + index}
        own = replace(stage, name=f"{stage.name}-{index + 1}", options=options, start=start)
        members.append(_fit_member(own, *samplers))
    for stacked, *others in zip(*(member.parameters() for member in members)):
        stacked.data = torch.stack([values.data for values in (stacked, *others)])
    return members[0]


def _fit_member(stage: Stage, sampler: Sampler, checks: Sampler) -> nn.Module:
    options = stage.options
    made = layers(sampler.draw(np.random.default_rng(0), 0).features.shape[-1])
    network = Network(dict(made.named_parameters()), torch)
    for name, layer in made.items():
        layer.requires_grad_(name in (options.get("only") or made))

    def learn(step: int) -> dict[str, float]:
        rng = np.random.default_rng([options["seed"], step])
        with mixed_precision():
            terms = losses(network, sampler.draw(rng, options["noise"]), rng, TOLD)
        sum(term for term in terms.values() if term.requires_grad).backward()  # type: ignore[union-attr]
        return {name: term.item() for name, term in terms.items()}

    def validate() -> float:
        rng = np.random.default_rng(0)
        with mixed_precision():
            rows = [losses(network, checks.draw(rng, 0), rng, 0) for _ in range(options["held_out"][1] // 2)]
        return float(
            np.mean([sum(float(term) for name, term in row.items() if not name.startswith(SHOWN)) for row in rows])
        )

    optimise(made, stage, learn, validate, clip=1.0, decay=options["decay"])
    return made


def _excerpt(path: Path) -> Excerpt:
    first = read(path)
    instruments = np.array([NAMES.index(stem.instrument) for stem in first.scene.stems])
    natural = np.array([stem.natural for stem in first.scene.stems])
    return Excerpt(first.described, *truth_of(first.notes, scene_of(path, first)), instruments, natural)


def _sampler(paths: Iterable[Path]) -> Sampler:
    return Sampler([cached(path.with_suffix(".parts"), partial(_excerpt, path)) for path in paths])
