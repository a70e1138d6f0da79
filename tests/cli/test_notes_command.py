import csv
import io
import json

import mido
import numpy as np
import pytest
import soundfile
from sounds import RATE, contour, melody, snr

import cwas
from cwas.cli import main
from cwas.io.scores.midi import read_score
from cwas.io.scores.pitches import read_pitches

PARTS = [[55, 57, 59, 60, 62, 55], [71, 72, 74, 69, 66, 70]]
STEMS = [melody(keys) for keys in PARTS]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a duet and its pitches."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("duet.wav", sum(STEMS) / 2, RATE)
    (times, low), (_, high) = map(contour, PARTS)
    np.savetxt("duet.csv", np.c_[times, low, high], delimiter=",", header="time,cello,=oboe", comments="")
    return tmp_path


def printed(capsys, *options):
    assert main(["notes", "duet.wav", *options]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("finder", ["network", "klapuri"])
def test_lists_the_notes_that_it_finds(folder, capsys, finder):
    rows = json.loads(printed(capsys, "-n", "2", "--finder", finder, "--format", "json"))
    assert [row["midi"] for row in rows] == PARTS[0] + PARTS[1]
    assert [row["start"] for row in rows] == pytest.approx(2 * [0, 0.5, 1, 1.5, 2, 2.5], abs=0.06)
    assert [row["part"] for row in rows] == ["part 1"] * 6 + ["part 2"] * 6


def test_text_and_csv_which_reads_back_as_pitches(folder, capsys):
    assert printed(capsys, "--pitches", "duet.csv").splitlines()[1].split()[:3] == ["cello", "G3", "55"]
    rows = list(csv.DictReader(io.StringIO(printed(capsys, "--pitches", "duet.csv", "--format", "csv"))))
    assert (rows[-1]["part"], rows[-1]["note"]) == ("'=oboe", "A#4")
    assert printed(capsys, "--pitches", "duet.csv", "-o", "notes.CSV") == ""
    again = sorted(read_pitches("notes.CSV").notes, key=lambda note: note.part)
    assert [(t.start, t.end, round(t.hz, 2)) for t in again] == [
        (float(row["start"]), float(row["end"]), float(row["hz"])) for row in rows
    ]


def test_an_excerpt_keeps_the_clock_of_the_recording(folder, capsys):
    printed(capsys, "--pitches", "duet.csv", "--start", "1.1", "--duration", "0.8", "-o", "notes.mid")
    assert [note.start for note in read_score("notes.mid").notes] == pytest.approx([1.1, 1.1, 1.5, 1.5], abs=0.04)


def test_a_wrong_note_is_corrected_through_midi(folder, capsys):
    np.savetxt("duet.csv", np.c_[(*contour(PARTS[0]), contour([71, 72, 77, 69, 66, 70])[1])], delimiter=",")
    printed(capsys, "--pitches", "duet.csv", "-o", "notes.mid")
    wrong = cwas.separate("duet.wav", score="notes.mid", align=False)
    song = mido.MidiFile("notes.mid")
    for message in song.tracks[2]:
        if message.type.startswith("note") and message.note > 75:
            message.note = 74
    song.save("notes.mid")
    corrected = cwas.separate("duet.wav", score="notes.mid")
    assert [[note.midi for note in source.notes] for source in corrected.sources] == PARTS
    assert snr(STEMS[1] / 2, corrected.sources[1].audio) > max(15, snr(STEMS[1] / 2, wrong.sources[1].audio) + 2)


def test_silence_gives_an_empty_table_and_says_so(folder, capsys):
    soundfile.write("duet.wav", np.zeros(RATE), RATE)
    assert main(["notes", "duet.wav", "--format", "json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out) == [] and "no pitched notes found" in err


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["-o", "duet.csv"], 1, "exists already"),
        (["-o", "duet.csv", "--pitches", "duet.csv", "--force"], 1, "is an input"),
        (["-o", "notes.mid", "--score", "lost.mid"], 1, "lost.mid: no such file"),
        (["-o", "notes.xlsx"], 2, "give --format"),
        (["--format", "pdf"], 2, "--format must be"),
        (["-o", "notes.musicxml", "--plain"], 2, "--plain is for a MIDI file"),
        (["-o", "notes.mid", "--plain", "--key", "G"], 2, "leave out --plain"),
        (["--tempo", "96"], 2, "give -o FILE.musicxml"),
        (["-o", "notes.musicxml", "--meter", "waltz"], 2, "such as 3/4"),
    ],
)
def test_fails_in_one_line_and_leaves_the_files_alone(folder, capsys, options, status, cause):
    before = {file: file.read_bytes() for file in folder.iterdir()}
    assert main(["notes", "duet.wav", *options]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_sheet_music_goes_back_in_as_the_score(folder, capsys):
    printed(capsys, "--pitches", "duet.csv", "-o", "duet.musicxml", "--tempo", "120", "--meter", "3/4", "--key", "G")
    rows = json.loads(printed(capsys, "--score", "duet.musicxml", "--json"))
    assert [(row["midi"], row["bar"], row["beat"]) for row in rows] == [
        (key, 1 + n // 3, 1 + n % 3) for keys in PARTS for n, key in enumerate(keys)
    ]
    for options, signs in (([], ["3/4", "G"]), (["--plain"], [])):
        printed(capsys, "--score", "duet.musicxml", "-o", "again.mid", "--force", *options)
        track = mido.MidiFile("again.mid").tracks[0]
        times = [f"{m.numerator}/{m.denominator}" for m in track if m.type == "time_signature"]
        assert times[-1:] + [m.key for m in track if m.type == "key_signature"] == signs
