import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from commands import RESULT, STEMS, contents, cwas_apart, cwas_here, manifest, write_chord
from sounds import RATE, contour, melody, snr

import cwas
from cwas.cli import demo_chord, listing, process
from cwas.cli.compiling import COMPILING
from cwas.core.placement import Placement
from cwas.io.audio.encoding import Encoding
from cwas.io.audio.reading import open_recording

OUT = Path("separated", "chord")


@pytest.fixture(autouse=True)
def notes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_chord("chord.wav")


def write_duet(names, beats=4):
    """duet.wav and its pitch table duet.csv; returns the parts."""
    lines = [[60, 62, 64, 62] * (beats // 4), [71, 68, 70, 73] * (beats // 4)]
    parts = [melody(line, 0.25) for line in lines]
    soundfile.write("duet.wav", sum(parts), RATE, "FLOAT")
    (times, low), (_, high) = (contour(line, 0.25) for line in lines)
    np.savetxt("duet.csv", np.c_[times, low, high], "%.3f", ",", header=f"time,{names}", comments="", encoding="utf-8")
    return parts


def test_stems_table_and_manifest(notes):
    status, out, errors = cwas_here("separate", "chord.wav")
    assert (status, errors, sorted(os.listdir(OUT))) == (0, [], RESULT)
    sounds = [soundfile.read(OUT / name)[0] for name in RESULT[:3]]
    assert min(map(snr, notes, sounds)) > 15
    assert snr(notes.sum(0), sum(sounds)) > 120
    assert soundfile.info(OUT / STEMS[0]).subtype == "FLOAT"
    heading, low = (line.split() for line in out.splitlines()[1:3])
    assert heading == ["name", "Hz", "cents", "start", "end", "level", "dB", "quality", "file"]
    assert (low[0], low[-1]) == ("C4", STEMS[0])
    assert np.all(np.abs(np.array(low[1:-2], float) - [261.6, 0, 0, 0.6, -20]) < [1, 6, 0.06, 0.06, 0.5])
    document = manifest(OUT)
    assert (document["format"], document["settings"]["method"]) == (1, "coherent")
    assert [source["file"] for source in document["sources"]] == STEMS


def test_the_command_and_the_library_write_the_same_stems_every_time():
    cwas_here("separate", "chord.wav")
    saved = contents(cwas.separate("chord.wav").save("library"))
    assert all(contents(OUT)[name] == saved[name] for name in RESULT[:3])
    assert b"PEAK" not in saved[STEMS[0]]  # which would hold the time of writing


def test_options_reach_the_separation():
    options = "-n 1 --method similarity --shared split --by note --fmin 300 --fmax 900 --start 0.1 --duration 0.4"
    run = cwas_here(
        "separate", "chord.wav", "-o", "out", *options.split(), "--no-align", "--format", "flac", "--bits", 16
    )
    assert run.status == 0 and "time 0 is 0.1 s into it" in run.out
    expected = {"method": "similarity", "n_sources": 1, "align": False, "by": "note", "shared": "split", "score": None}
    expected |= {"fmin": 300, "fmax": 900, "start": 0.1, "duration": 0.4}
    assert expected.items() <= manifest("out/chord")["settings"].items()
    info = soundfile.info("out/chord/01_F#4.flac")
    assert (info.subtype, info.frames) == ("PCM_16", round(0.4 * RATE))


def test_stereo_sources_are_listed_with_their_place(notes):
    soundfile.write("two.wav", np.c_[notes[0] + notes[1] / 2, notes[0] / 2 + np.roll(notes[1], 11)], RATE, "FLOAT")
    lines = cwas_here("separate", "two.wav").out.splitlines()
    assert "R-L dB  delay ms" in lines[1]
    places = np.array([line.split()[-4:-2] for line in lines[2:4]], float)
    assert np.all(np.abs(places - [[-6, 0], [6, 0.5]]) < [0.5, 0.05])


def test_a_long_piece_gets_a_row_per_part_and_doubts_a_line(capsys):
    write_duet("low,high", beats=16)
    cwas_here("separate", "duet.wav", "--pitches", "duet.csv")
    document = manifest("separated/duet")
    document["sources"][1]["doubt"] = "all its harmonics are shared"
    listing.show(Path("duet.wav"), Path("separated/duet"), document)
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[:3] for line in lines[2:4]] == [["low", "16", "C4-E4"], ["high", "16", "G#4-C#5"]]
    assert lines[-1] == "02_high.wav is doubtful: all its harmonics are shared"


def test_silence_gives_no_sources_and_says_so():
    soundfile.write("quiet.wav", np.zeros(5000), RATE)
    status, out, _ = cwas_here("separate", "quiet.wav")
    assert status == 0 and "no pitched notes found" in out
    assert sorted(os.listdir("separated/quiet")) == ["residual.wav", "separation.json"]


@pytest.mark.parametrize("part", ["Alto Sax", "alto_sax", "2", "02"])
def test_minus_writes_the_mix_without_a_part(part):
    low, _ = write_duet("Bass,Alto Sax")
    assert cwas_here("separate", "duet.wav", "--pitches", "duet.csv", "--minus", part).status == 0
    play_along = soundfile.read("separated/duet/minus_Alto_Sax.wav")[0]
    assert snr(cwas.load("separated/duet").mix({"Alto Sax": -np.inf}), play_along) > 100
    assert snr(low, play_along) > 10


def test_minus_of_no_such_part_lists_the_parts():
    status, _, errors = cwas_here("separate", "chord.wav", "--minus", "tuba")
    assert status == 1 and "1 (C4), 2 (F#4)" in errors[0] and not contents("separated")


def test_force_leaves_no_stale_stem_mix_or_report():
    assert cwas_here("separate", "chord.wav", "--minus", "1", "--report", "--format", "ogg").status == 0
    before = contents(OUT)
    assert b"01_C4" in before["report.html"] and "minus_C4.ogg" in before
    status, _, errors = cwas_here("separate", "chord.wav")
    assert status == 1 and "--force" in errors[0] and contents(OUT) == before
    assert cwas_here("separate", "chord.wav", "--force").status == 0
    assert sorted(contents("separated")) == [f"chord/{name}" for name in RESULT]


def test_force_never_replaces_another_input_of_the_call():
    cwas_here("separate", "chord.wav")
    before = contents(OUT)
    status, _, errors = cwas_here("separate", "chord.wav", OUT / STEMS[0], "--force")
    assert status == 1 and "it is an input" in errors[0] and contents(OUT) == before


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("separate", 2, "FILE"),
        ("seperate chord.wav", 2, "seperate"),
        ("separate chord.wav --loud", 2, "--loud"),
        ("separate chord.wav -n two", 2, "whole number"),
        ("separate chord.wav -n 0", 2, "number of sources"),
        ("separate chord.wav --method magic", 2, "coherent"),
        ("separate chord.wav --fmin nan", 2, "fmin"),
        ("separate chord.wav --format mp3 --bits 16", 2, "bits"),
        ("separate chord.wav --jobs 0", 2, "--jobs"),
        ("separate chord.wav -o stems.wav", 2, "-o takes a folder"),
        ("separate absent.wav", 1, "absent.wav: no such file"),
        ("separate chord.wav --score absent.mid", 1, "absent.mid: no such file"),
        ("separate chord.wav --start 9", 1, "nothing starts at 9 s"),
        ("separate chord.wav --method duet", 1, "mono"),
        ("separate chord.wav -o chord.wav", 1, "a folder is needed"),
    ],
)
def test_a_failure_is_one_line_and_writes_nothing(arguments, status, cause):
    run = cwas_here(*arguments.split())
    assert (run.status, run.out, len(run.errors)) == (status, "", 1)
    assert cause in run.errors[0]
    assert list(contents(".")) == ["chord.wav"]


