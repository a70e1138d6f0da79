"""Blind note finding, on synthetic sound whose notes are known."""

import numpy as np
import pytest
from sounds import RATE, melody, tone

from cwas.core.note_event import NoteEvent, legato, neighbours
from cwas.core.recording import from_array
from cwas.core.settings import Settings
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.notes.frame_analysis import analyze_frames
from cwas.notes.refine import refine
from cwas.pipeline.driver import transcribe


def find(audio, **options):
    return transcribe(from_array(audio, RATE), Settings(**options), lambda done: None).lines


def keys(lines, tuning=0.0):
    return [[round(float(hz_to_midi(note.hz)) - tuning) for note in line.notes] for line in lines]


@pytest.mark.parametrize(
    "chord",
    [
        [31],
        [96],
        [60, 61],
        [55, 62],
        [48, 67],
        [57, 69.08],
        [60, 64, 67],
        [43, 53, 59, 64, 69],
        [41, 51, 57, 62, 68, 73],
    ],
)
def test_the_notes_of_a_chord_are_counted_and_named(chord):
    assert keys(find(sum(tone(midi, 2) for midi in chord))) == [[round(midi)] for midi in chord]


@pytest.mark.parametrize("options", [{"vibrato": 50}, {"stiffness": 5e-4}, {"slope": 0.3}])
def test_a_solo_is_one_note(options):
    assert keys(find(tone(62, 2, **options))) == [[62]]


def test_a_missing_fundamental_is_still_the_pitch():
    spectrum = np.fft.rfft(tone(50, 2))
    spectrum[: 2 * 220] = 0
    assert keys(find(np.fft.irfft(spectrum))) == [[50]]


@pytest.mark.parametrize("midi", [74, 79, 86])
def test_the_undertone_of_an_overblown_note_is_no_note(midi):
    spectrum = np.fft.rfft(tone(midi - 12, 2, vibrato=12))
    number = np.rint(np.fft.rfftfreq(2 * RATE, 1 / RATE) / midi_to_hz(midi - 12))
    overblown = np.fft.irfft(spectrum * np.where(number % 2, 0.04, 1))
    assert keys(find(overblown + tone(midi - 4, 2) / 2)) == [[midi - 4], [midi]]


def test_a_note_15_db_down_is_found():
    assert keys(find(tone(57, 2) + 10 ** (-15 / 20) * tone(66, 2))) == [[57], [66]]


def test_stiffness_is_measured():
    stiff, plain = find(tone(57, 2, stiffness=3e-4) + tone(66, 2))
    assert stiff.notes[0].stiffness == pytest.approx(3e-4, rel=0.1)
    assert plain.notes[0].stiffness == 0


def test_starts_and_ends_are_found():
    lines = find(tone(55, 2, total=2.2) + tone(64, 1, start=0.6, total=2.2))
    assert [(line.notes[0].start, line.notes[0].end) for line in lines] == [
        pytest.approx((0, 2), abs=0.05),
        pytest.approx((0.6, 1.6), abs=0.05),
    ]


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_the_number_of_sources_is_obeyed(count):
    assert len(find(tone(55) + tone(61) + tone(66), n_sources=count)) == count


def test_the_pitch_range_is_obeyed():
    assert keys(find(tone(50) + tone(61) + tone(72), fmin=200, fmax=400)) == [[61]]


def test_noise_and_clicks_hold_no_notes():
    noise = np.random.default_rng(0).standard_normal(2 * RATE)
    assert find(noise) == []
    assert not any(line.notes for line in find(noise * np.exp(-(np.arange(2 * RATE) % 5000) / 300)))


def test_a_hidden_note_is_doubtful_and_says_why():
    low, high = find(tone(57, 2) + tone(69.08, 2), n_sources=2)
    assert low.doubt is None
    assert "all its harmonics are shared with A3" in high.doubt


@pytest.mark.parametrize("tuning", [0.0, 0.45])
def test_parts_rest_and_repeat_notes_at_any_tuning(tuning):
    low, high = [50, 52, 52, None, None, 55, 53], [66, 66, 69, 71, 69, None, 67]
    lines = find(sum(melody([m and m + tuning for m in part], vibrato=15) for part in (low, high)))
    assert keys(lines, tuning) == [[midi for midi in part if midi] for part in (low, high)]


