"""Edits that release 0.1.0 saved open whole.

Its editor made them on a synthetic duet. The notes that it showed are in states.json, and what it played in a sound
file for each state, with a channel for the residual and then for each part. None of these files is ever made again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from sounds import snr

import cwas
from cwas.editor.session import open_session

DATA = Path(__file__).resolve().parents[1] / "data/history-1"
DONE = ["swap_parts", "add_part", "move_notes", "rename_part", "delete_notes", "set_gain", "retune_notes", "set_gain"]
UNDONE = "add_note"

pytestmark = pytest.mark.filterwarnings("error::cwas.CwasWarning")  # such as that the edits are left aside


@pytest.fixture
def session(tmp_path):
    result = shutil.copytree(DATA / "result", tmp_path / "result")
    with open_session(result, result / "edited", "") as session:
        yield session


def step(session, name):
    session.edit(session.revision, name, {}, lambda done: None)


def played(session, length):
    return [sound[0] for _, sound in sorted(session.present.render(0, length).items())]


def assert_as_released(session, name):
    expected, shown = json.loads((DATA / "states.json").read_bytes())[name], session.describe()
    assert [part["name"] for part in shown["parts"]] == expected["parts"]
    for note, was in zip(sorted(shown["notes"], key=lambda note: note["id"]), expected["notes"], strict=True):
        assert {key: note[key] for key in was} == pytest.approx(was, abs=0.005)
    heard = soundfile.read(DATA / f"{name}.flac")[0].T
    residual, *parts = played(session, heard.shape[1])
    np.testing.assert_allclose(residual, heard[0], atol=1e-3)
    # A retuned note is synthesised on opening, and so may differ a little from one version to the next.
    assert min(snr(was, part) for was, part in zip(heard[1:], parts, strict=True)) > 25


def test_it_opens_as_it_was_left(session):
    assert_as_released(session, "present")


def test_the_edit_that_was_undone_can_be_redone(session):
    assert session.describe()["redo"] == UNDONE
    step(session, "redo")
    assert_as_released(session, "redone")


def test_every_edit_can_be_undone(session):
    for label in reversed(DONE):
        assert session.describe()["undo"] == label
        step(session, "undo")
    assert session.describe()["undo"] is None
    stored = cwas.load(DATA / "result")
    sounds = [stored.residual, *(source.audio for source in stored.sources)]
    np.testing.assert_allclose(played(session, len(stored.residual)), sounds, atol=1e-3)
