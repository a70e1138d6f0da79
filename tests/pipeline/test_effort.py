import numpy as np
import pytest
from duets import HIGH, LOW, RATE, players
from sounds import snr, tone

import cwas


def test_a_fast_separation_has_the_same_notes_and_good_stems():
    truth = players()
    result = cwas.separate(truth.sum(0), RATE, effort="fast")
    assert [[note.midi for note in source.notes] for source in result.sources] == [LOW, HIGH]
    assert min(snr(part, source.audio) for part, source in zip(truth, result.sources)) > 15
    assert result.settings["effort"] == "fast"
    np.testing.assert_allclose(result.mix(), truth.sum(0), atol=1e-5)


@pytest.mark.parametrize("keys", [(33, 52), (60, 67), (91, 101)])
@pytest.mark.parametrize("seconds", [1.0, 1.02])  # an odd and an even number of frames
def test_fast_covers_every_register(keys, seconds):
    truth = [tone(key, seconds, 44100) for key in keys]
    sources = cwas.separate(sum(truth), 44100, effort="fast").sources
    assert [source.notes[0].midi for source in sources] == list(keys)
    assert min(snr(note, source.audio) for note, source in zip(truth, sources)) > 12


@pytest.mark.parametrize("effort", ["fast", "normal"])
@pytest.mark.parametrize("keys", [(93, 103), (100, 104)])
def test_a_note_with_one_resolved_harmonic_keeps_its_treble(keys, effort):
    truth = [tone(key, 1.0, 44100) for key in keys]
    sources = cwas.separate(sum(truth), 44100, effort=effort).sources
    assert min(snr(note, source.audio) for note, source in zip(truth, sources, strict=True)) > 20


def test_a_method_without_a_fast_way_takes_the_effort_too():
    assert len(cwas.separate(tone(60, 1, RATE) + tone(66, 1, RATE), RATE, method="cam", effort="fast").sources) == 2


def test_an_unknown_effort_is_refused():
    with pytest.raises(cwas.CwasError, match="normal.*fast"):
        cwas.find_notes(tone(60, 1, RATE), RATE, effort="high")
