"""Plots of single partials: their envelopes, their frequencies, and a shared one before and after splitting."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes

from cwas.core.errors import InputError
from cwas.core.note_event import Clip
from cwas.core.onsets import OFFSET_DB
from cwas.core.partial import Partial
from cwas.core.track import Track
from cwas.core.units import SILENCE_DB, hz_to_midi, note_name
from cwas.view import style
from cwas.view.subjects import Separation
from cwas.wavelet.filterbank import REACH
from cwas.wavelet.spectrum import Spectrum
from cwas.wavelet.synthesis import checked

SIZE = (9.0, 4.0)  # inches
DASHES = ("-", "--", "-.", ":")
LEGEND_ENTRIES = 12
ENVELOPE_DB = 70.0  # under the highest peak, where the axis ends
CURVE_STEP = 0.02  # s; breakpoints further apart get points between them, since a straight line is a curve in dB
CURVE_POINTS = 400
SPLIT_HZ = 30.0  # on each side of a shared partial: harmonics that are nearer beat with it
SPLIT_SHARE = 0.02  # of its frequency, where that is more, to hold a vibrato
SPLIT_DB = -35.0  # of the band's energy; a source with less has no part in it


def plot_envelopes(partials: Iterable[Partial], ax: Axes | None = None) -> Axes:
    """Draw the instantaneous amplitude of partials, in dB over seconds.

    Parameters
    ----------
    partials : iterable of Partial
        From `Analysis.select`, `Analysis.tracks` or `Note.partials`. The first twelve are named in the legend.
    ax : matplotlib.axes.Axes, optional
        By default a new pyplot figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, cwas.view
    >>> sine = 0.1 * np.sin(2 * np.pi * 440 * np.arange(22050) / 22050)
    >>> ax = cwas.view.plot_envelopes(cwas.analyze(sine, 22050).select(strongest=1))
    >>> round(np.median(ax.lines[0].get_ydata()))
    -20
    """
    chosen = checked(partials)
    levels = [20 * np.log10(np.maximum(_course(partial)[2], 10 ** (SILENCE_DB / 20))) for partial in chosen]
    ax = _curves(ax, chosen, levels, "Level (dB)")
    if levels:
        top = max(level.max() for level in levels)
        ax.set_ylim(min(top - ENVELOPE_DB, min(level.max() for level in levels) - 10), top + 3)
    return ax


def plot_frequencies(partials: Iterable[Partial], ax: Axes | None = None, *, cents: bool = False) -> Axes:
    """Draw the instantaneous frequency of partials over seconds, wherever each is within 30 dB of its peak.

    Parameters
    ----------
    partials : iterable of Partial
        From `Analysis.select`, `Analysis.tracks` or `Note.partials`. The first twelve are named in the legend.
    ax : matplotlib.axes.Axes, optional
        By default a new pyplot figure is made.
    cents : bool
        Show cents from each partial's mean instead of Hz. Harmonics of one note then lie on one another.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, cwas.view
    >>> sine = np.sin(2 * np.pi * 440 * np.arange(22050) / 22050)
    >>> ax = cwas.view.plot_frequencies(cwas.analyze(sine, 22050).select(strongest=1))
    >>> round(np.nanmedian(ax.lines[0].get_ydata()))
    440
    """
    chosen, curves = checked(partials), []
    for partial in chosen:
        _, hz, amplitude = _course(partial)
        hz = np.where((amplitude > amplitude.max() * 10 ** (OFFSET_DB / 20)) & (hz > 0), hz, np.nan)
        curves.append(1200 * np.log2(hz / partial.hz) if cents else hz)
    ax = _curves(ax, chosen, curves, "Cents from the mean" if cents else "Frequency (Hz)")
    # Attacks and the dips of beats throw out spikes, which would flatten everything else.
    ranges = [np.nanpercentile(curve, (3, 97)) for curve in curves if np.isfinite(curve).any()]
    if ranges:
        low, high = np.min(ranges), np.max(ranges)
        margin = max(np.ptp(ranges, axis=1).max() / 2, (high - low) / 20, 1.0)
        ax.set_ylim(low - margin, high + margin)
    return ax


def plot_split(result: Separation, partial: Partial, ax: Axes | None = None) -> Axes:
    """Draw the envelope of a shared partial in the mixture, and of what each source got of it.

    Parameters
    ----------
    result : Separation
    partial : Partial
        Gives the frequency and the time: one of `Note.partials`, or from an analysis of the same sound.
    ax : matplotlib.axes.Axes, optional
        By default a new pyplot figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        In seconds and linear amplitude, which shows beats best.

    Examples
    --------
    >>> import numpy as np, cwas.view
    >>> t = np.arange(44100) / 22050
    >>> fifth = sum(np.sin(2 * np.pi * h * hz * t) / h for hz in (262, 395) for h in range(1, 9))
    >>> result = cwas.separate(0.1 * fifth, 22050, n_sources=2)
    >>> ax = cwas.view.plot_split(result, result.sources[0].notes[0].partials[2])
    >>> [line.get_label() for line in ax.lines]
    ['before: mixture', 'after: C4', 'after: G4']
    """
    style.check_kind("result", result, Separation)
    style.check_kind("partial", partial, Partial)
    rate, layout = result.rate, result._layout
    first, last = max(round(partial.times[0] * rate), 0), min(round(partial.times[-1] * rate) + 1, layout.length)
    if first >= last or partial.hz >= rate / 2:
        raise InputError("partial: it lies outside the sound that was separated")

    def band(clips: Sequence[Clip]) -> Partial:
        samples: np.ndarray = np.zeros((layout.channels, last - first), layout.dtype)
        for clip in clips:
            clip.add_to(samples, first)
        half = max(SPLIT_HZ, SPLIT_SHARE * partial.hz)
        borders, width = np.clip([partial.hz - half, partial.hz + half], 0, rate / 2), half / 4
        spectrum = Spectrum(samples, rate, REACH / (2 * np.pi * width), start=first)
        return spectrum.partials(borders, np.full(2, width))[0]

    ax = style.axes_or_new(ax, SIZE)
    whole = band([Clip(0, layout.arrange(result.residual)), *(source._clip for source in result.sources)])
    ax.fill_between(whole.times, whole.amplitude, color="#e4e7eb")
    lines = ax.plot(whole.times, whole.amplitude, color=style.GREY, linewidth=1, label="before: mixture")
    for index, source in enumerate(result.sources):
        part = band([source._clip])
        if part.energy > whole.energy * 10 ** (SPLIT_DB / 10):
            dashes, label = DASHES[(len(lines) - 1) % len(DASHES)], f"after: {source.name}"
            lines += ax.plot(part.times, part.amplitude, dashes, color=style.colour(index), linewidth=2, label=label)
    ax.set(ylim=(0, None), ylabel="Amplitude")
    ax.set_title(f"The partial at {partial.hz:.1f} Hz, before and after splitting", loc="left")
    return _finish(ax, lines)


def _course(partial: Partial) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, frequency and amplitude."""
    if not isinstance(partial, Track) or np.diff(partial.times).max(initial=0) < CURVE_STEP:
        return partial.times, partial.frequency, partial.amplitude
    times = np.union1d(partial.times, np.linspace(partial.times[0], partial.times[-1], CURVE_POINTS))
    return times, *partial._at(times)[:2]


def _curves(ax: Axes | None, partials: Sequence[Partial], curves: Sequence[np.ndarray], unit: str) -> Axes:
    ax = style.axes_or_new(ax, SIZE)
    lines = []
    for index, (partial, curve) in enumerate(zip(partials, curves)):
        dashes = DASHES[index // len(style.COLOURS) % len(DASHES)]
        times = _course(partial)[0]
        lines += ax.plot(times, curve, dashes, color=style.colour(index), linewidth=1.3, label=_label(partial))
    ax.set_ylabel(unit)
    return _finish(ax, lines)


def _label(partial: Partial) -> str:
    what = f"harmonic {partial.harmonic}" if partial.harmonic else note_name(round(hz_to_midi(max(partial.hz, 1))))
    return f"{partial.hz:.1f} Hz, {what}" + ", shared" * partial.shared


def _finish(ax: Axes, lines: list) -> Axes:
    ax.set_xlabel("Time (s)")
    ax.margins(x=0)
    ax.grid(alpha=0.3)
    ax.ticklabel_format(useOffset=False)
    if named := lines[:LEGEND_ENTRIES]:
        style.legend(ax, named, [line.get_label() for line in named], loc="upper left", bbox_to_anchor=(1, 1))
    return ax
