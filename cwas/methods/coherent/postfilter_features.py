"""Describe a `Split` for the post-filter. Nothing depends on gain. A change here calls for fitting it again.

A *row* is one band, or higher up several. The *rest* is the mixture less all partials.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from cwas.core.compute import kernel
from cwas.methods.coherent.features import coarse, power_of
from cwas.methods.coherent.grid import FINE, FRAME_SECONDS
from cwas.methods.coherent.split import MOTION, PITCH, Split
from cwas.methods.coherent.subbands import SPACING

FIRST_BANDS = np.array([*range(36), *range(36, 54, 2), *range(54, 70, 4), 70, 78, 87, 97, 109, 123, 139, 158, 180])
FLOOR = 1e-9  # of the mean power in the strongest row
DECAYS = 0.08, 0.3, 0.9  # s: time constants with which a part's sound is remembered, for rooms of any size
SHARED_FEATURES, OWN_FEATURES = 19, 27


def row_of(bands: int) -> np.ndarray:
    """That of each band."""
    return np.searchsorted(FIRST_BANDS, np.arange(bands), side="right") - 1


def describe(split: Split, *, drums: bool) -> tuple[np.ndarray, np.ndarray]:
    """(frames, rows, SHARED_FEATURES) and (parts, frames, rows, OWN_FEATURES). The drums are a last part."""
    signal, tones, resolved = split.signal, split.tones, split.tones.shape[1]
    row = row_of(len(signal))
    means = (row == np.arange(row[-1] + 1)[:, None]).astype(np.float32)
    means /= means.sum(1, keepdims=True)

    def pooled(values: np.ndarray) -> np.ndarray:
        """From (..., the lowest bands, frames) to (..., frames, rows)."""
        return values.swapaxes(-1, -2) @ means[:, : values.shape[-2]].T

    def log(ratio: np.ndarray) -> np.ndarray:
        return np.log(np.clip(ratio, 1e-5, 1e4)) / 4

    def smooth(values: np.ndarray) -> np.ndarray:
        return uniform_filter1d(values, 3, axis=-2)

    left = signal.copy()
    left[:resolved] -= tones.sum(0)
    mixture, fine = pooled(coarse(power_of(signal))), pooled(power_of(left))
    floor = np.float32(FLOOR * mixture.mean(0).max() + 1e-30)
    mixture, fine = mixture + floor, fine.reshape(len(mixture), FINE, -1) + floor
    rest, own, claims = fine.mean(1), pooled(coarse(power_of(tones))), pooled(split.claims) + floor
    steady = uniform_filter1d(coarse(left * np.roll(left, 2, axis=1).conj()), 3)
    rise, loudness = log(rest / np.vstack([rest[:1], rest[:-1]])), mixture.sum(1, keepdims=True)
    hz = np.log2(SPACING * (means @ np.arange(len(signal), dtype=np.float32) + 0.5))
    total, claimed = own.sum(0) + floor, claims.sum(0) + (means @ split.background)

    shared = [log(mixture / mixture.mean() / 3) + 0.5, log(mixture / mixture.mean(0)), log(rest / mixture)]
    shared += [log(means @ split.background / rest), log(claimed / rest), log(total / rest), 2 * rise]
    shared += [2 * np.vstack([rise[1:], rise[-1:]]), fine.max(1) / rest - 1.5, log(rest / rest.mean(0))]
    shared += [log(rest / (uniform_filter1d(rest, 5).clip(0) + floor)), log(rest / np.median(rest, 0)), hz / 2 - 5]
    shared += [row[resolved - 1] < np.arange(len(hz)), drums, np.log(len(own)) - 1, log(loudness / loudness.mean())]
    shared += [4 * rise.mean(1, keepdims=True), 2 * pooled(np.abs(steady)) / (smooth(rest).clip(0) + floor) - 1]

    sound, course = own + claims, split.course[..., None]
    past, coming = [_remembered(sound, seconds) for seconds in DECAYS], _remembered(sound[:, ::-1], 0.1)[:, ::-1]
    level, usual, share = sound.sum(2, keepdims=True), sound.mean(1, keepdims=True), claims / claimed
    fit = (share * (rest / claimed).clip(0, 30)).mean(1, keepdims=True) / share.mean(1, keepdims=True)
    together = smooth(pooled(coarse((tones * signal[:resolved].conj()).real)) - own)
    absent, leaving, owed = pooled(split.doubts)
    columns = [log(own / rest), own / total, log(claims / rest), share, *(log(values / rest) for values in past)]
    columns += [past[1] / past[1].sum(0), log(coming / rest), log(level / level.mean(1, keepdims=True))]
    columns += [level / level.sum(0), log(usual / usual.sum(0)), 2 * log(fit), 2 * absent / (own + floor)]
    columns += [np.sqrt(leaving / (own + floor)), np.sqrt(owed / total)]
    columns += [together / (np.sqrt(smooth(own).clip(0)) * np.sqrt(smooth(mixture).clip(0)) + floor)]
    columns += [*course[:, :MOTION].swapaxes(0, 1), log(course[:, MOTION] / 5e-4 + 0.1), course[:, MOTION + 1]]
    columns += [(hz - course[:, PITCH]).clip(-1.5, 6) / 2, 0]

    of_all = np.empty((SHARED_FEATURES, *rest.shape), np.float32)
    of_parts = np.zeros((OWN_FEATURES, len(own) + drums, *rest.shape), np.float32)
    for table, features in ((of_all, shared), (of_parts[:, : len(own)], columns)):
        for place, values in zip(table, features, strict=True):
            place[:] = values
        table.clip(-4, 4, out=table)
    of_parts[-1, len(own) :] = 2
    return np.moveaxis(of_all, 0, -1), np.moveaxis(of_parts, 0, -1)


def _remembered(power: np.ndarray, seconds: float) -> np.ndarray:
    """A mean over the past of (parts, frames, rows)."""
    result = np.array(power, np.float32, order="C")
    decay(result, np.exp(-FRAME_SECONDS / seconds))
    return result


@kernel
def decay(values: np.ndarray, pole: float) -> None:
    """A low-pass filter along the second of three axes, in place."""
    for own in values:
        for step in range(1, len(own)):
            for row in range(own.shape[1]):
                own[step, row] += pole * (own[step - 1, row] - own[step, row])
