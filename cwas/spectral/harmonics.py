"""A note's harmonics: where they lie, which meet another note's, and their partials in a separated source."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from cwas.core.note_event import Clip, NoteEvent
from cwas.core.partial import Partial
from cwas.core.recording import Layout
from cwas.spectral.stft import FRAME_SECONDS, Stft
from cwas.wavelet.filterbank import REACH
from cwas.wavelet.spectrum import Spectrum

MAX_HARMONICS = 100  # those above are too weak and too close to tell apart
MEETING_HZ = 25.0  # harmonics closer than this beat, and no filter as quick as a note parts them
MEETING_SECONDS = 0.05  # notes that overlap for less only follow one another
BORDER_WIDTH = 0.08  # of the pitch: a step between two harmonics is over before it reaches either

LEAD, RELEASE = 0.05, 0.25  # s before and after a note in which it competes for its source's sound
FADE_SECONDS = 0.015  # time constant with which its expected power falls outside the note
SILENT_POWER = 1e-6  # of a note that does not sound; it still takes what no other note does
LINE_HZ = 15.0  # half width of a harmonic in the frames in which a source's notes are told apart


def harmonic_numbers(note: NoteEvent, rate: int) -> np.ndarray:
    """1, 2, 3 and so on for the harmonics below half the rate."""
    numbers = np.arange(1, MAX_HARMONICS + 1)
    return numbers[note.hz * note.ratio(numbers) < rate / 2]


def note_partials(
    clip: Clip,
    rate: int,
    note: NoteEvent,
    siblings: Sequence[NoteEvent],
    others: Sequence[NoteEvent],
    layout: Layout | None = None,
) -> list[Partial]:
    """Cut the harmonics of `note` from the sound of its source, whose notes are `siblings`.

    The partials of all the siblings add up to `clip`: regions reach halfway to the next harmonic, the
    outer ones to 0 Hz and half the rate, and what sounds in a rest goes to the note before it.
    """
    sound = _note_sound(clip, rate, note, siblings)
    numbers = harmonic_numbers(note, rate)
    if not sound.samples.size:
        return []
    hz = note.hz * note.ratio(numbers)
    borders = np.r_[0, (hz[1:] + hz[:-1]) / 2, rate / 2]
    width = BORDER_WIDTH * note.hz
    spectrum = Spectrum(sound.samples, rate, REACH / (2 * np.pi * width), start=sound.start, layout=layout)
    partials = spectrum.partials(borders, np.full(len(borders), width))
    if not len(numbers):
        return partials
    shared = _shared(note, numbers, others, rate)
    return [replace(p, harmonic=int(h), shared=bool(meets)) for p, h, meets in zip(partials, numbers, shared)]


def _shared(note: NoteEvent, numbers: np.ndarray, others: Sequence[NoteEvent], rate: int) -> np.ndarray:
    """Whether each harmonic meets one of another note, judged by their pitches while both sound."""
    shared = np.zeros(len(numbers), bool)
    for other in others:
        if other is not note and note.overlap(other) > min(MEETING_SECONDS, note.duration / 2, other.duration / 2):
            times = np.linspace(max(note.start, other.start), min(note.end, other.end), 32)
            ours = np.median(note.hz_at(times)) * note.ratio(numbers)
            theirs = np.median(other.hz_at(times)) * other.ratio(harmonic_numbers(other, rate))
            shared |= (np.abs(ours[:, None] - theirs) < MEETING_HZ).any(1)
    return shared


def _note_sound(clip: Clip, rate: int, note: NoteEvent, siblings: Sequence[NoteEvent]) -> Clip:
    """The note's share of its source. All notes mask the same frames with masks that sum to one."""
    if len(siblings) == 1 or not clip.samples.size:
        return clip.trimmed()
    hop = fft.next_fast_len(round(FRAME_SECONDS * rate / 4), real=True)
    reaches = _reaches(siblings)
    begin, end = reaches[siblings.index(note)] * rate
    earliest, latest = np.clip([begin - 2 * hop, end + 2 * hop], clip.start, clip.stop)
    inside = clip.cropped(math.floor(earliest), math.ceil(latest)).trimmed()
    first, last = math.ceil(max(begin, inside.start - 2 * hop) / hop), math.floor(min(end, inside.stop + 2 * hop) / hop)
    if last < first or not inside.samples.size:
        return Clip(clip.start, clip.samples[:, :0])

    start = (first - 2) * hop
    samples = np.zeros((len(clip.samples), (last - first + 4) * hop), clip.samples.dtype)
    clip.add_to(samples, start)
    stft = Stft(rate, samples.shape[1], 4 * hop, hop, dtype=samples.dtype.type)  # the notes add up in its precision
    whole = slice(stft.overlap - 1, 1 - stft.overlap)  # the frames that lie inside `samples`
    spectra = stft.forward(samples)[:, whole]
    centres, hz = hop * np.arange(first, last + 1), stft.frequencies
    total = np.zeros(spectra.shape[1:])
    for index in np.flatnonzero((reaches[:, 0] * rate <= centres[-1]) & (reaches[:, 1] * rate >= centres[0])).tolist():
        rows = (centres >= reaches[index, 0] * rate) & (centres <= reaches[index, 1] * rate)
        total[rows] += _expected_power(siblings[index], centres[rows] / rate, hz)
    spectra *= np.divide(_expected_power(note, centres / rate, hz), total, out=np.zeros_like(total), where=total > 0)
    return Clip(start, stft.inverse(spectra, whole.start).samples).cropped(clip.start, clip.stop)


def _reaches(notes: Sequence[NoteEvent]) -> np.ndarray:
    """(notes, 2) seconds between which each note may take sound. Together they cover all time."""
    reaches = np.array([(note.start - LEAD, note.end + RELEASE) for note in notes])
    order = np.argsort(reaches[:, 0], kind="stable")
    latest = order[0]
    for index in order[1:]:
        reaches[latest, 1] = max(reaches[latest, 1], reaches[index, 0])
        if reaches[index, 1] >= reaches[latest, 1]:
            latest = index
    reaches[order[0], 0], reaches[latest, 1] = -np.inf, np.inf
    return reaches


def _expected_power(note: NoteEvent, times: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """(times, frequencies) power that the note is expected to have: a line at each harmonic, weaker higher up."""
    outside = np.maximum(np.maximum(note.start - times, times - note.end), 0)
    pitch = note.hz_at(times)[:, None]
    numbers = np.arange(1, math.ceil(hz[-1] / pitch.min(initial=note.hz)) + 2)
    nearest = np.rint(np.interp(hz / pitch, note.ratio(numbers), numbers))
    distance = (hz - pitch * note.ratio(nearest)) / LINE_HZ
    return (np.exp(-outside / FADE_SECONDS)[:, None] + SILENT_POWER) / (nearest * (1 + distance**2)) ** 2
