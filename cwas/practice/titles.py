"""What practice tracks are called, in a phone's player and as files."""

from __future__ import annotations

import re
from collections.abc import Sequence

from cwas.core.line import Line
from cwas.io.store.writer import safe_words
from cwas.practice.options import Options

TITLES = {"alone": "{} alone", "without": "Without {}", "loud": "{} loud", "all": "All parts"}
NAME_BYTES = 50  # of the piece and of the part in a file's name, which has at most 255


def part_labels(lines: Sequence[Line]) -> list[str]:
    """Each part's name, with its instrument if the name is only a number. No two give the same file name."""
    labels = [
        f"{line.name} ({line.instrument})" if line.instrument and re.fullmatch(r"part \d+", line.name) else line.name
        for line in lines
    ]
    keys = [_safe(label).casefold() for label in labels]
    if len(set(keys)) == len(keys) and all(keys):
        return labels
    return [f"{number} {label}".strip() for number, label in enumerate(labels, 1)]


def title(label: str, kind: str, options: Options) -> str:
    """Such as "Without viola, 75%, 2 down, bars 5-8". What tells it from the other tracks comes first."""
    others = [f"others {options.others:g} dB"] * (kind == "loud" and options.others != Options.others)
    return ", ".join([_capital(TITLES[kind].format(label)), *others, *_changes(options)])


def file_name(piece: str, label: str, kind: str, options: Options) -> str:
    """Such as "Minuet - Without viola, 75%.mp3"."""
    return f"{_safe(piece) or 'Practice'} - {title(_safe(label), kind, options).replace(':', 'm')}.mp3"


def _changes(options: Options) -> list[str]:
    changes = []
    if options.speed != 1:
        changes.append(f"{100 * options.speed:.3g}%")
    if options.semitones:
        changes.append(f"{abs(options.semitones):.3g} {'up' if options.semitones > 0 else 'down'}")
    if options.tuning:
        changes.append(f"A={options.tuning:g}")
    if options.bars:
        first, last = options.bars
        changes.append(f"bar {first}" if first == last else f"bars {first}-{last}")
    elif options.duration:
        changes.append(f"{_clock(options.start)}-{_clock(options.start + options.duration)}")
    elif options.start:
        changes.append(f"from {_clock(options.start)}")
    if options.repeats > 1:
        changes.append(f"{options.repeats} times")
    return changes + ["count-in"] * options.count_in + ["click"] * options.click


def _clock(seconds: float) -> str:
    minutes, tenths = divmod(round(10 * seconds), 600)
    return f"{minutes}:{tenths / 10:04.1f}".removesuffix(".0")


def _safe(text: str) -> str:
    return " ".join(safe_words(text)).encode()[:NAME_BYTES].decode(errors="ignore").strip(" -")


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
