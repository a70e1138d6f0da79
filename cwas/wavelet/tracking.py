"""Join the peaks of the frames into ridges, and make a track of each stretch of a ridge that is no noise."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cwas.core.checks import is_number
from cwas.core.compute import kernel, subroutine
from cwas.core.errors import OptionError
from cwas.core.partial import Frame, Partial
from cwas.core.recording import Recording
from cwas.core.track import FRAME_RATE, Track
from cwas.wavelet.ridges import Peaks, block_peaks, blocks

RESOLUTIONS = (10.0, 500.0)  # Hz
WIDTHS_APART = 5.0  # two sinusoids, for each to leak less than 1% into the other's value
JUMP = 2.0  # widths that a ridge may move from one frame to the next
LEVEL_COST = 0.5  # of a neper of difference in level, as widths of distance
DIP = 0.3  # of the level on both sides; a ridge that leaves such a dip at another pitch is another note
SILENT_DIP = 0.03  # and one that leaves this, at any pitch
NEW_PITCH = 0.025  # 43 cents
NOISE_MISFIT = 0.05  # a peak that fits better speaks for a sinusoid
NOISE_POWER = 3.0  # and so does one with more than this times the power of the noise
SURE = 20.0  # times past either mark, beyond which a peak says no more
EVIDENCE = 8.0  # that a track needs: nepers of misfit, summed over the time spreads of its wavelet
SHORTEST = 3.2  # time spreads that a track lasts, weighted by its level; a click lasts 2.5
SLOPE_FRAMES = 2  # on each side, over which the phase gives the frequency
BODY = 0.05  # of a track's highest level; only weaker ends are cut off as noise


def check_resolution(resolution: Any) -> None:
    """Refuse all but None and a distance in Hz that the frames can serve."""
    low, high = RESOLUTIONS
    if resolution is not None and not (is_number(resolution) and low <= resolution <= high):
        raise OptionError(f"resolution must be a number of Hz from {low:g} to {high:g}, not {resolution!r}")


def audible(tracks: Sequence[Partial], within_db: float) -> list[Partial]:
    """The tracks whose peak comes within `within_db` of the loudest."""
    peaks = [track.amplitude.max() for track in tracks]
    floor = max(peaks, default=0.0) * 10 ** (-within_db / 20)
    return [track for track, peak in zip(tracks, peaks) if peak >= floor]


def follow(
    recording: Recording, low: float, high: float, resolution: float | None = None, span: range | None = None
) -> Iterator[Partial]:
    """The tracks between two frequencies in the samples of `span`, each soon after it ends.

    Only a block of the sound is held at a time, and the ridges that run on past it.
    """
    span = span or range(recording.length)
    rate, frame = recording.rate, Frame(recording.rate, 0, recording.length, recording.layout)
    frames = range(span.start * FRAME_RATE // rate, -(-span.stop * FRAME_RATE // rate) + 1)
    covered = range(span.start, span.stop + rate // FRAME_RATE + 2)
    earlier: list[list[Peaks]] = []  # for each of the latest peaks, the pieces of its ridge before it
    latest: list[Peaks] = []
    for block in blocks(recording, covered, low, high, resolution and resolution / WIDTHS_APART):
        peaks = block_peaks(block, low, high)
        peaks = Peaks.joined([*latest, peaks.taken(slice(*np.searchsorted(peaks.frames, (frames.start, frames.stop))))])
        ridges = np.empty(len(peaks.hz), np.int64)
        count = _link(peaks.frames, peaks.hz, peaks.widths, np.log(peaks.levels), np.empty_like(ridges), ridges)
        peaks = peaks.taken(np.argsort(ridges, kind="stable"))
        starts = np.r_[0, np.cumsum(np.bincount(ridges, minlength=count))]
        last_frame = (block.start + block.seconds) * FRAME_RATE - 1
        running = (peaks.frames[starts[1:] - 1] == last_frame) & (last_frame < frames.stop - 1)

        # The ridges that came in from the block before are the first, in the order of `earlier`.
        ended = [
            [*pieces, peaks.taken(slice(*starts[n : n + 2]))] for n, pieces in enumerate(earlier) if not running[n]
        ]
        if ended:
            lengths = [sum(len(piece.hz) for piece in pieces) for pieces in ended]
            stops = np.cumsum(lengths)
            yield from _tracks(
                Peaks.joined([piece for pieces in ended for piece in pieces]), stops - lengths, stops, frame, frames
            )
        whole = np.flatnonzero(~running & (np.arange(count) >= len(earlier)))
        yield from _tracks(peaks, starts[whole], starts[whole + 1], frame, frames)

        going = np.flatnonzero(running)
        going = going[np.argsort(peaks.hz[starts[going + 1] - 1], kind="stable")]
        latest = [peaks.taken(starts[going + 1] - 1)]
        earlier = [
            [*(earlier[n] if n < len(earlier) else ()), peaks.taken(np.arange(starts[n], starts[n + 1] - 1))]
            for n in going.tolist()
        ]


def _tracks(peaks: Peaks, starts: np.ndarray, stops: np.ndarray, frame: Frame, frames: range) -> Iterator[Track]:
    """The tracks of the ridges that run from `starts` up to `stops` in `peaks`."""
    spreads = 2 * np.pi * peaks.widths / FRAME_RATE  # in a frame
    odds = np.maximum(NOISE_MISFIT / (peaks.misfits + 1e-9), (peaks.levels / peaks.noise) ** 2 / NOISE_POWER)
    evidence = spreads * np.log(np.minimum(odds, SURE))
    spans = np.empty((len(evidence), 2), np.int64)
    spans = spans[: _cut(peaks.hz, peaks.levels, spreads, evidence, starts, stops, np.empty(len(evidence)), spans)]
    # Each gets a silent breakpoint at both ends, unless that would lie outside `frames`.
    ends = np.cumsum(spans[:, 1] - spans[:, 0] + 2)
    total = int(ends[-1]) if len(ends) else 0
    times, hz, angle = np.empty((3, total))
    gains = np.zeros((peaks.values.shape[1], total), complex)
    _breakpoints(peaks.frames, peaks.hz, peaks.widths, peaks.values, spans, times, hz, angle, gains)
    hz.clip(0, frame.rate / 2, out=hz)
    begins = np.r_[0, ends][:-1]
    lows, highs = np.minimum.reduceat(hz, begins).tolist(), np.maximum.reduceat(hz, begins).tolist()
    begins += peaks.frames[spans[:, 0]] == frames[0]
    ends -= peaks.frames[spans[:, 1] - 1] == frames[-1]
    baseband = gains if len(gains) > 1 else gains.real.copy()
    for own, low, high in zip(map(slice, begins.tolist(), ends.tolist()), lows, highs):
        yield Track(baseband[:, own], frame, low, high, _times=times[own], _hz=hz[own], _angle=angle[own])


@kernel
def _link(
    frames: np.ndarray, hz: np.ndarray, widths: np.ndarray, levels: np.ndarray, best: np.ndarray, ridges: np.ndarray
) -> int:
    """Number the ridges in the order in which they begin. Two peaks join if each is the other's nearest."""
    count = before = first = 0
    while first < len(frames):
        stop = first
        while stop < len(frames) and frames[stop] == frames[first]:
            best[stop] = -1
            stop += 1
        if frames[before] != frames[first] - 1:
            before = first
        # `best` first holds each new peak's nearest old one; of two that want the same, the worse then gives way.
        near, rival, rival_cost = before, -1, 0.0
        for peak in range(first, stop):
            while near < first and hz[near] < hz[peak]:
                near += 1
            lowest = math.inf
            for old in range(max(near - 1, before), min(near + 1, first)):
                distance = abs(hz[peak] - hz[old]) / max(widths[peak], widths[old])
                cost = distance + LEVEL_COST * abs(levels[peak] - levels[old])
                if distance < JUMP and cost < lowest:
                    best[peak], lowest = old, cost
            if best[peak] < 0:
                continue
            if rival >= 0 and best[rival] == best[peak]:
                if rival_cost <= lowest:
                    best[peak] = -1
                    continue
                best[rival] = -1
            rival, rival_cost = peak, lowest
        for peak in range(first, stop):
            ridges[peak] = ridges[best[peak]] if best[peak] >= 0 else count
            count += best[peak] < 0
        before, first = first, stop
    return count


