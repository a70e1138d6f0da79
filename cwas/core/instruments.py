"""The instruments that cwas can name, and what else people call them."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from cwas.core.errors import CwasWarning, OptionError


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
        43, 28, 62, 40, "double bass, contrabass, upright bass, string bass, bass guitar, electric bass, kontrabass, "
        "db",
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
        "tenor, baritone, bass voice, choir",
    ),
    "organ": Instrument(19, 29, 96, 60, "pipe organ, church organ, hammond, harmonium, orgel, orgue, organo"),
    "accordion": Instrument(21, 41, 89, 64, "bandoneon, concertina, akkordeon, accordeon, fisarmonica"),
    "harpsichord": Instrument(6, 29, 89, 60, "cembalo, clavecin, clavicembalo, spinet, virginal"),
    "electric piano": Instrument(4, 28, 100, 62, "e piano, rhodes, wurlitzer"),
    "mandolin": Instrument(25, 55, 88, 72, "mandoline, mandolino"),
    "banjo": Instrument(105, 48, 81, 62, "tenor banjo"),
    "ukulele": Instrument(24, 55, 81, 67, "ukelele, uke"),
    "vibraphone": Instrument(11, 53, 89, 69, "vibes, vibraphon, vibrafono"),
    "marimba": Instrument(12, 45, 96, 65, "marimbaphon"),
    "glockenspiel": Instrument(9, 77, 105, 88, "orchestra bells, campanelli"),
    "recorder": Instrument(
        74, 53, 98, 77, "blockflote, flute a bec, flauto dolce, soprano recorder, descant recorder, alto recorder, "
        "treble recorder, tenor recorder, bass recorder",
    ),
}  # fmt: skip
NAMES = tuple(INSTRUMENTS)
BARS = ("vibraphone", "marimba", "glockenspiel")  # whose overtones are not harmonic
STRUCK = ("piano", "guitar", "harp", "harpsichord", "electric piano", "mandolin", "banjo", "ukulele", *BARS)
CHORDAL = (*STRUCK, "organ", "accordion")  # one player plays whole chords
IS_CHORDAL = [name in CHORDAL for name in NAMES]
BOWED = ("violin", "viola", "cello", "bass")
DRUMS = "drums"  # the instrument of the one source for all unpitched percussion, which has no notes
# The lowest and highest MIDI numbers of each voice, with room for trained singers.
VOICES = {"soprano": (56, 88), "mezzo": (53, 84), "alto": (50, 81), "tenor": (44, 76), "baritone": (40, 71),
    "bass voice": (35, 68)}  # fmt: skip

_KNOWN = {word: name for name, own in INSTRUMENTS.items() for word in (name, *own.synonyms.split(", "))}
_KNOWN |= dict.fromkeys(("drum", "drum kit", "drum set", "drumset", "drummer", "percussion", "schlagzeug"), DRUMS)
_VOICE_NAMES = {"mezzo soprano": "mezzo", "contralto": "alto", "countertenor": "alto", "bass": "bass voice"}


def instrument_called(text: str) -> str | None:
    """The instrument that `text` names, in any case, perhaps in the plural or with a desk: "Violin II"."""
    return _KNOWN.get(_phrase(text))


def instruments_called(texts: Sequence[str]) -> list[str | None]:
    """The instrument of each player of a group."""
    return ["voice" if voice else instrument_called(text) for text, voice in zip(texts, voices_called(texts))]


def voices_called(texts: Sequence[str]) -> list[str | None]:
    """Which of VOICES each player of a group is, if any. A bass is a singer only beside another of them."""
    phrases = [_phrase(text) for text in texts]
    voices = [_VOICE_NAMES.get(phrase, phrase) for phrase in phrases]
    choir = any(voice in VOICES and phrase != "bass" for voice, phrase in zip(voices, phrases))
    return [voice if voice in VOICES and choir else None for voice in voices]


def _phrase(text: str) -> str:
    """As the tables have it."""
    plain = unicodedata.normalize("NFKD", text.casefold())
    words = re.findall("[a-z]+", "".join(sign for sign in plain if not unicodedata.combining(sign)))
    if any(sign.isalpha() and not sign.isascii() for sign in plain):
        return ""
    phrase = re.sub(r"^(st|nd|rd|th|first|second) | (i{1,3}|iv)$", "", " ".join(words))
    return next((own for own in (phrase, phrase.removesuffix("s"), phrase.removesuffix("es")) if own in _KNOWN), "")


def checked_instruments(given: object) -> tuple[str, ...]:
    """The option `instruments`, a sequence of names or one text with commas, as a tuple of the user's own words."""
    texts = given.split(",") if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not texts or not all(isinstance(t, str) and t.strip() for t in texts):
        raise OptionError(f"instruments must be a list of names, one for each player, not {given!r:.60}")
    if sum(instrument_called(text) == DRUMS for text in texts) > 1:
        raise OptionError("all drums and other unpitched percussion make one stem, so name them only once")
    return tuple(" ".join(text.split()) for text in texts)


def warn_of_unknown(texts: Sequence[str]) -> None:
    for text in dict.fromkeys(texts):
        if instrument_called(text) is None:
            notice = f"there is no instrument {text!r:.40}, so it is only a label; cwas knows {', '.join(NAMES)}, drums"
            warnings.warn(notice, CwasWarning, stacklevel=2)


def part_names(given: tuple[str, ...]) -> list[str]:
    """The user's words, numbered where two players have the same: "violin 1", "violin 2"."""
    plain = [text.casefold() for text in given]
    return [
        f"{text} {plain[: n + 1].count(plain[n])}" if plain.count(plain[n]) > 1 else text
        for n, text in enumerate(given)
    ]
