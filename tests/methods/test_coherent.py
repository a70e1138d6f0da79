"""The default method: its algebra against dense matrices, and its error on mixtures."""

from dataclasses import replace

import numpy as np
import pytest
import soxr
from scipy.linalg import toeplitz
from scipy.signal import butter, fftconvolve, sosfilt
from sounds import RATE, contour, melody, snr, tone

import cwas
from cwas.core.note_event import Clip, NoteEvent
from cwas.methods.coherent import kalman, postfilter, separate, subbands
from cwas.methods.coherent.features import Mixture, hz_of
from cwas.methods.coherent.grid import FINE, Grid
from cwas.methods.coherent.rounds import rounds_for


def errors(stems, result):
    return [snr(stem, source.audio) for stem, source in zip(stems, result.sources, strict=True)]


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 22051, 48000])
def test_the_bands_add_up_to_the_signal(rate):
    note = tone(60, 1, rate, start=0.1, total=1.2)
    restored = np.zeros((1, len(note)))
    subbands.merge(subbands.split(note, rate, 20)[None], 0, rate).add_to(restored)
    assert snr(note, restored[0]) > 70


def process_covariances(count):
    """The slow, medium and fast process as matrices, from their responses to the white noise that drives them."""
    slow, settling, medium, fast = kalman.POLES[:, None] ** np.arange(8000)
    responses = slow - settling, medium, fast
    return [toeplitz([h[lag:] @ h[: len(h) - lag] / (h @ h) for lag in range(count)]) for h in responses]


