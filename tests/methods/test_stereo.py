from dataclasses import replace

import numpy as np
import pytest
from sounds import RATE, contour, placed, snr, tone

import cwas
from cwas.core.note_event import NoteEvent, Position
from cwas.core.units import midi_to_hz
from cwas.methods import duet, stereo
from cwas.spatial.masks import PositionMasks

LAYOUTS = {
    "panned": [Position(-8, 0), Position(5, 0)],
    "close": [Position(0, 9e-5), Position(0, -5e-5)],
    "far": [Position(0, -8e-4), Position(2, 5e-4)],
    "opposed": [Position(0, 0), Position(0, 0, inverted=True)],
    "hard": [Position(-100, 0), Position(100, 0)],
}


def notes_of(midis):
    return [NoteEvent.steady(0, 1.5, midi_to_hz(midi), part) for part, midi in enumerate(midis)]


def worst(method, stems, notes):
    clips = method.separate(sum(stems).astype(np.float32), RATE, notes)
    return min(snr(stem, clip.samples) for stem, clip in zip(stems, clips))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_demixing_a_fifth_beats_masking_it(layout):
    stems = [placed(tone(midi), position) for midi, position in zip((57, 64), LAYOUTS[layout])]
    masked = worst(duet, stems, notes_of((57, 64)))
    assert masked > 7
    assert worst(stereo, stems, notes_of((57, 64))) > max(masked + 10, 25)


def test_the_upper_note_of_an_octave_gets_the_cluster_that_is_left():
    sounds = [tone(57, slope=2), tone(69, slope=0.5)]
    stems = [placed(sound, position) for sound, position in zip(sounds, LAYOUTS["panned"])]
    assert worst(stereo, stems, notes_of((57, 69))) > 20


@pytest.mark.parametrize("order", [1, -1])
def test_positions_tell_a_unison_apart(order):
    positions = LAYOUTS["panned"][::order]
    stems = [placed(tone(60, seed=seed), position) for seed, position in enumerate(positions)]
    notes = [replace(note, position=position) for note, position in zip(notes_of((60, 60)), positions)]
    assert worst(stereo, stems, notes) > 25


def test_three_sources_of_which_two_meet_in_a_band():
    midis, positions = (57, 64, 70), [Position(-9, 0), Position(9, 0), Position(0, 2e-4)]
    stems = [placed(tone(midi, slope=1.5), position) for midi, position in zip(midis, positions)]
    assert worst(stereo, stems, notes_of(midis)) > max(worst(duet, stems, notes_of(midis)) + 6, 22)


def test_parts_at_one_place_share_its_cluster():
    positions = [Position(-6, 0), Position(-6, 0), Position(6, 0)]
    mixture = sum(placed(tone(midi), position) for midi, position in zip((57, 63, 68), positions))
    masks = PositionMasks(mixture.astype(np.float32), RATE, notes_of((57, 63, 68)))
    assert [masks.positions[slot].level_difference for slot in masks.position_index] == pytest.approx(
        [-6, -6, 6], abs=0.2
    )


def test_the_search_finds_the_coefficient_that_removes_the_beats():
    times = np.linspace(0, 1, 60)[:, None]
    wanted, other = np.exp(-2 * times + 20j * times), 0.2 + times
    truth = np.array([np.cos(0.6), np.sin(0.6) * np.exp(0.5j)])
    band = np.array([0.8, -0.6j])[:, None, None] * wanted + truth[:, None, None] * other
    shape = np.abs(wanted[:, 0]) / np.linalg.norm(wanted)
    found = stereo._search(band, np.full((2, 60), 0.5**0.5), shape, scatter=1)
    assert found[:, 0] == pytest.approx(truth, abs=0.04)


def test_duet_reports_level_difference_and_delay():
    positions = [Position(-4, 2e-4), Position(3, -1e-4)]
    mixture = sum(placed(tone(midi), position) for midi, position in zip((57, 63), positions))
    result = cwas.separate(mixture, RATE, method="duet", pitches=[contour([midi], 1.5) for midi in (57, 63)])
    for source, position in zip(result.sources, positions, strict=True):
        assert source.position.level_difference == pytest.approx(position.level_difference, abs=0.5)
        assert source.position.delay == pytest.approx(position.delay, abs=1e-5)
