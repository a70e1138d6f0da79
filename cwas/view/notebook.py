"""How results show in Jupyter: a picture and players, all inside the notebook."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import soundfile
from matplotlib.axes import Axes

from cwas.core.note_event import Clip
from cwas.view import analysis as analysis_picture
from cwas.view import separation, style

if TYPE_CHECKING:
    from cwas.view.subjects import Analysis, Separation, Source

MAX_SAMPLES = 10_000_000  # over all players, which keeps a cell near 10 MB
NOTE_SECONDS = 60.0  # finding the notes of a longer analysis takes too long for a glance
DPI = 90


def separation_html(result: Separation) -> str:
    """The picture of a separation, and a player for the mixture, the first sources and the residual."""
    ax = style.offscreen(separation.figure_size(len(result.sources) + 1))
    separation.plot_separation(result, ax)
    layout, shown = result._layout, result.sources[: separation.MAX_PANELS]
    rest = Clip(0, layout.arrange(result.residual))
    rows = [
        ("Mixture", "" if shown else "no pitched notes found", [rest, *(source._clip for source in result.sources)]),
        *((source.name, _facts(source), [source._clip]) for source in shown),
        ("Residual", "", [rest]),
    ]
    hidden = len(result.sources) - len(shown)
    more = f"<p>{hidden} more in <code>sources[{len(shown)}:]</code>; each shows its own player.</p>" if hidden else ""
    return _image(ax, repr(result)) + _players(rows, 0, layout.length, layout.channels, result.rate) + more


def source_html(source: Source) -> str:
    """The picture and the player of one source."""
    ax = separation.plot_source(source, style.offscreen(separation.figure_size(0)))
    layout = source._layout
    # A stem that has to be cut short is played from where it enters.
    entry = round(min((note.start for note in source._line.notes), default=0.0) * source.rate)
    first = min(entry, layout.length - 1) if layout.length * layout.channels > MAX_SAMPLES else 0
    rows = [(source.name, _facts(source), [source._clip])]
    return _image(ax, repr(source)) + _players(rows, first, layout.length, layout.channels, source.rate)


def analysis_html(analysis: Analysis) -> str:
    """The picture of an analysis."""
    ax = style.offscreen(analysis_picture.SIZE)
    analysis_picture.plot_analysis(analysis, ax, sources=analysis.duration <= NOTE_SECONDS)
    return _image(ax, repr(analysis))


def _facts(source: Source) -> str:
    count = len(source.notes)
    doubt = f"; doubtful: {source.doubt}" if source.doubt else ""
    played = f"{source.instrument}, " if source.instrument not in (None, source.name) else ""
    return f"{played}{count} note{'s' * (count != 1)}, {source.level:.1f} dB{doubt}"


def _text(text: str) -> str:
    # Jupyter's MathJax reads dollars and backslashes as formulas unless a tag parts them from what follows.
    escaped = html.escape(style.printable(text))
    return escaped.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _address(kind: str, content: io.BytesIO) -> str:
    return f"data:{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


def _image(ax: Axes, description: str) -> str:
    content = io.BytesIO()
    style.save(ax, content, "png", DPI)
    alt = html.escape(style.printable(description))
    return f'<img src="{_address("image/png", content)}" alt="{alt}" style="max-width:100%">'


def _players(rows: Sequence[tuple[str, str, list[Clip]]], first: int, length: int, channels: int, rate: int) -> str:
    """A table with a player for the sum of each row's clips. One gain keeps them all from clipping."""
    last = min(length, first + MAX_SAMPLES // (len(rows) * channels))
    sounds = np.zeros((len(rows), channels, last - first), np.float32)
    for sound, (_, _, clips) in zip(sounds, rows):
        for clip in clips:
            clip.add_to(sound, first)
    if channels > 2:
        sounds = sounds.mean(1, keepdims=True)
    sounds /= max(float(np.abs(sounds).max()), 1.0)
    table = []
    for sound, (name, facts, _) in zip(sounds, rows):
        content = io.BytesIO()
        soundfile.write(content, sound.T, rate, "PCM_16", format="FLAC")
        player = f'<audio controls src="{_address("audio/flac", content)}"></audio>'
        table.append(f'<tr><th>{_text(name)}</th><td>{player}</td><td style="text-align:left">{_text(facts)}</td></tr>')
    excerpt = f"<p>The players hold {first / rate:.1f} to {last / rate:.1f} s of {length / rate:.1f} s.</p>"
    return f"<table>{''.join(table)}</table>" + excerpt * (last - first < length)
