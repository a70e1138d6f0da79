"""Decide which harmonics of which notes each partial of the mixture holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.core.partial import Partial
from cwas.spectral.harmonics import MEETING_HZ, harmonic_numbers
from cwas.wavelet.filterbank import Filterbank
from cwas.wavelet.scalogram import scalogram
from cwas.wavelet.spectrum import Spectrum

SWING = (5, 95)  # percentiles of a contour between which its harmonics are expected
VALLEY = 0.25  # of the gap between two groups, left out at each side when looking for the valley between them
BORDER_WIDTH = 0.15  # of that gap: the step is over before it reaches a harmonic
WIDTH_RANGE = (3.0, 30.0)  # Hz; narrower steps ring for longer than a stretch's context

Owners = dict[int, int]  # harmonic number by index of the note


@dataclass
class _Group:
    """Harmonics, at most one of each note, that lie too close together for a filter to part them."""

    low: float
    high: float
    owners: Owners


def assign(
    bank: Filterbank, spectrum: Spectrum, notes: Sequence[NoteEvent], start: float, end: float
) -> list[tuple[Partial, Owners]]:
    """The mixture's partials between two times, lowest first, each with the harmonics that it holds.

    Vibrato spreads a harmonic over several peaks of the scalogram, and noise adds more. So a partial
    here joins all the regions between the deepest valleys on either side of a group of harmonics.
    """
    groups = _groups(notes, bank.rate, start, end)
    values = scalogram(bank, spectrum)
    borders, gaps = [min(bank.borders[0], groups[0].low / 2)], [groups[0].low]
    for below, above in pairwise(groups):
        borders.append(_valley(bank.frequencies, values, below.high, above.low))
        gaps.append(above.low - below.high)
    borders.append(min(groups[-1].high + min(note.hz for note in notes), bank.rate / 2))
    widths = np.clip(BORDER_WIDTH * np.array([*gaps, borders[-1] - groups[-1].high]), *WIDTH_RANGE)
    partials = spectrum.partials(np.maximum.accumulate(np.minimum(borders, bank.rate / 2)), widths)
    return [(partial, group.owners) for partial, group in zip(partials, groups, strict=True)]


def _groups(events: Sequence[NoteEvent], rate: int, start: float, end: float) -> list[_Group]:
    """Join neighbouring harmonics, the closest first, but never two of the same note."""
    groups = []
    for note, event in enumerate(events):
        low, high = np.percentile(event.hz_at(np.linspace(start, end, 200)), SWING)
        numbers = harmonic_numbers(event, rate)
        groups += [
            _Group(low * r, high * r, {note: h}) for h, r in zip(numbers.tolist(), event.ratio(numbers).tolist())
        ]
    groups.sort(key=lambda group: group.low + group.high)
    distances = np.diff([group.low + group.high for group in groups])
    # Each run of joined harmonics is kept at both its ends, with the index of the other end.
    other_end = list(range(len(groups)))
    for index in np.argsort(distances, kind="stable").tolist():
        below, above = groups[index], groups[index + 1]
        if above.low - below.high < MEETING_HZ and not below.owners.keys() & above.owners.keys():
            first, last = other_end[index], other_end[index + 1]
            joined = _Group(min(below.low, above.low), max(below.high, above.high), below.owners | above.owners)
            groups[first] = groups[last] = joined
            other_end[first], other_end[last] = last, first
    runs, index = [], 0
    while index < len(groups):
        runs.append(groups[index])
        index = other_end[index] + 1
    return runs


def _valley(frequencies: np.ndarray, values: np.ndarray, low: float, high: float) -> float:
    """Where the scalogram is lowest well inside a gap; its middle if the bands are too coarse to tell."""
    first, last = np.searchsorted(frequencies, [low + VALLEY * (high - low), high - VALLEY * (high - low)])
    return float(frequencies[first + values[first:last].argmin()]) if last - first > 1 else (low + high) / 2
