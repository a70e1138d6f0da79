"""Time the first `cwas demo` after an install, and `cwas separate` on its chord later, beside another commit's.

    python tests/benchmarks/start.py [--against 100964d] [--repeat 5]

Both run in this Python, from a copy of their package with bytecode and without compiled kernels, as pip leaves it.
"""

import argparse
import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]


def install(folder, commit):
    """The package of a commit, or for None of the working tree."""
    if commit:
        archive = subprocess.run(["git", "-C", PROJECT, "archive", commit, "cwas"], check=True, capture_output=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    else:
        shutil.copytree(PROJECT / "cwas", folder / "cwas", ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    return folder


def seconds(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    began = time.perf_counter()
    command = [sys.executable, "-m", "cwas", *arguments]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--against", default="100964d", metavar="COMMIT")
    parser.add_argument("--repeat", type=int, default=5, help="warm runs, of which the best counts")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folders = install(Path(scratch, "ours"), None), install(Path(scratch, "theirs"), args.against)
        first = [seconds(folder, "demo", "-o", "demo") for folder in folders]
        runs = [[seconds(own, "separate", "demo/chord.wav", "--force") for own in folders] for _ in range(args.repeat)]
    for name, (ours, theirs) in (("First demo", first), ("Warm separate", map(min, zip(*runs)))):
        print(f"{name}: {ours:.2f} s, which is {ours / theirs:.2f} of the {theirs:.2f} s of {args.against}")


if __name__ == "__main__":
    main()
