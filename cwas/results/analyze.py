"""`analyze`: check the input and take it apart into partials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from cwas.core.errors import InputError
from cwas.core.limits import MAX_SAMPLES
from cwas.io.audio.reading import open_recording
from cwas.results.analysis import Analysis
from cwas.wavelet.filterbank import design
from cwas.wavelet.spectrum import Spectrum


def analyze(
    audio: Any,
    rate: int | None = None,
    *,
    divisions: int | Sequence[int] | None = None,
    wavelet: Any = None,
    fmin: float | None = None,
    fmax: float | None = None,
) -> Analysis:
    """Take a sound apart into partials with a complex Morlet filterbank.

    Parameters
    ----------
    audio : path or array
        A sound file, or samples as (samples,), (samples, channels) or (channels, samples).
    rate : int, optional
        Sample rate of an array in Hz.
    divisions : int or sequence of int, optional
        Bands per octave: one number, or one for each octave from 21.5 Hz up, with the last repeated as
        far as need be. The default is (16, 32, 64, 128, 128, 100, 100, 100, 100).
    wavelet : str or pywt.ContinuousWavelet, optional
        A PyWavelets complex Morlet wavelet such as "cmor1.5-1.0", which sets the width of every band.
        By default a band is as wide as the step to its neighbour.
    fmin, fmax : float, optional
        Range of the bands in Hz. What lies outside is kept in the first and last partial.

    Returns
    -------
    Analysis

    Raises
    ------
    CwasError
        If the input or an option cannot be used.

    Examples
    --------
    >>> import numpy as np, cwas
    >>> t = np.arange(22050) / 22050
    >>> analysis = cwas.analyze(np.sin(2 * np.pi * 440 * t) + np.sin(2 * np.pi * 660 * t), 22050)
    >>> analysis.scalogram.shape
    (768,)
    >>> [round(partial.hz) for partial in analysis.select(strongest=2)]
    [440, 660]
    """
    with open_recording(audio, rate) as recording:
        bank = design(recording.rate, divisions=divisions, wavelet=wavelet, fmin=fmin, fmax=fmax)
        longest = MAX_SAMPLES / (recording.channels * recording.rate) - bank.padding
        if longest <= 0:
            raise InputError(
                f"{recording.label}: the lowest bands are too narrow for its rate and channels; raise fmin"
            )
        if recording.duration > longest:
            raise InputError(
                f"{recording.label}: it lasts {recording.duration:.0f} s, but an analysis holds {longest:.0f} s "
                "at this rate and number of channels; pass an excerpt"
            )
        spectrum = Spectrum(recording.read(), recording.rate, bank.padding, layout=recording.layout)
    return Analysis(bank, spectrum)
