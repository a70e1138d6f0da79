"""What an edit costs in the editor, as a share of separating a three-minute synthetic trio in 44.1 kHz stereo.

An edit is timed from the request until it is saved and the two seconds around it are ready to play. The same edits
are then made in a piece that is ten times as long, to show that their cost does not grow with it.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent))
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from length import write_piece
from long_pieces import repeated

import cwas
from cwas.editor.history import History
from cwas.editor.session import Session, open_session
from cwas.io.tables import write_table

LONGER = 10
PLACES = 5  # in the piece, over which the median is taken
HEARD_SECONDS = 2.0


def edits(number, following, note, part):
    """Of a note, and of the next one in its part."""
    return {
        "move_notes, once selected": {"notes": [number], "part": 1 - part},
        "move_notes": {"notes": [number], "part": 1 - part},
        "swap_parts": {"first": 0, "second": 1, "start": note.start},
        "add_note": {"part": part, "start": note.start, "end": note.end, "hz": 1.26 * note.hz},
        "delete_notes": {"notes": [number]},
        "split_note": {"note": number, "time": (note.start + note.end) / 2},
        "join_notes": {"notes": [number, following]},
        "repitch_notes": {"notes": [number], "semitones": 12},
        "set_gain": {"notes": [number], "gain_db": -6},
        "retune_notes": {"notes": [number], "cents": 50},
    }


def measure(session, within, clock):
    """The median seconds of each edit, at places in the first `within` seconds."""
    notes, seconds = session.present.notes, {}
    bass = [number for number in session.present.members()[0] if notes[number].event.end < within]
    session.warm_up()
    session.mix([], [])
    for place in np.linspace(0, len(bass) - 2, PLACES + 2)[1:-1].astype(int):
        note = notes[bass[place]].event
        for name, arguments in edits(bass[place], bass[place + 1], note, 0).items():
            for stem in session.present.original.stems:
                stem._blocks._values.clear()  # no edit profits from the one before it
            edit, selected, _ = name.partition(", ")
            if selected:
                session.note(bass[place])  # as the page does
            began = clock()
            session.edit(session.revision, edit, arguments, lambda done: None)
            wave = session.mix([0], [])
            first = round((note.start - HEARD_SECONDS / 4) * wave.bytes_per_second)
            wave.read(first, first + round(HEARD_SECONDS * wave.bytes_per_second))
            seconds.setdefault(name, []).append(clock() - began)
            session.edit(session.revision, "undo", {}, lambda done: None)
    return {name: float(np.median(values)) for name, values in seconds.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=3.0)
    parser.add_argument("--processor", action="store_true", help="count processor time, for a busy machine")
    options = parser.parse_args()
    clock = time.process_time if options.processor else time.perf_counter
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        duration = write_piece(folder / "piece.wav", options.minutes)
        cwas.separate(folder / "piece.wav", n_sources=3, duration=6)  # loads the kernels
        began = clock()
        result = cwas.separate(folder / "piece.wav", n_sources=3)
        whole = clock() - began
        with open_session(result.save(folder / "piece"), folder / "edited", "") as session:
            short = measure(session, duration, clock)
            history = History(folder / "longer.sqlite", repeated(session.present.original, LONGER).unedited())
            long = measure(Session(history, folder, "", trimmed=False), duration, clock)
            history.close()
    print(f"Separating {duration:g} s took {whole:.1f} s")
    rows = [
        {
            "edit": name,
            "ms": round(1000 * cost),
            "share": f"1/{whole / cost:.0f}",
            "longer": round(long[name] / cost, 2),
        }
        for name, cost in short.items()
    ]
    write_table(rows, sys.stdout, "text")
    print(f"longer: the cost in a piece {LONGER} times as long, over that in this one")


if __name__ == "__main__":
    main()
