import json
import os
import shutil
import signal
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from commands import contents, manifest
from sounds import snr, tone

import cwas
from cwas.core.line import Line
from cwas.core.note_event import Clip, NoteEvent, Position
from cwas.core.recording import Layout
from cwas.io.atomic import new_file
from cwas.io.audio.formats import mp3
from cwas.io.store import folders
from cwas.results.separation import assemble

resource = pytest.importorskip("resource")

STORED = Path(__file__).parents[1] / "data" / "format-1"


def result(names=("low", "high"), *, rate=22050, channels=2, axis=1, seconds=0.5, gain=1.0, dtype=np.float32):
    """A separation with every field set and known sound: its notes enter a tenth of the duration apart."""
    length, lines, clips = round(seconds * rate), [], []
    for index, name in enumerate(names):
        start, midi = index % 5 * seconds / 10, 60 + index % 3 * 7
        contour = 440 * 2 ** ((midi - 69 + 0.2 * np.sin(np.arange(round(50 * seconds) + 1))) / 12)
        position = Position(-3.5, 0.00025, True) if channels == 2 else None
        note = NoteEvent(start, start + seconds / 2, contour, index, 3.1e-4, 0.75, position)
        lines.append(Line(name, (note,), "all its harmonics are shared" if index else None, -23.25, position))
        sound = gain * np.outer(np.linspace(1, 0.5, channels), tone(midi, seconds / 2, rate))
        clips.append(Clip(round(start * rate), sound.astype(np.float32)))
    residual = np.tile(0.01 * np.sin(np.arange(length) / 20), (channels, 1)).astype(dtype)
    return assemble(lines, clips, residual, Layout(channels, length, axis, dtype), rate, {"method": "coherent"})


def assert_same(loaded, saved, atol=0.0):
    assert (loaded.rate, loaded.settings) == (saved.rate, saved.settings)
    np.testing.assert_allclose(loaded.residual, saved.residual, atol=atol + 1e-9, strict=True)
    for new, old in zip(loaded.sources, saved.sources, strict=True):
        assert (new.name, new.doubt, new.level, new.position) == (old.name, old.doubt, old.level, old.position)
        np.testing.assert_allclose(new.audio, old.audio, atol=atol, strict=True)
        for note, truth in zip(new.notes, old.notes, strict=True):
            for field in ("start", "end", "hz", "confidence", "inharmonicity"):
                assert getattr(note, field) == pytest.approx(getattr(truth, field))
            np.testing.assert_allclose(note.contour, truth.contour, rtol=3e-5)


@pytest.mark.parametrize(
    "layout", [{}, {"axis": 0, "channels": 6}, {"axis": None, "channels": 1, "dtype": np.float64}, {"names": ()}]
)
def test_a_saved_result_loads_as_it_was(tmp_path, layout):
    saved = result(**layout)
    assert_same(cwas.load(saved.save(tmp_path / "new" / "out")), saved)
    assert os.listdir(tmp_path / "new") == ["out"]


def test_the_stored_result_of_format_1_loads_for_good():
    loaded = cwas.load(STORED / "separation.json")
    assert [(source.name, source.notes[0].name) for source in loaded.sources] == [("low", "C4"), ("high", "G4")]
    high = loaded.sources[1]
    assert (high.doubt, high.level, high.position) == (
        "all its harmonics are shared",
        -23.25,
        Position(-3.5, 25e-5, True),
    )
    assert (high.notes[0].start, high.notes[0].confidence, high.notes[0].inharmonicity) == (0.006, 0.75, 3.1e-4)
    np.testing.assert_allclose(high.notes[0].contour[1], [392.0, 395.82, 396.13, 392.64], atol=0.02)
    assert high.audio.shape == (480, 2)
    assert high.audio.std(0) == pytest.approx([0.7071, 0.3536], rel=0.01)


def test_loaded_notes_have_their_partials(tmp_path):
    note = cwas.load(result().save(tmp_path)).sources[0].notes[0]
    assert note.partials[0].hz == pytest.approx(261.6, rel=0.01)


