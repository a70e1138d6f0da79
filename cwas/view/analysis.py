"""The picture of an analysis: the wavelet spectrogram with its tracks, beside the scalogram."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import offset_copy

from cwas.core.checks import check_frequency_range, check_positive
from cwas.core.errors import OptionError
from cwas.core.line import Line
from cwas.core.partial import Partial
from cwas.core.recording import Recording, from_array
from cwas.core.settings import Settings
from cwas.core.units import SILENCE_DB
from cwas.view import style
from cwas.view.picture_data import COLUMNS, PictureData, from_analysis
from cwas.view.spectrogram import to_rows
from cwas.view.subjects import Analysis, Separation
from cwas.view.traces import NO_SOURCE, Trace
from cwas.view.tracks import Tracer
from cwas.wavelet.filterbank import LOWEST_BAND
from cwas.wavelet.scalogram import find_peaks, find_regions
from cwas.wavelet.synthesis import checked

SIZE = (11.0, 7.0)  # inches
ROWS = 800
SQUEEZED_ROWS = 400  # a line is one row thick, and a row must be no thinner than a pixel
WITHIN_DB = 60.0
TRACE_SHARE = 0.6  # of the range in dB; weaker partials would bury the picture in lines
UNASSIGNED_SHARE = 0.4  # likewise for partials that belong to no note, where others do
SHOWN_SHARES = (0.5, 0.75)  # and for the sound that sets the bottom and the top of the picture
GRACE_DB = 15.0
LEGEND_SOURCES = 12
LEGEND_LETTERS = 17  # to the inch
SHARED = -2  # beside the index of a source and NO_SOURCE
EDGE_STYLE: dict[str, Any] = {"facecolor": "#f0e44230", "edgecolor": "#8a7d0070", "hatch": "//", "linewidth": 0.6}


def plot_analysis(
    analysis: Analysis,
    ax: Axes | None = None,
    *,
    sources: Separation | bool = True,
    start: float = 0.0,
    duration: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    within_db: float = WITHIN_DB,
    title: str | None = None,
    partials: Iterable[Partial] | None = None,
    synchrosqueezed: bool = False,
) -> Axes:
    """Draw the wavelet spectrogram with its tracks, beside the scalogram with its peaks and their regions.

    Parameters
    ----------
    analysis : Analysis
    ax : matplotlib.axes.Axes, optional
        Gets the spectrogram and shrinks to make room for the scalogram. By default a new pyplot figure is made.
    sources : Separation or bool
        Whose notes colour the partials: a separation of the same sound, True to find the notes, False for none.
    start, duration : float, optional
        The time range in seconds. The scalogram stays that of the whole analysis.
    fmin, fmax : float, optional
        The frequency range in Hz. By default, where the sound is.
    within_db : float
        How far below the loudest point the picture reaches.
    title : str, optional
    partials : iterable of Partial, optional
        The partials to draw as lines. By default `analysis.tracks()`, and none over a synchrosqueezed picture.
    synchrosqueezed : bool
        Move each coefficient to its instantaneous frequency, which makes the picture sharp in time and frequency.

    Returns
    -------
    matplotlib.axes.Axes
        The spectrogram's, in seconds and Hz.

    Examples
    --------
    >>> import numpy as np, cwas
    >>> sine = np.sin(2 * np.pi * 440 * np.arange(22050) / 22050)
    >>> ax = cwas.analyze(sine, 22050).plot(fmin=200, fmax=800, sources=False)
    >>> [round(hz) for hz in ax.get_ylim()]
    [200, 800]
    """
    style.check_kind("analysis", analysis, Analysis)
    Settings(start=start, duration=duration)
    check_ranges(fmin, fmax, within_db)
    if start >= analysis.duration:
        raise OptionError(f"the analysis lasts {analysis.duration:.2f} s, so nothing starts at {start:g} s")
    if not (fmin or 0) < analysis.frequencies[-1] or not (fmax or math.inf) > analysis.frequencies[0]:
        low, high = analysis.frequencies[[0, -1]]
        raise OptionError(f"no band lies between fmin and fmax; bands run from {low:.1f} to {high:.1f} Hz")
    end = min(start + (duration or math.inf), analysis.duration)
    if partials is None:
        partials = [] if synchrosqueezed else analysis.tracks(within_db=within_db)
    chosen, lines = checked(partials), _lines(analysis, sources)
    data = from_analysis(analysis, lines, start, end, within_db)
    traces = Tracer(lines, (start, end)).drawn(
        one for one in chosen if one.high >= (fmin or 0) and one.low <= (fmax or math.inf)
    )
    sharp = squeezed(analysis._recording(), data, fmin, fmax) if synchrosqueezed else None
    ax = draw(data, style.axes_or_new(ax, SIZE), fmin, fmax, title, traces, sharp)
    ax.set_xlim(start, end)
    return ax


def check_ranges(fmin: Any, fmax: Any, within_db: Any) -> None:
    """Refuse ranges that no picture can show."""
    check_frequency_range(fmin, fmax)
    check_positive("the level range", within_db or 0, "dB")


def _lines(analysis: Analysis, sources: Any) -> list[Line]:
    if isinstance(sources, Separation):
        return [replace(source._line, name=source.name) for source in sources.sources]
    if not isinstance(sources, bool):
        raise OptionError(f"sources must be a Separation, True or False, not {type(sources).__name__}")
    if not sources or not analysis.partials:
        return []
    from cwas.pipeline.driver import transcribe

    return transcribe(from_array(analysis.synthesize(), analysis.rate), Settings(), lambda done: None).lines


def squeezed(recording: Recording, data: PictureData, fmin: float | None, fmax: float | None) -> np.ndarray:
    """The synchrosqueezed picture that `draw` takes with these arguments."""
    from cwas.wavelet import squeezing

    first, last = (round(seconds * recording.rate) for seconds in data.span)
    span = range(first, max(last, first + 1))
    return squeezing.squeezed(recording, span, *_limits(data, fmin, fmax), (SQUEEZED_ROWS, COLUMNS))


def draw(
    data: PictureData,
    ax: Axes,
    fmin: float | None,
    fmax: float | None,
    title: str | None,
    traces: Sequence[Trace],
    sharp: np.ndarray | None,
) -> Axes:
    """Draw the data into `ax` and new axes beside it, with `traces` as lines and `sharp`, if any, as the picture."""
    grid = style.divide(ax, 1, 3, width_ratios=(40, 9, 1), wspace=0.02)
    side, scale = ax.figure.add_subplot(grid[1], sharey=ax), ax.figure.add_subplot(grid[2])
    low, high = _limits(data, fmin, fmax)
    bank = data.bank
    edges = np.interp(np.log(np.geomspace(low, high, ROWS + 1)), np.log(bank.borders), np.arange(len(bank.borders)))
    level = _decibels(to_rows(data.magnitudes.T, edges - 0.5).T if sharp is None else sharp)
    top = float(level.max()) if level.max() > SILENCE_DB else 0.0
    covered = np.geomspace(low, high, len(level))
    level[(covered < bank.borders[0]) | (covered > bank.borders[-1])] = SILENCE_DB
    shades = style.shades("#7d838c" if sharp is None else "#3d434c")
    image = style.paint(ax, level, data.span, (low, high), cmap=shades, vmin=top - data.within_db, vmax=top)
    ax.figure.colorbar(image, cax=scale, label="Level (dB)")

    handles = _draw_traces(ax, data, traces, top)
    if sharp is None:
        handles += _draw_edges(ax, data)
    _draw_scalogram(side, data, low, high)
    style.pitch_axis(ax, low, high)
    style.time_axis(ax, *data.span)
    if handles:
        _draw_legend(ax, *zip(*handles))
    if title is not None:
        ax.set_title("", loc="left", fontweight="bold").set(**style.plain(str(title), 60))
    return ax


def _draw_edges(ax: Axes, data: PictureData) -> list[tuple[Any, str]]:
    """Hatch where the bands feel the ends of the recording; returns the entry for the legend if that is in view."""
    edge = data.bank.edge
    for begin, stop in ((0, edge), (data.duration - edge, data.duration)):
        ax.fill_betweenx(data.bank.frequencies, begin, stop, **EDGE_STYLE)
    in_view = data.span[0] < edge.max() or data.span[1] > data.duration - edge.max()
    return [(Patch(**EDGE_STYLE), "edge-affected")] if in_view else []


def _draw_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Under the time axis: in one row if that fits, else in as many columns as the longest label allows."""
    room = LEGEND_LETTERS * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    widths = [min(len(label), style.LABEL_LETTERS) + 8 for label in labels]
    columns = len(labels) if sum(widths) <= room else max(int(room / max(widths)), 1)
    below = offset_copy(ax.transAxes, ax.figure.figure, y=-32, units="points")
    style.legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(0, 0), bbox_transform=below, ncols=columns)


