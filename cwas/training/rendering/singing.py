"""Synthesise a singer: glottal pulses and breath through moving formants, with consonants between syllables.

The pulse is the derivative of the cubic flow of Rosenberg's and Klatt's sources; the formants are in cascade.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import soxr
from scipy import signal
from scipy.ndimage import gaussian_filter1d

from cwas.core.compute import kernel
from cwas.core.units import midi_to_hz
from cwas.training.rendering.bank import CONTROL, RATE, envelope
from cwas.training.rendering.expression import Gesture
from cwas.training.rendering.rooms import curve
from cwas.training.rendering.sampler import HOP, Played
from cwas.training.rendering.speech import Speaker

# The first three formants of a man's vowels in Hz, roughly: a, e, i, o, u, and open e, open o and schwa.
VOWELS = np.array([(700, 1150, 2600), (420, 1900, 2550), (290, 2150, 2900), (450, 800, 2600), (320, 750, 2400),
    (560, 1750, 2500), (580, 900, 2550), (500, 1400, 2450)], float)  # fmt: skip
NASAL = np.array([260.0, 1100.0, 2400.0])
BANDWIDTHS = np.array([70.0, 90.0, 130.0, 180.0, 250.0, 400.0, 600.0])
SYLLABLE_GRID = 0.12  # s; singers who start within it share a syllable


def sing(
    rng: np.random.Generator, gestures: Sequence[Gesture], length: int, text: int, speakers: Sequence[Speaker] = ()
) -> tuple[np.ndarray, list[Played]]:
    """A part's dry sound at RATE, and its notes. Singers with the same `text` sing the same syllables."""
    points = length // HOP + 2
    pitch, gain = np.full(points, gestures[0].midi), np.zeros(points)
    vowel, voicing = np.tile(VOWELS[0], (points, 1)), np.ones(points)
    consonants, notes = np.zeros(length, np.float32), []
    speaker = speakers[int(rng.integers(len(speakers)))] if speakers and rng.random() < 0.6 else None
    melisma, current = np.random.default_rng(text).uniform(0, 0.7), VOWELS[0]
    for before, gesture in zip([None, *gestures], gestures):
        first = round(gesture.start * CONTROL)
        place = np.arange(first, first + len(gesture.bend))
        inside = (place >= 0) & (place < points)
        if inside.sum() < 5:
            continue
        pitch[max(first, 0) :] = gesture.midi + gesture.bend[-1]
        pitch[place[inside]] = (gesture.midi + gesture.bend)[inside]
        gain[place[inside]] = gesture.gain[inside]
        words = np.random.default_rng([text, round(gesture.start / SYLLABLE_GRID) + 100])
        if words.random() > melisma or not gesture.slurred or (before and abs(before.midi - gesture.midi) < 0.6):
            current = VOWELS[words.integers(len(VOWELS))] * np.exp(rng.normal(0, 0.04, 3))
            _articulate(words, max(first, 0), gesture, before, vowel, voicing, consonants, speaker)
        vowel[max(first, 0) :] = current
        notes.append(gesture)
    hz = midi_to_hz(gaussian_filter1d(pitch, 0.6) + rng.uniform(0.01, 0.06) * rng.standard_normal(points))
    size = np.interp(np.median([g.midi for g in gestures]), [50, 72], [1, 1.2]) * np.exp(rng.normal(0, 0.05))
    upper = (np.array([3300, 4200, 5400, 6600]) - rng.uniform(0, 500)) * np.exp(rng.normal(0, 0.04, 4))
    formants = size * np.hstack([gaussian_filter1d(vowel, rng.uniform(1.5, 4), axis=0), np.tile(upper, (points, 1))])
    formants[:, :3] *= np.exp(0.03 * np.stack([curve(rng, 2 + points // 25, points) for _ in range(3)], 1))
    formants[:, 0] = np.maximum(formants[:, 0], rng.uniform(0.9, 1.15) * gaussian_filter1d(hz, 8))  # a soprano tunes it
    openness = np.clip(rng.uniform(0.45, 0.85) + 0.06 * curve(rng, 2 + points // 30, points), 0.3, 0.95)
    softness = np.exp(-2 * np.pi * rng.uniform(500, 5000) * np.exp(0.3 * curve(rng, 2 + points // 40, points)) / RATE)
    breath = rng.standard_normal(points * HOP, np.float32) * 10 ** (rng.uniform(-36, -14) / 20)
    voice = _voice(hz, openness, softness, breath, formants, BANDWIDTHS * rng.uniform(0.8, 2))
    # Formants may change the level by some decibels, but not by tens.
    loudness = np.sqrt(gaussian_filter1d(envelope(voice) ** 2, 3)) + 1e-9
    level = gaussian_filter1d(gain * voicing, rng.uniform(0.8, 2))[:-1] / loudness**0.8 / np.median(loudness) ** 0.2
    voice *= np.interp(np.arange(len(voice)) / HOP, np.arange(len(level)), level).astype(np.float32)
    voiced = [_as_sung(gesture, voicing) for gesture in notes]
    return voice[:length] + consonants * 10 ** (rng.uniform(-24, -8) / 20), voiced


def speak(rng: np.random.Generator, seconds: float, length: int) -> np.ndarray:
    """Dry talk for the first `seconds`: short syllables on one gliding pitch that falls through each sentence."""
    usual, reach, start = rng.uniform(41, 59), rng.uniform(0.8, 3), rng.uniform(0, 0.5)
    gestures: list[Gesture] = []
    while not gestures or start < seconds - 0.5:
        edges = start + np.cumsum([0, *rng.uniform(0.09, 0.3, rng.integers(2, 12))])
        t = np.arange(start, edges[-1] + 0.1, 1 / CONTROL)
        pitch = usual + reach * (curve(rng, 2 * len(edges), len(t)) + np.linspace(1, -1, len(t)))
        for a, b in zip(edges, edges[1:]):
            own = pitch[(t >= a) & (t < b + 0.02)]
            gain = np.hanning(len(own) + 2)[1:-1] ** 0.4 * rng.lognormal(0, 0.4)
            if a < seconds:
                gestures.append(Gesture(a, b, 0.02, own.mean(), own - own.mean(), gain, 0, False))
        start = edges[-1] + rng.uniform(0.15, 1)
    return sing(rng, gestures, length, int(rng.integers(1 << 30)))[0]


def _articulate(
    words: np.random.Generator,
    first: int,
    gesture: Gesture,
    before: Gesture | None,
    vowel: np.ndarray,
    voicing: np.ndarray,
    consonants: np.ndarray,
    speaker: Speaker | None,
) -> None:
    """Put a consonant before the point `first`, in time taken from the note before."""
    room = 0.4 * (gesture.start - before.start) if before else 1.0
    span = slice(max(first - max(round(min(words.uniform(0.04, 0.14), room) * CONTROL), 2), 0), first)
    if words.random() < 0.5:
        vowel[span], voicing[span] = NASAL, words.uniform(0.15, 0.6)
        return
    voicing[span] = 0
    noise = consonants[span.start * HOP : span.stop * HOP]
    if len(noise):
        noise += _consonant(words, len(noise), speaker) * gesture.gain[0]


def _consonant(words: np.random.Generator, length: int, speaker: Speaker | None) -> np.ndarray:
    """The speaker's, played faster at times since they are recorded at only 16 kHz, or else a band of noise."""
    choice, low, order = words.random(), words.uniform(800, 8000), words.integers(1, 3)
    hiss = signal.lfilter(*signal.butter(order, [low, 1.8 * low], "bandpass", fs=RATE), words.normal(size=length))
    if speaker is None or not speaker.consonants:
        return 3 * hiss * np.hanning(length)
    spoken = speaker.audio[speaker.consonants[int(choice * len(speaker.consonants))]]
    spoken = soxr.resample(spoken, RATE * (1 + low / 12_000), RATE, "LQ")[-length:]
    return np.pad(spoken * signal.windows.tukey(len(spoken), 0.3), (length - len(spoken), 0)) / spoken.std()


def _as_sung(gesture: Gesture, voicing: np.ndarray) -> Played:
    """A note ends where an unvoiced consonant begins."""
    points = (round(gesture.start * CONTROL) + np.arange(len(gesture.gain))).clip(0, len(voicing) - 1)
    silent = np.flatnonzero(voicing[points[4:]] == 0)
    end = min(gesture.end, gesture.start + (silent[0] + 4) / CONTROL) if len(silent) else gesture.end
    return Played(gesture.start, end, gesture.midi, gesture.bend, gesture.gain / gesture.gain.max())


@kernel
def _voice(
    hz: np.ndarray,
    openness: np.ndarray,
    softness: np.ndarray,
    breath: np.ndarray,
    formants: np.ndarray,
    bandwidths: np.ndarray,
) -> np.ndarray:
    out = np.empty((len(hz) - 1) * HOP, np.float32)
    radius = np.exp(-np.pi * bandwidths / RATE)
    cosines = 2 * radius * np.cos(2 * np.pi / RATE * formants)
    last, before, cycle, soft = np.zeros(len(radius)), np.zeros(len(radius)), 0.0, 0.0
    for n in range(len(out)):
        point, x = n // HOP, n % HOP / HOP
        step = (hz[point] + x * (hz[point + 1] - hz[point])) / RATE
        opening = openness[point] + x * (openness[point + 1] - openness[point])
        cycle = (cycle + step) % 1
        phase, closed = cycle / opening, (cycle - opening) / step
        pulse = phase * (2 - 3 * phase) if phase < 1 else 0.0
        if abs(closed) < 1:  # the closure is a step, which is rounded over two samples so that it hardly aliases
            pulse += (1 + closed) ** 2 / 2 if closed < 0 else -((1 - closed) ** 2) / 2
        soft += (1 - softness[point]) * (pulse - soft)
        value = soft + breath[n] * (1.0 if phase < 1 else 0.4)
        for k in range(len(radius)):
            cosine, square = cosines[point, k] + x * (cosines[point + 1, k] - cosines[point, k]), radius[k] ** 2
            value = (1 - cosine + square) * value + cosine * last[k] - square * before[k]
            before[k], last[k] = last[k], value
        out[n] = value
    return out
