"""A partial whose carrier glides: breakpoints of time, amplitude, frequency and phase.

Between breakpoints the amplitude is linear and the phase a cubic that meets both phases and both frequencies, as in
R. J. McAulay and T. F. Quatieri's sinusoidal model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cwas.core.errors import InputError, OptionError
from cwas.core.limits import LARGEST_SAMPLE, MAX_RATE, MAX_SECONDS
from cwas.core.onsets import OFFSET_DB, ONSET_DB
from cwas.core.partial import Frame, Partial, check_span
from cwas.core.recording import Layout

FRAME_RATE = 400  # breakpoints per second of a track that is measured; fewer would alias the widest bands
RIDGE_RATE = 200  # of the ridge of a band, each of which is the mean over two steps
HIGHEST_HZ = MAX_RATE / 2
CLOSEST = 1e-9  # s between two breakpoints
LARGEST_PHASE = 1e12  # radians; a double still holds it to a thousandth
OVERSAMPLING = 4  # of a band, so that straight lines between its points follow it


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Track(Partial):
    """The baseband is each channel's complex gain at the breakpoints. The frame only gives the layout and the end."""

    _times: np.ndarray
    _hz: np.ndarray  # of the carrier
    _angle: np.ndarray  # the carrier's unwrapped phase
    _carrier: int = 0

    @cached_property
    def times(self) -> np.ndarray:
        return self._times.copy()

    @cached_property
    def frequency(self) -> np.ndarray:
        return self._hz.copy()

    @cached_property
    def hz(self) -> float:
        level = self.amplitude / (self.amplitude.max() or 1)
        before, after, steps = level[:-1], level[1:], np.diff(self._times)
        # The integrals of the squared amplitude over a segment, weighted towards its start and towards its end.
        early, late = (steps * (2 * end**2 + (before + after) ** 2) for end in (before, after))
        total = early.sum() + late.sum()
        return float((early @ self._hz[:-1] + late @ self._hz[1:]) / total if total else self._hz.mean())

    @cached_property
    def energy(self) -> float:
        before, after = self.amplitude[:-1], self.amplitude[1:]
        return float(np.diff(self._times) @ (before * before + before * after + after * after)) / 6

    @property
    def onset(self) -> float:
        return _reaching(self._times, self.amplitude, ONSET_DB)

    @property
    def offset(self) -> float:
        return _reaching(self._times[::-1], self.amplitude[::-1], OFFSET_DB)

    @property
    def _points(self) -> np.ndarray:
        return self._baseband

    @property
    def _carrier_phase(self) -> np.ndarray:
        return self._angle

    def _track(self) -> Track:
        return self

    def _ridge(self) -> Track:
        return self

    def _delayed(self, seconds: float) -> Partial:
        check_span(self._times[0] + seconds, self._times[-1] + seconds)
        frame = _ending(self._frame, self._frame.stop / self._frame.rate + seconds)
        return replace(self, _times=self._times + seconds, _frame=frame)

    def _warped(self, pitch: float, time: float) -> Track:
        """With frequencies multiplied by `pitch`, and times by `time`.

        Only the phase that it shares with its note is scaled. The rest is its place in the waveform, and stays.
        """
        if self.high * pitch > HIGHEST_HZ:
            raise OptionError(f"the shift takes a partial at {self.high:g} Hz past the limit of {HIGHEST_HZ:g} Hz")
        if time < 1 and np.diff(self._times).min(initial=math.inf) * time < CLOSEST:
            raise OptionError(f"a factor of {time:g} leaves less than {CLOSEST:g} s between a partial's breakpoints")
        check_span(self._times[0] * time, self._times[-1] * time)
        if self._kin is None:
            own = self._angle[0] - 2 * np.pi * self._hz[0] * self._times[0]
        else:
            family, index = self._kin
            own = family.own_phases[index]
            if len(own) != len(self._times):  # a band is measured on a coarser grid than it is held on
                own = np.interp(np.linspace(0, len(own) - 1, len(self._times)), np.arange(len(own)), own)
        return replace(
            self,
            _times=self._times * time,
            _hz=self._hz * pitch,
            _angle=(self._angle - own) * (pitch * time) + own,
            _frame=_ending(self._frame, self._frame.stop / self._frame.rate * time),
            low=self.low * pitch,
            high=self.high * pitch,
        )

    def _carrier_at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The carrier's frequency and phase at any times. Outside the breakpoints its frequency stands still."""
        inside = np.clip(times, self._times[0], self._times[-1])
        hz = np.interp(inside, self._times, self._hz)
        beyond = 2 * np.pi * hz * (times - inside)
        if len(self._times) == 1:
            return hz, self._angle + beyond
        first = np.searchsorted(self._times, inside, "right").clip(max=len(self._times) - 1) - 1
        step, rise = self._times[first + 1] - self._times[first], self._angle[first + 1] - self._angle[first]
        x = (inside - self._times[first]) / step
        early, late = (2 * np.pi * self._hz[first + end] * step - rise for end in (0, 1))
        return hz, self._angle[first] + x * (rise + (1 - x) * ((1 - x) * early - x * late)) + beyond

    def _at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        hz, angle = self._carrier_at(times)
        sounding = (times >= self._times[0] - CLOSEST) & (times <= self._times[-1] + CLOSEST)
        amplitude = np.interp(times, self._times, self.amplitude) * sounding
        return hz, amplitude, angle + np.interp(times, self._times, self.phase - self._angle)


