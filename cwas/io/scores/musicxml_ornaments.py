"""The pitches that a trill, mordent or turn adds to a MusicXML note."""

from __future__ import annotations

from collections.abc import Mapping
from xml.etree.ElementTree import Element

from cwas.io.scores.musicxml_values import STEPS, number, word

ABOVE, BELOW, BOTH = (1,), (-1,), (1, -1)
NEIGHBOURS = {
    "trill-mark": ABOVE, "shake": ABOVE, "inverted-mordent": ABOVE, "mordent": BELOW, "turn": BOTH, "haydn": BOTH,
    "inverted-turn": BOTH, "delayed-turn": BOTH, "delayed-inverted-turn": BOTH, "vertical-turn": BOTH,
    "inverted-vertical-turn": BOTH,
}  # fmt: skip
ACCIDENTALS = {"flat-flat": -2, "flat": -1, "natural": 0, "sharp": 1, "double-sharp": 2, "sharp-sharp": 2}
TRILL_STEPS = {"half": 1, "whole": 2}
SCALE = "".join(STEPS)
WIDEST = 3  # semitones to a neighbour


def ornament(ornaments: Element, pitch: Element, key: Mapping[str, float]) -> tuple[float, ...]:
    """Semitones from a note to the neighbours that its `ornaments` name, which are in the key unless marked."""
    degree, steps = SCALE.index(word(pitch, "step").upper()), set()
    marks = ornaments.findall("accidental-mark")
    for sign in ornaments:
        sides = NEIGHBOURS.get(sign.tag, ())
        own = [mark for mark in marks if word(mark, ".") in ACCIDENTALS]
        # A turn's mark is for the note on its side; without a side, the first is for the upper note.
        own_sides = (
            {"above": 1, "below": -1}.get(mark.get("placement", "") if sides == BOTH else "", side)
            for mark, side in zip(own, sides)
        )
        marked = {side: ACCIDENTALS[word(mark, ".")] for side, mark in zip(own_sides, own)}
        for side in sides:
            octave, place = divmod(degree + side, len(SCALE))
            natural = 12 * octave + STEPS[SCALE[place]] - STEPS[SCALE[degree]] - number(pitch, "alter")
            given = side * TRILL_STEPS.get(sign.get("trill-step", ""), 0)
            steps.add(given or natural + marked.get(side, key.get(SCALE[place], 0)))
    return tuple(sorted(step for step in steps if 0 < abs(step) <= WIDEST))
