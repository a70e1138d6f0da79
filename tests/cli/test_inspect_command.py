import csv
import io
import json
import os
import re

import numpy as np
import pytest
import soundfile
from matplotlib import image
from sounds import RATE, contour, melody, tone

import cwas
from cwas.cli import main

QUICK = ("--no-notes", "--fmin", "200", "--fmax", "500")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working folder, with a fifth (A3 and E4) and its pitches."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("fifth.wav", (tone(57, 2) + tone(64, 2)) / 2, RATE)
    (times, low), (_, high) = contour([57], 2), contour([64], 2)
    np.savetxt("fifth.csv", np.c_[times, low, high], delimiter=",", header="time,cello,=oboe", comments="")


def listed(capsys, *arguments):
    assert main(["inspect", *arguments, "--format", "json"]) == 0
    return json.loads(capsys.readouterr().out)


def head(path):
    with open(path, "rb") as file:
        return file.read(400)


def test_by_default_it_draws_and_lists_the_strongest_partials(capsys):
    assert main(["inspect", "fifth.wav"]) == 0
    out, err = capsys.readouterr()
    assert head("fifth.png").startswith(b"\x89PNG") and "saved fifth.png" in err
    assert len(out.splitlines()) == 21 and "20 strongest" in err
    first = dict(zip(*(re.split("  +", line.strip()) for line in out.splitlines()[:2])))
    assert (first["note"], first["source"], first["harmonic"], first["shared"]) == ("A3", "A3", "1", "no")


@pytest.mark.parametrize(("name", "sign"), [("a.svg", b"<svg"), ("a.PDF", b"%PDF")])
def test_the_extension_chooses_the_format(name, sign):
    assert main(["inspect", "fifth.wav", "-o", name, *QUICK]) == 0
    assert sign in head(name)


def test_the_table_says_whose_each_partial_is(capsys):
    rows = listed(capsys, "fifth.wav", "--pitches", "fifth.csv", "--fmax", "700", "--within-db", "25")
    assert [row["hz"] for row in rows] == pytest.approx([220, 330, 440, 660], abs=2)
    assert [(row["source"], row["harmonic"]) for row in rows[:3]] == [("cello", 1), ("=oboe", 1), ("cello", 2)]
    assert [row["shared"] for row in rows] == [False, False, False, True]
    assert {rows[3]["source"], rows[3]["shared_with"]} == {"cello", "=oboe"}
    assert sorted(os.listdir()) == ["fifth.csv", "fifth.wav"]


def test_table_and_sdif_go_to_files(capsys):
    assert main(["inspect", "fifth.wav", "--pitches", "fifth.csv", "--table", "t.csv", "--sdif", "p.sdif"]) == 0
    with open("t.csv") as table:
        assert {"cello", "'=oboe"} <= {row["source"] for row in csv.DictReader(table)}
    assert head("p.sdif").startswith(b"SDIF") and b"1TRC" in head("p.sdif")
    assert not capsys.readouterr().out


def test_times_count_from_the_start_of_a_long_recording(capsys):
    soundfile.write("long.wav", tone(69, 1, start=14, total=30) + tone(72, 1, start=2, total=30), RATE)
    np.savetxt("long.csv", np.c_[contour([None] * 14 + [69], 1)], delimiter=",")
    (row,) = listed(capsys, "long.wav", "--pitches", "long.csv", "--start", "6", "--fmax", "600", "--within-db", "20")
    assert (row["note"], row["harmonic"]) == ("A4", 1)
    assert (row["onset"], row["offset"]) == pytest.approx((14, 15), abs=0.1)


def test_the_end_of_an_excerpt_is_no_click(capsys):
    t = np.arange(3 * RATE) / RATE
    early = 0.01 * np.sin(2 * np.pi * 500 * t) * np.clip(10 * (1 - t), 0, 1)
    soundfile.write("cut.wav", early + 0.9 * np.sin(2 * np.pi * 440 * t) * np.clip(t, 0, 1), RATE, "FLOAT")
    rows = listed(capsys, "cut.wav", "--no-notes", "--duration", "2", "--within-db", "45")
    assert [row["offset"] for row in rows if abs(row["hz"] - 500) < 5] == pytest.approx([1], abs=0.05)


