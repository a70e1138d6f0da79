"""Every stage of a separation, in order: find the notes, assign them to parts, and separate their sound."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from cwas import methods
from cwas.core.compute import own_threads
from cwas.core.instruments import DRUMS, warn_of_unknown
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
from cwas.pipeline import blocks, speeds
from cwas.pipeline.drums import HEARD, drums_in, with_drums, without_drums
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
    drums: bool  # whether any play, with a line or without
    settings: Settings  # as given, but with the start and duration of any bars that were asked for


class Job:
    """A separation whose notes are found and whose sound is yet to be computed, block by block."""

    def __init__(self, recording: Recording, settings: Settings, progress: Progress | None = None) -> None:
        self._method, self._progress = methods.choose(settings), checked_progress(progress)
        self._method.check_channels(recording.excerpt(settings.start, settings.duration))
        found = transcribe(recording, settings, lambda done: self._progress(FINDING_SHARE * done))
        self.lines, self._others, self._drums, self.settings = found
        self.recording = recording.excerpt(self.settings.start, self.settings.duration)

    def blocks(self) -> Iterator[blocks.Block]:
        """The stems in order of time. Once they are all out, `lines` also holds each one's level and position."""
        recording, settings = self.recording, self.settings
        meters = [Meter(recording.rate, recording.channels) for _ in self.lines]
        separate = self._method.separator(settings.method_options, fast=settings.fast, drums=self._drums)
        render = partial(blocks.render, separate=separate, drums=self._drums)
        stems = render(recording, self.lines, self._others)
        if settings.effort == "best" and settings.method == DEFAULT_METHOD and self.lines:
            stems = speeds.averaged(
                stems, [render(own, *self._again(own)) for own in speeds.at_other_speeds(recording)]
            )
        for block in stems:
            for index, clip in block.stems.items():
                meters[index].add(clip.samples)
            yield block
            self._progress(FINDING_SHARE + (1 - FINDING_SHARE) * block.stop / recording.length)
        self.lines = [
            replace(line, level=meter.level(recording.length), position=meter.position())
            for line, meter in zip(self.lines, meters)
        ]

    @own_threads()
    def _again(self, recording: Recording) -> tuple[list[Line], list[NoteEvent]]:
        """The lines and the other notes at another speed. The parts of a piece are found anew."""
        settings, speed = without_drums(self.settings), recording.rate / self.recording.rate
        lines = [replace(line, notes=tuple(speeds.notes_at(line.notes, speed))) for line in self.lines]
        blind = settings.score is None and settings.pitches is None and settings.by == "part"
        if not (blind and any(len(line.notes) > 1 for line in lines)):
            return lines, speeds.notes_at(self._others, speed)
        count = sum(line.instrument != DRUMS for line in lines)
        parts = _from_sound(recording, speeds.settings_at(settings, speed, count), lambda done: None, quiet=True)
        others = [replace(note, part=len(lines)) for note in parts.others]
        return speeds.in_place_of(lines, parts.notes), others


@own_threads()
def transcribe(recording: Recording, settings: Settings, progress: Progress) -> Transcription:
    """The sources of the excerpt that `settings` chooses, without their sound."""
    foreseen = settings.method == DEFAULT_METHOD  # the only one whose results cwas has learned to foresee
    pitched, excerpt = without_drums(settings), recording.excerpt(settings.start, settings.duration)
    warn_of_unknown(pitched.instruments or ())
    if settings.score is None and settings.pitches is None:
        drums = drums_in(excerpt, settings)
        parts = _from_sound(excerpt, pitched, progress, drummer=drums.evidence > HEARD)
    else:
        parts, pitched = from_score(recording, pitched, progress)
        settings = replace(settings, start=pitched.start, duration=pitched.duration)
        excerpt = recording.excerpt(settings.start, settings.duration)
        drums = drums_in(excerpt, settings)
        if foreseen:
            parts = with_verdicts(parts, analyze_frames(excerpt, score=False).peaks, fast=settings.fast, given=True)
    parts = parts if foreseen else parts._replace(expected_snr=())
    parts = with_levels(in_one_tuning(parts.changed(identified)), excerpt)
    return Transcription(*with_drums(*as_lines(parts, pitched), drums, parts.percussion, settings), settings)


def _from_sound(excerpt: Recording, settings: Settings, progress: Progress, **known: bool) -> Parts:
    """Digital silence at the ends is cut off first, so that it does not change the result."""
    first, last = excerpt.sounding
    if not last:
        return Parts([], [])
    sound, lead = excerpt.cut(first, last), first / excerpt.rate
    if settings.finder == "klapuri":
        parts = find_unfitted(sound, settings, progress)
    else:
        hints = Hints.of(settings, clock=settings.start + lead, **known)
        parts = find_blind(sound, hints, progress, fast=settings.fast)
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
