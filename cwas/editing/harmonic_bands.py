"""A note's sound as a complex envelope for each harmonic, and the sound of such envelopes at any pitch.

Time is warped so that the pitch stands still. Each harmonic then keeps to its own band through any vibrato or slide,
with its share of the noise, and the bands add up to the sound.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import fft, ndimage

from cwas.core.note_event import NoteEvent

OVERSAMPLING = 2  # before the splines, which would dull the top octave
SPLINE_ORDER = 5
CROSSOVER = 0.6  # of the distance between two harmonics, over which one band gives way to the next
POINTS_PER_PERIOD = 3  # of an envelope
PADDING_PERIODS = 8  # of silence, so that no band rings round from one end to the other


class Warp:
    """A clock that runs faster where the pitch is higher. On it the pitch stands still, at its lowest value."""

    def __init__(self, pitch: np.ndarray, rate: int) -> None:
        """`pitch` has a value in Hz for each sample."""
        self.rate, self.hz = rate, float(pitch.min())
        self.places = (np.cumsum(pitch) - pitch[0]) / self.hz  # of each sample on that clock
        self.size = fft.next_fast_len(round(self.places[-1] + PADDING_PERIODS * rate / self.hz), real=True)

    def bins(self, ratio: float) -> float:
        """Where a multiple of the pitch lies in the spectrum."""
        return ratio * self.hz * self.size / self.rate

    def grid(self, density: float = 1.0) -> np.ndarray:
        """The places of an envelope's points."""
        points = fft.next_fast_len(round(self.bins(density * POINTS_PER_PERIOD)))
        return np.arange(points) * self.size / points

    def samples_at(self, places: np.ndarray) -> np.ndarray:
        """The inverse of `places`, which goes on past the end."""
        beyond = np.maximum(places - self.places[-1], 0)
        return np.interp(places, self.places, np.arange(len(self.places))) + beyond


class HarmonicBands:
    """Band 0 lies under the first harmonic. An envelope turns only if its sound is off `ratios` times the pitch."""

    def __init__(self, samples: np.ndarray, warp: Warp, note: NoteEvent, count: int | None = None) -> None:
        """`count` limits the number of harmonics."""
        self.warp, self.grid = warp, warp.grid()
        self.ratios = harmonic_ratios(note, warp)[: count and count + 1]
        steady = read_between(samples, warp.samples_at(np.arange(warp.size)))
        spectrum = fft.rfft(steady, norm="forward")
        spectrum[:, 0] /= 2
        points = len(self.grid)
        self.envelopes = np.zeros((len(self.ratios), len(samples), points), np.complex64)  # (bands, channels, points)
        centres = [warp.bins(ratio) for ratio in note.ratio(np.arange(len(self.ratios) + 1))]
        borders, width = np.r_[-np.inf, np.convolve(centres, [0.5, 0.5], "valid")], CROSSOVER * centres[1]
        for band, envelope in enumerate(self.envelopes):
            nearest, offsets = round(centres[band]), _offsets(points)
            bins = nearest + offsets
            gain = _step((bins - borders[band]) / width) - _step((bins - borders[band + 1]) / width)
            gain *= (bins >= 0) & (bins < spectrum.shape[1])
            own = fft.ifft(spectrum.take(bins, 1, mode="clip") * gain, norm="forward")
            envelope[:] = own * turning(nearest - centres[band], points)

    @property
    def points_per_second(self) -> float:
        return self.warp.rate / self.grid[1]


def harmonic_ratios(note: NoteEvent, warp: Warp) -> np.ndarray:
    """0, and the multiples of the pitch whose bands reach below half the rate."""
    highest = warp.rate / 2 / warp.hz + 0.5
    ratios = note.ratio(np.arange(max(int(highest), 1) + 1))
    return ratios[: max(np.searchsorted(ratios, highest), 2)]


def synthesise(bands: Iterable[tuple[float, np.ndarray]], warp: Warp, channels: int) -> np.ndarray:
    """(channels, samples) from multiples of the pitch, each with its envelope on a grid of `warp`."""
    spectrum = np.zeros((channels, warp.size // 2 + 1), np.complex64)
    for ratio, envelope in bands:
        centre, points = warp.bins(ratio), envelope.shape[1]
        own = fft.fft(envelope * turning(centre - round(centre), points), norm="forward")
        bins = round(centre) + _offsets(points)
        inside = (bins >= 0) & (bins < spectrum.shape[1])
        spectrum[:, bins[inside]] += own[:, inside]
    spectrum[:, 0] *= 2
    return read_between(fft.irfft(spectrum, warp.size, norm="forward"), warp.places)


def turning(turns: float, points: int) -> np.ndarray:
    """A unit phasor that makes so many turns in so many points."""
    return np.exp(2j * np.pi * turns * np.arange(points) / points).astype(np.complex64)


def read_between(samples: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(channels, samples) at fractional indices, and silence past the ends."""
    size = fft.next_fast_len(samples.shape[1], real=True)
    fine = fft.irfft(fft.rfft(samples, size, norm="forward"), OVERSAMPLING * size, norm="forward")
    return np.stack([ndimage.map_coordinates(row, [OVERSAMPLING * places], order=SPLINE_ORDER) for row in fine])


def _offsets(points: int) -> np.ndarray:
    """Of an envelope's bins from its centre, in the order of the FFT."""
    return (np.arange(points) + points // 2) % points - points // 2


def _step(position: np.ndarray) -> np.ndarray:
    """From 0 at -1/2 to 1 at 1/2."""
    return 0.5 + 0.5 * np.sin(np.pi * position.clip(-0.5, 0.5))
