"""Measure each note's harmonics in the mixture, and how far each is the note's own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from cwas.core.compute import kernel, parallel, subroutine
from cwas.core.loops import count_below, place_of_largest
from cwas.core.note_event import NoteEvent, neighbours
from cwas.core.segments import Contours, Segments
from cwas.notes.peaks import MATCH_HZ, MATCH_SHARE, TOP_HZ, Peaks
from cwas.notes.salience import FRAME_RATE

HARMONICS = 24
BEFORE, AFTER = 3, 5  # frames around a note that show its attack and its release
STAGE_STARTS = np.array([0, 2, 4, 7, 12, 24])  # frames from its start; a stage before and one after it are added
STAGES = len(STAGE_STARTS) + 2
GROUP = np.searchsorted([1, 2, 3, 5, 9], np.arange(HARMONICS), side="right")  # harmonics that are pooled over time
GROUPS = int(GROUP[-1]) + 1
RANGE = 10 ** (-66 / 20)  # of a frame's strongest peak, which a harmonic without a peak is taken to have
NOTES_AT_ONCE = 50
RESOLUTION_HZ = 8.0  # within which two partials make one peak


class HarmonicTable(NamedTuple):
    """The first axis is the notes. Levels are natural logarithms of amplitude."""

    level: np.ndarray  # (notes, HARMONICS): a mean over time, in which the frames without a rival count most
    clear: np.ndarray  # likewise: from 0 for one that another note hides to 1
    texture: np.ndarray  # (notes, HARMONICS, 4): how often it has a peak, its blur, mistuning and fluctuation
    direction: np.ndarray  # (notes, HARMONICS, 3): a mean unit vector of level and phase between the channels
    course: np.ndarray  # (notes, STAGES, GROUPS, 2): level and clearness over time


def measure_harmonics(notes: Sequence[NoteEvent], peaks: Peaks) -> HarmonicTable:
    contours = Contours(notes)
    first = np.rint(contours.start * FRAME_RATE).astype(int) - BEFORE
    count = np.rint((contours.end - contours.start) * FRAME_RATE).astype(int).clip(1) + BEFORE + AFTER
    frames = Segments(count)
    rivals = neighbours([NoteEvent(note.start, note.end + AFTER / FRAME_RATE, note.contour) for note in notes])
    shapes = (HARMONICS,), (HARMONICS,), (HARMONICS, 4), (HARMONICS, 3), (STAGES, GROUPS, 2)
    table = HarmonicTable(*(np.zeros((len(notes), *shape), np.float32) for shape in shapes))
    layout = (
        np.cumsum(np.append(0, count)),
        contours.hz_at(frames.index, (first[frames.index] + frames.place) / FRAME_RATE),
        np.column_stack([contours.stiffness, contours.confidence]),
        np.cumsum([0, *map(len, rivals)]),
        np.fromiter(chain.from_iterable(rivals), int),
    )

    def measure(chosen: np.ndarray) -> None:
        begin = min(max(first[chosen[0]], 0), len(peaks.hz) - 1)
        rows = peaks.rows(slice(begin, max((first[chosen] + count[chosen]).max(), begin + 1)))
        _measure(rows, begin, first, *layout, chosen, table)

    order = np.argsort(first)
    parallel(measure, (order[n : n + NOTES_AT_ONCE] for n in range(0, len(order), NOTES_AT_ONCE)))
    return table


@subroutine
def peak_at(hz: np.ndarray, target: float) -> int:
    """The index of the peak at a frequency, or -1."""
    peak = min(count_below(hz, target), len(hz) - 1)
    if peak and target - hz[peak - 1] < hz[peak] - target:
        peak -= 1
    return peak if abs(hz[peak] - target) < MATCH_HZ + MATCH_SHARE * target else -1


@subroutine
def string_ratio(number: float, stiffness: float) -> float:
    """`partial_ratio`, for kernels."""
    return number * math.sqrt(1 + stiffness * (number * number - 1)) if stiffness else number


@kernel
def _measure(
    peaks: Peaks,
    begin: int,
    first: np.ndarray,
    offsets: np.ndarray,
    pitch: np.ndarray,
    traits: np.ndarray,
    rival_offsets: np.ndarray,
    rivals: np.ndarray,
    chosen: np.ndarray,
    table: HarmonicTable,
) -> None:
    for note in chosen:
        count = offsets[note + 1] - offsets[note]
        total, stages = np.zeros(HARMONICS), np.zeros((STAGES * GROUPS, 3))
        sounding = np.zeros((rival_offsets[note + 1] - rival_offsets[note], 3))  # rivals: Hz, stiffness, confidence
        level, before = np.zeros(HARMONICS), np.zeros(HARMONICS)
        for place in range(count):
            frame = min(max(first[note] + place - begin, 0), len(peaks.hz) - 1)
            hz, amplitude = peaks.hz[frame], peaks.amplitude[frame]
            floor = float(amplitude[place_of_largest(amplitude)]) * RANGE + 1e-36
            stage = STAGES - 1 if place >= count - AFTER else count_below(STAGE_STARTS, place - BEFORE + 0.5)
            present = 0
            for link in range(rival_offsets[note], rival_offsets[note + 1]):
                other = rivals[link]
                since = begin + frame - first[other]
                if since >= BEFORE - 1 and since < offsets[other + 1] - offsets[other]:
                    sounding[present, 0] = pitch[offsets[other] + since]
                    sounding[present, 1], sounding[present, 2] = traits[other, 0], traits[other, 1]
                    present += 1
            for index in range(HARMONICS):
                target = pitch[offsets[note] + place] * string_ratio(index + 1.0, traits[note, 0])
                if target >= TOP_HZ:
                    break
                peak = peak_at(hz, target)
                own, rivalry = max(float(amplitude[peak]), floor) if peak >= 0 else floor, 0.0
                width = RESOLUTION_HZ + 0.006 * target
                for rival in range(present * (peak >= 0)):
                    heard, stiffness = sounding[rival, 0], sounding[rival, 1]
                    multiple = target / heard
                    number = max(
                        np.rint(multiple / math.sqrt(1 + stiffness * multiple**2) if stiffness else multiple), 1.0
                    )
                    miss = heard * string_ratio(number, stiffness) - target
                    if abs(miss) <= 2.5 * width:
                        expected = own if number == 1 else 0.0  # of the rival here, judged by its next harmonics
                        for step in range(-1 if number > 1 else 1, 2, 2):
                            beside = peak_at(hz, heard * string_ratio(number + step, stiffness))
                            expected += amplitude[beside] / 2 if beside >= 0 else 0.0
                        rivalry += (
                            sounding[rival, 2] * (0.2 / number + 4 * (expected / own) ** 2) / (1 + (miss / width) ** 4)
                        )
                clear, level[index] = 1 / (1 + rivalry), math.log(own)
                cell = stage * GROUPS + GROUP[index]
                stages[cell, 0] += (clear + 0.02) * own * own
                stages[cell, 1] += clear + 0.02
                stages[cell, 2] += 1
                if 0 < stage < STAGES - 1:
                    weight = clear + 0.02
                    total[index] += weight
                    table.level[note, index] += weight * level[index]
                    table.texture[note, index, 3] += weight * min(abs(level[index] - before[index]), 0.5)
                    if peak >= 0:
                        table.texture[note, index, 0] += weight
                        table.texture[note, index, 1] += weight * min(peaks.blur[frame, peak], 1.0)
                        table.texture[note, index, 2] += weight * math.sqrt(abs(hz[peak] / target - 1) / MATCH_SHARE)
                        balance, phase = peaks.balance[frame, peak], peaks.phase[frame, peak]
                        both = weight * math.sqrt(max(1 - balance * balance, 0.0))
                        table.direction[note, index, 0] += weight * balance
                        table.direction[note, index, 1] += both * math.cos(phase)
                        table.direction[note, index, 2] += both * math.sin(phase)
                before[index] = level[index]
        for index in range(HARMONICS):
            total[index] += 1e-9
            table.level[note, index] /= total[index]
            table.clear[note, index] = total[index] / (count - BEFORE - AFTER) if total[index] > 1e-6 else 0.0
            for column in range(4):
                table.texture[note, index, column] /= total[index]
            for column in range(3):
                table.direction[note, index, column] /= total[index]
        for stage in range(STAGES):
            for group in range(GROUPS):
                cell = stage * GROUPS + group
                power, weight, frames = stages[cell, 0], stages[cell, 1], stages[cell, 2]
                if frames:
                    table.course[note, stage, group, 0] = math.log(power / weight) / 2
                    table.course[note, stage, group, 1] = weight / frames
