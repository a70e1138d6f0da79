"""Follow the partials of a tune, then play it slower, in canon with itself a fifth higher, and over a drone.

Writes canon.wav, canon.sdif and tracks.png.
"""

import soundfile
from instrument import RATE, play

import cwas

tune = play([(60, 1), (62, 1), (64, 2)], vibrato=30)
analysis = cwas.analyze(tune, RATE)
tracks = analysis.tracks()
print(f"{len(tracks)} tracks leave {analysis.residual().std() / tune.std():.1%} of the sound")
analysis.plot(sources=False, fmax=2500).figure.savefig("tracks.png")

slow = [track.stretched(1.5) for track in tracks]
answer = [track.shifted(700).delayed(0.9).scaled(-4) for track in slow]
drone = [cwas.Partial.from_arrays([0, 0.5, 4, 4.8], [0, 0.05 / h, 0.05 / h, 0], 130.8 * h) for h in range(1, 9)]
soundfile.write("canon.wav", cwas.synthesize(slow + answer + drone, RATE), RATE)
cwas.export_sdif(slow + answer + drone, "canon.sdif", force=True)
