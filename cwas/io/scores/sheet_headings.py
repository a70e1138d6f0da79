"""What the heading of a column says of it."""

from __future__ import annotations

import re
from dataclasses import dataclass

# By the heading's words, without unit or number.
ROLES = {
    "time": ("time", "times", "t", "seconds", "sec", "s", "ms", "timestamp", "start", "onset", "begin", "from",
             "tmin", "xmin", "note on"),
    "end": ("end", "offset", "stop", "to", "until", "tmax", "xmax", "note off"),
    "duration": ("duration", "dur", "length", "len"),
    "source": ("source", "part", "voice", "track", "instrument", "channel", "file", "filename"),
    "pitch": ("hz", "f", "pitch", "frequency", "freq", "value", "midi", "median pitch", "mean pitch"),
    "note": ("note", "name", "note name", "pitch name", "label", "text", "note number", "key"),
    "cents": ("cents",),
    "departure": ("departure",),
    "voiced": ("voiced", "voicing", "voiced flag", "is voiced", "vuv"),
    "unvoiced": ("unvoiced", "uv"),
    "confidence": ("confidence", "conf", "probability", "prob", "probs", "periodicity", "clarity", "strength"),
    "other": ("level", "index", "id", "frame", "row", "intensity", "amplitude", "velocity", "vel", "loudness", "rms",
              "energy", "volume", "db", "pitch bend", "bend", "bar", "measure", "beat", "program", "unnamed"),
}  # fmt: skip
UNITS = {
    "hz": ("hz", "hertz"),
    "midi": ("midi", "midinote", "midipitch"),
    "ms": ("ms", "msec", "millis", "milliseconds"),
    "s": ("s", "sec", "secs", "seconds"),
}
# Without the tempo or the sample rate, which a table does not give, these cannot be turned into seconds.
OTHER_CLOCKS = ("beat", "beats", "tick", "ticks", "sample", "samples", "frame", "frames", "quarters", "bars")


@dataclass(frozen=True)
class Heading:
    role: str | None  # a key of ROLES; None if the heading is absent or unfamiliar, as the name of a source is
    unit: str | None  # a key of UNITS, or one of OTHER_CLOCKS
    name: str  # for a source whose pitch the column gives


def read_heading(text: str) -> Heading:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()  # as in OnsetTime
    every, words = (re.findall(r"[^\W\d_]+", part) for part in (spaced, re.sub(r"[(\[].*", "", spaced)))
    unit = next((unit for unit, names in UNITS.items() if set(names) & set(every)), None)
    if "midi" in words and len(words) > 1:
        words = ["midi"] if set(words) <= {"midi", "pitch", "note", "number", "key", "num"} else words
    while len(words) > 1 and words[-1] in ("time", "db", "in", "hz", *UNITS["s"], *UNITS["ms"], *OTHER_CLOCKS):
        words.pop()
    role = _role(" ".join(words))
    if role is None and words:
        last = _role(words[-1])  # as in "voiced prob", "flute confidence" and "note start"
        if last in ("confidence", "voiced") or (words[0] in ("note", "time") and last in ("time", "end", "duration")):
            role = last
        elif words[0] in UNITS["midi"] and len(words) == 1:
            role = "pitch"
    if role == "note" and unit in ("hz", "midi"):
        role = "pitch"
    if role in ("time", "end", "duration"):
        unit = unit or next((word for word in every if word in OTHER_CLOCKS), None)
    elif role == "pitch" and not unit and words[0] in ("f", "frequency", "freq"):
        unit = "hz"
    name = re.sub(r"(?i)[ _]*[(\[]?(?<![a-z])(hz|midi)\W?$", "", text) if role in (None, "source") else ""
    return Heading(role, unit, name)


def _role(words: str) -> str | None:
    return next((role for role, names in ROLES.items() if words in names), None)
