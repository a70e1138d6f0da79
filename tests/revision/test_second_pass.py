"""The second pass, on synthetic music whose first pass is right, or is made wrong on purpose."""

from dataclasses import replace

import numpy as np
import pytest
from sounds import RATE, melody, snr, tone

import cwas
from cwas.core.note_event import NoteEvent, identified
from cwas.core.recording import from_array
from cwas.core.units import midi_to_hz
from cwas.notes.slides import without_slides
from cwas.parts.first_pass import first_pass
from cwas.parts.hearing import hear
from cwas.parts.hints import Hints
from cwas.parts.unisons import _chances_of_exchange
from cwas.revision import rolls
from cwas.revision.decoding import _one_at_a_time, notes_of
from cwas.revision.timbre import Players

LOW, HIGH = 2 * [55, 57, 59, 60, 62, 60, 59, 57], 2 * [64, 66, 67, 69, 68, 70, 65, 63]


def players(low=LOW, high=HIGH):
    return melody(low, slope=0.6), melody(high, slope=2.0, vibrato=15)


def keys(parts):
    return [[note.midi for note in getattr(part, "notes", part)] for part in parts]


@pytest.fixture(scope="module")
def draft():
    hints = Hints(count=2)
    return first_pass(hear(from_array(sum(players()), RATE), hints, lambda done: None, fast=False), hints)[0]


def test_a_right_draft_keeps_its_notes_and_their_ids(draft):
    parts = notes_of(rolls.rolls_of(draft), draft)
    assert keys(parts) == [LOW, HIGH]
    assert {note.id: note.midi for part in parts for note in part} == {note.id: note.midi for note in draft.notes}


def test_a_note_that_the_draft_puts_in_the_wrong_part_goes_back(draft):
    wrong = next(n for n, note in enumerate(draft.notes) if note.midi == 62)
    owner, plays = draft.owner.copy(), draft.plays.copy()
    owner[wrong] = plays[wrong] = 0.2, 0.8
    misled = replace(draft, owner=owner, plays=plays)
    assert keys(notes_of(rolls.rolls_of(misled), misled)) == [LOW, HIGH]


@pytest.mark.parametrize(("key", "kept"), [(108, True), (105, True), (96, False)])
def test_the_draft_stands_on_the_keys_that_the_network_has_not_learned(draft, key, kept, monkeypatch):
    heard = rolls.predict
    monkeypatch.setattr(rolls, "predict", lambda weights, cells: heard(weights, cells) * (cells.keys < 90))
    notes = [*draft.notes[:-1], NoteEvent.steady(draft.notes[-1].start, draft.notes[-1].end, midi_to_hz(key))]
    high = replace(draft, notes=notes)
    assert any(key in part for part in keys(notes_of(rolls.rolls_of(high), high))) == kept


def test_short_windows_give_the_same_notes(draft, monkeypatch):
    monkeypatch.setattr(rolls, "KEPT", 40)
    assert keys(notes_of(rolls.rolls_of(draft), draft)) == [LOW, HIGH]


def test_each_players_spectrum_is_learned(draft):
    level = Players(draft).expected(np.array([2.0, 3.0]), np.array([62])).level[0, :, 0, :8]
    slopes = [-np.polyfit(np.log(np.arange(1, 9)), own, 1)[0] for own in level]
    assert slopes == pytest.approx([0.6, 2.0], abs=0.25)


@pytest.mark.parametrize(
    ("chance", "struck", "left"),
    [
        (0.5, False, [(0, 60), (1, 64)]),
        (0.95, False, [(0, 60), (0, 64), (1, 60), (1, 64)]),
        (0.5, True, [(0, 60), (0, 64), (1, 64)]),
    ],
)
def test_two_players_share_two_notes_only_as_sure_double_stops_or_in_a_chord(chance, struck, left):
    both = [NoteEvent.steady(0, 1, midi_to_hz(key), part) for part in (0, 1) for key in (60, 64)]
    before = [NoteEvent.steady(-2, -1, midi_to_hz(key), part) for part, key in enumerate((55, 69))]
    notes = _one_at_a_time(
        [replace(note, presence=np.array([chance])) for note in both] + before, np.array([struck, False])
    )
    assert [(note.part, note.midi) for note in notes[:-2]] == left


def test_a_short_unison_inside_a_long_note_goes_to_both_players():
    high = [69, 67, 66, 64, 62, 64, 66, 67]
    low = tone(57, 1, total=4, slope=0.6) + tone(62, 3, start=1, slope=0.6)
    truth = [np.tile(part, 2) for part in (low, melody(high, slope=2.0, vibrato=30))]
    result = cwas.separate(sum(truth), RATE)
    assert keys(result.sources)[1] == 2 * high
    assert min(snr(part, source.audio) for part, source in zip(truth, result.sources)) > 12


def test_marks_on_a_unison_do_not_take_it_from_the_other_player():
    low, high = players(LOW, [*HIGH[:4], LOW[4], *HIGH[5:]])
    found = keys(cwas.find_notes(low + high, RATE, n_sources=2, marks=[(0.2, 196, 0), (2.25, 293.7, 1)]))
    assert found == [LOW, [*HIGH[:4], LOW[4], *HIGH[5:]]]


@pytest.mark.parametrize(("seconds", "interval"), [(0.15, 2), (0.3, 2), (0.5, -2), (0.3, 4), (0.5, 3), (0.6, -5)])
def test_a_slide_between_two_notes_is_no_third(seconds, interval):
    t = np.arange(2 * RATE) / RATE
    phase = 2 * np.pi * np.cumsum(midi_to_hz(60 + interval * np.clip((t - 1) / seconds + 0.5, 0, 1))) / RATE
    (part,) = cwas.find_notes(0.1 * sum(np.sin(h * phase) / h for h in range(1, 10)), RATE)
    assert keys([part]) == [[60, 60 + interval]] and part.notes[1].start == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("sag", [0, 0.6])
def test_a_passing_note_is_no_slide_even_if_it_sags(sag):
    passing = NoteEvent(1, 1.15, midi_to_hz(60 - sag * np.linspace(0, 1, 16)))
    notes = [NoteEvent.steady(0, 1, midi_to_hz(62)), passing, NoteEvent.steady(1.15, 2, midi_to_hz(58))]
    assert without_slides(notes) == notes


def test_the_chances_of_an_exchange_are_those_of_all_paths_together():
    odds = np.random.default_rng(0).random((2, 2, 2, 5))
    paths = np.array([(0, 0, *np.unravel_index(number, [2] * 5)) for number in range(32)])
    weights = [np.prod([odds[(*path[n : n + 3], n)] for n in range(5)]) for path in paths]
    assert _chances_of_exchange(odds) == pytest.approx(np.average(paths, axis=0, weights=weights))


def test_a_copy_of_a_note_gets_an_id_of_its_own():
    note = replace(NoteEvent.steady(0, 1, 440), id=3)
    found = identified([[note, NoteEvent.steady(1, 2, 440)], [note]])
    assert [[own.id for own in group] for group in found] == [[3, 4], [5]]
