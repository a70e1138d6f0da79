"""What differs on Windows, with its ways put in place by each test."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from commands import write_chord
from editor_client import until

from cwas.cli import main, process

# There os.kill ends a process on the spot, whatever the signal, and no thread can be sent one.
SIGNALS = """
import os, signal
os.kill = lambda pid, number, kill=os.kill: kill(pid, signal.SIGKILL)
del signal.pthread_kill
"""


@pytest.fixture(autouse=True)
def _inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("shell", "inputs"), [(False, ["take [1] a.wav", "take [1] b.wav"]), (True, ["take [1]*"])])
def test_wildcards_are_expanded_only_if_the_shell_has_not(monkeypatch, capsys, shell, inputs):
    for name in ("take [1] b.wav", "take [1] a.wav", "take 1.wav"):
        Path(name).touch()
    monkeypatch.setattr(process, "SHELL_EXPANDS", shell)
    monkeypatch.setattr(sys, "argv", ["cwas", "separate", "take [1]*", "none*.wav", "--json"])
    assert main() == 1
    assert [record["input"] for record in json.loads(capsys.readouterr().out)] == [*inputs, "none*.wav"]


def test_redirected_csv_is_utf8_whatever_the_code_page():
    write_chord("chord.wav")
    Path("pitches.csv").write_text("time,скрипка\n" + "".join(f"{n / 100},261.6\n" for n in range(50)), "utf-8")
    command = [sys.executable, "-m", "cwas", "notes", "chord.wav", "--pitches", "pitches.csv", "--format", "csv"]
    assert "скрипка" in subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}).decode()


def test_ctrl_c_lets_the_workers_clean_up(tmp_path):
    for name in "ab":
        write_chord(f"{name}.wav", seconds=60)
    Path("sitecustomize.py").write_text(SIGNALS)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    command = [sys.executable, "-m", "cwas", "separate", "a.wav", "b.wav", "--jobs", "2"]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE) as run:
        until(lambda: len([*Path().glob("separated/.cwas-*/old")]) == 2)
        run.send_signal(signal.SIGINT)
        run.stderr.read()  # ends once the workers, which share it, are gone
    assert run.returncode == 130 and not os.listdir("separated")