def _decibels(amplitude: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(amplitude, 10 ** (SILENCE_DB / 20)))


def _limits(data: PictureData, fmin: float | None, fmax: float | None) -> tuple[float, float]:
    """The range asked for; else from under the strong sound to over the weak, since harmonics fade upwards."""
    hz, borders = data.bank.frequencies, data.bank.borders
    inside = (borders[1:] >= (fmin or 0)) & (borders[:-1] <= (fmax or math.inf))
    hz, level = hz[inside], _decibels(data.scalogram[inside])
    strong, weak = (hz[level >= level.max() - share * data.within_db] for share in SHOWN_SHARES)
    low, high = fmin or max(strong[0] / 1.5, borders[0]), fmax or min(weak[-1] * 1.25, borders[-1])
    return max(low, LOWEST_BAND / 2), min(high, data.bank.rate / 2)


def _line_style(kind: int, coloured: bool) -> dict[str, Any]:
    if kind == SHARED:
        return {"color": "black", "gapcolor": "#f0e442", "linewidth": 1.1, "dashes": (3, 3)}
    if kind == NO_SOURCE and coloured:
        return {"color": style.INK, "linewidth": 0.8, "dashes": (1, 2)}
    return {"color": style.colour(max(kind, 0)), "linewidth": 1.3 if coloured else 0.8, "solid_capstyle": "butt"}


