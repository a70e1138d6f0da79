"""Give a note's sound another pitch, length, vibrato or drift, and keep its timbre.

Each new harmonic takes the complex envelope of an old one that lay at about its frequency, and the level that the
spectral envelope has there. So resonances stay where they were, and attacks, noise and the stereo image come along.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from cwas.core.note_event import STEP, Clip, NoteEvent
from cwas.editing.harmonic_bands import HarmonicBands, Warp, harmonic_ratios, synthesise, turning
from cwas.editing.shape import DRIFT_HZ, Modulation, Shape

PITCH_HARMONICS = (4, 12)  # that the pitch is measured on, in one round after another
PITCH_SECONDS, LEVEL_SECONDS = 0.015, 0.03  # over which each is smoothed
QUIET = 1e-3  # of a note's greatest power, under which its sound says little about its pitch
SETTLING = 0.05  # s outside a note in which its vibrato ends: a tail rings at the mean pitch
MAX_BOOST = 4.0  # of a band's amplitude; more would bring out its noise
STEADY_CENTS = 5.0  # of vibrato, under which a change of level is unlikely to come from it
MAX_TREMOLO = 1.0  # nepers by which a harmonic's level may follow a change of vibrato
TINY = 1e-12  # beside a peak of 1


def reshape(sound: Clip, rate: int, note: NoteEvent, shape: Shape) -> Clip:
    """`sound`, which is that of `note`, with all of `shape` but its delay."""
    peak, shape = float(np.abs(sound.samples).max(initial=0)), replace(shape, delay=0.0)
    if not peak:
        return sound
    samples = (sound.samples / peak).astype(np.float32)
    note = replace(note, start=note.start - sound.start / rate, end=note.end - sound.start / rate)
    for count in PITCH_HARMONICS:
        note = _measured(samples, rate, note, count)
    old, new, factor = Modulation.of(note), shape.modulation(note), 2 ** (shape.cents / 1200)
    length = max(samples.shape[1] + round((shape.stretch - 1) * note.duration * rate), 1)
    bands = HarmonicBands(samples, _warp(note.start, note.hz, old, samples.shape[1], rate), note)
    warp = _warp(note.start, factor * note.hz, new, length, rate)
    moved = synthesise(_new_bands(bands, warp, note, shape), warp, len(samples))
    return Clip(sound.start, moved * peak)


def _warp(start: float, hz: float, modulation: Modulation, length: int, rate: int) -> Warp:
    times = np.arange(length) / rate - start
    drift = np.interp(times, STEP * np.arange(len(modulation.drift)), modulation.drift)
    return Warp(hz * 2 ** ((drift + _vibrato_at(times, modulation.vibrato.real)) / 1200), rate)


def _vibrato_at(times: np.ndarray, vibrato: np.ndarray) -> np.ndarray:
    """At seconds from the note's start."""
    points = STEP * np.arange(len(vibrato))
    return np.interp(times, np.r_[-SETTLING, points, points[-1] + SETTLING], np.r_[0, vibrato, 0])


def _measured(samples: np.ndarray, rate: int, note: NoteEvent, count: int) -> NoteEvent:
    """With the contour that its lowest harmonics have. What a contour misses of a vibrato could not be scaled."""
    bands = HarmonicBands(samples, Warp(note.hz_at(np.arange(samples.shape[1]) / rate), rate), note, count)
    envelopes, ratios = bands.envelopes[1:], bands.ratios[1:, None]
    steps = _smoothed((envelopes[..., 1:] * envelopes[..., :-1].conj()).sum(1), PITCH_SECONDS, bands)
    weights = np.abs(steps) * ratios
    total = weights.sum(0)
    turns = (weights * np.angle(steps) / ratios).sum(0) / (total + QUIET * total.max() + TINY) / (2 * np.pi)
    times = bands.warp.samples_at(bands.grid[1:] - bands.grid[1] / 2) / rate
    error = np.interp(note.times, times, turns * bands.points_per_second / bands.warp.hz)
    return replace(note, contour=note.contour * (1 + error.clip(-0.25, 0.25)))


