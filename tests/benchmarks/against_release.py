"""Separate every recorded piece blind, here and with the last release, and list those that lost more than 1 dB.

DATA holds the recordings, as for quality.py with results.toml. See docs/evaluation.md.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks import measures, pieces, start

import cwas

RECORD = start.PROJECT / "tests/data/released.json"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cwas/releases")
SETS = ["duos", "accompanied", "ensembles", "singers", "halls", "choirs", "combos", "bach10", "urmp", "piano-trio"]
REPORT_ONLY = "groups"  # to name its pieces would invite work on them
LOSS_DB = 1.0
# Runs in the release, and so uses nothing but the public names.
SEPARATE = """
import sys, cwas, numpy as np
sources = cwas.separate(np.load(sys.argv[1]), int(sys.argv[2])).sources
np.save(sys.argv[1], [source.audio for source in sources])
"""


def installed(commit, cache):
    """A folder with the package of a commit, which its compiled kernels and its figures will join."""
    asked = ["git", "-C", start.PROJECT, "rev-parse", "--verify", "--quiet", f"{commit}^{{commit}}"]
    if not (name := subprocess.run(asked, capture_output=True, text=True).stdout.strip()):
        raise cwas.CwasError(f"git does not have the commit {commit}; use a full clone")
    folder = cache.resolve() / name
    if not folder.is_dir():
        start.install(folder.with_suffix(".part"), name).rename(folder)
    return folder


def present_snr(piece):
    sources = cwas.separate(piece.stems.sum(axis=0), piece.rate).sources
    return measures.paired_snr(piece.stems, [source.audio for source in sources])[0]


def released_snr(piece, release):
    digest = hashlib.sha256(f"{piece.rate} {piece.stems.shape}".encode() + piece.stems.tobytes()).hexdigest()
    kept = release / f"{digest}.json"
    if not kept.is_file():
        snr = measures.paired_snr(piece.stems, _released_stems(piece, release))[0]
        kept.with_suffix(".part").write_text(json.dumps(snr.tolist()))
        kept.with_suffix(".part").replace(kept)
    return np.array(json.loads(kept.read_text()))


def _released_stems(piece, release):
    with tempfile.TemporaryDirectory() as scratch:
        np.save(file := Path(scratch, "sound.npy"), piece.stems.sum(axis=0))
        command = [sys.executable, "-c", SEPARATE, file, str(piece.rate)]
        environment = os.environ | {"PYTHONPATH": str(release)}
        done = subprocess.run(command, cwd=release, env=environment, capture_output=True, text=True)
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}"
            raise cwas.CwasError(f"the release failed: {cause}")
        return list(np.load(file))


def report(figures):
    """Markdown from {set: {piece: its parts' SNR in the release, and now}}, and whether any piece is listed."""
    lines, lost = ["| Set | Pieces | Release | Now | Change |", "|---" * 5 + "|"], []
    for name, own in figures.items():
        before, now = np.hstack(list(own.values())).mean(axis=1)
        lines.append(f"| {name} | {len(own)} | {before:z.1f} | {now:z.1f} | {now - before:+z.1f} |")
        if name != REPORT_ONLY:
            lost += [(np.mean(pair[1] - pair[0]), f"{name}, {title}", pair) for title, pair in own.items()]
    lost = sorted((row for row in lost if row[0] < -LOSS_DB), key=lambda row: row[0])
    if not lost:
        return "\n".join([*lines, "", f"No piece lost more than {LOSS_DB:g} dB."]), False
    lines += ["", f"| Lost more than {LOSS_DB:g} dB | Parts in the release | Now | Change |", "|---" * 4 + "|"]
    for change, title, pair in lost:
        before, now = (", ".join(f"{snr:z.1f}" for snr in parts) for parts in pair)
        lines.append(f"| {title} | {before} | {now} | {change:.1f} |")
    return "\n".join(lines), True


def _parser():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--recipe", type=Path, default=Path(__file__).with_name("results.toml"), metavar="TOML")
    parser.add_argument("--set", nargs="+", default=[*SETS, REPORT_ONLY], metavar="NAME", help="only these sets")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="only every Nth piece")
    parser.add_argument("--against", default=json.loads(RECORD.read_bytes())["commit"], metavar="COMMIT")
    parser.add_argument("--cache", type=Path, default=CACHE, metavar="FOLDER", help="for the release and its figures")
    return parser


def main(words=None):
    parser = _parser()
    arguments = parser.parse_args(words)
    if arguments.every < 1:
        parser.error("--every must be 1 or more")
    try:
        if not arguments.data.is_dir():
            raise cwas.CwasError(f"{arguments.data} is not a folder")
        sets = pieces.from_recipe(arguments.recipe, arguments.data)
        if unknown := [name for name in arguments.set if name not in sets]:
            raise cwas.CwasError(f"there is no set {unknown[0]}, only {', '.join(sets)}")
        release = installed(arguments.against, arguments.cache)
    except (cwas.CwasError, OSError) as error:
        parser.error(str(error))
    figures, complete = {}, True
    for name in arguments.set:
        for title, make in list(sets[name].items())[:: arguments.every]:
            try:
                piece = make()
                pair = np.array([released_snr(piece, release), present_snr(piece)])
                figures.setdefault(name, {})[title] = pair
            except cwas.CwasError as error:
                print(f"{name}, {title}: {error}", file=sys.stderr)
                complete = False
    text, lost = report(figures)
    if figures:
        print(text)
    return 0 if complete and not lost else 1


if __name__ == "__main__":
    sys.exit(main())
