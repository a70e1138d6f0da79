"""Performances that repeat, cut, excerpt or transpose their score."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scores import compose, perform, salience_of, score_of, spliced

from cwas.alignment.align import align
from cwas.core.errors import CwasWarning, InputError
from cwas.core.note_event import Bar
from cwas.core.units import hz_to_midi

PIECE = compose(160)  # 40 bars of 2 s


def followed(score, truth, cents=0.0, **options):
    """The aligned score, the F-measure of its notes' starts within 0.1 s, and what was said."""
    with warnings.catch_warnings(record=True, action="always") as said:
        aligned = align(score, salience_of(truth, cents=cents), **options)
    found = np.array([(note.start, hz_to_midi(note.hz) - cents / 100, note.part) for note in aligned.notes])
    hits = (np.abs(found[:, None] - truth[:, [0, 2, 3]]) < [0.1, 0.2, 0.5]).all(axis=2).any(axis=0).sum()
    return aligned, 2 * hits / (len(found) + len(truth)), "; ".join(str(warning.message) for warning in said)


def printed(*passages, notes=PIECE):
    """A score whose signs have these (first, last) bars played in turn."""
    score = score_of(spliced(notes, *in_seconds(passages)))
    numbers = [number for first, last in passages for number in range(first, last + 1)]
    return replace(score, bars=tuple(Bar(number, number - 1, 2.0 * n, 2.0 * n + 2) for n, number in enumerate(numbers)))


def in_seconds(passages):
    return [(2 * first - 2, 2 * last) for first, last in passages]


@pytest.mark.parametrize("slower", [0.5, 1.7])
@pytest.mark.parametrize(
    ("passages", "words"),
    [
        ([(0, 20), (0, 80)], "is repeated"),
        ([(0, 80), (0, 80)], "is repeated"),
        ([(0, 44), (36, 80)], "is repeated"),
        ([(0, 30), (45, 80)], "is cut"),
        ([(10, 30), (20, 40), (60, 70)], "is repeated and a passage is cut"),
        ([(33, 53)], "plays 3"),
        ([(64, 80)], "-80.0 s"),
    ],
)
def test_follows_repeats_cuts_and_excerpts_without_signs(passages, words, slower):
    _, measure, said = followed(score_of(PIECE), perform(spliced(PIECE, *passages), slower, lead_in=1))
    assert measure > 0.96 and words in said


@pytest.mark.parametrize(
    ("passages", "words"),
    [
        ([(1, 8), (1, 7), (9, 20), (10, 20), (1, 7), (9, 9)], ""),
        ([(1, 7), (9, 20), (1, 7), (9, 9)], "bars 1-7, 9-20, 1-7, 9 (not the repeats as written)"),
        ([(1, 8), (1, 7), (9, 12), (17, 20), (10, 20)], "9-12, 17-20, 10-20 (a passage is cut)"),
        ([(1, 8), (1, 8), (1, 7), (9, 20)], "bars 1-8, 1-8, 1-7, 9-20"),
        ([(1, 8), (1, 7), (9, 20), (10, 20), (1, 8), (1, 7), (9, 9)], "10-20, 1-8, 1-7, 9"),
        ([(12, 17)], "bars 12-17"),
    ],
)
def test_decides_which_written_repeats_are_taken(passages, words):
    minuet = printed((1, 8), (1, 7), (9, 20), (10, 20), (1, 7), (9, 9))
    aligned, measure, said = followed(minuet, perform(spliced(PIECE, *in_seconds(passages)), 1.2))
    assert [bar.number for bar in aligned.bars] == [n for first, last in passages for n in range(first, last + 1)]
    assert measure > 0.97 and words in said and bool(said) == bool(words)


def test_the_bars_asked_for_decide_between_like_passages():
    twice = spliced(PIECE, (0, 16), (40, 56), (0, 16), (60, 70))
    aligned, _, _ = followed(printed((1, 29), notes=twice), perform(spliced(PIECE, (4, 16))), bars=(19, 24))
    assert [bar.number for bar in aligned.bars] == list(range(19, 25))


def test_other_music_before_and_between_is_passed_over():
    notes, other = compose(80), compose(24, seed=9)
    truth = notes + np.where(notes[:, :1] < 20, 13, 26) * [1, 1, 0, 0]
    truth[:, 1] = np.where(notes[:, 0] < 20, np.minimum(truth[:, 1], 33), truth[:, 1])
    with pytest.warns(CwasWarning, match="lacks the music from 3[34] to 4[56] s"):
        aligned = align(score_of(notes), salience_of(np.vstack([other, truth, other + [33.5, 33.5, 0, 0]])))
    found, true = sorted((t.part, t.start) for t in aligned.notes), sorted(map(tuple, truth[:, [3, 0]]))
    assert np.percentile(np.abs(np.subtract(found, true)), 95) < 0.05


