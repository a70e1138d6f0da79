import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scores import compose, perform, salience_of, score_of

from cwas.alignment.align import align
from cwas.core.errors import CwasWarning, InputError
from cwas.core.note_event import NoteEvent
from cwas.notes.salience import KEYS, Salience

CHORD = np.array([(0.0, 3.0, key, part) for part, key in enumerate((60, 64, 67))])


def errors(aligned, truth, edge=0):
    """How far each note's start (or end, with `edge` 1) lies from the truth, in seconds."""
    found = sorted((note.part, note.start, note.end) for note in aligned.notes)
    true = sorted((part, start, end) for start, end, _, part in truth)
    return np.abs(np.array(found) - true)[:, 1 + edge]


@pytest.mark.parametrize(("slower", "lead_in"), [(1, 0), (1 / 3, 0.2), (3, 1), (1.2, 30)])
def test_follows_tempo_rubato_fermatas_and_lead_in(slower, lead_in, recwarn):
    notes = compose(60)
    truth = perform(notes, slower, lead_in)
    aligned = align(score_of(notes), salience_of(truth))
    assert not recwarn.list
    assert np.median(errors(aligned, truth)) < 0.011  # the players are 0.025 s apart, so each note moved alone
    assert np.percentile(errors(aligned, truth), 95) < 0.06
    assert np.percentile(errors(aligned, truth, edge=1), 90) < 0.06
    assert [note.start for note in aligned.notes] == sorted(note.start for note in aligned.notes)
    assert all(abs(note.times[-1] - note.end) < 0.006 for note in aligned.notes)


def test_waits_through_a_pause_that_the_score_lacks():
    first, second = compose(20, seed=1), compose(20, seed=2) + [10, 10, 0, 0]
    truth = np.vstack([first, second + [6, 6, 0, 0]])
    assert np.percentile(errors(align(score_of(np.vstack([first, second])), salience_of(truth)), truth), 98) < 0.05


def test_mends_a_score_that_is_in_time_until_its_last_bars():
    notes = compose(120)
    truth = notes.copy()
    truth[:, :2] = np.interp(notes[:, :2], [0, 55, 60], [0, 55, 62])
    assert np.percentile(errors(align(score_of(notes), salience_of(truth)), truth), 98) < 0.05


@pytest.mark.parametrize("truth", [CHORD, CHORD[:1], perform(compose(10, 2)), perform(compose(200), lead_in=2)])
def test_a_score_in_time_comes_back_untouched(truth):
    score = score_of(truth)
    assert align(score, salience_of(truth, seed=3)) is score


@pytest.mark.parametrize("interval", [-12, 19])
def test_a_lone_note_is_trusted_over_a_listener_who_hears_an_overtone(interval):
    score = score_of(CHORD[:1])
    assert align(score, salience_of(CHORD[:1] + [0, 0, interval, 0], missed=0, ghosts=0)) is score


def test_one_onset_heard_early_does_not_move_a_chord():
    written = CHORD + [[0, 0, 0, 0], [0.25, 0, 0, 0], [0.5, 0, 0, 0]]
    score, salience = score_of(written), salience_of(written - [[0] * 4, [0] * 4, [0.2, 0, 0, 0]], missed=0)
    salience.onset[15] = salience.onset[15] > 0.2
    assert align(score, salience) is score


def test_a_ringing_last_chord_changes_nothing_but_a_steady_delay_is_mended():
    notes = compose(40)
    score, ringing = score_of(notes), notes.copy()
    ringing[notes[:, 1] == 20, 1] += 1
    assert align(score, salience_of(ringing)) is score
    late = notes + [0.1, 0.1, 0, 0]
    assert np.median(errors(align(score, salience_of(late)), late)) < 0.011


def test_a_chord_that_dies_away_keeps_its_length_and_a_short_one_is_held():
    score = score_of(CHORD)
    assert align(score, salience_of(CHORD * [1, 0.3, 1, 1], missed=0)) is score
    held = align(score_of(CHORD * [1, 1 / 6, 1, 1]), salience_of(CHORD, missed=0))
    assert [note.end for note in held.notes] == pytest.approx([3, 3, 3], abs=0.03)


