import numpy as np
import pytest
from scipy import fft, signal
from sounds import RATE, melody, placed, snr, tone

from cwas.core.note_event import Position
from cwas.spatial.positions import find_positions

PANNED = [Position(-8, 0), Position(5, 0)]
SPACED = [Position(0, 7e-4), Position(0, -3e-4)]
OPPOSED = [Position(-3, 1e-4), Position(4, -2e-4, inverted=True)]


def assert_near(found, expected):
    assert [position.inverted for position in found] == [position.inverted for position in expected]
    assert [p.level_difference for p in found] == pytest.approx([p.level_difference for p in expected], abs=0.3)
    assert [position.delay for position in found] == pytest.approx([position.delay for position in expected], abs=5e-6)


@pytest.mark.parametrize("positions", [PANNED, SPACED, OPPOSED])
@pytest.mark.parametrize("interval", [7, 12, 0.1])
def test_two_places_are_exact_enough_to_demix(positions, interval):
    sounds = [tone(57, 3, slope=0.7), tone(57 + interval, 3, vibrato=15, slope=1.5, seed=1)]
    stems = [placed(sound, position) for sound, position in zip(sounds, positions)]
    found = find_positions(sum(stems), RATE)
    assert len(found) == 2
    mixing = np.stack([position.gains(fft.rfftfreq(3 * RATE, 1 / RATE)).T for position in found], axis=2)
    spectra = (np.linalg.pinv(mixing, 1e-3) @ fft.rfft(sum(stems)).T[..., None])[..., 0].T
    for stem, spectrum, position in zip(stems, spectra, found):
        assert snr(stem, placed(fft.irfft(spectrum), position)) > 30


def test_three_places_unless_told_of_fewer():
    positions = [Position(-7, 2e-4), Position(0, 0), Position(6, -1e-4)]
    mixture = sum(placed(tone(midi), position) for midi, position in zip((55, 59, 64), positions))
    assert_near(find_positions(mixture, RATE), positions)
    assert len(find_positions(mixture, RATE, 2)) <= 2


@pytest.mark.parametrize("rate", [4000, 96000])
def test_a_delay_is_found_at_any_rate_and_level(rate):
    position = Position(2, -9e-4)
    assert_near(find_positions(1e-12 * placed(tone(50, rate=rate), position, rate), rate), [position])


def test_one_place_for_equal_opposite_and_dead_channels():
    chord = tone(60) + tone(64)
    assert_near(find_positions(np.stack([chord, chord]), RATE, 2), [Position(0, 0)])
    assert_near(find_positions(np.stack([chord, -chord]), RATE), [Position(0, 0, inverted=True)])
    (position,) = find_positions(np.stack([chord, 0 * chord]), RATE)
    assert position.level_difference < -60


def test_no_place_in_a_room_in_noise_or_in_silence():
    rng = np.random.default_rng(0)
    responses = rng.standard_normal((2, RATE // 2)) * np.logspace(0, -3, RATE // 2)
    room = signal.fftconvolve((tone(55, 3) + tone(64, 3))[None], responses)
    for audio in (room, rng.standard_normal((2, RATE)), np.zeros((2, RATE)), np.zeros((2, 1))):
        assert find_positions(audio, RATE) == []


@pytest.mark.parametrize("reverberant_db", [-20, 0])
def test_a_soloist_in_a_room_is_not_two_places(reverberant_db):
    solo = melody([76], 1.5, slope=3)  # few strong partials, which two positions come close to fitting
    for seed in range(4):
        responses = np.random.default_rng(seed).standard_normal((2, RATE)) * np.logspace(0, -3, RATE)
        responses *= 10 ** (reverberant_db / 20) / np.linalg.norm(responses[0])
        responses[:, 0] += 1
        assert len(find_positions(signal.fftconvolve(solo[None], responses), RATE)) < 2


def test_a_soloist_who_is_duller_in_one_channel_is_not_two_places():
    solo = melody([57, 60, 64, 62, 67, 69])
    off_axis = np.convolve(solo, [0.06, 0.88, 0.06], "same")
    assert len(find_positions(np.stack([solo, off_axis]), RATE)) < 2
