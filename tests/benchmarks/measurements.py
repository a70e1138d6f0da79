"""The error of each measure in docs/measurements.md, and what measuring costs.

    python tests/benchmarks/measurements.py [CORPUS]

A synthetic trio with a score has exact truth. With the folder of recordings, and parselmouth, recorded players are
mixed, separated blind, and compared with Praat's pitch of each dry stem. "found" is a note before it is measured.
"""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import fftconvolve, resample_poly

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from scores import played, write_song

import cwas
from cwas.core.units import midi_to_hz
from cwas.io.tables import write_table
from cwas.performance.table import note_rows
from cwas.performance.vibrato import vibrato_of

RATE = 22050
BEAT, BEATS = 0.8, 32
LOWEST = (43, 55, 67)  # of each synthetic part
ROOM_SECONDS = 1.2  # to fall by 60 dB; its tail has half the energy of the direct sound
SECONDS = 25  # of each recording
QUARTET = [f"rondeau/{player}" for player in ("violin1", "violin2", "viola", "cello")]
RECORDED = {  # the stems, and the room that they are heard in
    "string quartet": (QUARTET, None),
    "string quartet, hall": (QUARTET, "hall"),
    "two violins, hall": (QUARTET[:2], "hall"),
    "three winds": ([f"rejouissance/{player}" for player in ("clarinet", "saxophone", "tuba")], None),
    "two singers": (["rossinyol/voice1", "rossinyol/voice2"], None),
}
STEADY_SECONDS = 0.3  # from which a recorded note is compared


def trio(rng, attack, room):
    """The mixture, and for each part the truth of each note."""
    t, mix, truth = np.arange(round((BEATS + 2) * BEAT * RATE)) / RATE, 0, []
    for lowest in LOWEST:
        stem, notes = np.zeros(len(t)), []
        for beat in range(1, BEATS + 1):
            start = beat * BEAT + rng.normal(0, 0.015)
            note = {"midi": lowest + int(rng.integers(9)), "cents": rng.normal(0, 10), "start": start}
            note |= {"end": start + rng.uniform(0.6, 0.7), "level": rng.uniform(-32, -24)}
            note |= {"vibrato_rate": rng.uniform(4.5, 7), "vibrato_extent": rng.uniform(10, 40) * (rng.random() < 0.7)}
            inside = (t > start) & (t < note["end"] + 0.04)
            own = t[inside] - start
            cents = note["cents"] + note["vibrato_extent"] * np.sin(2 * np.pi * note["vibrato_rate"] * own)
            note["cents"] = np.median(cents[own < note["end"] - start])
            phase = 2 * np.pi * np.cumsum(midi_to_hz(note["midi"] + cents / 100)) / RATE
            sound = sum(rng.uniform(0.5, 1.5) * np.sin(h * phase + rng.uniform(0, 7)) / h for h in range(1, 13))
            envelope = np.minimum(1, np.minimum(own / attack, (own[-1] - own) / 0.04))
            stem[inside] = sound / sound.std() * 10 ** (note["level"] / 20) * envelope
            notes.append(note)
        if room:
            tail = rng.normal(size=RATE) * 10 ** (-3 * t[:RATE] / ROOM_SECONDS) * (t[:RATE] > 0.005)
            stem = (stem + fftconvolve(stem, tail / np.linalg.norm(tail) / np.sqrt(2))[: len(t)]) / np.sqrt(1.5)
        mix, truth = mix + stem, [*truth, notes]
    for together in zip(*truth):
        for note in together:
            note["asynchrony"] = note["start"] - np.mean([other["start"] for other in together if other is not note])
    return mix, truth


def synthetic(name, attack, room, folder):
    mix, truth = trio(np.random.default_rng(0), attack, room)
    tracks = ([e for n, own in enumerate(part) for e in played(own["midi"], 500 * n, 500 * n + 420)] for part in truth)
    write_song(folder / "trio.mid", *tracks)
    result = cwas.separate(mix, RATE, score=folder / "trio.mid")
    for stage in ("found", "measured"):
        pairs = []
        rows = note_rows([source._line if stage == "found" else source._played for source in result.sources])
        for source, notes in zip(result.sources, truth):
            own = [row for row in rows if row["part"] == source.name]
            pairs += [(note, min(own, key=lambda row: abs(row["start"] - note["start"]))) for note in notes]

        def error(key, scale=1, pairs=pairs):
            pairs = [pair for pair in pairs if pair[0]["vibrato_extent"] or not key.startswith("vibrato")]
            errors = [abs(row[key] - note[key]) for note, row in pairs if row[key] is not None]
            return " / ".join(
                f"{scale * value:.{2 if key == 'vibrato_rate' else 1}f}" for value in np.percentile(errors, [50, 90])
            )

        shown = [(bool(note["vibrato_extent"]), row["vibrato_extent"] is not None) for note, row in pairs]
        yield {
            "trio": name,
            "notes": stage,
            **{f"{key} ms": error(key, 1000) for key in ("start", "end", "asynchrony")},
            **{key: error(key) for key in ("cents", "vibrato_rate", "vibrato_extent", "level")},
            "vibrato seen %": round(100 * np.mean([seen for has, seen in shown if has])),
            "invented %": round(100 * np.mean([seen for has, seen in shown if not has])),
        }


