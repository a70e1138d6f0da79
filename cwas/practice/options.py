"""What the user asks of practice tracks, checked. docs/practice.md describes each option."""

from __future__ import annotations

import math
from dataclasses import dataclass

from cwas.core.checks import check_choice, check_positive, whole_number
from cwas.core.errors import OptionError
from cwas.core.score_options import checked_bars
from cwas.spectral.stretching import check_speed_and_key

KINDS = ("alone", "without", "loud", "all")
MAX_REPEATS = 100
TUNINGS = (380.0, 500.0)  # Hz


@dataclass(frozen=True)
class Options:
    kinds: tuple[str, ...] = ()  # empty for those that suit the number of parts
    others: float = -12.0  # dB
    speed: float = 1.0
    semitones: float = 0.0
    tuning: float | None = None  # Hz of A4
    bars: tuple[int, int] | None = None
    start: float = 0.0
    duration: float | None = None
    repeats: int = 1
    count_in: bool = False
    click: bool = False

    def __post_init__(self) -> None:
        for kind in self.kinds:
            check_choice("a kind of track", kind, KINDS)
        if not self.others <= 0:
            raise OptionError(f"the others' level must be 0 dB or less, such as -12, not {self.others:g}")
        check_speed_and_key(self.speed, self.semitones)
        if self.tuning is not None and not TUNINGS[0] <= self.tuning <= TUNINGS[1]:
            raise OptionError(f"tuning must be an A from {TUNINGS[0]:g} to {TUNINGS[1]:g} Hz, not {self.tuning:g}")
        if not 0 <= self.start < math.inf:
            raise OptionError(f"start must be 0 or more seconds, not {self.start!r}")
        check_positive("duration", self.duration, "seconds")
        whole_number("the number of repeats", self.repeats, 1, MAX_REPEATS)
        if self.bars is not None:
            object.__setattr__(self, "bars", checked_bars(self.bars))
            if self.timed:
                raise OptionError("give --bars, or --start and --duration, not both")

    @property
    def timed(self) -> bool:
        """Whether a range is given in seconds."""
        return bool(self.start) or self.duration is not None

    @property
    def needs_beat(self) -> bool:
        return self.bars is not None or self.count_in or self.click
