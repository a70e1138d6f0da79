"""The edits of a result, measured against the true players."""

import gc
import math
import pickle
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from duets import BEAT, HIGH, LOW, RATE, SWAP, keys, players, separated, swapped
from scipy import signal
from scores import played, write_song
from sounds import contour, melody, placed, snr, tone

import cwas
from cwas.core.note_event import Position
from cwas.core.units import midi_to_hz
from cwas.editing import EDITS, regrouping
from cwas.methods import coherent
from cwas.results.edits import Edits

TRUTH = players()


@pytest.fixture(scope="module")
def right():
    return separated()


@pytest.fixture(scope="module")
def wrong():
    return swapped()


def quality(result):
    return min(snr(truth, source.audio) for truth, source in zip(TRUTH, result.sources))


def assert_adds_up(result, sound=None):
    assert snr(TRUTH.sum(0) if sound is None else sound, result.mix()) > 100


def beats(first, last):
    return slice(round(first * BEAT * RATE), round(last * BEAT * RATE))


def test_the_library_and_the_editor_have_the_same_edits():
    assert {name for name in vars(Edits) if name[0] != "_"} == set(EDITS)


def test_a_swap_or_moves_repair_a_planted_swap_and_leave_the_old_result_alone(right, wrong):
    low, high = (source.notes[SWAP:] for source in wrong.sources)
    for fixed in (wrong.swap_parts(0, "oboe", SWAP * BEAT), wrong.move_notes(low, "oboe").move_notes(high, 0)):
        assert keys(fixed) == [LOW, HIGH] and quality(fixed) > quality(right) - 1.5 > 20
        assert [source.level for source in fixed.sources] == pytest.approx([s.level for s in right.sources], abs=0.1)
        assert_adds_up(fixed)
    assert quality(wrong) < 3 and keys(wrong)[0][SWAP:] == HIGH[SWAP:]


def test_a_note_leaves_a_chord_that_shares_its_harmonics_as_well_as_it_was_resolved():
    notes = [tone(key, 1.0, RATE, seed=key) for key in (48, 55, 60)]
    apart = cwas.separate(sum(notes), RATE, pitches=[contour([key], 1.0) for key in (48, 55, 60)])
    chord = pickle.loads(pickle.dumps(apart.merge_parts(2, 0).merge_parts(1, 0)))  # now it has only their sum
    assert type(chord) is cwas.Separation and len(chord.sources) == 1
    top = max(chord.sources[0].notes, key=lambda note: note.hz)
    moved = chord.add_part("top").move_notes(top, "top")
    assert snr(notes[2], moved.sources[1].audio) > snr(notes[2], apart.sources[2].audio) - 2 > 5


def test_a_missed_note_is_added_at_its_true_pitch_and_deleted_again(right):
    missed = separated(high=[None, *HIGH[1:]])
    added = missed.add_note("oboe", 0, BEAT, midi_to_hz(HIGH[0] - 0.3))
    assert keys(added) == [LOW, HIGH] and abs(added.sources[1].notes[0].cents) < 8
    assert quality(added) > quality(right) - 2 > quality(missed) + 5
    deleted = added.delete_notes(added.sources[1].notes[0])
    assert keys(deleted) == keys(missed) and snr(missed.residual, deleted.residual) > 10
    for result in (added, deleted):
        assert_adds_up(result)
        assert np.abs(result.sources[0].audio - missed.sources[0].audio)[beats(2.2, 8)].max() < 1e-6


@pytest.mark.parametrize("error", [12, -3])
def test_a_misheard_note_is_re_pitched(right, error):
    misheard = separated(low=[LOW[0] + error, *LOW[1:]])
    note = misheard.sources[0].notes[0]
    fixed = misheard.repitch_notes(note, LOW[0] - note.midi)
    assert keys(fixed) == [LOW, HIGH] and quality(fixed) > quality(right) - 2 > quality(misheard) + 5
    assert_adds_up(fixed)


