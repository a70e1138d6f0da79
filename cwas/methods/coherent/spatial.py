"""Correct the notes of a stereo mixture so that each comes from its own position.

The channels, separated singly, give a first estimate and its error variance. What that leaves unexplained
once each note is held to its position is shared out again by least squares.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from cwas.core.note_event import Clip, Position
from cwas.spatial.demixing import demix, gains_of
from cwas.spectral.stft import FRAME_SECONDS, Stft

LEAST_VARIANCE = 1e-3  # of a note's power in a bin that it has to itself
ALONE, STRONG = 0.999, 1e-3  # shares of a bin's power, and of the strongest bin's
DIFFUSE_WEIGHT = 8.0  # the first estimate is better than its variance says, so diffuse sound counts for more
STRAY = 1e-4  # of all notes' power, by which any position that sounds at all may be wrong in a bin


def steer(clips: Sequence[Clip], rate: int, length: int, positions: Sequence[Position]) -> list[Clip]:
    """`clips` again, with the same sum."""
    distinct = list(dict.fromkeys(positions))
    owner = [distinct.index(position) for position in positions]
    stft = Stft.lasting(FRAME_SECONDS, rate, length)
    gains = gains_of(distinct, stft.frequencies)
    left = np.zeros((2, len(stft.times), len(stft.frequencies)), np.complex64)
    powers = np.zeros((len(distinct), *left.shape[1:]), np.float32)
    notes = []
    for clip, position in zip(clips, owner):
        frames, spectra = _transform(clip, stft)
        source = (gains[position].conj() * spectra).sum(0)
        left[:, frames] += spectra - gains[position] * source
        power = uniform_filter1d((np.abs(spectra) ** 2).sum(0), 3, axis=0).clip(0)
        power += STRAY * power.mean(1, keepdims=True) + np.float32(1e-20)
        powers[position, frames] += power
        notes.append((frames, source, power))
    total = powers.sum(0) + np.float32(1e-20)
    variance = powers * (1 + LEAST_VARIANCE - powers / total) + STRAY * total * (powers > 0)
    missing = demix(left, gains, variance, DIFFUSE_WEIGHT * _diffuse_share(left, powers, total) * total)
    for gain, found in zip(gains, missing):
        left -= gain * found

    def sound(frames: slice, source: np.ndarray, power: np.ndarray, position: int) -> Clip:
        placed = source + missing[position, frames] * (power / powers[position, frames])
        return stft.inverse(gains[position] * placed + left[:, frames] * (power / total[frames]), frames.start)

    return [sound(*note, position) for note, position in zip(notes, owner)]


def _diffuse_share(left: np.ndarray, powers: np.ndarray, total: np.ndarray) -> float:
    """How much of a position's sound typically misses it, as in a room; judged in the strong bins that it has alone."""
    alone = (powers.max(0) > ALONE * total) & (total > STRONG * total.max())
    return float(np.median((np.abs(left[:, alone]) ** 2).sum(0) / total[alone])) if alone.any() else 0.0


def _transform(clip: Clip, stft: Stft) -> tuple[slice, np.ndarray]:
    """The frames of the whole block's transform that a clip touches."""
    first = min(max(clip.start, 0), stft.length - 1) // stft.hop
    samples = np.zeros((2, max(min(clip.stop, stft.length) - first * stft.hop, 1)), np.float32)
    clip.add_to(samples, first * stft.hop)
    spectra = Stft(stft.rate, samples.shape[1], stft.size, stft.hop).forward(samples)
    return slice(first, first + spectra.shape[1]), spectra
