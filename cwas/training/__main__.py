"""``python -m cwas.training``: fit every network from the recipe, resuming from whatever the work folder holds."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tomllib
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import numpy as np
import torch

from cwas.core.compute import own_threads
from cwas.core.errors import CwasError, InputError
from cwas.training.optimise import Stage, weights_of
from cwas.training.rendering.material import Folders, load_material
from cwas.training.weights import PACKAGE, RECIPE, put_to_use, use_fitted


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m cwas.training", description="Fit the networks of cwas.")
    parser.add_argument("work", type=Path, help="folder for caches and checkpoints; run again to resume")
    parser.add_argument("--notes", type=Path, action="append", default=[], help="recorded notes; may be repeated")
    parser.add_argument("--phrases", type=Path, help="recorded solo phrases")
    parser.add_argument("--rooms", type=Path, help="measured room responses")
    parser.add_argument("--drums", type=Path, help="recorded drum strokes")
    parser.add_argument("--speech", type=Path, help="recorded talk, a file for each speaker")
    parser.add_argument("--recipe", type=Path, default=RECIPE)
    parser.add_argument("--stage", action="append", help="only this stage; may be repeated")
    parser.add_argument("--from-nothing", action="store_true", help="start from random weights, not the package's")
    parser.add_argument("--keep", action="store_true", help="leave the package's weights as they are")
    args = parser.parse_args(arguments)
    try:
        _run(args)
    except (CwasError, OSError, subprocess.CalledProcessError, tomllib.TOMLDecodeError) as error:
        sys.exit(f"cwas.training: {error}")


@own_threads()
def _run(args: argparse.Namespace) -> None:
    recipe = tomllib.loads(args.recipe.read_text("utf-8"))
    if unknown := set(args.stage or ()) - set(recipe["stages"]):
        raise InputError(f"{args.recipe}: it has no stage {min(unknown)}, only {', '.join(recipe['stages'])}")
    folders = Folders(args.notes, args.phrases, args.rooms, args.drums, args.speech)
    materials = load_material(recipe, args.work, folders)
    use_fitted(recipe, args.work)
    for name, options in recipe["stages"].items():
        if args.stage and name not in args.stage:
            continue
        if args.from_nothing:
            options = options | options.get("from_nothing", {})
        start = {} if args.from_nothing else dict(np.load(PACKAGE / options["weights"]))
        torch.manual_seed(options["seed"])
        network = import_module(f"cwas.training.fit_{name}").fit(Stage(name, options, *materials, args.work, start))
        for path in [args.work / f"{name}.npz", *([] if args.keep else [PACKAGE / options["weights"]])]:
            with open(path.with_suffix(".part"), "wb") as file:
                np.savez_compressed(file, **weights_of(network))  # type: ignore[arg-type]
            path.with_suffix(".part").replace(path)
        put_to_use(options["weights"], args.work / f"{name}.npz")  # the later stages learn from this one's mistakes


if __name__ == "__main__":
    main()
