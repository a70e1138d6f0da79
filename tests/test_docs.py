"""Every example in the manual and in the docstrings runs."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest
import soundfile
from commands import cwas_here, write_chord
from matplotlib import pyplot
from scores import played, write_song
from sounds import RATE, melody

import cwas

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [module.name for module in pkgutil.walk_packages(cwas.__path__, "cwas.")]
MODULES = [name for name in MODULES if "__main__" not in name and not name.startswith("cwas.training")]
DUET = [[50, 52, 53, 55, 57, 55], [66, 67, 69, 71, 73, 71]]


def anchors(page):
    """Those that GitHub makes of its headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The files that the manual's examples speak of."""
    monkeypatch.chdir(tmp_path)
    write_chord("chord.wav", (60, 64, 67), 3)
    soundfile.write("duet.wav", sum(melody(part) for part in DUET), RATE)
    notes = ([event for n, key in enumerate(part) for event in played(key, 500 * n, 500 * n + 500)] for part in DUET)
    write_song("duet.mid", *notes)
    yield tmp_path
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_and_its_links_lead_somewhere(page, folder):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            words = shlex.split(line, comments=True)
            if words[:1] == ["cwas"]:  # the rest sets up an environment or runs a benchmark
                run = cwas_here(*words[1 : words.index(">") if ">" in words else None])
                assert run.status == 0, (line, run.errors)
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / link if link else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{link}#{anchor}"


def test_the_examples_in_docstrings_run(folder):
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
