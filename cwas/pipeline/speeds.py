"""Hear a recording again at other speeds, and so on other keys. The networks err in other places there."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import scipy
from scipy import fft

from cwas.core.recording import Recording
from cwas.core.settings import Progress
from cwas.notes.salience import KEYS
from cwas.parts.first_pass import first_pass
from cwas.parts.hearing import hear
from cwas.parts.hints import Hints
from cwas.revision.rolls import CENTRE, SOUNDS, rolls_of

SEMITONES = -2, -1, 1, 2


def at_all_speeds(rolls: np.ndarray, recording: Recording, hints: Hints, progress: Progress) -> np.ndarray:
    """The mean of `rolls` and of those at the other speeds. Pitches are weighted by how sure each hearing is."""
    total, hearings = _weighted(rolls.astype(np.float32)), 1
    for done, semitones in enumerate(SEMITONES):
        rate = fft.next_fast_len(round(recording.rate * 2 ** (semitones / 12) * 0.997))
        speed = rate / recording.rate
        own = hints.faster(speed, rolls.shape[1])
        hearing = hear(replace(recording, rate=rate), own, partial(_report, progress, done), fast=False)
        if hearing.channels and hearing.mixed:
            other = _slowed(rolls_of(*first_pass(hearing, own)), speed, semitones, rolls.shape[2])
            agreement = np.einsum("ptk,qtk->pq", total[SOUNDS], other[SOUNDS], optimize=True)
            for part, match in zip(*scipy.optimize.linear_sum_assignment(agreement, maximize=True)):
                total[:, part] += _weighted(other[:, match])
            hearings += 1
    total[CENTRE:] /= total[SOUNDS] + 1e-6
    total[:CENTRE] /= hearings
    return total.astype(rolls.dtype)


def _report(progress: Progress, hearings: int, done: float) -> None:
    progress((hearings + done) / len(SEMITONES))


def _weighted(rolls: np.ndarray) -> np.ndarray:
    rolls[CENTRE:] *= rolls[SOUNDS]
    return rolls


def _slowed(rolls: np.ndarray, speed: float, semitones: int, frames: int) -> np.ndarray:
    """On the frames and keys of the recording as it was played."""
    place = (np.arange(frames) / speed).clip(max=rolls.shape[2] - 1)
    before, share = place.astype(int), (place % 1).astype(np.float32)[:, None]
    moved = rolls[:, :, before] * (1 - share)
    moved += rolls[:, :, np.minimum(before + 1, rolls.shape[2] - 1)] * share
    moved[CENTRE] += semitones - 12 * np.log2(speed)
    source = np.arange(KEYS) + semitones
    return moved[..., source % KEYS] * (source % KEYS == source)
