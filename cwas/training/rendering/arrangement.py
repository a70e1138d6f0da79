"""Choose an excerpt, and who plays what in it. Rows of notes are (start, end, MIDI number), in seconds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwas.core.instruments import BARS, BOWED, CHORDAL, INSTRUMENTS, NAMES
from cwas.training.rendering.accompaniment import accompany, arpeggiate, playable
from cwas.training.rendering.music import Piece

# How often each kind of group is drawn, and how many players it has beside a piano, guitar or harp.
GROUPS = {(1, False): 6, (2, False): 27, (3, False): 13, (4, False): 18, (5, False): 12, (6, False): 3.5,
    (0, True): 8, (1, True): 19, (2, True): 8, (3, True): 1.5, (4, True): 1}  # fmt: skip
FAMILIES = (
    ("violin", "violin", "viola", "cello"),
    ("trumpet", "trumpet", "horn", "trombone", "tuba"),
    ("flute", "oboe", "clarinet", "saxophone", "bassoon", "horn"),
    ("voice",),
    ("saxophone", "trumpet", "voice", "bass", "bass"),
    (*(name for name in NAMES if name not in CHORDAL), "violin", "violin", "cello", "flute", "clarinet"),
)
FAMILY_ODDS = (0.17, 0.11, 0.1, 0.22, 0.05, 0.35)
# How often each plays the chords. The others of CHORDAL have 1.5.
ACCOMPANISTS = {"piano": 50, "guitar": 15, "organ": 5, "harp": 3, "accordion": 3, "harpsichord": 2.5,
    "electric piano": 2.5, "vibraphone": 3, "marimba": 3, "glockenspiel": 3}  # fmt: skip
TUNEFUL = (*BARS, "mandolin", "banjo")  # which as often play one line
DOUBLE_STOPS, SOLO_CHORDS = 0.06, 0.5  # shares of the string players who play them, in a group and alone
ARPEGGIOS = 0.33  # share of the instrumental solos that are broken chords; it falls with the size of a group
REPEATED = 0.1  # share of the lines whose long notes are played as repeated ones
MEETING = 0.3  # share of the groups in which one line often meets another's pitch or harmonics
MAJOR = np.array([0, 2, 4, 5, 7, 9, 11])


class Part(NamedTuple):
    instrument: str
    notes: np.ndarray


def arrange(rng: np.random.Generator, pieces: list[Piece], seconds: float) -> list[Part]:
    """Parts that all play within `seconds`; notes may start a little earlier."""
    odds = np.array(list(GROUPS.values()))
    count, chordal = list(GROUPS)[rng.choice(len(odds), p=odds / odds.sum())]
    written = chordal and rng.random() < (0.2 if count else 0.5)
    needed = min(count, 4) if rng.random() < 0.5 else count  # most music with more parts is slow and sung
    fitting = [p for p in pieces if bool(len(p.keyboard)) == written and len(p.parts) >= needed] or pieces
    weights = np.array([piece.weight for piece in fitting])
    family = FAMILIES[rng.choice(len(FAMILIES), p=FAMILY_ODDS)]
    pace = np.exp(rng.uniform(np.log(0.25 if count and family == ("voice",) else 0.14), np.log(0.85)))
    while True:
        piece = fitting[rng.choice(len(fitting), p=weights / weights.sum())]
        lines, keyboard, beat = _excerpt(rng, piece, seconds, pace)
        if lines or len(keyboard):
            break
    first = rng.integers(max(len(lines) - count, 0) + 1)
    order = rng.permutation(len(lines)) if rng.random() < 0.6 else np.roll(np.arange(len(lines)), -first)
    if chordal and rng.random() < 0.6:
        order = np.arange(len(lines))  # the soloist has the tune
    chosen = [lines[index] for index in sorted(order[:count])]
    while 3 < len(chosen) < count:
        below = int(rng.integers(1, len(chosen)))
        chosen.insert(below, _parallel(rng, chosen[below - 1]))
    if len(chosen) > 1 and rng.random() < 0.13:
        chosen[1] = _parallel(rng, chosen[0])
    if chosen and family != ("voice",) and rng.random() < ARPEGGIOS / (count + chordal):
        index = -1 if rng.random() < 0.6 else rng.integers(len(chosen))
        chosen[index] = arpeggiate(rng, lines, beat, float(np.median(chosen[index][:, 2])))
    chosen = [_repeated(rng, line, beat) if rng.random() < REPEATED else line for line in chosen]
    parts = _cast(rng, [_rested(rng, line, seconds) for line in chosen], family)
    if len(parts) > 1 and rng.random() < MEETING:
        one, other = rng.permutation(len(parts))[:2]
        parts[one] = _meeting(rng, parts[one], parts[other].notes)
    if chordal or not parts:
        instrument = accompanist(rng)
        doubling = rng.random() < 0.3 or len(lines) <= count
        others = lines if doubling else [lines[index] for index in sorted(order[count:])]
        if len(keyboard):
            notes = playable(rng, keyboard + [0, 0, 12 * (rng.random() < 0.15)], beat, instrument)
        elif instrument in TUNEFUL and others and rng.random() < 0.6:
            octaves = np.round((INSTRUMENTS[instrument].usual - np.median(others[0][:, 2])) / 12)
            notes = playable(rng, others[0] + [0, 0, 12 * octaves], beat, instrument)
        else:
            notes = accompany(rng, others, beat, instrument)
        parts.append(Part(instrument, _rested(rng, notes, seconds)))
    return parts


def accompanist(rng: np.random.Generator) -> str:
    odds = np.array([ACCOMPANISTS.get(name, 1.5) for name in CHORDAL])
    return str(rng.choice(CHORDAL, p=odds / odds.sum()))


def _excerpt(
    rng: np.random.Generator, piece: Piece, seconds: float, pace: float
) -> tuple[list[np.ndarray], np.ndarray, float]:
    """The parts that play in a stretch in a random key, and a beat in seconds. Short notes last `pace` seconds."""
    parts = [*piece.parts, piece.keyboard]
    notes = np.vstack(parts)
    begin = float(rng.choice(notes[:, 0]))
    near = notes[np.abs(notes[:, 0] - begin) < 16]
    usual = float(np.percentile(near[:, 1] - near[:, 0], 35))
    quarter = pace / usual
    lead, shift = rng.choice([0, rng.uniform(0, 1), -rng.uniform(0, 1)]), rng.integers(-6, 6)
    sway, period, swing = rng.uniform(0, 0.12), rng.uniform(3, 9), 0.08 * (rng.random() < 0.08)
    timed = []
    for part in parts:
        times = (part[:, :2] - begin + swing * (1 - np.cos(2 * np.pi * part[:, :2]))) * quarter
        times += lead + sway * period / (2 * np.pi) * np.sin(2 * np.pi * times / period)
        kept = (times[:, 0] >= min(lead, 0)) & (times[:, 0] < seconds - 0.1) & (times[:, 1] - times[:, 0] > 0.055)
        timed.append(np.column_stack([times, part[:, 2] + shift])[kept & (times[:, 1] > 0.1)])
    beat = quarter * 2.0 ** round(np.log2(0.6 / quarter))
    return [line for line in timed[:-1] if len(line) > 1], timed[-1], beat


def _parallel(rng: np.random.Generator, line: np.ndarray) -> np.ndarray:
    """A second part in thirds, sixths or octaves, as in a song, that may meet the first."""
    tonic = max(range(12), key=lambda key: np.isin((line[:, 2] - key) % 12, MAJOR).sum())
    scale = (tonic + MAJOR + 12 * np.arange(11)[:, None]).ravel()
    steps = rng.choice([2, 2, 2, 2, 5, 5, 3, 4, 7, 0], len(line))[np.arange(len(line)) // rng.integers(2, 12)]
    return np.column_stack([line[:, :2], scale[np.searchsorted(scale, line[:, 2]) - steps]])


def _repeated(rng: np.random.Generator, line: np.ndarray, beat: float) -> np.ndarray:
    """Its long notes as pulses with some left out, as the inner parts of a dance have them."""
    pulse = max(beat / rng.choice([1, 2, 2, 3]), 0.15)
    rows = [(at, min(at + pulse, end), key) for start, end, key in line for at in np.arange(start, end - 0.05, pulse)]
    pulses = np.reshape(rows, (-1, 3))
    pulses = pulses[np.rint(pulses[:, 0] / pulse) % rng.choice([2, 3, 4, 99]) != 0]
    return pulses if len(pulses) > 3 else line


def _meeting(rng: np.random.Generator, part: Part, other: np.ndarray) -> Part:
    """With some notes moved a few keys onto the other line's pitch, or an octave or a twelfth from it."""
    notes, (_, lowest, highest, *_) = part.notes.copy(), INSTRUMENTS[part.instrument]
    beside = other[(np.searchsorted(other[:, 0], notes[:, :2].mean(1)) - 1).clip(0), 2]
    options = beside[:, None] + [0, 12, -12, 19, -19, 24, -24]
    distances = np.abs(options - notes[:, 2:]) - [3, 0, 0, 0, 0, 0, 0]
    nearest = options[np.arange(len(notes)), distances.argmin(1)]
    moved = (distances.min(1) < 4) & (nearest >= lowest) & (nearest <= highest)
    notes[:, 2] = np.where(moved & (rng.random(len(notes)) < rng.uniform(0.1, 0.4)), nearest, notes[:, 2])
    return Part(part.instrument, notes)


