import sys

import pytest
from scores import played, write_song

from cwas.core.errors import InputError
from cwas.io import scores

MODULE = """
from pathlib import Path
from cwas.core.note_event import Score, NoteEvent
from cwas.io.scores import ScoreFormat

def read(path):
    return Score(str(path), ("drone",), (NoteEvent.steady(0, 1, float(Path(path).read_text().split()[1])),))

FORMAT = ScoreFormat("Drone", (".drone",), lambda head: head.startswith(b"DRONE"), read)
"""


def test_a_new_module_is_a_new_format(tmp_path, monkeypatch, request):
    (tmp_path / "drone.py").write_text(MODULE)
    monkeypatch.setattr(scores, "__path__", [*scores.__path__, str(tmp_path)])
    request.addfinalizer(lambda: sys.modules.pop("cwas.io.scores.drone"))
    (tmp_path / "a.txt").write_text("DRONE 110")
    assert scores.read_score(tmp_path / "a.txt").notes[0].hz == 110
    (tmp_path / "b.txt").write_text("a letter")
    with pytest.raises(InputError, match=r"b.txt: it is not a score .*Drone \(.drone\)"):
        scores.read_score(tmp_path / "b.txt")


def test_contents_count_for_more_than_the_extension(tmp_path):
    assert scores.read_score(write_song(tmp_path / "song.xml", played(69, 0, 500))).notes[0].hz == 440
    (tmp_path / "song.MID").write_text("a letter")
    with pytest.raises(InputError, match="song.MID: it is not a MIDI file"):
        scores.read_score(tmp_path / "song.MID")
