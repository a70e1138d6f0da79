"""Sampled players, from folders of recorded notes and from soundfonts."""

from __future__ import annotations

import csv
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import mido
import numpy as np
import soundfile
import soxr
from scipy.signal import correlate

from cwas.core.errors import InputError
from cwas.core.instruments import INSTRUMENTS, STRUCK, instrument_called
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.training.rendering.rooms import RATE

CONTROL = 100  # points per second of a pitch or level curve
HELD_SECONDS = 4.5  # to which a blown or bowed note is spliced
# General MIDI programs, plus 128 for each step of the bank, with the instrument that each stands for.
PROGRAMS = {0: "piano", 1: "piano", 24: "guitar", 25: "guitar", 26: "guitar", 27: "guitar", 46: "harp", 40: "violin",
    41: "viola", 42: "cello", 43: "bass", 56: "trumpet", 57: "trombone", 58: "tuba", 60: "horn", 64: "saxophone",
    65: "saxophone", 66: "saxophone", 67: "saxophone", 68: "oboe", 69: "oboe", 70: "bassoon", 71: "clarinet",
    72: "flute", 73: "flute", 53: "voice", 85: "voice", 4: "electric piano", 5: "electric piano", 6: "harpsichord",
    9: "glockenspiel", 11: "vibraphone", 12: "marimba", 19: "organ", 20: "organ", 21: "accordion", 23: "accordion",
    32: "bass", 33: "bass", 34: "bass", 74: "recorder", 105: "banjo", 1048: "ukulele", 2073: "mandolin"}  # fmt: skip
PROGRAM_RANGES = {64: (56, 86), 65: (49, 81), 66: (44, 76), 67: (37, 68), 69: (52, 81), 72: (74, 103), 73: (59, 96)}
PLUCKED_PROGRAMS = 32, 33, 34
TOP_HZ = 13_000  # of a sample, which may then be played several semitones higher without audible aliases
FONT_SECONDS = 3  # of each note of a soundfont, and a second of silence follows


@dataclass(frozen=True)
class Sample:
    """One recorded note, from its attack on, with its loudest stretch at an RMS of 1."""

    midi: float  # median sounding pitch
    audio: np.ndarray  # float32 at RATE
    bend: np.ndarray  # semitones from `midi`, at CONTROL


@dataclass(frozen=True)
class Player:
    name: str
    instrument: str
    samples: list[Sample]
    looped: bool = False  # from a soundfont
    plucked: bool = False  # on an instrument that is otherwise bowed


def read_folder(folder: Path) -> list[Player]:
    """The players of a folder.

    It holds index.csv with the columns `file`, `instrument` and perhaps `midi` and `player`, or else a folder of
    sound files for each player, named for the instrument: "violin", "violin 2". A player whose name holds "pizz"
    plucks the strings.
    """
    if (folder / "index.csv").is_file():
        with open(folder / "index.csv", encoding="utf-8-sig") as index:
            rows = list(csv.DictReader(index))
    else:
        files = sorted(path for path in folder.glob("*/*") if path.suffix[1:].upper() in soundfile.available_formats())
        rows = [{"file": str(path.relative_to(folder)), "instrument": path.parent.name} for path in files]
    if not rows:
        raise InputError(f"{folder}: it holds neither an index.csv nor folders of recorded notes")
    players = defaultdict(list)
    for row in rows:
        if (instrument := instrument_called(row["instrument"])) not in INSTRUMENTS:
            raise InputError(f"{folder}: cwas knows no instrument {row['instrument']!r}")
        name = row.get("player") or row["instrument"]
        struck = instrument in STRUCK or "pizz" in name
        if sample := _sample(read_mono(folder / row["file"]), float(row.get("midi") or "nan"), struck):
            players[name, instrument].append(sample)
    return [Player(name, kind, samples, plucked="pizz" in name) for (name, kind), samples in players.items()]


def read_soundfont(path: Path) -> Iterator[Player]:
    """A player for each of PROGRAMS, played by the program fluidsynth."""
    for program, instrument in PROGRAMS.items():
        low, high = PROGRAM_RANGES.get(program, INSTRUMENTS[instrument][1:3])
        strikes = [(key, force) for force in (55, 105)[instrument != "piano" :] for key in range(low, high + 1, 3)]
        cuts, plucked = font_notes(path, program, strikes), program in PLUCKED_PROGRAMS
        found = [_sample(cut, key, plucked or instrument in STRUCK) for cut, (key, _) in zip(cuts, strikes)]
        if samples := list(filter(None, found)):
            yield Player(f"{path.stem}-{program}", instrument, samples, looped=True, plucked=plucked)


