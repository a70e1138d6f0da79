"""``cwas demo``."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cwas.cli import common, options
from cwas.cli.process import writable
from cwas.core.errors import CwasError
from cwas.core.settings import Settings
from cwas.io.atomic import check_target, new_file
from cwas.io.audio.encoding import Encoding

if TYPE_CHECKING:
    import numpy as np

FOLDER = Path("separated", "cwas-demo")
SAME_SOUND = 2e-4  # of full scale


@click.command("demo")
@options.value("-o --output out", "DIR", f"Gets the chord and its stems. Default: {FOLDER}.", options.PATH)
@options.force
def command(out: Path | None, force: bool) -> None:
    """Separate a synthetic chord, and score the stems.

    A horn, a clarinet and a violin play a triad. cwas gets only the mixture; each stem is then compared with the truth.
    """
    from cwas.cli import demo_chord, listing, task

    if out is None:
        out = FOLDER if writable(FOLDER.absolute()) else Path(tempfile.mkdtemp(prefix="cwas-demo-"))
    mixture, folder = out / "chord.wav", out / "chord"
    with common.working("demo") as advance:
        truths = [demo_chord.play(player) for player in demo_chord.CHORD]
        chord = sum(truths[1:], truths[0])
        _write_mixture(mixture, chord, demo_chord.RATE, force)
        chosen = task.Options(Settings(), force=force or _separates(folder, chord))
        outcome = task.run(task.Task(mixture, folder, chosen), advance)
    for message in outcome.warnings:
        common.report_warning(message)
    if outcome.document is None:
        raise CwasError(outcome.error)
    listing.show(mixture, folder, outcome.document)
    print()
    _score(folder, [source["file"] for source in outcome.document["sources"]], truths)
    print("\n" + common.printable(f"Listen to {mixture}, then to the stems in {folder}."))


def _write_mixture(path: Path, mixture: np.ndarray, rate: int, force: bool) -> None:
    """The demo can be repeated without --force, because the same chord may replace itself."""
    with new_file(path, force=True) as temporary:
        Encoding().write(temporary, [mixture[:, None]], rate, 1, len(mixture))
        check_target(path, force=force or _holds(path, mixture))


def _holds(path: Path, mixture: np.ndarray) -> bool:
    """Whether the file is this sound."""
    import soundfile

    try:
        with path.open("rb") as file:
            found = soundfile.read(file, len(mixture) + 1)[0]
    except (OSError, soundfile.SoundFileError):
        return False
    return _same(found, mixture)


def _separates(folder: Path, mixture: np.ndarray) -> bool:
    """Whether the folder holds a result of this sound. The bytes of its file differ between versions."""
    from cwas.io.store.reader import Stored
    from cwas.results.load import load

    try:
        return Stored(folder).layout.length == len(mixture) and _same(load(folder).mix(), mixture)
    except CwasError:
        return False


def _same(found: np.ndarray, mixture: np.ndarray) -> bool:
    """As closely as another processor or version of cwas would make it."""
    return found.shape == mixture.shape and abs(found - mixture).max() < SAME_SOUND


def _score(folder: Path, files: list[str], truths: list[np.ndarray]) -> None:
    """Print the SNR of each true note's best stem, as it is on the disk. Silence would score 0 dB."""
    from cwas.cli import demo_chord
    from cwas.core.units import decibels, note_name
    from cwas.io.tables import write_table
    from cwas.results.load import load

    def snr(truth: np.ndarray, estimate: np.ndarray) -> float:
        return round(decibels(float((truth**2).sum())) - decibels(float(((truth - estimate) ** 2).sum())), 1)

    result, rows = load(folder), []
    for player, truth in zip(demo_chord.CHORD, truths):
        scores = [(snr(truth, source.audio), file) for source, file in zip(result.sources, files)]
        score, file = max([(0.0, "none"), *scores])
        played = {"instrument": player.instrument, "note": note_name(player.midi)}
        rows.append({**played, "stem": file, "SNR in the mixture dB": snr(truth, result.mix()), "stem SNR dB": score})
    write_table(rows, sys.stdout, "text")
