import numpy as np
import pytest
from sounds import RATE, contour, laid_out, melody, snr, tone

import cwas
from cwas.core.note_event import NoteEvent
from cwas.core.units import midi_to_hz
from cwas.methods import cam
from cwas.pipeline.blocks import as_clip
from cwas.spectral.harmonic_table import HarmonicTable
from cwas.spectral.stft import Stft


def stems_of(audio, midis):
    audio = np.atleast_2d(audio).astype(np.float32)
    notes = [NoteEvent.steady(0, audio.shape[1] / RATE, midi_to_hz(midi), part) for part, midi in enumerate(midis)]
    return laid_out([as_clip(note, len(audio)) for note in cam.separate(audio, RATE, notes)], audio.shape)


def test_regions_hold_the_harmonics_that_meet_and_end_with_a_note():
    stft = Stft.lasting(0.093, 4000, 8000)
    table = HarmonicTable(stft, [NoteEvent.steady(0, 2, 400), NoteEvent.steady(0, 1, 600), NoteEvent.steady(1, 2, 600)])
    regions = list(table.overlaps(1.5).regions(np.ones(len(table.bin)), 0))
    found = {
        tuple(zip(table.note[entries[:, 0]], table.harmonic[entries[:, 0]])): table.frame[entries[0]]
        for entries in regions
    }
    assert len(regions) == 2
    for note in (1, 2):
        assert found[(0, 3), (note, 2)].tolist() == list(range(len(stft.times)))[table.spans[note]]
    owned = table.nearest(2.5)[20] == np.flatnonzero((table.frame == 20) & (table.note == 0))[0]
    assert np.array_equal(owned, np.abs(stft.frequencies - 400) < 2.5 * stft.bin_hz)


@pytest.mark.parametrize("error", [0, 0.2])
def test_a_fifth_is_resolved_even_from_rough_pitch(error):
    notes = [tone(57), tone(64, vibrato=10)]
    for note, stem in zip(notes, stems_of(sum(notes), [57 + error, 64 - error])):
        assert snr(note, stem) > 20  # a mask gives about 10


@pytest.mark.parametrize("upper", [57, 69])
def test_unisons_and_octaves_are_shared_out_and_do_not_blow_up(upper):
    notes = [tone(57), tone(upper, seed=1)]
    stems = stems_of(sum(notes), [57, upper])
    assert snr(sum(notes), stems.sum(0)) > 25
    for note, stem in zip(notes, stems):
        assert snr(note, stem) > 0


def test_every_channel_is_resolved():
    notes = [np.outer(gains, tone(midi)) for midi, gains in ((57, (1, -1, 0)), (64, (0.5, -0.5, 1)))]
    for note, stem in zip(notes, stems_of(sum(notes), [57, 64])):
        assert snr(note, stem) > 20


def test_two_lines_through_the_public_interface():
    lines = [[55, 57, None, 60], [62, 62, 64, 65]]
    parts = [melody(line) for line in lines]
    result = cwas.separate(sum(parts), RATE, method="cam", pitches=[contour(line) for line in lines])
    for part, source in zip(parts, result.sources, strict=True):
        assert snr(part, source.audio) > 15