@subroutine
def _next_note(hz: np.ndarray, levels: np.ndarray, first: int, stop: int) -> int:
    """The first dip of a ridge that parts two notes, or its end."""
    top, dip, pitch = levels[first], first, hz[first]
    for point in range(first + 1, stop):
        if levels[point] < levels[dip]:
            dip = point
        elif levels[dip] < DIP * min(top, levels[point]):
            moved = abs(hz[point] - pitch) > NEW_PITCH * pitch
            if moved or levels[dip] < SILENT_DIP * min(top, levels[point]):
                return dip
        if levels[point] >= 0.5 * top and (levels[dip] >= DIP * top or levels[point] >= top):
            top, dip, pitch = max(top, levels[point]), point, hz[point]
    return stop


@kernel
def _cut(
    hz: np.ndarray,
    levels: np.ndarray,
    spreads: np.ndarray,
    evidence: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    sums: np.ndarray,
    spans: np.ndarray,
) -> int:
    """Write the first point and the one after the last of each stretch that is a track, and count them."""
    count = 0
    for ridge in range(len(starts)):
        stop = starts[ridge]
        while stop < stops[ridge]:
            first = stop
            stop = _next_note(hz, levels, first, stops[ridge])
            top = total = run = most = area = 0.0
            for point in range(first, stop):
                top, total, run = max(top, levels[point]), total + evidence[point], max(run, 0.0) + evidence[point]
                sums[point], most, area = total, max(most, run), area + levels[point] * spreads[point]
            if most < EVIDENCE or area < SHORTEST * top:
                continue
            begin, end, least = first, stop, 0.0
            for point in range(first, stop):
                if levels[point] >= BODY * top:
                    break
                if sums[point] < least:
                    begin, least = point + 1, sums[point]
            for point in range(stop - 1, begin, -1):
                if levels[point] >= BODY * top:
                    break
                if sums[point - 1] > sums[end - 1]:
                    end = point
            spans[count, 0], spans[count, 1] = begin, end
            count += 1
    return count


