"""Mix true stems, separate the mixture, and measure the result beside the ideal Wiener mask.

Each FOLDER is a set: it holds a sound file for each part of one piece, or a folder like that for each of many.
With --recipe, the one FOLDER holds the data from which the recipe makes its sets. See docs/evaluation.md.
"""

import argparse
import csv
import json
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks import measures, pieces

import cwas
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.units import midi_to_hz
from cwas.io.scores.midi_writer import write_midi

GIVEN = {
    "nothing": "blind",
    "count": "given the count",
    "instruments": "given the instruments",
    "marks": "given marks",
    "score": "given the score",
    "written": "given a score in its own tempo",
    "pitch": "given the pitch",
}
HEADINGS = {
    "snr": "SNR", "p10": "p10", "gain": "Gain", "sdr": "SDR", "sir": "SIR", "sar": "SAR", "count": "Count",
    "pitch": "Pitch", "onset": "Onset", "named": "Named", "speed": "Times real time", "wiener": "Ideal Wiener mask",
}  # fmt: skip
BSS_CEILINGS = {"sdr": measures.CEILING_DB, "sir": 100, "sar": measures.CEILING_DB}


def hints(piece, given, scratch):
    """The options that tell cwas this much; None if the piece lacks what that takes."""
    if given == "score" and piece.notes:
        parts = [[NoteEvent.steady(n.start, n.end, midi_to_hz(n.midi)) for n in part] for part in piece.notes]
        with (scratch / "score.mid").open("wb") as stream:
            write_midi([Line(f"part {n}", tuple(part)) for n, part in enumerate(parts, 1)], stream)
        return {"score": scratch / "score.mid"}
    if given in ("score", "written"):
        return piece.written and {"score": piece.written}
    if given == "instruments":
        return piece.instruments and {"instruments": piece.instruments}
    if given == "marks":
        return piece.notes and {"marks": [mark for part, own in enumerate(piece.notes) for mark in marks(own, part)]}
    if given == "pitch":
        return piece.contours and {"pitches": piece.contours}
    return {"n_sources": len(piece.stems)} if given == "count" else {}


