"""The sound of practice tracks. Each part is stretched once, and every track is a weighted sum of the same sounds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cwas.core.errors import OptionError
from cwas.core.limits import MAX_SECONDS
from cwas.core.note_event import Clip
from cwas.core.settings import Progress
from cwas.io.audio.encoding import LOSSY_CEILING
from cwas.io.audio.formats.mp3 import RATES
from cwas.practice.options import Options
from cwas.practice.passage import Passage
from cwas.results.separation import Separation
from cwas.spectral.stretching import stretch, stretch_drums

USUAL_RATE = 48_000  # Hz, for a recording whose own an MP3 file cannot hold
STRETCHED_RATES = (16_000, 24_000, 32_000)  # Hz; stretching takes time in proportion
DROPPED = 1e-5  # of a sound's energy, which may lie above the band of the lower two
PASSED, FRAME = 0.45, 512  # of a rate, which resampling keeps; and the samples in which a spectrum is read
CONTEXT = 0.25  # s that are stretched on each side of a passage, so that its ends are like the rest
FADE = 0.01  # s at each end
PAUSE = 0.4  # s before the first click of a count-in
MOST_RAISED = 4.0  # in amplitude above the whole mix's gain, so that a part that rests is not turned up to a roar
CLICK_LEVEL, CLICK_SECONDS, CLICK_DECAY = 0.35, 0.04, 0.006
CLICK_HZ = {True: 1760.0, False: 1175.0}  # by whether it begins a bar
CHUNK_SAMPLES = 1 << 16


class Mixer:
    """The passage of a result at its new speed and key, for the tracks of some `parts`."""

    def __init__(
        self, result: Separation, parts: Sequence[int], passage: Passage, options: Options, progress: Progress
    ) -> None:
        self._result, self._passage, self._options = result, passage, options
        self.rate = result.rate if result.rate in RATES else USUAL_RATE
        self.channels = min(result._layout.channels, 2)
        self._length = self._samples(passage.end - passage.start)
        early = self._samples(passage.start - passage.clicks[0][0]) if options.count_in else 0
        self._lead = early + round(PAUSE * self.rate) if early > 0 else 0
        self.length = options.repeats * (self._lead + self._length)
        if self.length > MAX_SECONDS * self.rate:
            raise OptionError(f"each track would last over {MAX_SECONDS // 3600} hours; ask for fewer repeats")

        sources = result.sources
        others = [source for index, source in enumerate(sources) if index not in parts]
        rest = [Clip(0, result._layout.arrange(result.residual))]
        self._whole = self._changed(rest + [source._clip for source in others if not source._unpitched])
        if drums := [source._clip for source in others if source._unpitched]:
            self._whole += self._changed(drums, drums=True)
        self._parts = {}
        for done, index in enumerate(parts, 1):
            progress(done / (len(parts) + 1))
            self._parts[index] = self._changed([sources[index]._clip], drums=sources[index]._unpitched)
            self._whole += self._parts[index]
        self._peak = float(np.abs(self._whole).max())

    def track(self, part: int | None, kind: str) -> Iterator[np.ndarray]:
        """Chunks of (samples, channels), `length` in all, as loud as an MP3 file can be without clipping."""
        soft = 10 ** (self._options.others / 20)
        own, others = {"alone": (1, 0), "without": (0, 1), "loud": (1, soft), "all": (1, 1)}[kind]
        sound = np.zeros((self.channels, self._lead + self._length), np.float32)
        music = np.multiply(self._whole, others, out=sound[:, self._lead :])
        if part is not None:
            music += (own - others) * self._parts[part]
        if peak := max(float(np.abs(music).max()), self._peak / MOST_RAISED):
            music /= peak / (LOSSY_CEILING - CLICK_LEVEL * self._options.click)
        for time, downbeat in self._passage.clicks:
            place = max(self._lead + self._samples(time - self._passage.start), 0)
            Clip(place, _click(CLICK_HZ[downbeat], self.rate)).add_to(sound)
        for _ in range(self._options.repeats):
            for first in range(0, sound.shape[1], CHUNK_SAMPLES):
                yield sound[:, first : first + CHUNK_SAMPLES].T.clip(-LOSSY_CEILING, LOSSY_CEILING)

    def _samples(self, seconds: float) -> int:
        """That so many seconds of the recording take in a track."""
        return round(seconds / self._options.speed * self.rate)

    def _changed(self, clips: Sequence[Clip], *, drums: bool = False) -> np.ndarray:
        """The passage of the sum of some clips, as (channels, samples) of a track."""
        import soxr

        rate, options = self._result.rate, self._options
        first, last = round((self._passage.start - CONTEXT) * rate), round((self._passage.end + CONTEXT) * rate)
        sound = np.zeros((self._result._layout.channels, last - first), np.float32)
        for clip in clips:
            clip.add_to(sound, first)
        if len(sound) > 2:  # the further channels go to the middle
            sound = sound[:2] + sound[2:].sum(0) / np.float32(np.sqrt(2))
        if drums:
            sound = stretch_drums(sound, rate, options.speed)
        elif options.speed != 1 or options.semitones:
            needed = _needed_rate(sound, rate, 2 ** (options.semitones / 12))
            sound = stretch(sound, rate, options.speed, options.semitones, highest_rate=needed)
        if rate != self.rate:
            sound = soxr.resample(sound.T, rate, self.rate).T
        sound = sound[:, self._samples(CONTEXT) :][:, : self._length]
        ramp = np.linspace(0, 1, round(FADE * self.rate), dtype=np.float32)
        sound[:, : len(ramp)] *= ramp
        sound[:, -len(ramp) :] *= ramp[::-1]
        return sound


def _needed_rate(sound: np.ndarray, rate: int, factor: float) -> int:
    """The lowest that holds a sound once it is higher by `factor`. A part seldom fills the band of its recording."""
    frames = sliding_window_view(sound, FRAME, 1)[:, :: 4 * FRAME] * np.hanning(FRAME)
    power, hz = (np.abs(np.fft.rfft(frames)) ** 2).sum((0, 1)), factor * np.fft.rfftfreq(FRAME, 1 / rate)
    enough = (own for own in STRETCHED_RATES if power[hz > PASSED * own].sum() <= DROPPED * power.sum())
    return next(enough, STRETCHED_RATES[-1])


def _click(hz: float, rate: int) -> np.ndarray:
    time = np.arange(round(CLICK_SECONDS * rate)) / rate
    return (CLICK_LEVEL * np.sin(2 * np.pi * hz * time) * np.exp(-time / CLICK_DECAY))[None].astype(np.float32)
