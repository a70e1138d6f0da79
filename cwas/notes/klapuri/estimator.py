"""Multiple-f0 estimation from the partials of one chord, by iterative estimation and cancellation.

A chord is a set of harmonic series, each with a smooth spectrum. The strongest partial that is left is taken for
harmonic 1 to 10 of some note, the most salient of those candidates wins, and its smoothed spectrum is subtracted.
What stands above that spectrum remains for the notes that share its partials.

J. Ponce de León and J. R. Beltrán, "Blind separation of overlapping partials in harmonic musical notes using
amplitude and phase reconstruction", EURASIP Journal on Advances in Signal Processing 2012:223, equations 12 to 17.
After A. Klapuri, "Multiple fundamental frequency estimation based on harmonicity and spectral smoothness", IEEE
Transactions on Speech and Audio Processing 11(6), 804-816, 2003.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ
from cwas.core.note_event import partial_ratio

# The paper's own constants.
SUBHARMONICS = 10
LEAST_LEVEL = 0.01  # of all partials together; a weaker one proposes no note
TOLERANCE = 0.03  # of the fundamental, between a partial and its harmonic
SMOOTHING = (0.212, 0.576, 0.212)
MAX_NOTES = 5

HARMONICS = 20  # higher ones lie so close that they match partials by chance
MISTUNING = 0.009  # of a harmonic's frequency, added to the tolerance: 15 cents of vibrato or drift
PIANO_STIFFNESS, STIFFNESS_SLOPE = 3e-4, 1.45  # at middle C, and the power of the pitch with which it grows
STIFF_HANDICAP = 0.95  # on the salience of a stiff string, which has one more way to fit
WEAKEST_FUNDAMENTAL = 0.02  # of a note's strongest harmonic: -34 dB
TELLING_HARMONICS = (2, 3, 4, 5, 7)  # all needed if the fundamental is missing; no triad supplies them
LEAST_OWN = 0.06  # of all partials' level, that a note must hold in partials of its own
HIDDEN_EXCESS_DB = 5.0  # by which a note with no partial of its own must lift those that it shares
HIDDEN_HARMONICS = 4  # over which that is judged
AUDIBLE = 0.01  # of the strongest partial; differences below it are noise


@dataclass(frozen=True, eq=False)
class Series:
    """A fundamental and the partials that lie on its harmonics."""

    hz: float
    numbers: np.ndarray  # for each partial its harmonic number, or 0

    def spectrum(self, levels: np.ndarray) -> np.ndarray:
        """The level of harmonics 1, 2, 3 and so on. Vibrato spreads one over several partials, which add in power."""
        return np.sqrt(np.bincount(self.numbers, levels**2, HARMONICS + 1)[1:])

    def multiple_of(self, other: Series) -> int:
        """Which harmonic of `other` the fundamental is, or 0. The top two, which lack neighbours, do not count."""
        number = round(self.hz / other.hz)
        near = abs(self.hz / other.hz - number) < TOLERANCE + MISTUNING * number
        return number if near and number <= HARMONICS - 2 else 0


def estimate(hz: np.ndarray, levels: np.ndarray, most: int = MAX_NOTES) -> list[tuple[Series, float]]:
    """Candidate notes among partials with these mean frequencies and amplitudes, best first, with their evidence.

    Evidence of 1 or more makes a note, and at most `most` have it. The rest serve when more notes are asked for.
    """
    found: list[Series] = []
    rejected: list[tuple[Series, float]] = []
    left = levels.copy()
    while len(found) < most and left.max(initial=0) > LEAST_LEVEL * levels.sum():
        strongest = int(left.argmax())
        series = _most_salient(hz[strongest], hz, levels, left)
        if series and not any(series.multiple_of(other) == 1 for other in found):
            evidence = _evidence(series, found, levels)
            if evidence >= 1:
                found.append(series)
                left = _cancelled(series, left)
                continue
            rejected.append((series, evidence))
        left[strongest] = 0
    # A note found early may turn out to be the harmonics of later ones.
    while notes := [(one, _evidence(one, [n for n in found if n is not one], levels)) for one in found]:
        weakest = min(notes, key=lambda note: note[1])
        if weakest[1] >= 1:
            break
        found.remove(weakest[0])
        rejected.append(weakest)
    for series, evidence in sorted(rejected, key=lambda note: -note[1]):
        if not any(series.multiple_of(other) == 1 for other, _ in notes):
            notes.append((series, evidence))
    return notes


def _most_salient(partial_hz: float, hz: np.ndarray, levels: np.ndarray, left: np.ndarray) -> Series | None:
    """Of the notes that a partial may belong to, the one with most of what is `left` in its low harmonics."""
    best, highest = None, 0.0
    for number in range(1, SUBHARMONICS + 1):
        piano = PIANO_STIFFNESS * max(partial_hz / number / 262, 0.5) ** STIFFNESS_SLOPE
        for stiffness in (0.0, piano):
            series = _series(partial_hz, number, stiffness, hz, levels)
            if LOWEST_HZ <= series.hz <= HIGHEST_HZ and _is_complete(series.spectrum(levels)):
                salience = np.sqrt(series.spectrum(left)) @ np.arange(1, HARMONICS + 1) ** -0.5
                salience *= STIFF_HANDICAP if stiffness else 1
                if salience > highest:
                    best, highest = series, salience
    return best


def _series(partial_hz: float, number: int, stiffness: float, hz: np.ndarray, levels: np.ndarray) -> Series:
    """The series whose harmonic `number` is at `partial_hz`, tuned to all the partials that it then holds."""
    harmonics = np.arange(1, HARMONICS + 1)
    ratios = partial_ratio(harmonics, stiffness)
    pitch = partial_hz / ratios[number - 1]
    for _ in range(2):
        nearest = np.searchsorted((ratios[1:] + ratios[:-1]) / 2, hz / pitch)
        inside = np.abs(hz / pitch - ratios[nearest]) < TOLERANCE + MISTUNING * ratios[nearest]
        if inside.any():
            pitch = float(np.average(hz[inside] / ratios[nearest[inside]], weights=levels[inside] ** 2))
    return Series(pitch, (nearest + 1) * inside)


def _is_complete(spectrum: np.ndarray) -> bool:
    """Whether a spectrum is one note's. The common subharmonic of a chord has gaps where a note has none."""
    present = spectrum > WEAKEST_FUNDAMENTAL * spectrum.max()
    return bool(present[0] or present[np.array(TELLING_HARMONICS) - 1].all())


