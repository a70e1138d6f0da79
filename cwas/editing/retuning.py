"""Change the pitch of a note and nothing else, by additive synthesis from its partials.

Time is first warped so that the pitch stands still. Each harmonic then keeps to its own region, through any vibrato
or slide, and moves by a constant number of Hz with its envelope and its share of noise. The warp is then undone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from cwas.core.note_event import Clip, NoteEvent
from cwas.core.partial import Partial
from cwas.spectral.harmonics import note_partials
from cwas.wavelet.synthesis import sum_partials

OVERSAMPLING = 2  # before the splines, which would dull the top octave
SPLINE_ORDER = 5


def retune(sound: Clip, rate: int, note: NoteEvent, cents: float) -> Clip:
    """`sound`, which is that of `note`, higher by `cents`."""
    length = sound.samples.shape[1]
    if not sound.samples.any():
        return sound
    indices = np.arange(length)
    speed = note.hz_at((sound.start + indices) / rate) / note.hz
    warped = np.cumsum(speed) - speed[0]  # where each sample lies once the pitch is steady
    level = Clip(0, _read_between(sound.samples, np.interp(np.arange(int(warped[-1]) + 1), warped, indices)))
    steady = replace(note, contour=np.array([note.hz]))
    factor, moved = 2 ** (cents / 1200), []
    for partial in note_partials(level, rate, steady, [steady], []):
        hz = note.hz * note.ratio(partial.harmonic or 1)
        if hz * factor < rate / 2:
            moved.append(_shifted(partial, hz * (factor - 1)))
    samples = np.zeros_like(level.samples)
    if moved:
        sum_partials(moved).add_to(samples)
    return Clip(sound.start, _read_between(samples, warped))


def _shifted(partial: Partial, hz: float) -> Partial:
    bins, points = hz * partial._frame.seconds, partial._baseband.shape[1]
    turns = (bins - round(bins)) * np.arange(points) / points
    return replace(
        partial, _baseband=partial._baseband * np.exp(2j * np.pi * turns), _carrier=partial._carrier + round(bins)
    )


def _read_between(samples: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(channels, samples) at fractional indices."""
    size = fft.next_fast_len(samples.shape[1], real=True)
    fine = fft.irfft(fft.rfft(samples, size, norm="forward"), OVERSAMPLING * size, norm="forward")
    return np.stack([ndimage.map_coordinates(row, [OVERSAMPLING * places], order=SPLINE_ORDER) for row in fine])
