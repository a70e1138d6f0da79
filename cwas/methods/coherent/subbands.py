"""Uniform complex bands that form a tight frame: what is shared out in them adds up to the input again."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from cwas.core.note_event import Clip
from cwas.wavelet.frames import GridSpectrum

RATE = 160  # samples per second in each band, which is as many Hz wide
SPACING = RATE // 2  # Hz between bands; each responds as a cosine that reaches zero at its neighbours' centres
LEAD = 16  # samples kept before time zero, where the bands ring in
TOP_HZ = 24_000  # nobody hears the rest, which stays in the residual
EDGE = 8  # samples of silence around a note's bands when they are turned back into sound


def split(audio: np.ndarray, rate: int, lowest_hz: float) -> np.ndarray:
    """One channel above `lowest_hz` as (bands, samples). Bands are sampled where they lie, not shifted to 0 Hz."""
    spectrum = GridSpectrum.of(audio[None], rate)
    half, bands = SPACING * spectrum.seconds, math.ceil(min(rate / 2, TOP_HZ) / SPACING) + 1
    bins = np.zeros((bands + 1) * half, np.complex64)
    kept = spectrum.bins[0, : bands * half]
    bins[half : half + len(kept)] = kept
    bins[half : 3 * half] *= np.clip((np.arange(2 * half) / spectrum.seconds / lowest_hz - 0.8) / 0.2, 0, 1)
    rows = np.lib.stride_tricks.sliding_window_view(bins, 2 * half)[::half] * _response(half)
    rows[::2] = np.roll(rows[::2], half, axis=1)
    return np.roll(fft.ifft(rows, norm="forward", overwrite_x=True), LEAD, axis=1)


def merge(bands: np.ndarray, first: int, rate: int) -> Clip:
    """The sound of (channels, bands, samples) that start at band sample `first`."""
    # The stretch must begin and end where band samples and audio samples coincide.
    quantum = math.lcm(2, RATE // math.gcd(rate, RATE))
    start = (first - LEAD - EDGE) // quantum * quantum
    offset = first - LEAD - start
    size = quantum * fft.next_fast_len(math.ceil((offset + bands.shape[2] + EDGE) / quantum), real=True)
    half, length = size // 2, size * rate // RATE
    rows = np.zeros((*bands.shape[:2], size), np.complex64)
    rows[:, :, offset : offset + bands.shape[2]] = bands
    rows = fft.fft(rows, norm="forward", overwrite_x=True)
    rows[:, ::2] = np.roll(rows[:, ::2], half, axis=2)
    rows *= _response(half) / 2
    rows[:, :-1, half:] += rows[:, 1:, :half]
    return Clip(start * rate // RATE, fft.irfft(rows[:, :, half:].reshape(len(rows), -1), length, norm="forward"))


def _response(half: int) -> np.ndarray:
    return np.sin(np.pi / 2 * np.arange(2 * half, dtype=np.float32) / half)
