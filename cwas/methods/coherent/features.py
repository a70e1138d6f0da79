"""What the last round's estimates say about each partial: its strength, its interference, its neighbours, its timbre.

Powers are given as logarithms relative to the mixture's mean power at that partial, so nothing depends on gain.
A change here calls for fitting `prior` again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from cwas.core.compute import kernel
from cwas.methods.coherent.grid import FINE, MAX_HARMONICS, Grid, Groups, response
from cwas.methods.coherent.subbands import RATE, SPACING

INTERFERENCE_WIDTHS = (1.5, 6.0, 25.0)  # Hz: partials that cannot be told apart, that beat, and that only brush
FLOOR = 1e-8  # of the mixture's mean power in its strongest band: quieter than this is silence
CHUNK = 32  # band samples per spectrum, when looking for steady noise between the partials
FEATURES = 59


class Estimate(NamedTuple):
    """The state of the separation after a round."""

    turn: np.ndarray  # (cells, FINE): each carrier's phase advance per sample, in radians
    carrier: np.ndarray  # per fine cell
    processes: np.ndarray | None  # (3, fine cells), relative to the carrier; None before the first round
    unexplained: np.ndarray  # (bands, samples): the mixture less all partials


class Features(NamedTuple):
    values: np.ndarray  # (cells, FEATURES)
    reference: np.ndarray  # (cells, 1): log of the amplitude that features and predictions are relative to
    share: np.ndarray  # (cells, 1): the partial's share of its note
    envelope: np.ndarray  # (cells, FINE): power over the partial's mean
    drift: np.ndarray  # (cells, FINE): phase advance beyond the carrier's, in radians per sample


class Mixture:
    """The bands of one channel, with what stays the same from round to round."""

    def __init__(self, signal: np.ndarray, grid: Grid) -> None:
        self.signal, self.grid = np.ascontiguousarray(signal[: grid.bands]), grid
        power = power_of(self.signal)
        self.floor = FLOOR * float(power[:, grid.sample].mean(1).max()) + 1e-20
        self.background = _background(signal, grid) + np.float32(self.floor / 10)
        self.cell_band = np.minimum(np.rint(grid.hz[:, 0] / SPACING).astype(int), grid.bands - 1)
        self.band_power = coarse(power)[self.cell_band, grid.cell_frame]
        self.loudness = coarse(power.sum(0))[grid.cell_frame]
        self.by_noise = Groups(grid.noise_cell.ravel(), len(grid.hz))
        self.noise_bands = np.maximum(self.by_noise.sum(np.ones(grid.noise_cell.size, np.float32)), 1)
        self.fixed, self.doubt = _fixed_features(grid), _doubt(grid)

    def start(self) -> Estimate:
        """Carriers that follow the contours as given."""
        turn = 2 * np.pi / RATE * self.grid.hz
        return Estimate(turn, carrier_of(turn), None, self.signal)

    def features(self, last: Estimate, round_number: int) -> Features:
        grid, floor = self.grid, np.float32(self.floor)
        spread, hz = grid.by_partial.spread, hz_of(last.turn)
        mixed = np.zeros_like(last.carrier)
        _demodulate(self.signal, last.carrier, hz, grid.cell_frame, mixed)
        near = gaussian_filter1d(mixed, 2.5)
        near_power = coarse(power_of(near))
        steady = uniform_filter1d(uniform_filter1d(coarse(near), 9), 7)
        reference = spread(grid.mean(near_power + 0.01 * self.band_power)) + floor

        processes = [0 * near, near, mixed - near] if last.processes is None else last.processes
        sound = near if last.processes is None else gaussian_filter1d(last.processes.sum(0), 0.7)
        fine_power = power_of(sound).reshape(-1, FINE)
        power = coarse(fine_power.ravel())
        mean = grid.mean(power) + floor
        harmonic = spread(grid.number > 0)
        interference = np.zeros((2 * len(INTERFERENCE_WIDTHS), len(power)), np.float32)
        cells = grid.cell_frame, coarse(hz), power, harmonic * grid.sounding, spread(grid.number)
        _interference(grid.by_frequency, *cells, interference)
        clear = grid.mean(power * power / (power + interference[0] + 0.2 * interference[1] + floor)) / mean
        clear /= 1 + 4 * grid.mean(interference[3])
        left = coarse(power_of(last.unexplained))
        note_power = grid.by_column.spread(grid.by_column.sum(power))
        note_mean = spread(grid.by_note.spread(grid.by_note.sum(mean)))
        expected, sure = _timbre(grid, mean, clear)

        advance = np.append(sound[:1] * 0, sound[1:] * sound[:-1].conj()).reshape(-1, FINE)
        drift = np.angle(advance + 1e-3 * spread(mean)[:, None])
        powers = [power, near_power, power_of(steady), self.band_power, spread(mean), note_power, note_mean]
        powers += [*(coarse(power_of(process)) for process in processes), *interference[:3], self.loudness]
        powers += [power[grid.earlier], power[grid.later], spread(power_of(grid.mean(steady))), *map(spread, expected)]
        powers += [left[self.cell_band, grid.cell_frame], self.background[self.cell_band]]
        powers += [self.by_noise.sum(left[:, grid.column_frame].ravel()) / self.noise_bands]
        plain = [*np.sqrt(interference[3:]), spread(clear), *map(spread, sure), *self.fixed]
        plain += [np.log(coarse(np.abs(drift).ravel()) + 0.003) / 3 + 1, round_number == 0, round_number == 1]
        for step in (-2, -1, 1, 2):
            other, exists = _neighbour(grid, step)
            powers.append(spread(mean[other]))
            plain.append(spread(np.where(exists, clear[other], -0.5)))
            if abs(step) == 1:  # how that neighbour's envelope moves, at this partial's level
                beside = np.arange(len(power)) + spread(grid.first_cell[other] - grid.first_cell)
                powers.append(power[beside] * (reference / spread(mean[other])))
        table = np.empty((FEATURES, len(power)), np.float32)
        for row, values in zip(table, powers + plain + self.doubt, strict=True):
            row[:] = values
        logs = table[: len(powers)]
        logs += floor
        logs /= reference
        np.log(logs.clip(1e-6, 1e6, out=logs), out=logs)
        logs *= 0.25
        share = np.sqrt(mean * (grid.number > 0) + floor)
        share /= grid.by_note.spread(grid.by_note.sum(share))
        envelope = fine_power / spread(mean)[:, None]
        return Features(table.T, np.log(reference)[:, None] / 2, spread(share)[:, None], envelope, drift)


def carrier_of(turn: np.ndarray) -> np.ndarray:
    """Each partial's phase has a free offset, so one running sum serves them all."""
    cycles = np.cumsum(turn.ravel() / (2 * np.pi))
    phase = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)


