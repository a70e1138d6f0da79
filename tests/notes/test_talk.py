"""Talk around a take stays in the residual, and singing does not."""

from dataclasses import replace

import numpy as np
import pytest
from sounds import RATE, melody, snr

import cwas
from cwas.core.note_event import NoteEvent
from cwas.core.units import midi_to_hz
from cwas.notes.talk import without_talk


def sentence(rng, start, confidence=0.7):
    """Syllables that glide by a semitone or two around a man's pitch."""
    edges = start + 0.2 * np.arange(12)
    contours = (midi_to_hz(rng.uniform(44, 52) + rng.choice([-2, -1, 1]) * np.linspace(0, 1, 16)) for _ in edges)
    return [NoteEvent(at, at + 0.15, contour, confidence=confidence) for at, contour in zip(edges, contours)]


def tune(start):
    keys = [48, 50, 52, 53, 55, 53, 52, 50]
    return [NoteEvent.steady(start + n / 2, start + (n + 1) / 2, midi_to_hz(key)) for n, key in enumerate(keys)]


def test_talk_is_dropped_before_between_and_after_takes():
    rng, first, second = np.random.default_rng(0), tune(3), tune(11)
    notes, stretches = sentence(rng, 0) + first + sentence(rng, 8) + second + sentence(rng, 16), []
    assert without_talk(notes, stretches.extend) == first + second
    assert np.array(stretches) == pytest.approx(np.array([[0, 2.35], [8, 10.35], [16, 18.35]]))


@pytest.mark.parametrize("confidence", [0.97, 1.0])
def test_gliding_notes_that_are_plainly_heard_are_sung(confidence):
    notes = sentence(np.random.default_rng(0), 0, confidence) + tune(3)
    assert without_talk(notes) == notes


def test_a_few_slides_within_a_phrase_stay():
    slides = sentence(np.random.default_rng(0), 4)[:4]
    notes = tune(0) + slides + tune(4.8)
    assert without_talk(notes, pytest.fail) == notes


def test_a_recording_of_talk_alone_keeps_its_notes():
    notes = sentence(np.random.default_rng(0), 0)
    faint = [replace(note, confidence=0.1) for note in notes]
    assert (without_talk(notes), without_talk(faint), without_talk([])) == (notes, faint, [])


def syllable(rng):
    """A rough, gliding voice through two formants."""
    size = round(rng.uniform(0.12, 0.2) * RATE)
    pitch = rng.uniform(44, 52) + rng.choice([-4, -3, 3]) * np.linspace(0, 1, size)
    phase, formants = 2 * np.pi * np.cumsum(midi_to_hz(pitch)) / RATE, rng.uniform([300, 900], [700, 2000])
    gains = [(1 / (1 + ((h * midi_to_hz(pitch[0]) - formants) / 120) ** 2)).sum() / h for h in range(1, 25)]
    return np.pad(np.hanning(size) * (gains @ np.sin(np.outer(range(1, 25), phase))), (0, RATE // 25))


def test_talk_before_a_duet_ends_in_the_residual():
    rng = np.random.default_rng(0)
    talk = np.concatenate([syllable(rng) for _ in range(20)] + [np.zeros(RATE)])
    talk *= 0.05 / talk.std()
    duet = melody([50, 52, 53, 55, 57, 55]) + melody([69, 71, 72, 74, 72, 76], slope=1.5)
    with pytest.warns(cwas.CwasWarning, match=r"sounds like talk: 0\.\d to [34]\.\d s$"):
        result = cwas.separate(np.append(talk, duet), RATE)
    assert [source.notes[0].start for source in result.sources] == pytest.approx([len(talk) / RATE] * 2, abs=0.2)
    assert snr(talk, result.residual[: len(talk)]) > 20
