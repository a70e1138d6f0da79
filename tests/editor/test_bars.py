"""The bars that the page is given, and the same bars in the sheet music and the MIDI file."""

from xml.etree import ElementTree

import mido
import numpy as np
import pytest
from duets import BEAT, HIGH, LOW, separated
from editor_client import ask, edit

from cwas.editor.session import open_session
from cwas.io.scores import read_score


def export(server, kind, **passage):
    answer = ask(server.url, "export", {"kind": kind, "format": "wav", **passage})
    assert answer.status == 200, answer.body
    return answer.json


def written(server, kind, part, **passage):
    """The quarter notes from the start of the file at which a part's notes stand, and their keys."""
    path = export(server, kind, **passage)["path"]
    if kind == "midi":
        song = mido.MidiFile(path)
        track = song.tracks[1 + part]
        timed = zip(np.cumsum([message.time for message in track]) / song.ticks_per_beat, track)
        return [(round(at, 2), message.note) for at, message in timed if message.type == "note_on"]
    score = read_score(path)
    notes = [note for note in score.notes if note.part == part]
    return [(round(4 * (note.bar - score.bars[0].number) + note.beat - 1, 2), note.midi) for note in notes]


@pytest.mark.parametrize("kind", ["midi", "musicxml"])
def test_edited_notes_are_written_in_bars_that_no_edit_moves(server, kind):
    bars = ask(server.url, "bars").json
    assert bars["found"]["meter"] == "4/4" and bars["found"]["tempo"] == pytest.approx(120, abs=2)
    edit(server.url, "swap_parts", first=0, second=1, start=2)
    edit(server.url, "set_gain", notes=[2], gain_db=None)
    edit(server.url, "delay_notes", notes=[1], seconds=BEAT / 2)
    edit(server.url, "retune_notes", notes=[3], cents=-1200)
    edit(server.url, "split_note", note=0, time=BEAT / 2)
    expected = [(0, LOW[0]), (0.5, LOW[0]), (1.5, LOW[1]), (3, LOW[3] - 12), *list(enumerate(LOW))[4:]]
    assert written(server, kind, 0) == expected and ask(server.url, "bars").json == bars
    assert written(server, kind, 1, loop=[2.02, 3.6], speed=0.5) == list(enumerate(HIGH[4:7]))


def test_a_loop_keeps_its_bar_numbers_and_a_slow_midi_file_plays_along_with_the_slow_mix(server):
    sheet = ElementTree.parse(export(server, "musicxml", loop=[2.4, 4])["path"])
    assert {measure.get("number") for measure in sheet.iter("measure")} == {"18"}
    song = mido.MidiFile(export(server, "midi", loop=[2.4, 4], speed=0.5)["path"])
    struck = [time for time, message in zip(np.cumsum([m.time for m in song]), song) if message.type == "note_on"]
    assert struck[::2] == pytest.approx([0.2, 1.2, 2.2], abs=0.05)


def test_bars_are_found_without_a_score_and_the_users_word_on_them_is_kept(serve, tmp_path):
    result = separated().save(tmp_path / "duet")
    server = serve(result)
    assert "meter must be" in ask(server.url, "bars", {"given": {"meter": "waltz"}}).json["error"]
    found = ask(server.url, "bars", {"given": {"meter": "3/4", "tempo": 120, "key": "D"}}).json
    assert found["found"] == {"meter": "3/4", "tempo": pytest.approx(120, abs=3), "key": "D"}
    assert np.diff([bar["time"] for bar in found["bars"]])[-1] == pytest.approx(3 * BEAT, abs=0.05)
    conductor = mido.MidiFile(export(server, "midi")["path"]).tracks[0]
    assert [m.numerator for m in conductor if m.type == "time_signature"][-1] == 3
    (tmp_path / "later").mkdir()
    (result / "edited" / "bars.json").rename(tmp_path / "later" / "bars.json")
    with open_session(result, tmp_path / "later", "") as session:
        assert session.bars.describe(session.present) == found


def test_music_without_a_beat_has_no_bars_and_its_export_says_so(serve, tmp_path):
    server = serve(separated(LOW[:1], HIGH[:1]).save(tmp_path / "chord"))
    assert ask(server.url, "bars").json["bars"] == []
    assert "No steady beat" in export(server, "midi")["remark"]
    assert export(server, "musicxml", loop=[3, 4])["remark"] == "It holds no notes."
