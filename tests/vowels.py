"""Sung vowels, whose resonances are known and stay where they are at any pitch."""

import numpy as np

FORMANTS = {"a": (730, 1090, 2440), "e": (530, 1840, 2480), "o": (450, 800, 2830)}  # Hz
BANDWIDTH = 130.0  # Hz


def resonance(hz, name="a"):
    """The complex gain of the glottis and the vocal tract."""
    poles = [formant**2 / (formant**2 - hz**2 + 1j * hz * BANDWIDTH) for formant in FORMANTS[name]]
    return np.prod(poles, axis=0) / (1 + 1j * hz / 300)


def vowel(hz, rate, start, seconds, total, *, name="a", vibrato=40.0, drift=0.0):
    """With an attack of 10 ms, `vibrato` cents each way at 5.5 Hz, and a rise from -`drift` to `drift` cents."""
    t = np.arange(round(seconds * rate)) / rate
    pitch = hz * 2 ** ((vibrato * np.sin(2 * np.pi * 5.5 * t) - drift * np.cos(np.pi * t / seconds)) / 1200)
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    numbers = range(1, int(min(0.45 * rate, 5000) / hz))
    note = sum(resonance(h * pitch, name) * np.exp(1j * h * phase) for h in numbers).real
    note *= np.minimum(1, np.minimum(t / 0.01, (seconds - t) / 0.03))
    sound = np.zeros(round(total * rate))
    sound[round(start * rate) :][: len(t)] = 0.1 * note / note.std()
    return sound
