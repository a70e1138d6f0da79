from dataclasses import replace

import numpy as np
import pytest
from sheets import JIG, MARCH, WALTZ, duet, line_of, rows, rubato

from cwas.core.errors import OptionError
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.rhythm.finding import find_rhythm
from cwas.rhythm.signatures import QUARTER, Key, Known


def quarters(rhythm, line):
    return [start / QUARTER for start in rhythm.starts[line]]


@pytest.mark.parametrize("written", [False, True])
@pytest.mark.parametrize(("piece", "time", "key", "first"), [(WALTZ, "3/4", "G", 0), (MARCH, "4/4", "F", 1)])
def test_metre_pick_up_and_key_through_rubato(piece, time, key, first, written):
    clock = rubato()
    rhythm = find_rhythm(duet(piece, clock, written))
    assert {(str(measure.shown), str(measure.key)) for measure in rhythm.measures} == {(time, key)}
    assert quarters(rhythm, 1) == [start for start, _, _ in rows(piece[0])]
    beats = rhythm.beats()[: -piece[2]]
    assert [beat.time for beat in beats] == pytest.approx(clock(np.arange(len(beats))), abs=0.05)
    assert (beats[0].bar, beats[0].number) == (first, piece[3] + 1)
    assert [number for _, _, number in rhythm.bars()] == list(range(first, first + len(rhythm.measures)))


def test_a_jig_is_in_six_eight():
    rhythm = find_rhythm(duet(JIG, rubato(0.4)))
    assert str(rhythm.measures[0].time) == "6/8"
    assert quarters(rhythm, 1) == [start for start, _, _ in rows(JIG[0])]


def test_a_quick_waltz_is_not_in_six_eight():
    assert str(find_rhythm(duet(WALTZ, rubato(0.45))).measures[0].time) == "3/4"


def test_a_fermata_adds_no_beat():
    rhythm = find_rhythm(duet(MARCH, rubato(fermata=16)))
    assert quarters(rhythm, 1) == [start for start, _, _ in rows(MARCH[0])]
    assert rhythm.fermatas == {16 * QUARTER}


def test_what_the_user_knows_holds():
    lines = duet(MARCH, rubato(0.5), written=True)
    rhythm = find_rhythm(lines, Known.checked(60, "2/4", "Dm"))
    assert {(str(measure.time), str(measure.key)) for measure in rhythm.measures} == {("2/4", "Dm")}
    assert quarters(rhythm, 1) == [start / 2 for start, _, _ in rows(MARCH[0])]


def test_a_metre_that_the_network_has_not_learned():
    tune = line_of("E4:1 G4:1 A4:1 B4:1 A4:1 D4:1 F#4:1 A4:1 G4:1 F#4:1 " * 3 + "E4:5", clock=rubato())
    bass = line_of("E2:5 D2:5 " * 3 + "E2:5", clock=rubato())
    rhythm = find_rhythm([bass, tune], Known.checked(meter="5/4"))
    assert list(rhythm.starts[0]) == [measure.start for measure in rhythm.measures]


def test_each_movement_has_its_own_metre_and_key():
    first, second = duet(MARCH, rubato()), duet(WALTZ, rubato(lead=40))
    rhythm = find_rhythm([replace(a, notes=a.notes + b.notes) for a, b in zip(first, second)])
    kinds = [(measure.movement, str(measure.time), str(measure.key)) for measure in rhythm.measures]
    assert list(dict.fromkeys(kinds)) == [(0, "4/4", "F"), (1, "3/4", "G")]


def test_random_times_and_a_chord_have_no_beat():
    rng = np.random.default_rng(0)
    starts = np.cumsum(0.05 + rng.exponential(0.5, 80))
    scattered = [NoteEvent.steady(start, start + rng.uniform(0.1, 1), rng.uniform(200, 800)) for start in starts]
    for lines in ([Line("", tuple(scattered))], [line_of("C4+E4:4")], [Line("", ())], []):
        rhythm = find_rhythm(lines)
        assert (rhythm.has_beat, rhythm.beats(), rhythm.bars()) == (False, [], [])
    assert find_rhythm([Line("", tuple(scattered))], Known.checked(100)).has_beat


def placed(*places):
    """A note at each (bar, beat, second)."""
    notes = (replace(NoteEvent.steady(at, at + 0.4, 440), bar=bar, beat=beat) for bar, beat, at in places)
    return [Line("", tuple(notes))]


def test_a_repeat_goes_back_to_the_pick_up_within_a_bar():
    once = [(0, 3), (1, 1), (1, 2), (1, 3), (2, 1), (2, 2)]
    rhythm = find_rhythm(placed(*((*place, 0.5 * n) for n, place in enumerate(2 * once))))
    assert quarters(rhythm, 0) == list(range(12))
    assert [number for _, _, number in rhythm.bars()] == [0, 1, 2, 1, 2]


def test_silent_bars_count_and_skipped_ones_do_not():
    bars = [(1, 0), (2, 1), (5, 4), (6, 5), (20, 6), (20, 7)]
    rhythm = find_rhythm(placed(*((bar, beat + 1, 2 * n + 0.5 * beat) for bar, n in bars for beat in range(4))))
    expected = [(2 * n, 2 * n + 2, bar) for n, bar in enumerate([1, 2, 3, 4, 5, 6, 20, 20])]
    assert np.array(rhythm.bars()) == pytest.approx(np.array(expected))


def test_a_change_of_metre_is_told_from_the_notes():
    places = [(bar, beat + 1) for bar in range(1, 15) for beat in range(4 if bar < 8 else 3)]
    rhythm = find_rhythm(placed(*((*place, 0.5 * n) for n, place in enumerate(places))))
    assert [str(measure.shown) for measure in rhythm.measures] == ["4/4"] * 7 + ["3/4"] * 7


@pytest.mark.parametrize(
    ("text", "key"),
    [("Bb", Key(-2)), ("bbm", Key(-5, True)), ("F#m", Key(3, True)), ("E flat major", Key(-3)), ("b", Key(5))],
)
def test_keys_as_musicians_write_them(text, key):
    assert Known.checked(key=text).key == key


@pytest.mark.parametrize(
    "given",
    [{"tempo": 0}, {"tempo": np.nan}, {"tempo": "fast"}, {"meter": "3/5"}, {"meter": "0/4"}, {"meter": 3}]
    + [{"key": "H"}, {"key": "G#"}, {"key": 2}],
)
def test_what_makes_no_sense_is_refused(given):
    with pytest.raises(OptionError, match=next(iter(given))):
        Known.checked(**given)
