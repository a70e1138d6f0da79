"""The moments at which notes begin, and what the network is told of each.

Notes are rows of (start, end, MIDI number, part), in seconds and in order of start. Nothing depends on the key.
"""

from __future__ import annotations

import numpy as np

from cwas.rhythm.keys import find_key

TOGETHER = 0.045  # s after an onset within which further notes belong to it
LAGS = (2, 3, 4, 6, 8, 9, 12, 16, 18, 24)  # onsets after which a figure may recur
SPANS = (1, 2, 3, 4, 6, 9)  # onsets on either side, whose harmonies are compared
NEARBY = 25  # onsets that show what is usual here
LONGEST = 64  # onsets through which a note is followed

Columns = list[np.ndarray]


def group_onsets(notes: np.ndarray) -> np.ndarray:
    """The index of each note's onset."""
    owners, opened, count = [], -np.inf, -1
    for start in notes[:, 0].tolist():
        if start > opened + TOGETHER:
            opened, count = start, count + 1
        owners.append(count)
    return np.array(owners)


def onset_times(notes: np.ndarray, owners: np.ndarray) -> np.ndarray:
    return np.bincount(owners, notes[:, 0]) / np.bincount(owners)


def describe(notes: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Shape (onsets, features). There must be two onsets at least."""
    times, firsts = onset_times(notes, owners), np.flatnonzero(np.diff(owners, prepend=-1))
    # Each note once for every onset at which it sounds.
    spans = (np.searchsorted(times, notes[:, 1] - TOGETHER) - owners).clip(1, LONGEST)
    held = np.repeat(np.arange(len(notes)), spans)
    during = owners[held] + np.arange(len(held)) - np.repeat(np.cumsum(spans) - spans, spans)
    timing, length = _timing(notes, times, firsts, spans)
    pitches, weight, shape = _pitches(notes, owners, firsts, held, during)
    columns = [*timing, *pitches, *_players(notes, owners, firsts, during), *_recurrence(length + weight, shape)]
    return np.column_stack(columns).astype(np.float32)


def _timing(notes: np.ndarray, times: np.ndarray, firsts: np.ndarray, spans: np.ndarray) -> tuple[Columns, np.ndarray]:
    """With the accent that its length gives each onset."""
    ends = np.maximum.reduceat(notes[:, 1], firsts)
    gaps = np.log2(np.diff(times, append=max(ends[-1], times[-1] + TOGETHER)).clip(0.02, 8))
    before, usual = np.append(gaps[0], gaps[:-1]), _smoothed(gaps, NEARBY)
    lengths = np.log2((ends - times).clip(0.02, 8))
    silence = np.append(0, times[1:] - np.maximum.accumulate(ends)[:-1]).clip(0)
    return [
        _soft(gaps, -4.5, 2, 12), _soft(gaps - before, -3, 3, 13), _soft(gaps - usual, -2.5, 3, 12),
        usual / 2, (gaps - usual), (before - usual), (lengths - usual) / 2, (lengths - gaps).clip(-3, 3) / 2,
        np.log2(np.maximum.reduceat(spans, firsts)) / 2, np.log2(np.minimum.reduceat(spans, firsts)) / 2,
        np.sqrt(silence).clip(0, 2), np.arange(len(times)) == 0, np.arange(len(times)) == len(times) - 1,
    ], _standard((gaps - usual).clip(-1, 1))  # fmt: skip


def _pitches(
    notes: np.ndarray, owners: np.ndarray, firsts: np.ndarray, held: np.ndarray, during: np.ndarray
) -> tuple[Columns, np.ndarray, np.ndarray]:
    """With the accent that a new harmony and a low note give each onset, and a number for how it is reached."""
    keys, count = notes[:, 2], len(firsts)
    top, bottom = np.maximum.reduceat(keys, firsts), np.minimum.reduceat(keys, firsts)
    highest, lowest = top.copy(), bottom.copy()
    np.maximum.at(highest, during, keys[held])
    np.minimum.at(lowest, during, keys[held])
    degrees = (keys.astype(int) - 7 * find_key(notes).fifths) % 12
    struck, sounding = (
        np.bincount(12 * at + own, minlength=12 * count).reshape(count, 12).clip(0, 1).astype(float)
        for at, own in ((owners, degrees), (during, degrees[held]))
    )
    bass = np.eye(12)[(lowest.astype(int) + degrees[0] - int(keys[0])) % 12]
    rise, move = np.diff(highest, prepend=highest[0]), np.diff(lowest, prepend=lowest[0])
    columns = [
        struck, sounding, bass, top == highest, bottom == lowest, _soft(np.sign(rise) * np.sqrt(abs(rise)), -3, 3, 9),
        _soft(np.sign(move) * np.sqrt(abs(move)), -3, 3, 7), (top - _smoothed(top, 9)).clip(-18, 18) / 9,
        (bottom - _smoothed(bottom, 9)).clip(-18, 18) / 9, (lowest - _smoothed(lowest, NEARBY)).clip(-18, 18) / 9,
    ]  # fmt: skip
    total, places = np.cumsum(np.vstack([np.zeros(12), sounding]), axis=0), np.arange(count)
    for span in SPANS:
        earlier = total[places] - total[(places - span).clip(0)]
        later = total[(places + span).clip(0, count)] - total[places]
        norms = np.sqrt((earlier**2).sum(1) * (later**2).sum(1))
        columns.append(1 - 2 * (earlier * later).sum(1) / np.maximum(norms, 1))
    shape = np.sign(rise) * (1 + (abs(rise) > 2)) + 5 * (bottom == lowest) + 10 * (top == highest)
    return columns, _standard(columns[-3] + columns[-4]) + _standard(_smoothed(bottom, 7) - bottom), shape


def _recurrence(accents: np.ndarray, shapes: np.ndarray) -> Columns:
    """For each lag, how alike the onsets so far apart are, here and further around, and how accented."""
    accents, count, reach = _standard(accents), len(shapes), 2 * max(LAGS)
    padded, others = np.pad(accents, reach), np.pad(shapes, reach, constant_values=np.nan)
    around = [padded[reach + np.arange(count) + times * np.array(LAGS)[:, None]] for times in (-2, -1, 1, 2)]
    alike = np.array([shapes == others[reach - lag :][:count] for lag in LAGS], float)
    near, wide = (np.array([_smoothed(own, width) for own in alike]) for width in (NEARBY, 5 * NEARBY))
    related = np.array([_smoothed(own, 5 * NEARBY) for own in accents * around[1]])
    return [3 * near.T - 1, 8 * (wide - wide.mean(axis=0)).T, 3 * related.T, np.mean(around, axis=0)[1:7].T]


def _players(notes: np.ndarray, owners: np.ndarray, firsts: np.ndarray, during: np.ndarray) -> Columns:
    struck, sounding = np.bincount(owners), np.bincount(during)
    order = np.argsort(notes[:, 3], kind="stable")
    earlier, later = order[:-1], order[1:]
    same = notes[earlier, 3] == notes[later, 3]
    follows, repeats = np.zeros((2, len(notes)))  # in its own part
    follows[later] = same & (owners[later] == owners[earlier] + 1)
    repeats[later] = same & (notes[earlier, 2] == notes[later, 2]) & (notes[later, 0] - notes[earlier, 1] < TOGETHER)
    return [
        _soft(struck, 1, 5, 5), np.log2(sounding) / 2, struck / sounding, np.log2(struck / _smoothed(struck, NEARBY)),
        np.maximum.reduceat(follows, firsts), np.add.reduceat(repeats, firsts) / struck,
    ]  # fmt: skip


def _soft(values: np.ndarray, lowest: float, highest: float, count: int) -> np.ndarray:
    """Each value shared between the nearest two of `count` even steps."""
    places = (values.clip(lowest, highest) - lowest) * (count - 1) / (highest - lowest)
    return (1 - np.abs(places[:, None] - np.arange(count))).clip(0)


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 0.05)


def _smoothed(values: np.ndarray, width: int) -> np.ndarray:
    total, places = np.append(0, np.cumsum(values)), np.arange(len(values))
    first, last = (places - width // 2).clip(0), (places + width // 2 + 1).clip(0, len(values))
    return (total[last] - total[first]) / (last - first)
