"""The note values of one voice in one bar, with their rests, ties, tuplets and beams. Times are ticks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise

from cwas.rhythm.grid import Measure
from cwas.rhythm.signatures import QUARTER, TimeSignature
from cwas.rhythm.voices import Chord

SHORTEST = QUARTER // 32  # every place outside a tuplet is a multiple of it
PLAIN = [SHORTEST << n for n in range(9)]  # up to a breve
LENGTHS = sorted([*PLAIN, *(3 * length // 2 for length in PLAIN[1:])], reverse=True)


@dataclass(frozen=True)
class Tuplet:
    start: int
    end: int
    actual: int  # so many notes
    normal: int  # in the time of so many
    step: int  # of which all its notes are multiples


@dataclass
class Value:
    """A note, chord or rest as it is printed."""

    start: int
    end: int
    chord: Chord | None
    tuplet: Tuplet | None = None
    beams: list[str] = field(default_factory=list)  # in MusicXML's words, from the eighth's

    @property
    def shape(self) -> tuple[int, bool]:
        """How often a quarter note is halved to give it, and whether it has a dot."""
        ratio = self.tuplet.actual / self.tuplet.normal if self.tuplet else 1
        power = math.log2((self.end - self.start) * ratio / QUARTER) + 1e-9
        return -math.floor(power), power % 1 > 0.5


def values_of(chords: Sequence[Chord], measure: Measure) -> list[Value]:
    """From the `chords` that sound in the bar, in order."""
    cuts = {at for chord in chords for at in chord[:2] if measure.start < at < measure.end}
    origin, beat = measure.start - measure.missing, measure.time.beat
    beats = [measure.start, *(at for at in range(origin, measure.end, beat) if at > measure.start), measure.end]
    tuplets = [tuplet for span in pairwise(beats) for tuplet in _tuplets(*span, cuts)]
    cuts |= {measure.start, measure.end, *(at for tuplet in tuplets for at in (tuplet.start, tuplet.end))}
    values = []
    for start, end in pairwise(sorted(cuts)):
        chord = next((chord for chord in chords if chord.start <= start < chord.end), None)
        tuplet = next((tuplet for tuplet in tuplets if tuplet.start <= start < tuplet.end), None)
        while start < end:
            if tuplet:
                lengths = [n * tuplet.step // SHORTEST for n in LENGTHS]
            else:
                lengths = [n for n in LENGTHS if _shows_the_beat(start - origin, n, measure.time, chord is None)]
            length = next(n for n in lengths if start + n <= end)
            values.append(Value(start, start := start + length, chord, tuplet))
    _beam(values, measure)
    return values


def _tuplets(start: int, end: int, cuts: set[int]) -> Iterator[Tuplet]:
    """The shortest that hold the places within a beat which halving does not reach."""
    inside = [cut for cut in cuts if start < cut < end]
    if not any(cut % SHORTEST for cut in inside):
        return
    count = (end - start) // SHORTEST
    unit = SHORTEST * (count & -count)  # less than the whole in a dotted beat
    unit //= 2 if unit == end - start and count > 1 and start + unit // 2 in inside else 1
    if unit < end - start:
        for first in range(start, end, unit):
            yield from _tuplets(first, first + unit, cuts)
    else:
        step = math.gcd(unit, *(cut - start for cut in inside))
        actual = unit // step // (unit // step & -(unit // step))
        yield Tuplet(start, end, actual, 1 << actual.bit_length() - 1, step)


def _shows_the_beat(start: int, length: int, time: TimeSignature, rest: bool) -> bool:
    """Whether one value may stand at a place in the bar without hiding the metre."""
    beat, end = time.beat, start + length
    if start // beat == (end - 1) // beat:
        return not rest or length == beat or (length in PLAIN and not start % beat % length)
    if rest:
        return length == 2 * beat and not time.beats % 2 and not start % length
    over_the_middle = time.beats == 4 and 0 < start < 2 * beat < end
    if not start % beat:
        return not length % beat or (2 * length == 3 * beat and not (time.compound or over_the_middle))
    return not (time.compound or over_the_middle or 2 * start % beat) and 2 * length in (2 * beat, 3 * beat)


def _beam(values: Sequence[Value], measure: Measure) -> None:
    """By the beat, but four plain eighths in half a bar, and all of a bar of 3/8."""
    time, origin = measure.time, measure.start - measure.missing
    span = time.beat if time.beat >= QUARTER or time.compound else time.length if time.beats <= 4 else QUARTER
    halves = [list(own) for _, own in groupby(values, lambda value: (value.start - origin) // (2 * QUARTER))]
    eighths = [own for own in halves if len(own) == 4 and all(v.chord and v.end - v.start == QUARTER // 2 for v in own)]
    joined = {value.start: own[0].start for own in eighths for value in own} if time == (4, 4) else {}

    def group(value: Value) -> int | None:
        beamed = value.chord and value.shape[0] > 0
        return joined.get(value.start, value.start - (value.start - origin) % span) if beamed else None

    for name, members in groupby(values, group):
        own = list(members)
        flags = [0, *(value.shape[0] for value in own), 0]
        for index, value in enumerate(own if name is not None and len(own) > 1 else ()):
            for level in range(1, min(flags[index + 1], 8) + 1):
                before, after = flags[index] >= level, flags[index + 2] >= level
                hook = "backward hook" if index else "forward hook"
                value.beams.append("continue" if before and after else "end" if before else "begin" if after else hook)
