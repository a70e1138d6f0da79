"""Fit the revision network to the notes that each part really plays, given what the first pass made of them."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor, nn

from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.notes.salience import FRAME_RATE, KEYS
from cwas.parts.draft import Draft
from cwas.parts.harmonics import measure_harmonics
from cwas.parts.hints import MOMENT
from cwas.revision import network
from cwas.revision.features import OWN_FEATURES, OWN_KEY, SHARED_FEATURES, STEP, Cells, Describer
from cwas.training.axial import Axial, Size
from cwas.training.first_passes import FirstPass, excerpts_of, read
from cwas.training.fit_scorer import FAINT, NEAR_KEY, WIDEST_BEND
from cwas.training.optimise import Stage, mixed_precision, optimise
from cwas.training.rendering.bank import CONTROL
from cwas.training.rendering.studio import Take

SIZE = Size(layers=6, width=48, channels=(20, 12, 12), rows=KEYS)
STEPS = 175  # of an example
BATCH, POOL = 4, 200  # examples in a step, and excerpts kept for reuse, since reading one costs as much as using it
LEAST_LOSS = 0.15  # per frame and part, below which an example counts no more than in proportion
MARKED, SWAPPED, SHAKEN = 0.25, 0.08, 0.25  # shares of the examples with marks, a planted swap, and a noisier draft


class Network(Axial):
    def __init__(self) -> None:
        super().__init__(SIZE, SHARED_FEATURES, OWN_FEATURES, network.OUTPUTS)
        self.exit.bias.data[:4, 0] = torch.tensor([-3.5, -3.5, -5.5, -5.5])


class Example(NamedTuple):
    cells: Cells
    targets: np.ndarray  # (outputs, steps, parts, keys)
    weights: np.ndarray


def draft_of(first: FirstPass) -> tuple[Draft, list[Take]]:
    """And the true player of each part."""
    table, stems = measure_harmonics(first.notes, first.frames.peaks), first.scene.stems
    draft = Draft(first.frames, first.notes, table, first.real, *first.assigned, np.exp(first.names))
    start, end, hz = np.array([(note.start, note.end, note.hz) for note in first.notes]).T[..., None]
    shares = np.zeros((len(first.notes), len(stems)))
    for column, stem in enumerate(stems):
        begins, ends, keys = np.array([(note.start, note.end, note.midi) for note in stem.notes]).T
        overlap = (np.minimum(end, ends) - np.maximum(start, begins)).clip(0) * (np.abs(hz_to_midi(hz) - keys) < 0.7)
        shares[:, column] = overlap.sum(1) * np.exp(table.level[:, :4].max(1))
    order = linear_sum_assignment(draft.owner.T @ (shares / (shares.sum(0) + 1e-30)), maximize=True)[1]
    return draft, [stems[index] for index in order]


def example(rng: np.random.Generator, draft: Draft, players: Sequence[Take], *, plain: bool = False) -> Example:
    """A stretch of an excerpt. Unless `plain`, it may have marks, and more mistakes than the first pass made."""
    first = int(rng.integers(-FRAME_RATE, max(len(draft.frames.bend) - STEP * STEPS, 0) + FRAME_RATE))
    first = max(min(first, len(draft.frames.bend) - STEP * STEPS), 0)
    span = first / FRAME_RATE, (first + STEP * STEPS) / FRAME_RATE
    if not plain and len(players) > 1:
        draft = _shaken(rng, draft) if rng.random() < SHAKEN else draft
        swapped = rng.random() < SWAPPED
        draft = _swapped(rng, draft, span) if swapped else draft
        if rng.random() < MARKED + 0.3 * swapped:
            draft = replace(draft, marks=_marks(rng, draft, players, span))
    cells = Describer(draft).describe(first, STEPS)
    return Example(cells, *_targets(cells, players, first))


def _shaken(rng: np.random.Generator, draft: Draft) -> Draft:
    """With noise on the odds, as players whom the first pass has not met would cause."""
    noise = np.exp(rng.uniform(0.5, 2.5) * rng.standard_normal(draft.owner.shape))
    owner, odds = draft.owner * noise, draft.plays / (1.001 - draft.plays) * noise
    return replace(draft, owner=owner / owner.sum(1, keepdims=True), plays=odds / (1 + odds))


def _swapped(rng: np.random.Generator, draft: Draft, span: tuple[float, float]) -> Draft:
    """With two parts of like register exchanged for a while."""
    start, pitch = np.array([(note.start, np.log2(note.hz)) for note in draft.notes]).T
    order, lower = np.argsort(pitch @ draft.owner / draft.owner.sum(0)), rng.integers(draft.owner.shape[1] - 1)
    pair, begin = order[lower : lower + 2], rng.uniform(span[0] - 1, span[1])
    rows = np.flatnonzero((start > begin) & (start < begin + min(rng.uniform(0.3, 5), 0.3 * start[-1])))[:, None]
    owner, plays, doubt = draft.owner.copy(), draft.plays.copy(), rng.uniform(0, 0.4) ** 2
    for values in (owner, plays):
        values[rows, pair] = (1 - doubt) * values[rows, pair[::-1]] + doubt * values[rows, pair]
    return replace(draft, owner=owner, plays=plays)


def _marks(
    rng: np.random.Generator, draft: Draft, players: Sequence[Take], span: tuple[float, float]
) -> list[NoteEvent]:
    """On long notes, and above all on those that the draft gets wrong. Most are a click, and some the whole note."""
    start, end, hz = np.array([(note.start, note.end, note.hz) for note in draft.notes]).T
    marks, whole, care = [], rng.random() < 0.25, rng.choice([0.01, 0.01, 1])
    for part, player in enumerate(players):
        notes = [note for note in player.notes if span[0] < note.start < span[1]]
        if not notes or rng.random() < 0.25:
            continue
        odds = []
        for note in notes:
            overlap = (np.minimum(end, note.end) - np.maximum(start, note.start)).clip(0)
            found = overlap * (np.abs(hz_to_midi(hz) - note.midi) < 0.7) @ draft.plays[:, part]
            odds.append((max(note.end - note.start - found - 0.05, 0) + care * (note.end - note.start)) ** 2)
        note = notes[rng.choice(len(notes), p=np.divide(odds, sum(odds)))]
        at = note.start + min(rng.uniform(0.3, 0.7) * (note.end - note.start), rng.choice([0.3, 9]))
        edges = (note.start, note.end) if whole else (at - MOMENT, at + MOMENT)
        marks.append(NoteEvent.steady(*edges, float(midi_to_hz(note.midi + rng.normal(0, 0.1))), part))
    return marks


def _targets(cells: Cells, players: Sequence[Take], first: int) -> tuple[np.ndarray, np.ndarray]:
    times, keys = (first + np.arange(STEP * STEPS)) / FRAME_RATE, cells.keys
    sounds, starts, unsure, centre, bend = np.zeros((5, len(times), len(players), len(keys)), np.float32)
    for part, player in enumerate(players):
        for note in player.notes:
            rows = slice(*np.searchsorted(times, [note.start - 0.06, note.end]))
            if rows.start < rows.stop:
                since, own = times[rows] - note.start, np.abs(keys - note.midi) <= OWN_KEY
                bent, level = (np.interp(since * CONTROL, np.arange(len(x)), x) for x in (note.bend, note.level))
                clear, at = ((since >= 0) & (level > FAINT))[:, None] & own, (rows, part)
                unsure[at] += (since >= 0)[:, None] & (np.abs(keys - note.midi) <= NEAR_KEY) & ~clear
                starts[at] = np.maximum(starts[at], own * np.exp(-0.5 * (since[:, None] / 0.022) ** 2))
                centre[at] = np.where(clear, note.midi - keys, centre[at])
                bend[at] = np.where(clear, bent[:, None].clip(-WIDEST_BEND, WIDEST_BEND), bend[at])
                sounds[at] = np.maximum(sounds[at], clear)
    # A mistake costs what sounds in that cell, against the part's own level.
    cost = 0.25 + cells.power.transpose(1, 0, 2).repeat(STEP, axis=0).clip(0, 6) ** 0.7
    weight = np.where((unsure > 0) & (sounds == 0), 0.1, 1)
    targets = sounds + (1 - weight) * 0.6, starts, centre - cells.centre[:, None], bend - cells.bend[:, None]
    weights = weight * cost, np.full_like(cost, 0.5), 0.3 * sounds * cost, 0.7 * sounds * cost
    shape = 4, STEPS, STEP, len(players), len(keys)
    found = (np.array(own, np.float32).reshape(shape).swapaxes(1, 2) for own in (targets, weights))
    return tuple(own.reshape(-1, STEPS, len(players), len(keys)) for own in found)  # type: ignore[return-value]


def losses(made: Network, own: Example) -> Tensor:
    """For whether a note sounds, its start, its centre and its bend: per frame and part."""
    with mixed_precision():
        found = made(own.cells.shared, own.cells.own, own.cells.keys).float()
    targets, weights = torch.from_numpy(own.targets), torch.from_numpy(own.weights)
    chances = nn.functional.binary_cross_entropy_with_logits(found[:4], targets[:4], reduction="none")
    pitches = nn.functional.smooth_l1_loss(found[4:], targets[4:], reduction="none", beta=0.1)
    return (torch.cat([chances, pitches]) * weights).view(4, -1).sum(1) / (STEP * STEPS * found.shape[2])


def _logarithmic(loss: Tensor) -> Tensor:
    """SNR is in decibels, so one mistake costs more in an excerpt that has few."""
    return (loss + LEAST_LOSS).log()


def fit(stage: Stage) -> nn.Module:
    made, options = Network(), stage.options
    (paths, held_out), rng = excerpts_of(stage), np.random.default_rng(0)
    checks = [example(rng, *draft_of(read(path)), plain=True) for path in held_out]
    pool: deque[tuple[Draft, list[Take]]] = deque(maxlen=POOL)

    def learn(step: int) -> dict[str, float]:
        rng, rows = np.random.default_rng([options["seed"], step]), []
        pool.extend(draft_of(read(paths[index])) for index in rng.integers(len(paths), size=BATCH // 2))
        odds = np.array([len(draft.frames.bend) for draft, _ in pool])
        for index in rng.choice(len(pool), BATCH, p=odds / odds.sum()):
            terms = losses(made, example(rng, *pool[index]))
            (_logarithmic(terms.sum()) / BATCH).backward()
            rows.append(terms.tolist())
        return dict(zip(("sounds", "starts", "centre", "bend"), np.mean(rows, axis=0)))

    optimise(made, stage, learn, lambda: np.mean([_logarithmic(losses(made, own).sum()) for own in checks]), clip=1.0)
    return made
