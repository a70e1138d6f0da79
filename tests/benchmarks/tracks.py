"""Resynthesise recordings from the tracks of cwas, of Loris and of sms-tools, and compare SNR, tracks and time.

    pip install --no-binary sms-tools loristrck sms-tools       # the wheel of sms-tools is for NumPy 1
    python tests/benchmarks/tracks.py FOLDER [--seconds 8] [--growth 6]

Each peer runs at every setting of its grid, and for each recording the one with the highest SNR counts. Loris plays
without its added noise, which would only lower its SNR. cwas runs with its defaults, and keeps no more tracks than
the peer with the higher mean SNR has for that recording. Times are the processor's, for analysis and synthesis.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

import cwas


def loris(sound, rate, resolution, lobe, hop, sidelobe):
    import loristrck

    tracks = loristrck.analyze(
        sound, rate, resolution, lobe, hoptime=hop, croptime=2 / lobe, sidelobe=sidelobe, ampfloor=-80
    )
    for track in tracks:
        track[:, 4] = 0
    return loristrck.synthesize(tracks, rate, start=0), len(tracks), sum(map(len, tracks))


def sms_tools(sound, rate, window, seconds, hop):
    from smstools.models import sineModel

    weights = signal.get_window(window, round(seconds * rate) | 1, fftbins=False)
    size = 2 << len(weights).bit_length()
    hz, level, phase = sineModel.sineModelAnal(sound, rate, weights, size, hop, -80, 150, freqDevOffset=80)
    births = np.diff((hz > 0).astype(int), axis=0, prepend=0) > 0
    return sineModel.sineModelSynth(hz, level, phase, 4 * hop, hop, rate), births.sum(), (hz > 0).sum()


def ours(sound, rate, most=None):
    analysis = cwas.analyze(sound, rate)
    tracks = analysis.tracks()
    if most is not None and len(tracks) > most:
        tracks = analysis.select(tracks, strongest=most)
    return analysis.synthesize(tracks), len(tracks), sum(len(track.times) for track in tracks)


LORIS = [  # Hz between partials, Hz of the main lobe, s between frames, dB down to the side lobes
    (60, 120, 0.008, 90),
    (80, 200, 0.004, 50),
    (80, 300, 0.002, 50),
    (100, 300, 0.002, 90),
    (200, 600, 0.001, 60),
    (300, 900, 0.0007, 60),
]
SMS_TOOLS = [  # the window, its seconds, samples between frames
    ("hamming", 0.008, 64),
    ("hamming", 0.0125, 64),
    ("hamming", 0.019, 64),
    ("blackman", 0.031, 128),
]
PEERS = {"Loris": (loris, LORIS), "sms-tools": (sms_tools, SMS_TOOLS)}


def measure(run, sound, rate, *setting):
    """SNR in dB, tracks, breakpoints and seconds."""
    began = time.process_time()
    made, tracks, points = run(sound, rate, *setting)
    spent = time.process_time() - began
    error = sound - np.pad(made, (0, max(len(sound) - len(made), 0)))[: len(sound)]
    return 10 * np.log10((sound @ sound) / (error @ error)), tracks, points, spent


def read(path, seconds):
    sound, rate = soundfile.read(path, round(seconds * soundfile.info(path).samplerate), always_2d=True)
    sound = sound.mean(1)
    return sound / np.abs(sound).max(), rate  # the peers' thresholds are absolute


def show(label, row, note=""):
    print(
        f"  {label:24}{row[0]:6.1f} dB{row[1]:8.0f} tracks{row[2]:9.0f} breakpoints{row[3]:7.2f} s  {note}", flush=True
    )


def compare(sounds):
    best = {}
    for name, (run, settings) in PEERS.items():
        print(name)
        grid = np.array([[measure(run, *sound, *setting) for setting in settings] for sound in sounds.values()])
        choices = grid[:, :, 0].argmax(1)
        best[name] = grid[np.arange(len(grid)), choices]
        for label, row, choice in zip(sounds, best[name], choices):
            show(label, row, settings[choice])
        show("mean", best[name].mean(0))
        fastest = grid[:, :, 3].sum(0).argmin()
        show("at its fastest setting", grid[:, fastest].mean(0), settings[fastest])
    better = max(best, key=lambda name: best[name][:, 0].mean())
    print("cwas")
    rows = np.array([measure(ours, *sound, int(most)) for sound, most in zip(sounds.values(), best[better][:, 1])])
    for label, row in zip(sounds, rows):
        show(label, row)
    show("mean", mean := rows.mean(0))
    for name, theirs in best.items():
        gain, (_, tracks, _, spent) = mean[0] - theirs[:, 0].mean(), mean / theirs.mean(0)
        print(f"Against {name}: {gain:+.1f} dB, {tracks:.2f} of the tracks, {spent:.2f} of the time")


def growth(sound, rate, seconds):
    short = np.resize(sound, round(seconds * rate))
    timed = partial(measure, ours, rate=rate)
    once, tenfold = np.min([[timed(np.tile(short, times))[3] for times in (1, 10)] for _ in range(3)], axis=0)
    print(f"{10 * seconds:g} s take {tenfold / once:.1f} times as long as {seconds:g} s (goal: at most 11)")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="of recordings")
    parser.add_argument("--seconds", type=float, default=8, help="from the start of each; 0 skips the comparison")
    parser.add_argument("--growth", type=float, default=6, help="seconds of the first that are played ten times over")
    args = parser.parse_args()

    paths = sorted(path for path in args.folder.iterdir() if path.suffix in (".wav", ".flac", ".ogg"))
    if not paths:
        parser.error(f"{args.folder} has no .wav, .flac or .ogg files")
    ours(*read(paths[0], 5))  # compiles
    if args.seconds:
        compare({path.stem: read(path, args.seconds) for path in paths})
    if args.growth:
        growth(*read(paths[0], args.growth), args.growth)


if __name__ == "__main__":
    main()
