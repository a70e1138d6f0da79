import numpy as np
import pytest

from cwas.core.note_event import STEP, NoteEvent
from cwas.core.segments import Contours, Segments


@pytest.mark.parametrize("name", ["sum", "max", "mean", "std", "median", "argmax", "steps"])
def test_each_reduction_is_numpys_on_every_segment(name):
    sizes = np.array([1, 4, 2, 7, 1, 3])
    values, segments = np.random.default_rng(0).normal(size=sizes.sum()), Segments(sizes)
    pieces = np.split(values, np.cumsum(sizes)[:-1])
    own = {
        "argmax": lambda piece: np.flatnonzero(values == piece.max()),
        "steps": lambda piece: np.diff(piece, append=piece[-1]),
    }
    expected = np.hstack([(own.get(name) or getattr(np, name))(piece) for piece in pieces])
    assert getattr(segments, name)(values) == pytest.approx(expected)


def test_empty_segments_have_no_items():
    segments = Segments(np.array([0, 2, 0, 1]))
    assert (segments.index.tolist(), segments.place.tolist()) == ([1, 1, 3], [0, 1, 0])
    assert Contours([]).mean(np.zeros(0)).shape == (0,)


def test_contours_are_read_as_each_note_reads_its_own():
    rng = np.random.default_rng(0)
    notes = [
        NoteEvent(at, at + size * STEP, rng.uniform(200, 300, size)) for at, size in [(0, 30), (0.1, 1), (0.25, 2)]
    ]
    chosen, times = rng.integers(3, size=200), rng.uniform(-0.1, 0.5, 200)
    expected = [notes[index].hz_at(time) for index, time in zip(chosen, times)]
    assert Contours(notes).hz_at(chosen, times) == pytest.approx(expected)
