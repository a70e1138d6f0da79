"""A damaged separation.json or history is refused, or else can be shown, played and exported."""

import io
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from mutations import VALUES, fuzz, in_bytes, in_json

import cwas
from cwas.editor.session import open_session
from cwas.io.scores.midi_writer import write_midi

DATA = Path(__file__).parents[1] / "data"
CELLS = [("steps", "label"), ("steps", "undone"), ("clips", "start"), ("clips", "samples"), ("result", "fingerprint")]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "result")


def use(result, edited):
    with open_session(result, edited, "") as session:
        while True:
            json.dumps(state := session.describe(), allow_nan=False)
            json.dumps(session.bars.describe(session.present), allow_nan=False)
            session.mix([], []).read(0, 2000)
            write_midi(session.present.lines(), io.BytesIO())
            if not state["redo"]:
                return
            session.edit(session.revision, "redo", {}, print)


def test_manifests(stored, tmp_path):
    def read(path):
        result = cwas.load(path)
        assert result.mix().shape == result.residual.shape and repr([source.notes for source in result.sources])
        result.save(tmp_path / "copy", force=True)
        use(stored, stored / "edited")

    cwas.load(stored).save(stored, trim=True, force=True)
    fuzz(stored / "separation.json", in_json, read, 100)


@pytest.mark.parametrize("damaged", ["bytes", "cells"])
def test_histories(stored, tmp_path, damaged):
    def in_cells(data, draw):
        (copy := tmp_path / "copy.sqlite").write_bytes(data)
        table, column = draw.choice([("steps", "change")] * 12 + CELLS)
        with closing(sqlite3.connect(copy, isolation_level=None)) as database:
            row, old = draw.choice(database.execute(f"SELECT rowid, {column} FROM {table}").fetchall())
            if column in ("change", "fingerprint"):
                new = in_json(old.encode(), draw).decode(errors="replace")
            else:
                new = in_bytes(old, draw) if column == "samples" else draw.choice([*VALUES[:11], None, "x", b"x"])
            database.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", [new, row])
        return copy.read_bytes()

    (history,) = shutil.copytree(DATA / "edits-1", stored / "edited").iterdir()
    with open_session(stored, history.parent, "") as session:
        for edit, arguments in [("add_part", {"name": "tuba"}), *[("undo", {})] * 6]:
            session.edit(session.revision, edit, arguments, print)
    history.with_name("mix.wav").touch()  # keeps the folder when a history that seems empty is removed
    fuzz(history, in_bytes if damaged == "bytes" else in_cells, lambda _: use(stored, history.parent), 60)


@pytest.mark.parametrize(("old", "new"), [('"coherent"', "NaN"), ('"01_low.flac"', '"a\\nb"')])
def test_what_could_not_be_saved_again_or_named_in_a_line_is_damage(stored, old, new):
    (stored / "separation.json").write_text((stored / "separation.json").read_text().replace(old, new))
    with pytest.raises(cwas.CwasError, match="separation.json: it is damaged"):
        cwas.load(stored)


def test_a_pitch_beyond_midi_is_written_on_its_last_key(stored):
    (stored / "separation.json").write_text((stored / "separation.json").read_text().replace("263.11684", "21600"))
    use(stored, stored / "edited")
