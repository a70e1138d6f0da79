"""Performances to learn from, and others of held-out music to judge by."""

from __future__ import annotations

import pickle
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cwas.training.rhythm.corpus import Passage, read_passages
from cwas.training.rhythm.performance import Performance, perform, ramble
from cwas.training.rhythm.textures import arranged

BEATLESS = 0.04  # share of the performances
LENGTHS = (16, 30, 60, 100, 140, 160, 160, 160)  # onsets


def read_recipe() -> dict[str, Any]:
    own, general = (tomllib.loads((at / "recipe.toml").read_text("utf-8")) for at in Path(__file__).parents[:2])
    return own | {"music": general["music"]}


def cached_passages(recipe: Mapping[str, Any], work: Path) -> list[Passage]:
    if not (path := work / "passages.pickle").is_file():
        work.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(read_passages(recipe)))
    return pickle.loads(path.read_bytes())


def performances(
    passages: Sequence[Passage], recipe: Mapping[str, Any], seed: int, lengths: Sequence[int] = LENGTHS
) -> Iterator[tuple[Passage, Performance]]:
    """Without end. Within a collection, a rare metre is drawn more often than its share."""
    rng = np.random.default_rng(seed)
    kinds = [(passage.collection, passage.time.beats, passage.time.compound) for passage in passages]
    weights, totals = np.array([len(passage.notes) ** 0.7 for passage in passages]), Counter[Any]()
    for kind, weight in zip(kinds, weights):
        totals[kind] += weight
    weights /= np.array([totals[kind] for kind in kinds]) ** 0.4
    for name, collection in recipe["collections"].items():
        own = np.array([passage.collection == name for passage in passages])
        weights[own] *= collection["weight"] / max(weights[own].sum(), 1e-9)
    while True:
        for index in rng.choice(len(passages), 1000, p=weights / weights.sum()):
            passage = arranged(rng, passages[index], int(rng.choice(lengths)))
            played = ramble(rng, passage) if rng.random() < BEATLESS else perform(rng, passage)
            if played and len(played.notes) > 10 and np.ptp(played.notes[:, 0]) > 1:
                yield passage, played
