"""Separate a rendered scene as a user would, and score the result against its true stems."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import mido
import numpy as np
from scipy.optimize import linear_sum_assignment

from cwas.core.instruments import DRUMS
from cwas.core.note_event import NoteEvent
from cwas.results.separate import separate
from cwas.training.rendering.studio import Scene
from cwas.training.truth import truth_of

CEILING_DB = 40.0


class Scored(NamedTuple):
    notes: list[list[NoteEvent]]  # of each source
    players: np.ndarray  # the SNR of each true part, which is 0 for one that got no stem
    sources: np.ndarray  # that of each source, which is 0 for one too many
    right: np.ndarray  # for each note: 1 in its player's part, 0 in another's, and NaN for a phantom
    expected: np.ndarray  # each source's `expected_snr`
    named: np.ndarray  # for each player who sounds like their instrument: whether the source has its name
    drums: float | None  # the SNR of their stem, if there is one; the other fields leave it out


def scored(scene: Scene, given: str = "nothing", **options: Any) -> Scored:
    """cwas is `given` "nothing", the "count" or the "score"."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        if given == "score":
            options |= {"score": _write_score(scene, Path(folder, "score.mid")), "align": False}
        count = len(scene.stems) + (scene.drums is not None) if given == "count" else None
        found = separate(scene.mix, scene.rate, n_sources=count, **options).sources
    sources, true = [source for source in found if source.instrument != DRUMS], scene.drums
    drums = next((0.0 if true is None else _snr(true, own.audio) for own in found if own.instrument == DRUMS), None)
    table = np.zeros((max(len(sources), len(scene.stems)),) * 2)
    for row, source in enumerate(sources):
        for column, stem in enumerate(scene.stems):
            table[row, column] = _snr(stem.audio, source.audio)
    rows, columns = linear_sum_assignment(table, maximize=True)
    parts = [list(source._line.notes) for source in sources]
    plays = np.pad(truth_of([note for part in parts for note in part], scene)[1], [(0, 0), (0, len(sources))])
    own = plays[np.arange(len(plays)), np.repeat(columns[: len(parts)], [len(part) for part in parts])]
    right = np.where(plays.max(1) > 0.5, own > plays.max(1) / 2, np.nan)
    snr, expected = table[rows, columns], np.array([source.expected_snr for source in sources], float)
    order, names = np.argsort(columns), [source.instrument for source in sources] + [None] * len(scene.stems)
    named = np.array([names[row] == stem.instrument for row, stem in zip(order, scene.stems) if stem.natural], float)
    return Scored(parts, snr[order][: len(scene.stems)], snr[: len(sources)], right, expected, named, drums)


def _snr(true: np.ndarray, found: np.ndarray) -> float:
    power, error = (np.square(own, dtype=float).sum() + 1e-30 for own in (true, true - found))
    return min(10 * np.log10(power / error), CEILING_DB)


def _write_score(scene: Scene, path: Path) -> Path:
    song = mido.MidiFile(ticks_per_beat=500)  # a tick is a millisecond
    for channel, stem in enumerate(scene.stems):
        times = [(max(round(1000 * at), 0), on, n) for n in stem.notes for at, on in ((n.start, 1), (n.end, 0))]
        track, now = song.add_track(), 0
        for tick, on, note in sorted(times, key=lambda event: event[:2]):
            track.append(
                mido.Message("note_on", channel=channel, note=round(note.midi), velocity=80 * on, time=tick - now)
            )
            now = tick
    song.save(path)
    return path
