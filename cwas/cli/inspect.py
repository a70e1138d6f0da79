"""``cwas inspect``: the wavelet spectrogram and scalogram as a picture, and the partials as a table."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from cwas.cli import common, options, values
from cwas.cli.options import PATH, switch, value
from cwas.cli.table_output import STDOUT, choose_format, format_option, output_stream
from cwas.core.errors import OptionError
from cwas.core.settings import Settings
from cwas.io import tables
from cwas.io.atomic import new_file

if TYPE_CHECKING:
    import numpy as np

    from cwas.core.partial import Partial
    from cwas.view.picture_data import PictureData
    from cwas.view.traces import Trace

PICTURES = (".png", ".svg", ".pdf")
DPI = 130
BRIEF_ROWS = 20
FINDING_SHARE = 0.4  # of the whole time, roughly
TRACKS_SHARE = 0.7  # of the rest

Found = list[tuple[dict[str, Any], "Partial | None"]]  # a row of the table, and its partial if that is wanted


class Wanted(NamedTuple):
    """What to compute."""

    notes: bool
    tracks: bool  # in the table, instead of the regions
    sound: bool  # of the table's partials
    lines: bool  # the tracks in the picture
    squeezed: bool
    resolution: float | None


@click.command("inspect")
@click.argument("file", type=PATH)
@value("-o --output", "PICTURE", "A .png, .svg or .pdf file.", PATH)
@value("--table", "FILE", "Save the table of partials: .txt, .csv or .json.", PATH)
@format_option(tables.FORMATS)
@options.as_json
@value("--sdif", "FILE", "Save the table's partials as SDIF.", PATH)
@switch("--tracks", "List and save tracks, which begin and end, instead of regions.")
@value("--resolution", "HZ", "Least distance of two tracks. Default: follows the sound.", values.number)
@switch("--synchrosqueezed", "Draw a picture that is sharp in time and frequency.")
@options.excerpt
@value("--fmin", "HZ", "Lowest frequency or note to show.", values.lowest_hz)
@value("--fmax", "HZ", "Highest frequency or note to show.", values.highest_hz)
@value("--within-db", "DB", "How far below the loudest sound to go. Default: 60.", values.number, 60.0)
@value("--divisions", "N[,N...]", "Bands per octave, or for each from 21.5 Hz up.")
@value("--wavelet", "cmorB-C", "A complex Morlet wavelet, as PyWavelets names it.")
@options.sources
@options.given_notes
@switch("--no-notes", "Do not look for notes to colour the partials by.")
@options.force
def command(
    file: Path,
    output: Path | None,
    table: Path | None,
    format: str | None,
    as_json: bool,
    sdif: Path | None,
    tracks: bool,
    resolution: float | None,
    synchrosqueezed: bool,
    fmin: float | None,
    fmax: float | None,
    within_db: float,
    divisions: str | None,
    wavelet: str | None,
    no_notes: bool,
    force: bool,
    **finding: Any,
) -> None:
    """Draw the wavelet spectrogram, and list the partials.

    If no output is asked for, the picture is named after FILE and saved in the current folder.
    Times count from the start of the recording, also with --start.
    """
    if no_notes and any(finding[name] is not None for name in ("n_sources", "score", "pitches")):
        raise OptionError("--no-notes does not go with -n, --score or --pitches")
    brief = table is None and format is None and not as_json
    table = None if table == STDOUT else table
    if output is None and (synchrosqueezed or (sdif is None and brief)):
        output = Path(f"{file.stem}.png")
    if output is not None and output.suffix.lower() not in PICTURES:
        raise OptionError(f"{output}: end the picture's name in one of {', '.join(PICTURES)}; --table saves a table")
    targets = [path.resolve() for path in (output, table, sdif) if path is not None]
    if len(set(targets)) < len(targets):
        raise OptionError("the picture, the table and the SDIF file each need a name of their own")
    format = choose_format(format, as_json, table, tables.FORMATS)
    settings = options.settings_of(finding)
    bands = {"divisions": _divisions(divisions), "wavelet": wavelet, "fmin": fmin, "fmax": fmax}

    from cwas.io.sdif import write_sdif
    from cwas.view import analysis, style
    from cwas.view.table import COLUMNS
    from cwas.wavelet.tracking import check_resolution

    check_resolution(resolution)
    analysis.check_ranges(fmin, fmax, within_db)
    inputs = common.checked_inputs(settings, file)
    with ExitStack() as stack:
        picture, notes = (
            path and stack.enter_context(new_file(path, force=force, inputs=inputs)) for path in (output, sdif)
        )
        stream = stack.enter_context(output_stream(table, force=force, inputs=inputs))
        lines = output is not None and not synchrosqueezed
        wanted = Wanted(not no_notes, tracks, sdif is not None, lines, synchrosqueezed, resolution)
        data, traces, sharp, found = _analyze(file, settings, bands, within_db, wanted)
        if picture:
            ax = analysis.draw(data, style.offscreen(analysis.SIZE), fmin, fmax, file.name, traces, sharp)
            style.save(ax, picture, picture.suffix[1:].lower(), DPI)
        if notes:
            write_sdif([partial for _, partial in found if partial], notes)
        rows = [row for row, _ in found]
        if table is not None:
            tables.write_table(rows, stream, format, columns=COLUMNS)
    # Printed once the files are in place, since the reader of a pipe may leave early.
    if table is None:
        tables.write_table(_strongest(rows) if brief else rows, sys.stdout, format, columns=COLUMNS)
        sys.stdout.flush()
    if brief and len(rows) > BRIEF_ROWS:
        common.notify(f"these are the {BRIEF_ROWS} strongest of {len(rows)} partials; --format text lists all")
    if not rows:
        common.notify(f"{file}: no partials found")
    elif not no_notes and not data.names:
        common.notify(f"{file}: no pitched notes found")
    for path in filter(None, (sdif, output)):
        common.notify(f"saved {path}")


def _divisions(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(count) for count in text.split(",")]
    except ValueError as error:
        raise OptionError(f"--divisions takes whole numbers such as 48 or 16,32,64, not {text!r}") from error


def _analyze(
    file: Path, settings: Settings, bands: dict[str, Any], within_db: float, wanted: Wanted
) -> tuple["PictureData", list["Trace"], "np.ndarray | None", Found]:
    """The picture's data, its lines and synchrosqueezed form, and the partials within `within_db` of the loudest."""
    from cwas.io.audio.reading import open_recording
    from cwas.pipeline.driver import transcribe
    from cwas.view import analysis
    from cwas.view.picture_data import from_recording
    from cwas.view.table import partial_row
    from cwas.view.tracks import Tracer
    from cwas.wavelet.filterbank import design
    from cwas.wavelet.tracking import follow

    with open_recording(file) as recording, common.working(file.name) as progress:
        bank = design(recording.rate, **bands)
        first = round(settings.start * recording.rate)
        samples = range(first, first + recording.excerpt(settings.start, settings.duration).length)
        following = wanted.tracks or wanted.lines
        noted = FINDING_SHARE * wanted.notes
        banded = 1 - (1 - noted) * TRACKS_SHARE * following
        lines = transcribe(recording, settings, lambda done: progress(noted * done)).lines if wanted.notes else []
        names, found = [line.name for line in lines], Found()

        def add(partial: "Partial", trace: "Trace") -> None:
            found.append((partial_row(partial, trace, names), partial if wanted.sound else None))

        def add_region(partial: "Partial", trace: "Trace") -> None:
            if not wanted.tracks:
                add(partial, trace)

        data = from_recording(
            recording,
            samples,
            bank,
            lines,
            within_db,
            add_region,
            lambda done: progress(noted + (banded - noted) * done),
        )
        tracer = Tracer(lines, data.span, data.span[0])

        def tracks() -> Iterator["Partial"]:
            loudest = reached = 0.0
            for track in follow(recording, bank.borders[0], bank.borders[-1], wanted.resolution, samples):
                peak = track.amplitude.max()
                if peak > (loudest := max(loudest, peak)) * 10 ** (-within_db / 20):
                    if wanted.tracks:
                        add(track, tracer.trace(track))
                    if wanted.lines:
                        yield track
                if (done := min((track.times[-1] - data.span[0]) * recording.rate / len(samples), 1)) > reached:
                    progress(banded + (1 - banded) * (reached := done))

        traces = tracer.drawn(tracks()) if following else []
        sharp = analysis.squeezed(recording, data, bands["fmin"], bands["fmax"]) if wanted.squeezed else None
    floor = max((row["peak_db"] for row, _ in found), default=0.0) - within_db
    if wanted.tracks:
        found.sort(key=lambda entry: (entry[0]["onset"], entry[0]["hz"]))
    return data, traces, sharp, [entry for entry in found if entry[0]["peak_db"] >= floor]


def _strongest(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    chosen = sorted(range(len(rows)), key=lambda index: -rows[index]["energy_db"])[:BRIEF_ROWS]
    return [rows[index] for index in sorted(chosen)]
