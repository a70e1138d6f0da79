"""Describe each key of each part, moment by moment, for the revision network. Nothing here depends on gain.

A *cell* is one key in one step of two frames. A change here or in `timbre` calls for fitting that network again.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from cwas.core.compute import kernel, subroutine
from cwas.core.instruments import BOWED, CHORDAL, NAMES
from cwas.core.loops import place_of_largest
from cwas.core.segments import Contours, Segments
from cwas.core.units import hz_to_midi
from cwas.notes.peaks import TOP_HZ, Peaks
from cwas.notes.salience import FRAME_RATE, KEYS, LOWEST_KEY
from cwas.parts.draft import Draft
from cwas.parts.harmonics import RANGE, peak_at, string_ratio
from cwas.revision.timbre import HARMONICS, Players, Timbres

STEP = 2  # frames
MOMENT = 25  # steps that share one set of timbres
OWN_KEY = 0.6  # semitones within which a key holds a note
POSSIBLE = 0.03  # probability that the scorer must give a key at some time, for it to be looked at
SEEN = 8  # harmonics of a cell
OF_HARMONICS, OF_TIMBRE = 4 * SEEN, SEEN + 7  # features
SHARED_FEATURES, OWN_FEATURES = OF_HARMONICS + 24, OF_TIMBRE + 18


class Cells(NamedTuple):
    keys: np.ndarray  # rising MIDI numbers
    shared: np.ndarray  # (steps, keys, SHARED_FEATURES)
    own: np.ndarray  # (parts, steps, keys, OWN_FEATURES)
    centre: np.ndarray  # (frames, keys): semitones from the key to the pitch that the scorer hears
    bend: np.ndarray  # likewise, from there to the pitch of the moment
    power: np.ndarray  # (parts, steps, keys): of the cell's low harmonics, against that part's usual note


class Describer:
    """Describes any stretch of a draft."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._players, self._notes = draft, Players(draft), Contours(draft.notes)
        notes, table = self._notes, draft.harmonics
        self._pitch = hz_to_midi(notes.hz)
        self._first, self._last = (np.ceil(edge * FRAME_RATE).astype(int) for edge in (notes.start, notes.end))
        weights = draft.owner * (draft.real * (notes.end - notes.start))[:, None] + 1e-9
        weights /= weights.sum(0)
        self._register = self._pitch @ weights
        power = (np.exp(2 * table.level.astype(float)) * (table.clear > 0) * (table.clear + 0.1)).sum(1) + 1e-80
        self._usual = np.log(np.sqrt(power) @ weights)  # the level of each part's notes
        self._level = np.log(power) / 2
        families = CHORDAL, BOWED, ("voice",)
        self._families = np.column_stack([draft.names[:, np.isin(NAMES, family)].sum(1) for family in families])

    def describe(self, first: int, steps: int) -> Cells:
        """`steps` from the frame `first`. Past the end of the recording, its last frame is held."""
        draft, count = self._draft, STEP * steps
        frames = np.arange(first, first + count).clip(max=len(draft.frames.bend) - 1)
        here = np.flatnonzero((self._first < first + count) & (self._last > first))
        marks = [m for m in draft.marks if m.start * FRAME_RATE < first + count and m.end * FRAME_RATE > first]
        held = np.append(self._pitch[here], hz_to_midi(np.array([mark.hz for mark in marks])))
        wanted = (np.abs(held[:, None] - LOWEST_KEY - np.arange(KEYS)) < OWN_KEY).any(0)
        possible = draft.frames.salience.active[frames].max(0)
        columns = np.flatnonzero(wanted | (possible >= min(POSSIBLE, possible.max())))[: KEYS if possible.any() else 1]
        columns = np.union1d(columns, np.flatnonzero(wanted))
        keys = columns + LOWEST_KEY
        maps = *draft.frames.chances, draft.frames.salience.hz, draft.frames.bend
        *chances, hz, bend = (values[frames][:, columns].astype(np.float32) for values in maps)
        centre = (hz_to_midi(hz) - keys).clip(-1, 1).astype(np.float32)

        # Which note holds each key in each frame; the likelier comes last, and so stays.
        held_by = np.full((count, len(keys)), len(draft.notes))
        for note in here[np.argsort(draft.real[here])].tolist():
            rows = slice(max(self._first[note] - first, 0), self._last[note] - first)
            held_by[rows, np.abs(keys - self._pitch[note]) < OWN_KEY] = note
        present = held_by < len(draft.notes)
        pitch = keys + centre + bend
        times = (first + np.nonzero(present)[0]) / FRAME_RATE
        pitch[present] = hz_to_midi(self._notes.hz_at(held_by[present], times))

        def of_note(values: np.ndarray) -> np.ndarray:
            return np.concatenate([values, 0 * values[:1]]).astype(np.float32)[held_by]

        shared = np.zeros((steps, len(keys), SHARED_FEATURES), np.float32)
        own = np.zeros((len(self._usual), steps, len(keys), OWN_FEATURES), np.float32)
        edges = (first + STEP * MOMENT * np.arange(-(-steps // MOMENT) + 1)) / FRAME_RATE
        timbres, peaks = self._players.expected(edges, keys), draft.frames.peaks.rows(frames)
        power, reference = np.zeros((steps, len(keys))), float(self._usual.mean())
        claims = _claims(peaks, timbres, *self._sounding(here, first, count, keys))
        target = (440 * 2 ** ((pitch - 69) / 12)).astype(np.float32)
        _harmonics(peaks, target, of_note(self._notes.stiffness), *claims, timbres, reference, shared, own, power)

        active, onset, doubled, struck = (_odds(chance) for chance in chances)
        began = present & (held_by != np.roll(held_by, 1, axis=0))
        loudest = np.log(peaks.amplitude.max(1, keepdims=True) + 1e-30) - reference
        by_frame = [active, chances[0], onset, bend, present, began, (pitch - keys).clip(-2, 2)]
        by_step = [chances[1], doubled, struck, centre, of_note(self._notes.confidence), of_note(_odds(draft.real))]
        by_step += [of_note(np.log(self._notes.end - self._notes.start + 0.05) / 2), loudest.clip(-6, 3) / 2]
        general = [*(values[n::STEP] for values in by_frame for n in range(STEP)), *map(_by_step, by_step)]
        _fill(shared[..., OF_HARMONICS:], [*general, (keys - 62) / 24, len(self._usual) / 3 - 1])

        marked = np.zeros((len(self._usual), count, len(keys)), np.float32)
        for mark in marks:
            span = slice(*(max(math.ceil(time * FRAME_RATE) - first, 0) for time in (mark.start, mark.end)))
            marked[mark.part, span, np.abs(keys - hz_to_midi(mark.hz)) < OWN_KEY] = 2
        playing = draft.owner * draft.real[:, None], draft.plays, _odds(draft.owner), _odds(draft.plays)
        shares = np.log(timbres.range.repeat(MOMENT, axis=0)[:steps] + 0.003) / 3 + 1
        for part, columns_of_part in enumerate(own[..., OF_TIMBRE:]):
            owner, *others = (of_note(values[:, part]) for values in playing)
            others += [owner * began, marked[part], owner * of_note(self._usual[part] - self._level).clip(-3, 3)]
            line = _by_step(owner)
            away = (keys - self._register[part]) / 12
            rest = [line.sum(1, keepdims=True) - line, shares[:, part, :, 0], shares[:, part, :, 1], away, np.abs(away)]
            traits = [*self._families[part], np.clip(self._usual[part] - reference, -3, 3)]
            _fill(columns_of_part, [owner[::STEP], owner[1::STEP], *map(_by_step, others), *rest, *traits, 1])
        relative = power * np.exp(2 * (reference - self._usual))[:, None, None]
        return Cells(keys, shared, own, centre, bend, relative.astype(np.float32))

    def _sounding(self, here: np.ndarray, first: int, count: int, keys: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each frame of each note, in order of time: the frame, and what `_claims` needs to know of the note."""
        start = np.maximum(self._first[here], first)
        spans = Segments(np.minimum(self._last[here] + STEP, first + count) - start)
        order = np.argsort(start[spans.index] + spans.place, kind="stable")
        frame, note = (start[spans.index] + spans.place)[order], here[spans.index][order]
        draft, hz = self._draft, self._notes.hz_at(note, frame / FRAME_RATE)
        traits = np.column_stack([hz, self._notes.stiffness[note], draft.real[note] * self._notes.confidence[note]])
        near = np.abs(keys - self._pitch[note, None])
        arrays = traits, draft.owner[note], draft.harmonics.clear[note, :HARMONICS], near < OWN_KEY
        return frame - first, near.argmin(1), *(np.ascontiguousarray(array, np.float32) for array in arrays)


def _odds(chances: np.ndarray) -> np.ndarray:
    return logit(chances.clip(3e-4, 1 - 3e-4)) / 4


def _by_step(values: np.ndarray) -> np.ndarray:
    return (values[::STEP] + values[1::STEP]) / STEP


def _fill(table: np.ndarray, columns: list) -> None:
    for index, column in zip(range(table.shape[-1]), columns, strict=True):
        table[..., index] = column


def _claims(peaks: Peaks, timbres: Timbres, *sounding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power that the draft's notes should have in each peak, and in each cell's harmonics that of its own note."""
    total, own = np.zeros(peaks.hz.shape), np.zeros((len(peaks.hz), timbres.level.shape[2], SEEN))
    _claim(peaks, timbres.level, *sounding, total, own)
    return total, own


@kernel
def _claim(
    peaks: Peaks,
    expected: np.ndarray,
    frames: np.ndarray,
    keys: np.ndarray,
    traits: np.ndarray,
    owner: np.ndarray,
    clear: np.ndarray,
    holds: np.ndarray,
    total: np.ndarray,
    own: np.ndarray,
) -> None:
    shape, found = np.zeros(HARMONICS), np.zeros(HARMONICS, np.int64)
    for row in range(len(frames)):
        frame, gain, say = frames[row], 0.0, 1e-30
        amplitude, usual = peaks.amplitude[frame], expected[frame // (STEP * MOMENT), :, keys[row]]
        floor = float(amplitude[place_of_largest(amplitude)]) * RANGE + 1e-36
        for index in range(HARMONICS):
            shape[index] = 0
            for part in range(len(usual)):
                shape[index] += owner[row, part] * usual[part, index]
            target = traits[row, 0] * string_ratio(index + 1.0, traits[row, 1])
            found[index] = peak_at(peaks.hz[frame], target) if target < TOP_HZ else -1
            level = math.log(max(float(amplitude[found[index]]), floor) if found[index] >= 0 else floor)
            weight = (clear[row, index] ** 2 + 0.01) * math.exp((shape[index] - shape[0]) / 2) * (target < TOP_HZ)
            gain += weight * (level - shape[index])
            say += weight
        for index in range(HARMONICS):
            if found[index] >= 0:
                power = traits[row, 2] * math.exp(2 * (shape[index] + gain / say))
                total[frame, found[index]] += power
                for key in range(max(keys[row] - 1, 0), min(keys[row] + 2, holds.shape[1]) * (index < SEEN)):
                    own[frame, key, index] += power * holds[row, key]


@subroutine
def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def _harmonics(
    peaks: Peaks,
    pitch: np.ndarray,
    stiffness: np.ndarray,
    claimed: np.ndarray,
    own_claim: np.ndarray,
    timbres: Timbres,
    reference: float,
    shared: np.ndarray,
    own: np.ndarray,
    power: np.ndarray,
) -> None:
    """Each harmonic's level, its excess over what other notes claim, its mistuning and its blur. Then `_compare`."""
    level, clear, direction, floors = np.zeros(SEEN), np.zeros(SEEN), np.zeros((SEEN, 3)), np.zeros(STEP)
    for step in range(len(shared)):
        for n in range(STEP):
            amplitude = peaks.amplitude[STEP * step + n]
            floors[n] = float(amplitude[place_of_largest(amplitude)]) * RANGE + 1e-36
        for key in range(shared.shape[1]):
            row = shared[step, key]
            for index in range(SEEN):
                level[index] = clear[index] = direction[index, 0] = direction[index, 1] = direction[index, 2] = 0
                for n in range(STEP):
                    frame, floor = STEP * step + n, floors[n]
                    target = pitch[frame, key] * string_ratio(index + 1.0, stiffness[frame, key])
                    peak = peak_at(peaks.hz[frame], target) if target < TOP_HZ else -1
                    heard = max(float(peaks.amplitude[frame, peak]), floor) if peak >= 0 else floor
                    others = max(claimed[frame, peak] - own_claim[frame, key, index], 0.0) if peak >= 0 else 0.0
                    level[index] += math.log(heard) / STEP
                    clear[index] += (target < TOP_HZ) / (1 + 4 * others / heard**2) / STEP
                    if peak >= 0:
                        excess = -math.log((others + floor**2) / heard**2) / 2
                        row[SEEN + index] += _within(excess, -1.5, 3.0) / 2 / STEP
                        miss = abs(peaks.hz[frame, peak] / target - 1)
                        row[2 * SEEN + index] += 1 / (1 + math.sqrt(miss / 0.002)) / STEP
                        row[3 * SEEN + index] += 1 / (1 + math.sqrt(peaks.blur[frame, peak] / 0.08)) / STEP
                        if peaks.balance[frame, peak] or peaks.phase[frame, peak]:
                            balance, phase = peaks.balance[frame, peak], peaks.phase[frame, peak]
                            both = math.sqrt(max(1 - balance * balance, 0.0)) / STEP
                            direction[index, 0] += balance / STEP
                            direction[index, 1] += both * math.cos(phase)
                            direction[index, 2] += both * math.sin(phase)
                row[index] = _within(level[index] - reference, -7.0, 3.0) / 3 + 1
                if index < 3:
                    power[step, key] += math.exp(2 * (level[index] - reference)) / (index + 1)
            best = 10.0
            for part in range(len(own)):
                place = step // MOMENT, part, key
                expected = timbres.level[place], timbres.support[place], timbres.direction[place]
                best = min(best, _compare(level, clear, direction, *expected, own[part, step, key]))
            for part in range(len(own)):
                own[part, step, key, SEEN + 6] = min(2 * (own[part, step, key, SEEN + 1] - best), 2.0)


@subroutine
def _compare(
    level: np.ndarray,
    clear: np.ndarray,
    direction: np.ndarray,
    expected: np.ndarray,
    support: np.ndarray,
    usual: np.ndarray,
    row: np.ndarray,
) -> float:
    """How a cell's harmonics differ from what a part would make of them. Returns the misfit of their levels."""
    say, gain, square, least, known, agreement, top = 1e-9, 0.0, 0.0, 9.0, 0.0, 0.0, expected[0]
    for index in range(SEEN):
        top = max(top, expected[index])
    for index in range(SEEN):
        miss = _within(level[index] - expected[index], -7.0, 5.0)
        weight = (clear[index] + 0.02) / (1 + (top - expected[index]) / 2) ** 2
        say, gain, square = say + weight, gain + weight * miss, square + weight * miss * miss
        least = min(least, miss + (top - expected[index]) / 3)
        known += weight * support[index]
        alike = -(usual[index, 0] ** 2 + usual[index, 1] ** 2 + usual[index, 2] ** 2) / 2
        for axis in range(3):
            alike += direction[index, axis] * usual[index, axis]
        if direction[index, 0] or direction[index, 2]:  # else it is mono, which tells nothing
            agreement += weight * alike
            row[SEEN + 5] += alike * (index < 2)
    gain /= say
    for index in range(SEEN):
        row[index] = _within(level[index] - expected[index] - gain, -3.0, 3.0) / 1.5
    misfit = math.log(math.sqrt(max(square / say - gain * gain, 0.0)) + 0.15)
    row[SEEN], row[SEEN + 1], row[SEEN + 2] = gain / 2, misfit, least / 2
    row[SEEN + 3], row[SEEN + 4] = 2 * known / say - 1, 4 * agreement / (say + 0.3)
    return misfit
