"""``cwas notes``: find the notes without separating their sound."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cwas.cli import common, options, values
from cwas.cli.table_output import STDOUT, choose_format, format_option, output_option, output_stream
from cwas.core.errors import OptionError
from cwas.core.settings import Settings
from cwas.io import tables

if TYPE_CHECKING:
    from cwas.core.line import Line

FORMATS = (*tables.FORMATS, "midi", "musicxml")
COLUMNS = ("part", "note", "midi", "hz", "cents", "start", "end", "confidence", "level")
IN_SCORE = ("bar", "beat")  # further columns if the score has bars
DEPARTING = ("departure",)  # and if any note is added or omitted


@click.command("notes")
@click.argument("file", type=options.PATH)
@output_option
@format_option(FORMATS)
@options.as_json
@options.finding
@options.switch("--bends", "Give the MIDI file pitch bends that follow the notes.")
@options.switch("--plain", "Give the MIDI file no bars: each note is at its own time, at 120 beats a minute.")
@options.value("--tempo", "BPM", "About how many beats a minute. Found if not given.", values.number)
@options.value("--meter", "N/N", "The time signature, such as 3/4. Found if not given.")
@options.value("--key", "KEY", "The key at concert pitch, such as Bb or F#m. Found if not given.")
@options.force
def command(
    file: Path, output: Path | None, format: str | None, as_json: bool, bends: bool, plain: bool,
    tempo: float | None, meter: str | None, key: str | None, force: bool, **finding: Any,
) -> None:  # fmt: skip
    """List the notes, or save them as sheet music or MIDI.

    Give -o FILE.musicxml or -o FILE.mid for a file with bars and a staff or track for each part. You can correct it
    and give it to `cwas separate --score`. Times count from the start of the recording, also with --start or --bars.
    """
    format = choose_format(format, as_json, output, FORMATS)
    if format == "midi" and output in (None, STDOUT) and sys.stdout.isatty():
        raise OptionError("MIDI cannot be shown on a terminal; give -o FILE.mid")
    if (bends or plain) and format != "midi":
        raise OptionError(f"--{'bends' if bends else 'plain'} is for a MIDI file; give -o FILE.mid")
    from cwas.rhythm.signatures import Known

    known = Known.checked(tempo, meter, key)
    if known != Known() and (plain or format in tables.FORMATS):
        remedy = "leave out --plain" if plain else "give -o FILE.musicxml or -o FILE.mid"
        raise OptionError(f"--tempo, --meter and --key are for a file with bars; {remedy}")
    settings = options.settings_of(finding)
    with output_stream(output, force=force, inputs=common.checked_inputs(settings, file)) as stream:
        lines = _find(file, settings)
        if not any(line.notes for line in lines):
            common.notify(f"{file}: no pitched notes found")
        if plain:
            from cwas.io.scores.midi_writer import write_midi

            write_midi(lines, stream.buffer, bends=bends)
        elif format not in tables.FORMATS:
            from cwas.results.save_notes import write_notation

            write_notation(lines, stream.buffer, format, known, settings.score, title=file.stem, bends=bends)
        else:
            rows = _rows(lines)
            barred, departing = (any(row[name] is not None for row in rows) for name in ("bar", "departure"))
            tables.write_table(rows, stream, format, columns=COLUMNS + IN_SCORE * barred + DEPARTING * departing)


def _find(file: Path, settings: Settings) -> list["Line"]:
    from cwas.io.audio.reading import open_recording
    from cwas.results.find_notes import lines_in_recording

    with open_recording(file) as recording, common.working(file.name) as progress:
        return lines_in_recording(recording, settings, progress)


def _rows(lines: Sequence["Line"]) -> list[dict[str, Any]]:
    return [
        {
            "part": line.name,
            **tables.pitch_cells(note.hz, note.key),
            "start": round(float(note.start), 3),
            "end": round(float(note.end), 3),
            "confidence": round(float(note.confidence), 2),
            "level": note.level and round(note.level, 1),
            "bar": note.bar,
            "beat": note.beat,
            "departure": note.departure,
        }
        for line in lines
        for note in sorted((*line.notes, *line.omitted), key=lambda note: note.start)
    ]