@pytest.mark.parametrize(
    ("shift", "cents", "renamed", "words"),
    [
        (0, -101, 0, "A = 415 Hz"),
        (0, -50, 0, "A = 427 Hz"),
        (0, 48, 0, "A = 452 Hz"),
        (3, 0, 3, "3 semitones higher"),
        (-7, -32, -7, "7 semitones lower"),
        (-12, -101, -12, "1 octave lower"),
    ],
)
def test_finds_the_tuning_and_key_of_an_excerpt(shift, cents, renamed, words):
    written = spliced(PIECE, (20, 44))
    aligned, measure, said = followed(score_of(PIECE), perform(written + [0, 0, shift, 0]), cents)
    assert measure > 0.96 and words in said
    assert {note.midi for note in aligned.notes} == set(written[:, 2] + renamed)


@pytest.mark.parametrize("shifts", [(0, 0, 0, 12), (2, 0, 7, 0), (2, 0), (9, 14)])
def test_finds_the_key_of_each_part(shifts):
    notes = compose(60, len(shifts))
    written = notes + np.outer(np.take(shifts, notes[:, 3].astype(int)), [0, 0, 1, 0])
    _, measure, said = followed(score_of(written), perform(notes, 1.2))
    assert measure > 0.97
    assert [f"part {part + 1} sounds" in said for part in range(len(shifts))] == list(map(bool, shifts))


def partly(notes, share):
    """The notes of which only the first `share` is heard."""
    return notes - np.outer((1 - share) * (notes[:, 1] - notes[:, 0]), [0, 1, 0, 0])


@pytest.mark.parametrize(("shift", "words"), [(12, "1 octave lower"), (2, "2 semitones lower"), (0, "")])
def test_finds_the_key_of_a_part_that_is_hard_to_hear(shift, words):
    others, bass = compose(60, 3), compose(60, 1, seed=1) + [0, 0, -36, 3]
    truth = np.vstack([others, partly(bass, 0.45)]) * [1.2, 1.2, 1, 1]
    aligned, _, said = followed(score_of(np.vstack([others, bass + [0, 0, shift, 0]])), truth)
    assert said == (words and f"piece.mid: part 4 sounds {words} than written, so it is transposed")
    assert [note.midi for note in aligned.notes if note.part == 3] == bass[:, 2].tolist()


def test_parts_in_unison_are_not_moved_onto_an_overtone():
    others, bass = compose(60, 3), compose(60, 1, seed=1) + [0, 0, -24, 3]
    truth = np.vstack([others, partly(bass, 0.6), partly(bass + [0, 0, 36, 0], 0.45)])
    assert followed(score_of(np.vstack([others, bass, bass + [0, 0, 0, 1]])), truth)[2] == ""


@pytest.mark.parametrize(
    ("share", "fixed", "words"),
    [
        (0.05, [], "sounds 1 octave lower than written, so it is transposed"),
        (0.3, [], "may sound 1 octave lower, in unison with another part; if so, give --transpose 4=-12"),
        (0.3, [3], ""),
        (0.8, [], ""),
    ],
)
def test_a_part_that_another_doubles_an_octave_below_is_moved_only_if_unheard(share, fixed, words):
    others = compose(60, 3)
    high = others[others[:, 3] == 0] + [0, 0, 12, 3]
    _, _, said = followed(score_of(np.vstack([others, high])), np.vstack([others, partly(high, share)]), fixed=fixed)
    assert said == (words and f"piece.mid: part 4 {words}")


def test_a_part_that_is_not_played_is_named_and_not_moved_onto_another():
    notes = compose(60)
    notes[notes[:, 3] == 3, 2] -= 5
    aligned, _, said = followed(score_of(notes), perform(notes[notes[:, 3] < 3]))
    assert said == "piece.mid: part 4 is hardly heard in any key; is it played?"
    assert {note.midi for note in aligned.notes if note.part == 3} == set(notes[notes[:, 3] == 3, 2])


def test_a_key_that_the_user_fixes_is_kept():
    notes = compose(60)
    with pytest.raises(InputError, match="does not fit"):
        followed(score_of(notes), perform(notes + [0, 0, 3, 0]), fixed=range(4))
    _, _, said = followed(score_of(notes - np.outer(notes[:, 3] == 3, [0, 0, 13, 0])), perform(notes), fixed=[3])
    assert "transposed" not in said and "part 4 is hardly heard" in said


@pytest.mark.parametrize(("seed", "beats", "parts"), [(1, 240, 2), (2, 160, 1), (3, 40, 2), (4, 160, 4)])
def test_no_route_or_key_makes_another_piece_fit(seed, beats, parts):
    with pytest.raises(InputError, match="same piece"):
        followed(score_of(compose(beats, parts, seed)), perform(compose(50, parts)))
