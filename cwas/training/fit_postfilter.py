"""Fit the post-filter to the true stems, given what the least squares made of found notes and of given ones."""

from __future__ import annotations

import pickle
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from cwas.core.compute import own_threads
from cwas.core.note_event import NoteEvent
from cwas.core.parts import Parts
from cwas.methods.coherent import lowest_hz, postfilter, subbands
from cwas.methods.coherent.features import coarse, power_of
from cwas.methods.coherent.grid import FINE, Grid
from cwas.methods.coherent.phrases import Phrases
from cwas.methods.coherent.postfilter_features import FIRST_BANDS, OWN_FEATURES, SHARED_FEATURES, describe, row_of
from cwas.methods.coherent.split import Split, solved, split_of
from cwas.parts.assignment import assign_notes
from cwas.parts.unisons import with_own_contours
from cwas.pipeline.lines import within
from cwas.revision.decoding import notes_of
from cwas.revision.rolls import rolls_of
from cwas.revision.verdict import with_verdicts
from cwas.training.axial import Axial, Size
from cwas.training.first_passes import draw_scene, first_passes, read
from cwas.training.fit_prior import given_notes
from cwas.training.fit_revision import draft_of
from cwas.training.optimise import Stage, mixed_precision, optimise
from cwas.training.rendering.material import Material, cached
from cwas.training.rendering.studio import Scene, Studio

SIZE = Size(layers=3, width=32, channels=(12, 8, 8), rows=len(FIRST_BANDS))
SECONDS, CHORD_SECONDS, STEPS = 11.6, 3.6, 128  # the longest stretch that is solved, a chord, and frames of an example
RATES = 16_000, 22_050, 32_000
GIVEN, CHORDS = 0.25, 0.2  # shares of the excerpts whose notes are given, and of those with a chord beside them
DRUMMER, FAST = 0.2, 0.15  # of the excerpts to which one is added, and of those with drums that are solved fast
BATCH, POOL = 4, 120
CEILING, CHORD_CEILING = 10 ** (-18 / 10), 10 ** (-40 / 10)  # errors below these shares of a stem count for less
# Quiet cells, such as tails and treble, hardly count in the SNR. A second loss divides by this power of their level.
FLATTENING, QUIETEST, QUIET_WEIGHT, QUIET_CEILING = 0.7, 1e-4, 0.4, 10 ** (-16 / 10)


class Excerpt(NamedTuple):
    """A `Split` with its truth. After the parts come any drums."""

    shared: np.ndarray
    own: np.ndarray
    odds: np.ndarray  # see `first_odds`
    tones: np.ndarray  # (2, parts, resolved bands, samples): real and imaginary
    signal: np.ndarray  # (2, resolved bands, samples)
    truth: np.ndarray  # like `tones`
    treble: np.ndarray  # (3, parts, other bands, frames): the mixture's power, its product with the truth, the truth's
    weight: np.ndarray  # (bands, frames), in the second loss
    slack: np.ndarray  # (2, parts): error per frame, below which each loss cares less


class Network(Axial):
    def __init__(self) -> None:
        super().__init__(SIZE, SHARED_FEATURES, OWN_FEATURES, postfilter.OUTPUTS)


