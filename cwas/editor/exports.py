"""Write the present state as stems, as a mix, as MIDI or as sheet music. An earlier export is never replaced."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cwas.core.settings import Progress
from cwas.editing.arrangement import RESIDUAL, STRETCH_SAMPLES, Arrangement
from cwas.editor.bars import Grid
from cwas.editor.listening import mixed
from cwas.editor.passage import Passage
from cwas.io.atomic import new_file
from cwas.io.audio.encoding import Encoding
from cwas.io.audio.spool import Spool
from cwas.io.scores.midi_writer import write_midi
from cwas.io.scores.musicxml_writer import write_musicxml
from cwas.io.store.folders import new_folder
from cwas.io.store.writer import CHUNK_SAMPLES, Writer, stem_names
from cwas.spatial.meter import Meter

RENDERING_SHARE = 0.6  # of the whole time, roughly, for the progress reports
SILENT = 1e-5  # of full scale: under half a step of 16 bits


class Exported(NamedTuple):
    path: Path
    remark: str | None = None  # on what the user would not expect of it


def export_stems(
    arrangement: Arrangement, passage: Passage, folder: Path, encoding: Encoding, progress: Progress, *, trim: bool
) -> Exported:
    """An ordinary result folder."""
    rate, layout, target = arrangement.original.rate, passage.layout, _unused(folder, f"stems{passage.suffix}", "")
    lines = [passage.line(line) for line in arrangement.lines()]
    files, meters = stem_names(lines, encoding), [Meter(rate, layout.channels) for _ in lines]
    with (
        new_folder(target) as draft,
        closing(Writer(draft, str(target), encoding, layout, rate, trim=trim)) as writer,
    ):
        writer.check_room(len(lines))
        for part, clip in passage.sounds(
            arrangement.render, arrangement.is_drums, _share(progress, 0, RENDERING_SHARE)
        ):
            writer.add(writer.residual if part == RESIDUAL else files[part], clip)
            for start in range(0, clip.samples.shape[1] * (part != RESIDUAL), STRETCH_SAMPLES):
                meters[part].add(clip.samples[:, start : start + STRETCH_SAMPLES])
        lines = [replace(line, level=m.level(layout.length), position=m.position()) for line, m in zip(lines, meters)]
        settings = dict(arrangement.original.settings)
        if passage.is_loop:
            settings |= {"start": settings.get("start", 0) + passage.start, "duration": passage.end - passage.start}
        document = writer.finish(lines, {"settings": settings}, _share(progress, RENDERING_SHARE, 1))
    return Exported(target, _turned_down("The stems were all", document["gain"]))


def export_mix(
    arrangement: Arrangement,
    passage: Passage,
    parts: Collection[int],
    folder: Path,
    encoding: Encoding,
    progress: Progress,
) -> Exported:
    """The sum of `parts`, made just so much quieter that it does not clip."""
    rate, layout = arrangement.original.rate, passage.layout
    target = _unused(folder, f"mix{passage.suffix}", f".{encoding.format}")
    encoding.check(str(target), rate, layout.channels)
    with new_file(target) as draft, closing(Spool(layout.channels, folder=folder)) as spool:
        lowest = highest = 0.0
        for samples in _mix(arrangement, passage, parts, _share(progress, 0, RENDERING_SHARE)):
            lowest, highest = min(lowest, float(samples.min())), max(highest, float(samples.max()))
            spool.append(samples.T)
        gain = encoding.gain(lowest, highest)
        factor = 10 ** (gain / 20)
        starts = range(0, layout.length, CHUNK_SAMPLES)
        chunks = (spool.read(start, min(start + CHUNK_SAMPLES, layout.length)) * factor for start in starts)
        encoding.write(draft, chunks, rate, layout.channels, layout.length, layout.placement)
    if max(-lowest, highest) < SILENT:
        return Exported(target, "The mix is silent: nothing that sounds is switched on.")
    return Exported(target, _turned_down("The mix was", gain))


def export_notes(
    arrangement: Arrangement, passage: Passage, grid: Grid | None, folder: Path, format: str, title: str
) -> Exported:
    """As "midi" or "musicxml": each pitched part, without the muted notes. Only MIDI can do without a `grid`."""
    muted = dict.fromkeys(number for number, note in arrangement.notes.items() if note.gain == -math.inf)
    lines = [line for part, line in enumerate(arrangement.with_notes(muted).lines()) if not arrangement.is_drums(part)]
    lines, rhythm = grid.fitted(lines, passage) if grid else ([passage.line(line) for line in lines], None)
    target = _unused(folder, f"notes{passage.suffix}", ".mid" if format == "midi" else ".musicxml")
    with new_file(target) as draft, open(draft, "wb") as stream:
        if rhythm and format == "musicxml":
            write_musicxml(lines, stream, rhythm, title=title)
        else:
            write_midi(lines, stream, rhythm=rhythm if rhythm and rhythm.has_beat else None)
    if not any(line.notes for line in lines):
        return Exported(target, "It holds no notes.")
    if rhythm and not rhythm.has_beat:
        effect = "it has no bars" if format == "midi" else "each second is written as a quarter note"
        return Exported(target, f"No steady beat was found, so {effect}. If there is one, give its tempo under Bars.")
    return Exported(target)


def _mix(
    arrangement: Arrangement, passage: Passage, parts: Collection[int], progress: Progress
) -> Iterator[np.ndarray]:
    """One stretch after another. Drums are slowed down apart from the rest, which keeps their strokes sharp."""
    drums = [part for part in parts if passage.speed != 1 and arrangement.is_drums(part)]

    def render(start: int, stop: int) -> dict[int, np.ndarray]:
        rest = mixed(arrangement, set(parts) - set(drums), start, stop)
        return {RESIDUAL: rest} | {part: mixed(arrangement, [part], start, stop) for part in drums}

    clips = (clip for _, clip in passage.sounds(render, arrangement.is_drums, progress))
    if passage.speed == 1:
        yield from (clip.samples for clip in clips)
        return
    slowed, layout = list(clips), passage.layout
    for start in range(0, layout.length, STRETCH_SAMPLES):
        samples = np.zeros((layout.channels, min(STRETCH_SAMPLES, layout.length - start)), np.float32)
        for clip in slowed:
            clip.add_to(samples, start)
        yield samples


def _share(progress: Progress, start: float, end: float) -> Progress:
    return lambda done: progress(start + (end - start) * done)


def _turned_down(subject: str, gain: float) -> str | None:
    return f"{subject} turned down by {-gain:g} dB, so that nothing clips." if gain else None


def _unused(folder: Path, name: str, extension: str) -> Path:
    paths = (folder / f"{name}{f'-{number}' * (number > 1)}{extension}" for number in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))
