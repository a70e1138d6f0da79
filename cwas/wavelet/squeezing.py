"""The synchrosqueezed transform: each coefficient is added in at the frequency that its phase shows.

The frequency is that of second order, which is exact for a glide, so that vibrato stays a thin line. The spectrum of
a glide under a Gaussian band is a complex Gaussian, whose mean m and variance v are the band's first two moments.
Without the band's own variance s^2 the mean is m / (1 - v / s^2), and its real part is the frequency at that instant.
"""

import math

import numpy as np

from cwas.core.compute import kernel
from cwas.core.recording import Recording
from cwas.wavelet.frames import Bands, GridSpectrum
from cwas.wavelet.ridges import FLOOR, blocks

SLOWEST, FASTEST = 200, 1000  # frames per second
CLICK = 1e-3  # a click has no frequency; where |1 - v / s^2|^2 is this small, the estimate falls back to first order


def squeezed(recording: Recording, span: range, low: float, high: float, shape: tuple[int, int]) -> np.ndarray:
    """Amplitude as (rows, columns), evenly from `low` to `high` Hz on a log axis and over the samples of `span`.

    A unit sine reads 1. A column shows the largest of its frames, so that no short sound is lost.
    """
    rows, columns = shape
    seconds = np.linspace(span.start, span.stop, columns + 1) / recording.rate
    frame_rate = min(SLOWEST * math.ceil(1 / (seconds[1] - seconds[0]) / SLOWEST), FASTEST)
    firsts = np.minimum(np.rint(seconds[:-1] * frame_rate), math.ceil(seconds[-1] * frame_rate) - 1).astype(int)
    stops = np.maximum(np.rint(seconds[1:] * frame_rate).astype(int), firsts + 1)
    picture = np.zeros((columns, rows))
    for block in blocks(recording, span, low, high, None):
        power = np.zeros((block.seconds * frame_rate, rows), np.float32)
        for bands, frames in block.chosen(frame_rate):
            moments = _moments(block.spectrum, bands, frame_rate, frames)
            sums = np.zeros((recording.channels, len(frames), rows), np.complex64)
            _squeeze(moments, bands.centres, bands.widths, low, rows / math.log(high / low), sums)
            power[frames] = np.mean(np.abs(sums) ** 2, axis=0) / (2 * np.pi)
        begins, ends = (np.clip(each - block.start * frame_rate, 0, len(power)) for each in (firsts, stops))
        for column in np.flatnonzero(ends > begins):
            largest = np.sqrt(power[begins[column] : ends[column]].max(0), dtype=float)
            np.maximum(picture[column], largest * block.peak, out=picture[column])
    return picture.T


def _moments(spectrum: GridSpectrum, bands: Bands, frame_rate: int, frames: np.ndarray) -> np.ndarray:
    """(3, channels, frames, bands): the bands weighted by the Hz from their centres to the powers 0, 1 and 2."""
    hz = np.arange(spectrum.bins.shape[1], dtype=np.float32) / spectrum.seconds
    plain, first = bands.coefficients(spectrum, frame_rate, 2)[:, :, frames]
    weighted = bands.coefficients(GridSpectrum(spectrum.bins * hz, spectrum.seconds), frame_rate, 2)[1][:, frames]
    return np.ascontiguousarray([plain, first, weighted - bands.centres.astype(np.float32) * first])


@kernel
def _squeeze(
    moments: np.ndarray, centres: np.ndarray, widths: np.ndarray, low: float, density: float, sums: np.ndarray
) -> None:
    """Add (3, channels, frames, bands) into (channels, frames, rows), which has `density` rows to the neper."""
    for channel in range(sums.shape[0]):
        for frame in range(sums.shape[1]):
            for band in range(len(centres)):
                value = complex(moments[0, channel, frame, band])
                power = value.real * value.real + value.imag * value.imag
                if power < FLOOR * FLOOR:
                    continue
                inverse = value.conjugate() * (1 / power)
                mean = moments[1, channel, frame, band] * inverse
                rest = 1 - (moments[2, channel, frame, band] * inverse - mean * mean) * (1 / widths[band] ** 2)
                hz = centres[band] + (mean * (rest.conjugate() + CLICK)).real / (rest.real**2 + rest.imag**2 + CLICK)
                row = density * math.log(hz / low) if hz > 0 else -1.0
                if 0 <= row < sums.shape[2]:
                    sums[channel, frame, int(row)] += value
