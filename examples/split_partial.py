"""Draw how cwas splits a partial that two notes share, beside the truth. Writes shared-partial.png."""

import matplotlib.pyplot as plt
import numpy as np
from instrument import RATE

import cwas

TIME = np.arange(3 * RATE) / RATE
COLOURS = "#0072b2", "#d55e00"
random = np.random.default_rng(0)


def tone(hz, envelope):
    fade = np.clip(np.minimum(TIME - 0.1, 2.9 - TIME) / 0.04, 0, 1)
    harmonics = (np.sin(2 * np.pi * h * hz * TIME + random.uniform(0, 6)) / h for h in range(1, 13))
    return 0.3 * fade * envelope * sum(harmonics)


def amplitude(sound, hz=661):
    """Of all that lies within about 30 Hz of a frequency."""
    band = np.exp(-0.5 * ((np.fft.fftfreq(len(sound), 1 / RATE) - hz) / 25) ** 2)
    return 2 * np.abs(np.fft.ifft(np.fft.fft(sound) * band))


# A fifth: harmonic 3 of a note that dies away is at 660 Hz, and harmonic 2 of one that swells is at 662 Hz.
pitches = 220, 331
notes = tone(pitches[0], np.exp(-TIME / 2.5)), tone(pitches[1], 0.2 + 0.4 * np.sin(TIME / 1.5) ** 2)
mixture = sum(notes) + random.normal(0, 0.001, len(TIME))
result = cwas.separate(mixture, RATE, n_sources=2)

figure, (top, middle, bottom) = plt.subplots(3, figsize=(8, 7.5), layout="constrained")
window = np.blackman(RATE // 10)
spectrum = 2 * np.abs(np.fft.rfft(mixture[RATE:][: len(window)] * window, RATE)) / window.sum()  # a bin for each Hz
top.plot(20 * np.log10(spectrum[:1200]), color="0.25")
for hz, source, colour, height in zip(pitches, result.sources, COLOURS, (-3, -9)):
    top.text(15, height, f"{source.name}:", color=colour, weight="bold")
    for h in range(1, 1200 // hz + 1):
        top.text(h * hz, height, h, color=colour, ha="center", weight="bold")
top.axvspan(621, 701, color="#f0e442", alpha=0.4, linewidth=0)
top.text(710, -9, "← shared", weight="bold")
top.set(xlim=(0, 1200), ylim=(-60, 3), xlabel="Frequency (Hz)", ylabel="Level (dB)")
top.set_title("1. In the spectrum of a fifth, harmonics at 660 and 662 Hz make one peak", loc="left")

middle.plot(TIME, amplitude(mixture), color="0.25")
middle.set_title("2. In that band, the mixture beats twice a second", loc="left")

for note, source, colour, h in zip(notes, result.sources, COLOURS, (3, 2)):
    bottom.plot(
        TIME, amplitude(note), color=colour, linewidth=7, alpha=0.25, label=f"{source.name}, harmonic {h}: true"
    )
    bottom.plot(TIME, amplitude(source.audio), color=colour, label="in its stem")
bottom.legend(ncols=2, frameon=False, loc="upper center")
bottom.set_title("3. Told only that there are two notes, cwas gives each its harmonic back", loc="left")
for ax in middle, bottom:
    ax.set(xlim=(0, 3), ylim=(0, 0.16), yticks=[0, 0.05, 0.1, 0.15], xlabel="Time (s)", ylabel="Amplitude")
figure.savefig("shared-partial.png", dpi=90)
