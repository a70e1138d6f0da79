"""Rendered excerpts with what the first pass makes of them. The stages after it learn from these."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from cwas.core.compute import own_threads
from cwas.core.note_event import NoteEvent
from cwas.core.recording import from_array
from cwas.notes.detection import detect_notes
from cwas.notes.frame_analysis import FrameAnalysis, analyze_frames
from cwas.parts.ensemble import Ensemble
from cwas.parts.features import Description, describe_notes
from cwas.parts.players import Assignment
from cwas.training.optimise import Stage
from cwas.training.rendering.material import Material, cached
from cwas.training.rendering.studio import Scene, Studio

RATE = 16_000  # at which their sound is kept: note finding and the prior hear nothing above half of it
SECONDS = 7.6, 15.6, 15.6, 23.6, 31.6  # with the transform's guard, whole numbers
STEREO, VOICES = 0.25, 0.02  # shares of the excerpts in two channels, and with a piano split into its voices


@dataclass(frozen=True)
class FirstPass:
    scene: Scene  # without its sound, which `scene_of` gives
    frames: FrameAnalysis
    notes: list[NoteEvent]
    described: Description
    real: np.ndarray
    votes: np.ndarray  # (notes, counts), on the number of players
    assigned: Assignment  # to as many parts as the scene has
    names: np.ndarray  # log probabilities (parts, instruments)


def draw_scene(material: Material, seed: list[int]) -> Scene:
    """One with at least one player."""
    studio = Studio(material, seed)
    while True:
        seconds, voices = float(studio.rng.choice(SECONDS)), studio.rng.random() < VOICES
        if (scene := studio.voices(seconds) if voices else studio.piece(seconds, STEREO)).stems:
            return scene


def first_passes(material: Material, folder: Path, seed: int, count: int) -> Iterator[Path]:
    """The files of up to `count` excerpts, made if need be. One in which no note is found is left out."""
    for number in range(count):
        path = folder / f"{seed}-{number}.pickle"
        if not path.is_file():
            cached(path, partial(_first_pass, material, [seed, number], path))
        if path.with_suffix(".npy").is_file():
            yield path


def excerpts_of(stage: Stage) -> tuple[list[Path], list[Path]]:
    """Those that a stage learns from, and those that are held out."""
    fitted = first_passes(stage.material, stage.work / "first-passes", *stage.options["excerpts"])
    return list(fitted), list(first_passes(stage.held_out, stage.work / "held-out", *stage.options["held_out"]))


def read(path: Path) -> FirstPass:
    return pickle.loads(path.read_bytes())


def scene_of(path: Path, first: FirstPass) -> Scene:
    """With its sound, whose peak is 1."""
    mix, *stems = np.load(path.with_suffix(".npy")).astype(np.float32)
    takes = [replace(stem, audio=audio) for stem, audio in zip(first.scene.stems, stems)]
    return Scene(mix, takes, stems[-1] if len(stems) > len(takes) else None, RATE)


@own_threads()
def _first_pass(material: Material, seed: list[int], path: Path) -> FirstPass | None:
    scene = draw_scene(material, seed).resampled(RATE)
    drums = [] if scene.drums is None else [scene.drums]
    sound = np.array([scene.mix, *(stem.audio for stem in scene.stems), *drums]) / np.abs(scene.mix).max()
    frames = analyze_frames(from_array(sound[0], RATE))
    if not (notes := sorted(detect_notes(frames), key=lambda note: note.start)):
        return None
    described = describe_notes(notes, frames)
    players = Ensemble(described)
    assigned = players.assign(len(scene.stems))
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path.with_suffix(".npy"), sound.astype(np.float16))
    silent = Scene(np.zeros((len(scene.mix), 0)), [replace(stem, audio=np.zeros(0)) for stem in scene.stems])
    found = players.real, players.votes, assigned, players.names(assigned.owner)
    return FirstPass(silent, frames, notes, described, *found)
