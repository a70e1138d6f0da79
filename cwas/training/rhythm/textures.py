"""Excerpts of the corpus for other players, and in textures that it lacks. Times are beats from a barline."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cwas.rhythm.signatures import TimeSignature
from cwas.training.rhythm.corpus import SLACK, Passage

MAJOR_SCALE = (0, 2, 4, 5, 7, 9, 11)


def arranged(rng: np.random.Generator, passage: Passage, onsets: int) -> Passage:
    """About so many onsets of a passage, by all its players or by some."""
    if rng.random() < (0.6 if passage.collection == "tunes" else 0.12):
        passage = _as_a_song(rng, passage)
    notes = passage.notes
    parts = np.unique(notes[:, 3])
    starts = np.unique(notes[:, 0].round(2))
    first = 0 if rng.random() < 0.35 else rng.integers(max(len(starts) - onsets // 2, 1))
    notes = notes[notes[:, 0] > starts[first] - 0.01]
    notes = notes[notes[:, 0] <= starts[min(first + 2 * onsets, len(starts) - 1)]]
    choice = rng.random()
    if len(parts) > 1 and choice < 0.22 and not passage.time.compound:
        passage, notes = _figured(rng, passage, notes[notes[:, 0] < notes[0, 0] + onsets / 2])
    elif len(parts) > 1 and choice < 0.5:
        kept = [parts[0], *rng.choice(parts[1:], rng.integers(2))] if rng.random() < 0.8 else [rng.choice(parts)]
        notes = chosen if len(chosen := notes[np.isin(notes[:, 3], kept)]) > 20 else notes
    notes = notes.copy()
    if rng.random() < 0.07 and not passage.time.compound:
        _syncopate(rng, notes)
    if rng.random() < 0.25:  # at a keyboard
        notes[:, 3] = 0
    starts = np.unique(notes[:, 0].round(2))
    notes = notes[notes[:, 0] < starts[min(onsets, len(starts) - 1)] + 0.01]
    return replace(passage, notes=notes[np.argsort(notes[:, 0], kind="stable")])


def _as_a_song(rng: np.random.Generator, passage: Passage) -> Passage:
    """In longer and fewer notes, and a lone tune mostly with an accompaniment."""
    notes, time, scale = passage.notes.copy(), passage.time, 1
    if rng.random() < 0.6 and (time.compound or time.beats == 2):
        scale, time = (3, TimeSignature(3, 4)) if time.compound else (2, TimeSignature(4, 4))
    notes[:, :2] = (scale * notes[:, :2]).round(4)
    # A note on a weak place may be left out, and the one before it held.
    beats = notes[:, 0] % time.beats
    weakness = np.select([beats == 0, (beats == 2) & (time.beats == 4), beats % 1 == 0], [0, 0.1, 0.35], 1)
    weakness = np.where(notes[:, 0] % 0.5 == 0, weakness * 0.8, weakness * (0.7 if time.compound else 1.5))
    dropped = rng.random(len(notes)) < rng.uniform(0, 1.1) * weakness
    lines = []
    for part in np.unique(notes[:, 3]):
        own, kept = notes[notes[:, 3] == part], np.flatnonzero(~dropped[notes[:, 3] == part])
        if len(kept):
            lines.append(np.column_stack([own[kept, 0], np.maximum.reduceat(own[:, 1], kept), own[kept, 2:]]))
    if len(lines) == 1 and rng.random() < 0.7:
        lines.append(_accompaniment(rng, lines[0], time, passage.fifths or 0))
    notes = np.vstack([*lines, notes[:0]])
    notes = notes[np.argsort(notes[:, 0], kind="stable")]
    return replace(passage, notes=notes, time=time, fermatas=scale * passage.fermatas) if len(notes) > 20 else passage


def _accompaniment(rng: np.random.Generator, tune: np.ndarray, time: TimeSignature, fifths: int) -> np.ndarray:
    """The triads that suit the tune: as a bass line, as held or repeated chords, or as a bass and its afterbeats."""
    span = time.beats if time.beats == 3 or rng.random() < 0.5 else time.beats // 2
    style, rows = rng.choice(["bass", "bass", "held", "repeated", "afterbeats"]), []
    triads = (7 * fifths + np.array([[MAJOR_SCALE[(root + n) % 7] for n in (0, 2, 4)] for root in range(6)])) % 12
    suits = (tune[:, 2, None, None] % 12 == triads).any(axis=2)
    for start in range(-int(-tune[0, 0] // span) * span, min(int(tune[-1, 0]) + 1, 400), span):
        during = (np.minimum(tune[:, 1], start + span) - np.maximum(tune[:, 0], start)).clip(0)
        triad = triads[(during @ suits / span + [0.2, 0, -0.1, 0.1, 0.15, 0] + rng.normal(0, 0.08, 6)).argmax()]
        bass, chord = (rng.choice(triad, p=[0.7, 0.2, 0.1]) - 40) % 12 + 40, (triad - 53) % 12 + 53
        step = span if style in ("bass", "held") else 0.5 if span == 1 and not time.compound else 1
        for at in np.arange(start, start + span, step):
            keys = [bass] * int(at == start or style == "repeated")
            keys += [*chord] * int(style in ("held", "repeated") or at > start)
            rows += [(at, at + step, key, 1) for key in keys]
    return np.array(rows, float).reshape(-1, 4)


def _syncopate(rng: np.random.Generator, notes: np.ndarray) -> None:
    """Bring some notes of the tune half a beat forward, as in a popular song."""
    tune, share = np.flatnonzero(notes[:, 3] == notes[:, 3].min()), rng.uniform(0.15, 0.6)
    for before, note in zip(tune, tune[1:]):
        if not notes[note, 0] % 1 and notes[note, 0] - notes[before, 0] > 1 - SLACK and rng.random() < share:
            notes[note, 0] -= 0.5
            notes[before, 1] = min(notes[before, 1], notes[note, 0])


def _figured(rng: np.random.Generator, passage: Passage, notes: np.ndarray) -> tuple[Passage, np.ndarray]:
    """The harmony broken into even notes, alone as in a prelude or a double, or under the tune."""
    beats, each, alone = passage.time.beats, int(rng.choice([2, 3, 3, 4, 4])), rng.random() < 0.6
    span = int(rng.choice([1, beats, beats if beats == 3 else 2]))  # beats of one harmony
    scale = np.array([key for key in range(128) if (key - 7 * (passage.fifths or 0)) % 12 in MAJOR_SCALE])
    steady, stepwise = rng.uniform(0.2, 1) if alone else 0.95, rng.uniform(0, 0.8) * alone
    rows, figure, lowest = [], None, int(rng.integers(52, 64) if alone else rng.integers(38, 52))
    for start in range(int(notes[0, 0] // span * span), int(notes[-1, 0]) + 1, span):
        chord = notes[(notes[:, 0] < start + SLACK) & (notes[:, 1] > start + SLACK), 2]
        if len(chord):
            bass = (chord.min() - lowest) % 12 + lowest
            tones = [key for key in range(int(bass), int(bass) + 37) if key % 12 in chord % 12]
            if figure is None or (not start % beats and rng.random() > steady):
                figure = _figure(rng, each * (span if rng.random() < 0.6 else 1), each, stepwise)
            for index in range(span * each):
                tone, steps = figure[index % len(figure)]
                key = tones[min(tone, len(tones) - 1)]
                key = scale[np.searchsorted(scale, key) + steps] if steps else key
                rows.append((start + index / each, start + (index + 1) / each, key, 0 if alone else 9))
    if len(rows) < 20:
        return passage, notes
    if alone:
        time = TimeSignature(3 * beats, 8) if each == 3 else passage.time
        return replace(passage, time=time, fermatas=np.zeros(0)), np.array(rows)
    tune = notes[notes[:, 3] == notes[:, 3].min()]
    return passage, np.vstack([tune[tune[:, 0] % 1 == 0] if each == 3 else tune, rows])


def _figure(rng: np.random.Generator, length: int, each: int, stepwise: float) -> list[tuple[int, int]]:
    """For each note, a tone of the chord from the bass up, and the steps of the scale from there."""
    figure, way = [(0 if rng.random() < 0.65 else int(rng.integers(1, 6)), 0)], 1
    for index in range(1, length):
        tone, steps = figure[-1]
        way = -way if rng.random() < 0.3 else way
        if index % each and rng.random() < stepwise:
            figure.append((tone, steps + way))
        else:
            figure.append((min(abs(tone + way * int(rng.choice([1, 1, 1, 2, 3]))), 7), 0))
    return figure