def _cancelled(series: Series, left: np.ndarray) -> np.ndarray:
    """The partials' levels less the note's smoothed spectrum."""
    spectrum = series.spectrum(left)
    smooth = np.convolve(np.pad(spectrum, 1, mode="edge"), SMOOTHING, "valid")
    kept = np.maximum(1 - smooth / np.maximum(spectrum, np.finfo(float).tiny), 0)
    return left * np.append(1, kept)[series.numbers]


def _evidence(series: Series, others: Sequence[Series], levels: np.ndarray) -> float:
    """How far the note is needed beside the `others`; 1 is just enough."""
    free = np.ones(len(levels), bool)
    below = [other for other in others if series.multiple_of(other)]
    for other in others:
        if multiple := other.multiple_of(series):  # it shares every so many harmonics, wherever they lie
            free &= series.numbers % multiple > 0
        elif other not in below:
            free &= other.numbers == 0
    if not below:
        return float(series.spectrum(levels * free).sum() / levels.sum()) / LEAST_OWN
    levels, floor = levels * (free | (series.numbers == 0)), AUDIBLE * levels.max()
    return min(_excess_db(low.spectrum(levels), series.multiple_of(low), floor) for low in below) / HIDDEN_EXCESS_DB


def _excess_db(spectrum: np.ndarray, multiple: int, floor: float) -> float:
    """By how much every `multiple`-th harmonic of a spectrum stands above the strongest of its neighbours."""
    places = np.arange(multiple - 1, HARMONICS - 2, multiple)[:HIDDEN_HARMONICS]
    # Where few places are left, a clarinet's odd harmonics would pass for notes beside their even neighbours alone.
    steps = (-1, 1) if len(places) == HIDDEN_HARMONICS else (-2, -1, 1, 2)
    level = 20 * np.log10(spectrum + floor)
    return float(np.mean(level[places] - level[places[:, None] + steps].max(1)))
