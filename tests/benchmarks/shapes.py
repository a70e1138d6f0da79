"""How well a note keeps its pitch, spectral envelope and attack when it is retuned, stretched or its vibrato scaled.

Synthetic vowels are compared with the same vowel synthesised as the edit asks. Recorded notes, given by --notes, are
compared with themselves. Pitch is Praat's, from the package praat-parselmouth. Each note is separated and edited
through the public interface. "resampled" is the note played faster or slower, which moves its resonances along.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import parselmouth
import soundfile
from scipy import ndimage, signal

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from vowels import FORMANTS, vowel

import cwas
from cwas.core.units import midi_to_hz
from cwas.io.tables import write_table

RATE, START, SECONDS, TOTAL = 22050, 0.3, 1.2, 3.4
EDITS = [
    *(("retune_notes", cents) for cents in (-1200, -500, 100, 700, 1200)),
    *(("stretch_notes", factor) for factor in (0.5, 2)),
    *(("scale_vibrato", factor) for factor in (0, 2)),
]
RANGE_DB = 40.0  # under the strongest band, within which envelopes are compared
VIBRATO_CENTS = 8.0  # of a note that counts as having vibrato


def pitch(sound, hz, seconds):
    """The mean in cents above `hz`, and the extent of the vibrato."""
    track = parselmouth.Sound(sound, RATE).to_pitch_ac(0.01, 0.75 * hz, pitch_ceiling=1.4 * hz)
    found, inside = track.selected_array["frequency"], np.abs(track.xs() - START - seconds / 2) < 0.4 * seconds
    cents = 1200 * np.log2(found[inside & (found > 0)] / hz)
    quick = signal.sosfiltfilt(signal.butter(2, [3.5, 9], "band", fs=100, output="sos"), cents, padlen=len(cents) - 1)
    return np.average(cents, weights=np.hanning(len(cents))), np.sqrt(2) * quick.std()


def envelope_error(sound, reference, hz):
    """RMS dB between two spectra that are smoothed over harmonics `hz` apart, less their difference in level."""
    (frequencies, ours), (_, theirs) = (signal.welch(x, RATE, nperseg=4096) for x in (sound, reference))
    levels = 10 * np.log10(ndimage.gaussian_filter1d([ours, theirs], 0.6 * hz / frequencies[1]).clip(1e-20))
    heard = (levels[1] > levels[1].max() - RANGE_DB) & (frequencies > hz)
    return np.std((levels[0] - levels[1])[heard])


def attack(sound, hz):
    """The ms at which the power first comes within 20 dB and 6 dB of its peak in the attack."""
    power = ndimage.uniform_filter1d(sound**2, round(RATE / hz))[: round((START + 0.1) * RATE)]
    return np.array([1000 * np.argmax(power > share * power.max()) / RATE for share in (0.01, 0.25)])


def measure(sound, hz, truth=None):
    """A row for each edit. `truth` makes the sound that a retuning should give."""
    times = np.arange(0, TOTAL, 0.01)
    result = cwas.separate(sound, RATE, pitches=[(times, hz * (np.abs(times - START - SECONDS / 2) <= SECONDS / 2))])
    before = result.sources[0].audio
    centre, extent = pitch(before, hz, SECONDS)
    for name, value in EDITS:
        after = getattr(result, name)(result.sources[0].notes, value).sources[0].audio
        factor, stretch = 2 ** (value / 1200) if name == "retune_notes" else 1, value if name == "stretch_notes" else 1
        found, width = pitch(after, factor * hz, stretch * SECONDS)
        reference, spacing = truth(factor * hz) if truth else before, max(factor, 1) * hz
        resampled = signal.resample(before, round(len(before) / factor))
        yield {
            "cents off": abs(found - centre),
            "vibrato": width / extent if extent > VIBRATO_CENTS else np.nan,
            "envelope dB": envelope_error(after, reference, spacing),
            "resampled dB": envelope_error(resampled, reference, spacing),
            "level dB": abs(10 * np.log10(np.sum(after**2) / stretch / np.sum(before**2))),
            "attack ms": np.abs(attack(after, min(factor, 1) * hz) - attack(before, min(factor, 1) * hz)).max(),
        }


def vowels():
    for name in FORMANTS:
        for hz in (110, 165, 247):

            def sung(hz, name=name):
                return vowel(hz, RATE, START, SECONDS, TOTAL, name=name)

            yield list(measure(sung(hz), hz, sung))


def key_of(file):
    return int(file.stem.partition("_")[0])


def recorded(folder):
    """The notes a quarter and three quarters up each instrument's range."""
    for instrument in sorted(path for path in folder.iterdir() if path.is_dir()):
        files = sorted(instrument.glob("*.flac"), key=key_of)
        for file in (files[len(files) // 4], files[3 * len(files) // 4]):
            samples, rate = soundfile.read(file)
            note, sound = (
                signal.resample_poly(samples, RATE, rate)[: round(SECONDS * RATE)],
                np.zeros(round(TOTAL * RATE)),
            )
            sound[round(START * RATE) :][: len(note)] = note * np.minimum(np.arange(len(note))[::-1] / (0.03 * RATE), 1)
            yield list(measure(sound, float(midi_to_hz(key_of(file)))))


def report(title, notes):
    print(f"{title}: the median and the largest of {len(notes)}")
    rows = []
    for (name, value), own in zip(EDITS, zip(*notes)):
        columns = {column: np.array([row[column] for row in own]) for column in own[0]}
        columns = {column: values[~np.isnan(values)] for column, values in columns.items()}
        cells = {column: f"{np.median(own):.2f} {own.max():.2f}" for column, own in columns.items() if own.size}
        rows.append({"edit": f"{name} {value}", **cells})
    write_table(rows, sys.stdout, "text")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--notes", type=Path, help="a folder with INSTRUMENT/MIDI_NUMBER.flac")
    options = parser.parse_args()
    report("Synthetic vowels", list(vowels()))
    if options.notes:
        report("Recorded notes", list(recorded(options.notes)))


if __name__ == "__main__":
    main()