@kernel
def _breakpoints(
    frames: np.ndarray,
    ridge: np.ndarray,
    widths: np.ndarray,
    values: np.ndarray,
    spans: np.ndarray,
    times: np.ndarray,
    hz: np.ndarray,
    angle: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Unwrap the phase of each span's strongest channel along its ridge, and take the frequency from that phase."""
    turn, place = 2 * math.pi / FRAME_RATE, 0  # radians in a frame for each Hz
    for span in range(len(spans)):
        first, stop = spans[span, 0], spans[span, 1]
        strongest, most = 0, 0.0
        for channel in range(len(gains)):
            level = 0.0
            for point in range(first, stop):
                level += abs(values[point, channel].real) + abs(values[point, channel].imag)
            if level > most:
                strongest, most = channel, level
        shift = place + 1 - first  # from a peak to its breakpoint
        for point in range(first, stop):
            value = complex(values[point, strongest])
            phase, size = math.atan2(value.imag, value.real), abs(value)
            if point > first:
                expected = angle[shift + point - 1] + turn * (ridge[point - 1] + ridge[point]) / 2
                phase += 2 * math.pi * np.floor((expected - phase) / (2 * math.pi) + 0.5)
            angle[shift + point] = phase
            back = value.conjugate() * (1 / size) if size else 1 + 0j
            for channel in range(len(gains)):
                gains[channel, shift + point] = values[point, channel] * back
        for point in range(first, stop):
            before, after = max(point - SLOPE_FRAMES, first), min(point + SLOPE_FRAMES, stop - 1)
            slope = (angle[shift + after] - angle[shift + before]) / (turn * max(after - before, 1))
            bend = min(max(slope - ridge[point], -widths[point]), widths[point]) if after > before else 0.0
            hz[shift + point] = ridge[point] + bend
        last = shift + stop
        hz[place], angle[place] = hz[place + 1], angle[place + 1] - turn * hz[place + 1]
        hz[last], angle[last] = hz[last - 1], angle[last - 1] + turn * hz[last - 1]
        for point in range(place, last + 1):
            times[point] = (frames[first] + point - place - 1) / FRAME_RATE
        place = last + 1