def test_a_truncated_file_warns_in_one_line_and_in_the_json():
    os.truncate("chord.wav", 40_000)
    status, out, errors = cwas_here("separate", "chord.wav", "--json")
    assert status == 0 and errors == [f"cwas: warning: {json.loads(out)[0]['warnings'][0]}"]
    assert "truncated" in errors[0]


def test_every_sample_file_separates(shared):
    run = cwas_here("separate", shared / "formats", "--duration", 0.5, "--json")
    assert run.status == 0, run.errors
    assert len(json.loads(run.out)) == sum(p.suffix not in (".mid", ".md") for p in shared.glob("formats/*/*"))


def test_any_name_on_an_ascii_terminal():
    write_duet("ヴィオラ,[red]Flûte")
    os.rename("duet.wav", name := "-{0} ü.曲 \x1b.v1.WAV")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    status, out, errors = cwas_apart("separate", "--pitches", "duet.csv", "--", name, **ascii_only)
    assert (status, errors) == (0, []) and out.isascii() and "\x1b" not in out and "[red]" in out
    assert [source.name for source in cwas.load(Path("separated", name[:-4])).sources] == ["ヴィオラ", "[red]Flûte"]


SIGNAL_WHILE_WRITING = """
import os
from cwas.io.audio import encoding
write = encoding._Sink.write
encoding._Sink.write = lambda sink, data: ("02_" in str(sink.name) and os.kill(os.getpid(), {})) or write(sink, data)
"""


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_signal_leaves_the_earlier_result_and_nothing_that_looks_finished(number, status):
    cwas_here("separate", "chord.wav", "--bits", 16)
    before = contents("separated")
    run = cwas_apart("separate", "chord.wav", "--force", before=SIGNAL_WHILE_WRITING.format(number.value))
    assert run.status == status and len(run.errors) <= 1
    left = contents("separated")
    assert {name: data for name, data in left.items() if name.endswith((".wav", ".json"))} == before
    assert left == before or number == signal.SIGKILL
    assert cwas_here("separate", "chord.wav", "--force").status == 0
    assert os.listdir("separated") == ["chord"]


