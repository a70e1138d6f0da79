"""The options of a separation, checked once. Light enough for the command line to import at start-up."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from cwas.core.checks import check_choice, check_frequency_range, check_positive, checked_marks, is_number, whole_number
from cwas.core.errors import OptionError
from cwas.core.instruments import checked_instruments
from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ, MAX_SOURCES
from cwas.core.score_options import checked_bars, checked_transposition

if TYPE_CHECKING:
    from cwas.core.note_event import NoteEvent

DEFAULT_METHOD = "coherent"
FINDERS = ("network", "klapuri")  # the first is the default
EFFORTS = ("normal", "fast", "best")
GROUPINGS = ("part", "note")
ALWAYS_STORED = (
    "method",
    "n_sources",
    "score",
    "pitches",
    "align",
    "by",
    "fmin",
    "fmax",
    "shared",
    "start",
    "duration",
)

Progress = Callable[[float], None]  # called with the fraction done, rising to 1


@dataclass(frozen=True)
class Settings:
    """See `cwas.separate` for the meaning of each. The method and its options are `cwas.methods.choose`'s to check."""

    method: str = DEFAULT_METHOD
    n_sources: int | None = None
    score: Any = None
    pitches: Any = None
    align: bool = True
    by: str = "part"
    fmin: float | None = None
    fmax: float | None = None
    start: float = 0.0
    duration: float | None = None
    finder: str = FINDERS[0]
    instruments: Any = None  # a tuple of the user's names, once checked
    marks: Any = None  # likewise of (seconds, Hz, part)
    bars: Any = None  # likewise the first and the last
    transpose: Any = None  # semitones, or a tuple of (part, semitones)
    effort: str = EFFORTS[0]
    method_options: Mapping[str, str | None] = field(default_factory=dict)  # None where not given

    def __post_init__(self) -> None:
        check_choice("finder", self.finder, FINDERS)
        check_choice("effort", self.effort, EFFORTS)
        check_choice("by", self.by, GROUPINGS)
        if self.n_sources is not None:
            whole_number("the number of sources", self.n_sources, 1, MAX_SOURCES)
        if self.score is not None and self.pitches is not None:
            raise OptionError("give a score or pitches, not both")
        if self.finder != FINDERS[0] and (self.score is not None or self.pitches is not None):
            raise OptionError(f"the finder {self.finder} looks for notes itself, so it takes no score or pitches")
        if self.score is not None and not isinstance(self.score, str | os.PathLike):
            raise OptionError(f"score must be the path of a MusicXML or MIDI file, not {type(self.score).__name__}")
        if self.align not in (True, False):
            raise OptionError(f"align must be True or False, not {self.align!r}")
        check_frequency_range(self.fmin, self.fmax)
        check_positive("duration", self.duration, "seconds")
        if not (is_number(self.start) and 0 <= self.start < math.inf):
            raise OptionError(f"start must be 0 or more seconds, not {self.start!r}")
        if self.pitch_range[0] >= self.pitch_range[1]:
            raise OptionError(f"fmin and fmax leave no notes, which lie between {LOWEST_HZ:g} and {HIGHEST_HZ:g} Hz")
        self._check_players()
        for name, checked in (("bars", checked_bars), ("transpose", checked_transposition)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checked(getattr(self, name)))
                if self.score is None:
                    raise OptionError(f"{name} applies to a score, and none is given")

    def _check_players(self) -> None:
        if self.instruments is not None:
            object.__setattr__(self, "instruments", checked_instruments(self.instruments))
            whole_number("the number of instruments", len(self.instruments), 1, MAX_SOURCES)
            if self.n_sources not in (None, len(self.instruments)):
                raise OptionError(f"{self.n_sources} sources are asked for, but {self.count} instruments are named")
        if self.marks is not None:
            object.__setattr__(self, "marks", checked_marks(self.marks, self.count) or None)
        if self.marks and (self.score is not None or self.pitches is not None):
            raise OptionError("a score or pitches already say who plays each note, so they take no marks")
        if self.finder != FINDERS[0] and (self.instruments or self.marks):
            raise OptionError(f"the finder {self.finder} knows nothing of players, so it takes no instruments or marks")

    @property
    def fast(self) -> bool:
        return self.effort == "fast"

    @property
    def count(self) -> int | None:
        """The number of parts, if the user gave it in one way or another."""
        return len(self.instruments) if self.instruments else self.n_sources and int(self.n_sources)

    @property
    def pitch_range(self) -> tuple[float, float]:
        """Lowest and highest pitch to look for, in Hz."""
        return max(self.fmin or 0, LOWEST_HZ), min(self.fmax or math.inf, HIGHEST_HZ)

    def allows(self, note: NoteEvent) -> bool:
        """Whether a note lies between `fmin` and `fmax`."""
        return (self.fmin or 0) <= note.hz <= (self.fmax or math.inf)

    def plain(self) -> dict[str, Any]:
        """The settings as values that JSON can hold; files by name alone.

        Those beyond `ALWAYS_STORED` appear only when chosen, so that older results still match their options.
        """
        values = {name: _plain(getattr(self, name, None)) for name in ALWAYS_STORED}
        values |= {"score": _file_names(self.score), "pitches": _file_names(self.pitches)}
        for entry in fields(self):
            if entry.name not in (*values, "method_options") and getattr(self, entry.name) != entry.default:
                values[entry.name] = _plain(getattr(self, entry.name))
        return values | {name: value for name, value in self.method_options.items() if value is not None}


def checked_progress(progress: Any) -> Progress:
    """A user's progress function, or for None one that does nothing."""
    if progress is not None and not callable(progress):
        raise OptionError(f"progress must be a function of the fraction done, not {progress!r}")
    return progress or (lambda done: None)


def _file_names(given: Any) -> Any:
    if isinstance(given, list | tuple) and all(isinstance(item, str | os.PathLike) for item in given):
        return [os.path.basename(item) for item in given]
    return os.path.basename(given) if isinstance(given, str | os.PathLike) else None if given is None else "arrays"


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.item() if hasattr(value, "item") else value
