"""Say how good each part's stem will be, and how likely each note is to be in the right part.

Two small networks read the final notes in the mixture. cwas/training/fit_verdict.py fits the weights in verdict.npz to
what the default method really scores on rendered music. A change here calls for fitting them again.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from cwas.core.compute import load_weights
from cwas.core.note_event import NoteEvent, neighbours
from cwas.core.parts import PartNotes, Parts
from cwas.core.segments import Contours
from cwas.core.units import hz_to_midi
from cwas.notes.peaks import Peaks
from cwas.notes.salience import FRAME_RATE
from cwas.parts.harmonics import measure_harmonics
from cwas.parts.unisons import UNISON

OF_NOTE, OF_PART = 22, 54  # features
LOWEST_DB, HIGHEST_DB = 0.0, 40.0


class Evidence(NamedTuple):
    parts: np.ndarray  # (parts that have notes, OF_PART)
    notes: np.ndarray  # (their notes, OF_NOTE)


def with_verdicts(parts: Parts, peaks: Peaks, *, fast: bool, given: bool) -> Parts:
    """With each part's expected SNR, and each note's odds of being in the right part, unless those are `given`."""
    if not any(parts.notes):
        return parts
    weights, evidence = (
        load_weights("cwas.revision", "verdict.npz"),
        describe(parts.notes, peaks, fast=fast, given=given),
    )
    scores = iter(expected_snr(weights, evidence.parts).clip(LOWEST_DB, HIGHEST_DB).tolist())
    chances = iter(expit(right_part(weights, evidence.notes)).tolist())

    def weighed(note: NoteEvent) -> NoteEvent:
        chance = next(chances)
        return note if note.rival is None or note.part_confidence == 1 else replace(note, part_confidence=chance)

    notes = [list(map(weighed, part)) for part in parts.notes]
    return parts._replace(notes=notes, expected_snr=[next(scores) if part else None for part in parts.notes])


def expected_snr(weights: Mapping[str, Any], features: Any) -> Any:
    """In dB. Fitting runs this and the next on torch tensors."""
    return 10 + 8 * _perceptron(weights, "part", features)


def right_part(weights: Mapping[str, Any], features: Any) -> Any:
    """As logits."""
    return 3 + 2 * _perceptron(weights, "note", features)


def _perceptron(weights: Mapping[str, Any], name: str, features: Any) -> Any:
    def dense(layer: str, values: Any) -> Any:
        return values @ weights[f"{name}_{layer}.weight"].T + weights[f"{name}_{layer}.bias"]

    return (dense("exit", dense("entry", features).clip(0)) + dense("skip", features))[:, 0]


def describe(parts: PartNotes, peaks: Peaks, *, fast: bool, given: bool) -> Evidence:
    parts = [part for part in parts if part]
    notes = [note for part in parts for note in part]
    owner = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    table, contours = measure_harmonics(notes, peaks), Contours(notes)
    seconds, pitch = contours.end - contours.start + 0.01, hz_to_midi(contours.hz)
    power = np.exp(2 * table.level.astype(float)) * (table.clear > 0) + 1e-80
    own = power * (table.clear + 0.1)
    energy = own.sum(1) * seconds
    unison, chord = _overlaps(notes, owner) / seconds
    presence = np.array([np.mean(note.presence_at(note.times)) for note in notes])
    odds = np.array([note.part_confidence for note in notes])
    doubts = [
        (power * (1 - table.clear)).sum(1) / power.sum(1),
        unison,
        1 - presence,
        1 - odds,
        1 - contours.confidence,
    ]
    texture = np.einsum("nh,nhk->kn", own / own.sum(1, keepdims=True), table.texture)[1:]
    course = table.course[:, :, :3, 0].mean(2)
    tail = np.exp((course[:, -1] - table.level[:, :3].mean(1)).clip(-4, 0.5))  # what rings on after it
    motion = contours.mean(np.abs(contours.steps(contours.semitones())))
    sizes = np.array([*doubts, *texture, motion, tail, chord, seconds / 10]).clip(0, 2)
    spread = np.einsum("nh,nhk->nk", own / own.sum(1, keepdims=True), table.direction)
    traits = np.array([contours.stiffness > 0, (pitch - 62) / 15, [note.position is not None for note in notes]])

    def logs(values: np.ndarray) -> np.ndarray:
        return np.log(values + 0.004) / 2 + 1

    weights = energy[:, None] * np.eye(len(parts))[owner]
    share = weights.sum(0) / energy.sum()
    weights /= weights.sum(0)
    means, register = sizes @ weights, pitch @ weights
    others = (share * (1 - np.eye(len(parts)))).T + 1e-9  # what the other parts are like, by their loudness
    nearest = (np.abs(register[:, None] - register) + 36 * np.eye(len(parts))).min(1)
    loudest = float(peaks.amplitude.max()) or 1.0
    heard = (peaks.amplitude / np.float32(loudest)) ** 2 + np.float32(1e-20)
    noise = float((heard * np.minimum(peaks.blur, 1)).sum() / heard.sum())
    unexplained = np.log(float(heard.sum()) * loudest**2 / FRAME_RATE / energy.sum())
    stereo = bool(peaks.phase.any() or peaks.balance.any())
    whole = [
        logs(np.array(noise)),
        np.clip(unexplained, -1, 2),
        np.log(len(parts)),
        len(parts) == 1,
        stereo,
        fast,
        given,
    ]
    whole += [len(notes) <= 2 * len(parts), np.log(min(np.ptp([*contours.start, *contours.end]), 20) + 1) / 2]
    place = (spread.T @ weights).T
    apart = (np.linalg.norm(place[:, None] - place, axis=2) + 2 * np.eye(len(parts))).min(1) * (len(parts) > 1)
    of_part = [*logs(means), *logs(means @ others / others.sum(0)), *(traits @ weights), *logs(means[:5] / share / 4)]
    of_part += [
        np.log(share + 1e-3) / 2,
        np.log1p(nearest) - 2,
        apart,
        *logs(sizes[:5] @ weights**0.3 / (weights**0.3).sum(0)),
    ]
    of_part += [traits[0] @ weights @ others / others.sum(0), np.sqrt((weights**2).sum(0)), (1 - share) ** 2]
    of_part += [logs(sizes[2] ** 3 @ weights), logs(sizes[3] ** 2 @ weights)]
    of_note = [*logs(sizes[[0, 1, 2, 4, 10, 11]]), logit(odds.clip(1e-4, 1 - 1e-4)) / 4, traits[0]]
    of_note += [*logs(means[[1, 2, 3, 10]])[:, owner], *logs(means @ others / others.sum(0))[[2, 3]][:, owner]]
    of_note += [np.log1p(nearest)[owner] - 2, np.abs(pitch - register[owner]) / 6, np.log(share + 1e-3)[owner] / 2]
    of_note += [np.log(weights.sum(1) * np.bincount(owner)[owner] + 1e-3) / 3]

    def stacked(columns: list, general: list) -> np.ndarray:
        return np.column_stack([*columns, *(np.full(len(columns[0]), value) for value in general)]).astype(np.float32)

    return Evidence(stacked(of_part, whole), stacked(of_note, whole[2:6]))


def _overlaps(notes: Sequence[NoteEvent], owner: np.ndarray) -> np.ndarray:
    """For how many seconds each note is in unison with another part, and sounds with its own part's other notes."""
    found = np.zeros((2, len(notes)))
    for index, (note, near) in enumerate(zip(notes, neighbours(notes))):
        for other in near:
            alike = abs(12 * np.log2(note.hz / notes[other].hz)) < UNISON
            if owner[other] == owner[index] or alike:
                found[int(owner[other] == owner[index]), index] += note.overlap(notes[other])
    return found
