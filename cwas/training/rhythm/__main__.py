"""``python -m cwas.training.rhythm WORK``: fit the network, and keep the weights that do best on held-out music."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from cwas.core.compute import load_weights
from cwas.rhythm import network
from cwas.rhythm.labels import HEADS, meter_label
from cwas.rhythm.onsets import describe
from cwas.training.muon import Muon
from cwas.training.rhythm.corpus import Passage
from cwas.training.rhythm.material import cached_passages, performances, read_recipe
from cwas.training.rhythm.performance import IGNORED, Performance, labelled

WIDTH = 128
DROPOUT = 0.08
TOLD = 0.3  # share of the performances whose metre is given, and likewise whose tempo is
WARM_UP_STEPS = 50
IMPORTANCE = {"beat": 1.5, "period": 0.4}

Example = tuple[np.ndarray, np.ndarray, Performance]  # features and labels


class Network(nn.Module):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.entry, self.exit = nn.Linear(inputs, WIDTH), nn.Linear(WIDTH, sum(HEADS.values()))
        self.layers = nn.ModuleList(nn.LSTM(WIDTH, WIDTH // 2, bidirectional=True) for _ in range(network.LAYERS))

    def forward(self, inputs: Tensor) -> Tensor:
        state = self.entry(inputs).relu()
        for layer in self.layers:
            # One mask for all the onsets of a performance.
            state = state + layer(state * nn.functional.dropout(torch.ones_like(state[0]), DROPOUT, self.training))[0]
        return self.exit(state)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m cwas.training.rhythm", description="Fit the network for rhythm.")
    parser.add_argument("work", type=Path, help="folder for the cache of the corpus, and for network.npz")
    parser.add_argument("--keep", action="store_true", help="leave the package's weights as they are")
    parser.add_argument("--from-nothing", action="store_true", help="start from random weights, not the package's")
    args, recipe = parser.parse_args(arguments), read_recipe()
    recipe |= recipe["from_nothing"] if args.from_nothing else {}
    start = {} if args.from_nothing else load_weights("cwas.rhythm", "network.npz")
    weights = fit(cached_passages(recipe, args.work), recipe, start)
    for folder in [args.work, *([] if args.keep else [Path(network.__file__).parent])]:
        np.savez_compressed(folder / "network.npz", **weights)


def fit(passages: Sequence[Passage], recipe: Mapping[str, Any], start: Mapping[str, np.ndarray]) -> dict[str, Any]:
    rng, steps, count = np.random.default_rng(recipe["seed"]), recipe["steps"], recipe["performances"]
    torch.manual_seed(recipe["seed"])
    torch.set_flush_denormal(True)
    examples = _examples([own for own in passages if not own.held_out], recipe, count)
    unseen = _examples([own for own in passages if own.held_out], recipe, count // 40)
    held_out = list(_batches(rng, unseen, recipe["batch"]))
    model = Network(examples[0][0].shape[1] + network.HINTS)
    if start:
        model.load_state_dict({name: torch.from_numpy(values) for name, values in start.items()})
    named = dict(model.named_parameters())
    matrices = [named.pop(name) for name in list(named) if "weight" in name and not name.startswith("exit")]
    optimisers = [Muon(matrices, 1, 0.03), torch.optim.AdamW(named.values(), betas=(0.9, 0.98))]
    best, kept, began = np.inf, {}, time.process_time()
    endless = (batch for _ in range(steps) for batch in _batches(rng, examples, recipe["batch"]))
    for step, batch in enumerate(islice(endless, steps), 1):
        model.zero_grad()
        (losses := _losses(model.train(), *batch)).sum().backward()
        nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        for optimiser, share in zip(optimisers, (1, 0.2)):
            schedule = min(step / WARM_UP_STEPS, 1, 1.5 * (1 - step / steps) + 0.01)
            optimiser.param_groups[0]["lr"] = share * schedule * recipe["rate"]
            optimiser.step()
        if step % recipe["validate_every"] == 0 or step == steps:
            with torch.no_grad():
                losses = torch.stack([_losses(model.eval(), *batch) for batch in held_out]).mean(dim=0)
            if losses.sum() < best:
                best, kept = float(losses.sum()), {name: own.half().numpy() for name, own in model.state_dict().items()}
            figures = ", ".join(f"{name} {loss:.3f}" for name, loss in zip(HEADS, losses))
            print(f"rhythm {step}/{steps}, {time.process_time() - began:.0f} s: {figures} held out", flush=True)
    return kept


def _examples(passages: Sequence[Passage], recipe: Mapping[str, Any], count: int) -> list[Example]:
    examples = []
    for _, played in islice(performances(passages, recipe, recipe["seed"]), count):
        owners, table = labelled(played)
        examples.append((describe(played.notes, owners).astype(np.float16), table[:, :-1].astype(np.int8), played))
    return examples


def _batches(rng: np.random.Generator, examples: Sequence[Example], size: int) -> Iterator[tuple[Tensor, Tensor]]:
    """Each example once, among others of about its length, and cut to the shortest of them."""
    lengths = np.array([min(len(example[0]), network.WINDOW) for example in examples])
    order = np.argsort(lengths * rng.uniform(0.95, 1.05, len(lengths)))
    groups = np.split(order, np.flatnonzero(np.diff(np.cumsum(lengths[order]) // size)) + 1)
    for index in rng.permutation(len(groups)):
        length, inputs, targets = lengths[groups[index]].min(), [], []
        for features, table, played in (examples[n] for n in groups[index]):
            meter = meter_label(played.time) if played.time and rng.random() < TOLD else None
            period = played.periods.mean() * rng.lognormal(0, 0.1) if played.time and rng.random() < TOLD else None
            first = rng.integers(len(features) - length + 1) * (rng.random() < 0.5)
            told = np.tile(network.hints(meter, period), (length, 1))
            inputs.append(np.hstack([features[first : first + length], told]))
            targets.append(table[first : first + length])
        yield torch.from_numpy(np.stack(inputs, axis=1)), torch.from_numpy(np.stack(targets, axis=1)).long()


def _losses(model: Network, inputs: Tensor, targets: Tensor) -> Tensor:
    outputs, targets = model(inputs).flatten(0, 1).split(list(HEADS.values()), dim=1), targets.flatten(0, 1)
    sums = [
        IMPORTANCE.get(name, 1) * nn.functional.cross_entropy(output, target, ignore_index=IGNORED, reduction="sum")
        for name, output, target in zip(HEADS, outputs, targets.T)
    ]
    return torch.stack(sums) / len(targets)


if __name__ == "__main__":
    main()
