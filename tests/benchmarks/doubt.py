"""Check on rendered music that the notes which cwas doubts are the ones in the wrong part.

It uses the players and pieces that the recipe holds out, from the work folder of a fit. See docs/fitting.md.
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import cwas
from cwas.core.swaps import possible_swaps
from cwas.training.__main__ import RECIPE
from cwas.training.excerpts import SECONDS, STEREO, truth_of
from cwas.training.rendering.material import load_material
from cwas.training.rendering.rooms import RATE
from cwas.training.rendering.studio import Studio

EDGES = [0, 0.5, 0.75, 0.9, 0.99, 1.01]


def measure(scene):
    """For each real note: its duration, its part's confidence, whether that is wrong, and whether a swap covers it."""
    lines = [part._line for part in cwas.find_notes(scene.mix, RATE, n_sources=len(scene.stems))]
    notes = [note for line in lines for note in line.notes]
    plays, part = truth_of(notes, scene)[1], np.array([note.part for note in notes])
    seconds = np.array([note.duration for note in notes])
    player = linear_sum_assignment((np.eye(len(lines))[part].T * seconds) @ plays, maximize=True)[1][part]
    swaps = possible_swaps(lines)
    listed = [any(n.part in s.parts and s.start <= (n.start + n.end) / 2 <= s.end for s in swaps) for n in notes]
    wrong = plays[np.arange(len(notes)), player] < plays.max(1) / 2
    return np.column_stack([seconds, [note.part_confidence for note in notes], wrong, listed])[plays.max(1) > 0.5]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--scenes", type=int, default=80)
    args = parser.parse_args()
    studio = Studio(load_material(tomllib.loads(RECIPE.read_text()), args.work, [], None, None)[1], 99)
    scenes = (studio.piece(SECONDS, STEREO) for _ in range(args.scenes))
    seconds, sure, wrong, listed = np.vstack([measure(scene) for scene in scenes if len(scene.stems) > 1]).T
    print("| Confidence in the part | Percent of the notes' time | Percent of that in the wrong part |\n|---|---|---|")
    for low, high in zip(EDGES, EDGES[1:]):
        own = seconds * ((sure >= low) & (sure < high))
        print(
            f"| {low} to {min(high, 1)} | {100 * own.sum() / seconds.sum():.0f} | {100 * own @ wrong / own.sum():.1f} |"
        )
    covered, caught = np.average(listed, weights=seconds), np.average(listed, weights=seconds * wrong)
    print(f"\nThe listed swaps cover {covered:.0%} of the notes' time, and {caught:.0%} of what is in the wrong part.")


if __name__ == "__main__":
    main()