def test_divisions_set_the_resolution(capsys):
    t = np.arange(2 * RATE) / RATE
    soundfile.write("second.wav", 0.3 * (np.sin(2 * np.pi * 440 * t) + np.sin(2 * np.pi * 466 * t)), RATE)
    counts = [
        len(listed(capsys, "second.wav", "--no-notes", "--within-db", "10", "--divisions", n)) for n in ("6", "16,64")
    ]
    assert counts == [1, 2]


@pytest.mark.parametrize(
    "sound", [np.zeros(RATE), np.random.default_rng(0).normal(0, 0.1, (8000, 2)), [0.5], [0, 1e9, 0]]
)
def test_silence_noise_and_scraps_give_a_picture(sound, capsys):
    soundfile.write("$x^{ 音.wav", sound, RATE, "FLOAT")
    assert main(["inspect", "$x^{ 音.wav", "-o", "odd.png"]) == 0
    err = capsys.readouterr().err
    assert head("odd.png").startswith(b"\x89PNG") and " found" in err and "warning" not in err


def test_nothing_is_replaced_without_force_and_an_input_never(capsys):
    with open("kept.png", "w") as file:
        file.write("mine")
    assert main(["inspect", "fifth.wav", "--table", "t.csv", "-o", "kept.png", *QUICK]) == 1
    assert head("kept.png") == b"mine" and not os.path.exists("t.csv")
    assert main(["inspect", "fifth.wav", "--sdif", "fifth.wav", "--force", *QUICK]) == 1
    assert head("fifth.wav").startswith(b"RIFF")
    assert main(["inspect", "fifth.wav", "-o", "kept.png", "--force", *QUICK]) == 0
    assert head("kept.png").startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("missing.wav", 1, "no such file"),
        ("fifth.wav --start 9", 1, "nothing starts"),
        ("fifth.wav -o a.jpg", 2, ".png"),
        ("fifth.wav --divisions many", 2, "whole numbers"),
        ("fifth.wav --divisions 99999", 2, "1024"),
        ("fifth.wav --fmin 500 --fmax 100", 2, "below"),
        ("fifth.wav --within-db nan", 2, "dB"),
        ("fifth.wav --no-notes -n 2", 2, "--no-notes"),
        ("fifth.wav --resolution 0", 2, "resolution"),
        ("fifth.wav --table t.csv --sdif t.csv", 2, "name of their own"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(arguments, status, cause, capsys):
    assert main(["inspect", *arguments.split()]) == status
    (line,) = io.StringIO(capsys.readouterr().err)
    assert cause in line
    assert sorted(os.listdir()) == ["fifth.csv", "fifth.wav"]


def test_tracks_are_listed_and_saved_note_by_note(capsys):
    soundfile.write("tune.wav", melody([57, 60, 64]), RATE)
    np.savetxt("tune.csv", np.c_[contour([57, 60, 64])], delimiter=",")
    options = ("--pitches", "tune.csv", "--start", "0.6", "--fmax", "400", "--within-db", "30", "--sdif", "t.sdif")
    rows = listed(capsys, "tune.wav", "--tracks", *options)
    assert [(row["note"], row["harmonic"]) for row in rows] == [("C4", 1), ("E4", 1)]
    assert [row[key] for row in rows for key in ("onset", "offset")] == pytest.approx([0.6, 1, 1, 1.5], abs=0.03)
    assert [track.hz for track in cwas.read_sdif("t.sdif")] == pytest.approx([row["hz"] for row in rows], abs=0.1)


def test_a_synchrosqueezed_picture_is_another_picture():
    assert main(["inspect", "fifth.wav", "--synchrosqueezed", "--json", *QUICK]) == 0
    assert main(["inspect", "fifth.wav", "-o", "plain.png", *QUICK]) == 0
    sharp, plain = ((image.imread(name)[60:700, 200:1000, :3] < 0.9).mean() for name in ("fifth.png", "plain.png"))
    assert 0 < sharp < plain / 2