@pytest.mark.parametrize("cents", [70, 100, 150, 200])
def test_a_wide_vibrato_is_one_note_and_is_followed(cents):
    (line,) = find(tone(69, 2, vibrato=cents))
    (note,) = line.notes
    assert note.midi == 69
    assert 100 * hz_to_midi(note.contour).std() == pytest.approx(cents / 2**0.5, rel=0.25 if cents < 200 else 0.35)


@pytest.mark.parametrize("interval", [1, 2, 12])
def test_two_notes_joined_by_a_slide_are_those_two(interval):
    pitch = 64 + interval * np.clip((np.arange(3 * RATE) / RATE - 1.5) / 0.2 + 0.5, 0, 1)
    phase = 2 * np.pi * np.cumsum(midi_to_hz(pitch)) / RATE
    assert keys(find(sum(np.sin(h * phase) / h for h in range(1, 9)))) == [[64, 64 + interval]]


@pytest.mark.parametrize("mains", [50, 60, 100])
def test_hum_adds_no_part(mains):
    tune = [69, 72, 74, 76, 73, 77, 74, 70] * 2
    hum = sum(np.sin(2 * np.pi * h * mains * np.arange(8 * RATE) / RATE) / h for h in range(1, 9))
    assert keys(find(melody(tune, vibrato=15) + 0.01 * hum)) == [tune]


def test_hum_is_no_note_when_a_bass_line_pulls_at_its_harmonics():
    bass = [43, 55, 43, 50, 43, 55, 47, 43] * 2
    hum = sum(np.sin(2 * np.pi * h * 50 * np.arange(8 * RATE) / RATE) / h for h in range(1, 9))
    assert min(note.hz for line in find(melody(bass) + 0.01 * hum) for note in line.notes) > 90


def test_fast_repeated_strikes_are_so_many_notes():
    strikes = [tone(60, 0.17, start=0.2 + 0.15 * n, total=1.8, stiffness=3e-4, seed=n) for n in range(8)]
    assert keys(find(sum(strikes))) == [[60] * 8]


@pytest.mark.parametrize("finder", ["network", "klapuri"])
def test_what_a_codec_makes_of_silence_holds_no_notes(finder):
    assert find(1e-5 * melody([101, 106, None, 103, 107, None, 104], 0.12), finder=finder) == []
    assert keys(find(1e-5 * tone(69), finder=finder)) == [[69]]


def test_by_note_gives_a_source_per_note_lowest_first():
    lines = find(melody([55, 52]) + melody([66, 68]), by="note")
    assert [line.name for line in lines] == ["E3", "G3", "F#4", "G#4"]


def test_rough_pitch_is_refined_through_vibrato_and_a_fifth():
    t = np.arange(2 * RATE) / RATE
    hz = 225 * (1 + 0.015 * np.sin(2 * np.pi * 5.5 * t))
    audio = sum(np.sin(2 * np.pi * h * np.cumsum(hz) / RATE) / h for h in range(1, 12)) / 10 + tone(64, 2)
    rough = [NoteEvent.steady(0, 2, 220), NoteEvent.steady(0, 2, midi_to_hz(64), 1)]
    note = refine(rough, analyze_frames(from_array(audio, RATE), score=False).peaks)[0]
    cents = 1200 * np.log2(note.hz_at(t) / hz)[RATE // 10 : -RATE // 10]
    assert np.abs(cents).mean() < 5


def test_neighbours_are_the_notes_that_overlap():
    spans = [(0, 3), (1, 2), (2, 4), (5, 6)]
    assert [sorted(n) for n in neighbours([NoteEvent.steady(a, b, 220) for a, b in spans])] == [[1, 2], [0], [0], []]


def test_legato_closes_short_gaps_within_a_part_and_adds_a_release():
    spans = [(0, 0.46, 0), (0.5, 1.02, 0), (1, 1.3, 0), (2, 2.5, 0), (1.32, 1.6, 1)]
    held = legato([NoteEvent.steady(start, end, 440, part) for start, end, part in spans])
    assert [note.end for note in held] == pytest.approx([0.5, 1.02, 1.4, 2.6, 1.7])
