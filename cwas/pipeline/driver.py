"""Every stage of a separation, in order: find the notes, assign them to parts, and separate their sound."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from cwas import methods
from cwas.core.compute import own_threads
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent, identified
from cwas.core.parts import Parts
from cwas.core.recording import Recording
from cwas.core.settings import DEFAULT_METHOD, Progress, Settings, checked_progress
from cwas.notes.frame_analysis import analyze_frames
from cwas.parts.assignment import as_parts, assign_notes
from cwas.parts.first_pass import first_pass
from cwas.parts.hearing import hear, with_positions
from cwas.parts.hints import Hints
from cwas.parts.one_chord import chord_parts, is_one_chord
from cwas.parts.unisons import with_own_contours
from cwas.pipeline import blocks
from cwas.pipeline.given import from_score
from cwas.pipeline.levels import with_levels
from cwas.pipeline.lines import as_lines, cropped, in_one_tuning
from cwas.pipeline.unfitted import find_unfitted
from cwas.revision.decoding import notes_of
from cwas.revision.rolls import rolls_of
from cwas.revision.verdict import with_verdicts
from cwas.spatial.meter import Meter

FINDING_SHARE = 0.3  # of the whole time, roughly, for the progress reports
HEARING_SHARE = 0.7  # likewise, of the time for finding notes


class Transcription(NamedTuple):
    """The notes of an excerpt, timed from its start."""

    lines: list[Line]
    others: list[NoteEvent]  # that belong to no source
    settings: Settings  # as given, but with the start and duration of any bars that were asked for


class Job:
    """A separation whose notes are found and whose sound is yet to be computed, block by block."""

    def __init__(self, recording: Recording, settings: Settings, progress: Progress | None = None) -> None:
        self._method, self._progress = methods.choose(settings), checked_progress(progress)
        self._method.check_channels(recording.excerpt(settings.start, settings.duration))
        found = transcribe(recording, settings, lambda done: self._progress(FINDING_SHARE * done))
        self.lines, self._others, self.settings = found
        self.recording = recording.excerpt(self.settings.start, self.settings.duration)

    def blocks(self) -> Iterator[blocks.Block]:
        """The stems in order of time. Once they are all out, `lines` also holds each one's level and position."""
        recording = self.recording
        meters = [Meter(recording.rate, recording.channels) for _ in self.lines]
        separate = self._method.separator(self.settings.method_options, fast=self.settings.fast)
        for block in blocks.render(recording, self.lines, self._others, separate):
            for index, clip in block.stems.items():
                meters[index].add(clip.samples)
            yield block
            self._progress(FINDING_SHARE + (1 - FINDING_SHARE) * block.stop / recording.length)
        self.lines = [
            replace(line, level=meter.level(recording.length), position=meter.position())
            for line, meter in zip(self.lines, meters)
        ]


@own_threads()
def transcribe(recording: Recording, settings: Settings, progress: Progress) -> Transcription:
    """The sources of the excerpt that `settings` chooses, without their sound."""
    foreseen = settings.method == DEFAULT_METHOD  # the only one whose results cwas has learned to foresee
    if settings.score is None and settings.pitches is None:
        parts = _from_sound(recording.excerpt(settings.start, settings.duration), settings, progress)
    else:
        parts, settings = from_score(recording, settings, progress)
        if foreseen:
            peaks = analyze_frames(recording.excerpt(settings.start, settings.duration), score=False).peaks
            parts = with_verdicts(parts, peaks, fast=settings.fast, given=True)
    parts = parts if foreseen else parts._replace(expected_snr=())
    parts = in_one_tuning(parts.changed(identified))
    parts = with_levels(parts, recording.excerpt(settings.start, settings.duration))
    return Transcription(*as_lines(parts, settings), settings)


def _from_sound(excerpt: Recording, settings: Settings, progress: Progress) -> Parts:
    """Digital silence at the ends is cut off first, so that it does not change the result."""
    first, last = excerpt.sounding
    if not last:
        return Parts([], [])
    sound, lead = excerpt.cut(first, last), first / excerpt.rate
    if settings.finder == "klapuri":
        parts = find_unfitted(sound, settings, progress)
    else:
        parts = find_blind(sound, Hints.of(settings, clock=settings.start + lead), progress, fast=settings.fast)
    return cropped(parts, -lead, excerpt.duration)


def find_blind(recording: Recording, hints: Hints, progress: Progress, *, fast: bool) -> Parts:
    """Notes and parts from the sound, and from whatever the user knows of the players."""
    hearing = hear(recording, hints, lambda done: progress(HEARING_SHARE * done), fast=fast)
    if not hearing.notes:
        return Parts([[] for _ in hints.instruments], hearing.outside, hints.instruments)
    if is_one_chord(hearing, hints):
        parts = chord_parts(hearing, hints)
    else:
        drafts = first_pass(hearing, hints)  # how many play, and who may play each note
        if fast:
            notes = [assign_notes(draft) for draft in drafts]
        else:  # the second pass: each part's keys, frame by frame
            notes = [notes_of(rolls_of(draft), draft) for draft in drafts]
        parts = as_parts(notes, drafts[0].names, hearing, hints)
    peaks = (hearing.channels[0].frames if hearing.mixed else analyze_frames(recording, score=False)).peaks
    if hearing.mixed and not fast:
        parts = with_own_contours(parts, peaks)  # for the players of a unison
    return with_verdicts(with_positions(parts, hearing), peaks, fast=fast, given=False)
