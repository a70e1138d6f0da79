"""Make an accompanying part from the harmony of other parts. Rows are (start, end, MIDI number)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cwas.core.instruments import INSTRUMENTS, STRUCK

STRUMMED = "guitar", "harp", "harpsichord", "mandolin", "banjo", "ukulele"


def accompany(rng: np.random.Generator, parts: list[np.ndarray], beat: float, instrument: str) -> np.ndarray:
    """For an instrument that plays chords: the parts themselves, or their chords in a pattern. `beat` is in seconds."""
    notes = np.vstack(parts)
    if rng.random() < 0.5 and len(parts) > 1:
        if instrument == "piano" and rng.random() < 0.4:  # octaves in the left hand or the right
            notes = np.vstack([notes, parts[-1] - [0, 0, 12] if rng.random() < 0.7 else parts[0] + [0, 0, 12]])
    else:
        notes = _pattern(rng, notes, beat, instrument)
    return playable(rng, notes, beat, instrument)


def arpeggiate(rng: np.random.Generator, parts: list[np.ndarray], beat: float, middle: float) -> np.ndarray:
    """Their chords as one line that leaps around the pitch `middle`, and so sounds like several."""
    notes, pulse = np.vstack(parts), min(max(beat / rng.choice([1, 2, 2, 3, 4]), 0.13), 0.5)
    size, spacing = int(rng.integers(3, 6)), rng.choice([3, 3, 5, 7])  # notes, and the least step between them
    rising = list(range(size))
    figures = [rising, rising[::-1], [*rising, *rising[-2:0:-1]], [0, 2, 1, 2], [0, 1, 2, 1, 2, 1, 2, 1]]
    figure = [*figures, [0, *rng.permutation(rising[1:]).tolist(), *rng.permutation(rising[1:]).tolist()]][
        rng.integers(6)
    ]
    lowest, repeats, rows = round(middle - (spacing + 1) * max(figure) / 2 - 6), rng.choice([1, 1, 2]), []
    for time, sounding in _chords(notes, pulse * len(figure) * repeats):
        keys, classes = [lowest + (sounding.min() - lowest) % 12], {*(sounding % 12), (sounding.min() + 7) % 12}
        while len(keys) < size:
            keys.append(next(key for key in keys[-1] + spacing + np.arange(12) if key % 12 in classes))
        rows += [(time + n * pulse, time + (n + 1) * pulse, keys[k]) for n, k in enumerate(np.tile(figure, repeats))]
    return np.array(rows) if rows else parts[-1]


def playable(rng: np.random.Generator, notes: np.ndarray, beat: float, instrument: str) -> np.ndarray:
    """Within the instrument's range, perhaps held by the pedal, and with no key struck while it is down."""
    lowest, highest = INSTRUMENTS[instrument].lowest, INSTRUMENTS[instrument].highest
    start, end, key = notes.T
    key = key + 12 * (np.ceil((lowest - key) / 12).clip(0) - np.ceil((key - highest) / 12).clip(0))
    if instrument in STRUCK and rng.random() < (0.4 if instrument == "piano" else 0.6):
        pedal = beat * rng.choice([1, 1, 2, 3])
        end = np.maximum(end, np.ceil(start / pedal + 0.05) * pedal)
    else:
        end = start + (end - start) * rng.choice([0.5, 0.8, 1, 1])
    start, end, key = np.stack([start, end, key])[:, np.lexsort((start, key))]
    again = np.append(key[1:] == key[:-1], False)
    end[again] = np.minimum(end, np.roll(start, -1))[again]
    rows = np.stack([start, end, key], 1)[end - start > 0.04]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _chords(notes: np.ndarray, period: float) -> Iterator[tuple[float, np.ndarray]]:
    """Every `period` seconds but for rests, the time and the keys that sound just after it."""
    for time in np.arange(notes[:, 0].min(), notes[:, 1].max(), period):
        if len(sounding := notes[(notes[:, 0] <= time + 0.1) & (notes[:, 1] > time + 0.1), 2]):
            yield time, sounding


def _pattern(rng: np.random.Generator, notes: np.ndarray, beat: float, instrument: str) -> np.ndarray:
    style = rng.choice(["block", "repeated", "broken", "bass and chord"])
    pulse = min(max(beat / rng.choice([1, 2, 2, 3, 4]), 0.13), 0.6)
    steps, top = int(rng.choice([2, 3, 4, 6])), int(rng.integers(60, 84 if instrument != "guitar" else 72))
    strum, seventh = (instrument in STRUMMED) * rng.uniform(0, 0.02), rng.random() < 0.3
    rows = []
    for time, sounding in _chords(notes, pulse * steps):
        bass = 33 + (sounding.min() - 33) % 12 + 12 * (top > 70 and rng.random() < 0.6)
        classes = {*(sounding % 12), (bass + 7) % 12, (bass + 10 * seventh) % 12}
        upper = [key for key in range(top - 14, top) if key % 12 in classes and key != bass][-4:]
        for step in range(steps):
            if style == "broken":
                keys, length = [[bass, *upper, *upper[-2:0:-1]][step % (len(upper) + 1)]], 1
            elif style == "bass and chord":
                keys, length = upper if step else [bass], 1
            else:
                keys, length = [bass] * (step == 0) + upper * (step == 0 or style == "repeated"), steps - step
            start = time + step * pulse
            rows += [(start + n * strum, start + length * pulse, key) for n, key in enumerate(keys)]
    return np.array(rows, float).reshape(-1, 3) if rows else notes