def hz_of(turn: np.ndarray) -> np.ndarray:
    return (turn.ravel() * (RATE / (2 * np.pi))).astype(np.float32)


def power_of(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def coarse(values: np.ndarray) -> np.ndarray:
    """Means over each frame, along the last axis."""
    return sum((values[..., n::FINE] for n in range(1, FINE)), values[..., ::FINE]) / FINE


def _background(signal: np.ndarray, grid: Grid) -> np.ndarray:
    """Each band's steady noise: a low quantile of its fine spectrum while notes sound."""
    chunks = np.unique(grid.sample[FINE * np.flatnonzero((grid.since > 0) & (grid.until > -0.05))] // CHUNK)
    chunks = chunks[:: len(chunks) // 40 + 1] if len(chunks) else np.zeros(1, int)
    window = np.blackman(CHUNK + 2)[1:-1].astype(np.float32)
    pieces = signal.reshape(len(signal), -1, CHUNK)[:, chunks] * window
    pieces[1::2, :, 1::2] *= -1  # brings the centre of odd bands to 0 Hz
    middle = power_of(fft.fft(pieces)[:, :, np.arange(-CHUNK // 4, CHUNK // 4)])
    return (np.quantile(middle.reshape(len(signal), -1), 0.2, axis=1) * (3 / window.dot(window))).astype(np.float32)


def _fixed_features(grid: Grid) -> list[np.ndarray]:
    number, note = grid.number, grid.partial_note
    pitch = np.log2(grid.note_hz[note] / 300)
    stiff = np.array([event.stiffness > 0 for event in grid.notes])
    duration = np.array([event.duration for event in grid.notes])
    of_partial = [number == 0, number == 1, number == 2, number % 2, np.log(grid.ratio) / 2, pitch / 2, stiff[note]]
    of_partial.append(np.tanh(duration[note]))
    of_column = [np.tanh(time / scale) for time in (grid.since, grid.until) for scale in (0.04, 0.25)]
    of_column.append(np.tanh(grid.since / 1.5))
    motion = grid.by_column.spread(np.abs(grid.pitch[:, -1] - grid.pitch[:, 0])) * grid.by_partial.spread(grid.ratio)
    of_partial.append(np.log1p(grid.mean(motion)))
    return [*map(grid.by_partial.spread, of_partial), *map(grid.by_column.spread, of_column)]


def _doubt(grid: Grid) -> list[np.ndarray]:
    """How unsure the second pass is that a note is played: just then, on average, and at best. All 0 without one."""
    since = np.split(grid.since, grid.first_column[1:])
    doubt = 2 - 2 * np.concatenate([note.presence_at(note.start + own) for note, own in zip(grid.notes, since)])
    now = grid.by_column.spread(doubt.astype(np.float32))
    least, revised = np.minimum.reduceat(doubt, grid.first_column), [note.presence is not None for note in grid.notes]
    of_note = (grid.by_partial.spread(grid.by_note.spread(np.array(own, np.float32))) for own in (least, revised))
    return [now, grid.by_partial.spread(grid.mean(now)), *of_note]


def _neighbour(grid: Grid, step: int) -> tuple[np.ndarray, np.ndarray]:
    """For each partial, the harmonic `step` above it in the same note, or itself where there is none."""
    own = np.arange(len(grid.number))
    other = np.clip(own + step, 0, own[-1])
    exists = (grid.number[other] == grid.number + step) & (grid.number[other] > 0)
    return np.where(exists, other, own), exists


def _timbre(grid: Grid, mean: np.ndarray, clear: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each partial's power as the part's other notes predict it, and how sure that is.

    Once from notes of the same pitch, and once from all at a similar pitch. Clear harmonics count most.
    """
    place = grid.partial_note, grid.number
    level, trust, weight = np.zeros((3, len(grid.notes), MAX_HARMONICS + 1), np.float32)
    level[place], trust[place] = np.log(mean), clear**2 + 0.01
    weight[place] = trust[place] * mean**0.25 * (grid.number > 0) + 1e-12
    # How much louder each note is than each other, judged by the harmonics that are clear in both.
    louder = ((weight * level) @ weight.T - weight @ (weight * level).T) / (weight @ weight.T)
    part, pitch = np.array([note.part for note in grid.notes]), 12 * np.log2(grid.note_hz, dtype=np.float32)
    related = (part[:, None] == part) & ~np.eye(len(part), dtype=bool)
    expected, sure = [], []
    for semitones in (0.5, 4.0):
        affinity = related * np.exp(-(((pitch[:, None] - pitch) / semitones) ** 2))
        support = affinity @ trust
        guess = (affinity @ (trust * level) + (affinity * louder) @ trust + 1e-3 * level) / (support + 1e-3)
        expected.append(np.exp(guess[place]))
        sure.append(np.tanh(support[place]))
    return expected, sure


@kernel
def _demodulate(
    signal: np.ndarray, carrier: np.ndarray, hz: np.ndarray, cell_frame: np.ndarray, result: np.ndarray
) -> None:
    """Add up the mixture around each partial, relative to its carrier."""
    for cell in range(len(carrier)):
        below, sample = int(hz[cell] / SPACING), FINE * cell_frame[cell // FINE] + cell % FINE
        for band in range(max(below, 0), min(below + 2, len(signal))):
            result[cell] += response(hz[cell], band) * signal[band, sample] * carrier[cell].conjugate()


@kernel
def _interference(
    order: np.ndarray,
    frame: np.ndarray,
    hz: np.ndarray,
    power: np.ndarray,
    sounding: np.ndarray,
    number: np.ndarray,
    found: np.ndarray,
) -> None:
    """Add up other partials around each cell, within each of INTERFERENCE_WIDTHS: their power, then their presence."""
    for place in range(len(order)):
        one = order[place]
        for other in order[place + 1 :]:
            apart = hz[other] - hz[one]
            if frame[other] != frame[one] or apart > SPACING:
                break
            if sounding[one] and sounding[other]:
                lower = (number[one] + 1) / (number[one] + number[other] + 2)  # low harmonics tend to be the stronger
                for row in range(len(INTERFERENCE_WIDTHS)):
                    close = 1 / (1 + (apart / INTERFERENCE_WIDTHS[row]) ** 2)
                    found[row, one] += close * power[other]
                    found[row, other] += close * power[one]
                    found[3 + row, one] += close * sounding[other] * lower
                    found[3 + row, other] += close * sounding[one] * (1 - lower)
