"""The picture of a separation: the mixture above the parts that were taken from it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from cwas.core.note_event import Clip, NoteEvent
from cwas.core.recording import Layout, Recording
from cwas.core.units import note_name
from cwas.view import style
from cwas.view.spectrogram import RANGE_DB, loudest, pitch_limits, spectrogram
from cwas.view.subjects import Separation, Source

COLUMNS = 900
MAX_PANELS = 8  # further sources share the last panel
NOTE_NAMES = 30  # as many as fit across a panel
WIDTH, PANEL_HEIGHT = 9.0, 1.55  # inches


def plot_separation(result: Separation, ax: Axes | None = None, *, residual: bool = True) -> list[Axes]:
    """Draw the spectrograms of a mixture and of each source, on one scale, with the notes named.

    Parameters
    ----------
    result : Separation
        With more than eight sources, the eighth panel shows the sum of the rest.
    ax : matplotlib.axes.Axes, optional
        Is divided into the panels. By default a new pyplot figure is made.
    residual : bool
        Add a panel for the residual.

    Returns
    -------
    list of matplotlib.axes.Axes
        From the top: the mixture, the sources in order, the residual. Their units are seconds and Hz.

    Examples
    --------
    >>> import numpy as np, cwas.view
    >>> t = np.arange(22050) / 22050
    >>> chord = sum(np.sin(2 * np.pi * h * hz * t) / h for hz in (262, 370) for h in range(1, 9))
    >>> panels = cwas.view.plot_separation(cwas.separate(0.1 * chord, 22050))
    >>> [ax.get_title("left") for ax in panels]
    ['Mixture', 'C4', 'F#4', 'Residual']
    """
    style.check_kind("result", result, Separation)
    sources, layout = result.sources, result._layout
    limits = pitch_limits([note.hz for source in sources for note in source._line.notes], result.rate)
    clips, rest = [source._clip for source in sources], Clip(0, layout.arrange(result.residual))
    panels: list[tuple[str, str, list[Clip], Sequence[NoteEvent]]] = [("Mixture", style.GREY, [*clips, rest], ())]
    single = sources if len(sources) <= MAX_PANELS else sources[: MAX_PANELS - 1]
    panels += [(source.name, style.colour(n), [clips[n]], source._line.notes) for n, source in enumerate(single)]
    if others := clips[len(single) :]:
        panels.append((f"{len(others)} more sources", style.GREY, others, ()))
    if residual:
        panels.append(("Residual", style.GREY, [rest], ()))

    ax = style.axes_or_new(ax, figure_size(len(single) + bool(others) + residual))
    grid = style.divide(ax, len(panels), 1)
    axes = [ax, *(ax.figure.add_subplot(grid[n], sharex=ax, sharey=ax) for n in range(1, len(panels)))]
    levels = [spectrogram(_sum(panel[2], layout, result.rate), *limits, COLUMNS) for panel in panels]
    for panel, level, (name, tint, _, notes) in zip(axes, levels, panels):
        _draw(panel, level, loudest(levels[0]), layout.length / result.rate, limits, name, tint, notes)
    for panel in axes[:-1]:
        panel.set_xlabel("")
        panel.tick_params(labelbottom=False)
    return axes


def plot_source(source: Source, ax: Axes) -> Axes:
    """Draw one source alone."""
    limits = pitch_limits([note.hz for note in source._line.notes], source.rate)
    recording = _sum([source._clip], source._layout, source.rate)
    level = spectrogram(recording, *limits, COLUMNS)
    _draw(ax, level, loudest(level), recording.duration, limits, source.name, style.colour(0), source._line.notes)
    return ax


def figure_size(stems: int) -> tuple[float, float]:
    """Inches for the mixture and so many stems."""
    return WIDTH, 0.5 + PANEL_HEIGHT * (1 + min(stems, MAX_PANELS + 1))


def _sum(clips: Sequence[Clip], layout: Layout, rate: int) -> Recording:
    """Clips as one recording that is added up only as it is read."""

    def fetch(start: int, stop: int) -> np.ndarray:
        samples: np.ndarray = np.zeros((layout.channels, stop - start), layout.dtype)
        for clip in clips:
            clip.add_to(samples, start)
        return samples

    return Recording("stem", rate, layout, fetch)


def _draw(
    ax: Axes,
    level: np.ndarray,
    top: float,
    duration: float,
    limits: tuple[float, float],
    name: str,
    tint: str,
    notes: Sequence[NoteEvent],
) -> None:
    style.paint(ax, level, (0, duration), limits, cmap=style.shades(tint), vmin=top - RANGE_DB, vmax=top)
    style.pitch_axis(ax, *limits, most=7)
    style.time_axis(ax, 0, duration)
    ax.tick_params(labelsize="small")
    ax.set_title("", loc="left", fontweight="bold", fontsize="medium", pad=3).set(**style.plain(name, 70))
    # A name goes under its note where the note is long enough and nothing lies below it.
    for note in notes:
        if note.end - note.start >= duration / NOTE_NAMES and not any(_hides(other, note) for other in notes):
            place = ((note.start + min(note.end, duration)) / 2, note.hz)
            label = note_name(note.midi)
            ax.annotate(label, place, (0, -4), textcoords="offset points", ha="center", va="top", size="x-small")


def _hides(other: NoteEvent, note: NoteEvent) -> bool:
    return other.hz < note.hz < 1.5 * other.hz and other.start < (note.start + note.end) / 2 < other.end
