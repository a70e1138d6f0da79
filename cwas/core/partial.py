"""One component of a sound, held as a complex signal at a low rate."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cwas.core.checks import gain_factor, is_number, whole_number
from cwas.core.errors import OptionError
from cwas.core.limits import MAX_SECONDS
from cwas.core.onsets import sounding
from cwas.core.recording import Layout

if TYPE_CHECKING:
    from cwas.core.track import Track

MAX_CENTS = 12_000  # ten octaves, the range of hearing
MAX_STRETCH = 1e6


@dataclass(frozen=True)
class Frame:
    """The stretch of a recording that partials were cut from, and the silence that pads it to a period."""

    rate: int
    start: int  # index in the recording of the first sample
    size: int  # samples in the period
    layout: Layout  # of the stretch, without the padding

    @property
    def stop(self) -> int:
        return self.start + self.layout.length

    @property
    def seconds(self) -> float:
        """Length of the period; its inverse is the spacing of the spectrum's bins."""
        return self.size / self.rate

    def inside(self, points: int) -> int:
        """How many of `points` spread over the period come before the padding."""
        return -(-self.layout.length * points // self.size)


@dataclass(frozen=True, eq=False, repr=False)
class Partial:
    """One component of a sound, as ``amplitude * cos(phase)``.

    Those of `Analysis.partials` and `Note.partials` are all that a sound holds between two frequencies. Those of
    `Analysis.tracks`, `Partial.from_arrays` and `cwas.read_sdif` are tracks: sinusoids that begin, glide and end.
    `cwas.synthesize` turns both kinds into sound.

    Attributes
    ----------
    low, high : float
        The region of influence in Hz; of a track, its lowest and highest frequency.
    harmonic : int or None
        Its number in its note, with 1 for the fundamental; None if it belongs to no note.
    shared : bool
        Whether it meets a harmonic of another note.

    Examples
    --------
    >>> import numpy as np, cwas
    >>> sine = 0.5 * np.sin(2 * np.pi * 440 * np.arange(22050) / 22050)
    >>> (partial,) = cwas.analyze(sine, 22050).select(strongest=1)
    >>> round(partial.hz), round(float(np.median(partial.amplitude)), 2)
    (440, 0.5)
    """

    _baseband: np.ndarray  # (channels, points) over the frame's period
    _carrier: int  # the bin of the frame's spectrum that lies at 0 Hz in the baseband
    _frame: Frame
    low: float
    high: float
    harmonic: int | None = field(default=None, kw_only=True)
    shared: bool = field(default=False, kw_only=True)
    _kin: tuple[Family, int] | None = field(default=None, kw_only=True)  # its family, and its place there

    @staticmethod
    def from_arrays(
        times: Any, amplitude: Any, frequency: Any, phase: Any = 0.0, *, harmonic: int | None = None
    ) -> Partial:
        """Make a partial from breakpoints, between which amplitude and frequency run straight.

        Parameters
        ----------
        times : array, shape (points,)
            Seconds, rising; two or more, at any distances.
        amplitude, frequency : float or array, shape (points,)
            Linear with full scale at 1, and in Hz.
        phase : float or array, shape (points,)
            Of the cosine in radians: at the first time, or at every time, wrapped or not.
        harmonic : int, optional
            Its number in its note.

        Examples
        --------
        >>> import cwas
        >>> glide = cwas.Partial.from_arrays([0, 0.1, 2], [0, 0.5, 0], [440, 440, 880])
        >>> cwas.synthesize([glide], 8000).shape
        (16000,)
        """
        from cwas.core.track import from_arrays

        number = None if harmonic is None else whole_number("harmonic", harmonic, 1)
        return from_arrays(times, amplitude, frequency, phase, number)

    @cached_property
    def times(self) -> np.ndarray:
        """Seconds from the start of the recording, rising. A region's are evenly spaced: the wider, the closer."""
        return self._frame.start / self._frame.rate + self._step * np.arange(self._points.shape[1])

    @cached_property
    def amplitude(self) -> np.ndarray:
        """Instantaneous amplitude at `times`, with full scale at 1; the RMS over channels."""
        return np.hypot.reduce(np.abs(self._points), dtype=float) / math.sqrt(len(self._points))

    @cached_property
    def phase(self) -> np.ndarray:
        """Unwrapped phase at `times` in radians, in the channel where the partial is strongest."""
        strongest = self._points[np.abs(self._points).sum(1).argmax()]
        return np.unwrap(np.angle(strongest).astype(float)) + self._carrier_phase

    @cached_property
    def frequency(self) -> np.ndarray:
        """Instantaneous frequency at `times` in Hz. It means little where the amplitude is near zero."""
        count = len(self.times)
        wide = self._baseband.take(np.arange(-1, count + 1), axis=1, mode="wrap").astype(complex)
        turns = (wide[:, 1:] * wide[:, :-1].conj()).sum(0)
        offset = np.angle(turns[1:] + turns[:-1]) / (2 * np.pi * self._step)
        return np.clip(self._carrier / self._frame.seconds + offset, 0, self._frame.rate / 2)

    @cached_property
    def hz(self) -> float:
        """Mean frequency, weighted by power."""
        power = self.amplitude**2
        mean = float(power @ self.frequency / power.sum()) if power.any() else (self.low + self.high) / 2
        return min(max(mean, self.low), self.high)

    @cached_property
    def energy(self) -> float:
        """Integral of the squared signal over seconds, per channel: 0.5 for a second of a unit sine."""
        duration = self._frame.layout.length / self._frame.rate
        return float(np.mean(self.amplitude**2)) / 2 * duration

    @property
    def onset(self) -> float:
        """When it first comes within 20 dB of its peak, in seconds."""
        return float(self.times[sounding(self.amplitude)][0])

    @property
    def offset(self) -> float:
        """When it is last within 30 dB of its peak, in seconds."""
        return float(self.times[sounding(self.amplitude)][-1])

    def scaled(self, gain_db: float) -> Partial:
        """A copy that is louder by `gain_db`; ``-inf`` mutes."""
        return replace(self, _baseband=self._baseband * gain_factor(gain_db))

    def shifted(self, cents: float) -> Partial:
        """A copy that is higher by `cents`, at the same times. Harmonics that are shifted alike stay in phase.

        Examples
        --------
        >>> import cwas
        >>> cwas.Partial.from_arrays([0, 1], 0.5, 440).shifted(1200)
        Partial(880.0 Hz, 0.00-1.00 s)
        """
        if not (is_number(cents) and abs(cents) <= MAX_CENTS):
            raise OptionError(f"a shift is a number of cents from -{MAX_CENTS} to {MAX_CENTS}, not {cents!r}")
        return self._track()._warped(2 ** (float(cents) / 1200), 1.0) if cents else self

    def stretched(self, factor: float) -> Partial:
        """A copy with all its times multiplied by `factor`, at the same pitch. Harmonics stay in phase.

        Examples
        --------
        >>> import cwas
        >>> cwas.Partial.from_arrays([1, 2], 0.5, 440).stretched(1.5)
        Partial(440.0 Hz, 1.50-3.00 s)
        """
        if not (is_number(factor) and 0 < factor <= MAX_STRETCH):
            raise OptionError(f"a stretch is a factor above 0 and up to {MAX_STRETCH:.0f}, not {factor!r}")
        return self._track()._warped(1.0, float(factor)) if factor != 1 else self

    def delayed(self, seconds: float) -> Partial:
        """A copy that is later by `seconds`, or earlier if they are negative. What comes before 0 s is not heard.

        Examples
        --------
        >>> import cwas
        >>> cwas.Partial.from_arrays([1, 2], 0.5, 440).delayed(0.25)
        Partial(440.0 Hz, 1.25-2.25 s)
        """
        if not (is_number(seconds) and abs(seconds) <= MAX_SECONDS):
            raise OptionError(f"a delay is a number of seconds from -{MAX_SECONDS} to {MAX_SECONDS}, not {seconds!r}")
        return self._delayed(float(seconds))

    def _delayed(self, seconds: float) -> Partial:
        frame, samples = self._frame, seconds * self._frame.rate
        frame = replace(frame, start=frame.start + round(samples))
        check_span(frame.start / frame.rate, frame.stop / frame.rate)
        first, bins = self._spectrum()
        bins *= np.exp(-2j * np.pi * (first + np.arange(bins.shape[1])) * (samples - round(samples)) / frame.size)
        baseband = np.fft.ifft(np.fft.ifftshift(bins, axes=1), norm="forward")
        return replace(self, _baseband=baseband.astype(self._baseband.dtype), _frame=frame)

    def _track(self) -> Track:
        """The same sound on a carrier that follows it."""
        from cwas.core.track import from_band

        return from_band(self)

    def _ridge(self) -> Track:
        """That carrier alone, with the amplitude."""
        from cwas.core.track import ridge_of

        return ridge_of(self)

    def _at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frequency, amplitude and phase at other, rising times."""
        first, last = np.searchsorted(self.times, times[[0, -1]])
        near = slice(max(first - 1, 0), last + 1)
        curves = (self.frequency, self.amplitude, self.phase)
        hz, amplitude, phase = (np.interp(times, self.times[near], curve[near]) for curve in curves)
        return hz, amplitude, phase

    @property
    def _step(self) -> float:
        return self._frame.seconds / self._baseband.shape[1]

    @property
    def _points(self) -> np.ndarray:
        """The baseband at `times`."""
        return self._baseband[:, : self._frame.inside(self._baseband.shape[1])]

    @property
    def _carrier_phase(self) -> np.ndarray:
        """What `phase` has over the baseband's own phase."""
        return 2 * np.pi * self._carrier / self._baseband.shape[1] * np.arange(self._points.shape[1])

    def _spectrum(self) -> tuple[int, np.ndarray]:
        """The lowest bin of the frame's spectrum that it covers, and its (channels, bins) from there up."""
        bins = np.fft.fftshift(np.fft.fft(self._baseband.astype(complex), norm="forward"), axes=1)
        return self._carrier - bins.shape[1] // 2, bins

    def _with_points(self, points: np.ndarray) -> Partial:
        """A partial in the same region with another baseband at `times`."""
        baseband = np.zeros_like(self._baseband)
        baseband[:, : points.shape[1]] = points
        return replace(self, _baseband=baseband, _kin=None)

    def __repr__(self) -> str:
        tags = f", harmonic {self.harmonic}" * (self.harmonic is not None) + ", shared" * self.shared
        return f"Partial({self.hz:.1f} Hz, {self.onset:.2f}-{self.offset:.2f} s{tags})"


class Family:
    """The partials of one sound, from which each learns on first need how its phase lies to the others'."""

    def __init__(self, members: Iterable[Partial]) -> None:
        self._members = [replace(member, _kin=None) if member._kin else member for member in members]

    def partials(self) -> list[Partial]:
        """Copies of the members that know their family. The members do not, so there is no reference cycle."""
        return [replace(member, _kin=(self, index)) for index, member in enumerate(self._members)]

    @cached_property
    def own_phases(self) -> list[np.ndarray]:
        """For each member, at the times of its ridge, the phase that it has over the one that its note gives it."""
        from cwas.core.phase_lock import own_phases

        ridges = [member._ridge() for member in self._members]
        return own_phases([(ridge._times, ridge.amplitude, ridge._hz, ridge._angle) for ridge in ridges])


def check_span(first: float, last: float) -> None:
    """Refuse to move a partial further from time zero than any sound lasts."""
    if abs(furthest := max(first, last, key=abs)) > MAX_SECONDS:
        raise OptionError(f"the partial would reach to {furthest:g} s; cwas takes up to {MAX_SECONDS} s")
