"""How a player times, tunes, bends and shapes the notes of a part."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cwas.core.instruments import BARS, BOWED, CHORDAL
from cwas.training.rendering.bank import CONTROL
from cwas.training.rendering.rooms import curve

BRASS = ("trumpet", "horn", "trombone", "tuba")
LEGATO_GAP = 0.03  # s between written notes, up to which they may be slurred
STRING_CROSSING = 5.5  # semitones, beyond which the next note is taken on another string


@dataclass(frozen=True)
class Gesture:
    """A note as it is to be played. The curves run at CONTROL from `start` to `end + release`."""

    start: float
    end: float
    release: float  # s
    midi: float  # the pitch that it is heard as
    bend: np.ndarray  # semitones from there
    gain: np.ndarray
    force: float  # dB against the player's usual, which changes the timbre too
    slurred: bool  # from the note before


def interpret(
    rng: np.random.Generator,
    notes: np.ndarray,
    instrument: str,
    freedom: float,
    sung: list[np.ndarray],
    plucked: bool = False,
) -> list[Gesture]:
    """Play rows of (start, end, MIDI number). With a `freedom` of 0 they are played as a sampler would.

    `sung` holds the bends of recorded singers' notes.
    """
    struck, voice = instrument in CHORDAL or plucked, instrument == "voice"
    bowed = instrument in BOWED and not plucked
    free = freedom * (not struck)
    starts, ends, slurs = _timing(rng, notes, freedom, legato=free * rng.choice([0, 0.3, 0.6, 0.9, 1]))
    if voice:
        slurs = np.append(False, starts[1:] - ends[:-1] < 0.15)
        ends[:-1] = np.where(slurs[1:], starts[1:], ends[:-1])
    scatter = rng.uniform(0.01, 0.04) + free * rng.uniform(0, 0.2 if voice else 0.1)
    midi = notes[:, 2] + rng.normal(0, 0.03 + 0.05 * free) + scatter * rng.standard_normal(len(notes))
    depth = free * _vibrato(rng, instrument)
    speed, wander = rng.uniform(4.5, 7), free * rng.uniform(0.01, 0.2 if voice else 0.06)
    scoop = free * rng.uniform(0, 1.2 if (voice or instrument in BRASS) and rng.random() < 0.6 else 0.35)
    accents = rng.choice([1, 1, 1.8])  # times the usual spread of the notes' force
    glide = rng.uniform(0.008, 0.03) if voice else 0.005  # s: the time constant of a slur
    slides = rng.choice([0.04, 0.08, 0.3]) * (voice or bowed or instrument == "trombone")  # share of the slurs
    room = np.minimum(np.append(ends - starts, 1), np.append(1, ends - starts)) / 6
    slide = np.minimum(rng.uniform(0.02, 0.13, len(room)), np.maximum(room, 0.02))
    sliding = np.where(rng.random(len(room)) < slides, slide, glide)
    release = rng.choice([0.03, 0.06, 0.12, 0.25]) if struck or (bowed and free) else rng.choice([0.015, 0.04, 0.08])
    dynamics = curve(rng, 7, 100) * rng.uniform(0, 5) * freedom
    taper = free * rng.uniform(4, 26) * (rng.random() < (0.1 if voice else 0.35))  # dB by which detached notes die away
    ringing = rng.uniform(0.3, 1.0) * (bowed and rng.random() < 0.3 * freedom)  # s, of a string that the bow has left
    undamped = rng.uniform(0.2, 1.5) * (instrument in BARS and rng.random() < 0.7)  # s
    crossing = np.append(np.abs(np.diff(notes[:, 2])) > STRING_CROSSING, False)
    settling = 0.25 if voice and rng.random() < 0.4 else 0.08  # s: the longest time constant of a scoop
    borrowed, gestures = voice and sung and rng.random() < 0.5, []
    for n, (start, end) in enumerate(zip(starts.tolist(), ends.tolist())):
        onward = n + 1 < len(notes) and slurs[n + 1]
        tail = (0.02 if voice or rng.random() < 0.6 else release) if onward else release
        tail = max(tail, ringing * crossing[n], undamped)
        t = np.arange(round((end - start + tail) * CONTROL) + 2) / CONTROL
        cycle = np.cumsum(speed * (1 + 0.06 * curve(rng, 4, len(t)))) / CONTROL + rng.random()
        bend = depth * rng.uniform(0.3, 1.2) * np.minimum(1, t / rng.uniform(0.02, 0.5)) * np.sin(2 * np.pi * cycle)
        bend += wander * (curve(rng, 2 + len(t) // 20, len(t)) + 0.3 * curve(rng, 2 + len(t) // 3, len(t)))
        if borrowed:
            real = sung[int(np.argmin([abs(np.log(len(own) / len(t))) for own in sung] + rng.random(len(sung))))]
            bend = 0.5 * bend + np.interp(t / t[-1], np.linspace(0, 1, len(real)), real)
        if slurs[n]:
            bend += (midi[n - 1] - midi[n]) * _slur(-t / sliding[n], midi[n - 1] - midi[n], voice)
        else:
            bend += scoop * rng.normal(-0.5, 0.8) * np.exp(-t / rng.uniform(0.02, settling))
        if onward:
            bend += (midi[n + 1] - midi[n]) * _slur((t - end + start) / sliding[n + 1], midi[n + 1] - midi[n], voice)
        elif voice:
            bend -= scoop * rng.random() * np.exp(np.minimum(t - end + start, 0.03) / 0.05)
        force = dynamics[int(99 * n / len(notes))] + rng.normal(0, 1 + freedom * accents * (2.5 if struck else 1.2))
        shape = free * rng.uniform(0, 3.5) * curve(rng, 2 + len(t) // 45, len(t))
        if not onward and rng.random() < 0.6 * free:
            shape -= rng.uniform(0, 14) * (t / t[-1]) ** 2
        if not (onward or slurs[n]) and t[-1] < 0.7:
            shape -= taper * rng.uniform(0.5, 1.2) * (t / t[-1] - 0.25).clip(0)
        gain = 10 ** ((force + shape) / 20) * np.clip(1 - (t - end + start) / tail, 0, 1) ** 2
        gestures.append(Gesture(start, end, tail, midi[n], bend, gain, force, bool(slurs[n])))
    return gestures


def _timing(
    rng: np.random.Generator, notes: np.ndarray, freedom: float, legato: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Starts, ends, and which notes are slurred from the one before."""
    lengths = notes[:, 1] - notes[:, 0]
    loose = np.minimum(freedom * rng.uniform(0.004, 0.035), lengths / 7)
    starts = notes[:, 0] + freedom * rng.normal(0, 0.015) + loose * rng.standard_normal(len(notes)).clip(-2, 2)
    joined = (np.abs(notes[1:, 0] - notes[:-1, 1]) < LEGATO_GAP) & (notes[1:, 2] != notes[:-1, 2])
    slurs = np.append(False, joined & (rng.random(len(joined)) < legato))
    gap = freedom * rng.choice([0, 0.02, 0.05, 0.1, 0.3]) * rng.uniform(0.5, 1.5, len(notes))
    ends = starts + np.maximum(lengths - gap, 0.5 * lengths)
    following = np.abs(notes[1:, 0] - notes[:-1, 1]) < LEGATO_GAP
    ends[:-1] = np.where(slurs[1:] | (following & (ends[:-1] > starts[1:])), starts[1:], ends[:-1])
    return starts, np.maximum(ends, starts + 0.04), slurs


def _vibrato(rng: np.random.Generator, instrument: str) -> float:
    """Semitones each way."""
    if instrument == "voice":
        return rng.choice([0.05, 0.3, 0.6, 1.0, 2.0], p=[0.25, 0.3, 0.25, 0.13, 0.07]) * rng.uniform(0.6, 1.1)
    if instrument in BOWED:
        return rng.uniform(0.05, 0.45) * (rng.random() < 0.75)
    return rng.uniform(0.02, 0.3) * (rng.random() < (0.5 if instrument in ("flute", "oboe", "saxophone") else 0.12))


def _slur(time: np.ndarray, interval: float, voice: bool) -> np.ndarray:
    """The share of an interval that is covered, a half at time 0. Fingers and keys jump over wide ones."""
    return (1 + np.tanh(time / 2)) / 2 * (voice or abs(interval) < STRING_CROSSING)
