"""Tell talk before, between and after takes from music.

Syllables have a pitch, and so come out as notes. But they are low and unsure, they glide, and they keep to no tuning.
No one note shows that, since singers scoop and slide too, so the evidence is added up over stretches between pauses.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from cwas.core.note_event import STEP, NoteEvent
from cwas.notes.viterbi import best_states

HEARD = 0.3  # confidence from which a note counts as evidence, and ends a pause
PAUSE = 0.15  # s
AT_PAUSE, ELSEWHERE = 3.0, 15.0  # nats that it costs to go from talk to music or back
MOST_EVIDENCE = 3.0  # nats from one note
SPOKEN_HZ = 260.0  # above which few people talk
# Nats for talk from each of `_cues`. BIAS is low, since to lose a singer's phrase is worse than to keep a sentence.
WEIGHTS, BIAS = np.array([-3.0, 0.8, 0.7, -0.3]), 1.1

Report = Callable[[list[tuple[float, float]]], None]  # is given the start and end of each stretch of talk, if any


def without_talk(notes: Sequence[NoteEvent], report: Report | None = None) -> list[NoteEvent]:
    """`notes` are in order of start. If they are all like talk, they are what the user has come for, and stay."""
    heard = np.array([note.confidence > HEARD for note in notes], bool)
    if not heard.any():
        return list(notes)
    starts, ends = np.array([(note.start, note.end) for note in notes]).T
    pause = starts > PAUSE + np.append(-np.inf, np.maximum.accumulate(np.where(heard, ends, -np.inf))[:-1])
    evidence = heard * np.clip(_cues(notes) @ WEIGHTS + BIAS, -MOST_EVIDENCE, MOST_EVIDENCE)
    talk = best_states(evidence.tolist(), [*np.where(pause, AT_PAUSE, ELSEWHERE).tolist(), AT_PAUSE])
    if not ((heard & ~talk).any() and talk.any()):
        return list(notes)
    if report:
        edges = np.flatnonzero(np.diff(talk, prepend=False, append=False)).reshape(-1, 2)
        report([(float(starts[first]), float(ends[first:last].max())) for first, last in edges])
    return [note for note, spoken in zip(notes, talk) if not spoken]


def _cues(notes: Sequence[NoteEvent]) -> np.ndarray:
    """The logarithms of each note's height, doubt and glide, and the cosine of its mistuning."""
    seconds, confidence, hz, glide = np.array([(n.duration, n.confidence, n.hz, _glide(n)) for n in notes]).T
    turn = np.exp(24j * np.pi * np.log2(hz))
    vote = turn * seconds * confidence**2
    mistuning = np.angle(turn * np.conj(vote.sum() - vote))
    return np.column_stack(
        [*np.log([np.maximum(hz / SPOKEN_HZ, 1), 1.003 - confidence, glide + 0.2]), np.cos(mistuning)]
    )


def _glide(note: NoteEvent) -> float:
    """Semitones per second from its first half to its second."""
    half = max(len(note.contour) // 2, 1)
    return abs(12 * np.log2(note.contour[-half:].sum() / note.contour[:half].sum())) / (half * STEP)
