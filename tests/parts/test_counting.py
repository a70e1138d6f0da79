"""The blind count of players, and of a chord's notes."""

from dataclasses import replace

import numpy as np
import pytest
from sounds import RATE, melody, tone

import cwas
from cwas.core.instruments import NAMES
from cwas.core.note_event import NoteEvent
from cwas.core.recording import from_array
from cwas.core.units import midi_to_hz
from cwas.notes.frame_analysis import analyze_frames
from cwas.parts import counting
from cwas.parts.chords import chord_size, doubted
from cwas.parts.counting import voted_count
from cwas.parts.cuts import is_held, joined
from cwas.parts.first_pass import ensemble_for
from cwas.parts.hearing import hear
from cwas.parts.hints import Hints

TUNE = [76, 74, 72, 74, 77, 76, 79, 81, 79, 76, 74, 72]


def test_five_lines_are_five_players():
    steps = [[0, 2, 3, 2, 0, -2, 0, 2], [0, -1, 0, 2, 3, 2, 1, -1], [0, 1, -1, 0, 2, 1, -1, 0]]
    lines = [
        melody(key + np.array(steps[n % 3]), 0.6, slope=0.7 + 0.25 * n, vibrato=5 * n)
        for n, key in enumerate([45, 55, 63, 71, 80])
    ]
    assert len(cwas.find_notes(sum(lines), RATE)) == 5


def test_a_violin_that_plays_double_stops_is_one_player():
    below = [key - step if step else None for key, step in zip(TUNE, [9, 0, 0, 0, 8, 0, 0, 9, 0, 0, 0, 8])]
    (part,) = cwas.find_notes(melody(TUNE, 0.35, vibrato=15) + melody(below, 0.35, vibrato=15), RATE)
    assert len(part.notes) == 16


@pytest.mark.parametrize(("names", "count"), [(("oboe", "clarinet"), 2), (("oboe", "piano"), 1)])
def test_slight_evidence_makes_one_player_of_two_parts_only_if_one_plays_chords(names, count, monkeypatch):
    sound = from_array(melody(TUNE, 0.35) + melody(np.subtract(TUNE, 9), 0.35), RATE)
    players = ensemble_for(hear(sound, Hints(), lambda done: None, fast=False))
    trial = players.trial()._replace(assigned=players.assign(2), names=np.equal.outer(names, NAMES).astype(float))
    monkeypatch.setattr(counting, "odds_of_more", lambda *inputs: np.array([[-0.8, -9, -9, -9, -9]]))
    assert counting.count_players(trial) == count


@pytest.mark.parametrize(
    ("notes", "passage", "lead", "count"), [(400, 160, 4, 3), (8000, 400, 4, 3), (8000, 160, 1, 2), (400, 20, 4, 2)]
)
def test_one_more_player_must_be_heard_for_a_while_and_for_longer_in_a_long_recording(notes, passage, lead, count):
    votes = np.tile([-9.0, 0, -3, -9, -9, -9, 1], (notes, 1))
    votes[160 : 160 + passage, 2] = lead
    assert voted_count(votes) == count


@pytest.mark.parametrize(
    ("keys", "sure", "size"), [((47, 54, 66), 0.85, 2), ((47, 54, 66), 0.99, 3), ((47, 52, 66), 0.85, 3)]
)
def test_a_chords_note_must_be_surer_where_two_harmonics_meet(keys, sure, size):
    *lower, top = (NoteEvent.steady(0, 2, midi_to_hz(key)) for key in keys)
    assert chord_size(doubted([*lower, replace(top, confidence=sure)])) == size


@pytest.mark.parametrize(("sound", "ends"), [(tone(62, 2, vibrato=25), [2]), (melody([62, 62], 1), [1, 2])])
def test_the_pieces_of_a_chords_note_are_joined_unless_it_is_played_again(sound, ends):
    pieces = [NoteEvent.steady(start, start + 1, midi_to_hz(62)) for start in (0, 1)]
    peaks = analyze_frames(from_array(sound, RATE), score=False).peaks
    assert [note.end for note in joined(pieces, peaks, is_held)] == ends
