"""Classify each possible note as real or a phantom: a two-layer perceptron on features of the whole note.

The scorer's usual mistake is a phantom on the harmonics of real notes, above all where two of those beat. Over
a whole note the phantom gives itself away: it starts, ends, drifts and swells with its hosts, and adds nothing
to them. So does the undertone of an overblown note, which lies an octave or a twelfth below its host.
cwas/training/fit_classifier.py fits the weights in classifier.npz.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from cwas.core.compute import load_weights, parallel
from cwas.core.note_event import NoteEvent, neighbours, partial_ratio
from cwas.core.segments import Contours, Segments
from cwas.notes.cells import Cells
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.notes.peaks import Peaks, nearest
from cwas.notes.salience import FRAME_RATE

HARMONICS = 6
FRAMES = 32  # of a note that are looked at, at most
MET_CENTS = 25.0  # within which two harmonics count as one partial
LEAST_RIVAL = 0.15  # confidence times the share of a note that it overlaps, for another to be looked at
LEAST_KINSHIP = 0.05  # likewise, for it to count as the host or guest of a harmonic
FAR_CENTS = 60.0  # from a harmonic, beyond which a peak is simply elsewhere
NOTES_AT_ONCE = 50
OWN_FEATURES, FEATURES = 11, 34 + 7 * HARMONICS


def classified(notes: Sequence[NoteEvent], analysis: FrameAnalysis) -> list[NoteEvent]:
    """The same notes, each with the probability that it is real as its confidence."""
    found = chances(describe(notes, analysis)).tolist()
    return [replace(note, confidence=chance) for note, chance in zip(notes, found)]


def chances(values: np.ndarray) -> np.ndarray:
    """The probability that each note is real, from its features."""
    weights = load_weights("cwas.notes", "classifier.npz")
    for layer in ("0", "2"):
        values = np.maximum(values @ weights[f"{layer}.weight"].T + weights[f"{layer}.bias"], 0)
    return expit(values @ weights["4.weight"][0] + weights["4.bias"][0])


def describe(notes: Sequence[NoteEvent], analysis: FrameAnalysis) -> np.ndarray:
    """Shape (notes, FEATURES)."""
    found, contours = np.zeros((len(notes), FEATURES), np.float32), Contours(notes)
    found[:, :OWN_FEATURES] = _own(contours, analysis)
    # Each is its own first rival, which is never present, so that none has no rival.
    rivals = [[n, *(m for m in near if _matters(notes[m], notes[n]))] for n, near in enumerate(neighbours(notes))]
    first = np.maximum(np.ceil(contours.start * FRAME_RATE), 0).astype(int)
    count = np.floor(contours.end * FRAME_RATE).astype(int) + 1 - first
    step = count.clip(0) // FRAMES + 1
    count = -(-np.minimum(count, len(analysis.peaks.hz) - first) // step)

    def compare(chosen: np.ndarray) -> None:
        rows = Segments(count[chosen])
        frames = first[chosen][rows.index] + step[chosen][rows.index] * rows.place
        own = [rivals[n] for n in chosen]
        found[chosen, OWN_FEATURES:] = _against(contours, own, rows, frames / FRAME_RATE, analysis.peaks.rows(frames))

    heard = np.flatnonzero(count > 0)
    parallel(compare, (heard[n : n + NOTES_AT_ONCE] for n in range(0, len(heard), NOTES_AT_ONCE)))
    return found


def _matters(other: NoteEvent, note: NoteEvent) -> bool:
    return other.confidence * note.overlap(other) > LEAST_RIVAL * note.duration


def _own(notes: Contours, analysis: FrameAnalysis) -> np.ndarray:
    cells, cents = Cells(notes, len(analysis.bend)), 100 * notes.semitones()
    active, onset, doubled, struck = map(cells.read, analysis.chances)
    chances = [notes.confidence, cells.ranked(active, cells.sizes // 5), cells.max(active)]
    chances += [cells.max(onset * (cells.place < 3)), cells.mean(doubled), cells.mean(struck)]
    motion = np.log1p([notes.std(cents), notes.mean(np.abs(notes.steps(cents)))]) / 2
    sizes = np.log(notes.end - notes.start) / 2, np.log2(notes.hz / 300) / 2
    return np.column_stack([*logit(np.clip(chances, 1e-3, 1 - 1e-3)) / 4, *motion, *sizes, notes.stiffness > 0])


def _against(
    notes: Contours, rivals: Sequence[list[int]], rows: Segments, times: np.ndarray, peaks: Peaks
) -> np.ndarray:
    """For the notes that head the lists of `rivals`. `rows` are their frames, each with its time and its peaks.

    A *pair* is a note with one rival, and a *meeting* a pair in one frame. The last axis is HARMONICS.
    """
    pairs, other = Segments(np.array([len(own) for own in rivals])), np.concatenate(rivals)
    note, meetings = other[pairs.first], Segments(rows.sizes[pairs.index])
    row, rival = rows.first[pairs.index][meetings.index] + meetings.place, other[meetings.index]
    by_row, in_rows = np.argsort(row, kind="stable"), Segments(pairs.sizes[rows.index])

    own_ratio = partial_ratio(np.arange(1, HARMONICS + 1), notes.stiffness[note, None])
    target = notes.hz_at(note[rows.index], times)[:, None] * own_ratio[rows.index]
    pitch, stiffness = notes.hz_at(rival, times[row])[:, None], notes.stiffness[rival, None]
    sounding = (times[row] >= notes.start[rival]) & (times[row] <= notes.end[rival]) & (pairs.place > 0)[meetings.index]
    present = notes.confidence[rival] * sounding
    number = np.maximum(np.rint(target[row] / pitch), 1)
    theirs = 1200 * np.log2(partial_ratio(number, stiffness) * pitch / target[row])  # cents from the note's harmonic
    met = present[:, None] / (1 + np.square(np.square(theirs / MET_CENTS)))

    total = np.sqrt((peaks.amplitude.astype(float) ** 2).sum(1, keepdims=True)) + 1e-100
    found, amplitude = nearest(peaks, target)
    miss, own = 1200 * np.log2(found / target), np.log(amplitude / total + 1e-3)
    # Where a rival's harmonic meets one, those next to it tell what to expect of it there.
    at, harmonic = np.nonzero(met > 0.4)
    beside = partial_ratio(np.maximum(number[at, harmonic, None] + [1, -1], 0.5), stiffness[at]) * pitch[at]
    expected = np.zeros_like(own)
    np.maximum.at(expected, (row[at], harmonic), nearest(peaks, beside, row[at, None])[1].max(1))
    excess, claims = own - np.log(expected / total + 1e-3), in_rows.sum(met[by_row])
    apart = np.where(present[:, None] > 0.5, np.minimum(np.abs(miss[row] - theirs), FAR_CENTS), FAR_CENTS)
    unexplained, miss = -in_rows.max(-apart[by_row]), np.minimum(np.abs(miss), FAR_CENTS)

    share, on_harmonic = meetings.mean(present), meetings.mean(met[:, 0])
    interval = np.log2(notes.hz[other] / notes.hz[note][pairs.index])
    multiples = np.eye(5)[np.minimum(meetings.median(number[:, 0]), 5).astype(int) - 1] * on_harmonic[:, None]
    guests = share * (np.abs(interval - np.log2([[2], [3]])) < 2 * MET_CENTS / 1200)  # on a harmonic of the note

    def likeness(kinship: np.ndarray, *, to_host: bool) -> np.ndarray:
        best = pairs.argmax(kinship)
        guest, host = (note, other[best]) if to_host else (other[best], note)
        return _likeness(notes, guest, host, rows, times) * (kinship[best, None] > LEAST_KINSHIP)

    power = np.exp(2 * own)
    free = [rows.mean(power.sum(1)), rows.mean((power * np.maximum(1 - claims, 0)).sum(1)) + 1e-6]
    return np.column_stack([
        *np.log(free) / 6, pairs.sum(share) / 3, pairs.max(share * np.exp(-12 * np.abs(interval))),
        pairs.sum(multiples), pairs.sum(guests.T),
        likeness(on_harmonic / number[meetings.first, 0] ** 0.2, to_host=True), likeness(guests.max(0), to_host=False),
        rows.mean(own) / 3 + 1, rows.std(own), rows.mean(claims), rows.mean(excess) / 3, rows.std(excess),
        rows.mean(np.log(unexplained + 0.3)) / 2, rows.mean(np.log(miss + 0.3)) / 2,
    ])  # fmt: skip


def _likeness(notes: Contours, guest: np.ndarray, host: np.ndarray, rows: Segments, times: np.ndarray) -> np.ndarray:
    """How closely each guest keeps to the note on whose harmonic it lies."""
    ratio = partial_ratio(np.maximum(np.rint(notes.hz[guest] / notes.hz[host]), 1), notes.stiffness[host])
    upper, lower = (notes.hz_at(own[rows.index], times) for own in (guest, host))
    cents = 1200 * np.log2(upper / lower / ratio[rows.index])
    edges = [np.tanh((edge[guest] - edge[host]) / 0.15) for edge in (notes.start, notes.end)]
    straying = np.log([np.abs(rows.median(cents)) + 0.3, rows.std(cents) + 0.3]) / 2
    return np.column_stack([np.ones(len(host)), *straying, *edges, notes.stiffness[host] > 0])
