"""The default method: phase-aware least squares over whole notes.

In each narrow band the mixture is modelled as

    z(t) = sum over notes n and harmonics h of  g_nh(t) * A_n(t) * exp(i * r_nh * phi_n(t))  +  noise

where A_n and phi_n are the note's common envelope and phase, r_nh the harmonic's frequency ratio, and g_nh a complex
Gaussian process: a gain that may drift. A stem is the posterior mean of its terms, which splits two partials even
inside one bin, as no mask can. The method is cwas's own. With constant gains its model is that of:

Y. Li, J. Woodruff and D. Wang, "Monaural musical sound separation based on pitch and common amplitude modulation",
IEEE Transactions on Audio, Speech, and Language Processing 17(7), 1361-1371, 2009.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from cwas.core.compute import parallel
from cwas.core.note_event import Clip, NoteEvent
from cwas.methods.coherent import subbands
from cwas.methods.coherent.covariance import by_covariance
from cwas.methods.coherent.features import power_of
from cwas.methods.coherent.grid import FINE, Grid
from cwas.methods.coherent.phrases import Phrases
from cwas.methods.coherent.postfilter import LEAD, TAIL, postfiltered
from cwas.methods.coherent.spatial import steer
from cwas.methods.coherent.split import solved

RUMBLE_HZ = 55.0  # what lies below this, and well below every note, stays in the residual
BASS_DRUM_HZ = 25.0  # likewise, if there are drums
INAUDIBLE = 10 ** (-55 / 10)  # of a phrase's greatest power: its tail ends there, which in dry sound is soon


def separate(
    audio: np.ndarray, rate: int, notes: Sequence[NoteEvent], *, fast: bool = False, drums: bool = False
) -> list[Clip]:
    """With `drums`, their sound follows that of the notes."""
    clips, unpitched = _separate_singly(audio, rate, notes, fast, drums)
    positions = [position for note in clips if (position := notes[note].position)]
    if len(positions) == len(clips):
        clips = dict(zip(clips, steer(list(clips.values()), rate, audio.shape[1], positions)))
    return [clips.get(note) or Clip.sum([], len(audio)) for note in range(len(notes))] + unpitched


separate_fast = partial(separate, fast=True)


def _separate_singly(
    audio: np.ndarray, rate: int, notes: Sequence[NoteEvent], fast: bool, drums: bool
) -> tuple[dict[int, Clip], list[Clip]]:
    """The sound of each phrase, by the index of its first note, and that of any drums."""
    signals = [subbands.split(channel, rate, lowest_hz(notes, drums=drums)) for channel in audio]
    grid, filtered = Grid(notes, *signals[0].shape, fast=fast), drums or not fast
    phrases = Phrases(grid, signals[0].shape[1] // FINE, LEAD * filtered, TAIL * filtered)

    def separated(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        found = solved(signal, grid)
        if filtered:
            return postfiltered(signal, found, grid, phrases, drums=drums)
        claims = phrases.sum(found.claims[grid.bands :])
        total = phrases.by_part(claims).sum(0) + found.background[grid.bands :, None] / 4
        return phrases.sum(found.notes), claims / total.take(phrases.column_frame, axis=1), None

    resolved, masks, unpitched = zip(*parallel(separated, signals))
    channels = np.stack(resolved)
    if len(channels) == 2:
        by_covariance(channels, np.repeat(phrases.column_part, FINE), phrases.sample)

    def sound(phrase: int) -> Clip:
        first, column, length = int(phrases.first[phrase]), phrases.first_column[phrase], phrases.length[phrase]
        bands = np.empty((len(audio), len(signals[0]), FINE * length), np.complex64)
        bands[:, : grid.bands] = channels[:, :, FINE * column : FINE * (column + length)]
        for own, signal, mask in zip(bands, signals, masks):
            treble = signal[grid.bands :, FINE * first : FINE * (first + length)]
            np.multiply(treble, mask[:, column : column + length].repeat(FINE, axis=1), out=own[grid.bands :])
        power = power_of(bands).sum((0, 1))
        heard = len(power) - int(np.argmax(power[::-1] >= INAUDIBLE * power.max()))
        return subbands.merge(bands[:, :, : heard + FINE], FINE * first, rate)

    clips = dict(zip(phrases.leader.tolist(), parallel(sound, range(len(phrases.leader)))))
    return clips, [subbands.merge(np.stack(unpitched), 0, rate)] if drums else []


def lowest_hz(notes: Sequence[NoteEvent], *, drums: bool = False) -> float:
    return min(BASS_DRUM_HZ if drums else RUMBLE_HZ, 0.7 * min(float(note.contour.min()) for note in notes))
