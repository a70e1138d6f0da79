"""Fit the coherent method's prior for the best SNR on random scenes, through the solve itself."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from torch import nn

from cwas.core.note_event import STEP, NoteEvent
from cwas.core.units import midi_to_hz
from cwas.methods.coherent import prior, subbands
from cwas.methods.coherent.features import FEATURES
from cwas.methods.coherent.grid import (
    BANDS,
    DENSE_BANDS,
    FRAME_STEPS,
    HARMONIC_STEPS,
)
from cwas.methods.coherent.rounds import ROUNDS
from cwas.notes.peaks import frame_peaks
from cwas.notes.refine import refine
from cwas.notes.salience import FRAME_RATE
from cwas.parts.unisons import told_apart, unison_pairs
from cwas.pipeline.lines import within
from cwas.revision.decoding import notes_of
from cwas.revision.rolls import rolls_of
from cwas.training.first_passes import RATE, excerpts_of, read, scene_of
from cwas.training.fit_revision import draft_of
from cwas.training.optimise import Stage, optimise
from cwas.training.rendering.bank import CONTROL
from cwas.training.rendering.rooms import curve
from cwas.training.rendering.studio import Scene, Studio, Take
from cwas.training.solve_gradient import Separation
from cwas.wavelet.frames import GridSpectrum

WIDTH = 64
SECONDS, LONG_SECONDS = 3.6, 8.6  # with the transform's guard, whole numbers
LONG = 0.15  # share of the pieces that are long, so that a part has other notes of the same pitch
# Errors below these shares of a stem's energy count for less. A whole piece is as good as its worst moments.
CHORD_CEILING, PIECE_CEILING = 10 ** (-38 / 10), 10 ** (-20 / 10)
FOUND_CEILING = 10 ** (-18 / 10)
GIVEN, STRETCHES = 0.6, 3  # share of the draws whose notes are given; each of the others yields so many scenes
CHORDS = 0.45  # share of the given scenes that are single notes
PLAIN = 0.55  # share of the pieces without a unison or a singer that are kept
KNOWN = 0.3  # share of the scenes whose rough contours are right about a unison, as pitch tables are
SCENES = 12  # in work at once; each step takes some of them one round further
BATCH = 3
FEW_BANDS = 36  # hold nearly all of the error at half the cost, so most scenes stop there


def rough_notes(rng: np.random.Generator, scene: Scene) -> list[NoteEvent]:
    """The scene's notes as roughly as a score or the note finder gives them: mistimed, some missed and some cut."""
    loose, rough = rng.choice([0.003, 0.015, 0.03]), []
    late = rng.uniform(-0.02, 0.04) * (loose > 0.01)
    for part, stem in enumerate(scene.stems):
        for note in stem.notes:
            start = max(note.start + late + loose * rng.normal(), 0)
            end = min(note.end + loose * rng.normal(0, 1.5), scene.mix.shape[1] / scene.rate)
            if end < start + 0.02 or rng.random() < 0.3 * loose:
                continue
            edges = [start, rng.uniform(start, end), end] if rng.random() < 0.03 else [start, end]
            for a, b in zip(edges, edges[1:]):
                points = (np.arange(a, b + STEP / 2, STEP) - note.start) * CONTROL
                bend = np.interp(points, np.arange(len(note.bend)), note.bend).clip(-2.5, 2.5) * rng.uniform(0.4, 1)
                bend = bend**3 / (bend**2 + 0.04) + 0.2 * bend.std() * curve(rng, 2 + len(bend) // 5, len(bend))
                rough.append(NoteEvent(a, b, midi_to_hz(note.midi + bend + 0.08 * rng.normal()), part))
    return rough


def given_notes(rng: np.random.Generator, scene: Scene) -> list[NoteEvent]:
    """As they would come from a score or from pitch tables."""
    return _measured(rng, rough_notes(rng, scene), scene)


def _measured(rng: np.random.Generator, rough: list[NoteEvent], scene: Scene) -> list[NoteEvent]:
    spectrum = GridSpectrum.of(scene.mix[:1] / np.abs(scene.mix[0]).max(), scene.rate)
    peaks = frame_peaks(spectrum, scene.mix.shape[1] * FRAME_RATE // scene.rate)
    return refine(rough, peaks) if rng.random() < KNOWN else told_apart(refine(_merged(rough), peaks), peaks)


def _merged(notes: list[NoteEvent]) -> list[NoteEvent]:
    """Notes in unison with one contour. Nothing that gives the notes knows which player is the sharper."""
    notes = list(notes)
    for pair in unison_pairs(notes):
        both = notes[pair[0]], notes[pair[1]]
        for index, note, other in zip(pair, both, both[::-1]):
            shared = (note.times >= other.start) & (note.times <= other.end)
            notes[index] = replace(
                note, contour=note.contour * (other.hz_at(note.times) / note.contour) ** (shared / 2)
            )
    return notes


def layers() -> nn.ModuleDict:
    square = ("partial", "note", "part", "context", "column", "mix", "deep", "claim", "reply")
    inner = {name: nn.Linear(WIDTH, WIDTH) for name in square}
    inner["series"] = nn.Linear(WIDTH * len(HARMONIC_STEPS), WIDTH)
    inner["rivals"] = nn.Linear(2 * WIDTH, WIDTH)
    inner["echo"] = nn.Linear(WIDTH * len(HARMONIC_STEPS), WIDTH)
    inner["course"] = nn.Linear(WIDTH * len(FRAME_STEPS), WIDTH)
    ends = {"local": nn.Linear(WIDTH, 2 * prior.SCALES + 2), "whole": nn.Linear(WIDTH, 2 * prior.SCALES + 3)}
    for end in (*ends.values(), inner["reply"]):
        end.weight.data *= 0.05
        end.bias.data *= 0
    ends["whole"].bias.data[: prior.SCALES] = torch.tensor([-0.3, -2.0, -3.0, -4.0])
    return nn.ModuleDict({"entry": nn.Linear(FEATURES, WIDTH), **inner, **ends})


def given(studio: Studio) -> Separation:
    """A chord, or a piece whose notes are known as from a score."""
    rng = studio.rng
    chord, seconds = rng.random() < CHORDS, LONG_SECONDS if rng.random() < LONG else SECONDS
    while True:
        scene = (studio.chord(SECONDS) if chord else studio.piece(seconds)).resampled(RATE)
        rough = rough_notes(rng, scene) if len(scene.stems) > 1 or rng.random() < 0.15 else []
        sung = any(stem.instrument == "voice" for stem in scene.stems)
        if rough and (chord or sung or unison_pairs(rough) or rng.random() < PLAIN):
            break
    sounds = _sounds(scene.mix, scene.stems)
    notes = _measured(rng, rough, scene)
    slack = sounds[1:].var(1) * (CHORD_CEILING if chord else PIECE_CEILING) + 1e-12
    return Separation(sounds, notes, _bands(rng, notes), slack)


def found(rng: np.random.Generator, path: Path) -> Iterator[Separation]:
    """Some stretches of an excerpt, with the notes that the second pass finds, mistakes and all."""
    first = read(path)
    if len(first.scene.stems) < 2:
        return
    scene = scene_of(path, first)
    draft, players = draft_of(replace(first, scene=scene))
    notes = told_apart([note for part in notes_of(rolls_of(draft), draft) for note in part], draft.frames.peaks)
    sounds = _sounds(scene.mix, players)
    starts = np.arange(0, sounds.shape[1] / RATE - SECONDS + 0.01, SECONDS)
    for start in rng.permutation(starts)[:STRETCHES].tolist():
        if own := within(notes, start, SECONDS):
            piece = sounds[:, round(start * RATE) :][:, : round(SECONDS * RATE)]
            yield Separation(piece, own, _bands(rng, own), sounds[1:].var(1) * FOUND_CEILING + 1e-12)


def _sounds(mix: np.ndarray, players: Sequence[Take]) -> np.ndarray:
    return np.array([mix[0], *(player.audio[0] for player in players)])


def _bands(rng: np.random.Generator, notes: Sequence[NoteEvent]) -> int:
    high = max(note.hz for note in notes) > FEW_BANDS * subbands.SPACING / 3
    return BANDS if high else rng.choice([FEW_BANDS] * 6 + [DENSE_BANDS, BANDS])


def fit(stage: Stage) -> nn.Module:
    network, (paths, held_out) = layers(), excerpts_of(stage)
    weights = dict(network.named_parameters())
    working: list[Separation] = []
    rng, count = np.random.default_rng(0), stage.options["checks"]
    checks = [own for path in held_out[:count] for own in islice(found(rng, path), 1)]
    checks += [given(Studio(stage.held_out, [0, number])) for number in range(count // 2)]

    def learn(step: int) -> dict[str, float]:
        studio = Studio(stage.material, [stage.options["seed"], step])
        rng = studio.rng
        working[:] = [separation for separation in working if separation.round < ROUNDS]
        while len(working) < SCENES:
            working.extend([given(studio)] if rng.random() < GIVEN else found(rng, paths[rng.integers(len(paths))]))
        chosen = [working[index] for index in rng.choice(len(working), BATCH, replace=False)]
        return {f"round {separation.round + 1}": separation.learn(weights) for separation in chosen}

    def validate() -> float:
        return -float(np.mean([[own.learn(weights) for _ in range(ROUNDS)][-1] for own in map(copy.copy, checks)]))

    optimise(network, stage, learn, validate, clip=10.0)
    return network
