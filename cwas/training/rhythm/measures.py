"""``python -m cwas.training.rhythm.measures WORK``: how well rhythm is heard in performances of held-out music."""

from __future__ import annotations

import argparse
from collections import defaultdict
from itertools import islice
from pathlib import Path

import numpy as np

from cwas.rhythm import search
from cwas.rhythm.heard import follow
from cwas.rhythm.keys import find_key
from cwas.rhythm.labels import NEW, STEPS
from cwas.rhythm.onsets import describe, onset_times
from cwas.rhythm.signatures import TimeSignature
from cwas.training.rhythm.material import cached_passages, performances, read_recipe
from cwas.training.rhythm.performance import IGNORED, labelled

COLUMNS = ("rhythm", "bars", "metre", "key", "beat heard")


def figures(steps: np.ndarray, time: TimeSignature, found: TimeSignature, path: search.Path) -> tuple[float, float]:
    """The share of gaps with the right length, if all may be halved or doubled, and the F-measure of first beats."""
    own = steps != IGNORED
    ratios = np.diff(path.steps[own]) * found.beat / (np.diff(steps[own]) * time.beat)
    opens = np.array([own & (steps % (STEPS * time.beats) == 0), (path.places == 0) & (path.kinds == NEW)])
    rhythm = max(float(np.isclose(ratios, scale).mean()) for scale in (0.25, 0.5, 1, 2, 4))
    return rhythm, 2 * opens.all(axis=0).sum() / max(opens.sum(), 1)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m cwas.training.rhythm.measures", description=__doc__)
    parser.add_argument("work", type=Path, help="folder for the cache of the corpus")
    parser.add_argument("--count", type=int, default=400, help="performances")
    parser.add_argument("--told", action="store_true", help="give the metre and the tempo")
    args, recipe, rows = parser.parse_args(), read_recipe(), defaultdict(list)
    held_out = [passage for passage in cached_passages(recipe, args.work) if passage.held_out]
    for passage, played in islice(performances(held_out, recipe, 1, (60, 120, 240)), args.count):
        (owners, table), time = labelled(played), played.time
        told = (time, 60 / float(np.median(played.periods))) if args.told and time else (None, None)
        found = follow(describe(played.notes, owners), onset_times(played.notes, owners), told[0], told[1])
        if time is None:
            rows["no beat"].append([np.nan] * 4 + [found is not None])
            continue
        metre = found is not None and (found[0].beats, found[0].compound) == (time.beats, time.compound)
        key = np.nan if passage.fifths is None else not (find_key(played.notes).fifths - passage.fifths) % 12
        for name in (passage.collection, "all"):
            rows[name].append([*(figures(table[:, -1], time, *found) if found else (0, 0)), metre, key, bool(found)])
    print(f"{'':16}{'count':>6}" + "".join(f"{name:>12}" for name in COLUMNS))
    for name, own in sorted(rows.items()):
        means = np.ma.masked_invalid(np.array(own, float)).mean(axis=0).filled(np.nan)
        print(f"{name:16}{len(own):6}" + "".join(f"{100 * mean:12.1f}" for mean in means))


if __name__ == "__main__":
    main()
