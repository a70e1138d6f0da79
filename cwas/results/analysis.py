"""What `cwas.analyze` returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cwas.core.checks import check_positive, is_number, whole_number
from cwas.core.errors import InputError, OptionError
from cwas.core.limits import MAX_MATRIX
from cwas.core.note_event import Clip
from cwas.core.partial import Family, Partial
from cwas.core.recording import Recording
from cwas.wavelet import scalogram
from cwas.wavelet.coefficients import coefficients
from cwas.wavelet.filterbank import Filterbank
from cwas.wavelet.spectrum import Spectrum

TRACKS_DB = 60.0


class Analysis:
    """A sound taken apart by the complex Morlet filterbank. `cwas.analyze` makes it.

    Attributes
    ----------
    rate : int
        Sample rate in Hz.
    duration : float
        Seconds analysed.
    frequencies : ndarray, shape (bands,)
        Centre of each band in Hz, rising.
    scalogram : ndarray, shape (bands,)
        Each band's mean magnitude over time. A unit sine at a band's centre reads 1.
    peaks : ndarray of int
        Where the scalogram peaks, as indices into `frequencies`.
    partials : list of Partial
        Lowest first; they add up to the input. ``partials[1:-1]`` belong to `peaks`, and the outer two
        hold what lies below and above the bands. Silence has none.
    edge : ndarray, shape (bands,)
        Seconds at each end in which a band's magnitude is affected by the silence beyond.
    """

    def __init__(self, bank: Filterbank, spectrum: Spectrum) -> None:
        self._bank, self._spectrum = bank, spectrum
        self.rate = bank.rate
        self.duration = spectrum.frame.layout.length / bank.rate
        self.frequencies, self.edge = bank.frequencies.copy(), bank.edge
        self.scalogram, self.peaks, self.partials = scalogram.decompose(bank, spectrum)
        self._tracks: dict[float | None, list[Partial]] = {}  # at the last resolution that was asked for

    def tracks(self, *, resolution: float | None = None, within_db: float = TRACKS_DB) -> list[Partial]:
        """Follow the ridges of the transform: partials that begin, glide and end with the sound.

        Parameters
        ----------
        resolution : float, optional
            The distance in Hz at which two low partials are told apart, from 10 to 500. A smaller one blurs time
            more. By default it follows the sound from moment to moment.
        within_db : float
            Keep the tracks whose peak is at most this far below that of the loudest.

        Returns
        -------
        list of Partial
            In the order in which they begin, with a breakpoint every 2.5 ms. `residual` gives what they leave out.

        Examples
        --------
        >>> import numpy as np, cwas
        >>> t = np.arange(22050) / 22050
        >>> (glide,) = cwas.analyze(np.sin(2 * np.pi * (400 * t + 200 * t**2)), 22050).tracks()
        >>> np.interp([0.25, 0.75], glide.times, glide.frequency).round()
        array([500., 700.])
        """
        from cwas.wavelet import tracking

        check_positive("within_db", 0 if within_db is None else within_db, "dB")
        tracking.check_resolution(resolution)
        if (found := self._tracks.get(resolution)) is None:
            tracks = tracking.follow(self._recording(), self._bank.borders[0], self._bank.borders[-1], resolution)
            found = Family(sorted(tracks, key=lambda track: (track.times[0], track.low))).partials()
            self._tracks = {resolution: found}
        return tracking.audible(found, within_db)

    def residual(self, partials: Iterable[Partial] | None = None) -> np.ndarray:
        """The input less `partials`, by default those of `tracks()`: breath, bow and the noise of attacks.

        Examples
        --------
        >>> import numpy as np, cwas
        >>> noise = np.random.default_rng(0).normal(0, 0.01, 22050)
        >>> analysis = cwas.analyze(noise + np.sin(0.1 * np.arange(22050)), 22050)
        >>> round(float(analysis.residual()[2000:-2000].std()), 2)
        0.01
        """
        from cwas.wavelet import synthesis

        layout = self._spectrum.frame.layout
        chosen = synthesis.checked(self.tracks() if partials is None else partials)
        if synthesis.layout_of(chosen, layout).channels != layout.channels:
            raise InputError("partials: they come from a sound with another number of channels")
        return layout.restore(Clip(0, self._spectrum.samples() - synthesis.render(chosen, self.rate, layout)))

    def select(
        self,
        partials: Iterable[Partial] | None = None,
        *,
        fmin: float | None = None,
        fmax: float | None = None,
        start: float | None = None,
        end: float | None = None,
        within_db: float | None = None,
        strongest: int | None = None,
    ) -> list[Partial]:
        """The partials that meet every condition given, lowest first. Each is returned whole.

        Parameters
        ----------
        partials : iterable of Partial, optional
            Those to choose from, such as `tracks()`. By default `partials`.
        fmin, fmax : float, optional
            Range of the mean frequency in Hz.
        start, end : float, optional
            The partial sounds at some time between these, in seconds.
        within_db : float, optional
            Its energy is at most this far below that of the strongest to choose from.
        strongest : int, optional
            Of those that remain, keep this many with the most energy.

        Examples
        --------
        >>> import numpy as np, cwas
        >>> t = np.arange(22050) / 22050
        >>> analysis = cwas.analyze(sum(np.sin(2 * np.pi * hz * t) for hz in (300, 600, 900)), 22050)
        >>> [round(partial.hz) for partial in analysis.select(fmin=400, within_db=20)]
        [600, 900]
        """
        from cwas.wavelet.synthesis import checked

        given = checked(self.partials if partials is None else partials)
        limits = {"fmin": fmin, "fmax": fmax, "start": start, "end": end, "within_db": within_db}
        for name, value in limits.items():
            if value is not None and not (is_number(value) and value >= 0):
                raise OptionError(f"{name} must be a number, 0 or more, not {value!r}")
        floor = 0.0
        if within_db is not None:
            floor = max((partial.energy for partial in given), default=0.0) * 10 ** (-within_db / 10)
        found = [
            partial
            for partial in given
            if partial.energy >= floor
            and (fmin is None or partial.hz >= fmin)
            and (fmax is None or partial.hz <= fmax)
            and (start is None or partial.offset >= start)
            and (end is None or partial.onset <= end)
        ]
        if strongest is not None:
            count = whole_number("strongest", strongest, 0)
            found = sorted(found, key=lambda partial: -partial.energy)[:count]
        return sorted(found, key=lambda partial: partial.low)

    def synthesize(self, partials: Iterable[Partial] | None = None) -> np.ndarray:
        """Add up `partials`, by default all, to a sound with the input's shape and rate."""
        from cwas.wavelet import synthesis

        layout = self._spectrum.frame.layout
        chosen = synthesis.checked(self.partials if partials is None else partials)
        layout = replace(synthesis.layout_of(chosen, layout), length=layout.length)
        return layout.restore(Clip(0, synthesis.render(chosen, self.rate, layout)))

    def magnitudes(self, columns: int = 1000) -> np.ndarray:
        """The wavelet spectrogram, shape (bands, columns): mean magnitude in equal slices of time.

        A unit sine reads 1, and channels add in power.
        """
        count = whole_number("columns", columns, 1, MAX_MATRIX // len(self.frequencies))
        return scalogram.magnitudes(self._bank, self._spectrum, count)

    def coefficients(self) -> np.ndarray:
        """The complex64 coefficients at the input's rate, computed anew on each call.

        Returns
        -------
        ndarray
            Shape (bands, samples) for an input of one dimension, else (channels, bands, samples).
            A unit sine at a band's centre has magnitude 1 there.
        """
        layout = self._spectrum.frame.layout
        count = layout.channels * len(self.frequencies) * layout.length
        if count > MAX_MATRIX:
            raise OptionError(
                f"the coefficients would take {8 * count / 2**30:.1f} GiB and the limit is {8 * MAX_MATRIX >> 30}: "
                "use magnitudes(), fewer bands or a shorter excerpt"
            )
        matrix = coefficients(self._bank, self._spectrum)
        return matrix[0] if layout.channel_axis is None else matrix

    def invert(self, coefficients: Any) -> np.ndarray:
        """Turn coefficients back into sound, after any edit.

        Parameters
        ----------
        coefficients : array
            With the shape that `coefficients()` gives.

        Returns
        -------
        ndarray
            Laid out like the input. Unedited coefficients give back what lies in the bands.

        Examples
        --------
        >>> import numpy as np, cwas
        >>> t = np.arange(8000) / 8000
        >>> low, high = (np.hanning(8000) * np.sin(2 * np.pi * hz * t) for hz in (440, 660))
        >>> analysis = cwas.analyze(low + high, 8000)
        >>> matrix = analysis.coefficients()
        >>> matrix[analysis.frequencies > 550] = 0
        >>> np.allclose(analysis.invert(matrix), low, atol=1e-3)
        True
        """
        from cwas.wavelet.inversion import invert

        frame = self._spectrum.frame
        shape = (frame.layout.channels, len(self.frequencies), frame.layout.length)
        wanted = shape[frame.layout.channel_axis is None :]
        try:
            matrix = np.asarray(coefficients)
        except ValueError:
            raise InputError("coefficients: their rows differ in length") from None
        if matrix.dtype.kind not in "cfiu" or matrix.shape != wanted:
            raise InputError(f"coefficients: expected numbers in shape {wanted}, not {matrix.dtype} {matrix.shape}")
        return frame.layout.restore(Clip(0, invert(self._bank, matrix.reshape(shape), frame.size)))

    def plot(self, **options: Any) -> Any:
        """Draw the wavelet spectrogram beside the scalogram; `cwas.view.plot_analysis` lists the options."""
        from cwas.view import plot_analysis

        return plot_analysis(self, **options)

    def _recording(self) -> Recording:
        samples = self._spectrum.samples()
        return Recording("audio", self.rate, self._spectrum.frame.layout, lambda start, stop: samples[:, start:stop])

    def _repr_html_(self) -> str:
        from cwas.view.notebook import analysis_html

        return analysis_html(self)

    def __repr__(self) -> str:
        return f"Analysis({self.duration:.2f} s, {len(self.frequencies)} bands, {len(self.partials)} partials)"
