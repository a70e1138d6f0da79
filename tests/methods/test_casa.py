import numpy as np
import pytest
from sounds import RATE, contour, melody, snr

import cwas
from cwas.core.note_event import NoteEvent
from cwas.methods import casa
from cwas.spectral.gammatone import Gammatone

TIMES = np.arange(RATE) / RATE


def steady(hz, amplitudes):
    sound = sum(a * np.sin(2 * np.pi * h * hz * TIMES + h * hz) for h, a in enumerate(amplitudes, 1))
    return sound * np.minimum(1, np.minimum(TIMES, 1 - TIMES) / 0.03)


@pytest.mark.parametrize("hz", [80, 441, 3000, 7800])
def test_an_open_mask_gives_back_the_input(hz):
    sine = np.outer([1, -0.5, 0], steady(hz, [1])).astype(np.float32)
    bank = Gammatone(sine, RATE)
    assert len(bank.centres) == 128 and bank.centres[[0, -1]] == pytest.approx([50, 8000])
    clip = bank.synthesize(np.ones((128, 105), bool))
    assert clip.start == 0 and snr(sine, clip.samples) > 40


def test_a_band_is_a_quarter_of_an_erb_wide():
    click = np.zeros((1, RATE), np.float32)
    click[0, RATE // 2] = 1
    bank = Gammatone(click, RATE)
    mask = np.zeros((128, 100), bool)
    mask[64] = True
    response = np.abs(np.fft.rfft(bank.synthesize(mask).samples[0], RATE))
    assert response.argmax() == pytest.approx(bank.centres[64], abs=2)
    assert response.sum() / response.max() == pytest.approx((24.7 + 0.108 * bank.centres[64]) / 4, rel=0.15)


@pytest.mark.parametrize("loud", [0, 1])
def test_relabelling_gives_a_shared_harmonic_to_the_part_whose_timbre_has_it(loud):
    """In an exact fifth pitch cannot tell whose 900 Hz is; the tritone before it shows each timbre."""
    timbres = [[1, 0.5, 0.1 if loud else 1, 0.3, 0.2], [1, 1 if loud else 0.1, 0.4, 0, 0.2]]
    lines = [[310, 300], [438, 450]]
    parts = [np.hstack([steady(hz, timbre) for hz in line]) for line, timbre in zip(lines, timbres)]
    notes = [NoteEvent.steady(n, n + 1, hz, part) for part, line in enumerate(lines) for n, hz in enumerate(line)]
    stems = np.zeros((2, 1, 2 * RATE))
    for note, clip in zip(notes, casa.separate(sum(parts)[None].astype(np.float32), RATE, notes)):
        clip.add_to(stems[note.part])
    for part, stem in zip(parts, stems):
        assert snr(part[RATE:], stem[0, RATE:]) > 15


def test_without_relabelling_pitch_alone_decides():
    notes = [steady(300, [1, 0.5, 1]), steady(453, [1, 0.2, 0.4])]
    events = [NoteEvent.steady(0, 1, 300), NoteEvent.steady(0, 1, 453, 1)]
    for note, clip in zip(notes, casa.separate(sum(notes)[None].astype(np.float32), RATE, events, relabel=False)):
        assert snr(note, clip.samples[0]) > 12


def test_three_lines_through_the_public_interface():
    lines = [[50, 52, None, 53], [59, 60, 62, 61], [67, 66, 68, 70]]
    parts = [melody(line, slope=1.5) for line in lines]
    result = cwas.separate(sum(parts), RATE, method="casa", pitches=[contour(line) for line in lines])
    for part, source in zip(parts, result.sources, strict=True):
        assert snr(part, source.audio) > 11
