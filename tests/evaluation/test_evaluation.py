import json
import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter
from sounds import RATE, contour, snr, tone

import cwas
from cwas.cli import main

RNG = np.random.default_rng(0)
TRUTHS = np.array([tone(key, 6) + 1e-3 * RNG.normal(size=6 * RATE) for key in (55, 60, 67)])
LEAKS = np.array([[0.8, 0.1, 0], [0.02, 1, 0.2], [0, 0.01, 1]])
STEMS = lfilter([0.9, 0.1, -0.05], 1, LEAKS @ TRUTHS) + 3e-3 * RNG.normal(size=TRUTHS.shape)


def folder_of(path, **signals):
    path.mkdir()
    for name, signal in signals.items():
        soundfile.write(path / f"{name}.wav", signal, RATE, "FLOAT")
    return path


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_agrees_with_mir_eval_and_the_definitions():
    from mir_eval.separation import bss_eval_sources

    measures = cwas.evaluate(STEMS[[2, 0, 1]], TRUTHS, RATE)
    assert [m.stem for m in measures] == ["stem 2", "stem 3", "stem 1"]
    expected = np.transpose(bss_eval_sources(TRUTHS, STEMS, compute_permutation=False)[:3])
    assert np.array([(m.sdr, m.sir, m.sar) for m in measures]) == pytest.approx(expected, abs=0.01)
    for m, truth, stem in zip(measures, TRUTHS, STEMS):
        assert (m.snr, m.si_sdr) == pytest.approx(
            (snr(truth, stem), snr(truth * (truth @ stem) / (truth @ truth), stem))
        )


def test_perfect_stems_of_pure_or_doubled_tones_reach_the_limit():
    sine = np.hanning(RATE) * np.sin(np.arange(RATE) / 10)
    for m in cwas.evaluate([sine, 1e-4 * sine[::-1], sine], [sine, sine, 1e-4 * sine[::-1]], RATE):
        assert (m.si_sdr, m.sdr, m.sar) == pytest.approx((100, 100, 100), abs=10)


def test_a_delayed_stem_is_still_paired_and_stereo_counts_both_channels():
    noise = np.random.default_rng(1).normal(size=(3, RATE, 2))
    measures = cwas.evaluate([np.roll(x, 100, axis=0) for x in noise[::-1]], noise, RATE)
    assert [m.stem for m in measures] == ["stem 3", "stem 2", "stem 1"]
    assert all(m.snr < 0 < 15 < m.sdr for m in measures)
    assert cwas.evaluate([noise[0] * [1, 0]], noise[:1], RATE)[0].snr == pytest.approx(3, abs=0.1)


def test_missing_extra_silent_and_short_signals():
    a, b, silence = *TRUTHS[:2, :RATE], np.zeros(RATE)
    with pytest.warns(cwas.CwasWarning) as notices:
        missing, short, silent = cwas.evaluate([b[: RATE // 2]], {"a": a, "b": b, "tacet": silence}, RATE)
    assert [str(notice.message).split(": ")[-1] for notice in notices][1:] == ["tacet", "a"]
    assert (missing.stem, missing.snr, silent.stem) == (None, 0, None)
    assert np.isnan([missing.sdr, silent.snr]).all()
    assert short.snr == pytest.approx(snr(b, b * (np.arange(RATE) < RATE // 2)))
    with pytest.warns(cwas.CwasWarning, match="no true source is left for: stem 1"):
        assert cwas.evaluate([b, a], [a], RATE)[0].snr == 100
    (empty,) = cwas.evaluate([silence], [a], RATE)
    assert empty.snr == 0 and np.isnan(empty.si_sdr)
    with pytest.warns(cwas.CwasWarning, match="no stem"):
        assert cwas.evaluate([], [a], RATE)[0].snr == 0


def test_refuses_what_cannot_be_compared(tmp_path):
    a = TRUTHS[0]
    soundfile.write(tmp_path / "fast.wav", a, 44100)
    for stems, truths, cause in [
        (tmp_path, [a], "44100 Hz but truth 1 at 22050"),
        ([np.stack([a, a])], [a], "differ in channels"),
        ([a], [0 * a], "silent"),
        ([a], [], "no true sources"),
        (STEMS.T, TRUTHS, "row each"),
        (tmp_path / "none", [a], "no such file"),
        (folder_of(tmp_path / "empty"), [a], "no stems"),
    ]:
        with pytest.raises(cwas.CwasError, match=cause):
            cwas.evaluate(stems, truths, RATE)


def test_a_result_measures_the_same_in_memory_and_saved(tmp_path):
    pitches = [contour([key], 6) for key in (55, 60, 67)]
    result = cwas.separate(TRUTHS.sum(0), RATE, method="cam", pitches=pitches)
    expected = pytest.approx([snr(truth, source.audio) for truth, source in zip(TRUTHS, result.sources)], abs=0.01)
    for stems in (result, result.sources, result.save(tmp_path / "out")):
        assert [m.snr for m in cwas.evaluate(stems, TRUTHS)] == expected


def test_memory_does_not_grow_with_length():
    peaks = []
    for seconds in (12, 120):
        noise = np.random.default_rng(2).normal(size=seconds * RATE)
        tracemalloc.start()
        cwas.evaluate([noise], [noise], RATE)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_the_command_takes_the_sources_of_a_result_folder(tmp_path, capsys):
    truths = folder_of(tmp_path / "true", low=TRUTHS[0], high=TRUTHS[2], mixture=TRUTHS.sum(0))
    stems = folder_of(tmp_path / "found", a=STEMS[0], b=STEMS[2], residual=STEMS[1], minus=TRUTHS[0])
    manifest = {"format": 1, "residual": "residual.wav", "sources": [{"file": "a.wav"}, {"file": "b.wav"}]}
    (stems / "separation.json").write_text(json.dumps(manifest))
    assert main(["evaluate", str(stems), str(truths), "--format", "json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [(row["truth"], row["stem"]) for row in rows] == [("high.wav", "b.wav"), ("low.wav", "a.wav")]
    assert rows[1]["snr"] == pytest.approx(snr(TRUTHS[0], STEMS[0]), abs=0.01)
    assert main(["evaluate", str(stems), str(truths)]) == 0
    mean = capsys.readouterr().out.splitlines()[-1].split()
    assert (mean[0], float(mean[1])) == ("mean", pytest.approx((rows[0]["snr"] + rows[1]["snr"]) / 2, abs=0.06))
    assert main(["evaluate", str(stems), str(truths), "-o", str(stems / "a.wav"), "--format=csv", "--force"]) == 1