@pytest.mark.parametrize(
    ("format", "bits", "floor"), [("wav", 16, 70), ("flac", None, 110), ("ogg", None, 20), ("mp3", None, 20)]
)
def test_one_announced_gain_keeps_stems_from_clipping_and_load_undoes_it(tmp_path, format, bits, floor):
    saved = result(gain=12)
    with pytest.warns(cwas.CwasWarning, match=r"gain of -\d"):
        saved.save(tmp_path, format=format, bits=bits)
    factor = 10 ** (manifest(tmp_path)["gain"] / 20)
    assert 0.85 < factor * max(np.abs(source.audio).max() for source in saved.sources) <= 1
    for source, loaded, entry in zip(saved.sources, cwas.load(tmp_path).sources, manifest(tmp_path)["sources"]):
        assert snr(factor * source.audio, soundfile.read(tmp_path / entry["file"])[0]) > floor
        assert snr(source.audio, loaded.audio) > floor


@pytest.mark.parametrize("rate", mp3.RATES)
@pytest.mark.parametrize("channels", [1, 2])
def test_mp3_keeps_level_and_timing_at_every_rate(tmp_path, rate, channels):
    saved = result(("low",), rate=rate, channels=channels)
    truth, found = (each.sources[0].audio for each in (saved, cwas.load(saved.save(tmp_path, format="mp3"))))
    assert np.vdot(truth, found) / np.vdot(truth, truth) == pytest.approx(1, abs=0.01)


def test_sound_too_quiet_for_its_bits_is_announced(tmp_path):
    saved = result(gain=1e-4)
    saved.residual[:] = 0
    with pytest.warns(cwas.CwasWarning, match="too quiet for 16 bits"):
        saved.save(tmp_path / "coarse", bits=16)
    with warnings.catch_warnings(action="error"):
        saved.save(tmp_path / "fine", bits=24)


def test_loading_the_folder_above_a_result_points_to_it(tmp_path):
    result().save(tmp_path / "take")
    with pytest.raises(cwas.CwasError, match="such as .*take"):
        cwas.load(tmp_path)


def test_sixteen_bit_sound_at_full_scale_is_written_exactly(tmp_path):
    saved = result(())
    saved.residual[:] = 0
    saved.residual[:3, 0] = np.array([-32768, 32767, 12345]) / 32768
    with warnings.catch_warnings(action="error"):
        assert_same(cwas.load(saved.save(tmp_path, bits=16)), saved)


@pytest.mark.parametrize("format", ["wav", "flac", "ogg", "mp3"])
@pytest.mark.parametrize("rate", [8000, 48000])
def test_a_few_samples_fit_every_format(tmp_path, format, rate):
    saved = result((), rate=rate, seconds=3 / rate)
    assert_same(cwas.load(saved.save(tmp_path, format=format)), saved, atol=0.01)


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ({"rate": 96000}, {"format": "mp3"}, "96000 Hz"),
        ({"channels": 6}, {"format": "mp3"}, "6 channels"),
        ({"channels": 9}, {"format": "flac"}, "9 channels"),
        ({"rate": 88201}, {"format": "flac"}, "88201 Hz"),
        ({"rate": 384000}, {"format": "ogg"}, "384000 Hz"),
        ({}, {"format": "aiff"}, "format must be"),
        ({}, {"format": "flac", "bits": 32}, "16 or 24"),
        ({}, {"format": "ogg", "bits": 16}, "no sample width"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, shape, options, cause):
    with pytest.raises(cwas.CwasError, match=cause):
        result(seconds=0.1, **shape).save(tmp_path / "out", **options)
    assert not os.listdir(tmp_path)


