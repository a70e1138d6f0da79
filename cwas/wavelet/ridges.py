"""The peaks of the Morlet transform in each frame, at the width of wavelet that suits the sound there.

No one width serves: a chord needs narrow bands, and a fast or wavering line needs wide ones. So each of several is
tried on a coarse grid, and a frame gets the one under which the sound around it looks most like steady sinusoids.

A peak's value is the sum of the bands from valley to valley. Gaussians one width apart add up to a flat top, so this
sum keeps the vibrato and the attack that the peak's own band would smooth.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from cwas.core.compute import kernel
from cwas.core.recording import Recording
from cwas.core.track import FRAME_RATE
from cwas.wavelet.frames import Bands, GridSpectrum

BLOCK_SECONDS = 7  # and half a second on each side
WIDTHS = (3.5, 6.0, 10.0, 17.0, 30.0)  # Hz, of the lowest band
SLOPE = 0.003  # by which a band widens with its frequency, as the vibrato of a harmonic does
TRIAL_RATE = 50  # frames per second
TRIAL_SECONDS = 0.06  # over which the misfit of a width is averaged
THRIFT = 0.4  # power of the width by which its misfit is raised, since a wider band takes in more noise
GOOD_FIT = 1e-3  # a misfit under which the narrower band wins anyway
REGION = 5  # bands on each side of a peak that its value may sum
NOISE_WIDTH = 8.0  # Hz, of the bands in which the noise is measured between the partials
NOISE_TILE = (5, 48)  # frames of the trial, and bands
NOISE_QUANTILE = 0.25
FLOOR = 1e-5  # of the largest sample around; the bands leak about this much


class Peaks(NamedTuple):
    """Peaks in order of frame, and of frequency within one."""

    frames: np.ndarray  # counted from time zero
    hz: np.ndarray
    widths: np.ndarray  # Hz, of the bands there
    misfits: np.ndarray  # share of the energy from valley to valley that a steady sinusoid does not explain
    levels: np.ndarray  # amplitude of a sinusoid with that energy, the RMS over channels
    noise: np.ndarray  # RMS that the noise around it has in one band; 0 until it is measured
    values: np.ndarray  # (peaks, channels) complex amplitude

    def taken(self, index: np.ndarray | slice) -> Peaks:
        return Peaks(*(column[index] for column in self))

    @staticmethod
    def joined(pieces: list[Peaks]) -> Peaks:
        return Peaks(*(np.concatenate(columns) for columns in zip(*pieces)))


@dataclass(frozen=True)
class Block:
    """Some whole seconds of a recording, in a period that also holds the sound on both sides."""

    start: int  # s
    seconds: int
    spectrum: GridSpectrum
    peak: float  # by which the samples were divided, so that float32 can square them at any level
    bands: list[Bands]
    choice: np.ndarray  # for each frame of the trial, an index into `bands`

    def chosen(self, frame_rate: int) -> Iterator[tuple[Bands, np.ndarray]]:
        """Each set of bands that is in use, with its frames."""
        choice = self.choice[(np.arange(self.seconds * frame_rate) * TRIAL_RATE + frame_rate // 2) // frame_rate]
        for index in np.unique(choice).tolist():
            yield self.bands[index], np.flatnonzero(choice == index)


def blocks(recording: Recording, span: range, low: float, high: float, width: float | None) -> Iterator[Block]:
    """The blocks that cover the samples of `span`, with bands that suit the sound from `low` to `high` Hz."""
    rate = recording.rate
    bands = [Bands(base, SLOPE, high + REGION * (base + SLOPE * high)) for base in ((width,) if width else WIDTHS)]
    first, last = span.start // rate, -(-span.stop // rate)
    for start in range(first, last, BLOCK_SECONDS):
        seconds = min(BLOCK_SECONDS, last - start)
        begin = start * rate - rate // 2
        samples = recording.read(begin, begin + (seconds + 1) * rate)
        peak = float(np.abs(samples).max()) or 1.0
        period = np.roll((samples / peak).astype(np.float32), -(rate // 2), axis=1)
        spectrum = GridSpectrum(2 * fft.rfft(period, norm="forward"), seconds + 1)
        yield Block(start, seconds, spectrum, peak, bands, _choose(spectrum, bands, low, high))


def block_peaks(block: Block, low: float, high: float) -> Peaks:
    """The peaks between two frequencies, `FRAME_RATE` times a second."""
    peaks = Peaks.joined([_peaks(block.spectrum, bands, FRAME_RATE, own) for bands, own in block.chosen(FRAME_RATE)])
    order = np.argsort(peaks.frames, kind="stable")
    peaks = peaks.taken(order[((peaks.hz >= low) & (peaks.hz <= high))[order]])
    return peaks._replace(
        frames=peaks.frames + block.start * FRAME_RATE,
        levels=peaks.levels * block.peak,
        noise=np.sqrt(_noise_density(block.spectrum, high, peaks) * peaks.widths) * block.peak,
        values=peaks.values * block.peak,
    )


def _noise_density(spectrum: GridSpectrum, high: float, peaks: Peaks) -> np.ndarray:
    """Power for each Hz of a band's width at the peaks, from a low quantile of narrow bands around them."""
    bands, (frames, count) = Bands(NOISE_WIDTH, SLOPE, high), NOISE_TILE
    power = np.mean(np.abs(bands.coefficients(spectrum, TRIAL_RATE)[0]) ** 2, axis=0) / bands.widths.astype(np.float32)
    count = min(count, power.shape[1])
    firsts = np.linspace(0, power.shape[1] - count, math.ceil(power.shape[1] / count)).astype(int)
    tiles = power[:, firsts[:, None] + np.arange(count)].reshape(-1, frames, len(firsts), count).swapaxes(1, 2)
    rank = int(NOISE_QUANTILE * frames * count)
    quantiles = np.partition(tiles.reshape(*tiles.shape[:2], -1), rank)[..., rank]
    # The power of noise has an exponential distribution.
    levels = np.log(quantiles / -math.log(1 - NOISE_QUANTILE) + 1e-20)
    levels = ndimage.maximum_filter1d(levels, 3, axis=0, mode="wrap")  # a tile in which noise starts reads too low
    rows = (peaks.frames * (TRIAL_RATE / FRAME_RATE) - (frames - 1) / 2) / frames
    columns = np.interp(bands.index(peaks.hz), firsts + (count - 1) / 2, np.arange(len(firsts)))
    return np.exp(ndimage.map_coordinates(levels, [rows, columns], float, order=1, mode="nearest"))


