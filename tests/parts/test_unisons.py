import mido
import numpy as np
import pytest
from sounds import RATE, snr

import cwas
from cwas.core.note_event import NoteEvent
from cwas.core.recording import from_array
from cwas.core.units import midi_to_hz
from cwas.notes.frame_analysis import analyze_frames
from cwas.notes.refine import refine
from cwas.parts.unisons import told_apart, unison_pairs

BEAT = 0.8
TIMES = np.arange(round(BEAT * RATE)) / RATE
UPPER, LOWER = [69, 67, 64, 65, 67], [60, 62, 64, 62, 59]  # they meet on the third beat


def vibrato(times):
    return 14 + 12 * np.sin(2 * np.pi * 5 * times)


def played(keys, cents, level, stiffness=0.0, decay=0.0):
    ramp = np.minimum(1, np.minimum(TIMES, BEAT - TIMES) / 0.015) * np.exp(-decay * TIMES)
    phases = (2 * np.pi * np.cumsum(midi_to_hz(key + cents + 0 * TIMES)) / RATE for key in keys)
    ratios = {h: h * np.sqrt(1 + stiffness * (h * h - 1)) for h in range(1, 15)}
    return 0.1 * np.concatenate(
        [ramp * sum(level(h) * np.sin(r * p + h * h) for h, r in ratios.items()) for p in phases]
    )


def violin(keys):
    return played(keys, vibrato(TIMES) / 100, lambda h: 1 / h)


def clarinet(keys):
    return played(keys, -0.08, lambda h: (1 if h % 2 else 0.05) / h**0.8)


def piano(keys):
    return played(keys, -0.05, lambda h: 2 / h, stiffness=4e-4, decay=2.5)


def written(parts):
    return [
        NoteEvent.steady(n * BEAT, (n + 1) * BEAT, float(midi_to_hz(key)), part)
        for part, keys in enumerate(parts)
        for n, key in enumerate(keys)
    ]


def cents_in_unison(sound, parts):
    peaks = analyze_frames(from_array(sound, RATE), score=False).peaks
    notes = told_apart(refine(written(parts), peaks), peaks)
    return [(note, 1200 * np.log2(note.hz_at(2 * BEAT + TIMES[2000:-2000]) / midi_to_hz(64))) for note in notes[2::5]]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("lines", [(UPPER, LOWER), (LOWER, UPPER)])
def test_each_player_gets_their_own_contour_in_whatever_order_they_come(lines, order):
    (_, bowed), (_, blown) = cents_in_unison(violin(lines[0]) + clarinet(lines[1]), lines[::order])[::order]
    assert np.abs(bowed - vibrato(TIMES[2000:-2000])).mean() < 4
    assert np.abs(blown + 8).mean() < 3


@pytest.mark.parametrize("order", [1, -1])
def test_a_piano_that_doubles_a_soloist_keeps_its_pitch_and_its_stiffness(order):
    (solo, bowed), (string, struck) = cents_in_unison(violin(UPPER) + piano(LOWER), (UPPER, LOWER)[::order])[::order]
    assert solo.stiffness == 0 and string.stiffness == pytest.approx(4e-4, rel=0.3)
    assert np.abs(struck + 5).max() < 2
    assert np.abs(bowed - vibrato(TIMES[2000:-2000])).mean() < 4


def test_the_stems_of_a_unison_are_split(tmp_path):
    song = mido.MidiFile(ticks_per_beat=500)
    for keys in (UPPER, LOWER):
        note = song.add_track()
        for key in keys:
            note.extend([mido.Message("note_on", note=key), mido.Message("note_off", note=key, time=800)])
    song.save(tmp_path / "duet.mid")
    truth, unison = (violin(UPPER), clarinet(LOWER)), slice(2 * len(TIMES), 3 * len(TIMES))
    sources = cwas.separate(sum(truth), RATE, score=tmp_path / "duet.mid").sources
    assert min(snr(part[unison], source.audio[unison]) for part, source in zip(truth, sources)) > 10


def test_only_two_players_at_one_time_are_a_unison():
    assert unison_pairs(written([UPPER, LOWER])) in ([(2, 7)], [(7, 2)])
    assert not unison_pairs(written([UPPER]) + written([LOWER]))