def _new_bands(bands: HarmonicBands, warp: Warp, note: NoteEvent, shape: Shape) -> Iterator[tuple[float, np.ndarray]]:
    """Each one's multiple of the new pitch, and its envelope on a grid of `warp`."""
    rate, factor, ratios = warp.rate, 2 ** (shape.cents / 1200), harmonic_ratios(note, warp)
    grid = warp.grid(max(1 / factor, 1) * max(1 / shape.stretch, 1))
    times = warp.samples_at(grid) / rate
    moments = shape.recorded_times(note, times)
    indices = np.arange(len(bands.grid))
    old_times = bands.warp.samples_at(bands.grid) / rate
    places = np.interp(moments, old_times, indices)

    power = _smoothed((np.abs(bands.envelopes) ** 2).sum(1), LEVEL_SECONDS, bands).clip(0) + TINY
    sources, gains = _envelope_kept(power[1:], bands.ratios[1:], ratios[1:], factor)
    vibrato = _vibrato_at(old_times - note.start, Modulation.of(note).vibrato)
    change = _vibrato_at(times - note.start, shape.modulation(note).vibrato) - np.interp(places, indices, vibrato)
    tremolo = _tremolo(bands, power, vibrato, (old_times - note.start) / max(note.duration, STEP))
    # The phase by which each harmonic leads the one below it places the pulse in the period, which keeps its shape.
    pulse = np.angle(np.vdot(bands.envelopes[1:-1], bands.envelopes[2:]))

    def read(envelope: np.ndarray) -> np.ndarray:
        return np.stack([ndimage.map_coordinates(channel, [places], mode="nearest") for channel in envelope])

    yield 0.0, read(bands.envelopes[0])
    for number, (source, gain) in enumerate(zip(sources + 1, gains), 1):
        envelope = bands.envelopes[source]
        # A partial of a string or a bar may lie off its band's centre, and stretching must not pull it there.
        turns = np.angle(np.vdot(envelope[:, :-1], envelope[:, 1:])) * len(indices) / (2 * np.pi)
        envelope = read(envelope * gain * turning(-turns, len(indices)))
        level = (tremolo[source] * change).real.clip(-MAX_TREMOLO, MAX_TREMOLO)
        offset = turns / bands.warp.bins(1) if source == number else 0.0
        yield ratios[number] + offset, envelope * np.exp(level + 1j * pulse * (number - source))


def _envelope_kept(power: np.ndarray, old: np.ndarray, new: np.ndarray, factor: float) -> tuple[np.ndarray, np.ndarray]:
    """For each new harmonic, the index of the old one that it is made from, and that one's gain at each point.

    `power` is (old harmonics, points), and `old` and `new` are multiples of each pitch. Fewer harmonics each stand
    for more of the spectrum, or a clarinet's octave would have only its weak, even ones. The note keeps its power.
    """
    indices = np.arange(len(old))
    places = np.interp(factor * new, old, indices)
    weights = (1 - np.abs(places[:, None] - indices) / max(factor, 1)).clip(0).astype(np.float32)
    weights /= weights.sum(1, keepdims=True)
    loudness = power**0.25
    sources = (weights * power.mean(1) ** 0.25).argmax(1)
    gains = np.minimum((weights @ loudness / loudness[sources]) ** 2, MAX_BOOST)
    return sources, gains * np.sqrt(power.sum(0) / (gains**2 * power[sources]).sum(0))


def _tremolo(bands: HarmonicBands, power: np.ndarray, vibrato: np.ndarray, progress: np.ndarray) -> np.ndarray:
    """The complex nepers per cent by which each band follows the vibrato. `progress` goes from 0 to 1 in the note."""
    window = np.sin(np.pi * progress.clip(0, 1)) ** 2 + TINY
    levels = np.log(power + QUIET * power.max(1, keepdims=True)) / 2
    levels -= _smoothed(levels, 1 / DRIFT_HZ, bands)
    return 2 * (levels @ (window * vibrato.conj())) / (window @ (np.abs(vibrato) ** 2 + STEADY_CENTS**2))


def _smoothed(values: np.ndarray, seconds: float, bands: HarmonicBands) -> np.ndarray:
    size = 2 * round(seconds * bands.points_per_second / 2) + 1
    return ndimage.uniform_filter1d(ndimage.uniform_filter1d(values, size), size)