def font_notes(path: Path, program: int, strikes: Sequence[tuple[int, int]], channel: int = 0) -> list[np.ndarray]:
    """The sound of each key at its velocity. Channel 9 is the drums."""
    song = mido.MidiFile(ticks_per_beat=1)  # half a second
    track = song.add_track()
    track.append(mido.Message("control_change", channel=channel, control=0, value=program // 128))
    track.append(mido.Message("program_change", channel=channel, program=program % 128))
    for key, force in strikes:
        track.append(mido.Message("note_on", channel=channel, note=key, velocity=force))
        track.append(mido.Message("control_change", channel=channel, control=120, time=2 * FONT_SECONDS))
        track.append(mido.Message("note_off", channel=channel, note=key, time=2))
    with tempfile.TemporaryDirectory() as scratch:
        song.save(f"{scratch}/notes.mid")
        options = ["-niq", "-R0", "-C0", f"-r{RATE}", "-O", "float", "-o", "synth.dynamic-sample-loading=1"]
        command = ["fluidsynth", *options, "-F", f"{scratch}/notes.wav", str(path), f"{scratch}/notes.mid"]
        subprocess.run(command, check=True, capture_output=True)
        audio = soundfile.read(f"{scratch}/notes.wav", dtype="float32")[0]
    audio = audio[:, np.argmax(audio.std(0))]
    return [audio[n * (FONT_SECONDS + 1) * RATE :][: FONT_SECONDS * RATE] for n in range(len(strikes))]


def read_mono(path: Path) -> np.ndarray:
    """A file's first channel at RATE."""
    audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return soxr.resample(audio[:, 0], rate, RATE)


def track_pitch(audio: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """Praat's pitch between two MIDI numbers at CONTROL points a second; NaN where unvoiced."""
    import parselmouth

    rate = RATE // 2 if highest > 70 else RATE // 4
    sound = parselmouth.Sound(soxr.resample(audio, RATE, rate).astype(float), rate)
    pitch = sound.to_pitch_ac(1 / CONTROL, float(midi_to_hz(lowest)), pitch_ceiling=float(midi_to_hz(highest)))
    hz = pitch.selected_array["frequency"]
    midi = hz_to_midi(np.where(hz > 0, hz, np.nan))
    return np.interp(np.arange(len(audio) * CONTROL // RATE) / CONTROL, pitch.xs(), midi)


def envelope(audio: np.ndarray, rate: int = RATE) -> np.ndarray:
    """RMS at CONTROL points a second."""
    frames = audio[: len(audio) // (rate // CONTROL) * (rate // CONTROL)].reshape(-1, rate // CONTROL)
    return np.sqrt(np.einsum("ij,ij->i", frames, frames) / frames.shape[1])


def _sample(audio: np.ndarray, key: float, struck: bool) -> Sample | None:
    """None if it is too short or does not have the pitch that it should."""
    if len(audio) < RATE // 4 or not audio.any():
        return None
    audio = audio[max(int(np.argmax(np.abs(audio) > 0.06 * np.abs(audio).max())) - RATE // 400, 0) :]
    if len(audio) < RATE // 4:
        return None
    if np.isnan(key):
        heard = track_pitch(audio, 26, 105)
        if np.isnan(heard).all():
            return None
        key = float(np.nanmedian(heard))
    if struck:
        midi = _string_pitch(audio, key)
    else:
        audio = _spliced(audio)
        pitch = track_pitch(audio, key - 4, key + 3)
        known = np.flatnonzero(np.abs(pitch - key) < 1.5)
        if len(known) < len(pitch) / 2:
            return None
        midi = float(np.median(pitch[known]))
    level = envelope(audio)
    bend = 0 * level if struck else np.interp(np.arange(len(level)), known, pitch[known]) - midi
    loudest = np.convolve(level, np.ones(15) / 15).max()
    return Sample(midi, soxr.resample(soxr.resample(audio / loudest, RATE, 2 * TOP_HZ), 2 * TOP_HZ, RATE), bend)


def _string_pitch(audio: np.ndarray, key: float) -> float:
    """The pitch near `key` at which the lowest partials are strongest; higher ones of a stiff string lie sharp."""
    size, options = 4 * RATE, key + np.linspace(-0.6, 0.6, 121)
    spectrum = np.abs(np.fft.rfft(audio[:RATE] * np.hanning(2 * len(audio[:RATE]))[len(audio[:RATE]) :], size))
    bins = np.rint(midi_to_hz(options)[:, None] * np.arange(1, 2 + (key < 80) + 2 * (key < 45)) * size / RATE)
    return float(options[spectrum[bins.astype(int)].sum(1).argmax()])


def _spliced(audio: np.ndarray) -> np.ndarray:
    """Held for HELD_SECONDS, by jumping back from the end of its steady part to the most similar earlier place."""
    level, fade = envelope(audio), RATE // 12
    steady = np.flatnonzero(level > 0.5 * np.percentile(level, 80)) * (RATE // CONTROL)
    first, last = steady[0] + RATE // 5, steady[-1] - RATE // 20
    if last - first < 5 * fade:
        return audio
    tail, before = audio[last - fade : last], audio[first : first + (last - first) * 2 // 3]
    power = np.cumsum(np.append(0, before.astype(float) ** 2))
    back = first + int(np.argmin(power[fade:] - power[:-fade] - 2 * correlate(before, tail, "valid")))
    ramp = np.linspace(0, 1, fade, dtype=np.float32)
    loop = np.concatenate([tail + ramp * (audio[back : back + fade] - tail), audio[back + fade : last - fade]])
    size = round(HELD_SECONDS * RATE)
    return np.concatenate([audio[: last - fade], np.tile(loop, size // len(loop) + 1)])[:size]