def from_arrays(times: Any, amplitude: Any, frequency: Any, phase: Any, harmonic: int | None) -> Track:
    """Check what `Partial.from_arrays` is given, and copy it."""
    times = _column("times", times, -MAX_SECONDS, MAX_SECONDS, " s")
    if times.ndim != 1 or len(times) < 2:
        raise InputError("times: a partial needs a list of two or more")
    if (steps := np.diff(times)).min() < CLOSEST:
        at = int(steps.argmin())
        raise InputError(f"times: they must rise, but {times[at]:g} s is followed by {times[at + 1]:g} s")
    amplitude = _column("amplitude", amplitude, 0, LARGEST_SAMPLE, "", times)
    frequency = _column("frequency", frequency, 0, HIGHEST_HZ, " Hz", times)
    phase = _column("phase", phase, -LARGEST_PHASE, LARGEST_PHASE, " radians", times)
    amplitude, frequency = (np.broadcast_to(column, times.shape).copy() for column in (amplitude, frequency))
    return from_breakpoints(times, amplitude, frequency, phase, harmonic)


def from_breakpoints(
    times: np.ndarray, amplitude: np.ndarray, hz: np.ndarray, phase: np.ndarray, harmonic: int | None
) -> Track:
    """A track of one channel. `phase` is given at every breakpoint, wrapped or not, or at the first alone."""
    angle = _integrated(times, hz) + phase.flat[0]
    if phase.size > 1:
        angle += np.unwrap(phase - angle)
    frame = _ending(Frame(MAX_RATE, 0, 0, Layout(1, 0, None, np.float64)), times[-1])
    low, high = float(hz.min()), float(hz.max())
    return Track(amplitude[None], frame, low, high, harmonic=harmonic, _times=times, _hz=hz, _angle=angle)


def ridge_of(band: Partial) -> Track:
    """The smooth course of a band's amplitude and frequency, which the spikes of beats and noise hardly touch."""
    band = replace(band)  # so that its arrays are not kept
    edges = band.times[0] + band._step * (np.arange(len(band.times) + 1) - 0.5)
    span = band._step * len(band.times)
    times = band.times[0] + np.linspace(0, span, math.ceil(span * RIDGE_RATE) + 1)
    peak = band.amplitude.max() or 1.0
    power = (band.amplitude / peak) ** 2
    energy, moment = (
        np.interp(times + 1 / RIDGE_RATE, edges, sums) - np.interp(times - 1 / RIDGE_RATE, edges, sums)
        for sums in np.pad(np.cumsum([power, power * band.frequency], axis=1), ((0, 0), (1, 0)))
    )
    hz = np.divide(moment, energy, out=np.full(len(times), band.hz), where=energy > 0).clip(band.low, band.high)
    amplitude = peak * np.sqrt(energy.clip(0) * band._step * RIDGE_RATE / 2)
    return Track(amplitude[None], band._frame, band.low, band.high, _times=times, _hz=hz, _angle=_integrated(times, hz))


def from_band(band: Partial) -> Track:
    """The sound of a band as what is left to do on the carrier of its ridge."""
    ridge, (first, bins) = ridge_of(band), band._spectrum()
    points, count = OVERSAMPLING * bins.shape[1], OVERSAMPLING * band._points.shape[1] + 1
    fine = np.fft.ifft(bins, points, norm="forward").take(np.arange(count), axis=1, mode="wrap")
    times = np.linspace(ridge._times[0], ridge._times[-1], count)
    hz, angle = ridge._carrier_at(times)
    fine *= np.exp(1j * (2 * np.pi * first / points * np.arange(count) - angle))
    tags: dict[str, Any] = {"harmonic": band.harmonic, "shared": band.shared, "_kin": band._kin}
    return Track(fine, band._frame, float(hz.min()), float(hz.max()), _times=times, _hz=hz, _angle=angle, **tags)


def _column(name: str, given: Any, low: float, high: float, unit: str, like: np.ndarray | None = None) -> np.ndarray:
    try:
        values = np.array(given)
    except ValueError:
        raise InputError(f"{name}: expected real numbers in one dimension") from None
    if values.dtype.kind not in "fiu":
        raise InputError(f"{name}: expected real numbers, not {values.dtype}")
    if like is not None and values.shape not in ((), like.shape):
        raise InputError(f"{name}: expected one number, or one for each of {len(like)} times, not shape {values.shape}")
    values = values.astype(float)
    if (wrong := values[~((values >= low) & (values <= high))]).size:
        raise InputError(f"{name}: values must lie from {low:g} to {high:g}{unit}, not at {wrong[0]:g}")
    return values


def _integrated(times: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """The phase gained since the first time."""
    angle = np.zeros(len(times))
    np.cumsum(np.pi * (hz[1:] + hz[:-1]) * (times[1:] - times[:-1]), out=angle[1:])
    return angle


def _ending(frame: Frame, seconds: float) -> Frame:
    """`frame` from time zero up to another end."""
    check_span(0, max(seconds, 0))
    length = max(round(seconds * frame.rate), 0)
    return Frame(frame.rate, 0, length, replace(frame.layout, length=length))


def _reaching(times: np.ndarray, amplitude: np.ndarray, below_db: float) -> float:
    """The first of `times`, or between two, at which the amplitude comes so near its peak."""
    level = amplitude.max() * 10 ** (below_db / 20)
    at = int(np.argmax(amplitude >= level))
    return float(np.interp(level, amplitude[at - 1 : at + 1], times[at - 1 : at + 1]) if at else times[0])
