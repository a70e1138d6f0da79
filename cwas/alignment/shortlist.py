"""Cut a long score down to the passages that a recording may hold, so that the rest of it costs next to nothing."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cwas.alignment.chroma import best_matches
from cwas.alignment.route import Leg
from cwas.alignment.steps import STRETCHES
from cwas.alignment.support import Evidence, Notes
from cwas.core.note_event import Bar, Score
from cwas.notes.salience import FRAME_RATE

LONG, LONG_RATIO = 400.0, 8.0  # s, and times the recording's length: a score beyond both is cut down to them
MATCHES = 4  # that each probe proposes
LEEWAY = 2.0  # times the length that a probe's tempo gives the rest of the recording
MARGIN = 4.0  # s on each side of a passage
SEAM = 4.0  # s of rest between two passages

Span = tuple[float, float]


@dataclass(frozen=True)
class Shortlist:
    """Passages of a score, one after another."""

    score: Score
    spans: Sequence[Span] = ()  # s of the whole score; empty if nothing is cut

    def restored(self, legs: Sequence[Leg]) -> list[Leg]:
        """Legs through the passages, as legs through the whole score."""
        found, offsets = [], _offsets(self.spans)
        for leg in legs:
            for (start, end), offset in zip(FRAME_RATE * np.array(self.spans), FRAME_RATE * offsets):
                first, last = max(leg.first, start - offset), min(leg.last, end - offset)
                if last > first:
                    times = np.interp([first, last], [leg.first, leg.last], [leg.start, leg.end]).tolist()
                    found.append(Leg(times[0], times[1], first + offset, last + offset))
        return found or list(legs)


def shortlists(score: Score, evidence: Evidence, tuning: float, bars: tuple[int, int] | None) -> Iterator[Shortlist]:
    """Where to seek a route, in turn: within the recording's reach of the `bars`, anywhere, and in those bars alone.

    The fewer the passages, the less fits by chance, so an excerpt that is lost in the whole may be found in its bars.
    """
    seconds, end = len(evidence) / FRAME_RATE, max(note.end for note in score.notes)
    wanted = [(bar.start, bar.end) for bar in score.bars if bars and bars[0] <= bar.number <= bars[1]]
    reach, most = seconds / float(STRETCHES[0]), max(LONG, LONG_RATIO * seconds)

    def around(margin: float) -> Iterator[Shortlist]:
        spans = _merged([(first - margin, last + margin) for first, last in wanted], end)
        if 0 < _length(spans) < min(end, 2 * most) and (shortlist := _cut(score, spans)).score.notes:
            yield shortlist

    yield from around(reach)
    yield _best_passages(score, evidence, tuning, most) if end > most else Shortlist(score)
    yield from around(0.0)


def _best_passages(score: Score, evidence: Evidence, tuning: float, most: float) -> Shortlist:
    """The score's opening, and the passages around the best matches of its pitch classes: about `most` seconds."""
    seconds, end = len(evidence) / FRAME_RATE, max(note.end for note in score.notes)
    spans = [(0.0, score.notes[0].start + LEEWAY * seconds)]
    for match in best_matches(Notes.of(score.notes, tuning), evidence, MATCHES):
        before, after = (LEEWAY * frames / match.stretch for frames in (match.end, len(evidence) - match.end))
        span = (match.last - before) / FRAME_RATE - MARGIN, (match.last + after) / FRAME_RATE + MARGIN
        if _length(more := _merged([*spans, span], end)) <= most or not match.rank:
            spans = more
    return _cut(score, _merged(spans, end))


def _cut(score: Score, spans: Sequence[Span]) -> Shortlist:
    starts, notes = [note.start for note in score.notes], []
    bars: list[Bar] = []
    for (first, last), offset in zip(spans, _offsets(spans).tolist()):
        for note in score.notes[bisect_left(starts, first) : bisect_left(starts, last)]:
            notes.append(replace(note, start=note.start - offset, end=min(note.end, last + SEAM) - offset))
        own = (bar for bar in score.bars if bar.end > first and bar.start < last)
        bars += (replace(bar, start=max(bar.start, first) - offset, end=min(bar.end, last) - offset) for bar in own)
    return Shortlist(replace(score, notes=tuple(notes), bars=tuple(bars)), spans)


def _offsets(spans: Sequence[Span]) -> np.ndarray:
    """Seconds by which each passage comes earlier."""
    firsts, lasts = np.reshape(spans, (-1, 2)).T
    return firsts - (np.cumsum(lasts - firsts + SEAM) - (lasts - firsts + SEAM))


def _merged(spans: Sequence[Span], end: float) -> list[Span]:
    merged: list[Span] = []
    for first, last in sorted((max(first, 0.0), min(last, end)) for first, last in spans):
        if merged and first <= merged[-1][1] + SEAM:
            merged[-1] = merged[-1][0], max(merged[-1][1], last)
        else:
            merged.append((first, last))
    return merged


def _length(spans: Sequence[Span]) -> float:
    return sum(last - first for first, last in spans)
