"""Long results for the editor, made from short ones."""

from dataclasses import replace

import numpy as np

from cwas.core.note_event import Clip
from cwas.editing.arrangement import Original


def repeated(original, times):
    """The separation of a piece that is played so many times over, without the time and room that this would take."""
    length, duration = original.layout.length, original.mixture.duration

    def looped(read):
        def again(start, stop):
            turns = range(max(start, 0) // length, min((stop - 1) // length + 1, times))
            clips = [(n * length, read(start - n * length, stop - n * length)) for n in turns]
            return Clip.sum([Clip(shift + clip.start, clip.samples) for shift, clip in clips], original.layout.channels)

        return again

    def notes(line):
        shifts = duration * np.arange(times)
        return tuple(replace(t, start=t.start + shift, end=t.end + shift) for shift in shifts for t in line.notes)

    lines = [replace(line, notes=notes(line)) for line in original.lines]
    stems, layout = [looped(stem.read) for stem in original.stems], replace(original.layout, length=times * length)
    return Original(lines, stems, looped(original.residual), layout, original.rate, original.settings)
