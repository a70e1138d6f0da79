"""Count the players: a tiny network weighs the part network's votes against the parts that come of them.

The notes are first assigned to as many parts as are voted for. For each stretch of notes the network then answers
one question for each count: do more than so many play? cwas/training/fit_count.py fits the weights in count.npz.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from cwas.core.compute import load_weights
from cwas.core.instruments import BOWED, CHORDAL, NAMES, STRUCK
from cwas.notes.salience import FRAME_RATE
from cwas.notes.viterbi import best_states
from cwas.parts.features import CONFIDENCE, END, START, Description
from cwas.parts.hints import plays_chords
from cwas.parts.network import MOST_PLAYERS
from cwas.parts.players import Assignment

STRETCH = 160  # notes; each stretch overlaps half of the next
OVERHANG, HELD = 3, 9  # frames: left off the start of each note, and for which notes must overlap to be held together
PRESENT = 0.14  # of an equal share, that a part must reach somewhere to be worth a stem
# Nats by which each answer must overrule the votes. They take many soloists for duos, and most quintets for quartets.
FEWER, MORE = np.array([[0.2, 1, 1, 1, 1], [0.2, 0.2, 0.2, 0, 0]])
DOUBLE_STOPS = 1.3  # more nats, to take melodic lines for one player: a duo that gets one stem is not separated at all
MANNER = slice(-44, None)  # the notes' features that follow their spectrum: contour, scores, register and texture
_KINDS = np.array([np.isin(NAMES, kind) for kind in (STRUCK, CHORDAL[len(STRUCK) :], BOWED[:3], "voice")], float).T
_COUNTS = np.arange(1, MOST_PLAYERS)  # that the questions ask about


class Trial(NamedTuple):
    """The notes in as many parts as are voted for."""

    notes: Description
    real: np.ndarray
    votes: np.ndarray  # see `voted_count`
    assigned: Assignment
    names: np.ndarray  # probabilities (parts, instruments)
    fast: bool


class Summary(NamedTuple):
    """Of one stretch."""

    questions: np.ndarray  # a row for each count but the highest, which starts with the votes' log odds of more
    parts: np.ndarray  # MOST_PLAYERS rows, which start with 1 for a part and with 0 for padding
    presence: np.ndarray  # each part's share of the sound and of the notes' time, against an equal share


def voted_count(votes: np.ndarray) -> int:
    """`votes` has a row for each note: its logits for each count times its weight, and then that weight."""
    logits = np.array([_pooled(votes[stretch]) for stretch in _stretches(len(votes))])
    return _highest(np.column_stack([logits[:, count:].max(1) - logits[:, :count].max(1) for count in _COUNTS]))


def count_players(trial: Trial) -> int:
    summaries = (summarise(trial, stretch) for stretch in _stretches(len(trial.real)))
    questions, parts, presence = map(np.array, zip(*summaries))
    weights = load_weights("cwas.parts", "count.npz")  # of several fits, along a first axis
    odds = [odds_of_more(dict(zip(weights, own)), questions, parts) for own in zip(*weights.values())]
    voted = len(trial.names)
    fewer = FEWER + DOUBLE_STOPS * (_COUNTS == 1) * (not plays_chords(trial.names).any())
    count = _highest(np.mean(odds, axis=0) + np.where(voted > _COUNTS, fewer, -MORE))
    # Even where one more plays, a part that comes out all but empty is of no use.
    return min(count, voted - 1) if presence.max(0).min() < PRESENT else count


def odds_of_more(weights: Mapping[str, Any], questions: Any, parts: Any, xp: Any = np) -> Any:
    """Log odds (stretches, questions), from arrays or, with torch as `xp`, from tensors."""

    def dense(name: str, values: Any) -> Any:
        return values @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    pooled = xp.amax(dense("part", parts).clip(0) * parts[..., :1], 1)
    hidden = (dense("question", questions) + dense("pooled", pooled)[:, None]).clip(0)
    return 3 * questions[..., 0] + (dense("exit", hidden) + dense("exit_direct", questions))[..., 0]


def summarise(trial: Trial, stretch: slice) -> Summary:
    """A change here calls for fitting again."""
    notes, real, voted = trial.notes.take(stretch), trial.real[stretch], len(trial.names)
    owner, plays = (values[stretch] for values in trial.assigned)
    sure, seconds = real * notes.outline[:, CONFIDENCE], notes.outline[:, END] - notes.outline[:, START]
    chosen, players = np.eye(voted)[owner.argmax(1)], plays.sum(1)
    time, sound = _shares(seconds * sure), _shares(notes.energy * real)
    within = _shares(owner * time[:, None])  # each note's share in each part

    sounding = _sounding(notes.outline, np.column_stack([sure > 0.15, sure > 0.4, chosen * sure[:, None]]))
    moments, own = _shares(sounding[:, 0] > 0.5), sounding[:, 2:]
    held, active = minimum_filter1d(own, HELD, axis=0), own.clip(0, 1)
    others = active.sum(1, keepdims=True) - active
    # For how much of a part's time it has a second note, a third, a second for long, any other part, and all others.
    meeting = [own - 1, own - 2, held - 1, active * others.clip(0, 1), active * others / max(voted - 1, 1)]
    meetings = np.clip(meeting, 0, 1).sum(1) / (active.sum(0) + 1)
    sizes = np.log([voted * time @ chosen + 0.02, voted * sound @ chosen + 0.005, voted * time @ owner + 0.02]) / 2
    kinds, likeness = trial.names @ _KINDS, np.sqrt(trial.names) @ np.sqrt(trial.names).T - np.eye(voted)
    chances = [moments @ active, *meetings[3:], trial.names.max(1), likeness.max(1)]
    parts = np.column_stack([
        np.ones(voted), *2 * sizes, *3 * np.sqrt(meetings[:3]), *2 * np.array(chances) - 1, 2 * kinds,
        5 * (within * owner).sum(0) - 4, 5 * sure @ within - 4, 3 * players @ within - 3,
        within.T @ notes.features[:, MANNER],
    ])  # fmt: skip

    # For how much of the time more than none, one, two and so on sound at once.
    at_once = np.array([sounding[:, 1], own.sum(1), minimum_filter1d(own.sum(1), HELD)])
    layers = 2 * np.sqrt((at_once[:, None] - np.arange(MOST_PLAYERS + 1)[:, None]).clip(0, 1) @ moments) - 1
    whole = [np.log(len(real) / 60), time @ np.log(seconds + 0.02), trial.fast, 4 * time @ players - 4]
    whole += [*5 * _shares(seconds) @ np.column_stack([sure, real]) - 4, *2 * time @ owner @ kinds]
    questions = np.column_stack([
        _voted_odds(trial.votes[stretch]) / 3, np.eye(len(_COUNTS)), np.eye(4)[(_COUNTS - voted + 2).clip(0, 3)],
        *layers[:, _COUNTS - 1], *layers[:, _COUNTS], *layers[:, _COUNTS + 1],
        sizes[:2].sum(0).min() * (voted > _COUNTS), 3 * np.sqrt(meetings[0].max()) * (voted <= _COUNTS),
        np.tile(whole, (len(_COUNTS), 1)),
    ])  # fmt: skip
    presence = voted * np.sqrt((_shares(seconds * real) @ chosen) * (sound @ chosen))
    return Summary(questions, np.vstack([parts, np.zeros((MOST_PLAYERS - voted, parts.shape[1]))]), presence)


def _stretches(notes: int) -> list[slice]:
    more = max(round(2 * notes / STRETCH) - 2, 0)
    firsts = np.linspace(0, notes - STRETCH, more + 1).astype(int).tolist()
    return [slice(first, first + STRETCH) for first in firsts] if more else [slice(None)]


def _highest(odds: np.ndarray) -> int:
    """The highest count that holds for a while, by the log odds (stretches, questions) that more play.

    A player may rest for as long as they like. But each entry and exit must be paid for with evidence, and with more in
    a long recording, which has more chances to mislead.
    """
    costs = [0, *[np.log(len(odds))] * (len(odds) - 1), 0]
    return 1 + sum(bool(best_states(own, costs).any()) for own in (odds.T / 2).tolist())  # each note is in two


def _pooled(votes: np.ndarray) -> np.ndarray:
    return votes[:, :-1].sum(0, dtype=float) / (votes[:, -1].sum() + 1e-9)


def _voted_odds(votes: np.ndarray) -> np.ndarray:
    logits = _pooled(votes)
    chances = np.exp((logits - logits.max()).clip(-8))
    return np.log(chances[::-1].cumsum()[-2::-1] / chances.cumsum()[:-1])


def _sounding(outline: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each frame, the sum of the `values` (notes, columns) of the notes that sound."""
    first, last = ((outline[:, [START, END]].T - outline[:, START].min()) * FRAME_RATE).astype(int)
    first += OVERHANG
    last = np.maximum(last, first + 1)
    changes = np.zeros((last.max() + 1, values.shape[1]))
    np.add.at(changes, np.append(first, last), np.vstack([values, -values]))
    return changes.cumsum(0)


def _shares(values: np.ndarray) -> np.ndarray:
    return (values + 1e-12) / (values + 1e-12).sum(0)
