"""Write rows as aligned text, CSV or JSON."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

FORMATS = ("text", "csv", "json")
FORMULA_SIGNS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one
# Control codes, stray bytes, and what reverses the text after it. Joiners and the like are part of the spelling.
UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# Text is for people: every command shows a quantity alike. CSV and JSON keep the keys and digits that they are given.
HEADINGS = {"hz": "Hz", "snr": "SNR", "si_sdr": "SI-SDR", "sdr": "SDR", "sir": "SIR", "sar": "SAR"}
TWO_DECIMALS = ("start", "end", "onset", "offset", "confidence", "beat", "delay ms")  # Hz and dB have one


def pitch_cells(hz: float, key: int | None = None) -> dict[str, Any]:
    """A frequency, its `key` or else the nearest note by name and number, and the cents from that note."""
    from cwas.core.units import hz_to_midi, note_name  # not at the top, where `cwas --help` would wait for NumPy

    exact = float(hz_to_midi(hz))
    midi = round(exact) if key is None else key
    return {"note": note_name(midi), "midi": midi, "hz": round(hz, 2), "cents": round(100 * (exact - midi))}


def write_table(rows: Sequence[Mapping[str, Any]], stream: TextIO, format: str, *, columns: Sequence[str] = ()) -> None:
    """Write rows that share their keys. `columns` gives a table that may have no rows its header.

    None, NaN and infinity become null in JSON. CSV is UTF-8. Open a file for CSV with ``newline=""``.
    """
    columns = list(columns or (rows[0] if rows else ()))
    cells = [[_plain(row.get(column)) for column in columns] for row in rows]
    if format == "json":
        finite = [[None if isinstance(v, float) and not math.isfinite(v) else v for v in row] for row in cells]
        stream.write("[" + ",".join("\n  " + json.dumps(dict(zip(columns, row))) for row in finite) + "\n]\n")
    elif format == "csv":
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():  # Windows would redirect it in a code page
            stream.reconfigure(encoding="utf-8", errors=stream.errors)
        if columns:
            csv.writer(stream, lineterminator="\n").writerows([map(_inert, row) for row in [columns, *cells]])
    else:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        for line in _text_lines(columns, cells):
            stream.write(line.rstrip().encode(encoding, "replace").decode(encoding) + "\n")


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value


def _printable(text: str) -> str:
    return UNSAFE.sub(lambda sign: " " if sign[0].isspace() else "?", text)


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = _printable(value)
    return "'" + text if text.lstrip().startswith(FORMULA_SIGNS) else text


def _text_lines(columns: Sequence[str], cells: Sequence[Sequence[Any]]) -> list[str]:
    """The headings and the rows in line, with numbers to the right."""
    from rich.cells import cell_len

    headings = [HEADINGS.get(column) or column.replace("_db", " dB").replace("_", " ") for column in columns]
    decimals = [2 if column in TWO_DECIMALS else 1 for column in columns]
    worded = [any(isinstance(row[index], str | bool) for row in cells) for index in range(len(columns))]
    texts = [[text.strip() for text in row] for row in (headings, *(map(_text, row, decimals) for row in cells))]
    widths = [max(map(cell_len, column)) for column in zip(*texts)]

    def padded(text: str, width: int, words: bool) -> str:
        gap = " " * (width - cell_len(text))
        return text + gap if words else gap + text

    return ["  ".join(map(padded, row, widths, worded)) for row in texts] if columns else []


def _text(value: Any, decimals: int) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:z.{decimals}f}"
    return "-" if value is None else _printable(str(value))
