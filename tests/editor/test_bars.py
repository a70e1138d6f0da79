from dataclasses import replace

import numpy as np
import pytest

from cwas.core.note_event import NoteEvent
from cwas.editor.bars import bar_lines


def test_bars_are_placed_through_rests_stragglers_and_repeats():
    played = [(0.0, 1, 1), (0.5, 1, 2), (1.5, 1, 4), (2.0, 2, 1), (2.02, 1, 4.75), (2.04, 2, 1), (3.0, 2, 3)]
    played += [(4.0, 2, 1), (5.0, 2, 3), (7.0, 3, 3), (8.0, 1, 1)]
    notes = [replace(NoteEvent.steady(start, start + 0.4, 440), bar=bar, beat=beat) for start, bar, beat in played]
    lines = bar_lines([*notes, NoteEvent.steady(1, 2, 220)])
    np.testing.assert_allclose(lines, [(0, 1), (2.02, 2), (4, 2), (6, 3), (8, 1)], atol=0.01)


@pytest.mark.parametrize("number", [0, 1, 9])
@pytest.mark.parametrize("pause", [0.0, 0.5])
def test_a_pick_up_begins_with_its_first_note(number, pause):
    played = [(0.0, 7, 1), (0.5, 7, 2), (1.5, 7, 4), (2.0, 8, 1), (3.5 + pause, number, 4), (4 + pause, number + 1, 1)]
    notes = [replace(NoteEvent.steady(start, start + 0.4, 440), bar=bar, beat=beat) for start, bar, beat in played]
    np.testing.assert_allclose([time for time, _ in bar_lines(notes)], [0, 2, 3.5 + pause, 4 + pause], atol=0.01)


def test_a_bar_that_opens_with_a_rest_after_a_pick_up_is_whole():
    played = [(1.5, 0, 4), (1.75, 0, 4.5), (3.5, 1, 4), (4.0, 2, 1)]
    notes = [replace(NoteEvent.steady(start, start + 0.2, 440), bar=bar, beat=beat) for start, bar, beat in played]
    np.testing.assert_allclose(bar_lines(notes), [(1.5, 0), (2, 1), (4, 2)], atol=0.01)
