"""What cam, casa, duet and stereo all promise."""

from importlib import import_module

import numpy as np
import pytest
from sounds import laid_out, snr, tone

from cwas.core.note_event import NoteEvent
from cwas.core.units import midi_to_hz
from cwas.pipeline.blocks import as_clip

pytestmark = [
    pytest.mark.parametrize("method", ["cam", "casa", "duet", "stereo"]),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


def separate(method, audio, rate, notes):
    sounds = import_module(f"cwas.methods.{method}").separate(audio.astype(np.float32), rate, notes)
    clips = [as_clip(sound, len(audio)) for sound in sounds]
    assert len(clips) == len(notes)
    assert all(clip.samples.dtype == np.float32 and np.isfinite(clip.samples).all() for clip in clips)
    return laid_out(clips, audio.shape)


@pytest.mark.parametrize("rate", [4000, 11025, 48000, 384000])
def test_a_tritone_separates_at_any_rate(method, rate):
    stems = [np.outer(gains, tone(midi, 0.8, rate)) for midi, gains in ((57, (1, 0.4)), (63, (0.3, 1)))]
    notes = [NoteEvent.steady(0, 0.8, midi_to_hz(midi), part) for part, midi in enumerate((57, 63))]
    for stem, found in zip(stems, separate(method, sum(stems), rate, notes)):
        assert snr(stem, found) > 13


def test_notes_of_one_chord_in_one_part_come_apart(method):
    notes = [np.outer((1, 0.5), tone(midi, 1, slope=2)) for midi in (60, 66)]
    events = [NoteEvent.steady(0, 1, midi_to_hz(midi)) for midi in (60, 66)]
    for note, found in zip(notes, separate(method, sum(notes), 22050, events)):
        assert snr(note, found) > 18


@pytest.mark.parametrize("length", [1, 7, 2000])
@pytest.mark.parametrize("kind", ["noise", "click", "offset", "silence"])
def test_odd_blocks_and_notes_give_bounded_sound(method, length, kind):
    noise = np.random.default_rng(0).uniform(-1, 1, (2, length))
    audio = {"noise": noise, "click": np.eye(2, length), "offset": 1 + 0 * noise, "silence": 0 * noise}[kind]
    end = length / 4000
    notes = [NoteEvent.steady(0, end, hz, part) for part, hz in enumerate([27, 440, 440, 1990, 4400])]
    notes += [
        NoteEvent.steady(end * 0.999, end, 300),
        NoteEvent(0, end, np.geomspace(100, 4000, 126), 5, stiffness=0.01),
    ]
    for chosen in (notes, notes[4:5], notes[5:6]):
        assert np.sum(separate(method, audio, 4000, chosen) ** 2) <= 4 * np.sum(audio**2)