def test_names_stay_inside_the_folder_and_come_back_whole(tmp_path):
    names = ["../../a/b", "..", "C:\\x {1}\n\x1b", "ヴィオラ 2", "é" * 400, "same", "same", "bad\udcff"]
    loaded = cwas.load(result(names, seconds=0.1).save(tmp_path / "out"))
    assert [source.name for source in loaded.sources] == names
    files = [
        "01_a_b",
        "02_source",
        "03_C_x_1",
        "04_ヴィオラ_2",
        "05_" + "é" * 40,
        "06_same",
        "07_same",
        "08_bad",
        "residual",
    ]
    assert sorted(contents(tmp_path)) == [*(f"out/{file}.wav" for file in files), "out/separation.json"]


def test_more_stems_than_files_can_be_open(tmp_path):
    saved = result(["n"] * 120, rate=8000, seconds=0.05)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 40, limits[1]))
    try:
        loaded = cwas.load(saved.save(tmp_path))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert_same(loaded, saved)
    assert (tmp_path / "007_n.wav").exists()


def edit(change):
    def apply(folder):
        change(document := manifest(folder))
        (folder / "separation.json").write_text(json.dumps(document))

    return apply


def link_out(folder):
    (folder / "residual.wav").symlink_to((folder / "residual.wav").rename(folder.parent / "residual.wav"))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (shutil.rmtree, "no such folder"),
        (lambda folder: (folder / "separation.json").unlink(), "holds no separation.json"),
        (lambda folder: os.truncate(folder / "separation.json", 99), "damaged"),
        (lambda folder: (folder / "separation.json").write_text("[]"), "damaged"),
        (lambda folder: (folder / "01_low.wav").unlink(), "01_low.wav: no such file"),
        (lambda folder: os.truncate(folder / "01_low.wav", 999), "01_low.wav: the file is truncated"),
        (edit(lambda document: document.update(format=3)), "newer cwas"),
        (edit(lambda document: document.pop("rate")), "'rate' is missing"),
        (edit(lambda document: document.update(samples=10**15)), "hours"),
        (edit(lambda document: document.update(samples=10**8)), "length"),
        (edit(lambda document: document.update(gain="loud")), "damaged"),
        (edit(lambda document: document["sources"][0]["notes"][0].update(hz=float("nan"))), "damaged"),
        (edit(lambda document: document.update(residual="../out/residual.wav")), "not the name of a file"),
        (link_out, "leads out"),
    ],
)
def test_damage_is_named(tmp_path, damage, cause):
    damage(result(seconds=0.1).save(tmp_path / "out"))
    with pytest.raises(cwas.CwasError, match=cause):
        cwas.load(tmp_path / "out")


@pytest.mark.parametrize("format", ["wav", "flac", "ogg", "mp3"])
@pytest.mark.parametrize(
    "damage", [lambda folder: None, edit(lambda document: document.update(residual="../mine.wav"))]
)
def test_force_clears_stale_stems_and_nothing_of_the_users(tmp_path, damage, format):
    folder = result(("a", "b", "c")).save(tmp_path / "out", format=format)
    mine = [tmp_path / "mine.wav", folder / "03_my_edit.wav", folder / "drafts" / "01_a.wav"]
    (folder / "drafts").mkdir()
    for path in mine:
        soundfile.write(path, np.zeros(9), 8000)
    damage(folder)
    before = contents(tmp_path)
    with pytest.raises(cwas.CwasError, match="--force"):
        result().save(folder)
    assert contents(tmp_path) == before
    result().save(folder, force=True)
    new = ["01_low.wav", "02_high.wav", "03_my_edit.wav", "drafts", "residual.wav", "separation.json"]
    assert sorted(os.listdir(folder)) == new
    assert all(path.exists() for path in mine)


def test_a_users_file_with_a_stems_name_needs_force_and_an_input_is_never_replaced(tmp_path):
    (mine := tmp_path / "residual.wav").write_text("mine")
    with pytest.raises(cwas.CwasError, match="residual.wav: it exists"):
        result().save(tmp_path)
    with pytest.raises(cwas.CwasError, match="residual.wav: it is an input"):
        replace(result(), _inputs=(mine,)).save(tmp_path, force=True)
    assert contents(tmp_path) == {"residual.wav": b"mine"}


