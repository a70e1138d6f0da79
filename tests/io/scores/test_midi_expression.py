"""Bars, instruments and names on the way in; velocities and bends on the way out."""

from dataclasses import replace

import mido
import numpy as np
import pytest
from scores import played, write_song

from cwas.core.errors import CwasWarning
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.io.scores import read_score
from cwas.io.scores.midi_writer import write_midi


def signature(tick, beats, unit):
    return tick, mido.MetaMessage("time_signature", numerator=beats, denominator=unit)


def saved(path, lines, **options):
    with open(path, "wb") as stream:
        write_midi(lines, stream, **options)
    return path


def test_bars_follow_the_signatures_and_a_short_first_one_is_a_pick_up(tmp_path):
    meter = [
        signature(0, 1, 4),
        signature(500, 3, 4),
        signature(2000, 6, 8),
        (500, mido.MetaMessage("set_tempo", tempo=10**6)),
    ]
    notes = [event for tick in (0, 500, 1250, 2750, 3500) for event in played(60, tick, tick + 250)]
    score = read_score(write_song(tmp_path / "a.mid", meter, notes))
    assert [(note.bar, note.beat) for note in score.notes] == [(0, 3), (1, 1), (1, 2.5), (2, 4), (3, 1)]
    assert [bar.start for bar in score.bars] == pytest.approx([0, 0.5, 3.5, 6.5])


def test_without_a_signature_only_notes_on_the_beat_have_bars(tmp_path):
    written = read_score(write_song(tmp_path / "a.mid", played(60, 0, 500) + played(62, 2500, 3000)))
    assert [(note.bar, note.beat) for note in written.notes] == [(1, 1), (2, 2)]
    free = read_score(write_song(tmp_path / "b.mid", played(60, 13, 500) + played(62, 2537, 3000)))
    assert not free.bars and free.notes[0].bar is None


def test_a_program_names_the_instrument_unless_it_is_the_first(tmp_path):
    notes = [
        [(0, mido.Message("program_change", program=p, channel=n)), *played(60, 0, 9, n)] for n, p in enumerate((0, 42))
    ]
    assert read_score(write_song(tmp_path / "a.mid", *notes)).instruments == (None, "cello")


def test_a_bent_note_keeps_the_name_of_its_key(tmp_path):
    events = [*played(64, 0, 1000), (300, mido.Message("pitchwheel", pitch=4096)), *played(64, 1000, 2000)]
    assert [note.midi for note in read_score(write_song(tmp_path / "a.mid", events)).notes] == [64, 65]


def test_velocities_follow_the_levels(tmp_path):
    notes = [replace(NoteEvent.steady(n, n + 1, 440), level=level) for n, level in enumerate((-20, -32, -200, None))]
    song = mido.MidiFile(saved(tmp_path / "a.mid", [Line("a", tuple(notes))]))
    assert [message.velocity for message in song if message.type == "note_on"] == [112, 56, 1, 80]


def test_bends_bring_back_the_contours_also_of_a_double_stop(tmp_path):
    pitches = [60 + 0.4 * np.sin(np.arange(101) / 3), np.linspace(67, 70.5, 101)]
    notes = tuple(NoteEvent(0, 1, midi_to_hz(pitch), key=round(pitch[0])) for pitch in pitches)
    back = read_score(saved(tmp_path / "a.mid", [Line("violin", notes)], bends=True))
    assert back.names == ("violin",) and [note.midi for note in back.notes] == [60, 67]
    for note, pitch in zip(back.notes, pitches):
        assert np.abs(hz_to_midi(note.contour) - pitch)[:-1].max() < 0.15


def test_a_part_with_more_notes_at_once_than_channels_goes_without_bends(tmp_path):
    chord = tuple(NoteEvent.steady(0, 1, midi_to_hz(40.3 + key)) for key in range(20))
    with pytest.warns(CwasWarning, match="piano is written without pitch bends"):
        path = saved(tmp_path / "a.mid", [Line("piano", chord), Line("oboe", chord[-1:])], bends=True)
    oboe, piano = ([hz_to_midi(t.hz) % 1 for t in read_score(path).notes if t.part == part] for part in (1, 0))
    assert oboe == pytest.approx([0.3], abs=0.02) and np.abs(np.sin(np.pi * np.array(piano))).max() < 1e-6
