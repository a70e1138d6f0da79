"""Read a result folder."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cwas.core.errors import InputError
from cwas.core.line import Line
from cwas.core.note_event import Clip
from cwas.core.recording import Recording
from cwas.io.atomic import AnyPath
from cwas.io.audio.reading import open_recording
from cwas.io.store import manifest
from cwas.performance.measurement import MeasuredStem

LOSSY_SLACK = 4608  # samples, four MP3 frames, by which a lossy decoder may miss the length


class Stored:
    """A result folder whose manifest is checked, and whose sound is read when it is asked for."""

    def __init__(self, folder: AnyPath) -> None:
        folder = Path(folder)
        self.folder = folder = folder.parent if folder.name == manifest.MANIFEST and not folder.is_dir() else folder
        document = manifest.read_manifest(folder)
        with manifest.reading(folder):
            self.layout, self.rate = manifest.parse_layout(document, str(folder / manifest.MANIFEST))
            self.lines = [manifest.parse_line(entry) for entry in document["sources"]]
            self.settings = manifest.parse_settings(document)
            self.trimmed: bool = document["format"] == manifest.TRIMMED_FORMAT
            self.keeps_found = document.get("measure") is not True
            self.files: list[str] = [entry["file"] for entry in document["sources"]]
            self.residual: str = document["residual"]
            self._extents = {name: manifest.parse_extent(document, name) for name in (*self.files, self.residual)}
            self._factor = 10 ** (-manifest.parse_gain(document) / 20)
            self._slack = LOSSY_SLACK if document["encoding"]["bits"] is None else 0

    @contextmanager
    def open(self, name: str) -> Iterator[Recording]:
        """One of its sound files, at the input's level and in its place in time."""
        path, extent = self.folder / name, self._extents[name]
        if os.path.islink(path) and os.path.dirname(os.path.realpath(path)) != os.path.realpath(self.folder):
            raise InputError(f"{path}: it is a link that leads out of the result's folder")
        with open_recording(path, whole=True) as stem:
            alike = (stem.rate, stem.channels) == (self.rate, self.layout.channels)
            if not alike or abs(stem.length - len(extent)) > self._slack:
                raise InputError(f"{path}: its rate, channels or length are not those in {manifest.MANIFEST}")
            yield placed(stem, extent, self.layout.length, self._factor)

    def clip(self, name: str) -> Clip:
        """A stem without the silence at either end, so that a stem per note takes no more memory than its note."""
        extent = self._extents[name]
        with self.open(name) as stem:
            clip = Clip(extent.start, stem.read(extent.start, extent.stop)).trimmed()
        return Clip(clip.start, clip.samples.copy())

    def measured_lines(self) -> list[Line]:
        """The lines with their notes measured in their stems, which are read a note at a time."""
        lines = []
        for line, name in zip(self.lines, self.files):
            with self.open(name) as stem:
                measuring = MeasuredStem(partial(_read, stem), self.rate, stem.duration, line.notes)
                lines.append(replace(line, notes=tuple(map(measuring.measured, line.notes))))
        return lines


def _read(stem: Recording, start: int, stop: int) -> Clip:
    return Clip(start, stem.read(start, stop))


def placed(stem: Recording, extent: range, length: int, factor: float) -> Recording:
    """A file that holds `extent` of a recording of `length` samples, as all of that recording and times `factor`."""
    own = stem.cut(0, min(stem.length, len(extent)))  # a lossy decoder may add to the end

    def fetch(start: int, stop: int) -> np.ndarray:
        return own.read(start - extent.start, stop - extent.start) * factor

    return Recording(stem.label, stem.rate, replace(stem.layout, length=length), fetch)