def note_covariances(grid, model, band, samples):
    """Each note's covariance in one band, written out in full: (notes, samples, samples)."""
    covariances, processes = np.zeros((len(grid.notes), samples, samples), complex), process_covariances(samples)
    for first, count, cell, column in grid.components[grid.band_starts[band] : grid.band_starts[band + 1]]:
        cells, own = slice(cell, cell + count), slice(first, first + count)
        gain = np.cos(np.pi / 2 * np.clip(model.hz[cells] / subbands.SPACING - band, -1, 1))
        for scale, process in zip(model.scale[:, cells], processes, strict=True):
            loading = gain * scale * model.carrier[cells]
            covariance = np.outer(loading, loading.conj()) * process[:count, :count]
            covariances[grid.column_note[column // FINE], own, own] += covariance
    noise = model.noise.reshape(-1, FINE)[grid.noise_cell[band]].ravel()
    covariances[grid.column_note.repeat(FINE), grid.sample, grid.sample] += noise
    return covariances


@pytest.mark.parametrize("band", [2, 4, 7, 15])
def test_the_smoother_gives_the_posterior_mean_of_dense_matrices_as_notes_come_and_go(band):
    rng = np.random.default_rng(0)
    events = [
        NoteEvent.steady(0, 0.3, 200),
        NoteEvent(0.2, 1.4, np.linspace(296, 306, 121)),
        NoteEvent.steady(0.9, 1.2, 199),
    ]
    signal = subbands.split(rng.standard_normal(12000), 8000, 20)
    grid = Grid(events, *signal.shape)
    mixture = Mixture(signal, grid)
    first = mixture.start()
    scale = rng.uniform(0.01, 0.3, (4, len(first.carrier))).astype(np.float32)
    model = kalman.Model(first.carrier, hz_of(first.turn), scale[:3], scale[3] ** 2)
    whitened = kalman.whiten(mixture.signal, mixture.background, grid, model)
    notes, _ = kalman.colour(whitened.take(grid.sample, axis=1), grid, model)

    samples = signal.shape[1]
    covariances = note_covariances(grid, model, band, samples)
    solved = np.linalg.solve(covariances.sum(0) + mixture.background[band] * np.eye(samples), signal[band])
    means = (covariances @ solved)[grid.column_note.repeat(FINE), grid.sample]
    assert np.linalg.norm(whitened[band] - solved) < 1e-3 * np.linalg.norm(solved)
    assert np.linalg.norm(notes[band] - means) < 1e-3 * np.linalg.norm(means)


@pytest.mark.parametrize(
    ("chord", "floor"), [([60, 66], 30), ([55, 62], 25), ([60, 64, 67], 25), ([48, 67], 18), ([57, 69.08], 15)]
)
def test_chords_separate_blind(chord, floor):
    stems = [tone(midi, 2) for midi in chord]
    assert min(errors(stems, cwas.separate(sum(stems), RATE))) > floor


def test_vibrato_and_a_stiff_string_are_followed():
    stems = [tone(52, 2, stiffness=3e-4), tone(67, 2, vibrato=40)]
    assert min(errors(stems, cwas.separate(sum(stems), RATE))) > 22


def test_a_piece_gives_a_stem_per_part():
    stems = [melody([50, 52, 53, None, 55, 57]), melody([69, 71, 72, 74, 74, 76], slope=1.5)]
    assert min(errors(stems, cwas.separate(sum(stems), RATE))) > 15


def test_in_fast_music_the_tails_of_past_notes_do_not_crowd_out_those_that_sound():
    run = [NoteEvent.steady(n / 10, (n + 1) / 10, 200 + n) for n in range(20)]
    notes = [replace(note, contour=note.contour + 3 * part) for note in run for part in range(2)]
    grid = Grid(notes, 6, 480)
    fundamentals = FINE * grid.first_cell[grid.number == 1]
    assert set(fundamentals) <= set(grid.components[grid.band_starts[3] : grid.band_starts[4], 2])


@pytest.mark.parametrize(("vibrato", "share"), [(30, 0.9), (0, 0.55)])
def test_most_of_a_consonant_goes_with_the_singer_and_not_with_a_dull_accompaniment(vibrato, share):
    singer = melody([69, 71, 72, 74, 72, 71], slope=1.5, vibrato=vibrato)
    dull = sosfilt(butter(10, 3800, fs=RATE, output="sos"), melody([50, 53, 55, 50, 53, 55], slope=0.5))
    hiss = sosfilt(butter(6, 6500, "high", fs=RATE, output="sos"), np.random.default_rng(0).normal(0, 0.02, len(dull)))
    hiss *= np.abs(np.arange(len(hiss)) / len(hiss) - 0.5) < 0.02
    pitches = [contour([69, 71, 72, 74, 72, 71]), contour([50, 53, 55, 50, 53, 55])]
    found = cwas.separate(singer + hiss + dull, RATE, pitches=pitches).sources[0].audio
    assert found @ hiss > share * hiss @ hiss


def test_a_tail_stays_with_its_note_while_another_player_goes_on():
    rng, t = np.random.default_rng(0), np.arange(2 * RATE) / RATE
    keys = [78, None, None, None, 74, None, None, None], [48, 48, 50, 50, 52, 52, 55, 55]
    halls = rng.standard_normal((2, len(t))) * 10 ** (-3 * t / 2) / 50 + (t == 0)
    high, low = (fftconvolve(melody(own, slope=2), hall)[: 4 * RATE] for own, hall in zip(keys, halls))
    found = cwas.separate(high + low, RATE, pitches=[contour(own) for own in keys]).sources[0].audio
    tail = np.abs(np.arange(len(high)) / RATE % 2 - 1.2) < 0.2  # 0.5 to 0.9 s after its notes
    assert snr(high[tail], found[tail]) > 5


def test_notes_of_one_stem_come_together_as_the_sum_of_what_each_would_get():
    keys = [[60, 62, 64, 65], [69, 71, 72, 74]]
    mix = sum(melody(part) for part in keys)[None].astype(np.float32)
    beat = mix.shape[1] / RATE / 4
    notes = [
        NoteEvent.steady(n * beat, (n + 1) * beat, 440 * 2 ** ((key - 69) / 12), part)
        for part in (0, 1)
        for n, key in enumerate(keys[part])
    ]
    singly, together = (separate(mix, RATE, own) for own in (notes, [replace(note, stem=note.part) for note in notes]))
    assert [bool(clip.samples.size) for clip in together] == [True, False, False, False] * 2
    for part in (slice(4), slice(4, 8)):
        stems = np.zeros((2, *mix.shape))
        for stem, clips in zip(stems, (singly, together)):
            Clip.sum(clips[part], 1).add_to(stem)
        assert snr(stems[0, 0], stems[1, 0]) > 45


@pytest.mark.parametrize(("second", "rounds"), [(147, 2), (110.5, 3)])
def test_dense_music_saves_a_round_unless_it_has_unisons(second, rounds):
    notes = [NoteEvent.steady(0, 12, hz, part) for part, hz in enumerate([110, second, 185, 220])]
    assert rounds_for(Grid(notes, 100, 2080)) == rounds


@pytest.mark.slow
def test_dense_music_loses_next_to_nothing_by_the_post_filters_half_rate(monkeypatch):
    parts = [np.tile([0, 2, 4, 5, 7, 5, 4, 2], 3) + lowest for lowest in (40, 47, 53, 56)]
    stems, outputs, halving = [melody(keys, vibrato=10) for keys in parts], postfilter._outputs, []

    def mean_snr():
        return np.mean(errors(stems, cwas.separate(sum(stems), RATE, pitches=list(map(contour, parts)))))

    def every_frame(shared, own, *, halved):
        halving.append(halved)
        return outputs(shared, own, halved=False)

    halved = mean_snr()
    monkeypatch.setattr(postfilter, "_outputs", every_frame)
    assert halved == pytest.approx(mean_snr(), abs=0.3) and halving == [True]


def test_rumble_and_hiss_stay_in_the_residual():
    stems = [tone(60, 2), tone(66, 2)]
    noise = 0.01 * np.random.default_rng(0).standard_normal(2 * RATE)
    noise += 0.1 * np.sin(2 * np.pi * 23 * np.arange(2 * RATE) / RATE) * np.hanning(2 * RATE)
    result = cwas.separate(sum(stems) + noise, RATE)
    assert min(errors(stems, result)) > 22
    assert snr(noise, result.residual) > 12


def test_notes_left_out_go_to_the_residual():
    low, high = tone(55, 2), tone(62, 2)
    result = cwas.separate(low + high, RATE, fmax=250)
    assert errors([low], result)[0] > 22
    assert snr(high, result.residual) > 22


def test_gain_and_silence_change_nothing():
    mix = tone(55) + tone(62)
    plain = cwas.separate(mix, RATE)
    moved = cwas.separate(np.pad(1e-6 * mix, (7777, 30000)), RATE)
    for one, other in zip(plain.sources, moved.sources, strict=True):
        assert snr(one.audio, 1e6 * other.audio[7777:-30000]) > 60
        assert other.notes[0].start == pytest.approx(one.notes[0].start + 7777 / RATE)


def test_the_sample_rate_hardly_matters():
    stems = np.array([tone(55, slope=1.5), tone(62, slope=1.5)])
    figures = []
    for rate in (16000, 44100, 96000):
        resampled = soxr.resample(stems.T, RATE, rate).T
        figures.append(np.mean(errors(resampled, cwas.separate(resampled.sum(0), rate))))
    assert np.ptp(figures) < 1


def test_a_panned_unison_is_two_sources_that_keep_their_places():
    stems = [np.outer(tone(60, 2), [0.9, 0.4]), np.outer(tone(60.1, 2, vibrato=20, slope=1.6), [0.4, 0.9])]
    result = cwas.separate(sum(stems), RATE)
    assert min(errors(stems, result)) > 25
    assert [source.position.level_difference for source in result.sources] == pytest.approx([-7.04, 7.04], abs=0.2)


def test_three_places_do_better_than_mono():
    parts = [[50, 52, 53, 55], [57, 60, 60, 62], [66, 67, 69, 71]]
    mono = [melody(part, slope=1 + n / 4) for n, part in enumerate(parts)]
    stems = [np.outer(x, [np.cos(angle), np.sin(angle)]) for x, angle in zip(mono, (0.2, 0.8, 1.3))]
    pitches = [contour(part) for part in parts]
    alone = errors(mono, cwas.separate(sum(mono), RATE, pitches=pitches))
    assert np.mean(errors(stems, cwas.separate(sum(stems), RATE, pitches=pitches))) > np.mean(alone) + 6


def test_channels_in_opposite_phase_do_not_cancel():
    stems = [np.outer(tone(midi), [1, -1]) for midi in (60, 66)]
    assert min(errors(stems, cwas.separate(sum(stems), RATE))) > 28


def test_a_reverberant_pair_does_as_well_as_its_channels_singly():
    rng, t = np.random.default_rng(0), np.arange(RATE // 2) / RATE

    def room(note):
        responses = 0.03 * rng.standard_normal((2, len(t))) * 10 ** (-6 * t)
        responses[:, 0] = 1
        return np.array([fftconvolve(note, response) for response in responses]).T

    stems = np.array([room(tone(55)), room(tone(64))])
    singly = [errors(stems[..., n], cwas.separate(stems[..., n].sum(0), RATE)) for n in (0, 1)]
    assert np.mean(errors(stems, cwas.separate(stems.sum(0), RATE))) > np.mean(singly) - 0.5