def test_notes_are_joined_and_split(right):
    joined = right.join_notes(right.sources[0].notes[2:4])
    note = joined.sources[0].notes[2]
    assert (note.start, note.end) == pytest.approx((1, 2), abs=0.05) and len(joined.sources[0].notes) == 7
    assert np.interp([1.25, 1.75], *note.contour) == pytest.approx(midi_to_hz(LOW[2:4]), rel=0.01)
    split = joined.split_note(note, 1.5)
    assert keys(split) == [LOW, HIGH] and quality(joined) > 15 and quality(split) > quality(right) - 2
    assert_adds_up(split)


def test_parts_are_added_renamed_and_merged(right):
    more = right.add_part(" horn ").move_notes(right.sources[1].notes[0], "horn").rename_part("cello", "bass")
    assert [source.name for source in more.sources] == ["bass", "oboe", "horn"] and keys(more)[2] == HIGH[:1]
    merged = more.merge_parts("oboe", "horn")
    assert [source.name for source in merged.sources] == ["bass", "horn"] and keys(merged) == [LOW, HIGH]
    assert snr(right.sources[1].audio, merged.sources[1].audio) > 100


def test_an_instrument_is_set_by_any_of_its_names_and_taken_away(right):
    played = right.set_instrument("cello", "French horn")
    assert (played.sources[0].name, played.sources[0].instrument) == ("cello", "horn")
    assert played.set_instrument("horn", None).sources[0].instrument is None


def test_gain_and_mute_change_one_note_and_count_from_the_recording(right):
    note, inside = right.sources[1].notes[2], beats(2.2, 2.8)
    louder = right.set_gain(note, -20).set_gain(note, 6)
    assert snr(10 ** (6 / 20) * right.sources[1].audio[inside], louder.sources[1].audio[inside]) > 35
    muted = louder.set_gain(note, -math.inf)
    assert snr(TRUTH[0, inside], muted.mix()[inside]) > 20
    assert snr(right.sources[0].audio, muted.sources[0].audio) > 100
    assert_adds_up(muted.set_gain(note, 0))


