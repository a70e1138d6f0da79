"""Write the present state as stems, as a mix or as MIDI. An earlier export is never replaced."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Collection
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cwas.core.note_event import Clip
from cwas.core.settings import Progress
from cwas.editing.arrangement import RESIDUAL, STRETCH_SAMPLES, Arrangement
from cwas.editor.listening import mixed
from cwas.io.atomic import new_file
from cwas.io.audio.encoding import Encoding
from cwas.io.audio.spool import Spool
from cwas.io.scores.midi_writer import write_midi
from cwas.io.store.folders import new_folder
from cwas.io.store.writer import CHUNK_SAMPLES, Writer, stem_names
from cwas.spatial.meter import Meter

RENDERING_SHARE = 0.6  # of the whole time, roughly, for the progress reports
SILENT = 1e-5  # of full scale: under half a step of 16 bits


class Exported(NamedTuple):
    path: Path
    remark: str | None = None  # on what the user would not expect of it


def export_stems(
    arrangement: Arrangement, folder: Path, encoding: Encoding, progress: Progress, *, trim: bool
) -> Exported:
    """An ordinary result folder."""
    original, target, lines = arrangement.original, _unused(folder, "stems", ""), arrangement.lines()
    layout, files = original.layout, stem_names(lines, encoding)
    meters = [Meter(original.rate, layout.channels) for _ in lines]
    with (
        new_folder(target) as draft,
        closing(Writer(draft, str(target), encoding, layout, original.rate, trim=trim)) as writer,
    ):
        writer.check_room(len(lines))
        for start, sounds in arrangement.stretches():
            writer.add(writer.residual, Clip(start, sounds.pop(RESIDUAL)))
            for part, samples in sounds.items():
                writer.add(files[part], Clip(start, samples))
                meters[part].add(samples)
            progress(RENDERING_SHARE * start / layout.length)
        lines = [replace(line, level=m.level(layout.length), position=m.position()) for line, m in zip(lines, meters)]
        details = {"settings": dict(original.settings)}
        document = writer.finish(lines, details, lambda done: progress(RENDERING_SHARE + (1 - RENDERING_SHARE) * done))
    return Exported(target, _turned_down("The stems were all", document["gain"]))


def export_mix(
    arrangement: Arrangement, parts: Collection[int], folder: Path, encoding: Encoding, progress: Progress
) -> Exported:
    """The sum of `parts`, made just so much quieter that it does not clip."""
    rate, layout = arrangement.original.rate, arrangement.original.layout
    target = _unused(folder, "mix", f".{encoding.format}")
    encoding.check(str(target), rate, layout.channels)
    with new_file(target) as draft, closing(Spool(layout.channels, folder=folder)) as spool:
        lowest = highest = 0.0
        for start in range(0, layout.length, STRETCH_SAMPLES):
            samples = mixed(arrangement, parts, start, min(start + STRETCH_SAMPLES, layout.length))
            lowest, highest = min(lowest, float(samples.min())), max(highest, float(samples.max()))
            spool.append(samples.T)
            progress(RENDERING_SHARE * start / layout.length)
        gain = encoding.gain(lowest, highest)
        factor = 10 ** (gain / 20)
        starts = range(0, layout.length, CHUNK_SAMPLES)
        chunks = (spool.read(start, min(start + CHUNK_SAMPLES, layout.length)) * factor for start in starts)
        encoding.write(draft, chunks, rate, layout.channels, layout.length, layout.placement)
    if max(-lowest, highest) < SILENT:
        return Exported(target, "The mix is silent: nothing that sounds is switched on.")
    return Exported(target, _turned_down("The mix was", gain))


def export_midi(arrangement: Arrangement, folder: Path) -> Exported:
    """A track for each part, without the muted notes."""
    muted = dict.fromkeys(number for number, note in arrangement.notes.items() if note.gain == -math.inf)
    target = _unused(folder, "notes", ".mid")
    with new_file(target) as draft, open(draft, "wb") as stream:
        write_midi(arrangement.with_notes(muted).lines(), stream)
    return Exported(target, None if len(muted) < len(arrangement.notes) else "It holds no notes.")


def _turned_down(subject: str, gain: float) -> str | None:
    return f"{subject} turned down by {-gain:g} dB, so that nothing clips." if gain else None


def _unused(folder: Path, name: str, extension: str) -> Path:
    paths = (folder / f"{name}{f'-{number}' * (number > 1)}{extension}" for number in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))
