"""Changing speed and key: its quality beside FFmpeg's atempo, and its time beside that of separating.

A synthetic quartet is changed, and compared with the same quartet synthesised at the new speed and key. Half of its
players pluck and half bow with vibrato, each in another place between two microphones.
"""

import argparse
import sys
import time
from functools import partial

import av
import numpy as np
import soundfile
import soxr
from scipy.signal import stft

import cwas
from cwas.core.units import midi_to_hz
from cwas.io.tables import write_table
from cwas.practice.mixing import Mixer
from cwas.practice.options import Options
from cwas.practice.passage import Passage
from cwas.spectral.stretching import stretch

RATE = 44_100
PLAYERS = ((43, 1.0, 0.3, 0), (55, 1.0, 0.8, 3e-4), (64, 0.5, 1.3, -2e-4), (72, 0.5, 0.6, 0))  # key, beat, pan, delay
CHANGES = ((0.5, 0), (0.75, -2), (1, 0.08), (1.3, 3))
ATTACK, GUARD = round(0.03 * RATE), round(0.003 * RATE)


def quartet(seconds, speed=1.0, semitones=0.0, plucked=(False, False, True, True)):
    """(2, samples), and the samples at which notes start."""
    rng, sound, starts = np.random.default_rng(0), np.zeros((2, round(seconds * RATE / speed)), np.float32), set()
    for (lowest, beat, pan, delay), plucks in zip(PLAYERS, plucked):
        for time_ in np.arange(0.3, seconds - 1, beat):
            hz, phases = midi_to_hz(lowest + rng.integers(8) + semitones), rng.uniform(0, 2 * np.pi, 13)
            first, t = round(time_ / speed * RATE), np.arange(round(0.9 * beat / speed * RATE)) / RATE
            envelope = np.minimum(t / 0.002, np.exp(-6 * speed * t)) if plucks else np.minimum(t / 0.03, 1)
            envelope *= np.minimum((t[-1] - t) / 0.03, 1)
            cents = 0 * t if plucks else 20 * np.sin(2 * np.pi * 5.5 * speed * t + phases[0])
            turns = np.cumsum(hz * 2 ** (cents / 1200)) / RATE
            for channel, gain, lag in zip(sound, (np.cos(pan), np.sin(pan)), (0, delay * 2 ** (-semitones / 12))):
                note = sum(np.sin(2 * np.pi * h * (turns - hz * lag) + phases[h]) / h for h in range(1, 13))
                channel[first : first + len(t)] += 0.1 * gain * envelope * note
            starts.add(first)
    return sound, sorted(starts)


def atempo(sound, rate, speed, semitones):
    factor, graph = 2 ** (semitones / 12), av.filter.Graph()
    source = graph.add_abuffer(sample_rate=rate, format="fltp", layout="stereo")
    filters = graph.add("atempo", str(speed / factor)), graph.add("aformat", "sample_fmts=fltp")
    graph.link_nodes(source, *filters, graph.add("abuffersink")).configure()
    frame = av.AudioFrame.from_ndarray(sound, format="fltp", layout="stereo")
    frame.sample_rate, frame.pts, pieces = rate, 0, []
    graph.push(frame)
    graph.push(None)
    try:
        while True:
            pieces.append(graph.pull().to_ndarray())
    except av.EOFError:
        return soxr.resample(np.hstack(pieces).T, rate * factor, rate).T


def fitted(sound, ideal, starts):
    """At the ideal's length, and moved to where its attacks fit best: a constant delay does no harm."""
    padded = np.pad(sound, ((0, 0), (RATE, RATE)))
    rises = np.cumsum((padded**2).sum(0), dtype=float)
    places = np.add.outer(np.arange(RATE - 3 * ATTACK, RATE + 3 * ATTACK, 8), starts)
    first = places[np.argmax((rises[places + ATTACK] - 2 * rises[places] + rises[places - ATTACK]).sum(1)), 0]
    return padded[:, first - starts[0] :][:, : ideal.shape[1]]


def quality(change, speed, semitones):
    ideal, _ = quartet(6, speed, semitones)
    changed = np.pad(change(quartet(6)[0], RATE, speed, semitones), ((0, 0), (0, RATE)))[:, : ideal.shape[1]]
    ours, true = (stft(sound, nperseg=4096, noverlap=3072)[2] for sound in (changed, ideal))
    between = true[0] * true[1].conj()
    turned = np.abs(np.angle(ours[0] * ours[1].conj() * between.conj()))
    plucks, starts = quartet(6, speed, semitones, [True] * 4)
    changed = change(quartet(6, plucked=[True] * 4)[0], RATE, speed, semitones)
    power = (fitted(changed, plucks, starts) ** 2).sum(0)
    before = sum(power[start - ATTACK : start - GUARD].mean() for start in starts)
    return {
        "spectrum_db": 10 * np.log10((np.abs(true) ** 2).sum() / ((np.abs(ours) - np.abs(true)) ** 2).sum()),
        "before attack_db": 10 * np.log10(before / sum(power[start : start + ATTACK].mean() for start in starts)),
        "stereo degrees": np.degrees(np.average(turned, weights=np.abs(between))),
    }


def seconds_of(function):
    times = []
    for _ in range(2):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return min(times)


def costs(sound, rate):
    """As shares of the time of separating it."""
    result = cwas.separate(sound, rate, n_sources=4)
    separating = seconds_of(lambda: cwas.separate(sound, rate, n_sources=4))
    mixer = partial(Mixer, result, range(4), Passage(0, sound.shape[1] / rate), progress=lambda done: None)
    for speed, semitones in CHANGES[:2]:
        mix = seconds_of(partial(result.mix, speed=speed, semitones=semitones)) - seconds_of(result.mix)
        tracks = seconds_of(partial(mixer, Options(speed=speed, semitones=semitones)))
        tracks -= seconds_of(partial(mixer, Options()))
        shares = {"one mix": f"{mix / separating:.2f}", "all 12 tracks": f"{tracks / separating:.2f}"}
        yield {"channels": len(sound), "speed": str(speed), "semitones": semitones, **shares}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", nargs="?", help="a quartet to time, in place of the synthetic one")
    recording = parser.parse_args().recording
    rows = [
        {"speed": str(speed), "semitones": str(semitones), "by": name, **quality(change, speed, semitones)}
        for speed, semitones in CHANGES
        for name, change in (("cwas", stretch), ("atempo", atempo))
    ]
    write_table(rows, sys.stdout, "text")
    sound = soundfile.read(recording, dtype="float32", always_2d=True)[0].T if recording else quartet(15)[0]
    rate = soundfile.info(recording).samplerate if recording else RATE
    versions = [sound.sum(0)[None], sound][: len(sound)]
    write_table([row for own in versions for row in costs(own, rate)], sys.stdout, "text")


if __name__ == "__main__":
    main()
