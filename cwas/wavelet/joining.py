"""Join the pieces of a note, from consecutive stretches or blocks, into one partial per harmonic.

Each piece has a period and a rate of its own. A partial is a narrow band, so all pieces are sampled on one slow
grid without being moved to 0 Hz (bandpass sampling), faded and summed there.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from cwas.core.partial import Family, Frame, Partial
from cwas.wavelet.spectrum import GRAIN, add_wrapped, period

FADE_HZ = 75.0  # by which a fade of 20 ms widens a band on each side
PADDING = 0.1  # s between the end of a note and the start of its next period

Gain = Callable[[np.ndarray], np.ndarray]  # of the indices of samples


class Piece(NamedTuple):
    """The numbered partials of a note in one stretch, and how they fade in and out."""

    partials: Sequence[Partial]
    gain: Gain


def join(pieces: Sequence[Piece], start: int, stop: int) -> list[Partial]:
    """The sum of the faded pieces from sample `start` up to `stop`, lowest harmonic first."""
    harmonics = defaultdict(list)
    for partials, gain in pieces:
        for partial in partials:
            harmonics[partial.harmonic or 0].append((partial, gain))
    if not harmonics or stop <= start:
        return []
    like = next(partials[0]._frame for partials, _ in pieces if partials)
    size = period(stop - start + PADDING * like.rate)
    frame = Frame(like.rate, start, size, replace(like.layout, length=stop - start))
    return [_joined(harmonics[number], frame) for number in sorted(harmonics)]


def join_whole(pieces: Sequence[Piece]) -> list[Partial]:
    """As `join`, over all that the pieces span. A lone piece that no fade touches keeps its sound."""
    frames = [partials[0]._frame for partials, _ in pieces if partials]
    start, stop = min((frame.start for frame in frames), default=0), max((frame.stop for frame in frames), default=0)
    if len(pieces) == 1 and (pieces[0].gain(np.array([start, stop])) == 1).all():
        return Family(pieces[0].partials).partials()
    return Family(join(pieces, start, stop)).partials()


def _joined(pieces: Sequence[tuple[Partial, Gain]], frame: Frame) -> Partial:
    partials = [partial for partial, _ in pieces]
    bands = [(p._carrier / p._frame.seconds, 0.5 / p._step + FADE_HZ) for p in partials]
    low, high = min(centre - half for centre, half in bands), max(centre + half for centre, half in bands)
    points = min(fft.next_fast_len(math.ceil((high - low) * frame.seconds), real=True), frame.size)
    hop = min(2 ** math.floor(math.log2(frame.size / points)), GRAIN)

    total = np.zeros((frame.layout.channels, frame.size // hop), np.complex64)
    begin = _period_start(frame)
    for partial, gain in pieces:
        if partial._baseband.any():
            own = max(_period_start(partial._frame), begin)
            first = own + (frame.start - own) % hop
            last = min(_period_start(partial._frame) + partial._frame.size, begin + frame.size)
            indices = np.arange(first, last, hop)
            samples = _sampled(partial, first, hop)[:, : len(indices)]
            add_wrapped(total, samples * gain(indices), (first - frame.start) // hop)

    carrier = round((low + high) / 2 * frame.seconds)
    offsets = (np.arange(points) + points // 2) % points - points // 2
    bins = fft.fft(total, norm="forward", overwrite_x=True).take(carrier + offsets, axis=1, mode="wrap")
    return Partial(
        fft.ifft(bins, norm="forward", overwrite_x=True),
        carrier,
        frame,
        min(partial.low for partial in partials),
        max(partial.high for partial in partials),
        harmonic=partials[0].harmonic,
        shared=any(partial.shared for partial in partials),
    )


def _period_start(frame: Frame) -> int:
    """The second half of the padding is the time before the start."""
    return frame.start - (frame.size - frame.layout.length) // 2


def _sampled(partial: Partial, first: int, hop: int) -> np.ndarray:
    """One period of the partial's complex signal, at every `hop`-th sample from `first` on."""
    frame, (lowest, bins) = partial._frame, partial._spectrum()
    turns = (lowest + np.arange(bins.shape[1])) * ((first - frame.start) / frame.size)
    folded = np.zeros((len(bins), frame.size // hop), np.complex64)
    add_wrapped(folded, bins * np.exp(2j * np.pi * turns), lowest)
    return fft.ifft(folded, norm="forward", overwrite_x=True)
