"""Make a track to learn the cello's part from: loud, slower and a tone lower. Writes practice.mp3.

`cwas practice` writes such tracks for every part, with titles, repeats and a click.
"""

import soundfile
from instrument import RATE, play

import cwas

recording = play([(48, 2), (50, 2), (52, 2), (48, 2)]) + play([(76, 2), (71, 2), (73, 2), (75, 2)], vibrato=25)
result = cwas.separate(recording, RATE, instruments=["cello", "violin"])
soundfile.write("practice.mp3", result.mix({"violin": -15}, speed=0.75, semitones=-2), RATE)
