"""Show what `cwas separate` found, to people and to scripts."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from cwas.cli.common import printable
from cwas.cli.task import Outcome
from cwas.core.instruments import CHORDAL
from cwas.core.quality import GRADES, grade
from cwas.io.store.manifest import Document
from cwas.io.tables import pitch_cells, write_table

MOST_NOTES = 24  # a screenful; longer pieces get a row for each part
MOST_SWAPS = 4  # that fit on a line


def show(file: Path, folder: Path, document: Document) -> None:
    """Print the table of one result, its doubts and its other files."""
    sources = document["sources"]
    notes = sum(len(source["notes"]) for source in sources)
    found = f"{counted(len(sources), 'source')}, {counted(notes, 'note')}" if notes else "no pitched notes found"
    start = document["settings"]["start"]
    print(printable(f"{file}: {found}{f' (time 0 is {start:g} s into it)' if start and notes else ''} -> {folder}"))
    write_table(_rows(sources, by_note=notes <= max(MOST_NOTES, len(sources))), sys.stdout, "text")
    for source in sources:
        if source["doubt"]:
            print(printable(f"{source['file']} is doubtful: {source['doubt']}"))
    # A few doubtful notes are in every piece. They are worth a line only where they spoil a stem.
    spoiled = {n for n, source in enumerate(sources) if source.get("expected_snr", 0) < GRADES["fair"]}
    if swaps := [swap for swap in document.get("swaps", ()) if spoiled.intersection(swap["parts"])]:
        worst = sorted(swaps, key=lambda swap: swap["probability"] * (swap["start"] - swap["end"]))[:MOST_SWAPS]
        places = ", ".join(map(_swap_text, sorted(worst, key=lambda swap: swap["start"])))
        print(f"Parts may be swapped at {places}{', ...' * (len(swaps) > MOST_SWAPS)}; --mark settles that")
    told = any(document["settings"].get(key) for key in ("n_sources", "instruments", "score", "pitches"))
    if len(sources) == 1 < notes and sources[0].get("instrument") in CHORDAL and not told:
        print(f"One {sources[0]['instrument']} is one part; -n splits it into voices, and --by note into notes")
    if document.get("minus"):
        print(printable(f"Without {' and '.join(document['minus']['sources'])}: {folder / document['minus']['file']}"))
    if document.get("report"):
        print(printable(f"Report: {folder / document['report']}"))
    sys.stdout.flush()


def counted(count: int, noun: str) -> str:
    """Such as "1 note" or "2 notes"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def _swap_text(swap: Document) -> str:
    minutes, seconds = divmod(round(swap["start"], 1), 60)
    return f"{minutes:.0f}:{seconds:04.1f} ({swap['parts'][0] + 1} and {swap['parts'][1] + 1})"


def _rows(sources: list[Document], by_note: bool) -> list[dict[str, Any]]:
    named = any([note["name"] for note in source["notes"]] != [source["name"]] for source in sources)
    placed = any(source["position"] for source in sources)
    known = any(source.get("instrument") not in (None, source["name"]) for source in sources)
    judged = any("expected_snr" in source for source in sources)
    rows = []
    for source in sources:
        notes = source["notes"]
        cells = [_note_cells(note, named) for note in notes or [{}]] if by_note else [_part_cells(notes)]
        stem = {"level_db": source["level"], **(_position_cells(source["position"]) if placed else {})}
        stem |= {"quality": grade(source.get("expected_snr"))} if judged else {}
        played = {"instrument": source.get("instrument")} if known else {}
        rows += [{"name": source["name"], **played, **cell, **stem, "file": source["file"]} for cell in cells]
    return rows


def _note_cells(note: Document, named: bool) -> dict[str, Any]:
    """`note` is empty for a part that is silent."""
    pitch = pitch_cells(note["hz"], note.get("midi")) if note else {}
    return {
        **{column: pitch.get(column) for column in (("note",) if named else ()) + ("hz", "cents")},
        **_span_cells([note] if note else []),
    }


def _part_cells(notes: list[Document]) -> dict[str, Any]:
    pitches = sorted(notes, key=lambda note: note["hz"])
    compass = "-".join(dict.fromkeys(note["name"] for note in pitches[:1] + pitches[-1:]))
    return {"notes": len(notes), "range": compass or None, **_span_cells(notes)}


def _span_cells(notes: list[Document]) -> dict[str, Any]:
    return {
        "start": min((note["start"] for note in notes), default=None),
        "end": max((note["end"] for note in notes), default=None),
    }


def _position_cells(position: Document | None) -> dict[str, Any]:
    return {
        "R-L dB": position and position["level_difference"],
        "delay ms": position and 1000 * position["delay"],
    }


def record(file: Path, folder: Path | None, outcome: Outcome) -> dict[str, Any]:
    """An entry of the list that --json prints. Every entry has the same keys."""
    document = outcome.document or {}
    return {
        "input": str(file),
        "status": outcome.status,
        "folder": str(folder) if document else None,
        "error": outcome.error,
        "warnings": outcome.warnings,
        **{key: document.get(key) for key in ("gain", "residual", "minus", "report", "swaps")},
        "sources": document.get("sources", []),
    }
