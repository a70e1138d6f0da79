"""Read the repeat signs, endings, jumps and movements of MusicXML."""

from __future__ import annotations

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from cwas.io.scores.musicxml_values import passes, word
from cwas.io.scores.repeats import Signs

# Many files have only the printed words.
DA_CAPO = re.compile(r"\b(d\. ?c\b|da capo\b)|^dc\b")
DAL_SEGNO = re.compile(r"\b(d\. ?s\b|dal segno\b)|^ds\b")
TO_CODA = re.compile(r"(to|al|alla) coda\b")
# Words that make a jump the occasion for something else, as in "tacet on D.S." and "D.C. only".
OCCASION = re.compile(r"\b(on|in|at|after|before|for|during|until|the|with|beim?|im|nach|au|nel|dopo|per|sul)\W*$")
CONDITION = re.compile(r"\b(only|time|tacet|tace|play|solo|nur|seulement)\b")
TRIO = re.compile(r"\b(trio|alternativo|minore|maggiore|double|musette|ii)\b")
JUMPS = ("dacapo", "dalsegno", "tocoda", "fine")


def read_signs(parts: Sequence[Element], numbers: Sequence[int]) -> list[Signs]:
    """The signs of each bar, in whichever part they stand. `numbers` are those of the bars."""
    bars = [Signs() for _ in range(len(numbers) + 1)]  # one more, for signs on the last barline
    symbols: set[int] = set()  # the barlines that have a coda sign
    for part in parts:
        for at, measure in enumerate(part.findall("measure")):
            late = False
            for element in measure:
                late |= element.tag == "note"
                if element.tag == "barline":
                    _barline(element, bars, at)
                    late = element.get("location") != "left" and (late or element.get("location") != "middle")
                elif element.tag not in ("direction", "sound"):
                    continue
                if not _sounds(element, bars[at], bars[at + late]) and _printed(element, bars[at], bars[at + late]):
                    symbols.add(at + late)
    for at in range(1, len(numbers)):
        bars[at].opens |= numbers[at] <= 1 < numbers[at - 1]
    _pair_codas(bars, sorted(symbols))
    return bars[:-1]


def _pair_codas(bars: list[Signs], symbols: Sequence[int]) -> None:
    """Of the coda signs around a jump, the one before it is where to leave and the one after where to arrive."""
    jumps = [at for at, bar in enumerate(bars) if bar.da_capo or bar.dal_segno is not None]
    since = 0
    for jump, following in zip(jumps, [*jumps[1:], len(bars)]):
        before, after = [at for at in symbols if since < at <= jump], [at for at in symbols if jump < at <= following]
        coda = next((at for at in range(jump + 1, following) if bars[at].coda is not None), None)
        marked = any(bar.to_coda is not None for bar in bars[since : jump + 1])
        if before and not marked and (after or coda):
            bars[before[0] - 1].to_coda, marked = "", True
        if after and marked and coda is None:
            coda = after[0]
            bars[coda].coda = ""
        since = coda or jump + 1


def _barline(barline: Element, bars: list[Signs], at: int) -> None:
    left, repeats = barline.get("location") == "left", barline.findall("repeat")
    for repeat in repeats:
        if repeat.get("direction") == "forward":
            bars[at + (barline.get("location") == "right")].forward = True
        elif at or not left:
            times = repeat.get("times", "").strip()
            bars[at - left].times = max(int(times[:9]), 2) if times.isdecimal() else 2
            bars[at - left].after_jump |= repeat.get("after-jump") == "yes"
    if word(barline, "bar-style") == "light-heavy" and not repeats and barline.get("location") != "middle":
        bars[at + (not left)].opens = True
    for ending in barline.findall("ending"):
        if ending.get("type") == "start":
            bars[at].ending = passes(ending.get("number")) or passes(ending.text)
        else:
            bars[at].ending_stops = True


def _sounds(element: Element, bar: Signs, next_to_start: Signs) -> bool:
    """Take over the jumps that an element defines for playback, and say whether it has any."""
    given = {name: value for sound in element.iter("sound") for name, value in sound.items()}
    bar.da_capo |= given.get("dacapo") == "yes"
    bar.fine |= "fine" in given
    bar.dal_segno, bar.to_coda = given.get("dalsegno", bar.dal_segno), given.get("tocoda", bar.to_coda)
    target, named = (next_to_start, element.attrib) if element.tag == "barline" else (bar, given)
    target.segno, target.coda = named.get("segno", target.segno), named.get("coda", target.coda)
    next_to_start.forward |= given.get("forward-repeat") == "yes"
    if only := passes(given.get("time-only")):
        bar.jump_passes = only if given.keys() & {"dacapo", "dalsegno"} else bar.jump_passes
        bar.leaving_passes = only if given.keys() & {"tocoda", "fine"} else bar.leaving_passes
    return bool(given.keys() & JUMPS or named.keys() & {"segno", "coda"})


def _printed(element: Element, bar: Signs, next_to_start: Signs) -> bool:
    """Take over the jumps that an element prints, and say whether it is a bare coda sign."""
    words = " ".join(" ".join(words.text or "" for words in element.iter("words")).casefold().split())[:200]
    if TO_CODA.match(words):
        bar.to_coda = bar.to_coda or ""
    elif _orders(DAL_SEGNO, words):
        bar.dal_segno = bar.dal_segno or ""
    elif _orders(DA_CAPO, words):
        bar.da_capo = True
    elif words.strip(".()") == "fine":
        bar.fine = True
    elif element.find(".//segno") is not None:
        next_to_start.segno = next_to_start.segno or ""
    else:
        bar.trio |= bool(TRIO.search(words))
        return element.find(".//coda") is not None or words == "coda"
    return False


def _orders(jump: re.Pattern[str], words: str) -> bool:
    """Whether words order a jump, and do not just mention it. What follows in brackets is a remark on it."""
    found = jump.search(words)
    if not found or OCCASION.search(words[: found.start()]):
        return False
    return not CONDITION.search(words[: found.end()] + re.split(r"[(,;]| al ", words[found.end() :])[0])
