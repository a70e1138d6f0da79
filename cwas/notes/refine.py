"""Turn rough pitch into exact contours, from the phase-derived frequencies of harmonics that no other note holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.compute import kernel, subroutine
from cwas.core.loops import place_of_largest
from cwas.core.note_event import STEP, NoteEvent, neighbours, partial_ratio
from cwas.core.units import CENTS_PER_NEPER
from cwas.notes.cells import probabilities
from cwas.notes.peaks import Peaks
from cwas.notes.salience import FRAME_RATE

HARMONICS = 16
NUMBERS = np.arange(1.0, HARMONICS + 1)
FLATTEST, SHARPEST = 1200 * math.log2(0.94), 1200 * math.log2(1.06)  # cents from a harmonic, for a peak to vote
REACH = 90.0  # cents either side of the rough pitch: a score's rounding plus a wide vibrato
BIN = 3.0  # cents
BINS = 2 * round(REACH / BIN) + 1
VOTE_WIDTH = 12.0  # cents within which harmonics count as agreeing
ROUGH_CLAIM, FINE_CLAIM = 30.0, 6.0  # cents around its harmonics that a note claims, before and after refinement
CLAIMED = 0.08  # what is left of the vote of a peak that lies right on another note's harmonic
SLEW_COST = 0.006  # per squared bin between frames, against votes of about 1 a frame
STIFF_SLEW_COST = 0.5  # a struck string holds its pitch, so what wavers there is another note
FASTEST_SLEW = 16  # bins between frames
STRAY_COST = 0.25  # per frame at the edge of the reach
STRUCK = 0.1  # probability below which a note is no stiff string
STIFFNESS_GRID = np.geomspace(2e-5, 2e-2, 25)
STIFFNESS_STEPS = np.geomspace(0.8, 1.25, 9)  # around the best of those
STIFFNESS_MARGIN = 0.06  # a stiff string has to fit this much better than a harmonic series
STIFFNESS_SPAN = 20  # frames; in a shorter note chance fits are likelier, so the margin grows
STIFFNESS_FRAMES = 8


def refine(
    notes: Sequence[NoteEvent], peaks: Peaks, struck: np.ndarray | None = None, *, fast: bool = False
) -> list[NoteEvent]:
    """The same notes with measured contours and stiffness. The scorer's map `struck` says which may have any."""
    chances = np.ones(len(notes)) if struck is None else probabilities(notes, struck)
    first = _refine_once(notes, notes, [None if own > STRUCK else 0.0 for own in chances], peaks, ROUGH_CLAIM)
    return first if fast else _refine_once(notes, first, [note.stiffness for note in first], peaks, FINE_CLAIM)


def _refine_once(
    rough: Sequence[NoteEvent],
    latest: Sequence[NoteEvent],
    stiffness: Sequence[float | None],
    peaks: Peaks,
    width: float,
) -> list[NoteEvent]:
    """`latest` is what is known of the notes so far. A stiffness of None is measured."""
    refined, rivals = list(latest), neighbours(rough)
    # From the bass up: a note an octave above another shows only once that one is known.
    for index in sorted(range(len(rough)), key=lambda i: rough[i].hz):
        others = [refined[other] for other in rivals[index]]
        refined[index] = refine_one(rough[index], stiffness[index], others, peaks, width)
    return refined


def frames_of(note: NoteEvent, peaks: Peaks, most: int | None = None) -> tuple[np.ndarray, Peaks]:
    """The times of the frames inside a note, thinned out to `most`, and their peaks."""
    first = max(math.ceil(note.start * FRAME_RATE), 0)
    count = max(math.floor(note.end * FRAME_RATE) + 1 - first, 0)
    step = count // most + 1 if most else 1
    rows = peaks.rows(slice(first, first + count, step))
    return (first + step * np.arange(len(rows.hz))) / FRAME_RATE, rows