def marks(notes, part):
    """On the longest note of every ten seconds, 0.3 s after its start or in its middle."""
    longest = {note.start // 10: note for note in sorted(notes, key=lambda note: (note.end - note.start, -note.start))}
    return [(min(n.start + 0.3, (n.start + n.end) / 2), n.hz, part) for _, n in sorted(longest.items())]


def measure(piece, options, bss):
    """{measure: its values}, one for each true part or one for the piece."""
    mixture, began = piece.stems.sum(axis=0), time.perf_counter()
    result = cwas.separate(mixture, piece.rate, **options)
    estimates = [source.audio for source in result.sources]
    speed = piece.duration / (time.perf_counter() - began)
    snr, paired = measures.paired_snr(piece.stems, estimates)
    values = {"snr": snr, "count": [100.0 * (len(estimates) == len(piece.stems))], "speed": [speed]}
    if len(piece.stems) > 1:
        values["gain"] = snr - [measures.snr(stem, mixture) for stem in piece.stems]
    if piece.notes:
        found = [note for source in result.sources for note in source.notes]
        values["pitch"] = [measures.pitch_f(piece.notes, found, piece.duration)]
        values["onset"] = [measures.onset_f(piece.notes, found)]
    if piece.instruments:
        names = [None if index is None else result.sources[index].instrument for index in paired]
        values["named"] = [100.0 * (name == true) for name, true in zip(names, piece.instruments)]
    if bss and len(piece.stems) > 1:  # a part without a stem is measured on the mixture
        stems = [mixture if index is None or not estimates[index].any() else estimates[index] for index in paired]
        with warnings.catch_warnings(action="ignore", category=cwas.CwasWarning):
            parts = cwas.evaluate([stem.copy() for stem in stems], piece.stems, piece.rate)
        values |= {key: np.minimum([getattr(part, key) for part in parts], top) for key, top in BSS_CEILINGS.items()}
    return values


def measure_piece(piece, arguments):
    """{(method, given): values} for each that the piece has the files for."""
    ideal = measures.paired_snr(piece.stems, measures.ideal_wiener(piece.stems, piece.rate))[0]
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        for method, given in product(arguments.method, arguments.given):
            if (options := hints(piece, given, Path(scratch))) is None:
                print(f"{piece.label}: cannot be measured {GIVEN[given]}", file=sys.stderr)
                continue
            options |= {"method": method} | dict(arguments.option)
            results[method, given] = measure(piece, options, arguments.bss) | {"wiener": ideal}
    return results


def summary(many):
    """The figures of several pieces. Each part counts once in the measures of parts."""
    pooled = {key: np.concatenate(found) for key in HEADINGS if (found := [each[key] for each in many if key in each])}
    figures = {key: (np.median if key == "speed" else np.mean)(values) for key, values in pooled.items()}
    figures["p10"] = np.percentile(pooled["snr"], 10)
    return {key: round(float(figures[key]), 2) if key in figures else None for key in HEADINGS}


def measure_set(name, makers, arguments):
    """A row for the set under each method and hint, then those of its pieces; and whether every piece could be used."""
    results, complete = defaultdict(dict), True
    for title, make in list(makers.items())[:: arguments.every]:
        try:
            for condition, values in measure_piece(make(), arguments).items():
                results[condition][title] = values
        except cwas.CwasError as error:
            print(f"{name}, {title}: {error}", file=sys.stderr)
            complete = False
    rows = []
    for (method, given), by_piece in results.items():
        groups = {None: list(by_piece.values())}
        groups |= {title: [values] for title, values in by_piece.items() if arguments.pieces}
        for title, many in groups.items():
            rows.append({"set": name, "piece": title, "method": method, "given": given, "pieces": len(many)})
            rows[-1] |= summary(many)
    return rows, complete


def markdown(rows):
    """A table of SNR under every method and hint, if there are several, then a table of all measures for each."""
    conditions = defaultdict(dict)
    for row in rows:
        name = f"{row['set']}, {row['piece']}" if row["piece"] else row["set"]
        conditions[f"`{row['method']}`, {GIVEN[row['given']]}"][name] = row
    tables = []
    if len(conditions) > 1:
        body = []
        for name in dict.fromkeys(name for named in conditions.values() for name in named):
            found = [named.get(name) for named in conditions.values()]
            fullest = max(filter(None, found), key=lambda row: row["pieces"])
            # A figure from fewer pieces does not compare with those beside it.
            snr = [row["snr"] if row and row["pieces"] == fullest["pieces"] else None for row in found]
            body.append([name, *snr, fullest["wiener"]])
        tables.append(_table("SNR", ["Set", *conditions, HEADINGS["wiener"]], body))
    for title, named in conditions.items():
        keys = [key for key in HEADINGS if any(row[key] is not None for row in named.values())]
        body = [[name, row["pieces"], *(row[key] for key in keys)] for name, row in named.items()]
        tables.append(_table(title, ["Set", "Pieces", *(HEADINGS[key] for key in keys)], body))
    return "\n".join(tables)


def _table(title, head, body):
    def cell(value):
        if isinstance(value, str):
            return " ".join(value.translate({ord(sign): "\\" + sign for sign in "\\|<[*`"}).split())
        return "" if value is None else f"{value:z.1f}" if isinstance(value, float) else str(value)

    lines = [f"| {' | '.join(head)} |", "|---" * len(head) + "|", *(f"| {' | '.join(map(cell, r))} |" for r in body)]
    return f"### {title}\n\n" + "\n".join(lines) + "\n"


def _option(text):
    name, value = text.split("=")
    return name, value


def _parser():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--recipe", type=Path, metavar="TOML", help="which stems to mix, in which rooms, for how long")
    parser.add_argument("--set", nargs="+", metavar="NAME", help="only these sets")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="only every Nth piece")
    parser.add_argument("--method", nargs="+", default=["coherent"], metavar="NAME")
    parser.add_argument("--given", nargs="+", choices=GIVEN, default=["nothing"], help="what cwas is told")
    parser.add_argument("--option", type=_option, action="append", default=[], metavar="NAME=TEXT", help="of separate")
    parser.add_argument("--bss", action="store_true", help="add SDR, SIR and SAR, which take longer")
    parser.add_argument("--pieces", action="store_true", help="add a row for each piece")
    parser.add_argument("--format", choices=["markdown", "csv", "json"], default="markdown")
    return parser


def _sets(arguments):
    if missing := [folder for folder in arguments.folders if not folder.is_dir()]:
        raise cwas.CwasError(f"{missing[0]} is not a folder")
    if arguments.recipe and len(arguments.folders) > 1:
        raise cwas.CwasError("a recipe takes one folder")
    if arguments.recipe:
        sets = pieces.from_recipe(arguments.recipe, arguments.folders[0])
    else:
        names = [folder.resolve().name for folder in arguments.folders]
        names = names if len(set(names)) == len(names) else map(str, arguments.folders)
        sets = dict(zip(names, map(pieces.from_folder, arguments.folders)))
    if unknown := [name for name in arguments.set or () if name not in sets]:
        raise cwas.CwasError(f"there is no set {unknown[0]}, only {', '.join(sets)}")
    return {name: sets[name] for name in arguments.set or sets}


def main(words=None):
    parser = _parser()
    arguments = parser.parse_args(words)
    if arguments.every < 1:
        parser.error("--every must be 1 or more")
    try:
        sets = _sets(arguments)
    except cwas.CwasError as error:
        parser.error(str(error))
    results = [measure_set(name, makers, arguments) for name, makers in sets.items()]
    rows = [row for found, _ in results for row in found]
    if arguments.format == "json":
        print(json.dumps(rows, indent=1))
    elif arguments.format == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows([*rows[:1], *(row.values() for row in rows)])
    else:
        print(markdown(rows), end="")
    return 0 if rows and all(complete for _, complete in results) else 1


if __name__ == "__main__":
    sys.exit(main())
