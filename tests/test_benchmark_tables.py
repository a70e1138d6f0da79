"""The README's figures and those of the manual come from one output."""

import json
import re
import shutil

import pytest
from benchmarks import tables

PAGES = "README.md", "docs/results.md"


def marked_rows(page):
    lines = re.match(r"\n\n((?:\|.*\n)+)", page.read_text("utf-8").partition(tables.MARK)[2])[1].splitlines()
    return {title: cells for title, *cells in ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)}


def written(folder, names):
    (folder / "docs").mkdir()
    for page in PAGES:
        shutil.copy(tables.PROJECT / page, folder / page)
    blind = {"method": "coherent", "given": "nothing", "piece": None, "snr": 1.26, "p10": 0.5, "count": 91.67}
    rows = [blind | {"set": name, "named": None, "wiener": 3.0} for name in names]
    rows += [rows[0] | other for other in ({"given": "score", "snr": 2.0}, {"piece": "one"}, {"method": "cam"})]
    rows[-1]["snr"] = rows[-2]["snr"] = 9
    (folder / "figures.json").write_text(json.dumps(rows))
    return [str(folder / "figures.json")]


def test_both_tables_get_the_figures_of_whole_sets_and_the_rest_of_the_pages_stays(tmp_path):
    tables.main(written(tmp_path, tables.SETS), tmp_path)
    readme, results = (marked_rows(tmp_path / page) for page in PAGES)
    assert readme["Duos"] == ["1.3", "2.0", "3.0"] and readme["Singers"] == ["1.3", "", "3.0"]
    assert results["duos"] == ["1.3", "0.5", "92", "", "2.0", "3.0"]
    for page in PAGES:
        before, after = ((root / page).read_text("utf-8").splitlines() for root in (tables.PROJECT, tmp_path))
        assert len(before) == len(after)
        assert sum(old != new for old, new in zip(before, after)) <= len(tables.SETS)


def test_a_missing_set_changes_neither_page(tmp_path):
    with pytest.raises(SystemExit, match="no blind figures for groups"):
        tables.main(written(tmp_path, list(tables.SETS)[:-1]), tmp_path)
    assert all((tmp_path / page).read_bytes() == (tables.PROJECT / page).read_bytes() for page in PAGES)


def test_the_readme_says_what_the_manual_says():
    readme, results = (marked_rows(tables.PROJECT / page) for page in PAGES)
    for name, title in tables.SETS.items():
        blind, *_, score, ideal = results[name]
        assert title is None or readme[title] == [blind, score, ideal]
