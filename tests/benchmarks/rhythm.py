"""Time finding the rhythm and writing the sheet music of recordings, as a share of the time for finding their notes.

python tests/benchmarks/rhythm.py AUDIO...
"""

import argparse
import tempfile
import time
from pathlib import Path

import cwas


def timed(work, *arguments, **options):
    """Its result, and its processor time in seconds."""
    began = time.process_time()
    return work(*arguments, **options), time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("audio", type=Path, nargs="+")
    paths = parser.parse_args().audio
    with tempfile.TemporaryDirectory() as folder:
        sheet = Path(folder, "sheet.musicxml")
        cwas.save_notes(cwas.find_notes(paths[0], duration=10), sheet)  # loads the kernels and the weights
        for path in paths:
            parts, finding = timed(cwas.find_notes, path)
            _, writing = timed(cwas.save_notes, parts, sheet, force=True)
            print(f"{path}: notes {finding:.2f} s, sheet music {writing:.3f} s, {writing / finding:.0%}")


if __name__ == "__main__":
    main()