def recording(corpus, names, hall):
    """The dry stems, their mixture as it is heard, and its rate."""
    stems, mix = [], 0
    for seat, name in enumerate(names):
        sound, rate = soundfile.read(corpus / f"stems/{name}.flac")
        stems.append(sound := sound[: SECONDS * rate])
        if hall:
            room = np.load(corpus / f"halls/{hall}.npz")
            response = resample_poly(room["response"][seat].astype(float), rate, int(room["rate"]))
            sound = fftconvolve(sound[:, None], response / np.linalg.norm(response), axes=0)[: len(sound)]
        mix = mix + sound
    return stems, mix, rate


def praat_contour(stems, rate, note):
    """Hz at the note's times, from the stem in which Praat hears that note most of the time; else None."""
    import parselmouth

    first, heard = max(round((note.start - 0.1) * rate), 0), []
    for stem in stems:
        sound = parselmouth.Sound(stem[first : round((note.end + 0.1) * rate)], rate, first / rate)
        pitch = sound.to_pitch_ac(0.005, max(min(note.hz / 1.5, 150), 40), pitch_ceiling=1.5 * note.hz)
        hz = pitch.selected_array["frequency"]
        near = (np.abs(1200 * np.log2(hz.clip(1) / note.hz)) < 100) & (
            abs(pitch.xs() - note.times.mean()) < note.duration / 2
        )
        if near.sum() * 0.005 > 0.9 * note.duration:
            heard.append(np.interp(note.times, pitch.xs()[near], hz[near]))
    return heard[0] if len(heard) == 1 else None  # nobody's, or a unison


def recorded(name, stems, rate, result, separating):
    began = time.process_time()
    result.table()
    cost = (time.process_time() - began) / separating
    notes = [note for source in result.sources for note in source.notes if note.end - note.start >= STEADY_SECONDS]
    known = [(note, hz) for note in notes if (hz := praat_contour(stems, rate, note._played)) is not None]
    for stage in ("found", "measured"):
        cents, extents, rates, seen = [], [], [], []
        for note, hz in known:
            own = (
                note._played
                if stage == "measured"
                else replace(note._played, contour=note._event.hz_at(note._played.times))
            )
            cents.append(abs(1200 * np.log2(own.hz / np.median(hz))))
            if theirs := vibrato_of(hz):
                seen.append(bool(ours := vibrato_of(own.contour)))
                extents += [ours.extent / theirs.extent] if ours else []
                rates += [abs(ours.rate - theirs.rate)] if ours else []
        yield {
            "recording": name,
            "notes": stage,
            "compared": len(known),
            "cents": " / ".join(f"{value:.1f}" for value in np.percentile(cents, [50, 90])),
            "with vibrato": len(seen),
            "seen %": round(100 * np.mean(seen)),
            "extent / Praat's": f"{np.median(extents):.2f}",
            "rate Hz": f"{np.median(rates):.2f}",
            "time / separating": f"{cost:.2f}" if stage == "measured" else None,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", nargs="?", type=Path, help="the folder with stems and halls")
    corpus = parser.parse_args().corpus
    print("Absolute errors: median / 90th percentile")
    with tempfile.TemporaryDirectory() as folder:
        kinds = [("attack 10 ms", 0.01, False), ("attack 60 ms", 0.06, False), ("attack 10 ms, room", 0.01, True)]
        write_table([row for kind in kinds for row in synthetic(*kind, Path(folder))], sys.stdout, "text")
    rows = []
    for name, case in RECORDED.items() if corpus else ():
        stems, mix, rate = recording(corpus, *case)
        began = time.process_time()
        result = cwas.separate(mix, rate)
        rows += recorded(name, stems, rate, result, time.process_time() - began)
    write_table(rows, sys.stdout, "text")


if __name__ == "__main__":
    main()