def test_a_terminal_gets_one_bar_and_the_results_stay_on_standard_output():
    pty = pytest.importorskip("pty")
    write_chord("other.wav")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "cwas", "separate", "chord.wav", "other.wav", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as child:
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError):  # how Linux reports that the other end has closed
            while data := os.read(screen, 4096):
                shown += data
        assert len(json.load(child.stdout)) == 2
    os.close(screen)
    assert b"2 files" in shown and b"100%" in shown


@pytest.mark.parametrize("arguments", [["--help"], ["separate", "--help"], ["--version"]])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "cwas", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and not imported & {"numba", "scipy", "matplotlib"}
    assert cwas.__version__ in done.stdout or "Usage: cwas" in done.stdout


def test_only_a_first_run_says_that_it_is_compiling():
    Path("first.py").write_text(
        "from cwas.core.compute import kernel\nfrom cwas.cli.common import working\n"
        "@kernel\ndef twice(x):\n    return 2 * x\nwith working('test'):\n    twice(1), twice(1.5)\n"
    )
    runs = [subprocess.run([sys.executable, "first.py"], capture_output=True, text=True, check=True) for _ in range(2)]
    assert [run.stderr for run in runs] == [f"cwas: {COMPILING}\n", ""]


NO_BACKEND = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}


def test_a_notebooks_backend_need_not_be_installed():
    for arguments in (["separate", "chord.wav", "--report"], ["inspect", "chord.wav", "--no-notes"]):
        status, _, errors = cwas_apart(*arguments, **NO_BACKEND)
        assert status == 0 and not [line for line in errors if "warning" in line]
    assert (OUT / "report.html").stat().st_size and Path("chord.png").stat().st_size


