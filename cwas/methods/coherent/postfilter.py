"""Share out what the partials leave: reverberation, treble, breath, consonants and drums.

A small network says, for each part in each band and frame, how much of its partials it should give up, and how much
it gets of all that is left. cwas/training/fit_postfilter.py fits postfilter.npz to the stems' true sound.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit

from cwas.core import axial
from cwas.core.compute import load_weights
from cwas.methods.coherent.features import coarse, power_of
from cwas.methods.coherent.grid import FINE, FRAME_SECONDS, Grid
from cwas.methods.coherent.phrases import Phrases
from cwas.methods.coherent.postfilter_features import DECAYS, decay, describe, row_of
from cwas.methods.coherent.split import REACH, Solved, Split, split_of

LEAD, TAIL = round(0.1 / FRAME_SECONDS), round(1.0 / FRAME_SECONDS)  # frames: for a consonant, and for a hall
OUTPUTS = 3
LEAST_CLAIM = 0.02  # of all claims, that a part starts with where it has none
RINGING = 0.02  # of a note's past power, by which it claims its part's share


def first_odds(split: Split, *, drums: bool) -> np.ndarray:
    """(parts, bands, frames): what the network corrects. After the parts come any drums, and last the residual."""
    total = split.claims.sum(0) + split.background[:, None]
    parts = (split.claims / total + LEAST_CLAIM) * split.course[:, REACH, None]
    return np.concatenate(
        [parts, np.ones((int(drums), *total.shape), np.float32), [split.background[:, None] / total + 1e-3]]
    )


def masks(outputs: Any, odds: Any, xp: Any = np) -> tuple[Any, Any]:
    """The share of its partials that each gives up, by row, and its share of what is left, by band.

    `outputs` is (OUTPUTS, parts, rows, frames). Fitting runs this on torch tensors.
    """
    logits = xp.concatenate([outputs[1], outputs[2].mean(0)[None]])
    odds = odds * xp.exp(12 * xp.tanh(logits / 4))[:, row_of(odds.shape[1])]
    return (expit if xp is np else xp.sigmoid)(3 * outputs[0] - 4), odds / odds.sum(0)


def postfiltered(
    signal: np.ndarray, found: Solved, grid: Grid, phrases: Phrases, *, drums: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The phrases in the resolved bands (bands, fine columns), their masks for the others, and the drums in all."""
    split, resolved = split_of(signal, found, grid, phrases), grid.bands
    outputs = _outputs(*describe(split, drums=drums), halved=grid.dense and not drums)
    given_up, shares = masks(outputs.transpose(0, 2, 3, 1), first_odds(split, drums=drums))
    kept = 1 - given_up[: len(split.tones), row_of(resolved)]
    left = signal.copy()
    for tones, gain in zip(split.tones, kept):
        left[:resolved] -= tones * gain.repeat(FINE, axis=1)
    tones = phrases.sum(found.tones)
    taken = phrases.spread(shares) * _within_part(tones, phrases.sum(found.claims), phrases)
    tones *= phrases.spread(kept).repeat(FINE, axis=1)
    tones += left[:resolved].take(phrases.sample, axis=1) * taken[:resolved].repeat(FINE, axis=1)
    return tones, taken[resolved:], left * shares[-2].repeat(FINE, axis=1) if drums else None


def _outputs(shared: np.ndarray, own: np.ndarray, *, halved: bool) -> np.ndarray:
    """If `halved`, from every second frame, for speed. They only correct odds that are known for every frame."""
    weights, rows = load_weights(__package__, "postfilter.npz"), np.arange(shared.shape[1])
    if not halved:
        return axial.predict(weights, shared, own, rows)
    return axial.between_steps(axial.predict(weights, shared[::2], own[:, ::2], rows, stride=2), len(shared))


def _within_part(tones: np.ndarray, claims: np.ndarray, phrases: Phrases) -> np.ndarray:
    """Each phrase's share of what its part gets, which matters where a part's notes are wanted one by one."""
    power = claims.copy()
    power[: len(tones)] += coarse(power_of(tones))
    weights = np.ascontiguousarray(power.T)
    for _, columns, _ in phrases.places():
        decay(weights[None, columns], np.exp(-FRAME_SECONDS / DECAYS[1]))
    weights = claims + RINGING * weights.T + np.float32(1e-30)
    return weights / phrases.spread(phrases.by_part(weights))
