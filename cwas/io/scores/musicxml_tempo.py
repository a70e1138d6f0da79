"""The tempo marks of MusicXML, and the time that they give each bar."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Container, Sequence
from dataclasses import dataclass
from itertools import pairwise
from xml.etree.ElementTree import Element

from cwas.io.scores.musicxml_values import dotted, word
from cwas.io.scores.musicxml_written import Tempo, WrittenBar

DEFAULT_TEMPO = 120.0  # quarter notes a minute, as in MIDI
TEMPO_RANGE = (5.0, 2000.0)  # anything else is a slip
WORD, METRONOME, PLAYBACK = range(3)
TERMS = {
    "larghissimo": 24, "grave": 40, "adagissimo": 40, "largo": 46, "lento": 52, "adagio": 56, "larghetto": 60,
    "adagietto": 66, "andante": 72, "andantino": 80, "moderato": 92, "allegretto": 108, "allegro": 132, "vivace": 160,
    "vivacissimo": 168, "presto": 184, "prestissimo": 208,
}  # fmt: skip
# These describe a bow or a vibrato as readily as a tempo, so they count only by themselves.
PLAIN_WORDS = {
    "slow": 56, "slowly": 56, "langsam": 56, "lent": 56, "moderate": 92, "moderately": 92, "mässig": 92, "modéré": 92,
    "maestoso": 88, "animato": 120, "fast": 144, "schnell": 144, "lebhaft": 144, "vif": 144, "vite": 144,
}  # fmt: skip
DEGREES = ("molto", "assai", "poco", "un", "very", "rather", "sehr", "ziemlich", "etwas", "très", "assez")
SLACK = 1e-4  # quarter notes within which two times are one


@dataclass(frozen=True)
class Clock:
    """The time within one bar of the page."""

    quarters: list[float]  # from its start to its end, with each change of tempo
    seconds: list[float]
    missing: float  # quarter notes before it, if it is a pick-up
    beat: float  # quarter notes

    def at(self, time: float) -> float:
        quarters, seconds = self.quarters, self.seconds
        if (n := bisect_right(quarters, time)) == len(quarters):
            return seconds[-1]
        return seconds[n - 1] + (seconds[n] - seconds[n - 1]) * (time - quarters[n - 1]) / (
            quarters[n] - quarters[n - 1]
        )


def tempo_mark(element: Element) -> Tempo | None:
    """Of a `direction` or a `sound`: as given for playback, or else by a metronome mark, or else by a word."""
    marks = [Tempo(PLAYBACK, _first_number(sound.get("tempo"))) for sound in element.iter("sound")]
    marks += [Tempo(METRONOME, _metronome(mark)) for mark in element.iter("metronome")]
    words = [w for w in re.findall(r"\w+", word(element, "direction-type/words").casefold()) if w not in DEGREES]
    if words:
        marks.append(Tempo(WORD, TERMS.get(words[0]) or PLAIN_WORDS.get(" ".join(words), 0)))
    return next((mark for mark in marks if TEMPO_RANGE[0] <= mark.pace <= TEMPO_RANGE[1]), None)


def _metronome(mark: Element) -> float:
    units = (mark, *mark.findall("beat-unit-tied"))
    beat = sum(dotted(word(unit, "beat-unit"), len(unit.findall("beat-unit-dot"))) for unit in units)
    return beat * _first_number(mark.findtext("per-minute"))


def _first_number(text: str | None) -> float:
    found = re.search(r"\d+(\.\d+)?", text or "")
    return float(found[0]) if found else 0.0


def bar_clocks(pages: Sequence[Sequence[WrittenBar]], openings: Container[int]) -> list[Clock]:
    """A bar lasts as long as its fullest part, and a tempo mark holds for all parts.

    Once a movement has a tempo in figures, words do not change it. `openings` are the first bars of the movements.
    """
    clocks: list[Clock] = []
    pace, exact = DEFAULT_TEMPO, False
    for place in range(max(map(len, pages))):
        bars = [page[place] for page in pages if place < len(page)]
        length = max([bar.length for bar in bars if bar.notes] or [bar.length for bar in bars])
        marks = sorted((mark for bar in reversed(bars) for mark in bar.tempos), key=lambda mark: mark[1].rank)
        exact = (exact and place not in openings) or any(tempo.rank > WORD for _, tempo in marks)
        tempos = {at: tempo.pace for at, tempo in marks if tempo.rank > WORD or not exact}
        quarters, seconds = sorted({0.0, length, *(at for at in tempos if at < length)}), [0.0]
        for start, end in pairwise(quarters):
            pace = tempos.get(start, pace)
            seconds.append(seconds[-1] + 60 * (end - start) / pace)
        pace = tempos[max(tempos)] if tempos else pace
        missing = max(bars[0].full - length, 0)
        completes = not clocks or place in openings
        completes = completes or (not clocks[-1].missing and abs(clocks[-1].quarters[-1] - missing) < SLACK)
        clocks.append(Clock(quarters, seconds, missing if completes else 0.0, bars[0].beat))
    return clocks
