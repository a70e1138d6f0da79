"""`separate`: check the input, run the pipeline, and collect the stems."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cwas import methods
from cwas.core.note_event import Clip
from cwas.core.settings import Progress, Settings
from cwas.io.audio.reading import open_recording
from cwas.pipeline.driver import Job
from cwas.results.separation import Separation, assemble
from cwas.wavelet.joining import Piece


def separate(
    audio: Any,
    rate: int | None = None,
    *,
    method: str = "coherent",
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
    by: str = "part",
    fmin: float | None = None,
    fmax: float | None = None,
    shared: str | None = None,
    start: float = 0.0,
    duration: float | None = None,
    progress: Progress | None = None,
    **method_options: str | None,
) -> Separation:
    """Separate pitched instruments playing together.

    Parameters
    ----------
    audio : path or array
        A sound file, or samples as (samples,), (samples, channels) or (channels, samples).
        Integer PCM is scaled to floats with full scale at 1.
    rate : int, optional
        Sample rate of an array in Hz.
    method : {"coherent", "similarity", "cam", "casa", "duet", "stereo"}
        How sound that notes share is split. "duet" and "stereo" need two different channels.
    finder : {"network", "klapuri"}
        How notes are found when no score or pitches are given. "klapuri" is the 2012 paper's estimator, with
        nothing fitted.
    effort : {"normal", "fast", "best"}
        "fast" takes about half the time, for a preview: it misses more short notes, and its stems leak more.
        "best" takes three times as long, and gives the same notes with slightly cleaner stems, for the default method.
    n_sources : int, optional
        Number of parts, with one for any drums. Estimated unless given.
    instruments : sequence of str, optional
        What each player plays, such as ``["violin", "piano"]``. The sources come in this order, under these names.
    marks : sequence of (seconds, hz, part), optional
        Notes whose part is known; those nearby follow them. Parts count from 0, and times from the start of the
        recording, also with `start`.
    score : path, optional
        A MusicXML or MIDI file. Each of its parts or tracks becomes a source.
    pitches : path or sequence of (times, hz), optional
        A pitch contour for each source, in seconds and Hz, with 0 Hz for silence; or a table of them.
    align : bool
        Fit the score to the audio: its timing, repeats, excerpt, tuning and key. One that fits is left as it is.
    bars : (first, last) or str, optional
        Separate only these bars of the score, such as ``(17, 32)`` or ``"17-32"``. Times in the result count from
        their start, which is ``settings["start"]``.
    transpose : float or mapping, optional
        Semitones by which the audio lies above the score, or above parts of it by name or index, such as
        ``{"Clarinet": -2}``. Found unless given.
    by : {"part", "note"}
        Whether a source is a line of music or a single note.
    fmin, fmax : float, optional
        Lowest and highest pitch of a note, in Hz.
    shared : {"rebuild", "remove", "flatten", "synthesize", "split"}, optional
        What the method "similarity" does with a partial that notes share.
    start, duration : float, optional
        Separate only this excerpt, in seconds. Times in the result count from its start.
    progress : callable, optional
        Called now and then with the fraction done, which rises to 1.
    **method_options
        Any other options that the method declares.

    Returns
    -------
    Separation
        Its sources and residual are shaped like the input and add up to it.

    Raises
    ------
    CwasError
        If the input or an option cannot be used.

    Examples
    --------
    >>> import numpy as np, cwas
    >>> t = np.arange(22050) / 22050
    >>> chord = sum(np.sin(2 * np.pi * h * hz * t) / h for hz in (262, 370) for h in range(1, 9))
    >>> [source.name for source in cwas.separate(0.1 * chord, 22050).sources]
    ['C4', 'F#4']
    """
    settings = Settings(
        method=method,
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
        by=by,
        fmin=fmin,
        fmax=fmax,
        start=start,
        duration=duration,
        method_options={"shared": shared, **method_options},
    )
    methods.choose(settings)  # before a long file is decoded
    with open_recording(audio, rate) as recording:
        job = Job(recording, settings, progress)
        layout = job.recording.layout
        residual: np.ndarray = np.empty((layout.channels, layout.length), layout.dtype)
        pieces: list[list[Clip]] = [[] for _ in job.lines]
        partials: dict[int | None, list[Piece]] = {}
        for block in job.blocks():
            residual[:, block.start : block.stop] = block.residual()
            for index, clip in block.stems.items():
                pieces[index].append(clip)
            for note, piece in block.pieces.items():
                partials.setdefault(note, []).append(piece)
    clips = [Clip.sum(pieces.pop(0), layout.channels) for _ in job.lines]  # popped, to free each as it goes
    given = [audio, score, *(pitches if isinstance(pitches, list | tuple) else [pitches])]
    inputs = tuple(os.path.abspath(path) for path in given if isinstance(path, str | os.PathLike))
    result = assemble(job.lines, clips, residual, layout, recording.rate, job.settings.plain(), partials)
    return replace(result, _inputs=inputs)