def _freedom(times: np.ndarray, rows: Peaks, others: Sequence[NoteEvent], width: float) -> np.ndarray:
    """For each peak, 1 if no other note has a harmonic there, down to CLAIMED if one has."""
    free = np.ones(rows.hz.shape, np.float32)
    for other in others:
        _claim(rows.hz, times, other.start - 0.03, other.end + 0.05, other.hz_at(times), other.stiffness, width, free)
    return free


def refine_one(
    rough: NoteEvent,
    stiffness: float | None,
    others: Sequence[NoteEvent],
    peaks: Peaks,
    width: float,
    own: np.ndarray | float = 1.0,
    slew_cost: float = SLEW_COST,
) -> NoteEvent:
    """`own` weighs the votes of each of its harmonics."""
    times, rows = frames_of(rough, peaks)
    if not rows.amplitude.any():
        return rough
    weights = (
        (rows.amplitude / rows.amplitude.max()) ** 0.6 * _freedom(times, rows, others, width) / (1 + 2 * rows.blur)
    )
    pitch = rough.hz_at(times)
    stiffness = _stiffness(rows.hz, weights, pitch) if stiffness is None else stiffness
    cents = np.empty(len(pitch))
    targets, say = _targets(pitch, stiffness)
    _follow(_cents(rows.hz), weights, targets, say * own, STIFF_SLEW_COST if stiffness else slew_cost, cents)
    points = rough.start + STEP * np.arange(round(rough.duration / STEP) + 1)
    return replace(rough, contour=np.interp(points, times, pitch * 2 ** (cents / 1200)), stiffness=stiffness)


def _stiffness(hz: np.ndarray, weights: np.ndarray, pitch: np.ndarray) -> float:
    chosen = np.unique(np.linspace(0.1 * len(pitch), 0.7 * len(pitch), STIFFNESS_FRAMES).astype(int))
    heard, weights = _cents(hz[chosen]), np.sqrt(weights[chosen])

    def fits_of(options: np.ndarray) -> np.ndarray:
        fits = np.zeros(len(options))
        _fit(heard, weights, *_targets(pitch[chosen], options[:, None, None]), fits)
        return fits

    # No string is more than a few times as stiff as a piano's at its pitch.
    options = STIFFNESS_GRID[max(6e-4, 1.2e-3 * (pitch[0] / 262) ** 1.45) >= STIFFNESS_GRID]
    fits = fits_of(np.append(0, options))
    if fits.max() <= (1 + STIFFNESS_MARGIN * max(1, STIFFNESS_SPAN / len(pitch))) * fits[0]:
        return 0.0
    options = options[fits[1:].argmax()] * STIFFNESS_STEPS
    return float(options[fits_of(options).argmax()])


def _cents(hz: np.ndarray) -> np.ndarray:
    return 1200 * np.log2(hz, dtype=float)


