"""A drummer, from recorded strokes."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
import soxr

from cwas.training.rendering.rooms import RATE

Drum = list[np.ndarray]  # its strokes at RATE


def read_drums(folder: Path) -> list[Drum]:
    """From files that are named for their drum and numbered, such as "kit/snare_3.ogg"."""
    drums = defaultdict(list)
    for path in sorted(folder.glob("*/*")):
        audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
        stroke = soxr.resample(audio[:, 0], rate, RATE)
        drums[path.parent.name, path.stem.rpartition("_")[0]].append(stroke / np.abs(stroke).max())
    return list(drums.values())


def drum_pattern(rng: np.random.Generator, drums: list[Drum], length: int) -> np.ndarray:
    """A few drums, each with a bar of strokes that it repeats, not quite exactly."""
    audio, step, bar = np.zeros(length, np.float32), rng.uniform(0.1, 0.3) * RATE, rng.choice([6, 8, 8, 16])
    for drum in rng.integers(len(drums), size=rng.integers(1, 6)):
        forces = np.resize((rng.random(bar) < rng.uniform(0.15, 0.8)) * rng.lognormal(0, 0.4, bar), int(length / step))
        for index in np.flatnonzero(forces * (rng.random(len(forces)) < 0.9)):
            first = int(max(index * step + rng.normal(0, 0.008 * RATE), 0))
            stroke = drums[drum][rng.integers(len(drums[drum]))][: max(length - first, 0)]
            audio[first : first + len(stroke)] += np.float32(forces[index] * rng.lognormal(0, 0.2)) * stroke
    return audio
