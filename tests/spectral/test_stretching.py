import sys

import numpy as np
import pytest
from scipy.signal import hilbert
from sounds import RATE, placed, snr, tone

import cwas
from cwas.core.line import Line
from cwas.core.note_event import Clip, Position
from cwas.core.recording import Layout
from cwas.results.separation import assemble
from cwas.spectral.stretching import stretch

CHANGES = [(0.5, 0), (0.75, -2), (1, 0.08), (1.5, -12), (0.5, 12), (2 ** (3 / 12), 3)]


def sine(hz, seconds=1.5, rate=RATE):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * rate)) / rate)


def pitch(sound, rate=RATE):
    phase = np.unwrap(np.angle(hilbert(sound)))[len(sound) // 4 : -len(sound) // 4]
    return (phase[-1] - phase[0]) / (len(phase) - 1) * rate / (2 * np.pi)


@pytest.mark.parametrize(("speed", "semitones"), CHANGES)
def test_a_low_note_is_in_tune_and_as_loud_and_lasts_as_long_as_it_should(speed, semitones):
    (changed,) = stretch(1e-9 * sine(65)[None], RATE, speed, semitones)
    assert len(changed) == round(1.5 * RATE / speed)
    assert 1200 * np.log2(pitch(changed) / 65) == pytest.approx(100 * semitones, abs=1)
    assert 1e9 * np.sqrt(2) * changed.std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("speed", "semitones"), CHANGES)
def test_an_attack_stays_sharp_and_in_its_place(speed, semitones):
    time = np.arange(RATE) / RATE - 0.5
    pluck = (time > 0) * np.exp(-8 * time.clip(0)) * sum(sine(220 * h, 1) / h for h in range(1, 9))
    power = stretch(pluck[None], RATE, speed, semitones)[0] ** 2
    attack, span = round(0.5 * RATE / speed), round(0.03 * RATE)
    assert power[attack - span : attack - span // 6].mean() < 0.1 * power[attack : attack + span].mean()


def test_a_source_keeps_its_place_between_the_channels():
    left, right = stretch(placed(tone(60), Position(-6, 5 / RATE)), RATE, 0.6)
    assert snr(right[5:], 10 ** (-6 / 20) * left[:-5]) > 20


@pytest.mark.parametrize(("channels", "length", "rate"), [(1, 1, 4000), (2, 100, 384_000), (5, 3000, 8000)])
def test_any_shape_and_rate_is_taken(channels, length, rate):
    noise = np.random.default_rng(0).normal(size=(length, channels)).T
    changed = stretch(noise, rate, 0.5, -1.5)
    assert changed.shape == (channels, 2 * length) and changed.dtype == noise.dtype
    assert np.isfinite(changed).all() and changed.any(axis=1).all()


def result_of(**sounds):
    lines = [Line(name, (), instrument=name) for name in sounds]
    clips = [Clip(0, np.stack([sound, sound]).astype(np.float32)) for sound in sounds.values()]
    layout = Layout(2, clips[0].stop, 1)
    return assemble(lines, clips, np.zeros_like(clips[0].samples), layout, RATE, {})


def test_a_mix_changes_speed_and_key_but_leaves_drums_in_theirs():
    result = result_of(flute=sine(440), drums=sine(300))
    flute, drums = (result.mix({other: -np.inf}, speed=0.75, semitones=-12) for other in ("drums", "flute"))
    assert flute.shape == drums.shape == (2 * RATE, 2)
    assert (pitch(flute[:, 0]), pitch(drums[:, 1])) == pytest.approx((220, 300), abs=0.5)


@pytest.mark.parametrize("option", [{"speed": 75}, {"speed": np.nan}, {"speed": "slow"}, {"semitones": -13}])
def test_a_change_out_of_range_is_refused(option):
    with pytest.raises(cwas.CwasError, match=f"{next(iter(option))} must be from"):
        result_of(flute=sine(440)).mix(**option)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_stretch", None)
    with pytest.raises(cwas.CwasError, match="needs the package python-stretch"):
        stretch(sine(440)[None], RATE, 0.75)
