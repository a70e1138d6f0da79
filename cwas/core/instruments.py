"""The instruments that cwas can name, and what else people call them."""

import re
import unicodedata
from typing import NamedTuple

from cwas.core.errors import OptionError


class Instrument(NamedTuple):
    program: int  # General MIDI, from 0
    lowest: int  # sounding MIDI numbers
    highest: int
    usual: int  # about the middle of what is written for it
    synonyms: str  # separated by commas


# The order is that of the part network's outputs.
INSTRUMENTS = {
    "piano": Instrument(
        0, 21, 108, 62, "pianoforte, fortepiano, grand piano, upright piano, keyboard, keys, pno, klavier",
    ),
    "guitar": Instrument(24, 40, 83, 57, "acoustic guitar, classical guitar, electric guitar, gtr, gitarre"),
    "harp": Instrument(46, 24, 103, 64, "harfe, harpe, arpa"),
    "violin": Instrument(40, 55, 100, 72, "fiddle, vn, vln, violino, violine, violon, geige"),
    "viola": Instrument(41, 48, 86, 62, "va, vla, bratsche"),
    "cello": Instrument(42, 36, 79, 52, "violoncello, violoncelle, vc, vlc, celli"),
    "bass": Instrument(
        43, 28, 62, 40, "double bass, contrabass, upright bass, string bass, bass guitar, kontrabass, db",
    ),
    "flute": Instrument(73, 59, 98, 77, "piccolo, alto flute, fl, flauto, flote"),
    "oboe": Instrument(68, 57, 91, 73, "english horn, cor anglais, hautbois, ob"),
    "clarinet": Instrument(71, 50, 91, 67, "bass clarinet, cl, clarinetto, clarinette, klarinette"),
    "saxophone": Instrument(
        65, 37, 86, 63, "sax, soprano sax, alto sax, tenor sax, baritone sax, bari sax, saxophon, "
        "soprano saxophone, alto saxophone, tenor saxophone, baritone saxophone",
    ),
    "bassoon": Instrument(70, 34, 72, 52, "contrabassoon, fagott, fagotto, basson, bsn, bn"),
    "trumpet": Instrument(56, 53, 85, 69, "cornet, flugelhorn, tpt, trp, tromba, trompete, trompette"),
    "horn": Instrument(60, 39, 77, 60, "french horn, hn, corno, cor"),
    "trombone": Instrument(57, 36, 72, 54, "bass trombone, tbn, posaune"),
    "tuba": Instrument(58, 28, 62, 41, "euphonium, sousaphone, tba"),
    "voice": Instrument(
        52, 39, 84, 62, "vocal, vox, singer, singing, soprano, mezzo, mezzo soprano, alto, contralto, countertenor, "
        "tenor, baritone, bass voice",
    ),
}  # fmt: skip
NAMES = tuple(INSTRUMENTS)
CHORDAL = NAMES[:3]  # one player strikes or plucks whole chords
BOWED = NAMES[3:7]

_KNOWN = {word: name for name, own in INSTRUMENTS.items() for word in (name, *own.synonyms.split(", "))}


def instrument_called(text: str) -> str | None:
    """The instrument that `text` names, in any case, perhaps in the plural or with a desk: "Violin II"."""
    plain = unicodedata.normalize("NFKD", text.casefold())
    words = re.findall("[a-z]+", "".join(sign for sign in plain if not unicodedata.combining(sign)))
    if any(sign.isalpha() and not sign.isascii() for sign in plain):
        return None
    phrase = re.sub(r"^(st|nd|rd|th|first|second) | (i{1,3}|iv)$", "", " ".join(words))
    return _KNOWN.get(phrase) or _KNOWN.get(phrase.removesuffix("s"))


def checked_instruments(given: object) -> tuple[str, ...]:
    """The option `instruments`, a sequence of names or one text with commas, as a tuple of the user's own words."""
    texts = given.split(",") if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not texts or not all(isinstance(text, str) for text in texts):
        raise OptionError(f"instruments must be a list of names, one for each player, not {given!r:.60}")
    for text in texts:
        if instrument_called(text) is None:
            raise OptionError(f"there is no instrument {text.strip()!r:.40}; cwas knows {', '.join(NAMES)}")
    return tuple(" ".join(text.split()) for text in texts)


def part_names(given: tuple[str, ...]) -> list[str]:
    """The user's words, numbered where two players have the same: "violin 1", "violin 2"."""
    plain = [text.casefold() for text in given]
    return [
        f"{text} {plain[: n + 1].count(plain[n])}" if plain.count(plain[n]) > 1 else text
        for n, text in enumerate(given)
    ]
