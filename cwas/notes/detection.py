"""From the frame analysis to whole notes: track them, refine their contours, and weigh each."""

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.notes.bars import without_overtones
from cwas.notes.classifier import classified
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.notes.peaks import Peaks
from cwas.notes.refine import refine
from cwas.notes.salience import FRAME_RATE
from cwas.notes.talk import Report, without_talk
from cwas.notes.tracking import distinct, track_notes

NEAR_SILENCE = 10 ** (-80 / 20)  # of full scale: dither, or what a codec makes of it
PLAIN, PLAIN_SECONDS = 0.9, 0.3  # confidence and length that such noise does not reach
MAINS_HZ = 50.0, 60.0, 100.0, 120.0  # and the octave, which a rectifier makes
HUM_SECONDS, HUM_CENTS = 3.5, 4.0  # longer than a bass note is held so exactly
HUM_SHARE = 0.3  # of the recording, since the music may mask it
HUM_HZ = 0.7  # by which the music pulls it
HUM_PEAKS = 8  # of a frame, among which it lies


def possible_notes(frames: FrameAnalysis) -> list[NoteEvent]:
    """The notes that the classifier weighs, and is fitted to."""
    return distinct(refine(track_notes(frames), frames.peaks, frames.struck, fast=frames.fast))


def detect_notes(frames: FrameAnalysis, on_talk: Report | None = None) -> list[NoteEvent]:
    """Notes in order of start, each with the probability that it is real as its confidence."""
    notes = possible_notes(frames)
    if not frames.fast:  # else they are as confident as the scorer is
        notes = without_talk(classified(notes, frames), on_talk)
    return unless_silent(without_overtones(_without_hum(notes, frames.peaks), frames.peaks), frames.peaks)


def _without_hum(notes: list[NoteEvent], peaks: Peaks) -> list[NoteEvent]:
    """The mains keep their frequency far better than any player, and at 440 Hz no note is tuned to it.

    It is read from the partials, since the music's harmonics pull a note's contour away from it.
    """
    lowest = peaks.hz[:, :HUM_PEAKS]
    for mains in MAINS_HZ:
        near = lowest[np.abs(lowest - mains) < HUM_HZ]
        lasting = len(near) > max(HUM_SECONDS * FRAME_RATE, HUM_SHARE * len(lowest))
        if lasting and abs(1200 * np.log2(np.median(near) / mains)) < HUM_CENTS:
            notes = [note for note in notes if abs(note.hz - mains) > HUM_HZ]
    return notes


def unless_silent(notes: list[NoteEvent], peaks: Peaks) -> list[NoteEvent]:
    """No notes if the recording is all but silent and none of them is plain. Music counts at any gain."""
    plain = any(note.confidence > PLAIN and note.duration > PLAIN_SECONDS for note in notes)
    return notes if plain or peaks.amplitude.max() > NEAR_SILENCE else []