def pitch_of(sound, near_hz, rate, harmonic):
    """Cents above `near_hz`, at each sample but the ends, from the phase of one harmonic."""
    times = np.arange(len(sound)) / rate
    base = signal.sosfiltfilt(
        signal.butter(6, 0.07 * near_hz, fs=rate, output="sos"),
        sound * np.exp(-2j * np.pi * harmonic * near_hz * times),
    )
    hz = near_hz + np.diff(np.unwrap(np.angle(base))) * rate / (2 * np.pi * harmonic)
    return 1200 * np.log2(hz[rate // 5 : -rate // 5] / near_hz)


@pytest.mark.parametrize("index", range(3))
def test_one_note_of_a_triad_is_retuned_inside_the_mixture(index):
    rate, triad = 22050, (60, 64, 67)
    notes = [tone(key, 1.5, rate) for key in triad]
    result = cwas.separate(sum(notes), rate)
    retuned = result.retune_notes(result.sources[index].notes, 50)
    mixture, hz = retuned.mix(), midi_to_hz(triad[index])
    heard = pitch_of(mixture, hz * 2 ** (50 / 1200), rate, 1).mean() + 50
    assert heard - pitch_of(notes[index], hz, rate, 1).mean() == pytest.approx(50, abs=3)
    assert retuned.sources[index].notes[0].hz == pytest.approx(result.sources[index].notes[0].hz * 2 ** (50 / 1200))
    others = [n for n in range(3) if n != index]
    assert all(snr(result.sources[n].audio, retuned.sources[n].audio) > 100 for n in others)
    # All that is left of the mixture beside the new note, against the two true players.
    assert snr(sum(notes[n] for n in others), mixture - retuned.sources[index].audio) > 25


@pytest.mark.parametrize("cents", [-200, 200])
def test_retuning_keeps_the_level_and_a_wide_vibrato_up_to_high_harmonics(cents):
    rate, hz = 22050, midi_to_hz(57)
    sound = tone(57, 1.2, rate, vibrato=60)
    result = cwas.separate(np.c_[sound, -0.5 * sound], rate, pitches=[contour([57], 1.2)])
    left, right = result.retune_notes(result.sources[0].notes, cents).mix().T
    assert snr(-0.5 * left, right) > 60 and 20 * np.log10(left.std() / sound.std()) == pytest.approx(0, abs=0.2)
    # The phase of the fundamental gives that of every harmonic, so a retuned copy can be fitted to the result.
    times, factor = np.arange(len(sound)) / rate, 2 ** (cents / 1200)
    base = signal.sosfiltfilt(signal.butter(6, 60, fs=rate, output="sos"), sound * np.exp(-2j * np.pi * hz * times))
    phase = factor * (np.unwrap(np.angle(base)) + 2 * np.pi * hz * times)
    for harmonic in (1, 5, 16):
        found = signal.sosfiltfilt(signal.butter(4, 15, fs=rate, output="sos"), left * np.exp(-1j * harmonic * phase))
        level = np.abs(found[rate // 5 : -rate // 5]) / np.abs(base[rate // 5 : -rate // 5])
        assert level.std() < 0.05 * level.mean() and level.mean() > 0.5 / harmonic


def test_an_edit_hears_only_its_own_stretch_however_long_the_piece(monkeypatch):
    heard, separate = [], coherent.separate
    results = [separated(LOW * n, HIGH * n, np.tile(TRUTH.sum(0), n)) for n in (1, 8)]
    monkeypatch.setattr(
        coherent, "separate", lambda audio, *rest: heard.append(audio.shape[1]) or separate(audio, *rest)
    )
    costs = []
    for result in results:
        notes = result.sources[0].notes
        result.move_notes(notes[0], 1).swap_parts(0, 1, 2.0)
        assert not heard
        result.repitch_notes(notes[3], 12).set_gain(notes[2], -3).mix()
        costs.append(sum(heard))
        heard.clear()
    assert 0 < costs[0] == costs[1]


@pytest.mark.parametrize("method", ["coherent", "similarity", "cam", "casa", "duet", "stereo"])
def test_a_note_is_added_by_the_method_of_the_result_in_stereo(method):
    truth = [placed(stem[beats(0, 4)], at, RATE) for stem, at in zip(TRUTH, [Position(-6, 0), Position(6, 2e-4)])]
    missed = separated(LOW[:4], [HIGH[0], None, *HIGH[2:4]], sum(truth), method=method)
    added = missed.add_note(1, BEAT, 2 * BEAT, midi_to_hz(HIGH[1]))
    assert snr(truth[1], added.sources[1].audio) > min(snr(truth[1], missed.sources[1].audio) + 4, 40)
    assert added.sources[1].position.level_difference == pytest.approx(6, abs=1)
    assert_adds_up(added, sum(truth))


@pytest.mark.parametrize("seed", range(3))
def test_any_chain_of_corrections_adds_up_and_is_saved(right, seed, tmp_path):
    rng, result = np.random.default_rng(seed), right
    for _ in range(8):
        notes = [note for source in result.sources for note in source.notes]
        note, other = (notes[n] for n in rng.choice(len(notes), 2, replace=False))
        time = rng.uniform(0, 3.9)
        name, *arguments = [
            ("move_notes", note, rng.integers(2)),
            ("swap_parts", 0, 1, time),
            ("add_note", 0, time, time + rng.uniform(0.03, 1), rng.uniform(30, 3000)),
            ("delete_notes", [note, other]),
            ("join_notes", [note, other]),
            ("repitch_notes", note, 1),
        ][rng.integers(6)]
        result = getattr(result, name)(*arguments)
    assert_adds_up(result)
    loaded = cwas.load(result.save(tmp_path))
    assert keys(loaded) == keys(result) and snr(result.sources[0].audio, loaded.sources[0].audio) > 100
    assert [source.level for source in loaded.sources] == pytest.approx([source.level for source in result.sources])


def test_a_result_stored_in_format_1_is_edited():
    stored = cwas.load(Path(__file__).parents[1] / "data" / "format-1")
    moved = stored.move_notes(stored.sources[0].notes, 1)
    assert not moved.sources[0].audio.any() and snr(stored.mix(residual=-math.inf), moved.sources[1].audio) > 100
    assert snr(stored.mix(), stored.delete_notes(stored.sources[0].notes[0]).mix()) > 100


def test_changes_to_arrays_count_in_the_next_edit_and_in_no_other_result():
    first = separated(sound=TRUTH.sum(0).astype(np.float32))
    second = first.rename_part(0, "bass")
    first.sources[0].audio[:] = first.residual[:] = 0
    assert_adds_up(second)
    assert not first.add_part("horn").sources[0].audio.any()
    third = second.add_part("horn")
    second.sources[1].audio[:] = 0
    third.sources[0].name = "viola"
    assert not second.add_part("horn").sources[1].audio.any()
    assert_adds_up(third.rename_part("viola", "tuba"))


def test_an_edited_result_is_freed_without_the_collector(right):
    gc.collect()
    gc.disable()
    try:
        result = right.retune_notes(right.sources[0].notes[1], 10)
        result.mix()
        held = weakref.ref(result._edited._sound.arrangement.original.stems[0])
        del result
        assert held() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda r, n: r.move_notes(n, 2), "no source 2; the sources are 'cello', 'oboe'"),
        (lambda r, n: r.move_notes("C4", 0), "expected a Note"),
        (lambda r, n: r.move_notes(swapped().sources[0].notes[0], 0), "another result"),
        (lambda r, n: r.delete_notes(n).set_gain(n, 3), "no longer"),
        (lambda r, n: r.rename_part(0, "oboe").move_notes(n, "oboe"), "2 sources are called"),
        (lambda r, n: r.swap_parts(0, "cello"), "two different"),
        (lambda r, n: r.swap_parts(0, 1, math.nan), "0 or more seconds"),
        (lambda r, n: r.set_instrument(0, "kazoo"), "no instrument 'kazoo'"),
        (lambda r, n: r.add_part(" "), "a name must be"),
        (lambda r, n: r.add_note(0, 5, 6, 440), "start must be from 0 to 3.98"),
        (lambda r, n: r.add_note(0, 1, 1, 440), "end must be 1.02 seconds or more"),
        (lambda r, n: r.add_note(0, 1, 2, 3900), "from 27 to 3600 Hz"),
        (lambda r, n: r.split_note(n, 3), "time of a split"),
        (lambda r, n: r.join_notes([n, n]), "two notes or more"),
        (lambda r, n: r.repitch_notes(n, -48), "pitch must be"),
        (lambda r, n: r.set_gain(n, math.nan), "gain is a number"),
        (lambda r, n: r.retune_notes(n, 1201), "from -1200 to 1200 cents"),
        (lambda r, n: r.delay_notes(n, -0.1), "the D3 at 0.00 s would last from -0.10 to 0.*outside the recording"),
        (lambda r, n: r.delay_notes(n, 3.2).stretch_notes(n, 2), "outside the recording's 4.00 s"),
        (lambda r, n: r.delay_notes(n, math.nan), "a delay must be from -4 to 4 seconds"),
        (lambda r, n: r.stretch_notes(n, 0), "from 0.25 to 4 times"),
        (lambda r, n: r.scale_vibrato(n, -1), "from 0 to 3 times"),
        (lambda r, n: r.scale_drift(n, "all"), "from 0 to 3 times"),
        (lambda r, n: r.apply_to_rest(), "no note has been moved"),
        (lambda r, n: separated(by="note").swap_parts(0, 1).apply_to_rest(), "a source for each note"),
    ],
)
def test_a_mistake_gets_one_line(right, edit, message):
    with pytest.raises(cwas.CwasError, match=message):
        edit(right, right.sources[0].notes[0])


def test_a_swap_settles_its_doubt_and_a_merge_renumbers_the_others(wrong):
    def doubted(part, note):
        return replace(note, part_confidence=0.5, rival=1 - part) if note.start < 1 or note.start > 2.9 else note

    result = pickle.loads(pickle.dumps(wrong))
    for part, source in enumerate(result.sources):
        source._line = replace(source._line, notes=tuple(doubted(part, note) for note in source._line.notes))
    assert len(result.swaps) == 2
    (left,) = result.swap_parts(0, 1, 0.0).swaps
    assert left.start > 2.9 and left.parts == (0, 1)
    three = result.add_part("horn").swap_parts(0, "horn", 0.0).merge_parts(0, "oboe")
    assert [swap.parts for swap in three.swaps] == [(0, 1)] * 2 and not three.merge_parts(0, 1).swaps


def test_apply_to_the_rest_keeps_the_users_word_and_the_other_edits(wrong):
    low, high = (source.notes for source in wrong.sources)
    result = wrong.move_notes(low[SWAP], 1).set_gain(low[6], -6).split_note(high[7], 3.75).delete_notes(low[1])
    after = result.apply_to_rest()
    assert keys(after) == [[*LOW[:1], *LOW[2:], LOW[7]], HIGH]
    assert HIGH[3] in keys(result.move_notes(high[3], 0).apply_to_rest())[0]  # even against what is heard
    assert snr(result.mix(), after.mix()) > 100
    assert snr(TRUTH[1, beats(6.2, 6.8)] / 2, after.sources[1].audio[beats(6.2, 6.8)]) > 15


def test_apply_to_the_rest_moves_notes_of_parts_whose_index_a_merge_has_changed(wrong):
    tripled = pickle.loads(pickle.dumps(wrong.add_part("third").swap_parts(1, 2).swap_parts(0, 1)))
    result = tripled.merge_parts(0, 1)
    assert keys(result.move_notes(result.sources[0].notes[SWAP], 1).apply_to_rest()) == [LOW, HIGH]


def test_apply_to_the_rest_keeps_a_swap_and_all_before_it():
    """Like players who cross. cwas takes them to touch and turn back, and the user knows better."""
    rising, falling = [55, 57, 59, 60, 62, 66, 67, 69, 71, 72], [74, 72, 71, 67, 66, 62, 60, 59, 57, 55]
    found = cwas.separate(melody(rising) + melody(falling), 22050, n_sources=2)
    assert keys(found) == [rising[:5] + falling[5:], falling[:5] + rising[5:]]
    assert keys(found.swap_parts(0, 1, 2.45).apply_to_rest()) == [rising, falling]


def test_apply_to_the_rest_leaves_notes_where_a_score_put_them(tmp_path):
    written = LOW[:SWAP] + HIGH[SWAP:], HIGH[:SWAP] + LOW[SWAP:]
    tracks = (
        [event for n, key in enumerate(part) for event in played(key, 500 * n, 500 * n + 500)] for part in written
    )
    write_song(tmp_path / "duet.mid", *tracks)
    result = cwas.separate(TRUTH.sum(0), RATE, score=tmp_path / "duet.mid")
    moved = result.move_notes(result.sources[0].notes[SWAP], 1)
    assert keys(moved.apply_to_rest()) == keys(moved) != keys(result)


def test_each_part_gets_an_example_from_before_the_first_correction(wrong):
    arrangement = wrong.move_notes(wrong.sources[0].notes[SWAP + 1], 1)._edited._sound.arrangement
    moved, *others = regrouping.examples(arrangement)
    assert moved.event.midi == HIGH[SWAP + 1] and {(note.part, note.event.midi) for note in others} == {
        (0, LOW[0]),
        (1, HIGH[0]),
    }


# Without marks the lower player would come first, so one of the two orders fails if they are ignored.
@pytest.mark.parametrize("order", [1, -1])
def test_apply_to_the_rest_repairs_a_swap_from_one_moved_note(order):
    result, reports = swapped(*[LOW, HIGH][::order]), []
    fixed = result.move_notes(result.sources[0].notes[SWAP], 1).apply_to_rest(reports.append)
    assert keys(fixed) == [LOW, HIGH][::order] and reports[-1] == 1
    assert min(snr(stem, source.audio) for stem, source in zip(TRUTH[::order], fixed.sources)) > 20


@pytest.mark.parametrize("beat", [0, 5])
@pytest.mark.parametrize("player", [0, 1])
def test_apply_to_the_rest_fills_a_new_part_from_one_moved_note(right, player, beat):
    result = right.merge_parts(1, 0).add_part("horn").move_notes(right.sources[player].notes[beat], "horn")
    assert keys(result.apply_to_rest()) == [keys(right)[1 - player], keys(right)[player]]
