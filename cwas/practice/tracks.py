"""Write the practice tracks of a result."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cwas.core.compute import parallel
from cwas.core.errors import InputError, OptionError
from cwas.core.settings import Progress
from cwas.io.atomic import DRAFTS, check_target, uninterrupted, writing
from cwas.io.audio.encoding import Encoding
from cwas.io.audio.format import Tags
from cwas.io.scratch import scratch_folder
from cwas.performance.table import tuning_cents
from cwas.practice import titles
from cwas.practice.mixing import Mixer
from cwas.practice.options import KINDS, Options
from cwas.practice.passage import Passage
from cwas.results.separation import Separation
from cwas.spectral.stretching import MAX_SEMITONES

MIXING_SHARE = 0.25  # of the time, roughly, for the progress reports


class Track(NamedTuple):
    part: int | None  # None if it is the same for all
    kind: str
    title: str
    path: Path


def plan_tracks(result: Separation, parts: Sequence[int], options: Options, piece: str, folder: Path) -> list[Track]:
    """Of `parts`, or if there are none of every part. A soloist has no others to leave out, and gets one track."""
    lines = [replace(source._line, name=source.name) for source in result.sources]
    kinds = dict.fromkeys(options.kinds or (KINDS[:3] if len(lines) > 1 else ["all"]))
    labels = titles.part_labels(lines)
    wanted: list[tuple[int | None, str, str]] = [(None, "all", "")] if "all" in kinds else []
    wanted += [(part, kind, labels[part]) for part in parts or range(len(lines)) for kind in kinds if kind != "all"]
    if not wanted:
        raise InputError(f"{piece}: no pitched notes found, so it has no parts")
    return [
        Track(part, kind, titles.title(label, kind, options), folder / titles.file_name(piece, label, kind, options))
        for part, kind, label in wanted
    ]


def write_tracks(
    result: Separation,
    tracks: Sequence[Track],
    passage: Passage,
    options: Options,
    piece: str,
    progress: Progress,
    *,
    force: bool,
    inputs: Sequence[Path],
) -> None:
    """All of them, into their one folder, or after an error none."""
    folder, written = tracks[0].path.parent, count(1)

    def check() -> None:
        for track in tracks:
            check_target(track.path, force=force, inputs=inputs)

    check()
    parts = sorted({track.part for track in tracks if track.part is not None})
    mixer = Mixer(result, parts, passage, _retuned(options, result), lambda done: progress(MIXING_SHARE * done))
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder, DRAFTS) as scratch:

            def write(index: int) -> Path:
                track, draft = tracks[index], scratch / f"{index}.part"
                tags = Tags(track.title, artist=piece, album=f"{piece} (practice)", track=f"{index + 1}/{len(tracks)}")
                chunks = mixer.track(track.part, track.kind)
                Encoding("mp3").write(draft, chunks, mixer.rate, mixer.channels, mixer.length, tags=tags)
                progress(MIXING_SHARE + (1 - MIXING_SHARE) * next(written) / len(tracks))
                return draft

            drafts = parallel(write, range(len(tracks)))
            check()
            with uninterrupted():
                for draft, track in zip(drafts, tracks):
                    os.replace(draft, track.path)


def _retuned(options: Options, result: Separation) -> Options:
    """With the semitones that also take the recording's own A to the one that is asked for."""
    if options.tuning is None:
        return options
    own = tuning_cents([note for source in result.sources for note in source._line.notes]) / 100
    semitones = options.semitones + float(12 * np.log2(options.tuning / 440)) - own
    if abs(semitones) > MAX_SEMITONES:
        raise OptionError(f"--semitones and --tuning together make {semitones:+.2f} semitones, which is over an octave")
    return replace(options, semitones=semitones)
