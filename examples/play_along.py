"""Separate a duet with its score and take the melody out, to play along. Writes duet.mid and play_along.wav."""

import math

import mido
import soundfile
from instrument import RATE, play

import cwas

parts = {
    "Flute": [(72, 1), (74, 1), (76, 1), (77, 1), (79, 2), (76, 2)],
    "Cello": [(57, 2), (55, 1), (50, 1), (52, 2), (48, 2)],
}
recording = play(parts["Flute"], brightness=0.5, vibrato=10) + play(parts["Cello"])

# The score runs at 120 beats a minute and the players at 100: cwas fits one to the other.
score = mido.MidiFile()
for name, tune in parts.items():
    event = score.add_track(name)
    for key, beats in tune:
        event.append(mido.Message("note_on", note=key))
        event.append(mido.Message("note_off", note=key, time=beats * score.ticks_per_beat))
score.save("duet.mid")

result = cwas.separate(recording, RATE, score="duet.mid")
print(*result.sources, sep="\n")
soundfile.write("play_along.wav", result.mix({"Flute": -math.inf}), RATE)