@pytest.mark.filterwarnings("ignore:.*tuned to")
@pytest.mark.parametrize(("listening", "bound"), [({"missed": 0.45, "ghosts": 0.5}, 0.12), ({"cents": -55}, 0.02)])
def test_a_hard_recording_still_fits(listening, bound):
    notes = compose(60)
    truth = perform(notes, 1.3)
    assert np.percentile(errors(align(score_of(notes), salience_of(truth, **listening)), truth), 80) < bound


def test_wrong_notes_and_missing_parts_still_fit():
    notes = compose(60)
    truth = perform(notes, 0.8)
    notes[::8, 2] += 1
    kept = notes[:, 3] < 2
    assert np.percentile(errors(align(score_of(notes[kept]), salience_of(truth)), truth[kept]), 85) < 0.05


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        *((compose(60, seed=seed), "same piece") for seed in (5, 6, 7)),
        (compose(320, 1, seed=5), "span 159.8 s"),
        (compose(8, seed=5), "span 4.0 s"),
    ],
)
def test_refuses_a_score_that_does_not_fit(written, cause):
    with pytest.raises(InputError, match=f"piece.mid: it does not fit the audio.*{cause}"):
        align(score_of(written), salience_of(perform(compose(60))))


@pytest.mark.parametrize("frames", [0, 1, 100])
def test_refuses_silence(frames):
    with pytest.raises(InputError, match="no pitched notes"):
        align(score_of(CHORD), Salience(*np.zeros((3, frames, KEYS))))


@pytest.mark.parametrize("seconds", [2, 15])
def test_a_recording_that_stops_early_keeps_the_times_of_its_score(seconds):
    notes = compose(60)
    played = notes[notes[:, 0] < seconds]
    with pytest.warns(CwasWarning, match=r"plays 0.0-\d"):
        aligned = align(score_of(notes), salience_of(played))
    assert [note.start for note in aligned.notes][: len(played)] == sorted(played[:, 0])
    assert aligned.notes[-1].start < played[:, 1].max() + 0.5


def test_any_scrap_of_a_score_gives_valid_notes_or_a_message():
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(150):
        count, span = rng.integers(1, 8), 10 ** rng.uniform(-2.5, 1)
        starts = span * rng.random(count)
        notes = np.c_[starts, starts + span * rng.random(count), rng.choice([21, 60, 108], count), np.zeros(count)]
        frames = int(10 ** rng.uniform(0, 2.5))
        salience = Salience(*rng.random((2, frames, KEYS)) ** rng.choice([0.1, 1]), np.full((frames, KEYS), 440.0))
        try:
            with warnings.catch_warnings(action="ignore", category=CwasWarning):
                events = align(score_of(notes), salience).notes
        except InputError:
            continue
        accepted += 1
        assert len(events) == count and all(0 <= t.start < t.end and t.contour.min() > 0 for t in events)
    assert accepted > 50


def test_a_long_piece_is_as_exact_in_memory_that_grows_with_its_length():
    peaks = []
    for beats in (120, 480):
        notes = compose(beats, 2)
        truth = perform(notes, 1.1)
        score, salience = score_of(notes), salience_of(truth)
        tracemalloc.start()
        aligned = align(score, salience)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert np.percentile(errors(aligned, truth), 95) < 0.05
    assert peaks[1] < 5 * peaks[0]


def test_a_note_that_dies_away_under_others_keeps_its_length():
    tune = compose(24, 1)
    notes = np.vstack([tune, [(2, 8, 48, 1)]])
    truth = notes * [1.25, 1.25, 1, 1]
    truth[-1, 1] = 5.0
    (bass,) = [note for note in align(score_of(notes), salience_of(truth, missed=0)).notes if note.part]
    assert (bass.start, bass.end) == pytest.approx((2.5, 10), abs=0.3)


def test_a_bent_note_is_aligned_whole():
    notes = np.array([(0, 0.5, 64, 0), (0.5, 1, 65, 0), (1, 2, 67, 0), (2, 3, 69, 0)])
    score = score_of(notes)
    bent = NoteEvent(0, 1, np.append(score.notes[0].contour[:-1], score.notes[1].contour), key=64)
    aligned = align(replace(score, notes=(bent, *score.notes[2:])), salience_of(notes * [1.5, 1.5, 1, 1], missed=0))
    first = aligned.notes[0]
    assert (first.start, first.end, first.midi) == pytest.approx((0, 1.5, 64), abs=0.03)
    assert first.hz_at([0.7, 0.8]) == pytest.approx([329.6, 349.2], abs=0.1)
