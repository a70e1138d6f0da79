"""The finder "klapuri": notes from the partials of the Morlet bank, with nothing fitted.

The estimator takes one chord at a time. So a piece is cut at its onsets, each stretch is analysed as `cwas.analyze`
would, and a pitch that goes on into the next stretch without a new attack is the same note.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import ndimage

from cwas.core.note_event import STEP, NoteEvent
from cwas.core.onsets import sounding
from cwas.core.partial import Partial
from cwas.core.recording import Recording
from cwas.core.settings import Progress
from cwas.notes.detection import unless_silent
from cwas.notes.frame_analysis import analyze_frames
from cwas.notes.klapuri.estimator import MAX_NOTES, Series, estimate
from cwas.notes.klapuri.linking import linked
from cwas.notes.klapuri.stretches import stretches
from cwas.notes.refine import frames_of, refine
from cwas.wavelet import scalogram
from cwas.wavelet.filterbank import Filterbank, design
from cwas.wavelet.spectrum import Spectrum

TOP_HZ = 8000.0  # partials above say little about pitch
SILENCE = 10 ** (-45 / 20)  # of the loudest partial's amplitude; a stretch this quiet holds hum, not notes
WEAKEST = 10 ** (-50 / 20)  # of a stretch's highest peak, below which a partial is ignored
FLOOR_BANDS, FLOOR_PERCENTILE = 101, 25  # the noise floor of the scalogram: this low among so many bands
PARTIAL_PROMINENCE, NOTE_PROMINENCE = 2.0, 6.0  # over that floor: of any partial, and of one at least in a note
FRAMES_SHARE = 0.2  # of the time, for the progress reports


def find_events(
    recording: Recording, count: int | None, pitch_range: tuple[float, float], progress: Progress
) -> list[NoteEvent]:
    """All notes, in order of start. Given a `count`, so many within `pitch_range` sound at once somewhere."""
    peaks = analyze_frames(recording, lambda done: progress(FRAMES_SHARE * done), score=False).peaks
    silence, loudness = SILENCE * peaks.amplitude.max(), {}
    for span in stretches(peaks, recording.duration):
        levels = frames_of(NoteEvent.steady(*span, 1), peaks)[1].amplitude
        if levels.max(initial=0) > silence:
            loudness[span] = levels.sum(dtype=float)
    fullest = max(loudness, key=loudness.__getitem__, default=None)
    bank = design(recording.rate, fmax=TOP_HZ)
    chords, most = [], count or 0
    for span in loudness:
        least = most if span == fullest else 0
        chords.append(_chord(recording, bank, *span, least, max(most, MAX_NOTES), pitch_range))
        progress(FRAMES_SHARE + (1 - FRAMES_SHARE) * span[1] / recording.duration)
    return unless_silent(refine(linked(chords, peaks), peaks), peaks)


def _chord(
    recording: Recording,
    bank: Filterbank,
    start: float,
    end: float,
    least: int,
    most: int,
    pitch_range: tuple[float, float],
) -> list[NoteEvent]:
    """The notes of one stretch, each at a steady pitch. If any lies in the range, at `least` so many do."""
    first = round(start * bank.rate)
    samples = recording.read(first, max(round(end * bank.rate), first + 1))
    partials, prominence = _partials(bank, Spectrum(samples, bank.rate, bank.padding, start=first))
    hz, levels = np.array([[p.hz, p.amplitude.mean()] for p in partials]).reshape(-1, 2).T
    candidates = [
        (series, evidence)
        for series, evidence in estimate(hz, levels / levels.max(initial=0), most)
        if prominence[series.numbers > 0].max() > NOTE_PROMINENCE
    ]
    chosen = [(series, evidence) for series, evidence in candidates if evidence >= 1]
    notes = [
        _note(series, evidence, [other for other, _ in chosen], partials, start, end) for series, evidence in chosen
    ]

    def wanted(pitch: float) -> bool:
        return pitch_range[0] <= pitch <= pitch_range[1]

    if inside := [note for note in notes if wanted(note.hz)]:
        spare = [(series.hz, evidence) for series, evidence in candidates if evidence < 1 and wanted(series.hz)]
        spare += [(inside[0].hz, 0.0)] * least  # when the candidates run out, only a unison is left
        for pitch, evidence in spare[: max(least - len(inside), 0)]:
            notes.append(replace(NoteEvent.steady(start, end, pitch), confidence=_confidence(evidence)))
    return notes


def _partials(bank: Filterbank, spectrum: Spectrum) -> tuple[list[Partial], np.ndarray]:
    """The partials that stand out of the scalogram's noise floor, and by what factor."""
    values, peaks, partials = scalogram.decompose(bank, spectrum)
    floor = ndimage.percentile_filter(values, FLOOR_PERCENTILE, FLOOR_BANDS)
    prominence = values[peaks] / np.maximum(floor[peaks], values.max() * 10 ** (scalogram.FLOOR_DB / 20))
    kept = np.flatnonzero((prominence > PARTIAL_PROMINENCE) & (values[peaks] > WEAKEST * values.max()))
    return [partials[1 + index] for index in kept], prominence[kept]


def _note(
    series: Series, evidence: float, chord: Sequence[Series], partials: Sequence[Partial], start: float, end: float
) -> NoteEvent:
    """A series as a note, which lasts as long as the partials sound that it has to itself, or else all its partials."""
    held = series.numbers > 0
    own = held & (sum(other.numbers > 0 for other in chord) == 1)
    times = np.arange(start, end, STEP)
    members = list(compress(partials, own if own.any() else held))
    heard = sounding(np.linalg.norm([np.interp(times, p.times, p.amplitude) for p in members], axis=0))
    note = NoteEvent.steady(float(times[heard][0]), min(float(times[heard][-1]) + STEP, end), series.hz)
    return replace(note, confidence=_confidence(evidence))


def _confidence(evidence: float) -> float:
    """A half where the evidence is just enough. It ranks notes, but is no measured probability."""
    return max(evidence, 0) ** 2 / (1 + max(evidence, 0) ** 2)