def _choose(spectrum: GridSpectrum, candidates: list[Bands], low: float, high: float) -> np.ndarray:
    frames = np.arange(spectrum.seconds * TRIAL_RATE)
    if len(candidates) == 1:
        return np.zeros_like(frames)
    smoothed = partial(ndimage.gaussian_filter1d, sigma=TRIAL_SECONDS * TRIAL_RATE, output=float, mode="wrap")
    costs = []
    for bands in candidates:
        peaks = _peaks(spectrum, bands, TRIAL_RATE, frames)
        # By level and not by energy, so that weak harmonics have a say.
        weights = peaks.levels * ((peaks.hz > low - peaks.widths) & (peaks.hz < high + peaks.widths))
        misfit, total = (
            smoothed(np.bincount(peaks.frames, w, len(frames))) for w in (weights * peaks.misfits, weights)
        )
        costs.append(np.log((misfit + 1e-12) / (total + 1e-12) + GOOD_FIT) + THRIFT * math.log(bands.base))
    return smoothed(costs).argmin(0)


def _peaks(spectrum: GridSpectrum, bands: Bands, frame_rate: int, frames: np.ndarray) -> Peaks:
    rows = np.ascontiguousarray(bands.coefficients(spectrum, frame_rate)[0][:, frames])
    most = len(frames) * (rows.shape[2] // 2 + 1)
    owners, measures = np.empty(most, np.int64), np.empty((3, most))
    values = np.empty((most, len(rows)), np.complex64)
    count = _pick(rows, np.empty(rows.shape[2]), owners, measures, values)
    places, misfits, levels = measures[:, :count]
    hz = bands.base / bands.slope * np.expm1(bands.slope * places)
    return Peaks(
        frames[owners[:count]], hz, bands.base + bands.slope * hz, misfits, levels, np.zeros(count), values[:count]
    )


@kernel
def _pick(rows: np.ndarray, power: np.ndarray, owners: np.ndarray, measures: np.ndarray, values: np.ndarray) -> int:
    """Write each peak of (channels, frames, bands): its frame, its place in bands, misfit and level, and its value."""
    channels, frames, bands = rows.shape
    count = 0
    for frame in range(frames):
        for band in range(bands):
            power[band] = 1e-30
        for channel in range(channels):
            for band in range(bands):
                value = rows[channel, frame, band]
                power[band] += value.real * value.real + value.imag * value.imag
        high = 0
        while high < bands - 1:
            low = top = high
            while top < bands - 1 and power[top + 1] >= power[top]:
                top += 1
            high = top
            while high < bands - 1 and power[high + 1] < power[high]:
                high += 1
            if top == high or power[top] < FLOOR * FLOOR:
                continue
            offset = 0.0
            if top > low:  # the logarithm of a Gaussian is a parabola
                rise, fall = math.log(power[top] / power[top - 1]), math.log(power[top] / power[top + 1])
                offset = 0.5 * (rise - fall) / (rise + fall)
            first, last = max(low, top - REGION), min(high, top + REGION)
            energy, explained = 0.0, 0.0
            for band in range(low, high + 1):
                energy += power[band] * (0.5 if band in (low, high) else 1.0)
            away = first - top - offset
            first_gain, first_step = math.exp(-0.5 * away * away), math.exp(-away - 0.5)
            for channel in range(channels):
                total, matched, norm, gain, step = 0j, 0j, 0.0, first_gain, first_step
                for band in range(first, last + 1):
                    share = 0.5 if band in (low, high) else 1.0  # a valley is shared with the next peak
                    value = rows[channel, frame, band] * share
                    total += value
                    matched += value * gain
                    norm += share * gain * gain
                    gain *= step
                    step *= 1 / math.e
                values[count, channel] = total * (1 / math.sqrt(2 * math.pi))
                explained += (matched.real * matched.real + matched.imag * matched.imag) / norm
            owners[count], measures[0, count] = frame, top + offset
            measures[1, count] = max(1 - explained / energy, 0.0)
            measures[2, count] = math.sqrt(energy / channels / math.sqrt(math.pi))
            count += 1
    return count
