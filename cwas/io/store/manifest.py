"""``separation.json``: everything about a result but its sound. docs/formats.md describes it."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cwas.core.errors import CwasError, InputError
from cwas.core.limits import MAX_SECONDS, check_recording
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent, Position
from cwas.core.placement import Placement
from cwas.core.recording import Layout
from cwas.core.units import note_name
from cwas.io.atomic import sync

MANIFEST = "separation.json"
REPORT = "report.html"
FORMAT = 1  # raised only by a change that older versions would misread
TRIMMED_FORMAT = 2  # written only where each stem covers just a stretch of the recording
DTYPES = {"float32": np.float32, "float64": np.float64}
LOWEST_GAIN = -700.0  # dB: brings the largest sample that cwas takes below full scale

Document = dict[str, Any]


def describe_layout(layout: Layout, rate: int) -> Document:
    """The fields that give the stems their shape."""
    array = {"channel_axis": layout.channel_axis, "dtype": np.dtype(layout.dtype).name}
    placement = {key: value for key, value in vars(layout.placement).items() if value is not None}
    return {"rate": rate, "channels": layout.channels, "samples": layout.length, **placement, "array": array}


def describe_line(line: Line, file: str) -> Document:
    """An entry of ``sources``."""
    return {
        "name": line.name,
        "instrument": line.instrument,
        "file": file,
        "level": round(float(line.level), 6),
        "doubt": line.doubt,
        **({} if line.expected_snr is None else {"expected_snr": round(line.expected_snr, 1)}),
        "position": _describe_position(line.position),
        "notes": [_describe_note(note) for note in line.notes],
        **({"omitted": [_describe_note(note) for note in line.omitted]} if line.omitted else {}),
    }


def _describe_position(position: Position | None) -> Document | None:
    if position is None:
        return None
    return {
        "level_difference": round(float(position.level_difference), 6),
        "delay": round(float(position.delay), 10),
        "inverted": bool(position.inverted),
    }


def _describe_note(note: NoteEvent) -> Document:
    cents = 1200 * np.log2(np.asarray(note.contour, float) / note.hz)
    return {
        "name": note_name(note.midi),
        "start": round(float(note.start), 6),
        "end": round(float(note.end), 6),
        "hz": round(note.hz, 5),
        "confidence": round(float(note.confidence), 6),
        "inharmonicity": float(f"{note.stiffness:.7g}"),
        "part": int(note.part),
        "part_confidence": round(float(note.part_confidence), 6),
        **({} if note.rival is None else {"rival": int(note.rival)}),
        **({} if note.key is None else {"midi": int(note.key)}),
        **({} if note.bar is None else {"bar": int(note.bar)}),
        **({} if note.beat is None else {"beat": round(float(note.beat), 6)}),
        **({} if note.departure is None else {"departure": note.departure}),
        **({} if note.level is None else {"level": round(float(note.level), 6)}),
        **({"position": _describe_position(note.position)} if note.position else {}),
        "contour": [int(value) if value.is_integer() else value for value in cents.round(1).tolist()],
    }


def write_manifest(folder: Path, document: Document) -> None:
    """Write indented JSON with each note on one line."""
    # A file name that is not valid Unicode comes out as JSON's own \\uXXXX escapes.
    (folder / MANIFEST).write_text(_laid_out(document, "") + "\n", "utf-8", "backslashreplace")
    sync(folder / MANIFEST)


def _laid_out(value: Any, indent: str) -> str:
    inner = indent + "  "
    if value and isinstance(value, dict) and "contour" not in value:
        items, ends = [f"{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items()], "{}"
    elif value and isinstance(value, list) and isinstance(value[0], dict):
        items, ends = [_laid_out(item, inner) for item in value], "[]"
    else:
        return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{ends[1]}"


def suggest_result(folder: Path) -> str:
    """The end of a message to somebody who gave the folder above a result."""
    inner = min(folder.glob(f"*/{MANIFEST}"), default=None)
    return f"; give a folder such as {inner.parent}" if inner else ""


def read_manifest(folder: Path) -> Document:
    """The document of a result folder, with its format and its file names checked."""
    path = folder / MANIFEST
    if not folder.is_dir():
        raise InputError(f"{folder}: {'it is a file, not a folder' if folder.exists() else 'no such folder'}")
    if not path.is_file():
        raise InputError(f"{folder}: it holds no {MANIFEST}{suggest_result(folder)}")
    with reading(folder):
        document = json.loads(path.read_bytes())
        version = _typed(document["format"], int)
        if version > TRIMMED_FORMAT:
            raise InputError(f"{path}: it has format {version}, from a newer cwas; this one reads formats 1 and 2")
        _number(version, FORMAT, TRIMMED_FORMAT)
        listed_files(document)
    return document


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Report whatever is missing from a document, or has the wrong type or value, as damage."""
    path = folder / MANIFEST
    try:
        yield
    except CwasError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    except KeyError as error:
        raise InputError(f"{path}: it is damaged: {error} is missing or unknown") from error
    except (ArithmeticError, AttributeError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{path}: it is damaged: {error}") from error


def listed_files(document: Document) -> list[str]:
    """Every file that belongs to the result, but the manifest itself."""
    names = [entry["file"] for entry in _typed(document["sources"], list)] + [document["residual"]]
    names += [document["minus"]["file"]] if document.get("minus") else []
    names += [document["report"]] if document.get("report") else []
    for name in names:
        if _typed(name, str) in ("", ".", "..") or any(sign in name for sign in "/\\:\0\n\r"):
            raise ValueError(f"{name!r} is not the name of a file in this folder")
    return names


def parse_layout(document: Document, label: str) -> tuple[Layout, int]:
    """The layout and the rate."""
    rate, channels, length = (_typed(document[key], int) for key in ("rate", "channels", "samples"))
    check_recording(label, rate, channels, length)
    _number(length, 1)
    axis = document["array"]["channel_axis"]
    if axis not in (0, 1) and (axis, channels) != (None, 1):
        raise ValueError(f"{axis!r} is no channel axis")
    placement = Placement(**{key: _typed(document[key], int) for key in vars(Placement()) if key in document})
    return Layout(channels, length, axis, DTYPES[document["array"]["dtype"]], placement.checked(channels)), rate


def parse_extent(document: Document, file: str) -> range:
    """The samples of the recording that one of the result's sound files holds."""
    length = _typed(document["samples"], int)
    if document["format"] != TRIMMED_FORMAT or file not in document["extents"]:
        return range(length)
    first, stop = (_typed(index, int) for index in document["extents"][file])
    _number(first, 0, _number(stop, 1, length) - 1)
    return range(first, stop)


def parse_settings(document: Document) -> Document:
    """The options that the result was made with, fit to be written again."""
    json.dumps(document["settings"], allow_nan=False)
    return dict(_typed(document["settings"], dict))


def parse_gain(document: Document) -> float:
    """The gain in dB that the files were written with."""
    return _number(document["gain"], LOWEST_GAIN, 0)


def parse_line(entry: Document) -> Line:
    """The inverse of `describe_line`."""
    notes = tuple(_parse_note(note) for note in _typed(entry["notes"], list))
    doubt = None if entry["doubt"] is None else _typed(entry["doubt"], str)
    instrument = None if entry.get("instrument") is None else _typed(entry["instrument"], str)
    level, position = _number(entry["level"]), _parse_position(entry["position"])
    omitted = tuple(_parse_note(note) for note in _typed(entry.get("omitted", []), list))
    expected = None if entry.get("expected_snr") is None else _number(entry["expected_snr"])
    return Line(_typed(entry["name"], str), notes, doubt, level, position, instrument, expected, omitted)


def _parse_position(entry: Document | None) -> Position | None:
    if entry is None:
        return None
    return Position(_number(entry["level_difference"]), _number(entry["delay"]), _typed(entry["inverted"], bool))


def _parse_note(note: Document) -> NoteEvent:
    cents = np.array(_typed(note["contour"], list), float)
    if cents.ndim != 1 or not cents.size or not np.abs(cents).max() < 24_000:
        raise ValueError("a contour is not a list of cents")
    start = _number(note["start"], -MAX_SECONDS, 2 * MAX_SECONDS)
    return NoteEvent(
        start,
        _number(note["end"], start, 2 * MAX_SECONDS),
        _number(note["hz"], 1e-3, 1e6) * 2 ** (cents / 1200),
        part=_typed(note["part"], int),
        stiffness=_number(note["inharmonicity"]),
        confidence=_number(note["confidence"]),
        position=_parse_position(note.get("position")),
        part_confidence=_number(note.get("part_confidence", 1), 0, 1),
        rival=None if note.get("rival") is None else int(_number(_typed(note["rival"], int), 0)),
        key=None if note.get("midi") is None else int(_number(_typed(note["midi"], int), 0, 127)),
        bar=None if note.get("bar") is None else _typed(note["bar"], int),
        beat=None if note.get("beat") is None else _number(note["beat"]),
        level=None if note.get("level") is None else _number(note["level"]),
        departure=note["departure"] if note.get("departure") in ("added", "omitted") else None,
    )


def _typed(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, not {value!r:.40}")
    return value


def _number(value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if type(value) not in (int, float) or not (math.isfinite(value) and low <= value <= high):
        raise ValueError(f"{value!r:.40} is not a number in the range expected")
    return float(value)
