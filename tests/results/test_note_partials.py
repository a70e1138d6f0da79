"""With "similarity" and "cam", a note's partials are those that its stem was made from."""

import pickle

import numpy as np
import pytest
from sounds import RATE, contour, melody, snr, tone

import cwas
from cwas.pipeline import blocks

both = pytest.mark.parametrize("method", ["similarity", "cam"])
TUNE = [62, 64, 67, 69, 69, 64]


def synthesized(source):
    return cwas.synthesize([p for note in source.notes for p in note.partials], source.rate, len(source.audio))


@both
@pytest.mark.parametrize("rate", [8000, 48000])
def test_they_are_numbered_marked_and_add_up_to_the_stem(method, rate):
    audio = 1e-3 * np.outer(np.pad(tone(57, 1, rate) + tone(64, 1, rate), (rate // 2, 0)), [1, -0.5])
    pitches = [contour([None, key, key]) for key in (57, 64)]
    low = cwas.separate(audio, rate, method=method, pitches=pitches).sources[0]
    partials = low.notes[0].partials
    assert [p.harmonic for p in partials] == list(range(1, len(partials) + 1))
    assert [p.hz for p in partials[:8]] == pytest.approx(220 * np.arange(1, 9), rel=0.003)
    assert [p.harmonic for p in partials[:8] if p.shared] == [3, 6]
    assert (partials[0].onset, partials[0].offset) == pytest.approx((0.5, 1.5), abs=0.03)
    assert synthesized(low).dtype == audio.dtype and snr(low.audio, synthesized(low)) > 100


@both
def test_they_are_not_cut_from_the_stem_again(method):
    source = cwas.separate(tone(57, 1) + tone(64, 1), RATE, method=method).sources[0]
    stem, source.audio[:] = source.audio.copy(), 0
    assert snr(stem, synthesized(pickle.loads(pickle.dumps(source)))) > 100


@both
def test_a_note_across_blocks_has_one_partial_per_harmonic(method, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SECONDS", 2.0)
    stems = [tone(48, 5.4), melody(TUNE, 0.9)]
    result = cwas.separate(sum(stems), RATE, method=method, pitches=[contour([48], 5.4), contour(TUNE, 0.9)])
    (held,) = result.sources[0].notes
    assert [p.harmonic for p in held.partials[:20]] == list(range(1, 21))
    assert (held.partials[0].onset, held.partials[0].offset) == pytest.approx((0, 5.4), abs=0.03)
    for stem, source in zip(stems, result.sources):
        assert snr(source.audio, synthesized(source)) > 60 and snr(stem, source.audio) > 12


def test_a_removed_partial_is_silent_and_keeps_its_place():
    result = cwas.separate(tone(57, 1) + tone(64, 1), RATE, method="similarity", shared="remove")
    partials = result.sources[0].notes[0].partials[:7]
    assert [p.harmonic for p in partials if not p.energy] == [3, 6] and partials[6].harmonic == 7
