"""A short duet whose separation is told wrong notes on purpose, for the tests of edits."""

import numpy as np
from sounds import contour, melody

import cwas
from cwas.core.line import Line
from cwas.core.note_event import Clip
from cwas.results.separation import assemble

RATE, BEAT = 8000, 0.5
LOW, HIGH = [50, 52, 53, 55, 57, 55, 53, 52], [66, 67, 71, 69, 73, 71, 68, 70]
SWAP = 4  # the beat from which `swapped` has the parts the wrong way round


def players():
    """The true stems."""
    return np.array([melody(LOW, BEAT, RATE, slope=0.8), melody(HIGH, BEAT, RATE, slope=1.6, vibrato=15)])


def separated(low=LOW, high=HIGH, sound=None, **options):
    """The duet, separated as if these were its notes."""
    sound = players().sum(0) if sound is None else sound
    result = cwas.separate(sound, RATE, pitches=[contour(low, BEAT), contour(high, BEAT)], **options)
    for source, name in zip(result.sources, ("cello", "oboe")):
        source.name = name
    return result


def swapped(first=LOW, second=HIGH):
    return separated(first[:SWAP] + second[SWAP:], second[:SWAP] + first[SWAP:])


def strokes():
    """A burst of noise on every beat."""
    times = np.arange(round(len(LOW) * BEAT * RATE)) / RATE
    return 0.1 * np.random.default_rng(0).standard_normal(len(times)) * np.exp(-(times % BEAT) / 0.04)


def with_drums(duet=None):
    """Drums that were separated perfectly, and then the duet."""
    duet = duet or separated()
    lines = [Line("drums", (), instrument="drums")]
    lines += [source._described for source in duet.sources]  # as in the pipeline, a note's `part` skips the drums
    clips = [Clip(0, strokes()[None]), *(source._clip for source in duet.sources)]
    return assemble(lines, clips, duet.residual[None], duet._layout, RATE, duet.settings)


def keys(result):
    return [[note.midi for note in source.notes] for source in result.sources]
