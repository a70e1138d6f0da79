"""Separate rendered music with a score of which a tenth of the bars is changed, beside the true score and none.

In one of each part's ten bars the score has wrong notes, other music, a rest, one plain note, or notes where the player
rests. `behind` counts the scenes that are over 1 dB worse than without a score; `added` and `omitted` the right marks.

With --fit, print the weights of `cwas.pipeline.omissions` and `additions` instead. They are fitted on other scenes, and
also on scores that lack a player or have one too many.
"""

import argparse
import pickle
import sys
import tempfile
import tomllib
import warnings
from pathlib import Path
from unittest import mock

import mido
import numpy as np
from scipy.optimize import linear_sum_assignment, minimize
from scipy.special import log_softmax

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from scores import played, write_song
from sounds import snr

import cwas
from cwas.core.units import hz_to_midi, tuning_of
from cwas.io.tables import write_table
from cwas.notes.detection import detect_notes
from cwas.pipeline import additions, departures, given, omissions
from cwas.pipeline.comparison import Comparison
from cwas.training.rendering.material import Material
from cwas.training.rendering.rooms import RATE, read_rooms
from cwas.training.rendering.studio import Studio

SECONDS, BAR, SLOWER = 20, 2.0, 1.1
CHANGES = ("wrong", "other", "rest", "tacet", "plain")
MOST_PARTS, FEWEST_NOTES = 4, 9
SHARES = {"changed": 1.0, "true": 1.0, "lacks a player": 0.3, "a player too many": 0.3}  # of the weight in the fit
CEILING = 40.0  # dB


def scenes(work, rooms, seed, count):
    """Held-out pieces, in turn by the held-out players and by all: (mix, stems, instruments, rows of notes)."""
    players, pieces = (pickle.loads((work / f"{name}.pickle").read_bytes()) for name in ("players", "music"))
    names = tomllib.loads((Path(cwas.__file__).parent / "training/recipe.toml").read_text())["bank"]["held_out"]
    pieces, responses = [piece for piece in pieces if piece.held_out], list(read_rooms(rooms).values()) if rooms else []
    casts = [player for player in players if player.name in names], players
    studios = [Studio(Material(cast, pieces, [], responses, []), [seed, n]) for n, cast in enumerate(casts)]
    found = []
    while len(found) < count:
        scene = studios[len(found) % 2].piece(SECONDS)
        notes = [np.array(sorted((t.start, t.end, t.midi) for t in take.notes)) for take in scene.stems]
        if 1 < len(notes) <= MOST_PARTS and min(map(len, notes)) >= FEWEST_NOTES:
            stems, instruments = zip(*((take.audio[0], take.instrument) for take in scene.stems))
            found.append((scene.mix[0], stems, instruments, notes))
    return found


def notated(notes, cents):
    """On their keys, with chords together and short gaps closed, as a score has them."""
    rows = np.c_[notes[:, :2].clip(0, SECONDS), np.rint(notes[:, 2] - cents / 100)]
    for before, row in zip(rows, rows[1:]):
        row[0] = before[0] if row[0] - before[0] < 0.04 else row[0]
    for row in rows:
        row[1] = next((start for start in rows[:, 0] if max(row[0], row[1] - 0.03) < start < row[1] + 0.2), row[1])
    return rows


