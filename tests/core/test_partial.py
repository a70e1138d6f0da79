import numpy as np
import pytest
from sounds import RATE, snr

import cwas
from cwas import Partial

T = np.arange(RATE) / RATE
PITCH = 220 * 2 ** (30 / 1200 * np.sin(2 * np.pi * 5 * T))


def pulses(pitch, times):
    """Ten harmonics in cosine phase, of which the upper ones set in later."""
    angle = 2 * np.pi * np.cumsum(pitch) / RATE
    return sum(
        np.interp(times, np.add([0.1, 0.13, 0.8, 0.85], 0.009 * h), [0, 0.05, 0.05, 0]) * np.cos(h * angle)
        for h in range(1, 11)
    )


def test_arrays_become_the_sound_that_they_describe():
    glide = Partial.from_arrays([0, 1], [0, 0.5], [200, 1000], 1.0, harmonic=2)
    assert snr(0.5 * T * np.cos(2 * np.pi * (200 * T + 400 * T**2) + 1), cwas.synthesize([glide], RATE)) > 120
    assert (glide.hz, glide.energy, glide.onset, glide.offset) == pytest.approx((800, 0.25 / 6, 0.1, 1))
    assert (glide.low, glide.high, glide.harmonic) == (200, 1000, 2)


def test_given_phases_are_met_and_the_arrays_are_copied():
    times, angle = T[::50].copy(), 2 * np.pi * 440 * T + 3 * np.sin(30 * T)
    partial = Partial.from_arrays(times, 1, 440 + 90 / (2 * np.pi) * np.cos(30 * times), angle[::50] % (2 * np.pi))
    times[:] = 0
    assert snr(np.cos(angle[:-50]), cwas.synthesize(partial, RATE, RATE - 50)) > 80


def test_what_rises_past_half_the_rate_does_not_fold_back():
    sound = cwas.synthesize([Partial.from_arrays([0, 1], 1, [2000, 6000])], 8000)
    assert sound[:3900].std() > 0.7 and not sound[4001:].any()


@pytest.fixture(scope="module", params=["arrays", "tracks", "sdif", "coherent", "cam", "similarity"])
def partials(request, tmp_path_factory):
    sound, kind = pulses(PITCH, T), request.param
    if kind == "arrays":
        return [Partial.from_arrays(T[2000:-2000:100], 0.05, h * PITCH[2000:-2000:100]) for h in range(1, 11)]
    if kind in ("coherent", "cam", "similarity"):
        return (
            cwas.separate(sound, RATE, method=kind, pitches=[(T[2000:-1500:100], PITCH[2000:-1500:100])])
            .sources[0]
            .notes[0]
            .partials
        )
    analysis = cwas.analyze(sound, RATE)
    if kind == "sdif":
        cwas.export_sdif(analysis.tracks(), path := tmp_path_factory.mktemp("sdif") / "pulses.sdif")
        return cwas.read_sdif(path)
    return analysis.tracks()


@pytest.mark.parametrize(("cents", "factor"), [(370, 1), (0, 1.73), (-910, 0.61)])
def test_harmonics_stay_in_phase_and_keep_their_vibrato(partials, cents, factor):
    changed = [partial.shifted(cents).stretched(factor) for partial in partials]
    sound = cwas.synthesize(changed, RATE, round(factor * RATE))
    times = np.arange(len(sound)) / RATE / factor
    inside = (times > 0.3) & (times < 0.7)
    angle = 2 * np.pi * np.cumsum(np.interp(times, T, PITCH) * 2 ** (cents / 1200))[inside] / RATE
    found = np.array([2 * np.mean(sound[inside] * np.exp(-1j * h * angle)) for h in range(1, 11)])
    assert np.abs(found) == pytest.approx(0.05, rel=0.1)
    assert np.abs(np.angle(found[1:] / found[:-1] / found[0])).max() < 0.2


def test_a_delay_moves_the_sound_and_its_end(partials):
    sound = cwas.synthesize(partials, RATE, RATE)
    later = [partial.delayed(1000.5 / RATE).delayed(999.5 / RATE) for partial in partials]
    assert snr(sound, cwas.synthesize(later, RATE, RATE + 2000)[2000:]) > 60
    assert len(cwas.synthesize(later, RATE)) == pytest.approx(len(cwas.synthesize(partials, RATE)) + 2000, abs=2)
    assert snr(sound[RATE // 2 :], cwas.synthesize([one.delayed(-0.5) for one in partials], RATE, RATE // 2)) > 60
    assert not len(cwas.synthesize([partial.delayed(-2) for partial in partials], RATE))


def test_partials_that_are_no_harmonics_keep_their_ratio():
    analysis = cwas.analyze(np.hanning(RATE) * (np.sin(2 * np.pi * 440 * T) + np.sin(2 * np.pi * 554.4 * T)), RATE)
    moved = cwas.analyze(analysis.synthesize(track.shifted(1200) for track in analysis.tracks()), RATE)
    assert [partial.hz for partial in moved.select(strongest=2)] == pytest.approx([880, 1108.8], abs=0.2)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (([0], 1, 440), "two or more"),
        (([0, 1, 1], 1, 440), "must rise"),
        (([0, np.nan], 1, 440), "times"),
        (([0, 1e9], 1, 440), "times"),
        (([0, 1], [1, 1, 1], 440), "each of 2 times"),
        (([0, 1], -1, 440), "amplitude"),
        (([0, 1], 1j, 440), "real numbers"),
        (([0, 1], 1, [440, np.inf]), "frequency"),
        (([0, 1], 1, [[1], [1, 2]]), "frequency"),
        (([0, 1], 1, 440, "0"), "phase"),
    ],
)
def test_impossible_arrays_get_one_line(arrays, cause):
    with pytest.raises(cwas.CwasError, match=cause):
        Partial.from_arrays(*arrays)


@pytest.mark.parametrize(
    ("change", "values"),
    [
        ("shifted", [np.nan, "3", None, 1e9, 11999]),
        ("stretched", [0, -1, np.inf, True, 1e5, 1e-300]),
        ("delayed", [np.nan, -np.inf, [1], 21599.9]),
    ],
)
def test_impossible_changes_get_one_line(change, values):
    for partial in (Partial.from_arrays([0, 1], 1, 440), *cwas.analyze(np.sin(2800 * T), RATE).select(strongest=1)):
        for value in values:
            with pytest.raises(cwas.CwasError, match="^[^\n]+$"):
                getattr(partial, change)(value)
