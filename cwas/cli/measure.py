"""``cwas measure``: how each note is played, as a table and a picture."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from cwas.cli import common, options
from cwas.cli.inspect import DPI, PICTURES
from cwas.cli.table_output import STDOUT, choose_format, format_option, output_option, output_stream
from cwas.core.errors import OptionError
from cwas.io import tables
from cwas.io.atomic import new_file

HEADINGS = {  # of the columns that fit a terminal
    **{column: column for column in ("part", "note", "bar", "beat", "start", "end")},
    "asynchrony": "ms late",
    "deviation": "cents sharp",
    "vibrato_rate": "vibrato Hz",
    "vibrato_extent": "vibrato cents",
    "level": "level_db",
}


@click.command("measure")
@click.argument("given", metavar="FILE|RESULT", type=options.PATH)
@output_option
@format_option(tables.FORMATS)
@options.as_json
@options.value("--plot", "PICTURE", "Draw intonation, dynamics and timing: .png, .svg or .pdf.", options.PATH)
@options.separating
@options.force
def command(
    given: Path,
    output: Path | None,
    format: str | None,
    as_json: bool,
    plot: Path | None,
    force: bool,
    **separating: Any,
) -> None:
    """Measure each note's intonation, vibrato, level and timing.

    FILE is a recording, which is separated first. RESULT is the folder of a separation, and is used with its edits.
    With a score, the table also says how early or late each note is against the others on its beat. Times count from
    the start of the stems.
    """
    format = choose_format(format, as_json, output, tables.FORMATS)
    output = None if output == STDOUT else output
    if plot is not None and plot.suffix.lower() not in PICTURES:
        raise OptionError(f"{plot}: end the picture's name in one of {', '.join(PICTURES)}")
    if plot and output and plot.resolve() == output.resolve():
        raise OptionError("the picture and the table each need a name of their own")
    settings = options.settings_of(separating)

    from cwas.cli.given_result import checked_inputs, open_result
    from cwas.performance.table import COLUMNS, note_rows, rounded

    inputs = checked_inputs(given, settings)
    with ExitStack() as stack:
        picture = plot and stack.enter_context(new_file(plot, force=force, inputs=inputs))
        stream = stack.enter_context(output_stream(output, force=force, inputs=inputs))
        result = stack.enter_context(open_result(given, settings))
        rows = [rounded(row) for row in note_rows([source._played for source in result.sources])]
        if picture:
            from cwas.view import performance, style

            ax = style.offscreen(performance.SIZE)
            performance.plot_performance(result, ax)
            style.save(ax, picture, picture.suffix[1:].lower(), DPI)
        shown, columns = (_for_people(rows), ()) if format == "text" else (rows, COLUMNS)
        if output:
            tables.write_table(shown, stream, format, columns=columns)
        summary = f"its tuning is A4 = {result.tuning:.1f} Hz" if rows else "no pitched notes found"
    if not output:  # once the picture is in place, since the reader of a pipe may leave early
        tables.write_table(shown, sys.stdout, format, columns=columns)
        sys.stdout.flush()
    common.notify(f"{given}: {summary}")
    if plot:
        common.notify(f"saved {plot}")


def _for_people(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Without the columns that hold nothing."""
    kept = [column for column in HEADINGS if any(row[column] is not None for row in rows)]
    rows = [row | {"asynchrony": row["asynchrony"] and 1000 * row["asynchrony"]} for row in rows]
    return [{HEADINGS[column]: row[column] for column in kept} for row in rows]
