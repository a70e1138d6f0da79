"""From the times of notes to beats, bars, keys and note values.

The other packages need no more than this::

    rhythm = cwas.rhythm.finding.find_rhythm(lines)    # the score's bars if the notes have them, else those heard
    rhythm.has_beat, rhythm.beats(), rhythm.bars()     # in seconds; both lists are empty if there is no beat
    cwas.io.scores.musicxml_writer.write_musicxml(lines, stream, rhythm, title="...")
    cwas.io.scores.midi_writer.write_midi(lines, stream, rhythm=rhythm)
"""
