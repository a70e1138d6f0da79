"""Let this process run on the weights of a work folder, whether or not they have replaced the package's."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cwas.core.compute import load_weights
from cwas.notes import scorer

PACKAGE = Path(__file__).resolve().parents[1]
RECIPE = Path(__file__).with_name("recipe.toml")


def use_fitted(recipe: Mapping[str, Any], work: Path) -> None:
    """Those of every stage that has been fitted there."""
    for name, options in recipe["stages"].items():
        if (path := work / f"{name}.npz").is_file():
            print(f"{name}: using {path}", flush=True)
            put_to_use(options["weights"], path)


def put_to_use(packaged: str, path: Path) -> None:
    """In the place of the package's file `packaged`, such as "notes/scorer.npz"."""
    *folders, name = packaged.split("/")
    weights = load_weights(".".join(["cwas", *folders]), name)  # the one copy that the process keeps
    weights.clear()
    with np.load(path) as stored:
        weights.update({key: values.astype(np.float32) for key, values in stored.items()})
    scorer.layers_for.cache_clear()
