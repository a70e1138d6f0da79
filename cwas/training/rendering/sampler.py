"""Sound a part from a player's recorded notes, or by additive synthesis with a random timbre."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
from scipy import signal

from cwas.core.compute import kernel
from cwas.core.note_event import partial_ratio
from cwas.core.units import midi_to_hz
from cwas.training.rendering.bank import CONTROL, RATE, TOP_HZ, Player, envelope
from cwas.training.rendering.expression import Gesture
from cwas.training.rendering.rooms import curve

HOP = RATE // CONTROL

# From a gesture to its sound and the bend that it really has.
Timbre = Callable[[Gesture], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Played:
    """A note as it sounds. The curves run at CONTROL from `start`."""

    start: float
    end: float
    midi: float
    bend: np.ndarray
    level: np.ndarray  # against its own peak


def play(
    rng: np.random.Generator, gestures: Sequence[Gesture], timbre: Timbre, length: int, *, struck: bool, freedom: float
) -> tuple[np.ndarray, list[Played]]:
    """A part's dry sound at RATE, and its notes."""
    audio, notes = np.zeros(length, np.float32), []
    overblown, ringing = not struck and rng.random() < 0.06, rng.random() < 0.08
    uneven, attack = freedom * rng.uniform(0.1, 1), rng.choice([0, 0, 0.03, 0.08]) * freedom * (not struck)
    for gesture in gestures:
        note, bend = timbre(gesture)
        first = round(gesture.start * RATE)
        if len(note) < 4 * HOP or first + len(note) <= 3 * HOP or first >= length - 3 * HOP:
            continue
        if overblown and gesture.midi > 60:
            note = _with_undertone(rng, note, gesture.midi)
        if ringing:
            note += note.std() * _open_string(rng, gesture.midi, len(note))
        # No two notes of a real player are alike, so each gets its own brightness and one ripple in its spectrum.
        dull = float(np.clip(uneven * (0.5 * rng.normal() - gesture.force / 8), -0.6, 0.95))
        period = RATE / float(midi_to_hz(gesture.midi))
        fade = max(rng.uniform(0.01, 0.04) if gesture.slurred else attack * rng.random(), 1e-4)
        echo = 0.35 * uneven * rng.uniform(-1, 1), int(period * rng.uniform(0.05, 0.5)) + 1
        note = _shaped(note, gesture.gain, min(16 / period, 0.5), dull, *echo, fade * RATE)
        level = envelope(note)
        piece = note[max(-first, 0) : length - first]
        audio[max(first, 0) : max(first, 0) + len(piece)] += piece
        end = min(gesture.end, gesture.start + len(note) / RATE)
        notes.append(Played(gesture.start, end, gesture.midi, bend[: len(level)], level / (level.max() + 1e-20)))
    return audio, notes


def recorded(rng: np.random.Generator, player: Player, freedom: float) -> Timbre:
    """Notes played faster or slower. Taking them from a little higher or lower makes an instrument of another size."""
    pitches = np.array([sample.midi for sample in player.samples])
    wobbles = np.array([sample.bend[20:].std() if len(sample.bend) > 22 else 0 for sample in player.samples])
    size, choice = freedom * rng.normal(0, 1.5), 0.3 + freedom * rng.uniform(0, 4)

    def sound(gesture: Gesture) -> tuple[np.ndarray, np.ndarray]:
        index = np.argmin(np.abs(pitches - gesture.midi - size) + choice * rng.random(len(pitches)))
        sample, skip = player.samples[index], rng.uniform(0.1, 0.6) * gesture.slurred
        skip = min(skip, len(sample.bend) / CONTROL / 4)
        shift, points = gesture.midi - sample.midi, np.arange(len(gesture.bend))
        own = np.interp(skip * CONTROL + points * 2 ** (shift / 12), np.arange(len(sample.bend)), sample.bend)
        # A recorded vibrato gives way to the gesture's.
        bend = gesture.bend - own * (wobbles[index] > 0.06 and gesture.bend.std() > 0.08)
        note = _resampled(sample.audio, skip * RATE, 2 ** ((shift + bend) / 12))
        note[-HOP:] *= np.linspace(1, 0, len(note[-HOP:]))
        return note, bend + own

    return sound


