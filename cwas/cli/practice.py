"""``cwas practice``: MP3 files to learn a part from."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cwas.cli import common, options, values
from cwas.cli.options import PATH, repeated, switch, value
from cwas.core.errors import InputError, OptionError, OutputError
from cwas.core.settings import Settings

if TYPE_CHECKING:
    from cwas.core.line import Line
    from cwas.practice.options import Options
    from cwas.rhythm.grid import Rhythm
    from cwas.rhythm.signatures import Known

CONTEXT = 20.0  # s that are separated on each side of a range of times, in which to hear the players and the beat
PERCENT_FROM = 10  # a speed as high as this is meant in percent


def _speed(text: str) -> float:
    """From "0.75", "75%" or "75"."""
    number = values.number(str(text).removesuffix("%"), "a speed such as 0.75 or 75%")
    return number / 100 if str(text).endswith("%") or number >= PERCENT_FROM else number


def _listed(given: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(word.strip().lower() for text in given for word in text.split(","))


@click.command("practice")
@click.argument("given", metavar="FILE|RESULT", type=PATH)
@value("-o --output out", "DIR", "Gets the MP3 files. Default: practice.", PATH, Path("practice"))
@repeated("--part parts", "PART", "Only this part, by name, instrument or number. Repeatable.")
@repeated("--kind kinds", "KIND", "alone, without, loud or all. Default: the first three. Repeatable.", then=_listed)
@value("--others", "DB", "Level of the others where a part is loud. Default: -12.", values.number, -12.0)
@value("--speed", "X", "From 0.5 to 1.5, or 50% to 150%. The pitch stays.", _speed, 1.0)
@value("--semitones", "N", "Play it higher or lower, from -12 to 12, with fractions.", values.number, 0.0)
@value("--tuning", "HZ", "Bring the recording's own A to this pitch, such as 442.", values.number)
@value("--repeat repeats", "N", "Play it this many times, up to 100.", values.whole, 1)
@switch("--count-in", "Click a bar before each time.")
@switch("--click", "Click on every beat, following the players.")
@value("--tempo", "BPM", "About how many beats a minute the recording has. Found if not given.", values.number)
@value("--meter", "N/N", "The time signature, such as 3/4. Found if not given.")
@options.separating
@options.force
def command(
    given: Path, out: Path, parts: tuple[str, ...], tempo: float | None, meter: str | None, force: bool, **asked: Any
) -> None:
    """Make practice tracks: each part alone, left out, and loud.

    FILE is a recording, which is separated first. RESULT is the folder of a separation, and is used with its edits.
    To make several sets from one recording, run `cwas separate` once and give its folder.
    """
    from cwas.cli.given_result import checked_inputs, open_result, result_folder, title_of
    from cwas.cli.task import find_part
    from cwas.practice.options import Options
    from cwas.rhythm.signatures import Known

    wanted = Options(**{name: asked.pop(name) for name in vars(Options())})
    known, settings = Known.checked(tempo, meter), options.settings_of(asked)
    if known != Known() and not wanted.needs_beat:
        raise OptionError("--tempo and --meter describe the recording for --bars, --count-in and --click; see --speed")
    inputs = checked_inputs(given, settings)
    _check_folder(out)
    if result_folder(given) is None and wanted.timed:
        settings = _around(settings, wanted)

    from cwas.practice.passage import choose_passage
    from cwas.practice.tracks import plan_tracks, write_tracks

    with _blaming_a_late_start(given, wanted.start), open_result(given, settings) as result:
        lines, piece = [source._line for source in result.sources], title_of(given)
        chosen = list(dict.fromkeys(index for part in parts for index in find_part(part, lines, given, "to practise")))
        tracks = plan_tracks(result, chosen, wanted, piece, out)
        rhythm = _rhythm(lines, known, settings) if wanted.needs_beat else None
        notes, duration = [note for line in lines for note in line.notes], result._layout.length / result.rate
        within = replace(wanted, start=wanted.start - settings.start)
        passage = choose_passage(within, notes, duration, rhythm, str(given))
        with common.progress_bar(f"{len(tracks)} tracks") as progress:
            write_tracks(result, tracks, passage, wanted, piece, progress, force=force, inputs=inputs)
    for track in tracks:
        print(common.printable(track.path))
    for line in (lines[index] for index in dict.fromkeys(track.part for track in tracks) if index is not None):
        if line.doubt:
            common.notify(f"{line.name} is doubtful: {line.doubt}")
    if wanted.bars:
        common.notify(f"these bars lie from {passage.start:.1f} to {passage.end:.1f} s")


for _option in command.params:
    if _option.name == "bars" and isinstance(_option, click.Option):  # here they need no score
        _option.help = "Only these bars, such as 17-32: those of the score, or else as they are heard."


def _check_folder(out: Path) -> None:
    if out.is_file():
        raise OutputError(f"{out}: it is a file, but a folder is needed")
    if out.suffix.lower() == ".mp3" and not out.exists():
        raise OptionError(f"{out}: -o takes a folder, since there is a file for each track")


@contextmanager
def _blaming_a_late_start(given: Path, start: float) -> Iterator[None]:
    """A recording is separated from before `start`, and an error would name that earlier time."""
    from cwas.cli.given_result import result_folder
    from cwas.io.audio.reading import open_recording

    try:
        yield
    except InputError:
        if start and result_folder(given) is None:
            with open_recording(given) as recording:
                recording.excerpt(start)
        raise


def _around(settings: Settings, wanted: "Options") -> Settings:
    start = max(wanted.start - CONTEXT, 0)
    return replace(settings, start=start, duration=wanted.duration and wanted.start - start + wanted.duration + CONTEXT)


def _rhythm(lines: list["Line"], known: "Known", settings: Settings) -> "Rhythm":
    from cwas.io.scores import read_score
    from cwas.rhythm.finding import find_rhythm

    with warnings.catch_warnings(action="ignore"):  # they were given when the notes were found
        score = None if settings.score is None else read_score(settings.score)
    return find_rhythm(lines, known, score)
