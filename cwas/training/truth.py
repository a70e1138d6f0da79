"""Whose sound the notes that cwas finds in a scene really hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi
from cwas.training.rendering.studio import Scene

SAME_NOTE = 0.7  # semitones
WINDOW_SECONDS, FRAME_RATE = 0.064, 40  # of the spectra that say whose sound a note holds


def truth_of(notes: Sequence[NoteEvent], scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """As (notes, stems): each stem's share of a note's sound, and the share of its time for which the stem plays it."""
    power, plays = np.zeros((2, len(notes), len(scene.stems)), np.float32)
    size, hop = round(WINDOW_SECONDS * scene.rate), scene.rate // FRAME_RATE
    for column, stem in enumerate(scene.stems):
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(stem.audio, [(0, 0), (size // 2,) * 2]), size, 1)
        spectra = (np.abs(fft.rfft(windows[:, ::hop] * np.hanning(size).astype(np.float32))) ** 2).sum(0)
        starts, ends, keys = np.array([(note.start, note.end, note.midi) for note in stem.notes]).T
        for row, note in enumerate(notes):
            times = note.times[::2]
            bins = np.rint(note.contour[::2, None] * np.arange(1, 7) * WINDOW_SECONDS).astype(int).clip(0, size // 2)
            power[row, column] = spectra[
                np.rint(times * FRAME_RATE).astype(int).clip(0, len(spectra) - 1)[:, None], bins
            ].sum()
            same = np.abs(keys - hz_to_midi(note.hz)) < SAME_NOTE
            plays[row, column] = ((times[:, None] >= starts[same]) & (times[:, None] <= ends[same])).any(1).mean()
    # A stem whose other note lies on these harmonics keeps that sound, unless nobody plays this one.
    power = (power / (power.max(1, keepdims=True) + 1e-30) + 1e-4) * (plays + 0.01)
    return power**2 / (power**2).sum(1, keepdims=True), plays
