"""The options that commands share. Those for finding and separating notes are named as the fields of `Settings`."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from cwas import methods
from cwas.cli import values
from cwas.core.errors import OptionError
from cwas.core.settings import DEFAULT_METHOD, EFFORTS, FINDERS, GROUPINGS, Settings
from cwas.io.audio.encoding import SUBTYPES

Decorator = Callable[[Any], Any]

PATH = click.Path(readable=False, path_type=Path)  # whoever opens it reports why that fails, file by file


def value(flags: str, metavar: str, help: str, type: Any = str, default: Any = None) -> Decorator:
    """`flags` may end in the name of the command's parameter. `help` states any default, in words."""
    return click.option(*flags.split(), metavar=metavar, help=help, type=type, default=default)


def repeated(flags: str, metavar: str, help: str, type: Any = str, then: Callable[[Any], Any] = tuple) -> Decorator:
    """`then` makes the parameter from all the values."""
    return click.option(
        *flags.split(), metavar=metavar, help=help, type=type, multiple=True, callback=lambda _, __, given: then(given)
    )


def switch(flags: str, help: str) -> Decorator:
    return click.option(*flags.split(), help=help, is_flag=True)


def together(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def settings_of(given: dict[str, Any]) -> Settings:
    """From the parameters that `finding`, `separating` and their like give a command."""
    own = {name: given[name] for name in given if name not in _METHOD_FLAGS}
    return Settings(**own, method_options={name: given[name] for name in given if name in _METHOD_FLAGS})


def _listed(choices: Iterable[str]) -> str:
    default, *others = choices
    return ", ".join([f"{default} (default)", *others])


def _method_flags() -> dict[str, Decorator]:
    """One for each option that a method declares."""
    helps: dict[str, list[str]] = {}
    for method in methods.available().values():
        for name, declared in method.options.items():
            helps.setdefault(name, []).append(f"For {method.name}, {declared.help}: {_listed(declared.choices)}.")
    return {name: value(f"--{name.replace('_', '-')} {name}", "HOW", " ".join(own)) for name, own in helps.items()}


def _pitch_tables(paths: tuple[Path, ...]) -> Path | tuple[Path, ...] | None:
    return paths[0] if len(paths) == 1 else paths or None


def _transposition(pairs: Sequence[tuple[str, float]]) -> float | Sequence[tuple[str, float]] | None:
    if all(part for part, _ in pairs):
        return pairs or None
    if len(pairs) > 1:
        raise OptionError("give --transpose once for the whole score, or once for each part as PART=N")
    return pairs[0][1]


_METHOD_FLAGS = _method_flags()

force = switch("--force", "Replace earlier output. An input is never replaced.")
as_json = switch("--json as_json", "Print the result as JSON, for scripts.")
encoding = together(
    value("--format", "|".join(SUBTYPES), "Format of the stems. Default: wav.", default="wav"),
    value("--bits", "N", "16, 24 or 32 (float, the default) for wav; 16 or 24 for flac.", values.whole),
)
sources = value("-n --sources n_sources", "N", "Number of parts. Estimated if not given.", values.whole)
given_notes = together(
    value("--score", "FILE", "MusicXML, or MIDI with a track for each part.", PATH),
    repeated(
        "--pitches", "CSV", "A table of pitch over time. Repeat it if each part has its own.", PATH, _pitch_tables
    ),
    click.option(
        "--no-align",
        "align",
        is_flag=True,
        callback=lambda _, __, given: not given,
        help="Keep the score's times, repeats and pitch as they are.",
    ),
    repeated(
        "--transpose",
        "[PART=]N",
        "Semitones from the score to the audio, for all of it or a part. Found if not given. Repeatable.",
        values.transposition,
        _transposition,
    ),
)
excerpt = together(
    value("--start", "TIME", "Start of an excerpt, such as 83.5 or 1:23.5.", values.seconds, 0.0),
    value("--duration", "TIME", "How long the excerpt lasts.", values.seconds),
)
finding = together(
    sources,
    value("--instruments", "NAMES", "Who plays, such as violin,piano. Names and orders the stems."),
    repeated("--mark marks", "TIME,NOTE,PART", "Pin a note to a part, such as 1:23.5,A4,2. Repeatable.", values.mark),
    value("--finder", "NAME", f"How notes are found: {_listed(FINDERS)}.", default=FINDERS[0]),
    value(
        "--effort",
        "|".join(EFFORTS),
        "fast takes half the time, and best three times as long. Default: normal.",
        default=EFFORTS[0],
    ),
    given_notes,
    value("--bars", "FIRST-LAST", "Only these bars of the score, such as 17-32."),
    value("--fmin", "HZ", "Lowest note, such as 190 or G3.", values.lowest_hz),
    value("--fmax", "HZ", "Highest note, such as 900 or A5.", values.highest_hz),
    excerpt,
)
separating = together(
    finding,
    value("--by", "|".join(GROUPINGS), "A stem for each part (default) or for each note.", default=GROUPINGS[0]),
    value("--method", "NAME", f"How the sound is separated: {_listed(methods.available())}.", default=DEFAULT_METHOD),
    *_METHOD_FLAGS.values(),
)
