"""``cwas edit`` as a process."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
from commands import contents, cwas_apart, cwas_here, manifest
from duets import BEAT, HIGH, LOW, RATE, players
from editor_client import PATIENCE, ask, edit, until
from scores import write_musicxml, xml_note
from sounds import contour

from cwas.cli import app
from cwas.cli import edit as cli_edit
from cwas.editor.server import Server
from cwas.editor.session import PREVIEW, Session

# Of a collection, or of files that the editor's exports stand in for.
ONLY_SEPARATE = {"files", "jobs", "scheduler", "skip_existing", "as_json", "minus", "report", "trim"}


@contextmanager
def running(*arguments, browser=False):
    """The process, and the address that it prints."""
    command = [sys.executable, "-m", "cwas", "edit", *["--no-browser"] * (not browser), *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def opened(url):
    until(lambda: ask(url, "status").json["revision"] is not None)
    return ask(url, "state").json


@pytest.fixture
def take(tmp_path):
    (times, low), (_, high) = contour(LOW, BEAT), contour(HIGH, BEAT)
    np.savetxt(tmp_path / "notes.csv", np.c_[times, low, high], delimiter=",", header="time,cello,oboe", comments="")
    soundfile.write(tmp_path / "take.wav", players().sum(0), RATE)
    return tmp_path / "take.wav"


def write_duet(path):
    """The score of the take, from bar 17, with the oboe written a tone too high."""
    parts = {"cello": LOW, "oboe": [key + 2 for key in HIGH]}
    bars = {name: ["".join(map(xml_note, bar)) for bar in (keys[:4], keys[4:])] for name, keys in parts.items()}
    return write_musicxml(path, bars, first=17)


def test_it_takes_the_options_of_separate():
    ours, theirs = (
        {each.name: (each.opts, each.default, each.multiple) for each in app.commands[name].params}
        for name in ("edit", "separate")
    )
    assert set(theirs) - set(ours) == ONLY_SEPARATE
    assert [name for name in set(ours) & set(theirs) if ours[name] != theirs[name]] == ["out"]  # by its default


def test_every_option_reaches_the_separation_as_it_does_from_separate(take, monkeypatch):
    seen = []
    monkeypatch.setattr("cwas.cli.task.Options.__post_init__", lambda options: seen.append(options) or sys.exit(9))
    blind = (
        "-n 2 --instruments cello,oboe --mark 1,A4,2 --method similarity --shared split --by note --fmin 99 --fmax 999"
    )
    scored = f"--score {write_duet(take.with_suffix('.musicxml')).name} --bars 18 --transpose oboe=-2 --no-align"
    monkeypatch.chdir(take.parent)
    for options in [
        f"{blind} --start 1 --duration 2 --format flac --bits 16 --force",
        "--finder klapuri --effort fast",
        scored,
    ]:
        for command in ("separate", "edit"):
            with pytest.raises(SystemExit):
                cwas_here(command, take, *options.split())
        assert vars(seen[-1]) == vars(seen[-2]) | {"trim": "note" in options}


def test_a_recording_is_separated_and_its_edits_survive_a_kill(take, tmp_path):
    options, before = ["--pitches", tmp_path / "notes.csv", "-o", tmp_path / "out"], contents(tmp_path)
    with running(take, *options) as (process, url):
        assert [part["name"] for part in opened(url)["parts"]] == ["cello", "oboe"]
        edit(url, "delete_notes", notes=[0])
        edit(url, "rename_part", part=1, name="flute")
        sound = ask(url, "mix.wav?solo=0").body
    assert process.returncode and manifest(tmp_path / "out" / "take")["sources"][1]["name"] == "oboe"
    with running(take, *options) as (process, again):
        state = opened(again)
        assert (len(state["notes"]), state["parts"][1]["name"], state["undo"]) == (15, "flute", "rename_part")
        assert again != url and len(ask(again, "mix.wav?solo=0").body) == len(sound)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0 and "earlier result" in errors and "Traceback" not in errors
    assert contents(tmp_path).items() >= before.items()
    status, _, (line,) = cwas_here("edit", take, "-n", "3", "-o", tmp_path / "out")
    assert status == 1 and "other options" in line


def test_a_long_recording_is_previewed_and_then_refined(take, tmp_path, monkeypatch):
    seen, separate = {}, cli_edit._separate

    def refine(server, task):
        seen["preview"] = ask(server.url, "state").json
        seen["early"] = ask(server.url, "edit", {"revision": PREVIEW, "edit": "undo", "arguments": {}})
        seen["folder"], seen["server"] = server.session.folder.parent, server
        separate(server, task)

    def finish(session):
        seen["late"] = ask(seen["server"].url, "edit", {"revision": PREVIEW, "edit": "undo", "arguments": {}})
        raise KeyboardInterrupt

    monkeypatch.setattr(cli_edit, "PREVIEW_SECONDS", 1)
    monkeypatch.setattr(cli_edit, "_separate", refine)
    monkeypatch.setattr(Session, "warm_up", finish)
    assert cwas_here("edit", take, "-n", "2", "--no-browser", "-o", tmp_path / "out").status == 0
    assert seen["preview"]["revision"] == PREVIEW and {note["key"] for note in seen["preview"]["notes"]} >= set(LOW)
    assert seen["early"].status == 400 and "preview" in seen["early"].json["error"]
    assert seen["late"].status == 409
    assert "effort" not in manifest(tmp_path / "out" / "take")["settings"] and not seen["folder"].exists()


def test_the_preview_of_a_killed_run_is_cleared_by_the_next(take, tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    killed = "import os\nfrom cwas.cli import edit\nedit.PREVIEW_SECONDS = 1\nedit._separate = lambda *_: os._exit(9)"
    options = ["--pitches", tmp_path / "notes.csv", "--method", "cam", "--no-browser", "-o", tmp_path / "out"]
    assert cwas_apart("edit", take, *options, before=killed, TMPDIR=str(temporary)).status == 9 and contents(temporary)
    cwas_here("edit", tmp_path / "absent.wav")
    assert not any(temporary.iterdir())


def test_bars_of_a_score_are_shown_and_the_same_command_knows_its_result(take, tmp_path):
    score = write_duet(tmp_path / "duet.musicxml")
    options = [take, "--score", score, "--bars", "18", "--transpose", "oboe=-2", "-o", tmp_path / "out"]
    for _ in range(2):
        with running(*options) as (_, url):
            state, bars = opened(url), ask(url, "bars").json["bars"]
    assert [(bar["name"], bar["time"]) for bar in bars] == [("18", pytest.approx(0, abs=0.1))]
    assert [note["key"] for note in state["notes"]] == LOW[4:] + HIGH[4:]
    assert "other options" not in str(cwas_here("separate", *options, "--skip-existing").errors)
    assert "other options" in str(cwas_here("separate", *options, "--skip-existing", "--start", "1").errors)


def test_the_edits_of_a_result_can_be_kept_elsewhere(result, tmp_path):
    before = contents(result)
    with running(result, "-o", tmp_path / "mine") as (_, url):
        opened(url)
        edit(url, "add_part", name="horn")
    assert contents(result) == before and list((tmp_path / "mine" / "duet" / "edited").glob("history-*.sqlite"))


def test_the_browser_is_opened_without_the_token_and_sigterm_leaves_nothing(result, tmp_path, monkeypatch):
    browser, visited = tmp_path / "browser", tmp_path / "visited"
    browser.write_text(f'#!/bin/sh\necho "$1" > "{visited}"\n')
    browser.chmod(0o700)
    monkeypatch.setenv("BROWSER", str(browser))
    with running(result, browser=True) as (process, url):
        launch = until(lambda: visited.exists() and visited.read_text().strip())
        assert not launch.startswith(url) and url.endswith(ask(launch).headers["Location"])
        opened(url)
        process.terminate()
        assert process.wait(PATIENCE) == 143 and not (result / "edited").exists()


def test_a_mistake_gets_one_line(result, take, tmp_path):
    (tmp_path / "words.wav").write_text("no sound")
    with Server() as other:
        for arguments, status, message in [
            ([tmp_path / "absent.wav"], 1, "no such file"),
            ([tmp_path], 1, "holds no separation.json; give a folder such as"),
            ([result, "-n", "2"], 2, "separated already"),
            ([result, "--port", "70000"], 2, "--port must be"),
            ([result, "--port", other.port], 1, f"cannot serve the editor on port {other.port}"),
            ([tmp_path / "words.wav", "-o", tmp_path / "out"], 1, "cannot decode it"),
        ]:
            run = cwas_here("edit", "--no-browser", *arguments)
            assert run.status == status and len(run.errors) == 1 and message in run.errors[0], arguments