def test_the_current_folder_stays_current(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result().save(".")
    result(["solo"]).save(".", force=True)
    assert sorted(os.listdir()) == ["01_solo.wav", "residual.wav", "separation.json"]


@pytest.mark.parametrize("format", ["wav", "flac", "ogg", "mp3"])
def test_a_disk_that_fills_at_the_last_byte_leaves_the_earlier_result(tmp_path, format, capfd):
    saved = result(seconds=2)
    before = contents(saved.save(tmp_path / "out", format=format).parent)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (max(map(len, before.values())) - 1, limits[1]))
    try:
        with pytest.raises(cwas.CwasError, match="out: cannot write there: File too large"):
            saved.save(tmp_path / "out", format=format, force=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before
    assert capfd.readouterr().err == ""


def test_stems_that_cannot_fit_are_refused_before_any_is_written(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(cwas.CwasError, match="no space left"):
        result().save(tmp_path / "out")


REPLACE_AND_DIE = """
import os, sys
from pathlib import Path
from cwas.io.store.folders import new_folder

def rename(*paths, real=os.rename, calls=[]):
    calls.append(paths)
    if len(calls) == 3:
        os.kill(os.getpid(), int(sys.argv[2]))
    real(*paths)

os.rename = rename
with new_folder(Path(sys.argv[1]), force=True) as draft:
    for name in ("01_new.wav", "separation.json"):
        (draft / name).write_text("new")
"""


def test_moving_files_one_by_one_outlasts_ctrl_c_and_is_undone_after_a_kill(tmp_path):
    folder = result().save(tmp_path / "out")
    (folder / "mine.txt").write_text("mine")
    before = contents(tmp_path)
    subprocess.run([sys.executable, "-c", REPLACE_AND_DIE, folder, str(signal.SIGKILL.value)])
    assert not (folder / "separation.json").exists()
    with pytest.raises(cwas.CwasError, match="earlier result"):
        result().save(folder)
    assert contents(tmp_path) == before
    subprocess.run([sys.executable, "-c", REPLACE_AND_DIE, folder, str(signal.SIGINT.value)], capture_output=True)
    assert contents(folder) == {"01_new.wav": b"new", "separation.json": b"new", "mine.txt": b"mine"}


@pytest.mark.parametrize("failing", range(1, 9))
def test_a_move_that_fails_is_taken_back(tmp_path, monkeypatch, failing):
    folder = result(seconds=0.1).save(tmp_path / "out")
    before, moves, rename = contents(tmp_path), [], os.rename

    def unreliable(source, destination):
        if folder in (Path(source).parent, Path(destination).parent):
            moves.append(source)
            if len(moves) == failing:
                raise OSError(5, "Input/output error")
        rename(source, destination)

    monkeypatch.setattr(folders, "_exchange", lambda *paths: False)
    monkeypatch.setattr(os, "rename", unreliable)
    with pytest.raises(cwas.CwasError, match="Input/output error"):
        result(("low", "other"), seconds=0.2).save(folder, force=True)
    assert contents(tmp_path) == before


def test_two_runs_cannot_write_one_folder(tmp_path):
    with folders.new_folder(tmp_path / "out") as draft:
        (draft / "first").touch()
        with pytest.raises(cwas.CwasError, match="another run"):
            result().save(tmp_path / "out")
    assert list(contents(tmp_path)) == ["out/first"]


def test_a_single_file_appears_whole_or_not_at_all(tmp_path):
    with new_file(path := tmp_path / "notes.csv") as temporary:
        temporary.write_text("first")
        assert temporary.suffix == ".csv" and not path.exists()
    with pytest.raises(KeyboardInterrupt), new_file(path, force=True) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    (tmp_path / "link").symlink_to(path)
    for options, cause in [({}, "--force"), ({"force": True, "inputs": [tmp_path / "link"]}, "an input")]:
        with pytest.raises(cwas.CwasError, match=cause), new_file(path, **options):
            pytest.fail("the work began")
    assert contents(tmp_path) == {"notes.csv": b"first", "link": b"first"}
