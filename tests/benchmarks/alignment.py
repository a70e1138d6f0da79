"""What aligning a long synthetic quartet costs, as a share of finding its notes (Linux and macOS).

Of finding the notes only the frame analysis is timed, which is the first step with a score or without, so the true
shares are smaller. Times are the processor's, over all threads. The peak memory is that of the whole process so far.
"""

import argparse
import resource
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from scores import compose, perform, score_of, spliced
from sounds import RATE, tone

from cwas.alignment.align import align
from cwas.core.compute import own_threads
from cwas.core.errors import CwasWarning
from cwas.io.audio.reading import open_recording
from cwas.io.tables import write_table
from cwas.notes.frame_analysis import analyze_frames

GRID = 0.05  # s to which the notes' lengths are rounded, so that few need synthesising
SLOWER = 0.9  # which, with the fermatas and the rubato, makes a performance about as long as its score
ON_TIME = 0.1  # s
WARM_UP_MINUTES = 0.4


@cache
def note(key, steps, part):
    return 0.5 * tone(key, steps * GRID, slope=1.8 - 0.3 * part, vibrato=10, seed=part).astype(np.float32)


def write_performance(path, notes):
    audio = np.zeros(round((notes[:, 1].max() + 1) * RATE), np.float32)
    for start, end, key, part in notes:
        sound = note(key, max(round((end - start) / GRID), 1), int(part))
        audio[round(start * RATE) :][: len(sound)] += sound
    soundfile.write(path, audio, RATE)


def on_time(score, played):
    """The share of the played notes that the score has, in their part, on their key and at their time."""
    found = np.array([(event.start, event.midi, event.part) for event in score.notes])
    return np.mean([(np.abs(found - row) < ON_TIME).all(axis=1).any() for row in played[:, [0, 2, 3]]])


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def measure(minutes):
    """A row for each score of one performance, which repeats its first quarter."""
    repeated = round(15 * minutes)
    piece = compose(2 * 3 * repeated)
    unfolded = spliced(piece, (0, repeated), (0, 3 * repeated))
    played = perform(unfolded, SLOWER)
    with tempfile.TemporaryDirectory() as scratch:
        write_performance(f"{scratch}/piece.wav", played)
        with open_recording(f"{scratch}/piece.wav") as recording:
            heard, finding = timed(analyze_frames, recording)
    scores = {
        "as played": unfolded,
        "no repeat, other key, a part an octave off": piece + np.outer(3 + 12 * (piece[:, 3] == 3), [0, 0, 1, 0]),
    }
    for name, notes in scores.items():
        aligned, seconds = timed(align, score_of(notes), heard.salience)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        yield {
            "score": name,
            "minutes": round(recording.duration / 60, 1),
            "notes": len(played),
            "percent_on_time": round(100 * on_time(aligned, played), 1),
            "seconds": round(seconds, 1),
            "finding_seconds": round(finding, 1),
            "percent_of_finding": round(100 * seconds / finding),
            "peak_mb": round(peak / 1e6),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=20)
    minutes = parser.parse_args().minutes
    with own_threads(), warnings.catch_warnings(action="ignore", category=CwasWarning):
        list(measure(WARM_UP_MINUTES))  # compiles the kernels
        write_table(list(measure(minutes)), sys.stdout, "text")


if __name__ == "__main__":
    main()
