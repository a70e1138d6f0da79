import numpy as np
import pytest
from sounds import RATE, snr, tone

import cwas
from cwas.core.note_event import Clip, NoteEvent
from cwas.core.units import midi_to_hz
from cwas.spectral.harmonics import note_partials


def event(midi, start, seconds):
    return NoteEvent.steady(start, start + seconds, float(midi_to_hz(midi)))


def test_harmonics_are_numbered_timed_and_marked_as_shared():
    note, fifth, later = event(57, 2, 1), event(64, 2.2, 1), event(57, 3, 1)
    clip = Clip(2 * RATE, tone(57, 1)[None])
    partials = note_partials(clip, RATE, note, [note], [note, fifth, later])[:8]
    assert [p.harmonic for p in partials] == list(range(1, 9))
    assert [p.hz for p in partials] == pytest.approx(220 * np.arange(1, 9), rel=0.003)
    assert [p.harmonic for p in partials if p.shared] == [3, 6]
    assert (partials[0].onset, partials[0].offset) == pytest.approx((2, 3), abs=0.02)
    resampled = cwas.synthesize(partials, 16000)
    assert len(resampled) == 48000 and not resampled[:32000].any() and resampled[32000:33000].any()


def test_a_stiff_strings_partials_keep_their_numbers():
    note = NoteEvent(0, 1, np.full(101, 110.0), stiffness=1e-3)
    partials = note_partials(Clip(0, tone(45, 1, stiffness=1e-3)[None]), RATE, note, [note], [note])
    assert partials[17].hz == pytest.approx(110 * note.ratio(18), abs=1)


@pytest.mark.parametrize(
    "notes",
    [
        [(60, 0.1, 0.5), (62, 0.6, 0.5), (62, 1.1, 0.4), (55, 2.4, 0.5)],
        [(60, 0.1, 1.0), (66, 0.1, 1.0), (49, 0.5, 2.0), (77, 1.5, 0.3)],
    ],
    ids=["melody", "chords"],
)
def test_the_notes_of_a_source_add_up_to_it(notes):
    truths = [np.outer(tone(midi, seconds, start=start, total=3), [1, -0.5]) for midi, start, seconds in notes]
    sound = sum(truths) + 1e-3 * np.random.default_rng(0).standard_normal(truths[0].shape)
    events = [event(*note) for note in notes]
    partials = [note_partials(Clip(0, sound.T), RATE, note, events, events) for note in events]
    sounds = [cwas.synthesize(found, RATE, len(sound)) for found in partials]
    assert snr(sound, sum(sounds)) > 100
    assert min(snr(truth, found) for truth, found in zip(truths, sounds)) > 9


def test_a_note_costs_only_its_own_stretch():
    notes = [event(60 + n % 5, n / 2, 0.5) for n in range(120)]
    clip = Clip(0, np.random.default_rng(0).standard_normal((1, 60 * RATE)))
    times = note_partials(clip, RATE, notes[60], notes, notes)[0].times
    assert 29.8 < times[0] < 30 and 30.5 < times[-1] < 30.9


@pytest.mark.parametrize("length", [0, 1, 300])
def test_sources_of_a_few_samples(length):
    events = [event(60, 0, 0.001), event(64, 0, 0.5), event(70, 5, 1)]
    clip = Clip(0, np.ones((1, length)))
    partials = [p for note in events for p in note_partials(clip, RATE, note, events, events)]
    np.testing.assert_allclose(cwas.synthesize(partials, RATE, length), clip.samples[0])
