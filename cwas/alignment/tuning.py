"""How the pitch of a recording differs from that of its score: in tuning, as a whole, and part by part."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from cwas.alignment.route import Signposts, find_route
from cwas.alignment.support import Evidence, Notes
from cwas.core.note_event import NoteEvent, Score
from cwas.core.units import hz_to_midi, tuning_of
from cwas.notes.salience import KEYS, LOWEST_KEY, Salience

FEW_NOTES = 8  # fewer show neither a tuning nor a route; each may just be out of tune
VIBRATO = 10  # frames over which pitch is averaged; wide vibrato dwells at its extremes and would show a false tuning
USUAL_SHIFTS = (0, -1)  # semitones: as written, and at baroque pitch
LIKELY_SHIFTS = 4  # others that are tried first
TRANSPOSING = (12, 3, 2, -2, -3, -5, -7, -9, -12, -14, -21)  # from written to sounding pitch, in the orchestra and band
LONE_PARTS = 4  # that are followed alone, at most
WIDEST = 36  # semitones by which a part may be off; a glockenspiel or a bass saxophone is over two octaves
PART_NOTES = 6  # that a part must have for its key to be told
OWN_TIME = 0.3  # share of a part's notes that it is taken to have to itself, however much others double it
WELL_HEARD = 0.7  # share of a part's notes from which no other key is tried
UNHEARD = 0.2  # and under which it is not played as written
HEARD_THERE = 0.45  # share of a part's notes that must be heard in another key
FAINTLY_THERE = 0.25  # the share that suffices for a part which is hard to hear, if that key stands out
STANDS_OUT = 2.0  # times the share in any other key; what fits by chance fits several keys alike
HEARD_BETTER = 1.7  # times the share in the written one; chords that double octaves reach half in the wrong octave


def heard_tuning(salience: Salience) -> float:
    """Cents by which the recording lies above A4 = 440 Hz, up to 50 either way."""
    return tuning_of(*heard_pitches(salience))


def heard_pitches(salience: Salience) -> tuple[np.ndarray, np.ndarray]:
    """Semitones above each key, and the weight of that: both (KEYS, steps of VIBRATO frames)."""
    pitches, weights, starts = [], [], np.arange(0, len(salience.active), VIBRATO)
    for key in range(KEYS * bool(len(starts))):
        sure = salience.active[:, key] ** 2
        weights.append(np.add.reduceat(sure, starts))
        above = hz_to_midi(salience.hz[:, key].clip(1)) - LOWEST_KEY - key
        pitches.append(np.add.reduceat(sure * above, starts) / (weights[-1] + 1e-9))
    return np.array(pitches), np.square(weights)


def written_tuning(notes: Sequence[NoteEvent]) -> float:
    """Likewise of a score, whose pitch bends may give it one."""
    return tuning_of(hz_to_midi([note.hz for note in notes]), np.array([note.duration for note in notes]))


def in_keys(score: Score, semitones: np.ndarray, steps: np.ndarray) -> Score:
    """Each part sounding higher by its `semitones`, and named higher by its `steps`."""
    if not semitones.any() and not steps.any():
        return score
    notes = (replace(note, key=note.midi) for note in score.notes)
    return replace(score, notes=tuple(t.transposed(float(semitones[t.part]), int(steps[t.part])) for t in notes))


def likely_shifts(notes: Notes, evidence: Evidence) -> list[int]:
    """The usual transpositions, then those under which the score uses the keys most as the audio does."""
    used = np.sqrt(np.bincount(notes.keys, notes.ends - notes.starts, KEYS))
    match = np.correlate(np.sqrt(evidence.active.sum(axis=0)), used, "full")
    ranked = (int(at) - KEYS + 1 for at in np.argsort(-match))
    return [*USUAL_SHIFTS, *[shift for shift in ranked if shift not in USUAL_SHIFTS][:LIKELY_SHIFTS]]


def lone_shifts(notes: Notes, parts: np.ndarray, evidence: Evidence, signs: Signposts) -> list[dict[int, int]]:
    """For parts in different keys, which have no route together: the shifts to try, from the large parts' own routes.

    First come those of the convincing routes. If there are any, it is worth trying the others' best keys with them.
    """
    routes = {}
    for part in np.argsort(-np.bincount(parts), kind="stable")[:LONE_PARTS].tolist():
        own = notes[parts == part]
        if len(own.keys) and own.onset_count() >= 2 * PART_NOTES:
            tried = list(dict.fromkeys([*likely_shifts(own, evidence), *TRANSPOSING]))
            routes[part] = find_route(own, evidence, tried, signs)
    sure = {part: route.shift for part, route in routes.items() if route.convincing}
    best = {part: route.shift for part, route in routes.items()}
    return [sure, best] if sure and sure != best else [sure]


def part_shifts(warped: Notes, parts: np.ndarray, evidence: Evidence, fixed: Container[int]) -> dict[int, int]:
    """The parts that are clearly heard in another key, with its distance in semitones.

    Sound that no other part explains counts first, or a part that is not played would move to where the harmony is.
    """
    shifts: dict[int, int] = {}
    support, holders = evidence.support(warped), warped.roll(len(evidence))
    for part in sorted(set(parts.tolist()), key=lambda part: support[parts == part].mean()):
        own = warped[parts == part]
        if part in fixed or len(own.keys) < PART_NOTES or support[parts == part].mean() > WELL_HEARD:
            continue
        holders -= own.roll(len(evidence))
        if shift := _own_key(own, holders == 0, evidence) or _doubled_octave(own, evidence, UNHEARD):
            shifts[part] = shift
        holders += own.transposed(shifts.get(part, 0)).roll(len(evidence))
    return shifts


def doubtful_octaves(warped: Notes, parts: np.ndarray, evidence: Evidence, fixed: Container[int]) -> dict[int, int]:
    """The parts that may play softly as written, or else in unison with another an octave away, with that shift."""
    free = (part for part, count in enumerate(np.bincount(parts)) if count >= PART_NOTES and part not in fixed)
    shifts = {part: _doubled_octave(warped[parts == part], evidence, WELL_HEARD / STANDS_OUT) for part in free}
    return {part: shift for part, shift in shifts.items() if shift}


def _own_key(notes: Notes, free: np.ndarray, evidence: Evidence) -> int:
    """The shift under which a part clearly explains sound on the keys that are `free`; or else 0."""
    shares = _heard_alone(notes, free, evidence)
    shift, (second, best) = int(shares.argmax()) - WIDEST, np.sort(shares)[-2:]
    if best > max(HEARD_THERE, HEARD_BETTER * shares[WIDEST]):
        return shift
    if best <= max(FAINTLY_THERE, STANDS_OUT * second):
        return 0
    # A part in unison has nothing to itself, and an overtone or a singer's scoop would stand out in its place.
    return shift if _heard_alone(notes, np.ones_like(free), evidence).argmax() == shares.argmax() else 0


def _doubled_octave(notes: Notes, evidence: Evidence, at_most: float) -> int:
    """The octave at which a part plays in unison throughout, if `at_most` a share is heard as written; or else 0."""
    shares = {shift: evidence.support(notes.transposed(shift)).mean() for shift in (0, -12, 12)}
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] > WELL_HEARD and shares[0] < at_most else 0


def _heard_alone(notes: Notes, free: np.ndarray, evidence: Evidence) -> np.ndarray:
    """The share of the notes that is heard where their keys are `free`, at each shift from -WIDEST to WIDEST."""
    heard, counted = np.zeros((2, 2 * WIDEST + 1))
    for start, end, key in zip(*notes.frames(), notes.keys):
        row = np.zeros((2, KEYS + 2 * WIDEST))  # keys beyond the keyboard are silent and free
        row[:, WIDEST:-WIDEST] = (evidence.active[start:end] * free[start:end]).sum(0), (~free[start:end]).sum(0)
        sounding, taken = row[:, key : key + 2 * WIDEST + 1] / (end - start)
        heard += sounding
        counted += 1 - taken
    return heard / np.maximum(counted, OWN_TIME * len(notes.keys))
