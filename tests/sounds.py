"""Synthetic notes with known pitch, and the measure that tests bound."""

import numpy as np
from scipy import fft

from cwas.core.units import midi_to_hz

RATE = 22050


def tone(midi, seconds=1.5, rate=RATE, *, start=0.0, total=None, vibrato=0.0, stiffness=0.0, slope=1.0, seed=0):
    """A note with its own wander in pitch and level; `vibrato` in cents, harmonics falling as h ** -slope."""
    rng = np.random.default_rng([seed, round(100 * midi)])
    t = np.arange(round(seconds * rate)) / rate

    def wander(depth):
        return depth * sum(np.sin(2 * np.pi * (rng.uniform(0.3, 3) * t + rng.random())) for _ in range(3)) / 3

    cents = wander(0 if stiffness else 4) + vibrato * np.sin(2 * np.pi * rng.uniform(5, 6) * t)
    phase = 2 * np.pi * np.cumsum(midi_to_hz(midi + cents / 100)) / rate
    envelope = np.minimum(1, np.minimum(t / 0.03, (seconds - t) / 0.05)) * (1 + wander(0.25))
    note = np.zeros(len(t))
    for h in range(1, 21):
        ratio, offset, level = h * np.sqrt(1 + stiffness * (h * h - 1)), rng.random(), rng.uniform(0.7, 1.3)
        if ratio * midi_to_hz(midi) < 0.45 * rate:
            note += level * h**-slope * np.sin(ratio * phase + 2 * np.pi * offset)
    note *= envelope * (np.exp(-1.5 * t) if stiffness else 1)
    placed = np.zeros(round((total or start + seconds) * rate))
    first = round(start * rate)
    placed[first : first + len(t)] = (0.1 * note / note.std())[: len(placed) - first]
    return placed


def melody(midis, beat=0.5, rate=RATE, **options):
    """One note per beat; None rests."""
    total = beat * len(midis)
    notes = [(n, midi) for n, midi in enumerate(midis) if midi is not None]
    return sum(tone(midi, beat, rate, start=n * beat, total=total, seed=n, **options) for n, midi in notes)


def contour(midis, beat=0.5):
    """The (times, hz) of `melody(midis, beat)`, as `pitches=` takes them."""
    times = np.arange(0, beat * len(midis), 0.01)
    hz = np.array([0.0 if midi is None else midi_to_hz(midi) for midi in midis])
    return times, hz[np.minimum((times / beat + 1e-9).astype(int), len(hz) - 1)]


def snr(truth, estimate):
    """Waveform signal-to-noise ratio in dB."""
    return 10 * np.log10(np.sum(truth**2) / (np.sum((truth - estimate) ** 2) + 1e-30))


def placed(sound, position, rate=RATE):
    """A mono sound as (2, samples), coming from a Position."""
    return fft.irfft(fft.rfft(sound) * position.gains(fft.rfftfreq(len(sound), 1 / rate)), len(sound))


def laid_out(clips, shape):
    """A method's clips as one array, with a full-length stem of (channels, samples) `shape` for each."""
    stems = np.zeros((len(clips), *shape))
    for clip, stem in zip(clips, stems):
        clip.add_to(stem)
    return stems


def drums(seconds, beat=0.25, rate=RATE, seed=0):
    """A bass drum and a snare in turn on every second beat, and a hi-hat on each."""
    rng, t = np.random.default_rng(seed), np.arange(round(0.3 * rate)) / rate
    sound = np.zeros(round(seconds * rate))
    for n in range(int(seconds / beat)):
        hat = np.diff(rng.standard_normal(len(t) + 2), 2) * np.exp(-t / 0.03) / 12
        kick = np.sin(2 * np.pi * (55 * t + 2 * (1 - np.exp(-t / 0.025)))) * np.exp(-t / 0.06)
        snare = (rng.standard_normal(len(t)) / 2 + np.sin(2 * np.pi * 190 * t) * np.exp(-t / 0.03)) * np.exp(-t / 0.06)
        own = sound[round(n * beat * rate) :][: len(t)]
        own += 0.4 * (hat + (n % 4 == 0) * kick + (n % 4 == 2) * snare)[: len(own)]
    return sound
