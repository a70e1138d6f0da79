"""`cwas.separate` as a whole: layouts, options, errors, blocks and what holds for any input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scores import played, write_song
from sounds import RATE, contour, melody, snr, tone

import cwas
from cwas import methods
from cwas.core.settings import Settings
from cwas.pipeline import blocks

NOTES = [tone(60, 1), tone(66, 1)]
CHORD = sum(NOTES)


@pytest.fixture(scope="module")
def result():
    return cwas.separate(CHORD, RATE)


def total(separation):
    return sum(source.audio for source in separation.sources) + separation.residual


def test_notes_have_names_and_harmonics_that_add_up_to_the_stem(result):
    source = result.sources[1]
    (note,) = source.notes
    assert (source.name, note.name, note.midi) == ("F#4", "F#4", 66)
    assert abs(note.cents) < 5 and note.confidence > 0.9
    assert source.level == pytest.approx(-20, abs=0.2)
    assert snr(source.audio, cwas.synthesize(note.partials, RATE, len(CHORD))) > 60


@pytest.mark.parametrize(
    "lay_out", [lambda x: x[:, None], lambda x: x[None], lambda x: np.stack([x] * 3), lambda x: np.stack([x, 0 * x], 1)]
)
def test_arrays_come_back_laid_out_as_they_came(lay_out):
    separation = cwas.separate(lay_out(CHORD), RATE)
    for note, source in zip(NOTES, separation.sources, strict=True):
        assert source.audio.shape == lay_out(note).shape and snr(lay_out(note), source.audio) > 25
    np.testing.assert_allclose(total(separation), lay_out(CHORD), atol=1e-6)


@pytest.mark.parametrize(("dtype", "scale", "zero"), [(np.int16, 2**15, 0), (np.int32, 2**31, 0), (np.uint8, 128, 128)])
def test_integer_samples_are_read_at_full_scale(dtype, scale, zero):
    separation = cwas.separate(np.rint(CHORD * scale + zero).astype(dtype), RATE)
    np.testing.assert_allclose(total(separation), CHORD, atol=1 / scale + 1e-6)
    assert min(snr(note, source.audio) for note, source in zip(NOTES, separation.sources, strict=True)) > 25


def test_saving_never_replaces_the_input(result, tmp_path):
    stem = result.save(tmp_path / "out") / "01_C4.wav"
    before = stem.read_bytes()
    with pytest.raises(cwas.CwasError, match="input"):
        cwas.separate(stem).save(stem.parent, force=True)
    assert stem.read_bytes() == before


def test_changes_to_a_stem_count_in_mixing_and_saving(tmp_path):
    separation = cwas.separate(CHORD, RATE)
    separation.sources[0].audio[:] = 0
    np.testing.assert_allclose(separation.mix(residual=-np.inf), separation.sources[1].audio)
    assert not cwas.load(separation.save(tmp_path / "out")).sources[0].audio.any()


def test_a_written_note_that_is_not_played_keeps_its_name(tmp_path):
    score = write_song(tmp_path / "score.mid", played(61, 0, 1000), played(66, 0, 1000))
    unplayed, there = cwas.separate(tone(60.1, 1) + tone(66, 1), RATE, score=score, align=False).sources
    assert (unplayed.notes[0].name, there.notes[0].name) == ("C#4", "F#4")
    assert "hard to hear" in unplayed.doubt and there.doubt is None


def test_settings_name_the_files_given():
    assert Settings(pitches=["a/low.csv", "high.csv"]).plain()["pitches"] == ["low.csv", "high.csv"]


def test_settings_hold_a_newer_option_only_when_it_is_chosen():
    assert "finder" not in Settings().plain() and Settings().plain()["shared"] is None
    assert Settings(finder="klapuri").plain() == Settings().plain() | {"finder": "klapuri"}


def test_silence_has_no_sources():
    assert cwas.separate(np.zeros(RATE), RATE).sources == []


def test_an_excerpt_is_timed_from_its_start():
    part = [60, 62, 64, 65]
    for hints in ({}, {"pitches": [contour(part)]}):
        (source,) = cwas.separate(melody(part), RATE, start=1.0, duration=1.0, **hints).sources
        assert source.audio.shape == (RATE,)
        assert [(note.name, round(note.start, 1)) for note in source.notes] == [("E4", 0), ("F4", 0.5)]


def test_an_excerpt_ends_with_the_recording_at_the_latest():
    assert cwas.separate(np.zeros(RATE), RATE, start=0.5, duration=1e308).residual.shape == (RATE // 2,)


def test_mix_takes_gains_by_name_index_or_in_order(result):
    low, high = (source.audio for source in result.sources)
    np.testing.assert_allclose(result.mix(), CHORD, atol=1e-6)
    np.testing.assert_allclose(result.mix({"C4": -np.inf}, residual=-np.inf), high, atol=1e-6)
    np.testing.assert_allclose(result.mix({1: -20}, residual=-np.inf), low + high / 10, atol=1e-6)
    np.testing.assert_allclose(result.mix([20, 0], residual=-np.inf), 10 * low + high, atol=1e-5)
    with pytest.raises(cwas.CwasError, match="no source 'D4'; the sources are 'C4', 'F#4'"):
        result.mix({"D4": 0})
    for gain in (np.nan, np.inf, 800, 7000, "loud"):
        with pytest.raises(cwas.CwasError, match="a gain is a number of dB"):
            result.mix({"C4": gain})


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((CHORD,), {}, "needs its sample rate"),
        ((CHORD, 22050.5), {}, "whole number of Hz"),
        ((CHORD, 100), {}, "sample rate is 100 Hz"),
        ((np.array([0, np.nan]), RATE), {}, "NaN"),
        ((np.zeros(0), RATE), {}, "no samples"),
        ((np.zeros((2, 2, 2)), RATE), {}, "one or two dimensions"),
        ((np.zeros((100, 100)), RATE), {}, "100 channels"),
        ((np.broadcast_to(0.0, 7 * 3600 * RATE), RATE), {}, "7 h 0 min 0 s"),
        ((CHORD, RATE), {"method": "magic"}, "method must be one of"),
        ((CHORD, RATE), {"finder": "magic"}, "finder must be one of network, klapuri"),
        ((CHORD, RATE), {"finder": "klapuri", "pitches": [contour([60])]}, "takes no score or pitches"),
        ((CHORD, RATE), {"n_sources": 0}, "from 1 to 64"),
        ((CHORD, RATE), {"fmin": 500, "fmax": 400}, "fmin must lie below fmax"),
        ((CHORD, RATE), {"shared": "split"}, "belongs to the method similarity"),
        ((CHORD, RATE), {"align": "no"}, "align must be True or False"),
        ((CHORD, RATE), {"progress": True}, "progress must be a function"),
        ((CHORD, RATE), {"start": 5}, "nothing starts at 5 s"),
        ((CHORD, RATE), {"start": 1e308}, "nothing starts at"),
        ((CHORD, RATE), {"fmax": 20}, "leave no notes"),
        ((CHORD, RATE), {"pitches": [contour([60])], "n_sources": 2}, "not the 2 asked for"),
        ((CHORD, RATE), {"method": "duet"}, "it is mono"),
        ((np.stack([CHORD] * 2), RATE), {"method": "stereo"}, "identical"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, cause):
    with pytest.raises(cwas.CwasError, match=cause) as caught:
        cwas.separate(*arguments, **options)
    assert isinstance(caught.value, ValueError)


def test_blocks_leave_no_seams_and_report_progress(monkeypatch):
    stems = [melody([50, 52, 53, 55] * 5, 0.9), melody([66, 68, 71, 69, 66, 64] * 2, 1.5, slope=1.5)]
    monkeypatch.setattr(blocks, "BLOCK_SECONDS", 4.0)
    reports = []
    separation = cwas.separate(sum(stems), RATE, progress=reports.append)
    assert reports == sorted(reports) and reports[-1] == pytest.approx(1) and len(reports) > 5
    assert [note.start for note in separation.sources[0].notes] == pytest.approx(0.9 * np.arange(20), abs=0.05)
    for stem, source in zip(stems, separation.sources, strict=True):
        for seam in np.linspace(0, len(stem), 6)[1:-1].astype(int):
            around = slice(seam - RATE // 4, seam + RATE // 2)
            assert snr(stem[around], source.audio[around]) > 18


HINTS = [{}, {"n_sources": 3}, {"by": "note"}, {"pitches": [contour([40]), contour([100])]}]
HINTS += [{"finder": "klapuri"}, {"finder": "klapuri", "n_sources": 3}]


@st.composite
def signals(draw):
    rate = draw(st.sampled_from([4000, 8000, 11025, 22050, 48000, 192000]))
    length = draw(st.sampled_from([1, 2, 7, 300, rate // 7, rate // 2]))
    rng, channels = np.random.default_rng(draw(st.integers(0, 99))), draw(st.sampled_from([1, 2, 2, 3]))
    kinds = {
        "note": lambda: tone(rng.uniform(25, 90), 0.6, rate)[:length],
        "noise": lambda: 0.1 * rng.standard_normal(length),
        "offset": lambda: np.ones(length),
        "click": lambda: 1.0 * (np.arange(length) == length // 2),
        "square": lambda: np.sign(np.sin(np.arange(length) * rng.uniform(0.01, 3.1))),
    }
    chosen = draw(st.lists(st.sampled_from([*kinds, "note"]), min_size=1, max_size=3))
    audio = sum(np.outer(kinds[kind](), rng.uniform(-1, 1, channels)) for kind in chosen)
    return (audio * 10.0 ** draw(st.sampled_from([-25, -4, 0, 0, 20]))).astype(np.float32), rate


@pytest.mark.parametrize("method", methods.available())
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(signals(), st.sampled_from(HINTS))
def test_any_signal_gives_finite_stems_that_add_up_and_repeat(method, signal, options):
    audio, rate = signal
    try:
        first, second = (cwas.separate(audio, rate, method=method, **options) for _ in range(2))
    except cwas.CwasError as error:
        assert methods.available()[method].channels == 2 and "needs two different channels" in str(error)
        return
    np.testing.assert_allclose(total(first), audio, rtol=0, atol=1e-4 * np.abs(audio).max(), equal_nan=False)
    for one, other in zip(first.sources, second.sources, strict=True):
        np.testing.assert_allclose(one.audio, other.audio, rtol=0, atol=1e-4 * np.abs(audio).max())


@pytest.mark.parametrize("method", methods.available())
@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([8000, 22050, 48000]),
    st.integers(55, 66),
    st.sampled_from([3, 6, 8, 11]),
    st.sampled_from([1e-20, 1, 1e20]),
)
def test_the_sound_of_any_two_notes_is_in_their_stems_and_not_in_the_residual(method, rate, low, interval, gain):
    """The residual is the input less the stems, so that even silent stems would add up with it."""
    stems = [np.outer(tone(key, 0.8, rate), gains) for key, gains in ((low, (1, 0.4)), (low + interval, (0.3, 1)))]
    separation = cwas.separate(gain * sum(stems), rate, method=method)
    for stem, source in zip(stems, separation.sources, strict=True):
        assert snr(stem, source.audio / gain) > 10
    assert np.sum((separation.residual / gain) ** 2) < 0.01 * np.sum(sum(stems) ** 2)
