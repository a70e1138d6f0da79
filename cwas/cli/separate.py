"""``cwas separate``."""

import warnings
from pathlib import Path
from typing import Any

import click

from cwas import methods
from cwas.cli import common, options, values
from cwas.cli.options import PATH, repeated, switch, value
from cwas.core.errors import OptionError
from cwas.core.settings import Settings
from cwas.io.audio.encoding import SUBTYPES, Encoding


@click.command("separate")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=PATH)
@value("-o --output out", "DIR", "Gets a folder for each input. Default: separated.", PATH, Path("separated"))
@options.separating
@options.encoding
@switch("--trim", "Write each stem only as long as it sounds, as suits --by note.")
@repeated("--minus", "PART", "Also write the mix without this part, by name, instrument or number. Repeatable.")
@switch("--report", "Also write report.html, a page that shows and plays the stems.")
@options.force
@switch("--skip-existing", "Leave out files whose result is there, to resume.")
@value("-j --jobs", "N", "Files to work on at once. Default: 1.", values.whole, 1)
@value("--scheduler", "ADDRESS", "Run on this Dask cluster.")
@options.as_json
def command(
    files: tuple[Path, ...],
    out: Path,
    format: str,
    bits: int | None,
    trim: bool,
    minus: tuple[str, ...],
    report: bool,
    force: bool,
    skip_existing: bool,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
    **separating: Any,
) -> int:
    """Split recordings into a stem for each part or note.

    FILE is a sound file, or a folder of them. Each input gets a folder, DIR/<input name>, with its stems, the residual
    and separation.json. Times count from the start of the stems.
    """
    settings = options.settings_of(separating)
    methods.choose(settings)  # refuses a wrong one once, rather than for each recording
    encoding = Encoding(format.lower(), bits)
    if jobs < 1:
        raise OptionError(f"--jobs must be 1 or more, not {jobs}")
    if out.suffix[1:].lower() in SUBTYPES and not out.exists():
        raise OptionError(f"{out}: -o takes a folder, since there is a file for each stem; --format sets their type")

    from cwas.cli.collection import separate_all
    from cwas.cli.task import Options

    _try_reading(settings)
    chosen = Options(settings, encoding, minus, report, force, skip_existing, trim, measure=as_json)
    return 0 if separate_all(files, out, chosen, jobs=jobs, scheduler=scheduler, as_json=as_json) else common.FAILED


def _try_reading(settings: Settings) -> None:
    """Refuse a bad score or pitch table once, rather than for each recording."""
    if not common.checked_inputs(settings):
        return
    from cwas.io.scores import read_score
    from cwas.io.scores.pitches import read_pitches

    with warnings.catch_warnings(action="ignore"):  # each task reads it again, and reports these
        if settings.score:
            read_score(settings.score)
        else:
            read_pitches(settings.pitches)
