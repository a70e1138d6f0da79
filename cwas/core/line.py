"""A source without its sound."""

from dataclasses import dataclass

from cwas.core.note_event import NoteEvent, Position


@dataclass(frozen=True)
class Line:
    """Everything about a source but its sound, so that stems can be streamed to files."""

    name: str
    notes: tuple[NoteEvent, ...]
    doubt: str | None = None
    level: float = 0.0
    position: Position | None = None
    instrument: str | None = None  # one of `cwas.core.instruments.NAMES`, or "drums" for the one line without notes
    expected_snr: float | None = None  # dB
    omitted: tuple[NoteEvent, ...] = ()  # the score's notes that are not played, and so have no sound