def test_a_report_that_fails_leaves_the_stems(monkeypatch):
    monkeypatch.setattr("cwas.view.report._png", lambda *_: 1 / 0)
    status, out, errors = cwas_here("separate", "chord.wav", "--report")
    assert status == 0 and len(errors) == 1 and "no report: unexpected ZeroDivisionError" in errors[0]
    assert sorted(contents(OUT)) == RESULT and "report" not in manifest(OUT) and "Report" not in out
    assert len(cwas.load(OUT).sources) == 2


def test_without_a_writable_home_or_install_caches_go_to_a_private_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "writable", lambda folder: False)
    monkeypatch.setattr(process.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(os, "environ", {})
    with process.prepare_process():
        folder = Path(os.environ["MPLCONFIGDIR"]).parent
        assert Path(os.environ["NUMBA_CACHE_DIR"]).parent == folder and folder.parent == tmp_path
    folder.chmod(0o777)
    os.environ.clear()
    with process.prepare_process():
        assert not os.environ


def test_stems_keep_their_place_in_time_and_their_speakers(notes):
    def placements(folder):
        found = []
        for path in sorted(Path(folder).glob("[0r]*")):
            with open_recording(path) as stem:
                found.append(stem.layout.placement)
        return found

    sound = np.tile(np.pad(notes.sum(0), (RATE, 0))[:, None], 4)
    Encoding().write(Path("take.wav"), [sound], RATE, 4, len(sound), Placement(79_380_000, 0x107))
    assert cwas_here("separate", "take.wav", "--start", "0.5").status == 0
    assert placements("separated/take") == [Placement(79_380_000 + RATE // 2, 0x107)] * 3
    result = cwas.load("separated/take")
    trimmed = result.rename_part(0, "low").save("trimmed", format="flac", trim=True)
    starts = [first for first, _ in manifest(trimmed)["extents"].values()]
    assert min(starts) > 0
    assert placements(trimmed) == [Placement(79_380_000 + RATE // 2 + start, 0x107) for start in [*starts, 0]]


def test_a_marks_part_counts_from_1_in_its_error_too():
    status, _, (line,) = cwas_here("separate", "chord.wav", "--mark", "1,A4,65")
    assert status == 2 and "from 1 to 64, not 65" in line


def test_the_demo_scores_its_stems_and_can_be_repeated():
    first, second = cwas_here("demo"), cwas_here("demo")
    assert first == second and first.status == 0
    rows = [line.split() for line in first.out.splitlines() if line.startswith(("horn", "clarinet", "violin"))]
    assert [row[2] for row in rows] == ["01_C4.wav", "02_E4.wav", "03_G4.wav"]
    assert min(float(row[-1]) for row in rows) > 25
    assert first.out.splitlines()[-1].startswith("Listen to")
    assert snr(soundfile.read("separated/cwas-demo/chord.wav")[0], cwas.load("separated/cwas-demo/chord").mix()) > 100


@pytest.mark.parametrize(("error", "status"), [(3e-5, 0), (0.01, 1)])
def test_the_demo_replaces_its_chord_from_another_version_but_not_an_edited_one(error, status):
    sound = sum(map(demo_chord.play, demo_chord.CHORD))
    soundfile.write("chord.wav", sound + error, demo_chord.RATE, "FLOAT")
    assert cwas_here("demo", "-o", ".").status == status


def test_the_demo_replaces_its_result_from_another_version_but_not_that_of_another_sound():
    soundfile.write("chord.wav", sum(map(demo_chord.play, demo_chord.CHORD)) + 3e-5, demo_chord.RATE, "FLOAT")
    assert cwas_here("separate", "chord.wav", "-o", ".", "--effort", "fast").status == 0
    assert cwas_here("demo", "-o", ".").status == 0
    write_chord("other/chord.wav")
    assert cwas_here("separate", "other/chord.wav", "-o", ".", "--force").status == 0
    assert "earlier result" in cwas_here("demo", "-o", ".").errors[0]


def test_the_demo_keeps_a_users_file():
    before = contents(".")
    status, _, errors = cwas_here("demo", "-o", ".")
    assert status == 1 and "chord.wav: it exists" in errors[0] and contents(".") == before
