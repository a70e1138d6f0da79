"""Gather what the picture of an analysis shows, from one `Analysis` or from a recording of any length."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from cwas.core.errors import InputError
from cwas.core.limits import MAX_SAMPLES
from cwas.view.traces import SourceNotes, Trace, trace
from cwas.wavelet import scalogram
from cwas.wavelet.filterbank import Filterbank
from cwas.wavelet.spectrum import Spectrum

if TYPE_CHECKING:
    from cwas.core.line import Line
    from cwas.core.partial import Partial
    from cwas.core.recording import Recording
    from cwas.core.settings import Progress
    from cwas.view.subjects import Analysis

COLUMNS = 1000
MAX_VALUES = 1 << 24  # of the magnitudes from which a zoomed picture is cut
STRETCH_SECONDS = 10.0  # over much longer, a melody fills the scalogram and its peaks no longer stand for partials


@dataclass(frozen=True)
class PictureData:
    """Times are seconds from the start of the recording."""

    bank: Filterbank
    duration: float  # of the whole recording, whose ends have the edge-affected zones
    span: tuple[float, float]  # of the magnitudes
    magnitudes: np.ndarray  # (bands, columns)
    scalogram: np.ndarray
    traces: list[Trace]
    names: list[str]  # of the sources
    within_db: float  # under the loudest point; anything weaker is left out


def from_analysis(analysis: Analysis, lines: Sequence[Line], start: float, end: float, within_db: float) -> PictureData:
    """The part of an analysis between two times."""
    duration = analysis.duration
    columns = round(min(COLUMNS * duration / (end - start), MAX_VALUES / len(analysis.frequencies)))
    first = min(math.floor(start / duration * columns), columns - 1)
    last = min(max(math.ceil(end / duration * columns), first + 1), columns)
    edges = np.arange(first, last + 1) * duration / columns
    notes = _sounding_notes(lines, 0.0, start, end)
    traces = [trace(partial, edges, notes) for partial in _audible(analysis.partials, within_db)]
    magnitudes, names = analysis.magnitudes(columns)[:, first:last], [line.name for line in lines]
    return PictureData(
        analysis._bank, duration, (edges[0], edges[-1]), magnitudes, analysis.scalogram, traces, names, within_db
    )


def from_recording(
    recording: Recording,
    samples: range,
    bank: Filterbank,
    lines: Sequence[Line],
    within_db: float,
    found: Callable[[Partial, Trace], None],
    progress: Progress,
) -> PictureData:
    """Analyse the `samples` of a recording a stretch at a time, and hand each audible partial to `found`.

    The notes of `lines` are timed from the first of these samples.
    """
    rate, count = recording.rate, math.ceil(len(samples) / (STRETCH_SECONDS * recording.rate))
    if (STRETCH_SECONDS + 3 * bank.padding) * rate * recording.channels > MAX_SAMPLES:
        raise InputError(f"{recording.label}: the lowest bands are too narrow for its rate and channels; raise fmin")
    columns = math.ceil(COLUMNS / count)
    pictures, total, traces = [], np.zeros(len(bank.frequencies)), []
    for first, last in pairwise(np.linspace(samples.start, samples.stop, count + 1).round().astype(int).tolist()):
        values, picture, partials = _stretch(recording, first, last, bank, columns)
        pictures.append(picture)
        total += values / count
        edges = np.linspace(first, last, columns + 1) / rate
        notes = _sounding_notes(lines, samples.start / rate, first / rate, last / rate)
        for partial in _audible(partials, within_db):
            traces.append(trace(partial, edges, notes))
            # A long recording has too few columns in a stretch to tell whose the partial mostly is.
            fine = traces[-1] if count == 1 else trace(partial, np.linspace(edges[0], edges[-1], COLUMNS // 4), notes)
            found(partial, fine)
        progress((last - samples.start) / len(samples))
    span, names = (samples.start / rate, samples.stop / rate), [line.name for line in lines]
    return PictureData(bank, recording.duration, span, np.hstack(pictures), total, traces, names, within_db)


def _stretch(
    recording: Recording, first: int, last: int, bank: Filterbank, columns: int
) -> tuple[np.ndarray, np.ndarray, list[Partial]]:
    """The scalogram of a stretch, its (bands, columns) magnitudes and its partials.

    The last two are computed with the sound around the stretch, since a cut would show as a click.
    """
    rate = recording.rate
    values = scalogram.scalogram(bank, Spectrum(recording.read(first, last), rate, bank.padding))
    # The margin is a whole number of columns, and these are no finer than it takes to bound their number.
    margin = float(bank.edge.max()) * rate
    inner = max(min(columns, math.floor(COLUMNS * (last - first) / margin)), 1)
    extra = min(math.ceil(margin * inner / (last - first)), COLUMNS)
    reach = round(extra * (last - first) / inner)
    spectrum = Spectrum(recording.read(first - reach, last + reach), rate, bank.padding, start=first - reach)
    picture = scalogram.magnitudes(bank, spectrum, inner + 2 * extra)[:, extra + np.arange(columns) * inner // columns]
    peaks = scalogram.find_peaks(values)
    whole = scalogram.cut_regions(bank, spectrum, scalogram.find_regions(bank, values, peaks)) if len(peaks) else []
    inside = [p._with_points(p._points * ((p.times >= first / rate) & (p.times < last / rate))) for p in whole]
    return values, picture, inside


def _audible(partials: Sequence[Partial], within_db: float) -> list[Partial]:
    """The partials of the scalogram's peaks whose own peak comes within `within_db` of the loudest."""
    peaks = [float(partial.amplitude.max()) for partial in partials[1:-1]]
    floor = max(peaks, default=0.0) * 10 ** (-within_db / 20)
    return [partial for partial, peak in zip(partials[1:-1], peaks) if peak > floor]


def _sounding_notes(lines: Sequence[Line], shift: float, start: float, end: float) -> SourceNotes:
    """The notes that sound between two times once they are `shift` seconds later."""
    return [
        (index, replace(note, start=note.start + shift, end=note.end + shift))
        for index, line in enumerate(lines)
        for note in line.notes
        if note.start + shift < end and note.end + shift > start
    ]
