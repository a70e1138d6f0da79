"""Turn a recording of a waltz into sheet music, and MIDI with bars. Writes waltz.musicxml and waltz.mid."""

from instrument import RATE, play

import cwas

tune = [(67, 2), (71, 1), (74, 1.5), (72, 0.5), (71, 1), (69, 2), (72, 1), (71, 2), (69, 1), (67, 2), (66, 1), (67, 3)]
bass = [(43, 3), (47, 3), (50, 3), (52, 3), (50, 3), (43, 3)]
recording = play(tune, brightness=0.5) + play(bass)

parts = cwas.find_notes(recording, RATE, instruments=["clarinet", "cello"])
cwas.save_notes(parts, "waltz.musicxml", force=True)  # the clarinet is written in B flat
cwas.save_notes(parts, "waltz.mid", meter="3/4", key="G", force=True)  # say what you know, if it is misheard
