"""Separate a rendered scene as a user would, and score the result against its true stems."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import mido
import numpy as np
from scipy.optimize import linear_sum_assignment

from cwas.core.note_event import NoteEvent
from cwas.results.separate import separate
from cwas.training.rendering.rooms import RATE
from cwas.training.rendering.studio import Scene
from cwas.training.truth import truth_of

CEILING_DB = 40.0


class Scored(NamedTuple):
    notes: list[list[NoteEvent]]  # of each source
    players: np.ndarray  # the SNR of each true part, which is 0 for one that got no stem
    sources: np.ndarray  # that of each source, which is 0 for one too many
    right: np.ndarray  # for each note: 1 in its player's part, 0 in another's, and NaN for a phantom
    expected: np.ndarray  # each source's `expected_snr`


def scored(scene: Scene, given: str = "nothing", **options: Any) -> Scored:
    """cwas is `given` "nothing", the "count" or the "score"."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        if given == "score":
            options |= {"score": _write_score(scene, Path(folder, "score.mid")), "align": False}
        sources = separate(scene.mix, RATE, n_sources=len(scene.stems) if given == "count" else None, **options).sources
    table = np.zeros((max(len(sources), len(scene.stems)),) * 2)
    for row, source in enumerate(sources):
        for column, stem in enumerate(scene.stems):
            power, error = (
                np.square(own, dtype=float).sum() + 1e-30 for own in (stem.audio, stem.audio - source.audio)
            )
            table[row, column] = min(10 * np.log10(power / error), CEILING_DB)
    rows, columns = linear_sum_assignment(table, maximize=True)
    parts = [list(source._line.notes) for source in sources]
    plays = np.pad(truth_of([note for part in parts for note in part], scene)[1], [(0, 0), (0, len(sources))])
    own = plays[np.arange(len(plays)), np.repeat(columns[: len(parts)], [len(part) for part in parts])]
    right = np.where(plays.max(1) > 0.5, own > plays.max(1) / 2, np.nan)
    snr, expected = table[rows, columns], np.array([source.expected_snr for source in sources], float)
    return Scored(parts, snr[np.argsort(columns)][: len(scene.stems)], snr[: len(sources)], right, expected)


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
