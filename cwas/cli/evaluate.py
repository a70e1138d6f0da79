"""``cwas evaluate``: measure stems against the true ones."""

import math
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

import click

from cwas.cli import options
from cwas.cli.table_output import choose_format, format_option, output_option, output_stream
from cwas.io.tables import FORMATS, write_table

MEASURES = ("snr", "si_sdr", "sdr", "sir", "sar")


@click.command("evaluate")
@click.argument("stems", type=options.PATH)
@click.argument("truths", type=options.PATH)
@output_option
@format_option(FORMATS)
@options.as_json
@options.force
def command(stems: Path, truths: Path, output: Path | None, format: str | None, as_json: bool, force: bool) -> None:
    """Measure separated stems against the true ones.

    STEMS and TRUTHS are each a folder or one file. Pairs them for the best match, and gives SNR, SI-SDR and BSS
    Eval's SDR, SIR and SAR in dB.
    """
    format = choose_format(format, as_json, output, FORMATS)
    from cwas.evaluation.measures import evaluate
    from cwas.evaluation.stem_sets import files_of

    with output_stream(output, force=force, inputs=[*files_of(stems), *files_of(truths)]) as stream:
        rows = [asdict(measures) for measures in evaluate(stems, truths)]
        if format == "text" and len(rows) > 1:
            rows.append({"truth": "mean", "stem": ""} | {name: _mean([row[name] for row in rows]) for name in MEASURES})
        write_table([{key: _rounded(value) for key, value in row.items()} for row in rows], stream, format)


def _mean(values: list[float]) -> float:
    return fmean([value for value in values if not math.isnan(value)] or [math.nan])


def _rounded(value: Any) -> Any:
    return value if not isinstance(value, float) else None if math.isnan(value) else round(value, 2)
