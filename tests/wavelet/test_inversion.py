import numpy as np
import pytest
from scipy import signal
from sounds import snr

import cwas

RATE = 8000
T = np.arange(4000) / RATE


@pytest.mark.parametrize("options", [{}, {"divisions": 6}, {"wavelet": "cmor1.5-1.0"}, {"wavelet": "cmor20-2.0"}])
def test_unedited_coefficients_give_back_the_bands_up_to_both_ends(options):
    noise = np.random.default_rng(0).standard_normal((2, 3600))
    sound = signal.fftconvolve(noise, signal.firwin(401, 100, window=("kaiser", 9), pass_zero=False, fs=RATE)[None])
    analysis = cwas.analyze(sound, RATE, **options)
    assert snr(sound, analysis.invert(analysis.coefficients())) > 70


def test_what_lies_outside_the_bands_stays_away():
    low, middle, high = (np.hanning(len(T)) ** 2 * np.sin(2 * np.pi * hz * T) for hz in (200, 700, 2500))
    analysis = cwas.analyze(low + middle + high, RATE, fmin=400, fmax=1500)
    assert snr(middle, analysis.invert(analysis.coefficients())) > 70


def test_an_edit_stays_at_its_time_and_frequency():
    low, high = (np.hanning(len(T)) * np.sin(2 * np.pi * hz * T) for hz in (500, 1500))
    analysis, fade = cwas.analyze((low + high).astype(np.float32), RATE), np.interp(T, [0.2, 0.3], [1, 0])
    matrix = analysis.coefficients()
    matrix[analysis.frequencies > 1000] *= fade
    made = analysis.invert(matrix)
    assert made.dtype == np.float32 and snr(low + fade * high, made) > 55
    assert not analysis.invert(0 * matrix).any()


def test_wrong_coefficients_get_one_line():
    analysis = cwas.analyze(T[:100], RATE, divisions=2)
    matrix = analysis.coefficients()
    for wrong in (matrix.T, matrix[None], matrix * np.nan, matrix.astype(complex) * 1e200, "text", None, [[1], [1, 2]]):
        with pytest.raises(cwas.CwasError, match="^coefficients: [^\n]*$"):
            analysis.invert(wrong)
