"""Voices, labels, and instruments with more to a note than its harmonics."""

import numpy as np
import pytest
from sounds import RATE, melody, snr, tone

import cwas
from cwas.core.instruments import instruments_called
from cwas.core.units import midi_to_hz

SCALE = np.array([0, 2, 4, 5, 7, 9, 7, 4, 5, 2, 4, 0])


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("soprano,alto,tenor,bass", "voice,voice,voice,voice"),
        ("Tenors,Basses,organ", "voice,voice,organ"),
        ("tenor sax,piano,bass,drums", "saxophone,piano,bass,drums"),
        ("voice,bass", "voice,bass"),
        ("alto,double bass", "voice,bass"),
        ("Cembalo,alto recorder,Rhodes,vibes,uke", "harpsichord,recorder,electric piano,vibraphone,ukulele"),
    ],
)
def test_a_bass_is_a_singer_only_among_singers(given, meant):
    assert instruments_called(given.split(",")) == meant.split(",")


def test_voices_lie_in_their_ranges_in_whatever_order_they_are_named():
    lines = {"tenor": [55, 57, 59, 57, 55, 59], "soprano": [74, 72, 76, 78, 71, 74], "bass": [43, 47, 41, 48, 40, 45]}
    rumble = tone(29, 1, start=1, total=3, slope=2)
    parts = cwas.find_notes(
        sum(melody(keys, vibrato=25) for keys in lines.values()) + rumble, RATE, instruments=[*lines]
    )
    assert {part.instrument for part in parts} == {"voice"} and min(note.midi for note in parts[2].notes) >= 35
    for part, keys in zip(parts, lines.values()):
        assert np.median([note.midi for note in part.notes]) == pytest.approx(np.median(keys), abs=3)


def test_an_unknown_name_is_a_label_with_a_warning():
    low, high = melody([48, 50, 52, 53]), melody([66, 69, 71, 73], vibrato=20)
    with pytest.warns(cwas.CwasWarning, match="no instrument 'kazoo', so it is only a label"):
        sources = cwas.separate(low + high, RATE, instruments=["kazoo", "cello"]).sources
    assert [(source.name, source.instrument) for source in sources] == [("kazoo", None), ("cello", "cello")]
    assert snr(high, sources[0].audio) > 15


def struck(keys, modes):
    sound, t = np.zeros(round((0.4 * len(keys) + 1.5) * RATE)), np.arange(round(1.5 * RATE)) / RATE
    for n, key in enumerate(keys):
        heard = [(ratio * midi_to_hz(key), *rest) for ratio, *rest in modes if ratio * midi_to_hz(key) < RATE / 2]
        bar = sum(level * np.exp(-t / decay) * np.sin(2 * np.pi * hz * t) for hz, level, decay in heard)
        sound[round(0.4 * n * RATE) :][: len(t)] += 0.1 * bar * np.minimum(1, np.minimum(t / 0.001, t[::-1] / 0.1))
    return sound


@pytest.mark.parametrize(
    ("first", "modes"),
    [(81, [(1, 1, 0.7), (2.76, 0.4, 0.3), (5.4, 0.2, 0.1)]), (55, [(1, 1, 0.35), (4, 0.3, 0.1), (9.7, 0.1, 0.03)])],
)
def test_a_struck_bar_is_one_note_and_keeps_its_overtones(first, modes):
    sound = struck(first + SCALE, modes)
    (source,) = cwas.separate(sound, RATE).sources
    keys = [note.midi for note in source.notes]
    assert keys[:12] == list(first + SCALE) and len(keys) <= 13 and snr(sound, source.audio) > 20


def keyed(keys, ranks):
    t, sound = np.arange(RATE // 2) / RATE, []
    for key in keys:
        waves = [np.sin(2 * np.pi * h * midi_to_hz(key + rank) * t + h) / h**1.3 for rank in ranks for h in range(1, 6)]
        sound.append(0.05 * sum(waves) * np.minimum(1, np.minimum(t, t[::-1]) / 0.03))
    return np.concatenate(sound)


@pytest.mark.parametrize("ranks", [(-0.05, 0.05), (0, 12.01, 19.03, 23.99)], ids=["reeds that beat", "organ stops"])
def test_several_reeds_or_pipes_to_a_key_are_one_note(ranks):
    (part,) = cwas.find_notes(keyed(55 + SCALE, ranks), RATE)
    assert [note.midi for note in part.notes] == list(55 + SCALE)


def test_reeds_that_beat_keep_their_repeated_notes():
    keys = np.repeat([57, 59, 55, 60], 2).tolist()
    assert [[note.midi for note in part.notes] for part in cwas.find_notes(keyed(keys, (-0.05, 0.05)), RATE)] == [keys]


def test_two_players_in_octaves_are_no_organ():
    low, high = melody(55 + SCALE), melody(67 + SCALE, vibrato=8)
    notes = [note.midi for part in cwas.find_notes(low + high, RATE) for note in part.notes]
    assert sum(key > 66 for key in notes) >= 10