def synthetic(rng: np.random.Generator, *, struck: bool) -> Timbre:
    """A timbre that no recorded player has: from a bare sine to a buzz, with or without its even harmonics."""
    numbers = np.arange(1, rng.choice([1, 3, 5, 6, 8, 10, 12, 16, 20, 30]) + 1)
    usual = numbers ** -rng.uniform(0.3, 2.2) * np.exp(rng.choice([0, 0.3, 0.7]) * rng.normal(size=len(numbers)))
    usual[1::2] *= rng.choice([1, 1, 1, 1, 0.1, 0])
    usual[0] *= rng.choice([1, 1, 1, 1, 0.1, 0]) if len(numbers) > 4 and usual[1] else 1
    stiff, decay = (struck and rng.random() < 0.7) * 10 ** rng.uniform(-0.6, 0.4), struck * rng.uniform(0.3, 2)
    attack, scatter = rng.choice([0.001, 0.01, 0.03, 0.1][: 4 - 2 * struck]), rng.choice([0, 0.2, 0.4])

    def sound(gesture: Gesture) -> tuple[np.ndarray, np.ndarray]:
        stiffness = stiff * max(1.3e-4, 3.2e-4 * 2 ** ((gesture.midi - 60) / 8.3))
        ratios = partial_ratio(numbers, stiffness)
        levels = usual * np.exp(scatter * rng.standard_normal(len(numbers)))
        t = np.arange(len(gesture.bend))[:, None] / CONTROL
        levels = levels / np.linalg.norm(levels) * np.exp(-decay * numbers**0.5 * t)
        note = _additive(midi_to_hz(gesture.midi + gesture.bend), ratios, levels, rng.uniform(0, 7, len(ratios)))
        rise = min(round(attack * RATE), len(note))
        note[:rise] *= np.linspace(0, 1, rise)
        return note, gesture.bend

    return sound


def bars(rng: np.random.Generator, instrument: str) -> Timbre:
    """A few modes, of which the higher die sooner. Those of a marimba or vibraphone are tuned to about 1, 4 and 10."""
    tuned = np.array([1, rng.choice([3, 4, 4, 4]), rng.uniform(9, 10.3), rng.uniform(16, 19)])
    modes = np.array([1, 2.76, 5.4, 8.93]) if instrument == "glockenspiel" else tuned
    usual = np.append(1, 10 ** (rng.uniform(-22, 0) / 20) * rng.uniform(0.15, 0.7) ** np.arange(3))
    rings = rng.uniform(0.15, 0.6) if instrument == "marimba" else rng.uniform(0.4, 2.5)
    rings, scatter = rings * modes ** -rng.uniform(0.4, 1.1), rng.choice([0, 0.004, 0.012])
    tremolo, speed = rng.uniform(0.1, 0.5) * (instrument == "vibraphone" and rng.random() < 0.5), rng.uniform(2, 7)

    def sound(gesture: Gesture) -> tuple[np.ndarray, np.ndarray]:
        t = np.arange(len(gesture.bend))[:, None] / CONTROL
        levels = usual * rng.lognormal(0, 0.25, 4) * np.exp(-t / rings)
        levels[:, :1] *= 1 + tremolo * np.sin(2 * np.pi * speed * (t + gesture.start))
        ratios = modes * np.exp(scatter * rng.standard_normal(4) * (modes > 1))
        note = _additive(np.full(len(t), midi_to_hz(gesture.midi)), ratios, levels, np.full(4, np.pi / 2))
        return note, 0 * gesture.bend

    return sound


def ranks(rng: np.random.Generator, instrument: str) -> Timbre:
    """Several pipes or reeds to a key: an organ's stops at the octaves and fifths above, or reeds that beat."""
    steps = [0, 12, 24, 19, 31, 36] if instrument == "organ" else [0, 0, 0, 12]
    steps, apart = steps[: rng.integers(2, len(steps) + 1)], 0.02 if instrument == "organ" else rng.uniform(0.04, 0.16)
    timbres = [synthetic(rng, struck=False) for _ in steps] if instrument == "organ" else [synthetic(rng, struck=False)]
    gains = np.append(1, rng.uniform(0.25, 0.9, len(steps) - 1)).astype(np.float32)

    def sound(gesture: Gesture) -> tuple[np.ndarray, np.ndarray]:
        offsets = steps + apart * rng.uniform(0.5, 1.3) * np.resize([-0.5, 0.5, 1.3], len(steps))
        each = zip(gains, cycle(timbres), (replace(gesture, midi=gesture.midi + offset) for offset in offsets))
        return np.sum([gain * timbre(own)[0] for gain, timbre, own in each], axis=0), gesture.bend

    return sound


