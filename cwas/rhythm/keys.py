"""The key of some notes, and how each is spelled in it. A spelling is a place on the line of fifths, where C is 0.

The profiles are those of D. Temperley, "Music and Probability", 2007, as music21 gives them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.rhythm.signatures import Key, fewest_signs

MAJOR = (0.748, 0.060, 0.488, 0.082, 0.670, 0.460, 0.096, 0.715, 0.104, 0.366, 0.057, 0.400)
MINOR = (0.712, 0.084, 0.474, 0.618, 0.049, 0.460, 0.105, 0.747, 0.404, 0.067, 0.133, 0.330)
KEYS = [Key(fewest_signs(fifths), minor) for minor in (False, True) for fifths in range(12)]
TONICS = np.array([7 * key.tonic % 12 for key in KEYS])
PROFILES = np.array([np.roll(MINOR if key.minor else MAJOR, tonic) for key, tonic in zip(KEYS, TONICS)])
OPENING, CLOSING = 0.04, 0.08  # correlation that a key gains if the first or the last bass note is its tonic
EDGE = 0.25  # s within which a note is among the first or the last


def find_key(notes: np.ndarray, fifths: int | None = None) -> Key:
    """Of rows that begin with (start, end, MIDI number); with `fifths`, the likelier of the two that have as many."""
    starts, ends, keys = notes[:, 0], notes[:, 1], notes[:, 2].astype(int)
    weights = np.bincount(keys % 12, np.sqrt((ends - starts).clip(0.01, 2)), 12) ** 0.7
    weights, profiles = weights - weights.mean(), PROFILES - PROFILES.mean(axis=1, keepdims=True)
    fits = profiles @ weights / np.linalg.norm(profiles, axis=1) / max(float(np.linalg.norm(weights)), 1e-9)
    fits += OPENING * (keys[starts <= starts.min() + EDGE].min() % 12 == TONICS)
    fits += CLOSING * (keys[ends >= min(starts.max() + EDGE, ends.max())].min() % 12 == TONICS)
    if fifths is None:
        return KEYS[int(fits.argmax())]
    return Key(fifths, bool(fits[12 + fifths % 12] > fits[fifths % 12]))


def spelled(midi: int, key: Key, following: Sequence[int] = ()) -> int:
    """The spelling of a note that goes on to the `following` ones. One outside the key leans to the next semitone."""
    lowest = key.fifths - 3 + key.minor  # E flat to G sharp in C major, and B flat to D sharp in A minor

    def plain(number: int) -> int:
        return (7 * number - lowest) % 12 + lowest

    place = plain(midi)
    if not key.fifths - 1 <= place <= key.fifths + 5:
        if midi + 1 in following and plain(midi + 1) + 5 <= key.fifths + 10:
            place = plain(midi + 1) + 5
        elif midi - 1 in following and plain(midi - 1) - 5 >= key.fifths - (2 if key.minor else 4):
            place = plain(midi - 1) - 5
    return place
