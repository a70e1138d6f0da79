"""A printed score and synthesised sound, from end to end."""

import json
import re

import numpy as np
import pytest
import soundfile
from commands import cwas_here
from scores import SCALE, played, write_musicxml, write_song, xml_note, xml_sign
from sounds import RATE, melody, snr, tone

import cwas
from cwas.core.errors import OptionError
from cwas.core.units import hz_to_midi, midi_to_hz, note_name
from cwas.io.scores.pitches import read_pitches

pytestmark = pytest.mark.filterwarnings("ignore::cwas.CwasWarning")

BEAT = 0.25
KEYS = np.take(SCALE, np.random.default_rng(1).integers(0, 7, (2, 32)) + [[20], [9]])  # 8 bars for each of two parts


@pytest.fixture(scope="module")
def duet(tmp_path_factory):
    """The clarinet at written pitch, though the file does not say so. The first half is to be repeated."""
    bars = [["".join(map(xml_note, bar)) for bar in keys.reshape(-1, 4).tolist()] for keys in KEYS + [[2], [0]]]
    bars[0][3] += xml_sign(":|")
    return write_musicxml(tmp_path_factory.mktemp("duet") / "duet.musicxml", dict(zip(("Clarinet", "Cello"), bars)))


def test_bars_of_a_performance_at_baroque_pitch_without_its_repeat(duet, tmp_path):
    stems = [melody(keys - 1, BEAT) for keys in KEYS]
    with pytest.warns(cwas.CwasWarning) as said:
        result = cwas.separate(sum(stems), RATE, score=duet, bars=(5, 6))
    assert re.search("bars 1-8.*A = 41[56] Hz.*Clarinet sounds 2", "; ".join(str(w.message) for w in said))
    first = round(result.settings["start"] * RATE)
    assert (first / RATE, len(result.residual) / RATE) == pytest.approx((4, 2), abs=0.06)
    result.save(tmp_path / "out")
    for source, keys, stem in zip(cwas.load(tmp_path / "out").sources, KEYS, stems):
        assert source.instrument == source.name.lower()
        assert [(n.midi, n.bar, n.beat) for n in source.notes] == [
            (keys[n], n // 4 + 1, n % 4 + 1) for n in range(16, 24)
        ]
        assert np.median([note.cents for note in source.notes]) == pytest.approx(-100, abs=5)
        assert np.median([note.level for note in source.notes]) == pytest.approx(-20, abs=1.5)
        assert snr(stem[first : first + len(source.audio)], source.audio) > 8


def test_the_command_lists_bars_and_its_table_reads_back(duet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", sum(melody(keys[12:] - 1, BEAT) for keys in KEYS) / 2, RATE)
    options = ("notes", "a.wav", "--score", str(duet), "--transpose", "clarinet=-2")
    run = cwas_here(*options, "--bars", "6", "--json")
    rows = json.loads(run.out)
    assert "bars 4-8" in run.errors[0] and "transposed" not in str(run.errors)
    assert [(row["bar"], row["beat"], row["midi"]) for row in rows[:4]] == [
        (6, n + 1, KEYS[0, 20 + n]) for n in range(4)
    ]
    assert rows[0]["start"] == pytest.approx(2, abs=0.06) and rows[0]["level"] == pytest.approx(-26, abs=2)
    assert cwas_here(*options, "--bars", "6", "-o", "notes.csv").status == 0
    again = read_pitches("notes.csv")
    assert not again.passages and sorted(round(t.hz, 2) for t in again.notes) == sorted(row["hz"] for row in rows)
    assert "does not play bars 1-2, but bars 4-8" in cwas_here(*options, "--bars", "1-2").errors[-1]


def test_the_table_and_the_report_name_notes_as_the_score_does(duet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", sum(melody(keys[12:] - 1, BEAT) for keys in KEYS) / 2, RATE)
    options = ("--score", str(duet), "--transpose", "clarinet=-2", "--bars", "6", "--method", "cam", "--report")
    run = cwas_here("separate", "a.wav", *options)
    written = [note_name(key) for key in KEYS[:, 20:24].ravel()]
    assert re.findall(r" ([A-G]#?\d) ", run.out) == written
    page = (tmp_path / "separated/a/report.html").read_text("utf-8")
    assert re.findall(r'"name": ?"([A-G]#?\d)"', page) == written


def test_without_alignment_the_options_apply_to_the_written_times(duet):
    audio = melody(np.tile(KEYS[1, :16], 2), 0.5)
    _, cello = cwas.find_notes(audio, RATE, score=duet, align=False, bars="2", start=8, transpose={0: -2, 1: 0})
    assert [(note.start, note.midi) for note in cello.notes] == [(10 + n / 2, KEYS[1, 4 + n]) for n in range(4)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bars": "9-12"}, "has bars 1-8, not 9-12"),
        ({"bars": (4, 2)}, "a first and a last bar"),
        ({"bars": "x"}, "a first and a last bar"),
        ({"transpose": {"Oboe": 1}}, "no part 'Oboe' to transpose; its parts are Clarinet, Cello"),
        ({"transpose": float("nan")}, "up to 48 semitones"),
        ({"transpose": 2, "score": None}, "applies to a score"),
    ],
)
def test_wrong_options_are_refused(duet, options, cause):
    with pytest.raises(OptionError, match=cause):
        cwas.find_notes(np.zeros(RATE), RATE, **{"score": duet} | options)


def test_a_trill_is_one_note_whose_stem_has_both_pitches(tmp_path):
    trill = xml_note(72, 3, "<notations><ornaments><trill-mark/></ornaments></notations>")
    path = write_musicxml(tmp_path / "a.xml", {"Flute": [trill + xml_note(71)], "Cello": [xml_note(53, 4)]})
    steps = np.repeat([74, 72] * 6 + [71] * 4, RATE // 8)
    phase = 2 * np.pi * np.cumsum(midi_to_hz(steps)) / RATE
    flute = 0.1 * sum(np.sin(h * phase) / h for h in range(1, 8))
    source = cwas.separate(flute + tone(53, 2)[: len(flute)], RATE, score=path).sources[0]
    assert [note.name for note in source.notes] == ["C5", "B4"] and snr(flute, source.audio) > 10


def test_a_pedalled_note_is_not_drawn_to_its_neighbour(tmp_path):
    path = write_song(tmp_path / "a.mid", played(64, 0, 3000) + played(65, 600, 3000))
    audio = tone(64, 0.8, total=3) + tone(64.85, 2.4, start=0.6)
    held, _ = cwas.find_notes(audio, RATE, score=path)[0].notes
    assert (held.name, held.start, held.end) == ("E4", 0, pytest.approx(3, abs=0.01))
    assert np.percentile(np.abs(hz_to_midi(held.contour[1]) - 64), 95) < 0.3


def test_notes_between_keys_are_named_from_one_tuning_and_have_their_levels():
    keys, levels = np.array([60, 62, 64, 65, 67, 69, 71, 72]), -4.0 * np.arange(8)
    pitches = keys + 0.5 + 0.08 * (-1) ** np.arange(8)
    audio = sum(10 ** (levels[n] / 20) * tone(pitches[n], 0.4, start=n / 2, total=4) for n in range(8))
    notes = cwas.find_notes(audio, RATE, n_sources=1)[0].notes
    assert len({note.midi - key for note, key in zip(notes, keys, strict=True)}) == 1
    assert [note.level for note in notes] == pytest.approx(levels - 20, abs=1)


def test_a_short_note_is_not_drawn_to_the_one_that_rings_on_before_it(tmp_path):
    keys = [71, 72, 78, 79, 83, 84]
    path = write_song(
        tmp_path / "a.mid", [e for n, key in enumerate(keys) for e in played(key, 200 * n, 200 * n + 200)]
    )
    audio = sum(tone(key, 0.45, start=n / 5, total=1.5) * (0.5 if n % 2 else 1) for n, key in enumerate(keys))
    notes = cwas.find_notes(audio, RATE, score=path)[0].notes
    assert [hz_to_midi(note.hz) for note in notes] == pytest.approx(keys, abs=0.2)
