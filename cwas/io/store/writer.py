"""Write a result's files from sound that arrives a stretch at a time."""

from __future__ import annotations

import shutil
import sys
import unicodedata
import warnings
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from cwas.core.errors import CwasWarning, OutputError
from cwas.core.line import Line
from cwas.core.note_event import Clip
from cwas.core.recording import Layout
from cwas.core.settings import Progress
from cwas.core.swaps import possible_swaps
from cwas.core.units import decibels
from cwas.core.version import __version__
from cwas.io.audio.encoding import Encoding
from cwas.io.audio.spool import Spool
from cwas.io.store.manifest import FORMAT, TRIMMED_FORMAT, Document, describe_layout, describe_line, write_manifest

CHUNK_SAMPLES = 1 << 16  # the Vorbis encoder overflows the stack if it gets much more at once
NAME_BYTES = 80  # of a source's name in a file name
NAME_SIGNS = "#+-"  # need no quotes in a shell, and are allowed on every file system


def stem_names(lines: Sequence[Line], encoding: Encoding) -> list[str]:
    """File names that sort in the order of the sources."""
    digits = max(len(str(len(lines))), 2)
    return [f"{number:0{digits}}_{file_name(line.name, encoding)}" for number, line in enumerate(lines, 1)]


def file_name(name: str, encoding: Encoding) -> str:
    """A name that is safe anywhere, and needs no quotes."""
    return f"{'_'.join(safe_words(name)).encode()[:NAME_BYTES].decode(errors='ignore') or 'source'}.{encoding.format}"


def safe_words(name: str) -> list[str]:
    """What a file's name can hold of a text, in any script that this system can store."""
    system = sys.getfilesystemencoding()
    storable = unicodedata.normalize("NFC", name).encode(system, "replace").decode(system)
    return "".join(c if unicodedata.category(c)[0] in "LMN" or c in NAME_SIGNS else " " for c in storable).split()


class Writer:
    """Collects sound in one spool, then writes the files one after another.

    Only then is the gain known that suits them all, and thousands of stems need no more than two open files.
    With `trim`, a stem's file begins with its first sound and ends with its last.
    """

    def __init__(
        self, folder: Path, label: str, encoding: Encoding, layout: Layout, rate: int, *, trim: bool = False
    ) -> None:
        encoding.check(label, rate, layout.channels)
        self._folder, self._label, self._encoding, self._layout, self._rate = folder, label, encoding, layout, rate
        self._spool, self._trim = Spool(layout.channels, folder=folder), trim
        self._pieces: dict[str, list[tuple[int, int, int]]] = defaultdict(list)  # start, stop, row in the spool
        self._lowest = self._highest = 0.0
        self.residual = file_name("residual", encoding)

    def check_room(self, stems: int, mixes: int = 1) -> None:
        """Refuse at once what cannot fit on the disk, rather than after the work. The residual is one of `mixes`."""
        files = mixes if self._trim else mixes + stems
        needed = files * self._encoding.least_bytes(self._layout.channels * self._layout.length)
        disk = shutil.disk_usage(self._folder)
        if disk.total and needed > disk.free:  # some network file systems report no size at all
            sizes = f"{files} files need {needed / 1e6:,.0f} MB and {disk.free / 1e6:,.0f} MB are free"
            raise OutputError(f"{self._label}: no space left on the disk: {sizes}; flac needs much less")

    def add(self, file: str, clip: Clip) -> None:
        """Add sound to a file, later than all that it has. The rest of the file is silence."""
        clip = clip.trimmed() if self._trim else clip
        for offset in range(0, clip.samples.shape[1], CHUNK_SAMPLES):
            samples = clip.samples[:, offset : offset + CHUNK_SAMPLES]
            if not np.isfinite(samples).all():
                raise OutputError(f"{self._label}: the sound for {file} contains NaN or infinite samples")
            self._lowest = min(self._lowest, float(samples.min()))
            self._highest = max(self._highest, float(samples.max()))
            start = clip.start + offset
            self._pieces[file].append((start, start + samples.shape[1], self._spool.length))
            self._spool.append(samples.T)

    def finish(self, lines: Sequence[Line], details: Document, progress: Progress = lambda done: None) -> Document:
        """Write every file and last the manifest, which also gets `details`."""
        encoding, layout = self._encoding, self._layout
        gain = encoding.gain(self._lowest, self._highest)
        stems = stem_names(lines, encoding)
        files = list(dict.fromkeys([*stems, *self._pieces, self.residual]))
        extents = {file: self._extent(file) for file in stems if self._trim}
        for number, file in enumerate(files):
            extent = extents.get(file, range(layout.length))
            chunks = self._chunks(file, extent, 10 ** (gain / 20))
            placement = layout.placement.after(extent.start)
            encoding.write(self._folder / f"{file}.part", chunks, self._rate, layout.channels, len(extent), placement)
            progress((number + 1) / len(files))
        for file in files:  # until now a kill left nothing that a search for sound files would find
            (self._folder / f"{file}.part").rename(self._folder / file)
        document = {
            "format": TRIMMED_FORMAT if self._trim else FORMAT,
            "cwas": __version__,
            "measure": True,
            **details,
            **describe_layout(layout, self._rate),
            "encoding": {"format": encoding.format, "bits": encoding.bits and int(encoding.bits)},
            "gain": gain,
            "residual": self.residual,
            **({"extents": {file: [own.start, own.stop] for file, own in extents.items()}} if self._trim else {}),
            "sources": [describe_line(line, file) for line, file in zip(lines, stems)],
            "swaps": [asdict(swap) | {"parts": list(swap.parts)} for swap in possible_swaps(lines)],
        }
        write_manifest(self._folder, document)
        if gain:
            message = f"{self._label}: all stems have a gain of {gain:.2f} dB, so that none clips as {encoding.format}"
            warnings.warn(message, CwasWarning, stacklevel=2)
        if encoding.too_coarse(peak := max(-self._lowest, self._highest)):
            cause = f"the stems peak at {decibels(peak**2):.0f} dB, too quiet for {encoding.bits} bits"
            warnings.warn(f"{self._label}: {cause}; wav with 32 keeps them whole", CwasWarning, stacklevel=2)
        return document

    def _extent(self, file: str) -> range:
        """The samples in which a file sounds; for silence the first, since a sound file needs one."""
        pieces = self._pieces.get(file)
        return range(int(pieces[0][0]), int(pieces[-1][1])) if pieces else range(1)

    def _chunks(self, file: str, extent: range, factor: float) -> Iterator[np.ndarray]:
        pieces = self._pieces.get(file, [])
        stops = [stop for _, stop, _ in pieces]
        for first in extent[::CHUNK_SAMPLES]:
            last = min(first + CHUNK_SAMPLES, extent.stop)
            chunk = np.zeros((last - first, self._layout.channels), np.float32)
            for start, stop, row in pieces[bisect_right(stops, first) : bisect_right(stops, last) + 1]:
                low, high = max(start, first), min(stop, last)
                if low < high:
                    chunk[low - first : high - first] = self._spool.read(row + low - start, row + high - start)
            yield chunk * factor

    def close(self) -> None:
        self._spool.close()
