"""What lies between a player and the file: the instrument's body, the room, the microphones and noise."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import fft

RATE = 32_000  # of the samples and the scenes
LONGEST = 2.0  # s of a room's response
SOUND_SPEED = 343.0  # m/s
NOISE_DB = {"hiss": (-55, -15), "rumble": (-25, 3), "hum": (-45, -14), "applause": (-20, 0)}
GRID = np.geomspace(20, RATE / 2, 2200)  # Hz at which gains are drawn
DELAY = 64  # samples before the direct sound in a response


def read_rooms(folder: Path) -> dict[str, np.ndarray]:
    """Measured responses by name, as (2, samples) at RATE, from the direct sound on."""
    responses = {}
    for path in sorted(folder.iterdir()):
        audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
        response = soxr.resample(audio[:, [0, -1]], rate, RATE).T
        responses[path.stem] = response[:, max(np.abs(response).max(0).argmax() - DELAY // 2, 0) :]
    return responses


def curve(rng: np.random.Generator, points: int, size: int) -> np.ndarray:
    """`size` values that wander through `points` normal ones."""
    return np.interp(np.linspace(0, points - 1, size), np.arange(points), rng.standard_normal(points))


def colouring(rng: np.random.Generator, broad: float, fine: float) -> np.ndarray:
    """Gains in dB on GRID: a tilt and bumps of about `broad` dB, and resonances of about `fine`."""
    bumps = broad * (curve(rng, 11, len(GRID)) + 0.6 * rng.normal() * np.log2(GRID / 500))
    return bumps + fine * curve(rng, int(rng.integers(45, 155)), len(GRID)) * np.clip(GRID / 300, 0, 1)


def microphone(rng: np.random.Generator) -> np.ndarray:
    """Gains in dB on GRID for a whole recording: now and then it has little bass or no treble."""
    gain = rng.uniform(8, 24) * np.minimum(np.log2(GRID / rng.uniform(100, 420)), 0) * (rng.random() < 0.2)
    top = rng.choice([3700, 5200, 18_000], p=[0.02, 0.02, 0.96])
    return gain - 20 * np.log10(1 + (GRID / top) ** 60)


def minimum_phase(gain_db: np.ndarray) -> np.ndarray:
    """The response of a body with these gains, which rings as a real one does."""
    size = 4096
    cepstrum = fft.irfft(np.interp(fft.rfftfreq(size, 1 / RATE), GRID, np.maximum(gain_db, -70)) * np.log(10) / 20)
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return fft.irfft(np.exp(fft.rfft(cepstrum)))[: size // 2].astype(np.float32)


class Room:
    """A room, which may be dry, with one microphone or two."""

    def __init__(self, rng: np.random.Generator, measured: list[np.ndarray], *, wet: bool, channels: int) -> None:
        self.rng, self.channels = rng, channels
        self.reverberant_db = rng.uniform(-14, 9) if wet else -np.inf  # against the direct sound
        self.rt60 = float(np.exp(rng.uniform(np.log(0.2), np.log(2.4))))
        self.measured = measured[rng.integers(len(measured))] if measured and rng.random() < 0.35 else None
        self.spacing = rng.choice([0, 0.17, 0.2, 0.4, 1.0])  # m
        self.directivity = rng.uniform(0, 12) if self.spacing else rng.uniform(4, 14)  # dB at the side
        self.shadow = rng.random() < 0.4 and self.spacing > 0  # of a head, which only the treble feels

    def seat(self) -> np.ndarray:
        """The response from a new place in it, as (channels, samples)."""
        rng, size = self.rng, 512
        side, hz = rng.uniform(-1, 1), fft.rfftfreq(size, 1 / RATE)
        tilt = side * self.directivity * (hz / (hz + 900) if self.shadow else 1 + 0 * hz) / 2
        delay = side * self.spacing / SOUND_SPEED / 2
        signs = np.array([[0]] if self.channels == 1 else [[1], [-1]])
        direct = fft.irfft(10 ** (signs * tilt / 20) * np.exp(-2j * np.pi * hz * (DELAY / RATE - signs * delay)))
        if np.isinf(self.reverberant_db):
            return direct.astype(np.float32)
        tail = (self._synthetic() if self.measured is None else self._stretched(self.measured))[: self.channels]
        tail *= 10 ** ((self.reverberant_db + rng.normal(0, 1.5)) / 20) * np.linalg.norm(direct) / np.linalg.norm(tail)
        tail[:, :size] += direct
        return tail.astype(np.float32)

    def _stretched(self, response: np.ndarray) -> np.ndarray:
        """A measured room at a slightly other size, which is as good as another seat in it."""
        tail = soxr.resample(response.T, RATE, RATE * self.rng.uniform(0.85, 1.15), "LQ").T[:, : round(LONGEST * RATE)]
        return tail * (np.arange(tail.shape[1]) > 2 * DELAY)

    def _synthetic(self) -> np.ndarray:
        """Reflections that grow dense and lose their treble, as coherent as a diffuse field is."""
        rng, size = self.rng, fft.next_fast_len(round(min(self.rt60, LONGEST) * RATE), real=True)
        t, hz = np.arange(size, dtype=np.float32) / RATE, fft.rfftfreq(size, 1 / RATE).astype(np.float32)
        density = np.clip((t / (0.08 * self.rt60**0.5)) ** 2, 0.01, 1)
        noise = rng.standard_normal((2, size), np.float32) * (rng.random(size) < density) / np.sqrt(density)
        first, second = fft.rfft(noise)
        coherence = np.sinc(2 * hz * self.spacing / SOUND_SPEED) * (1 if self.spacing else 0.6)
        spectra = np.stack([first, coherence * first + np.sqrt(1 - coherence**2) * second])[: self.channels]
        low = 1 / (1 + (hz / 2000) ** 2)
        bands = ((low, self.rt60), (1 - low, self.rt60 * rng.uniform(0.4, 0.9)))
        tail = sum(fft.irfft(spectra * share, size) * 10 ** (-3 * t / decay) for share, decay in bands)
        return tail * (t > rng.uniform(0.004, 0.02))


def noise(rng: np.random.Generator, shape: tuple[int, int], *, alone: bool) -> np.ndarray:
    """Hiss, rumble, mains hum or applause, at a level against music with an RMS of 1."""
    kind = str(rng.choice(list(NOISE_DB), p=[0.52, 0.25, 0.16, 0.07]))
    sound, t = rng.standard_normal(shape, np.float32), np.arange(shape[1], dtype=np.float32) / RATE
    if kind == "hum" and not alone:  # alone, hum is as good as a note
        mains = rng.choice([50, 60])
        for number in range(1, rng.integers(3, 14), rng.choice([1, 2])):
            sound += 30 * rng.lognormal() / number * np.sin(np.float32(2 * np.pi * mains * number) * t + rng.random())
    if kind == "applause":
        sound *= np.repeat(rng.random(shape[1] // 160 + 1) ** 8, 160)[: shape[1]] * (t < rng.uniform(0.5, 4))
    size = fft.next_fast_len(shape[1], real=True)
    hz = fft.rfftfreq(size, 1 / RATE)
    colour = 1 / (1 + (hz / rng.uniform(20, 60)) ** 4) if kind == "rumble" else (hz + 40) ** -rng.uniform(0, 1)
    colour *= 10 ** (np.interp(hz, GRID, colouring(rng, 3, 3)) / 20)
    sound = fft.irfft(fft.rfft(sound, size) * colour.astype(np.float32), size)[:, : shape[1]]
    return sound * float(10 ** (rng.uniform(*NOISE_DB[kind]) / 20) / sound.std())
