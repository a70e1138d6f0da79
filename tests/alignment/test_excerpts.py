"""A few seconds of a song in other keys, and a little of a very long score."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scores import compose, perform, salience_of, score_of, spliced

from cwas.alignment import search
from cwas.alignment.align import align
from cwas.core.errors import InputError
from cwas.core.note_event import Bar


def barred(notes):
    count = int(np.ceil(notes[:, 1].max() / 2))
    return replace(score_of(notes), bars=tuple(Bar(n + 1, n, 2.0 * n, 2.0 * n + 2) for n in range(count)))


def followed(score, truth, heard=None, **options):
    """The share of the played notes that the aligned score has in their part, key and time; and what was said."""
    with warnings.catch_warnings(record=True, action="always") as said:
        aligned = align(score, salience_of(truth if heard is None else heard), **options)
    found = np.array([(note.start, note.midi, note.part) for note in aligned.notes])
    share = (np.abs(found[:, None] - truth[:, [0, 2, 3]]) < [0.15, 0.5, 0.5]).all(axis=2).any(axis=0).mean()
    return share, "; ".join(str(warning.message) for warning in said)


def song(seed=0):
    """A tune over the three voices of a piano."""
    notes = compose(200, seed=seed)
    notes[:, 3] = notes[:, 3] > 0
    return notes


@pytest.mark.parametrize(
    ("key", "octave", "bars"), [(-2, -12, None), (-2, -12, (31, 33)), (3, 12, None), (-5, 0, None)]
)
def test_an_excerpt_another_key_and_an_octave_of_one_part_are_found_together(key, octave, bars):
    truth = perform(spliced(song(), (60, 66)), 1.2)
    truth[:, 2] += key + octave * (truth[:, 3] == 0)
    dying = truth - np.outer((truth[:, 3] == 1) * 0.5 * (truth[:, 1] - truth[:, 0]), [0, 1, 0, 0])
    share, said = followed(barred(song()), truth, dying, bars=bars)
    assert share > 0.9 and re.search("plays bars 31-3[34]", said)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_excerpt_of_another_song_is_refused(seed):
    with pytest.raises(InputError, match="same piece"):
        followed(barred(song()), perform(spliced(song(seed), (60, 67))))


@pytest.fixture(scope="module")
def opera():
    notes = compose(6000, 2)
    return notes, barred(notes)


@pytest.fixture
def searched(monkeypatch):
    """The seconds of score in which each route is sought."""
    lengths, find_route = [], search.find_route
    monkeypatch.setattr(
        search, "find_route", lambda n, *rest: lengths.append(n.ends.max() / 50) or find_route(n, *rest)
    )
    return lengths


@pytest.mark.parametrize(
    ("passages", "key", "bars", "words"),
    [
        ([(2000, 2022)], 0, (1003, 1005), "bars 1001-1011"),
        ([(2000, 2022)], 4, None, "bars 1001-1011"),
        ([(2000, 2022)], 0, (7, 9), "bars 1001-1011"),
        ([(600, 614), (2400, 2414)], 0, None, "bars 301-307, 1201-1207 (a passage is cut)"),
    ],
)
def test_only_a_little_of_a_long_score_is_searched(opera, searched, passages, key, bars, words):
    notes, score = opera
    share, said = followed(score, perform(spliced(notes, *passages) + [0, 0, key, 0]), bars=bars)
    assert share > 0.95 and words in said and 0 < max(searched) < 450


def test_the_seconds_of_a_long_score_without_bars_are_its_own(opera):
    notes, score = opera
    assert re.search(
        r"plays (1999|2000)\.\d-202[12]\.\d s", followed(replace(score, bars=()), spliced(notes, (2000, 2022)))[1]
    )
