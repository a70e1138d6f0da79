"""Whether drums or other unpitched percussion play, and how well they will come out.

A small network listens to stretches of a few seconds. cwas/training/fit_drums.py fits the weights in drums.npz.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import expit

from cwas.core import axial
from cwas.core.compute import load_weights, parallel
from cwas.core.recording import Recording

SECONDS, STEP_RATE = 4.0, 40  # of a stretch, and its steps per second
SHORTEST = 2.0  # s; less holds too few strokes to tell a drum from a knock
MOST_STRETCHES = 48  # spread over a long recording
WINDOW_SECONDS = 0.024, 0.096  # for attacks, and to look between partials
EDGES = np.append(np.arange(0, 500, 62.5), np.geomspace(500, 7200, 17))  # Hz, of the rows
FEATURES = 5 * len(WINDOW_SECONDS) + 2
HEARD_SHARE = 0.25  # of the stretches, over which the evidence is taken: a drummer may rest for long


class Drums(NamedTuple):
    evidence: float  # the logit of the probability that they play
    level: float  # of their power against that of the mixture, in dB, while they do


NONE = Drums(-np.inf, -np.inf)


def hear_drums(recording: Recording) -> Drums:
    first, last = recording.sounding
    if last - first < SHORTEST * recording.rate:
        return NONE
    size, weights = min(round(SECONDS * recording.rate), last - first), load_weights("cwas.parts", "drums.npz")
    starts = np.linspace(first, last - size, min(-(-(last - first) // size), MOST_STRETCHES)).astype(int).tolist()

    def heard(start: int) -> tuple[float, float]:
        features, power = describe(recording.read(start, start + size), recording.rate)
        shares, votes = axial.predict(weights, features, features[None], np.arange(len(EDGES) - 1))[:, :, 0]
        return evidence_of(votes), (expit(shares) * power).sum() / power.sum()

    found = parallel(heard, starts[::2])
    if len(found) < 2 or max(found)[0] > 0:  # drums that count fill two stretches, and so reach one of these
        found += parallel(heard, starts[1::2])
    evidence, share = np.mean(sorted(found)[-max(round(HEARD_SHARE * len(found)), 2) :], axis=0)
    return Drums(float(evidence), float(10 * np.log10(share + 1e-9)))


def evidence_of(votes: Any) -> Any:
    """Fitting runs this on torch tensors."""
    return 8 * votes.mean()


def describe(audio: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Features (steps, rows, FEATURES) that depend neither on gain nor on the rate, and the power of each cell."""
    audio = audio / (np.abs(audio).max() + np.float32(1e-30))
    pairs = [row_powers(audio, rate, seconds) for seconds in WINDOW_SECONDS]
    columns = []
    for power, between in pairs:
        floor = 1e-8 * power.mean(0).max() + 1e-20
        level, noise = (np.log(values + floor) / 4 for values in (power, between))
        columns += [
            level - np.log(power.mean() + floor) / 4 + 1,
            2 * (level - noise) - 0.5,
            noise - np.median(noise, 0),
        ]
        columns += [3 * np.diff(values, axis=0, prepend=values[:1]).clip(-1, 1) for values in (level, noise)]
    rows = np.linspace(-1, 1, len(EDGES) - 1) + 0 * level
    return np.dstack([*columns, rows, 2 * rows**2 - 1]).astype(np.float32), pairs[0][0] * np.diff(EDGES) + 1e-30


def row_powers(audio: np.ndarray, rate: int, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """As (steps, rows): the mean of each row's bins, and their geometric mean, which shows noise between partials."""
    size = round(seconds * rate)
    padded = np.pad(audio.astype(np.float32), [(0, 0), (size // 2, size)], mode="reflect")
    starts = np.arange(audio.shape[1] * STEP_RATE // rate) * rate // STEP_RATE
    frames = np.lib.stride_tricks.sliding_window_view(padded, size, axis=1)[:, starts] * np.hanning(size).astype("f4")
    points = fft.next_fast_len(size, real=True)
    row = np.searchsorted(EDGES, fft.rfftfreq(points, 1 / rate), side="right") - 1
    row = row[row < len(EDGES) - 1]
    spectra = fft.rfft(frames, points)[..., : len(row)]
    power = (spectra.real**2 + spectra.imag**2).mean(0) + np.float32(1e-20)
    means = (row[:, None] == np.arange(len(EDGES) - 1)).astype(np.float32)
    means /= means.sum(0).clip(1)
    return power @ means, np.exp(np.log(power) @ means) * means.any(0)