def excerpt_of(scene: Scene, notes: Sequence[NoteEvent], ceiling: float, *, fast: bool = False) -> Excerpt:
    """From the first channel. Each note's part is the index of its player's stem."""
    drums, parts = scene.drums is not None, sorted({note.part for note in notes})
    sounds = [scene.mix, *(scene.stems[part].audio for part in parts), *([scene.drums] * drums)]
    gain, lowest = np.float32(1 / np.abs(scene.mix).max()), lowest_hz(notes, drums=drums)
    signal, *stems = (subbands.split(gain * sound[0], scene.rate, lowest) for sound in sounds)  # type: ignore[index]
    grid = Grid([replace(note, stem=note.part) for note in notes], *signal.shape, fast=fast)
    phrases = Phrases(grid, signal.shape[1] // FINE, postfilter.LEAD, postfilter.TAIL)
    return _with_truth(split_of(signal, solved(signal, grid), grid, phrases), np.array(stems), ceiling)


def _with_truth(split: Split, truth: np.ndarray, ceiling: float) -> Excerpt:
    drums, resolved, power = len(truth) > len(split.tones), split.tones.shape[1], coarse(power_of(split.signal))
    scale = np.float32(1 / power.mean())
    own, heard = scale * coarse(power_of(truth)), scale * power
    product = scale * coarse((truth[:, resolved:] * split.signal[resolved:].conj()).real)
    treble = np.stack(np.broadcast_arrays(heard[resolved:], product, own[:, resolved:]))
    weight = (heard + QUIETEST * heard.mean(1).max() / 10) ** -FLATTENING
    slack = np.array([ceiling * own.sum(1).mean(1), QUIET_CEILING * (own * weight).sum(1).mean(1)]) + 1e-6
    tones = np.pad(split.tones, [(0, int(drums)), (0, 0), (0, 0)])
    waves = (np.sqrt(scale) * np.stack([z.real, z.imag]) for z in (tones, split.signal[:resolved], truth[:, :resolved]))
    halved = *describe(split, drums=drums), postfilter.first_odds(split, drums=drums), *waves
    return Excerpt(*(np.ascontiguousarray(array, np.float16) for array in halved), treble, weight, slack)  # type: ignore[call-arg,misc]


@own_threads()
def _piece(material: Material, seed: list[int], path: Path) -> Excerpt | None:
    """A stretch of the excerpt of a first pass, rendered again at a higher rate."""
    studio, first = Studio(material, [*seed, 2]), read(path)
    rng, scene = studio.rng, draw_scene(material, seed)
    if scene.drums is None and material.drums and rng.random() < DRUMMER:
        scene = studio.with_drums(scene)
    fast = scene.drums is not None and rng.random() < FAST
    if rng.random() < GIVEN:
        notes = given_notes(rng, scene)
    else:
        draft, players = draft_of(replace(first, scene=scene))
        parts, scene = (
            Parts(assign_notes(draft) if fast else notes_of(rolls_of(draft), draft), []),
            replace(scene, stems=players),
        )
        parts = with_verdicts(with_own_contours(parts, draft.frames.peaks), draft.frames.peaks, fast=fast, given=False)
        notes = [replace(note, part=index) for index, part in enumerate(parts.notes) for note in part]
    start = rng.uniform(0, max(scene.mix.shape[1] / scene.rate - SECONDS, 0))
    scene = scene.cut(start, SECONDS).resampled(int(rng.choice(RATES)))
    notes = within(notes, start, SECONDS)
    return excerpt_of(scene, notes, CEILING, fast=fast) if notes else None


@own_threads()
def _chord(material: Material, seed: list[int]) -> Excerpt | None:
    studio = Studio(material, [*seed, 3])
    scene = studio.chord(CHORD_SECONDS)
    notes = given_notes(studio.rng, scene) if scene.stems else []
    return excerpt_of(scene.resampled(int(studio.rng.choice(RATES))), notes, CHORD_CEILING) if notes else None


def made_examples(material: Material, passes: Path, folder: Path, seed: int, count: int) -> list[Path]:
    """The files of the excerpts, made if need be."""
    paths = []
    for path in first_passes(material, passes, seed, count):
        own = [seed, int(path.stem.rpartition("-")[2])]
        makers = {path.name: partial(_piece, material, own, path)}
        if np.random.default_rng(own).random() < CHORDS:
            makers[f"chord-{path.name}"] = partial(_chord, material, own)
        paths += [folder / name for name, make in makers.items() if cached(folder / name, make)]
    return paths


def examples_of(stage: Stage) -> tuple[list[Path], list[Path]]:
    work, options = stage.work, stage.options
    fitted = made_examples(stage.material, work / "first-passes", work / "splits", *options["excerpts"])
    return fitted, made_examples(stage.held_out, work / "held-out", work / "held-out-splits", *options["held_out"])


def errors(made: Network, own: Excerpt, frames: slice) -> Tensor:
    """(2, parts): the squared error per frame, plain and weighted."""
    samples, resolved = slice(FINE * frames.start, FINE * frames.stop), own.tones.shape[2]
    shared, features = (torch.from_numpy(array).float().numpy() for array in (own.shared[frames], own.own[:, frames]))
    with mixed_precision():
        outputs = made(shared, features, np.arange(shared.shape[1])).float().permute(0, 2, 3, 1)
    odds, treble, weight = (
        torch.from_numpy(array[..., frames]).float() for array in (own.odds, own.treble, own.weight)
    )
    # With the samples of a frame before the bands, so that a frame's gains broadcast over them.
    tones, signal, truth = (
        torch.from_numpy(array[..., samples]).unflatten(-1, (-1, FINE)).movedim(-1, 0).float().contiguous()
        for array in (own.tones, own.signal[:, None], own.truth)
    )
    given_up, shares = postfilter.masks(outputs, odds, torch)
    kept = tones * (1 - given_up[:, row_of(resolved)])
    error = kept + shares[:-1, :resolved] * (signal - kept.sum(2, keepdim=True)) - truth
    high = shares[:-1, resolved:]
    cells = torch.cat([error.square().sum((0, 1)) / FINE, (high * treble[0] - 2 * treble[1]) * high + treble[2]], 1)
    return torch.stack([cells.sum(1).mean(1), (cells * weight).sum(1).mean(1)]).clamp(min=0)


def _losses(made: Network, own: Excerpt, frames: slice) -> Tensor:
    """In decibels, as the SNR is."""
    return 10 * (errors(made, own, frames) / torch.from_numpy(own.slack).float() + 1).log10().mean(1)


def fit(stage: Stage) -> nn.Module:
    made, (paths, held_out) = Network(), examples_of(stage)
    pool: deque[Excerpt] = deque(maxlen=POOL)
    weights = torch.tensor([1, QUIET_WEIGHT])

    def learn(step: int) -> dict[str, float]:
        rng, rows = np.random.default_rng([stage.options["seed"], step]), []
        pool.extend(pickle.loads(paths[index].read_bytes()) for index in rng.integers(len(paths), size=BATCH // 2))
        for index in rng.integers(len(pool), size=BATCH):
            first = int(rng.integers(max(len(pool[index].shared) - STEPS - 16, 0) + 1))
            terms = _losses(made, pool[index], slice(first, first + STEPS))
            (terms @ weights / BATCH).backward()
            rows.append(terms.tolist())
        return dict(zip(("error", "quiet"), np.mean(rows, axis=0)))

    def validate() -> float:
        checks = (pickle.loads(path.read_bytes()) for path in held_out)
        return float(np.mean([_losses(made, own, slice(0, len(own.shared))) @ weights for own in checks]))

    optimise(made, stage, learn, validate, clip=3.0)
    return made
