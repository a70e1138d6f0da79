"""Rendered excerpts as the part network and the classifier see them, with the truth about each note."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

from cwas.core.compute import own_threads
from cwas.core.instruments import CHORDAL, NAMES
from cwas.core.note_event import STEP, NoteEvent
from cwas.core.recording import from_array
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.notes import classifier
from cwas.notes.detection import possible_notes
from cwas.notes.frame_analysis import analyze_frames
from cwas.parts.features import Description, describe_notes
from cwas.training.rendering.bank import CONTROL
from cwas.training.rendering.material import Material, cached
from cwas.training.rendering.rooms import RATE
from cwas.training.rendering.studio import Scene, Studio

SECONDS, CHORD_SECONDS = 15.6, 3.6  # with the transform's guard, whole numbers
SHARD = 25  # excerpts in a file of the cache
STEREO, VOICES = 0.3, 0.04  # shares of the excerpts in two channels, and with a piano split into its voices
SAME_NOTE = 0.7  # semitones
WINDOW, HOP = 1024, 400  # samples, of the spectra that say whose sound a note holds


@dataclass(frozen=True)
class Excerpt:
    notes: Description
    owner: np.ndarray  # (notes, stems): each stem's share of a note's sound
    plays: np.ndarray  # likewise: the share of a note's time for which the stem really plays it
    instruments: np.ndarray  # index of each stem's
    natural: np.ndarray  # whether each stem sounds like its instrument
    classifier_input: np.ndarray | None  # the classifier's features, if the notes were found and not simulated


def load_excerpts(material: Material, folder: Path, kind: str, seed: int, count: int) -> list[Excerpt]:
    """`count` excerpts, made if need be.

    The notes of the kinds "found" and "chords" come from the note finder. Those of "simulated" are the true ones
    with errors like its own, which takes a third of the time.
    """
    sizes = [min(SHARD, count - first) for first in range(0, count, SHARD)]
    paths = [folder / f"{kind}-{seed}-{n}-{size}.pickle" for n, size in enumerate(sizes)]
    shards = (cached(path, partial(_shard, material, kind, [seed, n], sizes[n])) for n, path in enumerate(paths))
    return [excerpt for shard in shards for excerpt in shard]


@own_threads()
def _shard(material: Material, kind: str, seed: list[int], size: int) -> list[Excerpt]:
    studio, excerpts = Studio(material, seed), []
    for _ in range(size):
        if kind == "chords":
            scene = studio.chord(CHORD_SECONDS)
        else:
            scene = studio.voices(SECONDS) if studio.rng.random() < VOICES else studio.piece(SECONDS, STEREO)
        frames = analyze_frames(from_array(scene.mix, RATE), score=kind != "simulated")
        notes = _simulated(studio.rng, scene) if kind == "simulated" else possible_notes(frames)
        if notes and scene.stems:
            classifier_input = None if kind == "simulated" else classifier.describe(notes, frames)
            described = describe_notes(notes, frames)
            instruments = np.array([NAMES.index(stem.instrument) for stem in scene.stems])
            natural = np.array([stem.natural for stem in scene.stems])
            described = described._replace(features=described.features.astype(np.float16))
            excerpts.append(Excerpt(described, *truth_of(notes, scene), instruments, natural, classifier_input))
    return excerpts


def truth_of(notes: Sequence[NoteEvent], scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """`Excerpt.owner` and `Excerpt.plays`."""
    power, plays = np.zeros((2, len(notes), len(scene.stems)), np.float32)
    for column, stem in enumerate(scene.stems):
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(stem.audio, [(0, 0), (WINDOW // 2,) * 2]), WINDOW, 1)
        spectra = (np.abs(fft.rfft(windows[:, ::HOP] * np.hanning(WINDOW).astype(np.float32))) ** 2).sum(0)
        starts, ends, keys = np.array([(note.start, note.end, note.midi) for note in stem.notes]).T
        for row, note in enumerate(notes):
            times = note.times[::2]
            bins = np.rint(note.contour[::2, None] * np.arange(1, 7) * WINDOW / RATE).astype(int).clip(0, WINDOW // 2)
            power[row, column] = spectra[
                np.rint(times * RATE / HOP).astype(int).clip(0, len(spectra) - 1)[:, None], bins
            ].sum()
            same = np.abs(keys - hz_to_midi(note.hz)) < SAME_NOTE
            plays[row, column] = ((times[:, None] >= starts[same]) & (times[:, None] <= ends[same])).any(1).mean()
    # A stem whose other note lies on these harmonics keeps that sound, unless nobody plays this one.
    power = (power / (power.max(1, keepdims=True) + 1e-30) + 1e-4) * (plays + 0.01)
    return power**2 / (power**2).sum(1, keepdims=True), plays


def _simulated(rng: np.random.Generator, scene: Scene) -> list[NoteEvent]:
    """The true notes, some missed, cut, late or long, with phantoms on their harmonics and one note for a unison."""
    careless, lag, notes = rng.uniform(0.2, 1.5), rng.uniform(0, 0.1), []
    for stem in scene.stems:
        for note in stem.notes:
            if rng.random() < careless * (0.03 + 0.2 * np.exp(-(note.end - note.start) / 0.1)):
                continue
            start = max(note.start + 0.015 * careless * rng.standard_t(3), 0)
            end = min(note.end + careless * (lag * rng.random() + 0.025 * rng.standard_t(3)), SECONDS)
            if stem.instrument in CHORDAL:
                end = min(end, start + rng.uniform(0.4, 4))
            edges = (
                [start, rng.uniform(start, max(start, end)), end] if rng.random() < 0.06 * careless else [start, end]
            )
            for a, b in zip(edges, edges[1:]):
                if b > a + 0.04:
                    points = (np.arange(a, b + STEP / 2, STEP) - note.start) * CONTROL
                    bend = np.interp(points, np.arange(len(note.bend)), note.bend)
                    bend += 0.03 * careless * np.interp(points, points[::4], rng.standard_normal(len(points[::4])))
                    notes.append(NoteEvent(a, b, midi_to_hz(note.midi + bend), confidence=rng.beta(5, careless)))
    notes += [ghost for host in notes if rng.random() < 0.12 * careless and (ghost := _phantom(rng, host))]
    return _without_unisons(rng, notes)


def _phantom(rng: np.random.Generator, host: NoteEvent) -> NoteEvent | None:
    ratio = 2 ** (rng.choice([12, 12, 12, 19, 24, -12, 1, -1, 7]) / 12)
    start = rng.uniform(host.start, host.end)
    piece = host.excerpt(start - 0.05, start + rng.exponential(0.2))
    if not (piece and piece.duration > 0.04 and 30 < piece.hz * ratio < 4000):
        return None
    return NoteEvent(
        piece.start + start - 0.05, piece.end + start - 0.05, piece.contour * ratio, confidence=rng.beta(2, 3)
    )


def _without_unisons(rng: np.random.Generator, notes: list[NoteEvent]) -> list[NoteEvent]:
    """Notes that meet on one pitch become one, or the later cuts the earlier short."""
    kept: list[NoteEvent] = []
    for note in sorted(notes, key=lambda note: note.start):
        twin = next((k for k in kept[-12:] if abs(np.log2(k.hz / note.hz)) < 0.04 and k.end > note.start + 0.04), None)
        if twin is None:
            kept.append(note)
        elif note.start > twin.start + 0.1 and rng.random() < 0.6:
            kept[kept.index(twin)] = twin.excerpt(0, note.start) or twin
            kept.append(note)
        elif note.end > twin.end:
            longer = twin.hz_at(np.arange(twin.start, note.end + STEP / 2, STEP))
            kept[kept.index(twin)] = replace(twin, end=note.end, contour=longer)
    return kept