def swayed(rng: np.random.Generator, audio: np.ndarray) -> np.ndarray:
    """As from a player who moves near a wall: each harmonic swells and drifts on its own."""
    moved, depth = audio.copy(), 10 ** (rng.uniform(-26, -9) / 20) / 2
    for delay in rng.integers(10, RATE // 40, 3):
        gain = depth * curve(rng, 2 + int(len(audio) / RATE * rng.uniform(1, 4)), len(audio) // 32 + 1)
        moved[delay:] += np.repeat(gain.astype(np.float32), 32)[delay : len(audio)] * audio[:-delay]
    return moved


def _with_undertone(rng: np.random.Generator, note: np.ndarray, midi: float) -> np.ndarray:
    """An overblown note keeps a trace of the register below: faint partials between its own, locked to them."""
    turn = 2 * np.pi * midi_to_hz(midi) * np.arange(len(note)) / RATE
    low_pass = signal.butter(2, midi_to_hz(midi) / 8, fs=RATE, output="sos")
    phase = turn + np.unwrap(np.angle(signal.sosfiltfilt(low_pass, note * np.exp(-1j * turn))))
    depth = 10 ** (rng.uniform(-32, -15) / 20) * np.exp(0.3 * curve(rng, 2 + len(note) // 7000, len(note)))
    return note * (1 + depth * np.cos(phase / rng.choice([2, 2, 2, 3]) + rng.uniform(0, 7))).astype(np.float32)


def _open_string(rng: np.random.Generator, midi: float, length: int) -> np.ndarray:
    """A string that a note sets ringing, or that the player brushes: no note of its own."""
    key = np.clip(midi + rng.choice([-19, -12, -7, -5, int(rng.integers(-24, 8))]) + rng.normal(0, 0.1), 28, 80)
    numbers, t = np.arange(1.0, rng.integers(2, 8)), np.arange(length // HOP + 2)[:, None] / CONTROL
    levels = rng.lognormal(0, 0.8, len(numbers)) / numbers
    levels = levels / np.linalg.norm(levels) * np.exp(-rng.uniform(0, 2) * t) * np.minimum(1, t / 0.05)
    ring = _additive(np.full(len(t), midi_to_hz(key)), numbers, levels, rng.uniform(0, 7, len(numbers)))
    return ring[:length] * 10 ** (rng.uniform(-40, -24) / 20)


@kernel
def _resampled(samples: np.ndarray, position: float, speed: np.ndarray) -> np.ndarray:
    """Play `samples` at a changing speed, by cubic interpolation, for as long as both last."""
    out = np.zeros((len(speed) - 1) * HOP, np.float32)
    for n in range(len(out)):
        i, x = int(position), position - int(position)
        if i + 3 >= len(samples):
            return out[:n]
        a, b, c, d = samples[i], samples[i + 1], samples[i + 2], samples[i + 3]
        out[n] = b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))
        position += speed[n // HOP] + (speed[n // HOP + 1] - speed[n // HOP]) * (n % HOP / HOP)
    return out


@kernel
def _additive(hz: np.ndarray, ratios: np.ndarray, levels: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Partials at `ratios` of a pitch curve, with levels (points, partials)."""
    out = np.zeros((len(hz) - 1) * HOP, np.float32)
    wave = np.sqrt(2) * np.exp(1j * phases)
    count = np.searchsorted(ratios, TOP_HZ / hz.mean())
    for point in range(len(hz) - 1):
        turn = np.exp(2j * np.pi / RATE * hz[point] * ratios)
        chirp = np.exp(2j * np.pi / RATE / HOP * (hz[point + 1] - hz[point]) * ratios)
        for n in range(HOP):
            total = 0.0
            for k in range(count):
                total += wave[k].real * (levels[point, k] + (levels[point + 1, k] - levels[point, k]) * (n / HOP))
                wave[k] *= turn[k]
                turn[k] *= chirp[k]
            out[point * HOP + n] = total
    return out


@kernel
def _shaped(
    note: np.ndarray, gain: np.ndarray, corner: float, dull: float, echo: float, delay: int, fade: float
) -> np.ndarray:
    """Take the share `dull` off the treble, add an echo within one period, fade in, and follow `gain`."""
    out, low = np.empty_like(note), 0.0
    for n in range(len(note)):
        value = note[n] + (echo * note[n - delay] if n >= delay else 0.0)
        low += corner * (value - low)
        level = gain[n // HOP] + (gain[n // HOP + 1] - gain[n // HOP]) * (n % HOP / HOP)
        out[n] = (value - dull * (value - low)) * level * min((n + 1) / fade, 1.0)
    return out
