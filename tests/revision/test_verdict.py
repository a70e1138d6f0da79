"""What cwas expects of its stems."""

import re

import numpy as np
import pytest
import soundfile
from commands import cwas_here
from scipy.signal import fftconvolve
from sounds import RATE, melody, snr

import cwas
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.parts.caveats import with_doubts

CLEAR = [melody([50, 52, 53, 55, 57, 55, 52, 50], slope=0.7), melody([76, 75, 73, 74, 78, 77, 80, 81], slope=1.6)]


def crowd():
    """Four like players who keep meeting on one pitch, in a large room."""
    rng = np.random.default_rng(0)
    room = rng.standard_normal((4, RATE)) * np.exp(-3 * np.arange(RATE) / RATE)
    lines = [melody(rng.integers(60, 66, 16) + rng.normal(0, 0.1, 16), 0.35, vibrato=40) for _ in room]
    return [fftconvolve(line, response)[: len(line)] / 100 for line, response in zip(lines, room)]


def test_a_clear_duet_is_trusted():
    for truth, source in zip(CLEAR, cwas.separate(sum(CLEAR), RATE).sources):
        assert source.doubt is None and min(source.expected_snr, snr(truth, source.audio)) > 17


def test_a_hopeless_mixture_is_doubted_with_advice():
    truth = crowd()
    for source in cwas.separate(sum(truth), RATE, n_sources=4).sources:
        assert max(snr(part, source.audio) for part in truth) < 6
        assert source.expected_snr < 8 and "the score" in source.doubt and "number of players" not in source.doubt


def test_the_advice_names_the_note_to_mark_on_the_recordings_clock():
    notes = [NoteEvent(n, n + 1, np.array([440.0]), part_confidence=sure) for n, sure in enumerate([1, 0.5, 0.9])]
    (line,) = with_doubts([Line("", tuple(notes), expected_snr=5)], {"start": 60})
    assert line.doubt.endswith("; the score, the number of players or a mark on the A4 at 1:01.5 may help")
    assert with_doubts([Line("", tuple(notes), expected_snr=9)], {})[0].doubt is None


@pytest.mark.parametrize("options", [{"method": "cam"}, {"finder": "klapuri"}, {"by": "note"}])
def test_nothing_is_expected_of_what_the_verdict_was_not_fitted_to(options):
    assert {source.expected_snr for source in cwas.separate(sum(CLEAR), RATE, **options).sources} == {None}


def test_the_verdict_is_printed_reported_stored_and_kept_through_edits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("duo.wav", sum(CLEAR), RATE, "FLOAT")
    run = cwas_here("separate", "duo.wav", "--report")
    assert "quality" in run.out and re.search("good|excellent", run.out) and "swapped" not in run.out
    assert re.search("(good|excellent) separation", (tmp_path / "separated/duo/report.html").read_text("utf-8"))
    expected = [part.expected_snr for part in cwas.find_notes("duo.wav")]
    edited = cwas.load("separated/duo").add_part("horn")
    assert [source.expected_snr for source in edited.sources] == [*(pytest.approx(x, abs=0.06) for x in expected), None]
