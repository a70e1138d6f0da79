import csv
import io
import json

import numpy as np

from cwas.io.tables import write_table

ROWS = [{"name": "=1+1", "level": np.float32(-3.25)}, {"name": "尺八\x1b[0m", "level": np.nan}]


def written(rows, format, **options):
    stream = io.StringIO()
    write_table(rows, stream, format, **options)
    return stream.getvalue()


def test_csv_holds_no_formula_and_keeps_negative_numbers():
    rows = [{"name": name, "level": -3.5} for name in ("=1+1", "@x", "\t-2", "a,b")]
    cells = list(csv.reader(io.StringIO(written(rows, "csv"))))[1:]
    assert cells == [[name, "-3.5"] for name in ("'=1+1", "'@x", "' -2", "a,b")]


def test_json_is_exact_and_strict():
    assert json.loads(written(ROWS, "json")) == [ROWS[0], {"name": "尺八\x1b[0m", "level": None}]


def test_text_lines_up_and_cannot_steer_a_terminal():
    assert written(ROWS, "text").splitlines() == ["name      level", "=1+1       -3.2", "尺八?[0m      -"]


def test_an_empty_table_keeps_its_header():
    assert written([], "csv", columns=["a", "b"]) == "a,b\n"
    assert json.loads(written([], "json")) == []


def test_joiners_are_part_of_a_name_but_what_reverses_a_line_is_not():
    names = ["سه\u200cتار", "👩\u200d🎤", "a\u202eb"]
    assert written([{"name": name} for name in names], "csv").split()[1:] == [*names[:2], "a?b"]
