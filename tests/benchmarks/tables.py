r"""Write the table of recorded players into README.md and docs/results.md, from the same figures.

    python tests/benchmarks/quality.py DATA --recipe tests/benchmarks/results.toml --format json \
        --given nothing score > figures.json
    python tests/benchmarks/tables.py figures.json

Several files, such as those of runs with different --set, are read as one.
"""

import argparse
import json
import re
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
MARK = "<!-- This table is written by tests/benchmarks/tables.py. -->"
# Each set of docs/results.md, with its title in the README if it has a row there.
SETS = {
    "duos": "Duos",
    "accompanied": "A soloist with piano or guitar",
    "bach10": "Chorales for four instruments (Bach10)",
    "ensembles": "Other quartets and a trio",
    "urmp": None,
    "piano-trio": None,
    "singers": "Singers",
    "halls": "Players in rooms",
    "combos": "Two or three players with drums",
    "choirs": "A choir in four sections",
    "groups": "**Groups of two to five that nothing was chosen on**",
}
BLIND, SCORE, IDEAL = ("nothing", "snr"), ("score", "snr"), ("nothing", "wiener")
HEADLINES = {"Told nothing": BLIND, "With the score": SCORE, "Ideal mask": IDEAL}
DETAILS = {
    "Blind": BLIND, "p10": ("nothing", "p10"), "Count": ("nothing", "count"), "Named": ("nothing", "named"),
    "With the score": SCORE, "Ideal mask": IDEAL,
}  # fmt: skip
PERCENTAGES = "count", "named"


def table(figures, corner, titles, columns):
    def cell(name, given, measure):
        value = figures.get((name, given), {}).get(measure)
        return "" if value is None else f"{value:.0f}" if measure in PERCENTAGES else f"{value:.1f}"

    rows = [[title, *(cell(name, *column) for column in columns.values())] for name, title in titles.items() if title]
    head, *body = (f"| {' | '.join(row)} |\n" for row in [[corner, *columns], *rows])
    return "".join([head, "|---" * (len(columns) + 1) + "|\n", *body])


def with_table(page, text):
    """The page's text with this table after its mark."""
    marked = re.escape(MARK) + r"\n\n(\|.*\n)+"
    changed, count = re.subn(marked, lambda _: f"{MARK}\n\n{text}", page.read_text("utf-8"))
    return changed if count == 1 else sys.exit(f"{page}: it needs one table after the line {MARK}")


def main(words=None, project=PROJECT):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", type=Path, nargs="+", metavar="JSON")
    rows = [row for path in parser.parse_args(words).files for row in json.loads(path.read_text("utf-8"))]
    figures = {(row["set"], row["given"]): row for row in rows if row["method"] == "coherent" and not row["piece"]}
    if missing := [name for name in SETS if (name, "nothing") not in figures]:
        sys.exit(f"there are no blind figures for {', '.join(missing)}")
    tables = {
        project / "README.md": table(figures, "Recorded players", SETS, HEADLINES),
        project / "docs/results.md": table(figures, "Set", dict(zip(SETS, SETS)), DETAILS),
    }
    for page, text in {page: with_table(page, text) for page, text in tables.items()}.items():
        page.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
