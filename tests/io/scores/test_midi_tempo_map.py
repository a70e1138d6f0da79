import io
from dataclasses import replace

import mido
import numpy as np
import pytest
from scores import write_musicxml, xml_attributes, xml_note
from sheets import MARCH, WALTZ, duet, line_of, rubato

from cwas.core.errors import CwasWarning
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.io.scores import read_score
from cwas.io.scores.midi_writer import write_midi
from cwas.rhythm.finding import find_rhythm


def again(lines, path, score=None):
    with open(path, "wb") as stream:
        write_midi(lines, stream, rhythm=find_rhythm(lines, score=score))
    return read_score(path)


@pytest.mark.parametrize("lead", [0, 0.1, 1.4, 4, 600])
@pytest.mark.parametrize("piece", [WALTZ, MARCH])
def test_notes_lie_on_their_beats_and_play_in_time(tmp_path, piece, lead):
    lines = duet(piece, rubato(lead=lead, fermata=16), written=True)
    score = again(lines, tmp_path / "a.mid")
    for part, line in enumerate(lines):
        notes = [note for note in score.notes if note.part == part]
        assert [note.beat for note in notes] == [note.beat for note in line.notes]
        assert [note.start for note in notes] == pytest.approx([note.start for note in line.notes], abs=0.002)
        assert [note.end for note in notes] == pytest.approx([note.end for note in line.notes], abs=0.1)
        later = {after.bar - before.bar for before, after in zip(line.notes, notes)}
        assert len(later) == 1 and (later == {0} or lead > 4)
    assert {(bar.time.upper, bar.fifths) for bar in score.bars} == {(piece[2], 1 if piece is WALTZ else -1)}


def test_rests_before_the_recording_are_cut(tmp_path):
    line = line_of("-:2 " + "C4:1 " * 10, clock=lambda quarters: 0.5 * quarters - 1, bar=4)
    assert [note.beat for note in again([line], tmp_path / "a.mid").notes] == [note.beat for note in line.notes]
    assert {m.tempo for m in mido.MidiFile(tmp_path / "a.mid").tracks[0] if m.type == "set_tempo"} == {500_000}


@pytest.mark.parametrize(("semitones", "keys"), [(0, ["Eb", "A"]), (2, ["F", "B"])])
def test_a_score_gives_its_signatures_in_the_key_that_is_played(tmp_path, semitones, keys):
    def signs(fifths, beats, unit):
        time = f"<time><beats>{beats}</beats><beat-type>{unit}</beat-type></time>"
        return xml_attributes(f"<key><fifths>{fifths}</fifths></key>{time}")

    bars = [signs(-3, 2, 2) + xml_note(63, 2) + xml_note(70, 2), xml_note(67, 2) + xml_note(63, 2)]
    bars += [signs(3, 3, 8) + xml_note(69, 1) + xml_note(73, 0.5), xml_note(69, 1.5)]
    score = read_score(write_musicxml(tmp_path / "a.musicxml", {"Oboe": bars}))
    line = Line("Oboe", tuple(note.transposed(semitones, semitones) for note in score.notes))
    notes = again([line], tmp_path / "a.mid", score).notes
    assert [(note.bar, note.beat) for note in notes] == [(note.bar, note.beat) for note in score.notes]
    track = mido.MidiFile(tmp_path / "a.mid").tracks[0]
    assert [(m.numerator, m.denominator) for m in track if m.type == "time_signature"] == [(2, 2), (3, 8)]
    assert [m.key for m in track if m.type == "key_signature"] == keys


def test_a_long_silence_between_movements_keeps_its_length(tmp_path):
    first, second = duet(MARCH, rubato()), duet(MARCH, rubato(lead=300))
    lines = [replace(a, notes=a.notes + b.notes) for a, b in zip(first, second)]
    assert again(lines, tmp_path / "a.mid").notes[-1].start == pytest.approx(lines[1].notes[-1].start, abs=0.01)


def test_without_a_beat_the_file_is_plain():
    rng, streams = np.random.default_rng(0), (io.BytesIO(), io.BytesIO())
    starts = np.cumsum(0.05 + rng.exponential(0.5, 80))
    lines = [Line("", tuple(NoteEvent.steady(at, at + rng.uniform(0.1, 1), rng.uniform(200, 800)) for at in starts))]
    with pytest.warns(CwasWarning, match="no beat"):
        write_midi(lines, streams[0], rhythm=find_rhythm(lines))
    write_midi(lines, streams[1])
    assert streams[0].getvalue() == streams[1].getvalue()


def test_each_movement_of_a_score_has_its_own_bar_one(tmp_path):
    march = [xml_note(60, 2) + xml_note(64, 2), xml_note(67, 2) + xml_note(60, 2)]
    time = "<time><beats>3</beats><beat-type>8</beat-type></time>"
    dance = [xml_attributes(time) + xml_note(69, 1) + xml_note(71, 0.5), xml_note(72, 1) + xml_note(69, 0.5)]
    path = write_musicxml(tmp_path / "a.musicxml", {"Oboe": march + dance})
    path.write_text(path.read_text().replace('number="3"', 'number="1"').replace('number="4"', 'number="2"'))
    score = read_score(path)
    bars = again([Line("", score.notes)], tmp_path / "a.mid", score).bars
    assert [str(bar.time) for bar in bars] == ["4/4", "4/4", "3/8", "3/8"]


def test_a_score_without_a_key_gets_that_of_its_notes(tmp_path):
    bars = [xml_attributes("<key><fifths>0</fifths></key>") + "".join(map(xml_note, (64, 66, 68, 69)))]
    bars += ["".join(map(xml_note, keys)) for keys in ((71, 73, 75, 76), (71, 68, 66, 64))]
    score = read_score(write_musicxml(tmp_path / "a.musicxml", {"Oboe": bars}))
    assert again([Line("", score.notes)], tmp_path / "a.mid", score).bars[0].fifths == 4
