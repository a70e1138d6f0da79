import mido
import pytest
from sheets import WALTZ, duet, rubato

import cwas
from cwas.io.scores import read_score


@pytest.fixture
def parts():
    return [cwas.Part(line) for line in duet(WALTZ, rubato(), written=True)]


def test_the_extension_tells_the_format_and_a_new_name_counts(parts, tmp_path):
    parts[0].name = "Continuo"
    for name in ("a.musicxml", "a.MID"):
        score = read_score(cwas.save_notes(parts, tmp_path / name, key="Em"))
        assert (score.names[0], str(score.bars[1].time), score.bars[1].fifths) == ("Continuo", "3/4", 1)
    cwas.save_notes(parts, tmp_path / "a.MID", plain=True, force=True)
    assert [message.type for message in mido.MidiFile(tmp_path / "a.MID").tracks[0]] == ["set_tempo", "end_of_track"]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("b.pdf", {}, "end its name"),
        ("b.musicxml", {"plain": True}, "plain is for"),
        ("b.mid", {"score": "lost.mid"}, "lost.mid"),
        ("a.mid", {}, "exists already"),
        ("a.mid", {"score": "a.mid", "force": True}, "is an input"),
    ],
)
def test_a_refusal_leaves_the_files_alone(parts, tmp_path, monkeypatch, name, options, cause):
    monkeypatch.chdir(tmp_path)
    before = cwas.save_notes(parts, "a.mid").read_bytes()
    with pytest.raises(cwas.CwasError, match=cause):
        cwas.save_notes(parts, name, **options)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_only_parts_are_taken(tmp_path):
    with pytest.raises(cwas.CwasError, match="parts must be"):
        cwas.save_notes("take.wav", tmp_path / "a.mid")
