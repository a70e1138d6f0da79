"""Open a set of stems, given as a folder, a result, or a list of files or arrays."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cwas.core.errors import InputError
from cwas.core.limits import MAX_SOURCES
from cwas.core.recording import Recording, from_array
from cwas.io.audio.formats import EXTENSIONS
from cwas.io.audio.reading import open_recording
from cwas.io.store import manifest
from cwas.io.store.manifest import MANIFEST, listed_files, parse_gain, read_manifest, reading, suggest_result
from cwas.io.store.reader import placed
from cwas.results.separation import Separation
from cwas.results.source import Source

NOT_SOURCES = ("mix", "mixture", "residual")  # as data sets and separators name them


@dataclass(frozen=True)
class NamedRecording:
    name: str
    recording: Recording


def files_of(path: str | os.PathLike[str]) -> list[Path]:
    """The file itself; the sources of a result folder; or any other folder's sound files but for the mixture."""
    folder = Path(path)
    if not folder.is_dir():
        return [folder]
    if (folder / MANIFEST).is_file():
        document = read_manifest(folder)
        with reading(folder):
            return [folder / source["file"] for source in document["sources"]]
    files = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in EXTENSIONS]
    files = [file for file in files if not file.name.startswith(".") and file.stem.lower() not in NOT_SOURCES]
    if not files:
        raise InputError(f"{folder}: it holds no stems{suggest_result(folder)}")
    return files


def open_stems(
    stems: Any, truths: Any, rate: int | None, resources: ExitStack
) -> tuple[list[NamedRecording], list[NamedRecording]]:
    """Both sets, readable until `resources` closes. Arrays without a `rate` take that of the other signals."""
    sets = _named(stems, "stem"), _named(truths, "truth")
    if not sets[1]:
        raise InputError("there are no true sources to measure against")
    opened: dict[int, Recording] = {}
    for name, item in (*sets[0], *sets[1]):
        if isinstance(item, Source):
            opened[id(item)] = from_array(item.audio, item.rate, name)
        elif _is_path(item):
            opened[id(item)] = _as_separated(Path(item), resources.enter_context(open_recording(item)))
    if rate is None:
        rate = next((known.rate for known in (*opened.values(), stems) if hasattr(known, "rate")), None)
    found, true = (
        [NamedRecording(name, opened.get(id(x)) or from_array(x, rate, name)) for name, x in each] for each in sets
    )
    return found, true


def _as_separated(path: Path, stem: Recording) -> Recording:
    """Without the gain that kept a result's files from clipping, and in its place if it was trimmed."""
    try:
        document = read_manifest(path.parent)
        with reading(path.parent):
            gain = parse_gain(document) if path.name in listed_files(document) else 0.0
            extent, length = manifest.parse_extent(document, path.name), document["samples"]
    except InputError:  # it is no stem of a result
        return stem
    if len(extent) == length:
        extent, length = range(stem.length), stem.length
    return placed(stem, extent, length, 10 ** (-gain / 20))


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _named(signals: Any, kind: str) -> list[tuple[str, Any]]:
    label = os.fspath(signals) if _is_path(signals) else f"{kind}s"
    if _is_path(signals):
        signals = files_of(signals)
    elif isinstance(signals, Separation):
        signals = signals.sources
    elif isinstance(signals, np.ndarray) and signals.ndim < 2:
        signals = [signals]
    if not isinstance(signals, Iterable):
        raise InputError(f"{label}: expected a folder, or a list of files or arrays, not {type(signals).__name__}")
    signals = signals if isinstance(signals, Mapping | np.ndarray) else list(signals)
    if len(signals) > MAX_SOURCES:
        raise InputError(f"{label}: it holds {len(signals)} sources, an item or row each; cwas takes {MAX_SOURCES}")
    if isinstance(signals, Mapping):
        return [(str(name), item) for name, item in signals.items()]
    return [(_name(item) or f"{kind} {number}", item) for number, item in enumerate(signals, 1)]


def _name(item: Any) -> str | None:
    return Path(item).name if _is_path(item) else item.name if isinstance(item, Source) else None
