"""Notes and parts from a score or from pitch contours."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from cwas.alignment import selection
from cwas.alignment.align import align
from cwas.alignment.pieces import SMOOTHING, ornamented
from cwas.alignment.readings import heard_reading
from cwas.core.errors import OptionError
from cwas.core.note_event import STEP, NoteEvent, Score, neighbours
from cwas.core.parts import Parts
from cwas.core.recording import Recording
from cwas.core.settings import Progress, Settings
from cwas.core.units import hz_to_midi
from cwas.io.scores import read_score
from cwas.io.scores.pitches import read_pitches
from cwas.notes.cells import probabilities
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.notes.refine import refine
from cwas.notes.salience import FRAME_RATE, KEYS, LOWEST_KEY, Salience
from cwas.notes.tracking import bent
from cwas.parts.positions import analyze_with_positions, locate, position_parts
from cwas.parts.unisons import told_apart
from cwas.pipeline.lines import within

UNHEARD = 0.1  # mean probability of a written note
STRAYED = 0.5  # semitones from the written pitch, beyond which a contour is nearer to the next key
DISAGREEMENT = 0.4  # semitones between such a contour and the scorer's pitch, from which it has followed another note


def from_score(recording: Recording, settings: Settings, progress: Progress) -> tuple[Parts, Settings]:
    """The parts of the score or the pitch contours, in their order, and the settings with the time of their bars."""
    start, end = settings.start, settings.start + recording.excerpt(settings.start, settings.duration).duration
    score = read_pitches(settings.pitches) if settings.score is None else read_score(settings.score)
    if settings.count not in (None, len(score.names)):
        raise OptionError(f"{score.label} has {len(score.names)} parts, not the {settings.count} asked for")
    score, fixed = selection.transposed(score, settings.transpose)
    if settings.bars:
        selection.check_bars(score, settings.bars)
    aligned = settings.score is not None and settings.align
    if aligned:  # only alignment needs to hear the whole recording
        score = find_given(recording, score, settings, progress, fixed)
    if settings.bars:
        start, end = (round(at, 3) for at in selection.time_of_bars(score, settings.bars, start, end))
        settings = replace(settings, start=start, duration=round(max(end - start, STEP), 3))
    excerpt = recording.excerpt(settings.start, settings.duration)
    if aligned:
        notes = within(score.notes, start, excerpt.duration)
    else:
        score = replace(score, notes=tuple(within(score.notes, start, excerpt.duration)))
        notes = within(find_given(excerpt, score, settings, progress).notes, 0.0, excerpt.duration)
    parts = Parts([[] for _ in score.names], [], score.instruments, score.names)
    for note in notes:
        wanted = settings.allows(note) and (not settings.bars or selection.belongs(note, settings.bars))
        (parts.notes[note.part] if wanted else parts.others).append(note)
    return parts, settings


def find_given(
    recording: Recording, score: Score, settings: Settings, progress: Progress, fixed: Collection[int] = ()
) -> Score:
    """The score as it is played, with measured contours. The parts in `fixed` are known to be in the right key."""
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
        rough = [event if np.ptp(event.contour) else swung for event, swung in zip(rough, bent(rough, heard))]
    if positions and rough:
        position = position_parts(rough, beams, len(score.names))
        groups = [[replace(t, position=at) for t in rough if position[t.part] == n] for n, at in enumerate(positions)]
        rough = [event for group in groups for event in group]
        events = [event for group, beam in zip(groups, beams) for event in refine(group, beam)]
    else:
        events = refine(rough, heard.peaks)
    if written:
        rivals = ([rough[index] for index in near] for near in neighbours(rough))
        events = [_as_heard(*note, heard) for note in zip(events, rough, rivals)]
        events = told_apart(events, heard.peaks)
    return replace(score, notes=tuple(sorted(events, key=lambda event: event.start)))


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
