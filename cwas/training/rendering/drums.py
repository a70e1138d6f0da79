"""A drummer, from recorded strokes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from cwas.training.rendering.bank import font_notes, read_mono
from cwas.training.rendering.rooms import RATE


class Role(NamedTuple):
    words: str  # a pattern in the names of its files
    keys: tuple[int, ...]  # in General MIDI
    used: float  # probability that a drummer plays it
    density: tuple[float, float]  # range of the share of the beat's steps on which it is struck
    level: float  # dB of its peak


ROLES = {
    "kick": Role("kdrum|kick|bd_|drum_bass", (35, 36), 0.75, (0.15, 0.45), -1),
    "snare": Role("snare|sn_", (37, 38, 40), 0.8, (0.12, 0.5), 0),
    "hi-hat": Role("hihat|closed|pedal|open", (42, 44, 46), 0.7, (0.3, 1.2), -9),
    "ride": Role("ride|cymbal", (51, 53, 59), 0.4, (0.4, 1.2), -12),
    "crash": Role("crash|china|splash", (49, 55, 57), 0.25, (0.02, 0.08), -6),
    "tom": Role("tom", (41, 45, 48), 0.3, (0.05, 0.25), -3),
    "hand": Role("", (), 0.15, (0.15, 0.9), -5),
}
FONT_KITS = 0, 8, 32, 40  # standard, room, jazz and brushes
HANDS = 0.18  # share of the drummers who play only hand percussion


class Drum(NamedTuple):
    kit: str
    role: str
    strokes: list[np.ndarray]  # at RATE, with peaks of 1


def read_drums(paths: Iterable[Path]) -> list[Drum]:
    """From files that are named for their drum and may be numbered, in a folder for each kit: "kit/snare_3.ogg"."""
    drums = defaultdict(list)
    for path in sorted(paths):
        stroke = read_mono(path)
        drums[path.parent.name, re.sub(r"_\d+$", "", path.stem)].append(stroke / np.abs(stroke).max())
    return [
        Drum(kit, next(role for role, own in ROLES.items() if re.search(own.words, name)), strokes)
        for (kit, name), strokes in drums.items()
    ]


def read_font_drums(path: Path) -> Iterator[Drum]:
    roles = [(role, key) for role, own in ROLES.items() for key in own.keys]
    for kit in FONT_KITS:
        cuts = font_notes(path, kit, [(key, force) for _, key in roles for force in (60, 110)], channel=9)
        for (role, _), *strokes in zip(roles, cuts[::2], cuts[1::2]):
            if all(stroke.any() for stroke in strokes):
                yield Drum(f"{path.stem}-{kit}", role, [_trimmed(own / np.abs(own).max()) for own in strokes])


def _trimmed(stroke: np.ndarray) -> np.ndarray:
    return stroke[: np.flatnonzero(np.abs(stroke) > 1e-4)[-1] + 1]


def drum_pattern(rng: np.random.Generator, drums: Sequence[Drum], length: int, onsets: np.ndarray) -> np.ndarray:
    """A few drums, each with a bar of strokes that it repeats, not quite exactly. Most keep to the music's `onsets`."""
    audio, times = np.zeros(length, np.float32), _steps(rng, length / RATE, onsets)
    roles = ["hand"] * rng.integers(1, 4) * (rng.random() < HANDS)
    roles = roles or [role for role, own in ROLES.items() if rng.random() < own.used] or ["snare"]
    bar, softest = rng.choice([6, 8, 8, 16]), rng.uniform(0.15, 0.7)
    for role in roles:
        fitting = [drum for drum in drums if drum.role == role] or drums
        odds = np.array([len(drum.strokes) for drum in fitting]) ** 0.5
        drum, speed = fitting[rng.choice(len(fitting), p=odds / odds.sum())], np.exp(rng.normal(0, 0.12))
        strokes = [drum.strokes[n] for n in rng.permutation(len(drum.strokes))[:3]]
        strokes = [soxr.resample(stroke, RATE * speed, RATE, "LQ") for stroke in strokes]
        struck = rng.random(len(times) if role in ("crash", "tom") else bar) < rng.uniform(*ROLES[role].density)
        struck[rng.integers(len(struck))] = True
        forces = np.resize(struck * rng.lognormal(0, softest, len(struck)), len(times))
        forces *= (rng.random(len(times)) < 0.92) * 10 ** (rng.normal(ROLES[role].level, 4) / 20)
        for time, force in zip(times[forces > 0], forces[forces > 0]):
            first = int(max(time + rng.normal(0, 0.008), 0) * RATE)
            stroke = strokes[rng.integers(len(strokes))][: max(length - first, 0)]
            audio[first : first + len(stroke)] += np.float32(force * rng.lognormal(0, 0.2)) * stroke
    return audio


def _steps(rng: np.random.Generator, seconds: float, onsets: np.ndarray) -> np.ndarray:
    """The times at which a drum may be struck, which may swing."""
    step = rng.uniform(0.11, 0.4)
    knots = [0.0]
    for onset in np.sort(onsets) if rng.random() < 0.65 else ():
        if onset > knots[-1] + 0.7 * step:
            knots.append(onset)
    spans = zip(knots, [*knots[1:], max(seconds, knots[-1] + step)])
    times = np.concatenate([np.linspace(a, b, max(round((b - a) / step), 1), endpoint=False) for a, b in spans])
    times[1::2] += step / 3 * (rng.random() < 0.25)
    return times
