"""Separation of overlapping partials by amplitude similarity.

A partial that one note owns goes to it whole. One that notes share is modelled as

    P(t) = sum over notes k of  a_k * A_k(t) * exp(i * p_k / q_k * phi_k(t))

where A_k and phi_k are the envelope and phase of note k's most similar isolated partial, its winner, and p_k / q_k
the ratio of their harmonic numbers. Least squares gives the a_k. The paper takes one chord at a time, so a piece is
cut wherever its notes change.

J. Ponce de León and J. R. Beltrán, "Blind separation of overlapping partials in harmonic musical notes using
amplitude and phase reconstruction", EURASIP Journal on Advances in Signal Processing 2012:223,
doi:10.1186/1687-6180-2012-223.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.note_event import NoteEvent, legato
from cwas.core.partial import Partial
from cwas.methods.similarity.regions import assign
from cwas.methods.similarity.stretches import Stretch, stretches
from cwas.methods.similarity.treatments import TREATMENTS, Treatment
from cwas.methods.similarity.winners import HeldNote, contributions
from cwas.wavelet.filterbank import design
from cwas.wavelet.joining import Piece, join
from cwas.wavelet.spectrum import Spectrum

OPTIONS = {
    "shared": {
        "help": "what to do with a partial that notes share",
        "choices": ("rebuild", "remove", "flatten", "synthesize", "split"),
    }
}

LOWEST_SHARE = 0.5  # of the lowest pitch; what lies below is rumble, and stays in the residual
FAINT_DB = -60.0  # under the strongest partial; shared ones this weak are many, and not worth their fit


def separate(audio: np.ndarray, rate: int, events: Sequence[NoteEvent], shared: str = "rebuild") -> list[list[Partial]]:
    """The partials of each note. `shared` names what is done with a partial that notes share."""
    events = legato(events)
    audible = [index for index, event in enumerate(events) if event.contour.max() < rate / 2]
    cut = stretches([events[index] for index in audible], rate, audio.shape[1])
    last = {note: stretch for stretch in cut for note in stretch.notes}
    pieces: dict[int, list[Piece]] = {}
    starts: dict[int, int] = {}
    found: list[list[Partial]] = [[] for _ in events]
    for stretch in cut:
        sounding = [events[audible[note]] for note in stretch.notes]
        start, stop = stretch.extent(audio.shape[1])
        for note, partials in zip(stretch.notes, _separate_stretch(audio, rate, stretch, sounding, TREATMENTS[shared])):
            pieces.setdefault(note, []).append(Piece(partials, stretch.weights))
            starts.setdefault(note, start)
            if stretch is last[note]:  # joined as soon as it ends, which frees its pieces
                found[audible[note]] = join(pieces.pop(note), starts[note], stop)
    return found


def _separate_stretch(
    audio: np.ndarray, rate: int, stretch: Stretch, events: Sequence[NoteEvent], treat: Treatment | None
) -> list[list[Partial]]:
    """Each note's partials in a stretch through which they all sound."""
    bank = design(rate, fmin=LOWEST_SHARE * min(event.hz for event in events))
    first, samples = stretch.context(audio)
    spectrum = Spectrum(samples, rate, bank.padding, start=first)
    regions = assign(bank, spectrum, events, stretch.start / rate, stretch.stop / rate)
    held = [HeldNote(event) for event in events]
    for partial, owners in regions:
        if len(owners) == 1:
            ((note, harmonic),) = owners.items()
            held[note].isolated[harmonic] = partial
    sounds = [[replace(partial, harmonic=number) for number, partial in note.isolated.items()] for note in held]
    faint = max(partial.energy for partial, _ in regions) * 10 ** (FAINT_DB / 10)
    for partial, owners in regions:
        if len(owners) == 1:
            continue
        if treat is not None and partial.energy > faint:
            weights = stretch.weights(partial.times * rate)
            models = contributions(partial, [(held[note], harmonic) for note, harmonic in owners.items()], weights)
            shares = [partial._with_points(points) for points in treat(partial._points, models, weights, partial._step)]
        else:
            shares = [partial.scaled(-np.inf)] * len(owners)  # silent, so that a note's harmonics stay in their places
        for (note, harmonic), share in zip(owners.items(), shares):
            sounds[note].append(replace(share, harmonic=harmonic, shared=True))
    return sounds
