"""The report page: one HTML file that holds its pictures and, unless that is too much, its sound."""

from __future__ import annotations

import base64
import html
import io
import json
import os
import re
from collections.abc import Generator, Sequence
from contextlib import closing
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

import numpy as np
from PIL import Image

from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.quality import grade
from cwas.core.recording import Layout, Recording
from cwas.core.units import SILENCE_DB
from cwas.io.atomic import new_file, writing
from cwas.io.audio.reading import open_recording
from cwas.io.audio.spool import Spool
from cwas.io.store import manifest
from cwas.io.tables import pitch_cells
from cwas.view import sound_data, style
from cwas.view.spectrogram import RANGE_DB, loudest, pitch_limits, spectrogram

COLUMNS_PER_SECOND = 40
COLUMNS = (600, 12_000)  # phones draw no wider image
ALL_COLUMNS = 80_000  # over all pictures, which bounds the size of the page
CLOSEST_COLUMNS = 200  # across the page at the closest zoom
SHADES = 24  # few enough to compress well
OPEN_STEMS = 12  # with more, the page opens each only around its notes
LEAD_SECONDS = 3.0  # before and after them: time to load and fall into step, and for the room to ring
BLOCK_SAMPLES = 1 << 20
SCRIPTS = ("mixer.js", "player.js", "report.js")  # a page on disk may import nothing, so they are joined


def write_report(folder: Path, title: str) -> Path:
    """Make ``report.html`` from the ``separation.json`` and the stems in `folder`, and return its path."""
    document = manifest.read_manifest(folder)
    with manifest.reading(folder):
        layout, rate = manifest.parse_layout(document, str(folder / manifest.MANIFEST))
        lines = [manifest.parse_line(entry) for entry in document["sources"]]
        method, start = str(document["settings"]["method"]), float(document["settings"]["start"])
    files = [*(entry["file"] for entry in document["sources"]), document["residual"]]
    duration = layout.length / rate
    low, high = pitch_limits([note.hz for line in lines for note in line.notes], rate)
    columns = int(np.clip(min(COLUMNS_PER_SECOND * duration, ALL_COLUMNS / (len(files) + 1)), *COLUMNS))

    lanes = [_source(line, n, duration, len(lines) > OPEN_STEMS) for n, line in enumerate(lines)]
    lanes.append(_lane("Residual", "What no source took", style.GREY, span=[0, duration]))
    for lane, file in zip(lanes, files):
        lane.update(file=style.printable(file), url=quote(os.fsencode(file)))
    lanes.append(_lane("Mixture", "The stems below add up to this", style.GREY))
    levels, holds_sound = [], sound_data.fits(lines, duration)
    with closing(_sounds(folder, files, layout, rate)) as sounds:
        for lane, sound in zip(lanes, sounds):
            levels.append(spectrogram(sound, low, high, columns).astype(np.float16))
            if holds_sound and "file" in lane:
                lane["pieces"] = sound_data.pieces(sound)
    for lane, level in zip(lanes, levels, strict=True):
        lane["picture"] = _png(level, loudest(levels[-1]), lane["colour"])

    data = {
        "duration": duration,
        "rate": sound_data.page_rate(rate) if holds_sound else None,
        "closest": duration * CLOSEST_COLUMNS / columns,
        "low": low,
        "high": high,
        "octaves": style.pitch_ticks(low, high, 7),
        "mixture": lanes[-1],
        "stems": lanes[:-1],
    }
    found = f"{len(lines)} source{'s' * (len(lines) > 1)}" if lines else "No pitched notes found"
    channels = {1: "mono", 2: "stereo"}.get(layout.channels, f"{layout.channels} channels")
    summary = f"{found} · method {method} · {rate:,} Hz, {channels}" + f" · excerpt from {start:g} s" * (start > 0)
    with new_file(folder / manifest.REPORT, force=True) as temporary:
        temporary.write_text(_page(title, summary, data), "utf-8")
    return folder / manifest.REPORT


def _lane(name: str, facts: str, colour: str, notes: Sequence[NoteEvent] = (), **more: Any) -> dict[str, Any]:
    return {"name": style.printable(name), "facts": facts, "colour": colour, "notes": [*map(_note, notes)], **more}


def _source(line: Line, index: int, duration: float, one_of_many: bool) -> dict[str, Any]:
    span = [0.0, duration]
    if one_of_many and line.notes:
        span = [min(t.start for t in line.notes) - LEAD_SECONDS, max(t.end for t in line.notes) + LEAD_SECONDS]
    level = f"{line.level:.1f} dB" if line.level > SILENCE_DB else "Silent"
    if line.instrument not in (None, line.name):
        level = f"{style.printable(str(line.instrument))}, {level}"
    if line.expected_snr is not None:
        level += f", {grade(line.expected_snr)} separation"
    doubt = line.doubt and style.printable(line.doubt)
    return _lane(line.name, level, style.colour(index), line.notes, doubt=doubt, span=span)


def _note(note: NoteEvent) -> dict[str, Any]:
    pitch = pitch_cells(note.hz, note.key)
    times = {"start": round(max(note.start, 0), 3), "end": round(note.end, 3)}
    return {"name": pitch["note"], "hz": pitch["hz"], "cents": pitch["cents"], **times}


def _sounds(folder: Path, files: Sequence[str], layout: Layout, rate: int) -> Generator[Recording, None, None]:
    """Each stem and then their sum. One file is open at a time, however many there are."""
    total = Spool(layout.channels)
    try:
        for file in files:
            with open_recording(folder / file) as stem, writing(folder):
                yield stem
                earlier, total = total, Spool(layout.channels, folder=folder)
                with closing(earlier):
                    for start in range(0, layout.length, BLOCK_SAMPLES // layout.channels):
                        stop = min(start + BLOCK_SAMPLES // layout.channels, layout.length)
                        total.append(stem.read(start, stop).T + (earlier.read(start, stop) if earlier.length else 0))
        yield Recording("mixture", rate, layout, lambda start, stop: total.read(start, stop).T)
    finally:
        total.close()


def _png(level: np.ndarray, top: float, colour: str) -> str:
    shade = np.clip((level[::-1] - top) / RANGE_DB + 1, 0, 1) * (SHADES - 1)
    image = Image.fromarray(shade.round().astype(np.uint8))
    image.putpalette(style.shades(colour)(np.linspace(0, 1, SHADES), bytes=True)[:, :3].tobytes())
    content = io.BytesIO()
    image.save(content, "PNG")
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"


def _page(title: str, summary: str, data: dict[str, Any]) -> str:
    def read(name: str) -> str:
        return resources.files(__package__).joinpath(name).read_text("utf-8")

    return Template(read("report.html")).substitute(
        title=html.escape(style.printable(title)),
        summary=html.escape(style.printable(summary)),
        style=read("report.css"),
        script=re.sub("^import .*", "", "".join(map(read, SCRIPTS)), flags=re.MULTILINE),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),  # so that no name ends the script
    )