def _marker(kind: int) -> dict[str, Any]:
    if kind == SHARED:
        return {"marker": "D", "markerfacecolor": "#f0e442", "markeredgecolor": "black", "markersize": 5}
    if kind == NO_SOURCE:
        return {"marker": ".", "markerfacecolor": style.INK, "markeredgecolor": "none", "markersize": 5}
    shape = style.MARKERS[kind % len(style.MARKERS)]
    return {"marker": shape, "markerfacecolor": style.colour(kind), "markeredgecolor": "none", "markersize": 6}


def _kinds(found: Trace) -> np.ndarray:
    return np.where(found.overlap == NO_SOURCE, found.source, SHARED)


def _draw_traces(ax: Axes, data: PictureData, traces: Sequence[Trace], top: float) -> list[tuple[Any, str]]:
    """A broken line for each source, for shared partials and for the rest; returns their entries for the legend."""
    points: dict[int, list[np.ndarray]] = {}
    for found in traces:
        kinds = _kinds(found)
        share = np.where((kinds == NO_SOURCE) & bool(data.names), UNASSIGNED_SHARE, TRACE_SHARE)
        level = _decibels(np.sqrt(found.power))
        # A line that is drawn at all is followed further down, or it would flicker at the threshold.
        grace = GRACE_DB * (level.max() > top - TRACE_SHARE * data.within_db) * (share == TRACE_SHARE)
        shown = level > top - np.minimum(share * data.within_db + grace, data.within_db)
        for kind in np.unique(kinds[shown]).tolist():
            runs = np.flatnonzero(np.diff(np.r_[False, shown & (kinds == kind), False])).reshape(-1, 2)
            for first, last in runs:
                edges, hz = found.edges[first : last + 1], found.hz[first:last]
                run = np.stack([np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]], np.r_[hz[0], hz, hz[-1]]])
                points.setdefault(kind, []).extend([run, np.full((2, 1), np.nan)])
    handles = []
    for kind in sorted(points, key=lambda kind: (kind < 0, kind)):
        look = _line_style(kind, bool(data.names))
        label = (
            data.names[kind] if kind >= 0 else "shared" if kind == SHARED else "no note" if data.names else "partial"
        )
        ax.plot(*np.hstack(points[kind]), label=label, **look)
        if kind < LEGEND_SOURCES:
            handles.append((Line2D([], [], **look, **_marker(kind)), label))
    return handles


def _draw_scalogram(ax: Axes, data: PictureData, low: float, high: float) -> None:
    """The curve, with the regions of its peaks as stripes and each peak marked as its partial is."""
    bank, level = data.bank, _decibels(data.scalogram)
    inside = (bank.borders[1:] >= low) & (bank.borders[:-1] <= high)
    top = float(level[inside].max()) if data.scalogram.any() else 0.0
    floor = top - data.within_db
    peaks = find_peaks(data.scalogram)
    borders = find_regions(bank, data.scalogram, peaks)
    shown = np.flatnonzero((level[peaks] > top - SHOWN_SHARES[1] * data.within_db) & inside[peaks])
    for count, index in enumerate(shown):
        ax.axhspan(borders[index], borders[index + 1], color=("#d5dae1", "#eef0f3")[count % 2], linewidth=0)
    ax.plot(np.maximum(level, floor - 1), bank.frequencies, color=style.INK, linewidth=0.7)
    kinds = _region_kinds(data, borders)[shown]
    for kind in np.unique(kinds).tolist():
        chosen = peaks[shown[kinds == kind]]
        ax.plot(level[chosen], bank.frequencies[chosen], linestyle="none", **_marker(kind))
    ax.set(xlim=(floor, top + 0.08 * data.within_db), xlabel="Mean level (dB)")
    ax.set_title("Peaks and regions", fontsize="medium")
    ax.tick_params(labelleft=False)


def _region_kinds(data: PictureData, borders: np.ndarray) -> np.ndarray:
    """What holds most of the energy in each region: the index of a source, SHARED or NO_SOURCE."""
    energy = np.zeros((len(borders) + 1, len(data.names) - SHARED))
    energy[:, NO_SOURCE - SHARED] = np.finfo(float).tiny
    for found in data.traces:
        regions = np.searchsorted(borders, found.hz)
        np.add.at(energy, (regions, _kinds(found) - SHARED), found.power)
    return energy[1:-1].argmax(1) + SHARED
