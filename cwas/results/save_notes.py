"""`save_notes`: parts as sheet music, or as a MIDI file with their bars."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from cwas.core.errors import OptionError
from cwas.core.line import Line
from cwas.io.atomic import new_file
from cwas.io.scores import read_score
from cwas.io.scores.midi_writer import write_midi
from cwas.io.scores.musicxml_writer import write_musicxml
from cwas.results.separation import Separation
from cwas.results.source import Part
from cwas.rhythm.finding import find_rhythm
from cwas.rhythm.signatures import Known

FORMATS = {".musicxml": "musicxml", ".xml": "musicxml", ".mid": "midi", ".midi": "midi"}


def save_notes(
    parts: Sequence[Part] | Separation,
    path: str | os.PathLike[str],
    *,
    tempo: float | None = None,
    meter: str | None = None,
    key: str | None = None,
    score: str | os.PathLike[str] | None = None,
    plain: bool = False,
    force: bool = False,
) -> Path:
    """Write notes as sheet music, or as a MIDI file with a tempo map, metre and key.

    The bars are those of the score that the notes were found with. Without one they are found from the notes.

    Parameters
    ----------
    parts : list of Part, or Separation
        From `cwas.find_notes` or `cwas.separate`; all of them or some.
    path : path
        Ends in ``.musicxml`` or ``.mid``.
    tempo : float, optional
        About how many beats a minute. The beat of 6/8 is a dotted quarter, and that of 2/2 a half note.
    meter : str, optional
        The time signature, such as "3/4". With this or `tempo`, a score's bars are not used.
    key : str, optional
        At concert pitch, such as "Bb" or "F#m".
    score : path, optional
        The one that the notes were found with, for its time and key signatures. Else they are told from the notes.
    plain : bool
        Write the MIDI file without bars: at 120 beats a minute, with each note at the time when it was played.
    force : bool
        Replace an earlier file.

    Returns
    -------
    Path

    Raises
    ------
    CwasError
        If an option cannot be used, or the file cannot be written.

    Warns
    -----
    CwasWarning
        If the music has no beat.
    """
    path, known = Path(path), Known.checked(tempo, meter, key)
    if (format := FORMATS.get(path.suffix.lower())) is None:
        raise OptionError(f"{path}: end its name in one of {', '.join(FORMATS)}")
    if plain and (format != "midi" or known != Known()):
        raise OptionError("plain is for a MIDI file without a tempo, meter or key")
    sources = parts.sources if isinstance(parts, Separation) else parts
    if not isinstance(sources, Sequence) or not all(isinstance(part, Part) for part in sources):
        raise OptionError(f"parts must be what find_notes or separate returns, not {parts!r:.60}")
    lines = [replace(part._line, name=part.name, instrument=part.instrument) for part in sources]
    inputs = [*(parts._inputs if isinstance(parts, Separation) else ()), *([] if score is None else [score])]
    with new_file(path, force=force, inputs=inputs) as draft, open(draft, "wb") as stream:
        if plain:
            write_midi(lines, stream)
        else:
            write_notation(lines, stream, format, known, score, title=path.stem)
    return path


def write_notation(
    lines: Sequence[Line],
    stream: BinaryIO,
    format: str,
    known: Known,
    score: str | os.PathLike[str] | None,
    *,
    title: str,
    bends: bool = False,
) -> None:
    """In the format "musicxml" or "midi"."""
    with warnings.catch_warnings(action="ignore"):  # they were given when the notes were found
        written = None if score is None else read_score(score)
    rhythm = find_rhythm(lines, known, written)
    if format == "midi":
        write_midi(lines, stream, bends=bends, rhythm=rhythm)
    else:
        write_musicxml(lines, stream, rhythm, title=title)