def _targets(pitch: np.ndarray, stiffness: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the harmonics should lie in cents, and the say of each, as (..., frames, HARMONICS)."""
    hz = pitch[:, None] * partial_ratio(NUMBERS, stiffness)
    # Low harmonics are blunt measures of pitch, and high ones are easily mistaken for their neighbours.
    return _cents(hz), np.minimum(hz / 400, 1.0) / (1 + NUMBERS / 12)


@kernel
def _claim(
    hz: np.ndarray,
    times: np.ndarray,
    start: float,
    end: float,
    pitch: np.ndarray,
    stiffness: float,
    width: float,
    free: np.ndarray,
) -> None:
    """Without branches, so that it vectorises; unused places get any finite value."""
    for frame in range(len(hz)):
        if start < times[frame] < end:
            for peak in range(hz.shape[1]):
                own = min(hz[frame, peak], 1e5)
                multiple = own / pitch[frame]
                number = max(np.rint(multiple / math.sqrt(1 + stiffness * multiple * multiple)), 1.0)
                cents = CENTS_PER_NEPER * (multiple / (number * math.sqrt(1 + stiffness * (number * number - 1))) - 1)
                away = cents * own / (width * own + CENTS_PER_NEPER)  # a hertz more, as partials pull on each other
                free[frame, peak] *= 1 - (1 - CLAIMED) / ((1 + away**4) * (1 + (number / 20) ** 4))


@subroutine
def _votes(heard: np.ndarray, weights: np.ndarray, targets: np.ndarray, say: np.ndarray, votes: np.ndarray) -> int:
    """List (cents from its target, weight) for each reading of a peak as a harmonic. Returns how many."""
    count, peak = 0, 0
    for index in range(HARMONICS):
        while peak < len(heard) and heard[peak] < targets[index] + FLATTEST:
            peak += 1
        for near in range(peak, len(heard)):
            if heard[near] > targets[index] + SHARPEST or count == len(votes):
                break
            votes[count, 0], votes[count, 1] = heard[near] - targets[index], weights[near] * say[index]
            count += 1
    return count


@subroutine
def _tally(votes: np.ndarray, count: int, tally: np.ndarray) -> float:
    """Returns the most that a bin gets."""
    for place in range(BINS):
        tally[place] = 0
    for vote in range(count):
        centre, weight, span = (votes[vote, 0] + REACH) / BIN, votes[vote, 1], 1.5 * VOTE_WIDTH / BIN
        for place in range(BINS):
            tally[place] += weight * max(1 - ((place - centre) / span) ** 2, 0.0) ** 2
    return tally[place_of_largest(tally)]


@kernel
def _fit(heard: np.ndarray, weights: np.ndarray, targets: np.ndarray, say: np.ndarray, fits: np.ndarray) -> None:
    votes, tally = np.zeros((2 * heard.shape[1], 2)), np.zeros(BINS)
    for option in range(len(fits)):
        for frame in range(len(heard)):
            count = _votes(heard[frame], weights[frame], targets[option, frame], say[option, frame], votes)
            fits[option] += _tally(votes, count, tally)


@kernel
def _follow(
    heard: np.ndarray, weights: np.ndarray, targets: np.ndarray, say: np.ndarray, slew_cost: float, cents: np.ndarray
) -> None:
    """Fill in the smooth path with the most votes, by Viterbi's method, then the mean of the votes along it."""
    frames, typical = len(heard), 1e-20
    votes, tally, most = np.zeros((2 * heard.shape[1], 2)), np.zeros((frames, BINS)), np.zeros(frames)
    for frame in range(frames):
        count = _votes(heard[frame], weights[frame], targets[frame], say[frame], votes)
        most[frame] = _tally(votes, count, tally[frame])
        typical = max(typical, most[frame] / 2)
    best, totals = np.zeros((frames + 1, BINS)), np.zeros(BINS)
    for frame in range(frames):
        before = best[frame]
        for place in range(BINS):
            totals[place] = before[place]
        for step in range(1, FASTEST_SLEW + 1):
            cost, lower, upper, above = slew_cost * step * step, totals[:-step], totals[step:], before[step:]
            for place in range(len(lower)):
                lower[place] = max(lower[place], above[place] - cost)
            for place in range(len(upper)):
                upper[place] = max(upper[place], before[place] - cost)
        scale = 2 / (most[frame] + 0.3 * typical)
        for place in range(BINS):
            stray = STRAY_COST * (place * BIN / REACH - 1) ** 2
            best[frame + 1, place] = totals[place] + scale * tally[frame, place] - stray
    chosen = place_of_largest(best[frames])
    for frame in range(frames - 1, -1, -1):
        centre, pull, moved = chosen * BIN - REACH, 0.01 * typical, 0.0
        for vote in range(_votes(heard[frame], weights[frame], targets[frame], say[frame], votes)):
            weight = votes[vote, 1] * math.exp(-(((votes[vote, 0] - centre) / VOTE_WIDTH) ** 2))
            pull += weight
            moved += weight * (votes[vote, 0] - centre)
        cents[frame] = centre + moved / pull
        for place in range(BINS):
            step = abs(place - chosen)
            totals[place] = best[frame, place] - slew_cost * step * step if step <= FASTEST_SLEW else -np.inf
        chosen = place_of_largest(totals)
