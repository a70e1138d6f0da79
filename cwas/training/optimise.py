"""The loop that fits a network, resumes from checkpoints, and keeps the one that does best on held-out music."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, SupportsFloat

import numpy as np
import torch
from torch import nn

from cwas.training.muon import Muon
from cwas.training.rendering.material import Material

WARM_UP_STEPS = 50


@dataclass(frozen=True)
class Stage:
    """One stage of the recipe, with all that it needs."""

    name: str
    options: Mapping[str, Any]  # its section of the recipe
    material: Material
    held_out: Material
    work: Path  # for checkpoints and caches
    start: Mapping[str, np.ndarray]  # weights to start from, if any


def optimise(
    network: nn.Module,
    stage: Stage,
    learn: Callable[[int], Mapping[str, float]],
    validate: Callable[[], SupportsFloat],
    *,
    clip: float,
    decay: float = 0.01,
) -> None:
    """Take the stage's steps, and leave `network` as it was when its loss on the held-out music was least.

    `learn` adds the gradients of the step with its number, and returns figures to show. `validate` returns that loss.
    """
    steps, rate, path = stage.options["steps"], stage.options["rate"], stage.work / f"{stage.name}.checkpoint"
    torch.set_flush_denormal(True)
    _start_from(network, stage.start)
    optimisers = _optimisers(network, rate, decay)
    rates = [group["lr"] for optimiser in optimisers for group in optimiser.param_groups]

    def validated() -> tuple[float, dict[str, torch.Tensor]]:
        with torch.no_grad():
            return float(validate()), copy.deepcopy(network.state_dict())

    if path.is_file():
        done, best, *states = torch.load(path)
        for owner, state in zip([network, *optimisers], states):
            owner.load_state_dict(state)  # type: ignore[attr-defined]
    else:
        done, best = 0, validated()  # a fit that only does harm ships the weights that it began with
        print(f"{stage.name} begins with {best[0]:.4f} held out", flush=True)
    figures, began = [], time.process_time()
    for step in range(done + 1, steps + 1):
        for group, full in zip((group for optimiser in optimisers for group in optimiser.param_groups), rates):
            group["lr"] = full * min(step / WARM_UP_STEPS, 1, 1.3 * (1 - step / steps) + 0.01)
        network.zero_grad()
        figures.append(learn(step))
        if nn.utils.clip_grad_norm_(network.parameters(), clip).isfinite():
            for optimiser in optimisers:
                optimiser.step()
        if step % stage.options["validate_every"] == 0 or step == steps:
            now = validated()
            best = now if now[0] < best[0] else best
            states = [network.state_dict(), *(optimiser.state_dict() for optimiser in optimisers)]
            torch.save([step, best, *states], path.with_suffix(".part"))
            path.with_suffix(".part").replace(path)
            spent = time.process_time() - began
            print(f"{stage.name} {step}/{steps}, {spent:.0f} s: {_means(figures)}; {now[0]:.4f} held out", flush=True)
            figures = []
    network.load_state_dict(best[1])


def mixed_precision() -> torch.autocast:
    """In bfloat16 on processors that have it. Elsewhere it would be emulated, many times slower than float32."""
    return torch.autocast("cpu", torch.bfloat16, enabled=_has_bfloat16())


def _has_bfloat16() -> bool:
    return torch.backends.cpu.get_cpu_capability() == "AVX512" and torch.ops.mkldnn._is_mkldnn_bf16_supported()


def _means(figures: list[Mapping[str, float]]) -> str:
    """The mean of each figure, over the rows that have it."""
    names = dict.fromkeys(name for row in figures for name in row)
    return ", ".join(f"{name} {np.mean([row[name] for row in figures if name in row]):.3f}" for name in names)


def weights_of(network: nn.Module) -> dict[str, np.ndarray]:
    """As they are shipped."""
    return {name: values.half().numpy() for name, values in network.state_dict().items()}


def _start_from(network: nn.Module, start: Mapping[str, np.ndarray]) -> None:
    """Take over earlier weights. Inputs that a layer has gained since then start without effect."""
    for name, values in network.state_dict().items():
        if name in start:
            known = torch.from_numpy(start[name]).float()
            values[: len(known)] = 0
            values[tuple(map(slice, known.shape))] = known


def _optimisers(network: nn.Module, rate: float, decay: float) -> list[torch.optim.Optimizer]:
    """Orthogonalised steps for the inner matrices, which learn several times faster than with Adam at this size."""
    groups: dict[str, list[nn.Parameter]] = {"matrix": [], "taps": [], "rest": []}
    for name, values in network.named_parameters():
        matrix = name.endswith(("weight", "receive")) and not name.startswith(("exit", "local", "whole"))
        groups["matrix" if matrix else "taps" if name.endswith(("time", "interval")) else "rest"].append(values)
    adam = [{"params": groups["taps"], "lr": 0.1 * rate}, {"params": groups["rest"], "lr": 0.25 * rate}]
    return [Muon(groups["matrix"], rate, decay), torch.optim.AdamW(adam, betas=(0.9, 0.98))]
