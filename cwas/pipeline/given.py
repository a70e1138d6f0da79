"""Notes and parts from a score or from pitch contours."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from cwas.alignment import notices, selection
from cwas.alignment.align import align
from cwas.alignment.glides import glided
from cwas.alignment.pieces import SMOOTHING, ornamented
from cwas.alignment.readings import heard_reading
from cwas.core.errors import OptionError
from cwas.core.note_event import STEP, NoteEvent, Position, Score, neighbours
from cwas.core.parts import Parts
from cwas.core.recording import Recording
from cwas.core.settings import Progress, Settings
from cwas.core.units import hz_to_midi
from cwas.io.scores import read_score
from cwas.io.scores.pitches import read_pitches
from cwas.notes.cells import probabilities
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.notes.peaks import Peaks
from cwas.notes.refine import refine
from cwas.notes.salience import FRAME_RATE, KEYS, LOWEST_KEY, Salience
from cwas.notes.tracking import bent
from cwas.parts.positions import analyze_with_positions, locate, position_parts
from cwas.parts.unisons import told_apart
from cwas.pipeline.departures import as_performed
from cwas.pipeline.lines import within

UNHEARD = 0.1  # mean probability of a written note
STRAYED = 0.5  # semitones from the written pitch, beyond which a contour is nearer to the next key
DISAGREEMENT = 0.4  # semitones between such a contour and the scorer's pitch, from which it has followed another note


def from_score(recording: Recording, settings: Settings, progress: Progress) -> tuple[Parts, Settings]:
    """The parts of the score or the pitch contours, in their order, and the settings with the time of their bars."""
    start, end = settings.start, settings.start + recording.excerpt(settings.start, settings.duration).duration
    score = read_pitches(settings.pitches) if settings.score is None else read_score(settings.score)
    if settings.count not in (
        None,
        len(score.names),
        len(score.names) + bool(score.percussion and not settings.instruments),
    ):
        raise OptionError(f"{score.label} has {len(score.names)} parts, not the {settings.count} asked for")
    score, fixed = selection.transposed(score, settings.transpose)
    if settings.bars:
        selection.check_bars(score, settings.bars)
    aligned = settings.score is not None and settings.align
    if aligned:  # only alignment needs to hear the whole recording
        score, aside = find_given(recording, score, settings, progress, fixed)
    if settings.bars:
        start, end = (round(at, 3) for at in selection.time_of_bars(score, settings.bars, start, end))
        settings = replace(settings, start=start, duration=round(max(end - start, STEP), 3))
    excerpt = recording.excerpt(settings.start, settings.duration)
    if aligned:
        notes, aside = within(score.notes, start, excerpt.duration), within(aside, start, excerpt.duration)
    else:
        score = replace(score, notes=tuple(within(score.notes, start, excerpt.duration)))
        notes, aside = within(find_given(excerpt, score, settings, progress)[0].notes, 0.0, excerpt.duration), []

    def wanted(note: NoteEvent) -> bool:
        return settings.allows(note) and (not settings.bars or selection.belongs(note, settings.bars))

    aside = [note for note in aside if not note.departure or wanted(note)]
    parts = Parts([[] for _ in score.names], aside, score.instruments, score.names, percussion=score.percussion)
    for note in notes:
        (parts.notes[note.part] if wanted(note) else parts.others).append(note)
    notices.report_departures(score, [note for note in (*filter(wanted, notes), *aside) if note.departure], start)
    return parts, settings


def find_given(
    recording: Recording, score: Score, settings: Settings, progress: Progress, fixed: Collection[int] = ()
) -> tuple[Score, list[NoteEvent]]:
    """The score as it is played, with measured contours; and its omitted notes with those of players whom it lacks.

    The parts in `fixed` are known to be in the right key.
    """
    positions = locate(recording, len(score.names))
    written = settings.score is not None
    scored = written or bool(score.passages)
    heard, beams = analyze_with_positions(recording, positions, progress, score=scored, fast=settings.fast)
    if score.passages:
        score = heard_reading(score, heard.salience, settings.start, recording.duration)
    if written and settings.align:
        score = align(score, heard.salience, fixed=fixed, bars=settings.bars)
    rough = [ornamented(event, heard.salience) for event in selection.playable(score.notes)]
    if written:  # a score has no scoops and no vibrato, and refinement reaches less than a semitone
        rough = glided(rough, heard)
        rough = [event if np.ptp(event.contour) else swung for event, swung in zip(rough, bent(rough, heard))]
    position = position_parts(rough, beams, len(score.names)) if positions and rough else {}
    if position:
        groups = [[replace(t, position=at) for t in rough if position[t.part] == n] for n, at in enumerate(positions)]
        rough = [event for group in groups for event in group]
        events = [event for group, beam in zip(groups, beams) for event in refine(group, beam)]
    else:
        events = refine(rough, heard.peaks)
    if written:
        rivals = ([rough[index] for index in near] for near in neighbours(rough))
        events = [_as_heard(*note, heard) for note in zip(events, rough, rivals)]
        events = told_apart(events, heard.peaks)
    score = replace(score, notes=tuple(sorted(events, key=lambda event: event.start)))
    if not (written and settings.align):
        return score, []
    played, omitted, others = as_performed(score, heard)
    if position:  # the method steers by positions only if every note has one
        played, others = _positioned(played, position, positions, beams), _positioned(others, {}, positions, beams)
    return replace(score, notes=tuple(played)), [*omitted, *others]


def _positioned(
    notes: Sequence[NoteEvent], known: Mapping[int, int], positions: Sequence[Position], beams: Sequence[Peaks]
) -> list[NoteEvent]:
    """Each note at the position that is `known` for its part, or else at that from which it comes."""
    lone = [replace(note, part=index) for index, note in enumerate(notes) if note.part not in known]
    own = position_parts(lone, beams, 0) if lone else {}
    return [replace(t, position=positions[own[n] if n in own else known[t.part]]) for n, t in enumerate(notes)]


def _as_heard(refined: NoteEvent, written: NoteEvent, rivals: Sequence[NoteEvent], heard: FrameAnalysis) -> NoteEvent:
    """A score's note with its confidence. Where it is not heard, it must not drift onto another note."""
    pitch = written.hz_at(refined.times)
    off = 12 * np.log2(refined.contour / pitch)
    if abs(np.median(off)) > STRAYED:
        if (chance := probabilities([written], heard.salience.active).item()) < UNHEARD:
            return replace(written, confidence=chance)
        # The note before may still ring a semitone away. The scorer, which hears both, tells which pitch is this one's.
        if abs(np.median(off) - (own := _heard_offset(written, heard.salience))) > DISAGREEMENT:
            return replace(written.transposed(own, 0), confidence=chance)
    if np.abs(off).max() > STRAYED:
        # A note that the pedal holds dies away, and the next key then draws its contour. Vibrato is not drawn.
        drift, drawn = median_filter(off, SMOOTHING, mode="nearest"), np.zeros(len(off), bool)
        for rival in rivals:
            interval = 12 * np.log2(rival.hz_at(refined.times) / pitch)
            sounding = (refined.times >= rival.start) & (refined.times <= rival.end)
            drawn |= sounding & (np.abs(drift) > STRAYED) & (np.abs(interval - np.sign(drift)) < STRAYED)
        off[drawn] = 0.0 if drawn.all() else np.median(off[~drawn])
        refined = replace(refined, contour=pitch * 2 ** (off / 12))
    return replace(refined, confidence=probabilities([refined], heard.salience.active).item())


def _heard_offset(note: NoteEvent, salience: Salience) -> float:
    """Semitones by which the scorer hears a note above its written pitch."""
    frames = np.rint(note.times * FRAME_RATE).astype(int).clip(0, len(salience.hz) - 1)
    keys = (np.rint(hz_to_midi(note.contour)).astype(int) - LOWEST_KEY).clip(0, KEYS - 1)
    offsets = 12 * np.log2(salience.hz[frames, keys] / note.contour).clip(-1 / 12, 1 / 12)
    return float(np.average(offsets, weights=salience.active[frames, keys] + 1e-6))
