"""``python -m cwas.training.validate``: score cwas from end to end on rendered music that no network was fitted to.

Thresholds are chosen by these figures. Save a run, make a change and run again against it: the same scenes are then
compared one by one, which shows far smaller differences than two means do.
"""

from __future__ import annotations

import argparse
import io
import json
import sys
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from cwas.core.errors import CwasError
from cwas.core.line import Line
from cwas.core.quality import DOUBTFUL_DB
from cwas.core.settings import EFFORTS
from cwas.core.swaps import possible_swaps
from cwas.training.first_passes import draw_scene
from cwas.training.rendering.material import Folders, load_material
from cwas.training.rendering.studio import Scene
from cwas.training.scoring import Scored, scored
from cwas.training.weights import RECIPE, use_fitted

SEED = 100  # of other scenes than those by which checkpoints are chosen
EDGES = 0, 0.5, 0.75, 0.9, 0.99, 1.01  # of the classes of `part_confidence`


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m cwas.training.validate", description=__doc__)
    parser.add_argument("work", type=Path, help="the work folder of a fit, which holds the players, pieces and rooms")
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument("--given", choices=("nothing", "count", "score"), default="nothing")
    parser.add_argument("--effort", choices=EFFORTS, default=EFFORTS[0])
    parser.add_argument("--fitted", action="store_true", help="use the weights in the work folder, not the package's")
    parser.add_argument("--steadiness", action="store_true", help="also separate each scene as an MP3 and at 48 kHz")
    parser.add_argument("--save", type=Path, help="write each scene's SNR to this file")
    parser.add_argument("--against", type=Path, help="compare with a saved run")
    parser.add_argument("--recipe", type=Path, default=RECIPE)
    args = parser.parse_args(arguments)
    try:
        _run(args)
    except (CwasError, OSError, ValueError) as error:
        sys.exit(f"cwas.training.validate: {error}")


def _run(args: argparse.Namespace) -> None:
    recipe, before = (
        tomllib.loads(args.recipe.read_text("utf-8")),
        args.against and json.loads(args.against.read_text()),
    )
    if not (args.work / "players.pickle").is_file():
        raise CwasError(f"{args.work}: it is not the work folder of a fit")
    if args.fitted:
        use_fitted(recipe, args.work)
    material = load_material(recipe, args.work, Folders())[1]
    scenes = (draw_scene(material, [SEED, number]) for number in range(args.scenes))
    runs, drummers, moves = [], [], []
    for scene in (scene for scene in scenes if len(scene.stems) > 1):
        runs.append(scored(scene, args.given, effort=args.effort))
        drummers.append(scene.drums is not None)
        for copy in (_as_mp3(scene), scene.resampled(48_000)) if args.steadiness else ():
            moves += list(scored(copy, args.given, effort=args.effort).players - runs[-1].players)
    means = [float(run.players.mean()) for run in runs]
    print(f"SNR {np.mean(means):.2f} dB, the mean of {len(runs)} scenes with two or more players")
    if before:
        changes = [now - then for now, then in zip(means, before)]
        error = np.std(changes) / len(changes) ** 0.5
        print(f"{np.mean(changes):+.2f} dB against {args.against}, give or take {error:.2f}")
    if args.save:
        args.save.write_text(json.dumps(means))
    if moves:
        print(
            f"An MP3 or 48 kHz moves a part by {np.abs(moves).mean():.2f} dB, and by {np.abs(moves).max():.1f} at most"
        )
    print(f"{np.concatenate([[], *(run.named for run in runs)]).mean():.0%} of the players are named right")
    _show_drums(runs, drummers)
    _show_counts(runs)
    _show_doubts(runs)


def _as_mp3(scene: Scene) -> Scene:
    file, gain = io.BytesIO(), 0.5 / np.abs(scene.mix).max()
    soundfile.write(file, gain * scene.mix.T, scene.rate, format="MP3")
    file.seek(0)
    return replace(scene, mix=soundfile.read(file, dtype="float32", always_2d=True)[0].T / gain)


def _show_drums(runs: Sequence[Scored], drummers: Sequence[bool]) -> None:
    found = [run.drums for run, drummer in zip(runs, drummers) if drummer and run.drums is not None]
    false = sum(run.drums is not None for run in runs) - len(found)
    quality = f", at {np.mean(found):.1f} dB" if found else ""
    print(f"{len(found)} of {sum(drummers)} drummers get a stem{quality}; {false} scenes without one do")


def _show_counts(runs: Sequence[Scored]) -> None:
    print("\n| Players | Scenes | SNR | Counted right |\n|---|---|---|---|")
    for count in sorted({len(run.players) for run in runs}):
        own = [(run.players.mean(), len(run.sources) == count) for run in runs if len(run.players) == count]
        print("| {} | {} | {:.1f} | {:.0%} |".format(count, len(own), *np.mean(own, axis=0)))


def _show_doubts(runs: Sequence[Scored]) -> None:
    true, expected = np.concatenate([[run.sources, run.expected] for run in runs], axis=1)
    true, expected = true[~np.isnan(expected)], expected[~np.isnan(expected)]
    print(f"\nexpected_snr: correlation {np.corrcoef(true, expected)[0, 1]:.2f}, ", end="")
    print(f"{np.mean(abs(true - expected) <= 4):.0%} within 4 dB, {np.mean(expected < DOUBTFUL_DB):.0%} doubtful")
    rows = []
    for run in runs:
        swaps = possible_swaps([Line("", tuple(part)) for part in run.notes])
        for note, right in zip((note for part in run.notes for note in part), run.right):
            listed = any(note.part in s.parts and s.start <= (note.start + note.end) / 2 <= s.end for s in swaps)
            rows += [] if np.isnan(right) else [(note.duration, note.part_confidence, 1 - right, listed)]
    seconds, sure, wrong, covered = np.array(rows).T
    print("\n| part_confidence | Share of the notes' time | Of that, in the wrong part |\n|---|---|---|")
    for low, high in zip(EDGES, EDGES[1:]):
        if (own := seconds * (sure >= low) * (sure < high)).any():
            print(f"| {low} to {min(high, 1)} | {own.sum() / seconds.sum():.0%} | {own @ wrong / own.sum():.1%} |")
    share, caught = (np.average(covered, weights=weights + 1e-12) for weights in (seconds, seconds * wrong))
    print(f"\nThe listed swaps cover {share:.0%} of the notes' time, and {caught:.0%} of what is in the wrong part.")


if __name__ == "__main__":
    main()