def _rested(rng: np.random.Generator, notes: np.ndarray, seconds: float) -> np.ndarray:
    """Now and then without a good stretch of its notes."""
    middle, reach = rng.uniform(0, seconds), rng.uniform(0.05, 0.4) * seconds * (rng.random() < 0.22)
    playing = np.abs(notes[:, 0] - middle) >= reach
    return notes[playing] if playing.sum() > 3 else notes


def _cast(rng: np.random.Generator, lines: list[np.ndarray], family: tuple[str, ...]) -> list[Part]:
    """Give each line to an instrument that can play it, if need be in another octave."""
    alike = len(lines) < 4 and rng.random() < 0.17
    octaves = (0, -12, 12, -24)
    home = octaves[rng.choice(3, p=[0.7, 0.22, 0.08])]
    parts: list[Part] = []
    for line in lines:
        names = [parts[0].instrument] if alike and parts else family
        low, high = np.percentile(line[:, 2], [3, 97])
        options = [(name, octave) for name in names for octave in octaves]
        odds = np.array([_comfort(name, low + by, high + by) * (1 if by == home else 0.06) for name, by in options])
        name, octave = options[rng.choice(len(options), p=odds / odds.sum())]
        notes = line + [0, 0, octave]
        if name not in BOWED[:3]:
            notes = notes[np.lexsort((-notes[:, 2], notes[:, 0]))]
            notes = notes[np.diff(notes[:, 0], prepend=-9) > 0.03]
            notes[:-1, 1] = np.minimum(notes[:-1, 1], notes[1:, 0])
        elif rng.random() < (DOUBLE_STOPS if len(lines) > 1 else SOLO_CHORDS):
            notes = _stopped(rng, notes, INSTRUMENTS[name].lowest, strings=2 if len(lines) > 1 else 4)
        parts.append(Part(name, notes[np.argsort(notes[:, 0], kind="stable")]))
    return parts


def _stopped(rng: np.random.Generator, notes: np.ndarray, lowest: int, strings: int) -> np.ndarray:
    """With lower notes beneath some. The bow holds two strings, so the others come first, and briefly."""
    rows, stopped = [notes], notes[rng.random(len(notes)) < rng.uniform(0.1, 0.7)]
    for string in range(1, strings):
        stopped = stopped[rng.random(len(stopped)) < 0.5 ** (string > 1)]
        stopped[:, 2] -= rng.choice([3, 4, 5, 7, 8, 9, 12], len(stopped))
        if string == 2:
            stopped[:, :2] = stopped[:, :1] + [-0.08, 0.06]
        rows.append(stopped[stopped[:, 2] >= lowest])
    return np.vstack(rows)


def _comfort(instrument: str, low: float, high: float) -> float:
    """Odds that an instrument is given a line: hardly outside its range, and seldom at the top of it."""
    lowest, highest = INSTRUMENTS[instrument].lowest, INSTRUMENTS[instrument].highest
    outside = max(lowest - low, 0) + max(high - highest, 0)
    return float(np.exp(-1.5 * outside - max((low + high) / 2 - (0.35 * lowest + 0.65 * highest), 0) / 4)) + 1e-12
