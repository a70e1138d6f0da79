import inspect

import pytest
from sounds import RATE, contour, melody

import cwas
from cwas.cli import notes as command

LINES = [[55, 57, 59, 60], [71, 72, 74, 69]]
DUET = sum(map(melody, LINES))


def test_it_gives_the_parts_and_notes_and_reports_progress():
    reports = []
    parts = cwas.find_notes(DUET, RATE, n_sources=2, progress=reports.append)
    assert [[note.midi for note in part.notes] for part in parts] == LINES
    assert repr(parts[0]) == "Part('part 1', 4 notes)"
    assert reports == sorted(reports) and reports[-1] == 1


@pytest.mark.parametrize("hints", [{}, {"finder": "klapuri"}, {"pitches": [contour(line) for line in LINES]}])
def test_an_excerpt_keeps_the_clock_of_the_recording(hints):
    low, _ = cwas.find_notes(DUET, RATE, n_sources=2, start=1, duration=1, **hints)
    assert [(note.name, round(note.start, 1)) for note in low.notes] == [("B3", 1), ("C4", 1.5)]
    assert low.notes[0].contour[0][0] == low.notes[0].start


def test_it_has_the_options_of_the_command():
    of_the_output = {"file", "output", "format", "as_json", "force", "bends", "plain", "tempo", "meter", "key"}
    names = {parameter.name for parameter in command.command.params} - of_the_output
    assert names <= set(inspect.signature(cwas.find_notes).parameters)


def test_its_notes_say_why_they_have_no_partials():
    with pytest.raises(cwas.CwasError, match="has no sound"):
        _ = cwas.find_notes(DUET, RATE)[0].notes[0].partials
