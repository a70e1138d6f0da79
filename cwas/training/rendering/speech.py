"""Recorded talk, and the unvoiced consonants in it, which synthetic singers borrow."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from cwas.training.rendering.bank import CONTROL, RATE, envelope, read_mono, track_pitch

SHORTEST, LONGEST = 4, 22  # points at CONTROL, of a consonant
HISS_HZ = 1500  # above which most of its power lies
FAINTEST = 0.03  # of the speaker's vowels


class Speaker(NamedTuple):
    audio: np.ndarray  # at RATE, with vowels at an RMS of about 1
    consonants: list[slice]


def read_speakers(folder: Path) -> list[Speaker]:
    """One for each file."""
    return [_speaker(read_mono(path)) for path in sorted(folder.iterdir())]


def _speaker(audio: np.ndarray) -> Speaker:
    audio = audio / np.float32(np.percentile(envelope(audio), 85) + 1e-9)
    level, hiss = (
        envelope(audio),
        envelope(signal.sosfilt(signal.butter(4, HISS_HZ, "high", fs=RATE, output="sos"), audio)),
    )
    unvoiced = np.isnan(track_pitch(audio, 36, 69))[: len(level)] & (hiss > 0.6 * level) & (hiss > FAINTEST)
    runs = [run for (run,) in ndimage.find_objects(ndimage.label(unvoiced)[0])]
    hop = RATE // CONTROL
    return Speaker(audio, [slice(r.start * hop, r.stop * hop) for r in runs if SHORTEST <= r.stop - r.start <= LONGEST])
