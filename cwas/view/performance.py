"""The picture of a performance: each player's intonation, dynamics and timing, on one time axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi
from cwas.performance.table import asynchronies, tuning_cents
from cwas.view import style
from cwas.view.subjects import Separation

SIZE = (10.0, 7.0)  # inches
MAX_PLAYERS = 12  # in the legend
CENTS, MILLISECONDS = 30.0, 30.0  # the least that the axes reach on each side of 0
LEAST_DB, RANGE_DB = 12.0, 50.0  # that the axis of levels spans, so that an even player looks even, and at most
TOGETHER = 0.07  # s between the starts of notes that, without a score, are taken to be on one beat


def plot_performance(result: Separation, ax: Axes | None = None) -> list[Axes]:
    """Draw how each player plays: intonation, dynamics and timing, with a colour for each.

    A bar is a note, and the thin line around it is its contour. Timing is each note's asynchrony against the others on
    its beat. Without the bars of a score, notes that start within 70 ms are taken to be on one beat.

    Parameters
    ----------
    result : Separation
    ax : matplotlib.axes.Axes, optional
        Is divided into the panels. By default a new pyplot figure is made.

    Returns
    -------
    list of matplotlib.axes.Axes
        From the top, over seconds: cents above the recording's tuning, level in dB, and milliseconds late.

    Examples
    --------
    >>> import numpy as np, cwas.view
    >>> t = np.arange(22050) / 22050
    >>> chord = sum(np.sin(2 * np.pi * h * hz * t) / h for hz in (262, 370) for h in range(1, 9))
    >>> [ax.get_ylabel() for ax in cwas.view.plot_performance(cwas.separate(0.1 * chord, 22050))]
    ['Cents sharp', 'Level (dB)', 'ms late']
    """
    style.check_kind("result", result, Separation)
    lines = [source._played for source in result.sources]
    notes = [note for line in lines for note in line.notes]
    tuning, scored = tuning_cents(notes), any(note.beat is not None for note in notes)
    lags = dict(zip(notes, asynchronies(notes if scored else _on_heard_beats(notes))))

    ax = style.axes_or_new(ax, SIZE)
    grid = style.divide(ax, 3, 1, height_ratios=(3, 2, 2))
    axes = [ax, *(ax.figure.add_subplot(grid[n], sharex=ax) for n in (1, 2))]
    players = [(index, line) for index, line in enumerate(lines) if line.notes]
    for index, line in players:
        _draw_player(axes, line, index, tuning, lags)
    titles = (
        f"Intonation, against A4 = {440 * 2 ** (tuning / 1200):.1f} Hz",
        "Dynamics",
        f"Timing, against the others {'on the same beat' if scored else 'who start with it'}",
    )
    for panel, title, unit in zip(axes, titles, ("Cents sharp", "Level (dB)", "ms late")):
        panel.set_title(title, loc="left", fontweight="bold", fontsize="medium", pad=3)
        panel.set_ylabel(unit)
        panel.tick_params(labelsize="small", labelbottom=panel is axes[-1])
    _centre(axes[0], [_cents(note, note.hz, tuning) for note in notes], CENTS)
    _centre(axes[2], [1000 * lag for lag in lags.values() if lag is not None], MILLISECONDS)
    low, high = axes[1].get_ylim()
    spare = max(LEAST_DB - (high - low), 0) / 2
    axes[1].set_ylim(max(low, high - RANGE_DB) - spare, high + spare)
    style.time_axis(axes[-1], 0, result._layout.length / result.rate)
    if players:
        labels = [line.name for _, line in players[:MAX_PLAYERS]]
        style.legend(ax, axes[2].lines[: len(labels)], labels, loc="upper left", bbox_to_anchor=(1, 1))
    return axes


def _draw_player(
    axes: Sequence[Axes], line: Line, index: int, tuning: float, lags: dict[NoteEvent, float | None]
) -> None:
    tint, notes = style.colour(index), line.notes
    spans = _broken([(note.start, note.end) for note in notes])
    contours = _broken([_cents(note, note.contour, tuning) for note in notes])
    axes[0].plot(_broken([note.times for note in notes]), contours, color=tint, linewidth=0.5, alpha=0.35)
    bars: dict[str, Any] = {"color": tint, "linewidth": 2.2, "solid_capstyle": "butt", "zorder": 3}
    axes[0].plot(spans, _broken([[_cents(note, note.hz, tuning)] * 2 for note in notes]), **bars)
    axes[1].plot(spans, _broken([[note.level] * 2 for note in notes]), **bars)
    late = 1000 * np.array([lags[note] for note in notes], float)
    marker = style.MARKERS[index % len(style.MARKERS)]
    axes[2].plot([note.start for note in notes], late, marker, color=tint, markersize=4)


def _cents(note: NoteEvent, hz: float | np.ndarray, tuning: float) -> np.ndarray:
    return 100 * (hz_to_midi(hz) - note.midi) - tuning


def _broken(pieces: Sequence) -> np.ndarray:
    """Values for one line that has a gap after each piece."""
    return np.concatenate([np.array([*piece, None], float) for piece in pieces])


def _centre(ax: Axes, values: Sequence, least: float) -> None:
    reach = max(least, 1.15 * float(np.abs(values).max(initial=0)))
    ax.set_ylim(-reach, reach)
    ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)


def _on_heard_beats(notes: Sequence[NoteEvent]) -> list[NoteEvent]:
    """The notes, each with the start of the first that begins with it for its beat."""
    beats, first = {}, -np.inf
    for note in sorted(notes, key=lambda note: note.start):
        beats[note] = first = first if note.start - first <= TOGETHER else note.start
    return [replace(note, beat=beats[note]) for note in notes]
