"""Tunings that drift, and chords that are rolled."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scores import compose, perform, salience_of, score_of

from cwas.alignment import align as alignment
from cwas.alignment.align import align
from cwas.core.units import hz_to_midi


@pytest.mark.parametrize(
    ("course", "words"), [([0, -150], "1[45]0 cents lower"), ([20, 20, 150, 90], "1[23]0 cents higher")]
)
def test_a_drifting_tuning_is_followed_and_the_notes_keep_their_names(course, words):
    notes = compose(80)
    truth = perform(notes, 1.1)
    truth[:, 2] += np.interp(truth[:, 0], np.linspace(0, truth[:, 0].max(), len(course)), course) / 100
    with warnings.catch_warnings(record=True, action="always") as said:
        aligned = align(score_of(notes), salience_of(truth))
    found = np.array(sorted((t.part, t.start, hz_to_midi(t.hz), t.midi) for t in aligned.notes))
    order = np.lexsort((notes[:, 0], notes[:, 3]))
    assert re.search(f"drifts until it is about {words}", str(said[-1].message))
    assert np.percentile(np.abs(found[:, 1] - truth[order, 0]), 95) < 0.06
    assert np.abs(found[:, 2] - truth[order, 2]).max() < 0.2 and (found[:, 3] == notes[order, 2]).all()


def test_a_drift_that_the_score_does_not_bear_out_is_dropped(monkeypatch):
    notes = compose(60)
    score, salience = score_of(notes), salience_of(notes)
    slip = np.interp(np.arange(len(salience.active)), [1000, 1100], [0, 100])
    monkeypatch.setattr(alignment, "heard_drift", lambda _: slip)
    assert align(score, salience) is score


@pytest.mark.parametrize(("slower", "rolled"), [(1.0, [2]), (1.3, range(8))])
def test_the_notes_of_a_chord_start_where_they_are_struck_without_a_sign(slower, rolled):
    chords = [[48, 55, 64, 72], [45, 52, 60, 69], [41, 53, 62, 68], [43, 50, 59, 70]] * 2
    notes = np.array([(2.0 * n, 2.0 * n + 2, key, 0) for n, chord in enumerate(chords) for key in chord])
    truth = notes * [slower, slower, 1, 1]
    truth[:, 0] += np.tile(0.14 * np.arange(4), 8) * np.isin(np.arange(32) // 4, rolled)
    salience = salience_of(truth, missed=0, ghosts=0)
    salience.onset[salience.onset > 0.25] = 0.9
    aligned = align(replace(score_of(notes), instruments=("piano",)), salience)
    assert [note.start for note in aligned.notes] == pytest.approx(truth[:, 0], abs=0.03)
