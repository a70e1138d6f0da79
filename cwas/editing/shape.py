"""How a note is to differ from the recording in time and pitch, and the contour that this gives it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from cwas.core.limits import MAX_SECONDS
from cwas.core.note_event import STEP, NoteEvent

ATTACK, RELEASE = 0.08, 0.04  # s at the ends of a note that keep their speed when it is stretched
ENDS_SHARE = 0.45  # of a short note, which those two may take together
DRIFT_HZ = 3.0  # slower changes of pitch are drift, and quicker ones vibrato
RANGES = {
    "cents": (-1200.0, 1200.0),
    "delay": (-MAX_SECONDS, MAX_SECONDS),
    "stretch": (0.25, 4.0),
    "vibrato": (0.0, 3.0),
    "drift": (0.0, 3.0),
}


class Modulation(NamedTuple):
    """A contour in cents from its median, as a slow part and a quick one."""

    drift: np.ndarray
    vibrato: np.ndarray  # analytic: its real part is the pitch, and its magnitude the extent

    @classmethod
    def of(cls, note: NoteEvent) -> Modulation:
        cents = 1200 * np.log2(note.contour / note.hz)
        spectrum, hz = fft.fft(np.r_[cents, cents[::-1]]), fft.fftfreq(2 * len(cents), STEP)
        slow = 1 / (1 + (hz / DRIFT_HZ) ** 8)
        drift, vibrato = fft.ifft(spectrum * [slow, (1 - slow) * (1 + np.sign(hz))])[:, : len(cents)]
        return cls(drift.real, vibrato)


@dataclass(frozen=True)
class Shape:
    """Each value counts from the note as it was recorded."""

    cents: float = 0.0
    delay: float = 0.0  # s
    stretch: float = 1.0  # factors, from here on
    vibrato: float = 1.0
    drift: float = 1.0

    def span(self, note: NoteEvent) -> tuple[float, float]:
        """When the note starts and ends."""
        return note.start + self.delay, note.end + self.delay + (self.stretch - 1) * note.duration

    def applied(self, note: NoteEvent) -> NoteEvent:
        """The note as it is heard."""
        if self == AS_RECORDED:
            return note
        heard, (start, end) = transposed(note, self.cents / 100), self.span(note)
        if (self.stretch, self.vibrato, self.drift) != (1, 1, 1):
            drift, vibrato = self.modulation(note)
            heard = replace(heard, contour=heard.hz * 2 ** ((drift + vibrato.real) / 1200), presence=None)
        return replace(heard, start=start, end=end)

    def recorded_times(self, note: NoteEvent, times: np.ndarray) -> np.ndarray:
        """The moments of the recording that are heard at `times`. Attack, release and tail keep their speed."""
        start, end = self.span(note)
        scale = min(ENDS_SHARE * min(note.duration, end - start) / (ATTACK + RELEASE), 1.0)
        return times - np.interp(times, [start + scale * ATTACK, end - scale * RELEASE], [self.delay, end - note.end])

    def modulation(self, note: NoteEvent) -> Modulation:
        """That of the note as it is heard. A stretched vibrato keeps its rate, and so has more or fewer cycles."""
        start, end = self.span(note)
        points = len(note.contour) if self.stretch == 1 else round((end - start) / STEP) + 1
        moments = self.recorded_times(note, start + STEP * np.arange(points))
        drift, vibrato = Modulation.of(note)
        curves = drift, np.abs(vibrato), np.unwrap(np.angle(vibrato))
        drift, extent, phase = (np.interp(moments, note.times, curve) for curve in curves)
        if self.stretch != 1 and points > 1:
            added = np.r_[0, np.cumsum(np.diff(phase) * (STEP / np.diff(moments) - 1))]
            # Whole cycles are added, so that the note ends as it did.
            phase += added - math.remainder(added[-1], 2 * np.pi) * np.linspace(0, 1, points)
        return Modulation(self.drift * drift, self.vibrato * extent * np.exp(1j * phase))


AS_RECORDED = Shape()


def transposed(note: NoteEvent, semitones: float) -> NoteEvent:
    """Its name moves by whole semitones, so a note that is retuned by up to a quarter tone keeps it."""
    steps = int(math.copysign(math.ceil(abs(semitones) - 0.5), semitones))
    return replace(note, contour=note.contour * 2 ** (semitones / 12), key=min(max(note.midi + steps, 0), 127))
