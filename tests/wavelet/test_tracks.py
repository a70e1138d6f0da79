import pickle

import numpy as np
import pytest
from sounds import RATE, melody, snr, tone

import cwas
from cwas.core.recording import from_array
from cwas.wavelet import ridges
from cwas.wavelet.squeezing import squeezed

T = np.arange(RATE) / RATE
GATE = np.interp(T, [0.2, 0.21, 0.79, 0.8], [0, 1, 1, 0])


def sine(hz):
    return np.cos(2 * np.pi * np.cumsum(np.broadcast_to(hz, T.shape)) / RATE)


@pytest.mark.parametrize("rate", [8000, 11025, 44101])
def test_a_sine_is_one_track_that_begins_and_ends_with_it(rate):
    t = np.arange(rate) / rate
    (track,) = cwas.analyze(0.3 * np.interp(t, T, GATE) * np.cos(2 * np.pi * 441.3 * t + 1), rate).tracks()
    steady = (track.times > 0.3) & (track.times < 0.7)
    assert (track.times[0], track.times[-1]) == pytest.approx((0.2, 0.8), abs=0.04)
    assert (track.onset, track.offset) == pytest.approx((0.2, 0.8), abs=0.015)
    assert track.amplitude[steady] == pytest.approx(0.3, rel=0.005)
    assert track.frequency[steady] == pytest.approx(441.3, abs=0.05)
    assert np.exp(1j * track.phase[steady]) == pytest.approx(
        np.exp(1j * (2 * np.pi * 441.3 * track.times[steady] + 1)), abs=0.01
    )
    assert track.energy == pytest.approx(0.045 * 0.587, rel=0.02)


def test_each_harmonic_carries_the_whole_vibrato():
    pitch = 330 * 2 ** (80 / 1200 * np.sin(2 * np.pi * 6 * T))
    analysis = cwas.analyze(GATE * sum(sine(h * pitch) / h for h in range(1, 13)), RATE)
    tracks = analysis.select(analysis.tracks())
    assert len(tracks) == 12
    for h, track in enumerate(tracks, 1):
        inside = (T > 0.25) & (T < 0.75)
        assert np.abs(1200 * np.log2(np.interp(T, track.times, track.frequency) / (h * pitch)))[inside].max() < 3


def test_a_melody_has_a_track_for_each_note_and_they_give_it_back():
    sound = melody([57, 60, 64, 62], 0.3, vibrato=30)
    analysis = cwas.analyze(sound, RATE)
    lowest = [track for track in analysis.tracks(within_db=30) if track.hz < 340]
    assert [track.hz for track in lowest] == pytest.approx([220, 261.6, 329.6, 293.7], rel=0.01)
    assert [track.onset for track in lowest] == pytest.approx([0, 0.3, 0.6, 0.9], abs=0.02)
    assert snr(sound, analysis.synthesize(analysis.tracks())) > 35
    assert analysis.residual() + analysis.synthesize(analysis.tracks()) == pytest.approx(sound, abs=1e-9)
    assert min(track.times[0] for track in lowest) == 0 and max(track.times[-1] for track in lowest) < 1.205


def test_the_resolution_follows_the_sound_unless_it_is_given():
    analysis = cwas.analyze(GATE * (sine(440) + sine(466)), RATE)
    assert sorted(track.hz for track in analysis.tracks(within_db=20)) == pytest.approx([440, 466], abs=1)
    assert all(track.low < 453 < track.high for track in analysis.tracks(resolution=300, within_db=20))


def test_noise_is_left_in_the_residual():
    noise = np.random.default_rng(0).normal(0, 0.01, RATE)
    analysis = cwas.analyze(noise + GATE * sine(1000), RATE)
    (track,) = analysis.tracks(within_db=40)
    assert (track.onset, track.offset) == pytest.approx((0.2, 0.8), abs=0.06)
    assert snr(noise, analysis.residual()) > 9
    assert cwas.analyze(noise, RATE).residual().var() > 0.99 * noise.var()


def test_tracks_run_on_through_the_blocks(monkeypatch):
    sound = tone(57, 3.4, 8000, start=0.3, total=4, vibrato=30) + tone(86, 0.7, 8000, start=1.3, total=4)
    whole = cwas.analyze(sound, 8000).tracks(resolution=80, within_db=30)
    monkeypatch.setattr(ridges, "BLOCK_SECONDS", 1)
    pieces = cwas.analyze(sound, 8000).tracks(resolution=80, within_db=30)
    assert len(pieces) == len(whole) and sum(track.offset - track.onset > 3.3 for track in pieces) > 10
    assert snr(cwas.synthesize(whole, 8000), cwas.synthesize(pieces, 8000)) > 50


def test_each_channel_keeps_its_level_and_phase():
    sound = np.stack([GATE * sine(500), GATE * (sine(900) - 0.5 * sine(500)), 0 * T], 1).astype(np.float32)
    analysis = cwas.analyze(sound, RATE)
    made = cwas.synthesize(analysis.tracks(), RATE)
    assert len(analysis.tracks()) == 2 and made.dtype == np.float32 and snr(sound, made) > 30
    assert analysis.synthesize([cwas.Partial.from_arrays([0, 1], 1, 100)])[0] == pytest.approx([1, 1, 1])
    with pytest.raises(cwas.CwasError, match="channels"):
        cwas.analyze(T, RATE).residual(analysis.tracks())


@pytest.mark.parametrize("gain", [1e-25, 1e25])
def test_level_changes_nothing_but_the_level(gain):
    (track,) = cwas.analyze((gain * GATE * sine(500)).astype(np.float32), RATE).tracks()
    assert np.median(track.amplitude) / gain == pytest.approx(1, rel=0.01)
    assert pickle.loads(pickle.dumps(track)).shifted(1200).hz == pytest.approx(1000, abs=1)


def test_tracks_keep_to_the_range_of_the_bands():
    analysis = cwas.analyze(GATE * (sine(200) + sine(700) + sine(3000)), RATE, fmin=400, fmax=2000)
    assert [round(track.hz) for track in analysis.tracks()] == [700]


@pytest.mark.parametrize("sound", [np.zeros(500), np.ones(1), np.ones(9000)])
def test_silence_and_scraps_are_all_there_in_tracks_and_residual(sound):
    analysis = cwas.analyze(sound, 8000)
    assert analysis.residual() + analysis.synthesize(analysis.tracks()) == pytest.approx(sound, abs=1e-9)
    assert analysis.tracks() == []


@pytest.mark.parametrize(
    "options", [{"resolution": 1}, {"resolution": [50]}, {"within_db": None}, {"within_db": np.nan}]
)
def test_wrong_options_are_named(options):
    with pytest.raises(cwas.CwasError, match=next(iter(options))):
        cwas.analyze(np.ones(10), 8000).tracks(**options)


def test_synchrosqueezing_puts_a_vibrato_on_one_row_and_keeps_its_ends():
    hz = 1000 * 2 ** (80 / 1200 * np.sin(2 * np.pi * 6 * T))
    picture = squeezed(from_array(0.5 * GATE * sine(hz), RATE), range(RATE), 500, 2000, (200, 200))
    times, inside = np.arange(200) / 200, slice(50, 150)
    assert picture.argmax(0)[inside] + 0.5 == pytest.approx(
        100 * np.log2(np.interp(times, T, hz) / 500)[inside], abs=0.7
    )
    assert np.median(picture.max(0)[inside]) == pytest.approx(0.5, rel=0.02)
    assert np.median(picture.max(0)[inside] / picture.sum(0)[inside]) > 0.98
    assert picture[:, :36].max() < 0.025 and picture[:, 165:].max() < 0.025
