"""What the network says of each onset. A beat has `STEPS` steps, of which 12 can hold a note."""

import numpy as np

from cwas.rhythm.signatures import TimeSignature

STEPS = 24
SIMPLE = (0, 3, 4, 6, 8, 9, 12, 15, 16, 18, 20, 21)  # eighths and sixths of a beat
COMPOUND = tuple(range(0, STEPS, 2))

# Others are these in longer or shorter notes, as 3/8 and 3/2 are 3/4.
METERS = tuple(map(TimeSignature.parse, ("2/4", "3/4", "4/4", "6/8", "9/8", "12/8")))
FIRST_BEATS = np.cumsum([0, *(meter.beats for meter in METERS)])  # of each among the beats of all
GAPS = (2, 3, 4, 6, 8, 9, 10, 12, 15, 16, 18, 20, 21, 24, 28, 30, 32, 36, 40, 48, 60, 72, 96)  # steps; then any other
PERIODS = np.geomspace(0.2, 2.6, 28)  # s of a beat

NEW, LATE, STRAY = range(3)  # an onset opens a place in the bar, belongs to the one before, or has none

HEADS = {
    "kind": 3,
    "beat": int(FIRST_BEATS[-1]),
    "phase": STEPS,
    "gap": len(GAPS) + 1,  # since the place before
    "period": len(PERIODS),
    "pause": 2,  # whether that gap is drawn out, as by a fermata
    "beatless": 2,
}


def gap_labels(steps: np.ndarray) -> np.ndarray:
    found = np.searchsorted(GAPS, steps)
    return np.where(np.append(GAPS, 0)[found] == steps, found, len(GAPS))


def meter_label(time: TimeSignature) -> int | None:
    """The index of the one of `METERS` that sounds the same, if any does."""
    return next((n for n, own in enumerate(METERS) if (own.beats, own.compound) == (time.beats, time.compound)), None)
