"""Write a score out as it is played, from the legs of its route. Legs are in frames, and scores in seconds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cwas.alignment.route import Leg, Signposts
from cwas.alignment.support import AUDIBLE, Evidence, Notes
from cwas.core.note_event import STEP, Bar, NoteEvent, Score
from cwas.notes.salience import FRAME_RATE

MOST_JUMPS = 256  # that get the signs' low price; each takes memory for every step of the audio
SLIP = 50  # frames of the audio; a jump over less is a stumble, which warping follows
HURRIED = 2.0  # times the tempo at which a passage that the route passes over may have been played, but not heard
INTERLUDE = 250  # frames of other music, such as a cadenza, from which the score stops for it; a fermata is shorter
NEAR_BARLINE = 10  # frames of the audio within which a leg is taken to start or end on a barline
GLIMPSE = 0.3  # s for which a note from before a leg must sound in it to be kept


def signposts(score: Score, wanted: tuple[int, int] | None) -> Signposts:
    """A performance may take any turn that the signs take at any time. It may well be of just the `wanted` bars."""
    starts, stops = [score.notes[0].start], [max(note.end for note in score.notes)]
    stops += [bar.end for bar in score.bars if bar.place == score.bars[-1].place]
    if wanted:
        starts += [bar.start for bar in score.bars if bar.number == wanted[0]]
        stops += [bar.end for bar in score.bars if bar.number == wanted[1]]
    turns: dict[int, dict[int, Bar]] = defaultdict(dict)
    for bar, following in pairwise(score.bars):
        turns[bar.place].setdefault(following.place, following)
    jumps = [
        (FRAME_RATE * bar.end, FRAME_RATE * target.start)
        for bar, following in pairwise([*score.bars, None])
        if bar
        for place, target in turns[bar.place].items()
        if following is None or place != following.place
    ]
    return Signposts([FRAME_RATE * at for at in starts], [FRAME_RATE * at for at in stops], jumps[:MOST_JUMPS])


def mended(legs: Sequence[Leg], notes: Notes, bars: Sequence[Bar], evidence: Evidence) -> list[Leg]:
    """The legs with what was merely hard to hear put back, between them and at the ends, and cut at barlines."""
    pace = sum(leg.end - leg.start for leg in legs) / sum(leg.last - leg.first for leg in legs)
    sounding = np.append(0, np.cumsum(evidence.active.max(axis=1) > AUDIBLE))

    def heard(start: float, end: float) -> int:
        return int(np.ptp(sounding[np.clip([int(start), int(end)], 0, len(evidence))]))

    def goes_on(skipped: float, start: float, end: float, slip: float = NEAR_BARLINE) -> bool:
        """Whether some frames of the score may have been played between two of the audio."""
        music = heard(start, end)
        # Music may be too faint to show at all, but then it takes its time.
        return bool(-SLIP < pace * skipped < max(HURRIED * music, end - start if music else 0, slip))

    joined = [legs[0]]
    for leg in legs[1:]:
        before = joined[-1]
        resumed = leg.start - pace * (leg.first - before.last)
        if not goes_on(leg.first - before.last, before.end, leg.start, SLIP):
            joined.append(leg)
        elif resumed > before.end + INTERLUDE and heard(before.end, resumed) > INTERLUDE and leg.last > before.last:
            joined.append(leg._replace(start=resumed, first=before.last))
        else:
            joined[-1] = before._replace(end=leg.end, last=max(leg.last, before.last))
    first, last, head = notes.starts.min(), notes.ends.max(), joined[0]
    if goes_on(max(head.first - first, 0), 0, head.start):
        joined[0] = head._replace(start=max(head.start - pace * (head.first - first), 0), first=first)
    tail = joined[-1]
    if goes_on(max(notes.starts.max() - tail.last, 0), tail.end, len(evidence)):
        joined[-1] = tail._replace(end=min(tail.end + pace * (last - tail.last), len(evidence)), last=last)
    lines = FRAME_RATE * np.array([first / FRAME_RATE, *(bar.start for bar in bars), last / FRAME_RATE])

    def snapped(at: float) -> float:
        nearest = lines[np.abs(lines - at).argmin()]
        return float(nearest if pace * abs(nearest - at) < NEAR_BARLINE else at)

    cut = [leg._replace(first=snapped(leg.first), last=snapped(leg.last)) for leg in joined]
    return [leg for leg in cut if ((notes.starts >= leg.first - 1) & (notes.starts < leg.last - 1)).any()]


def unfolded(score: Score, legs: Sequence[Leg]) -> Score:
    """The notes and bars of each leg in turn. A single leg keeps the score's times; several get about the audio's."""
    notes: list[NoteEvent] = []
    bars: list[Bar] = []
    for index, leg in enumerate(legs):
        first, last = leg.first / FRAME_RATE, leg.last / FRAME_RATE
        clock = (first, last), ((first, last) if len(legs) == 1 else (leg.start / FRAME_RATE, leg.end / FRAME_RATE))
        for note in score.notes:
            overlap = min(note.end, last) - max(note.start, first)
            held = not index and overlap > min(GLIMPSE, note.duration / 2)  # as the recording begins
            if overlap > 0 and note.start < last - STEP and (note.start > first - STEP or held):
                notes.append(moved(note, *np.interp([note.start, note.end], *clock).tolist()))
        for bar in score.bars:
            if min(bar.end, last) - max(bar.start, first) > min(STEP, (bar.end - bar.start) / 2):
                start, end = np.interp([bar.start, bar.end], *clock).tolist()
                bars.append(replace(bar, start=start, end=end))
    return replace(score, notes=tuple(notes), bars=tuple(bars))


def moved(note: NoteEvent, start: float, end: float) -> NoteEvent:
    """The note at other times, with its contour stretched to them."""
    times = np.linspace(note.start, note.end, round((end - start) / STEP) + 1)
    return replace(note, start=start, end=end, contour=note.hz_at(times))