def changed(rows, inside, change, rng):
    """A part's notes with those `inside` one bar written otherwise."""
    own, span = rows[inside].copy(), (rows[inside, 0].min(), rows[inside, 1].max())
    if change == "wrong":
        wrong = np.append(True, rng.random(len(own) - 1) < 0.5)
        own[wrong, 2] += rng.choice([-12, -12, -3, -2, -1, 1, 2, 12], wrong.sum())
    elif change == "other":
        bar = rng.choice(rows[~inside, 0] // BAR)
        own = rows[rows[:, 0] // BAR == bar] + [0, 0, rng.choice([-5, -2, 2, 3])]
        own[:, :2] = (own[:, :2] + BAR * (span[0] // BAR - bar)).clip(*span)
    elif change == "plain":
        own = np.array([[*span, own[0, 2]]])
    return np.vstack([rows[~inside], own[(own[:, 1] - own[:, 0] > 0.05) & (change != "rest")]])


def case(index, scene, variant):
    """The mixture; and for each part of the score its stem, its name, and its notes as played and as written."""
    (mix, stems, instruments, notes), rng, parts = scene, np.random.default_rng(index), []
    pitches = np.vstack(notes)[:, 2]
    cents = tuning_of(pitches, np.ones(len(pitches)))
    for part, (stem, rows) in enumerate(zip(stems, notes)):
        written, change = notated(rows, cents), CHANGES[(index + 2 * part) % len(CHANGES)]
        inside = written[:, 0] // BAR == rng.choice(np.unique(written[:, 0] // BAR))
        edited, chosen = changed(written, inside, change, rng), part == index % len(stems)
        if (silent := chosen and variant == "a player too many") or change == "tacet":
            inside |= silent
            first = rows[inside, 0].min() - 0.02
            last = rows[~inside & (rows[:, 0] > first), 0].min(initial=SECONDS + 1) - 0.01
            gain = np.interp(np.arange(len(mix)) / RATE, [first - 0.04, first, last - 0.01, last], [1, 0, 0, 1])
            mix, stem, rows = mix - stem * (1 - gain), stem * gain, rows[~inside]
            written = written if silent else written[~inside]
        if not (chosen and variant == "lacks a player"):
            name = instruments[part] if index % 4 < 2 else f"part {part + 1}"
            parts.append((stem, name, rows, edited if variant == "changed" else written))
    return mix, parts


def with_score(function, mix, parts):
    tracks = [
        [(0, mido.MetaMessage("track_name", name=name)), (0, mido.MetaMessage("time_signature"))]
        + [
            event
            for a, b, key in rows
            for event in played(int(key), round(1e3 * a / SLOWER), round(1e3 * b / SLOWER), n)
        ]
        for n, (_, name, _, rows) in enumerate(parts)
    ]
    with tempfile.TemporaryDirectory() as scratch:
        return function(mix, RATE, score=write_song(Path(scratch) / "score.mid", *tracks))


def matched(parts, result):
    """Each part's SNR, with the best pairing of stems."""
    stems = [source.audio for source in result.sources] + [0] * len(parts)
    table = np.minimum([[snr(part[0], stem) for stem in stems] for part in parts], CEILING)
    return table[linear_sum_assignment(table, maximize=True)]


def share_played(note, rows):
    near, times = rows[np.abs(rows[:, 2] - hz_to_midi(note.hz)) < 0.6], np.linspace(note.start, note.end)
    return ((times >= near[:, :1] - 0.03) & (times <= near[:, 1:2] + 0.05)).any(axis=0).mean()


def outcome(parts, result):
    """Each part's SNR, and whether each added and each omitted note is rightly so."""
    pairs = [(part[2], source) for part, source in zip(parts, result.sources)]
    added = [share_played(note, rows) > 0.5 for rows, source in pairs for note in source.notes if note.departure]
    omitted = [share_played(note, rows) < 0.5 for rows, source in pairs for note in source.omitted]
    return matched(parts, result), added, omitted


def scored(mix, parts):
    """A score that is refused gets 0 dB."""
    try:
        return outcome(parts, with_score(cwas.separate, mix, parts))
    except cwas.CwasError as error:
        print(error, file=sys.stderr)
        return np.zeros(len(parts)), [], []


def measure(index, scene):
    mix, parts = case(index, scene, "changed")
    rows = {"no score": outcome(parts, cwas.separate(mix, RATE))}
    with mock.patch.object(given, "as_performed", lambda score, _: departures.Performance(score.notes, [], [])):
        rows["changed score, taken at its word"] = scored(mix, parts)
    for variant in ("changed", "true"):
        mix, parts = case(index, scene, variant)
        rows[f"{variant} score"] = scored(mix, parts)
    return rows


def examples(index, scene, variant):
    """For each of the two models, the cues of each choice, the right one (-1 for none) and the example's weight."""
    mix, parts = case(index, scene, variant)
    with mock.patch.object(given, "as_performed", wraps=given.as_performed) as spy:
        with_score(cwas.find_notes, mix, parts)
    score, heard = spy.call_args.args
    comparison = Comparison(score, detect_notes(heard), heard)
    cues = omissions.omission_cues(comparison, additions.additions(comparison).values())
    for note, row in zip(comparison.written, np.transpose([cues[name] for name in omissions.WEIGHTS])):
        yield omissions, row[None], 0 if share_played(note, parts[note.part][2]) < 0.2 else -1, SHARES[variant]
    if comparison.strays:
        cues = additions.addition_cues(comparison)
        for note, rows in zip(comparison.strays, np.stack([cues[name] for name in additions.WEIGHTS], axis=2)):
            shares = [share_played(note, part[2]) for part in parts]
            yield (
                additions,
                rows,
                np.argmax(shares) if max(shares) > 0.5 else -1,
                SHARES[variant] * min(note.duration, 1),
            )


def fitted(found):
    """The weights of a multinomial logistic model whose last choice, none, has the log odds 0."""
    cues, closed = np.zeros((len(found), MOST_PARTS + 1, found[0][0].shape[1])), np.zeros((len(found), MOST_PARTS + 1))
    for n, (rows, _, _) in enumerate(found):
        cues[n, : len(rows)], closed[n, len(rows) : -1] = rows, -1e3
    right, weight = np.eye(MOST_PARTS + 1)[[own[1] for own in found]], np.array([[own[2]] for own in found])

    def loss(weights):
        logs = log_softmax(cues @ weights + closed, axis=1)
        slope = np.einsum("nc,ncw->w", weight * (np.exp(logs) - right), cues)
        return 0.05 * weights @ weights - (weight * right * logs).sum(), slope + 0.1 * weights

    return minimize(loss, np.zeros(cues.shape[2]), jac=True, method="L-BFGS-B").x


def fit(drawn):
    found = []
    for index, scene in enumerate(drawn):
        for variant in list(SHARES)[: 2 + 2 * (index % 3 == 0)]:
            try:
                found += examples(index, scene, variant)
            except cwas.CwasError as error:
                print(f"scene {index}, {variant}: {error}", file=sys.stderr)
    for model in (omissions, additions):
        weights = fitted([own[1:] for own in found if own[0] is model])
        print(model.__name__, dict(zip(model.WEIGHTS, weights.round(2).tolist())))


def report(drawn):
    results = [measure(index, scene) for index, scene in enumerate(drawn)]
    rows = []
    for name in results[0]:
        figures, added, omitted = (np.concatenate(own) for own in zip(*(result[name] for result in results)))
        behind = sum(result[name][0].mean() < result["no score"][0].mean() - 1 for result in results)
        marks = {"added": f"{added.sum():.0f} of {len(added)}", "omitted": f"{omitted.sum():.0f} of {len(omitted)}"}
        rows.append({"given": name, "snr": figures.mean(), "p10": np.percentile(figures, 10), "behind": behind} | marks)
    write_table(rows, sys.stdout, "text")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path, help="the work folder of cwas.training, with its players and music")
    parser.add_argument("--rooms", type=Path, help="a folder of room responses")
    parser.add_argument("--fit", action="store_true")
    arguments = parser.parse_args()
    with warnings.catch_warnings(action="ignore", category=cwas.CwasWarning):
        if arguments.fit:
            fit(scenes(arguments.work, arguments.rooms, 1, 72))
        else:
            report(scenes(arguments.work, arguments.rooms, 2, 24))


if __name__ == "__main__":
    main()
