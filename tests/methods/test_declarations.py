"""A method is one file, which declares its channels and options."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile
from sounds import RATE, contour, tone

import cwas
from cwas import methods

METHOD = """
from cwas.core.note_event import Clip

CHANNELS = 3
OPTIONS = {"own_share": {"help": "how much a note takes", "choices": ("all", "half")}}


def separate(audio, rate, notes, own_share="all"):
    return [Clip(0, audio / (1 if own_share == "all" else 2)) for _ in notes]
"""
AUDIO = np.outer(tone(60, 0.5), [1, 0.5, 0.2])


@pytest.fixture
def added(tmp_path, monkeypatch):
    """The folder of one more method, "greedy"."""
    (tmp_path / "greedy.py").write_text(METHOD)
    monkeypatch.setattr(methods, "__path__", [*methods.__path__, str(tmp_path)])
    methods.available.cache_clear()
    yield tmp_path
    methods.available.cache_clear()
    sys.modules.pop("cwas.methods.greedy", None)


def test_a_new_file_is_a_method_with_its_options(added):
    result = cwas.separate(AUDIO, RATE, method="greedy", own_share="half", pitches=[contour([60])])
    np.testing.assert_allclose(result.sources[0].audio, AUDIO / 2, atol=1e-6)
    assert (result.settings["method"], result.settings["own_share"]) == ("greedy", "half")


@pytest.mark.parametrize(
    ("audio", "options", "cause"),
    [
        (AUDIO[:, :2], {"method": "greedy"}, "it has 2 channels, but the method greedy needs 3 different channels"),
        (AUDIO, {"method": "greedy", "own_share": "none"}, "own_share must be one of all, half"),
        (AUDIO, {"own_share": "half"}, "own_share belongs to the method greedy, not to coherent"),
        (AUDIO, {"method": "greedy", "share": None}, "there is no option 'share'"),
    ],
)
def test_what_it_declares_is_checked(added, audio, options, cause):
    with pytest.raises(cwas.CwasError, match=cause):
        cwas.separate(audio, RATE, **options)


def test_its_options_are_flags(added):
    soundfile.write(added / "in.wav", AUDIO, RATE, "FLOAT")
    script = (
        "import sys, cwas.methods as m; m.__path__.append(sys.argv[1]); from cwas.cli import main; main(sys.argv[2:])"
    )
    flags = ["separate", added / "in.wav", "-o", added / "out", "--method", "greedy", "--own-share", "half"]
    subprocess.run([sys.executable, "-c", script, added, *flags], check=True, capture_output=True)
    np.testing.assert_allclose(cwas.load(added / "out" / "in").sources[0].audio, AUDIO / 2, atol=1e-6)
