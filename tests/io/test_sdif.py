import numpy as np
import pytest
from sounds import RATE

import cwas


@pytest.fixture(scope="module")
def partials():
    t = np.arange(2 * RATE) / RATE
    late = np.interp(t, [1.0, 1.1], [0, 0.2])
    analysis = cwas.analyze(0.5 * np.cos(2 * np.pi * 440 * t + 1) + late * np.cos(2 * np.pi * 1234 * t + 1), RATE)
    return sorted(analysis.partials, key=lambda partial: -partial.energy)[:2]


def test_an_independent_reader_finds_frequency_amplitude_and_phase(partials, tmp_path):
    loristrck = pytest.importorskip("loristrck", exc_type=ImportError)
    cwas.export_sdif(partials, tmp_path / "two.sdif")
    notes, _ = loristrck.read_sdif(str(tmp_path / "two.sdif"))
    for note, (hz, amplitude) in zip(notes, [(440, 0.5), (1234, 0.2)], strict=True):
        times, frequencies, amplitudes, phases, _ = note[(note[:, 0] > 1.3) & (note[:, 0] < 1.7)].T
        assert len(times) >= 79
        assert frequencies == pytest.approx(hz, abs=0.5)
        assert amplitudes == pytest.approx(amplitude, rel=0.02)
        assert np.cos(phases) == pytest.approx(np.cos(2 * np.pi * hz * times + 1), abs=0.02)


def test_keeps_an_existing_file_unless_forced(partials, tmp_path):
    path = tmp_path / "kept.sdif"
    path.write_text("mine")
    with pytest.raises(cwas.CwasError, match="exists"):
        cwas.export_sdif(partials, path)
    with pytest.raises(cwas.CwasError, match="list of partials"):
        cwas.export_sdif([440.0], path, force=True)
    assert path.read_text() == "mine"
    cwas.export_sdif([partials[0].scaled(-np.inf)], path, force=True)
    assert path.read_bytes() == b"SDIF\0\0\0\x08\0\0\0\x03\0\0\0\x01"
