"""Cut a pitch contour that the user supplies into notes. Pitch is in semitones here, at steps of `STEP`."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from cwas.core.note_event import STEP, NoteEvent
from cwas.core.units import hz_to_midi, midi_to_hz

TRACKER_STEP = 0.06  # s; points further apart than this are values typed in, each held until the next
LONGEST_GAP = 0.035  # s; a tracker that skips more than this, and more than a row, heard nothing there
SHORTEST = 4  # points; anything briefer is a tracker's stumble
LONGEST_SLIP = 10  # points for which a tracker may hold the wrong octave
SLIPS = np.array([12.0, 19.0, 24.0])  # semitones: twice, three and four times the pitch or the period
CHANGE = 0.65  # semitones between two notes, at the least
JUMP = 0.75  # semitones in one step; a vibrato of a semitone each way at 7 Hz moves 0.45
LEAP = 2.8  # semitones; wider than any vibrato
SCOOP = 1.4  # semitones by which an attack may miss its note
FLAT = 0.2  # spread of a held note over the interval to the next; half a cycle of vibrato has 0.38
CYCLE = 18  # points in a cycle of vibrato, so that a mean over them cancels it


def contour_notes(times: np.ndarray, hz: np.ndarray, part: int) -> list[NoteEvent]:
    """The notes of one contour. `times` rise strictly, and `hz` is positive or 0 for silence."""
    notes = []
    for start, end, pitch in _phrases(times, hz):
        pitch = _without_slips(pitch)
        edges = [0, *_changes(pitch), len(pitch)]
        for first, last in zip(edges, edges[1:]):
            contour = midi_to_hz(np.append(pitch[first:last], pitch[last - 1]))
            stop = end if last == len(pitch) else start + last * STEP
            notes.append(NoteEvent(start + first * STEP, stop, contour, part))
    return [note for note in notes if len(note.contour) > SHORTEST] or notes


def _phrases(times: np.ndarray, hz: np.ndarray) -> list[tuple[float, float, np.ndarray]]:
    """Start, end and evenly sampled pitch of each stretch without silence."""
    steps = np.diff(times)
    usual = float(np.median(steps)) if len(steps) else STEP
    skipped = (steps > max(LONGEST_GAP, 2.5 * usual)) & (usual <= TRACKER_STEP)
    ends = np.append(np.where(skipped, times[:-1] + usual, times[1:]), times[-1:] + usual)
    if usual > TRACKER_STEP and hz[-1] == hz[-2]:
        ends[-1] = times[-1]  # a typed value that repeats the one before marks its end
    sounding = hz > 0
    joined = sounding[:-1] & sounding[1:] & ~skipped
    firsts = np.flatnonzero(sounding & ~np.append(False, joined))
    lasts = np.flatnonzero(sounding & ~np.append(joined, False))
    phrases = []
    for first, last in zip(firsts, lasts):
        start, end = max(float(times[first]), 0.0), float(ends[last])
        if end > start:
            grid = start + STEP * np.arange(max(round((end - start) / STEP), 1))
            phrases.append((start, end, _sampled(times[first : last + 1], hz_to_midi(hz[first : last + 1]), grid)))
    return phrases


def _sampled(times: np.ndarray, pitch: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Interpolate within a note, but hold the pitch up to a change, which would otherwise become a slide."""
    before = np.maximum(np.searchsorted(times, grid + 1e-6, side="right") - 1, 0)
    jumps = np.abs(np.diff(pitch, append=pitch[-1])) > JUMP
    return np.where(jumps[before], pitch[before], np.interp(grid, times, pitch))


def _without_slips(pitch: np.ndarray) -> np.ndarray:
    """Move brief stretches in the wrong octave, and wild single points, back to the note beside them."""
    pitch = pitch.copy()
    edges = [0, *(np.flatnonzero(np.abs(np.diff(pitch)) > LEAP) + 1), len(pitch)]
    lengths = np.diff([0, *edges, len(pitch)])  # with an empty stretch at each end
    for index, (first, last) in enumerate(zip(edges, edges[1:])):
        before, length, after = lengths[index : index + 3]
        if length > LONGEST_SLIP or max(before, after) < 2 * length:
            continue
        sides = [(before, first - 1, first), (after, last, last - 1)]
        for size, outside, inside in sorted(sides, reverse=True):
            if size < 2 * length:
                continue
            interval = pitch[outside] - pitch[inside]
            slip = SLIPS[np.argmin(np.abs(SLIPS - abs(interval)))]
            if abs(slip - abs(interval)) < CHANGE:
                pitch[first:last] += np.sign(interval) * slip
                break
        else:
            if length < SHORTEST:
                pitch[first:last] = pitch[max(sides)[1]]
    return pitch


def _changes(pitch: np.ndarray) -> list[int]:
    """Where new notes start: first the sudden changes, then those that only show once vibrato is averaged out."""
    steps = _steps(pitch, SHORTEST)
    edges = [0, *steps, len(pitch)]
    sudden = [at for first, at, last in zip(edges, steps, edges[2:]) if _is_sudden(pitch[first:at], pitch[at:last])]
    edges = [0, *sudden, len(pitch)]
    slow = [first + at for first, last in zip(edges, edges[1:]) for at in _steps(pitch[first:last], CYCLE)]
    edges = [0, *sorted(sudden + slow), len(pitch)]
    return [at for first, at, last in zip(edges, edges[1:], edges[2:]) if not _is_scoop(pitch, first, at, last)]


def _is_scoop(pitch: np.ndarray, first: int, at: int, last: int) -> bool:
    """Whether the stretch from `first` to `at` is only the attack of the note after it, finding its pitch."""
    attack = first == 0 or abs(pitch[first] - pitch[first - 1]) > LEAP
    brief = at - first <= min(LONGEST_SLIP, (last - at) / 3)
    return bool(attack and brief and abs(np.median(pitch[first:at]) - np.median(pitch[at:last])) < SCOOP)


def _steps(pitch: np.ndarray, width: int) -> list[int]:
    """The points at which the mean over the next `width` points differs most from that over the last."""
    if len(pitch) < 2 * width:
        return []
    means = sliding_window_view(pitch, width).mean(axis=1)
    rise = np.pad(np.abs(means[width:] - means[:-width]), 1)
    if rise.max() < CHANGE:  # as in most notes, which then need not wait for scipy.signal
        return []
    peaks, _ = scipy.signal.find_peaks(rise, height=CHANGE, prominence=CHANGE / 2, distance=width)
    return [int(peak) + width - 1 for peak in peaks]


def _quartiles(values: np.ndarray) -> np.ndarray:
    """As `np.percentile`, without its overhead."""
    return np.interp(np.array([0.25, 0.5, 0.75]) * (len(values) - 1), np.arange(len(values)), np.sort(values))


def _is_sudden(before: np.ndarray, after: np.ndarray) -> bool:
    (low, old, high), (next_low, new, next_high) = map(_quartiles, (before, after))
    interval = abs(new - old)
    held = max(high - low, next_high - next_low) < FLAT * interval
    return bool(interval > LEAP or (interval > CHANGE and (held or abs(after[0] - before[-1]) > JUMP)))
