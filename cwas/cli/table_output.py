"""Where the commands that print a table send it, and in which format."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from cwas.cli.common import notify
from cwas.cli.options import PATH, Decorator, value
from cwas.core.errors import OptionError
from cwas.io.atomic import new_file

EXTENSIONS = {".txt": "text", ".csv": "csv", ".json": "json", ".mid": "midi", ".midi": "midi"}
EXTENSIONS |= {".musicxml": "musicxml", ".xml": "musicxml"}
STDOUT = Path("-")

output_option = value("-o --output", "FILE", "Save to this file instead of printing.", PATH)


def format_option(choices: Sequence[str]) -> Decorator:
    """--format, for a table."""
    return value("--format", "|".join(choices), "What to print or save. Default: by the file's extension, else text.")


def choose_format(format: str | None, as_json: bool, output: Path | None, choices: Sequence[str]) -> str:
    """The format that was asked for, else the one that the output's extension stands for."""
    if as_json:
        if format is not None and format.lower() != "json":
            raise OptionError(f"give --json or --format {format}, not both")
        return "json"
    implied = "text" if output is None or output == STDOUT else EXTENSIONS.get(output.suffix.lower(), "")
    if format is None:
        if implied not in choices:
            known = ", ".join(extension for extension, name in EXTENSIONS.items() if name in choices)
            raise OptionError(f"{output}: end its name in one of {known}, or give --format")
        return implied
    if (chosen := EXTENSIONS.get(f".{format.lower()}", format.lower())) not in choices:
        raise OptionError(f"--format must be one of {', '.join(choices)}, not {format!r}")
    return chosen


@contextmanager
def output_stream(output: Path | None, *, force: bool, inputs: Sequence[Path]) -> Iterator[TextIO]:
    """Standard output, or a file that appears once it is whole. Enter before the work, to fail early."""
    if output is None or output == STDOUT:
        yield sys.stdout
        return
    with (
        new_file(output, force=force, inputs=inputs) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as stream,
    ):
        yield stream
    notify(f"saved {output}")
