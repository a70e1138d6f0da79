"""`find_notes`: the notes and parts of a recording, without their sound."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.recording import Recording
from cwas.core.settings import Progress, Settings, checked_progress
from cwas.io.audio.reading import open_recording
from cwas.pipeline.driver import transcribe
from cwas.results.source import Part


def find_notes(
    audio: Any,
    rate: int | None = None,
    *,
    finder: str = "network",
    effort: str = "normal",
    n_sources: int | None = None,
    instruments: Sequence[str] | None = None,
    marks: Sequence[tuple[float, float, int]] | None = None,
    score: str | os.PathLike[str] | None = None,
    pitches: Any = None,
    align: bool = True,
    bars: tuple[int, int] | str | int | None = None,
    transpose: float | Mapping[str | int, float] | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    start: float = 0.0,
    duration: float | None = None,
    progress: Progress | None = None,
) -> list[Part]:
    """Find the notes and who plays them, without separating their sound.

    Parameters
    ----------
    audio, rate, finder, effort, n_sources, instruments, marks, score, pitches, align, transpose, fmin, fmax, progress
        As for `cwas.separate`.
    bars, start, duration : optional
        Look only at these bars, or this excerpt in seconds. Times still count from the start of the recording.

    Returns
    -------
    list of Part
        Lowest first; with a score, pitches, instruments or marks, in their order.

    Raises
    ------
    CwasError
        If the input or an option cannot be used.

    Examples
    --------
    >>> import numpy as np, cwas
    >>> t = np.arange(22050) / 22050
    >>> chord = sum(np.sin(2 * np.pi * h * hz * t) / h for hz in (262, 370) for h in range(1, 9))
    >>> [[note.name for note in part.notes] for part in cwas.find_notes(0.1 * chord, 22050)]
    [['C4'], ['F#4']]
    """
    settings = Settings(
        finder=finder,
        effort=effort,
        n_sources=n_sources,
        instruments=instruments,
        marks=marks,
        score=score,
        pitches=pitches,
        align=align,
        bars=bars,
        transpose=transpose,
        fmin=fmin,
        fmax=fmax,
        start=start,
        duration=duration,
    )
    report = checked_progress(progress)
    with open_recording(audio, rate) as recording:
        lines = lines_in_recording(recording, settings, report)
    report(1.0)
    return [Part(line) for line in lines]


def lines_in_recording(recording: Recording, settings: Settings, progress: Progress) -> list[Line]:
    """The notes on the whole recording's clock, so that they serve as its score."""
    found = transcribe(recording, settings, progress)
    shift = found.settings.start

    def shifted(notes: Sequence[NoteEvent]) -> tuple[NoteEvent, ...]:
        return tuple(replace(note, start=note.start + shift, end=note.end + shift) for note in notes)

    return [replace(line, notes=shifted(line.notes), omitted=shifted(line.omitted)) for line in found.lines]
