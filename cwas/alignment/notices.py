"""Tell the user how a performance differs from its score."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence, Set
from itertools import pairwise

import numpy as np

from cwas.alignment.route import Leg
from cwas.alignment.unfolding import signposts
from cwas.core.errors import CwasWarning
from cwas.core.note_event import Bar, NoteEvent, Score
from cwas.notes.salience import FRAME_RATE

NOTABLE_CENTS = 25.0  # orchestras tune up to 446 Hz
MOST_PASSAGES = 12  # that one line lists


def report_route(written: Score, played: Score, legs: Sequence[Leg]) -> None:
    """Say which passages are played, unless that is all of them as written."""
    sounding = written.notes[0].start, max(note.end for note in written.notes)
    for before, leg in pairwise(legs):
        if leg.first == before.last:
            _say(written, f"it lacks the music from {before.end / FRAME_RATE:.0f} to {leg.start / FRAME_RATE:.0f} s")
    jumps = [(before.last, leg.first) for before, leg in pairwise(legs) if leg.first != before.last]
    edges = np.reshape([legs[0].first, *np.ravel(jumps), legs[-1].last], (-1, 2)) / FRAME_RATE
    if not jumps and np.allclose(edges[0], sounding):
        return
    if written.bars:
        pages = [[bar.place for bar in bars] for bars in (_between(written.bars, *sounding), played.bars)]
        if pages[0] == pages[1]:
            return
        passages = bar_ranges(played.bars)
    else:
        spans = [f"{first:.1f}-{last:.1f}" for first, last in edges]
        passages = f"{_listed(spans)} s of it"
    signs = np.reshape(signposts(written, None).jumps, (-1, 2))
    unsigned = [jump for jump in jumps if not np.isclose(signs, jump).all(axis=1).any()]
    events = ["not the repeats as written"] * (len(unsigned) < len(jumps))
    events += ["a passage is repeated"] * any(target < source for source, target in unsigned)
    events += ["a passage is cut"] * any(target > source for source, target in unsigned)
    _say(written, f"the recording plays {passages}" + (f" ({' and '.join(events)})" if events else ""))


def bar_ranges(bars: Sequence[Bar]) -> str:
    """Such as "bars 1-8, 1-16"."""
    runs: list[list[Bar]] = []
    for bar in bars:
        if runs and bar.place > runs[-1][-1].place and 0 <= bar.number - runs[-1][-1].number <= 1:
            runs[-1].append(bar)
        else:
            runs.append([bar])
    spans = ["-".join(dict.fromkeys((str(run[0].number), str(run[-1].number)))) for run in runs]
    return f"bar{'s' * (len({bar.number for bar in bars}) != 1)} {_listed(spans)}"


def report_pitch(score: Score, steps: np.ndarray, cents: float, standard: float) -> None:
    """Say by how many `steps` each part was transposed, and what the tuning is if `cents` from the score's."""
    if abs(cents) >= NOTABLE_CENTS:
        tuning = f"A = {standard:.0f} Hz, {abs(cents):.0f} cents {_side(cents)}"
        _say(score, f"the recording is tuned to {tuning}; the notes keep their written names")
    if np.ptp(steps) == 0 and steps[0]:
        _say(score, f"the recording sounds {_interval(steps[0])} than written, so the score is transposed")
        return
    for part in np.flatnonzero(steps):
        name = score.names[part] or f"part {part + 1}"
        _say(score, f"{name} sounds {_interval(steps[part])} than written, so it is transposed")


def report_drift(score: Score, cents: np.ndarray) -> None:
    """Say how far the tuning moves from that at the start."""
    furthest = 10 * round(cents[np.abs(cents).argmax()] / 10)
    _say(score, f"the tuning drifts until it is about {abs(furthest)} cents {_side(furthest)}; notes keep their names")


def report_doubts(score: Score, octaves: Mapping[int, int], steps: np.ndarray) -> None:
    """Say which parts may lie `octaves` away from where their `steps` have put them."""
    for part, octave in octaves.items():
        name, option = score.names[part] or f"part {part + 1}", f"--transpose {part + 1}={steps[part] + octave}"
        _say(score, f"{name} may sound {_interval(octave)}, in unison with another part; if so, give {option}")


def report_departures(score: Score, notes: Sequence[NoteEvent], start: float) -> None:
    """Say where each part leaves notes out or adds some. The `notes` are timed from `start`."""
    for part in sorted({note.part for note in notes}):
        deeds = [
            f"{verb} {len(own)} note{'s' * (len(own) > 1)} {_places(own, start)}"
            for verb, kind in (("leaves out", "omitted"), ("adds", "added"))
            if (own := [note for note in notes if note.part == part and note.departure == kind])
        ]
        _say(score, f"{score.names[part] or f'part {part + 1}'} {', and '.join(deeds)}")


def _places(notes: Sequence[NoteEvent], start: float) -> str:
    """Such as "in bars 3, 7-8", and for notes outside any bar "at 12-15 s"."""
    bars = {note.bar for note in notes if note.bar is not None}
    seconds = {int(start + note.start) for note in notes if note.bar is None}
    places = [f"in bar{'s' * (len(bars) > 1)} {_runs(bars)}"] * bool(bars) + [f"at {_runs(seconds)} s"] * bool(seconds)
    return " and ".join(places)


def _runs(numbers: Set[int]) -> str:
    firsts, lasts = (sorted(n for n in numbers if n + side not in numbers) for side in (-1, 1))
    return _listed([f"{first}-{last}" if first < last else str(first) for first, last in zip(firsts, lasts)])


def _between(bars: Sequence[Bar], start: float, end: float) -> list[Bar]:
    return [bar for bar in bars if bar.end > start + 1e-6 and bar.start < end - 1e-6]


def _listed(spans: Sequence[str]) -> str:
    return ", ".join(spans[:MOST_PASSAGES]) + ", ..." * (len(spans) > MOST_PASSAGES)


def _side(amount: float) -> str:
    return "higher" if amount > 0 else "lower"


def _interval(steps: int) -> str:
    count, unit = (abs(steps), "semitone") if steps % 12 else (abs(steps) // 12, "octave")
    return f"{count} {unit}{'s' * int(count > 1)} {_side(steps)}"


def _say(score: Score, message: str) -> None:
    warnings.warn(f"{score.label}: {message}", CwasWarning, stacklevel=4)
