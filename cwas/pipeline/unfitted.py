"""Notes and parts from the sound alone, by the finder "klapuri"."""

from __future__ import annotations

from cwas.core.parts import Parts
from cwas.core.recording import Recording
from cwas.core.settings import Progress, Settings


def find_unfitted(recording: Recording, settings: Settings, progress: Progress) -> Parts:
    # Not at the top, where every separation would wait half a second for scipy.signal.
    from cwas.notes.klapuri import find_events
    from cwas.parts.registers import assign

    count = settings.n_sources and int(settings.n_sources)
    notes = find_events(recording, count, settings.pitch_range, progress)
    parts, others = assign([note for note in notes if settings.allows(note)], count)
    return Parts.by_register(parts, others + [note for note in notes if not settings.allows(note)])
