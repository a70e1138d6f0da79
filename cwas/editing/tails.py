"""How long a note rings on in its stem, and at which frequencies.

Its tail is what has sounded at its harmonics ever since it ended, where no later note of the stem lies. That needs no
model of the room, and a dry note has next to none.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import grey_opening, uniform_filter

from cwas.core.note_event import Clip, NoteEvent
from cwas.spectral.stft import Stft

LONGEST_TAIL = 4.0  # s
FRAME_SECONDS = 0.128
LAST_SECONDS = 0.3  # of a note, whose pitches and power go on in the room
LINE_HZ, LINE_SHARE = 16.0, 0.006  # half width of a harmonic, and what it gains in proportion to its frequency
HIGHEST_HZ = 8000.0  # above it, air soon ends any reverberation
HEARD, OVER = 10**-4.0, 10**-5.5  # of the note's power: more than leaks into a dry stem, and where a tail ends
PROMINENCE, LINE_BINS = 6.0, 13  # a line has so many times the power around it, and is narrower than this
RELEASE = 0.25  # s after a note in which the method parts it from the next better than a mask does
DIPS = 4.0  # times by which a tail's power may exceed its lowest so far, since reverberation fluctuates

Reader = Callable[[int, int], Clip]  # what sounds between two samples, which may lie outside the recording


@dataclass(frozen=True)
class Tail:
    times: np.ndarray  # s, from the note's end to that of its tail
    bins: np.ndarray  # of `frames`
    power: np.ndarray  # (times, bins), beside a peak of `peak`
    peak: float
    full: float  # the power of the note before it ended

    @classmethod
    def of(cls, note: NoteEvent, others: Sequence[NoteEvent], read: Reader, rate: int) -> Tail:
        """`others` are the notes of its stem that sound after it."""
        first = round((note.end - LAST_SECONDS) * rate)
        length = round((LAST_SECONDS + LONGEST_TAIL) * rate)
        sound = read(first, first + length)
        peak = float(np.abs(sound.samples).max(initial=0)) or 1.0
        audio, stft = np.zeros((len(sound.samples), length), np.float32), frames(rate, length, overlap=2)
        Clip(sound.start, sound.samples / peak).add_to(audio, first)
        hz, times = stft.frequencies[stft.frequencies < HIGHEST_HZ], stft.times + first / rate
        bins = np.flatnonzero(_on_harmonics(note, note.end - LAST_SECONDS, hz))
        power = _power(stft.forward(audio, len(hz)))
        full = float(power[times <= note.end][:, bins].sum(1).max())
        power = np.where(power > PROMINENCE * grey_opening(power, (1, LINE_BINS)), power, 0)[:, bins]
        for other in others:
            power[np.ix_(times > other.start - FRAME_SECONDS / 2, _on_harmonics(other, note.end, hz[bins]))] = 0
        after = (times >= note.end) & (times < note.end + LONGEST_TAIL)
        power = np.minimum.accumulate(power[after])
        count = np.count_nonzero(power.sum(1) > OVER * full)
        return cls(times[after][:count], bins, power[:count].copy(), peak, full)

    @property
    def end(self) -> float:
        return float(self.times.max(initial=-np.inf))

    def is_heard(self, time: float) -> bool:
        """Whether it is then still strong enough to be the room's."""
        return bool(self.power[self.times >= time][:1].sum() > HEARD * self.full)

    def power_at(self, times: np.ndarray, peak: float) -> np.ndarray:
        """(times, bins), in sound that was divided by `peak`."""
        rows = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        inside = (times >= self.times[0] + RELEASE) & (times <= self.end)
        return self.power[rows] * inside[:, None] * (self.peak / peak) ** 2


def tail_sounds(tails: Sequence[Tail], sound: Clip, rate: int) -> list[np.ndarray]:
    """What each tail has of `sound`, which is some of their stem."""
    peak = float(np.abs(sound.samples).max()) or 1.0
    stft = frames(rate, sound.samples.shape[1], overlap=4)
    spectra = stft.forward(sound.samples / peak, int(np.searchsorted(stft.frequencies, HIGHEST_HZ)))
    powers = [tail.power_at(stft.times + sound.start / rate, peak) for tail in tails]
    total = np.zeros(spectra.shape[1:])
    for tail, power in zip(tails, powers):
        total[:, tail.bins] += power
    spectra /= np.maximum(total, _power(spectra) / DIPS) + np.finfo(np.float32).tiny ** 0.5
    sounds = []
    for tail, power in zip(tails, powers):
        own = np.zeros_like(spectra)
        own[..., tail.bins] = spectra[..., tail.bins] * power
        sounds.append(stft.inverse(own).samples * peak)
    return sounds


def frames(rate: int, length: int, overlap: int) -> Stft:
    """The bins are the same at any overlap."""
    size = Stft.lasting(FRAME_SECONDS, rate, 1).size
    return Stft(rate, length, size, size // overlap)


def _power(spectra: np.ndarray) -> np.ndarray:
    return uniform_filter((np.abs(spectra) ** 2).sum(0), 3).clip(0)


def _on_harmonics(note: NoteEvent, since: float, hz: np.ndarray) -> np.ndarray:
    """Whether a harmonic of the note passes each frequency from some time on."""
    contour = note.contour[min(int(np.searchsorted(note.times, since)), len(note.contour) - 1) :]
    ratios = note.ratio(np.arange(1, HIGHEST_HZ / contour.min() + 2))
    lows, highs = (
        ratios * contour.min() * (1 - LINE_SHARE) - LINE_HZ,
        ratios * contour.max() * (1 + LINE_SHARE) + LINE_HZ,
    )
    return np.searchsorted(lows, hz) > np.searchsorted(highs, hz)
