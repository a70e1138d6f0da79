"""Drums get one source, when they play and only then."""

import json

import mido
import numpy as np
import pytest
import soundfile
from commands import cwas_here
from sounds import RATE, contour, drums, melody, snr

import cwas
from cwas.core.recording import from_array
from cwas.parts.drums import hear_drums
from cwas.pipeline.drums import HEARD

KEYS = [50, 52, 53, 55, 57, 55, 53, 52, 50, 48], [69, 71, 72, 76, 74, 72, 71, 67, 66, 70]
LOW, HIGH = melody(KEYS[0], slope=1.5), melody(KEYS[1], vibrato=15, slope=1.5)
DRUMS = drums(5)
BAND = LOW + HIGH + DRUMS


def kinds(result):
    return [source.instrument == "drums" for source in result.sources]


@pytest.mark.parametrize("effort", ["normal", "fast"])
def test_they_come_last_without_notes_and_leave_the_others_cleaner(effort):
    result = cwas.separate(BAND, RATE, effort=effort)
    *players, kit = result.sources
    assert kinds(result) == [False, False, True] and (kit.name, kit.notes) == ("drums", [])
    assert snr(DRUMS, kit.audio) > 7 and kit.expected_snr == pytest.approx(snr(DRUMS, kit.audio), abs=7)
    assert min(snr(true, found.audio) for true, found in zip((LOW, HIGH), players)) > 10
    assert snr(BAND, sum(source.audio for source in result.sources) + result.residual) > 100


@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_hammers_picks_and_hiss_are_no_drums_at_any_rate(rate):
    struck = melody(KEYS[0], rate=rate, stiffness=2e-4) + melody(KEYS[1], rate=rate, stiffness=4e-4)
    noise = np.random.default_rng(0).standard_normal(len(struck))
    knocks = 0.02 * noise * np.exp(-(np.arange(len(struck)) / rate % 0.5) / 0.01)
    sounds = struck + knocks, struck + 0.005 * noise, struck + drums(5, rate=rate)
    assert [hear_drums(from_array(sound, rate)).evidence > HEARD for sound in sounds] == [False, False, True]


@pytest.mark.parametrize("start", [0, 4, 8, 12, 16])
def test_a_drummer_who_plays_for_a_third_of_the_piece_is_heard_wherever_that_lies(start):
    sound = np.tile(LOW + HIGH, 5)[: 24 * RATE]
    sound[start * RATE : (start + 8) * RATE] += drums(8)
    assert hear_drums(from_array(sound, RATE)).evidence > HEARD


def test_a_count_includes_them_unless_as_many_others_play():
    assert kinds(cwas.separate(BAND, RATE, n_sources=3)) == [False, False, True]
    two = cwas.separate(BAND, RATE, n_sources=2)
    assert kinds(two) == [False, False] and snr(DRUMS, two.residual) > 7


def test_they_take_their_place_and_name_among_the_instruments_and_marks_count_that_place():
    result = cwas.separate(BAND, RATE, instruments=["flute", "Drum kit", "cello"], marks=[(0.25, 146.8, 2)])
    assert [(own.name, own.instrument) for own in result.sources][1:] == [("Drum kit", "drums"), ("cello", "cello")]
    assert min(snr(true, found.audio) for true, found in zip((HIGH, DRUMS, LOW), result.sources)) > 7
    assert {part for swap in result.swaps for part in swap.parts} <= {0, 2}


def test_asked_for_alone_they_leave_the_rest_in_the_residual():
    result = cwas.separate(BAND, RATE, instruments="drums")
    assert kinds(result) == [True] and snr(LOW + HIGH, result.residual) > 10


def test_a_drum_solo_is_one_source():
    (kit,) = cwas.separate(DRUMS, RATE).sources
    assert kit.instrument == "drums" and snr(DRUMS, kit.audio) > 10


def test_pitch_contours_get_a_source_each_and_no_more():
    assert kinds(cwas.separate(BAND, RATE, pitches=[contour(keys) for keys in KEYS])) == [False, False]


def test_a_score_names_them_if_they_play(tmp_path):
    song = mido.MidiFile(ticks_per_beat=1)
    for name, channel, keys in (("Cello", 0, KEYS[0]), ("Kit", 9, [36] * 10), ("Flute", 1, KEYS[1])):
        track = song.add_track(name)
        for key in keys:
            track.append(mido.Message("note_on", channel=channel, note=key))
            track.append(mido.Message("note_off", channel=channel, note=key, time=1))
    song.save(tmp_path / "band.mid")
    names = [[part.name for part in cwas.find_notes(x, RATE, score=tmp_path / "band.mid")] for x in (BAND, LOW + HIGH)]
    assert names == [["Cello", "Flute", "Kit"], ["Cello", "Flute"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instruments": "drums,flute,percussion"}, "name them only once"),
        ({"instruments": "drums,flute", "method": "cam"}, "only the method coherent separates drums"),
        ({"instruments": "drums,flute", "marks": [(1, 440, 0)]}, "a mark cannot name their part"),
    ],
)
def test_what_cannot_be_done_with_them_is_refused(options, message):
    with pytest.raises(cwas.CwasError, match=message):
        cwas.separate(BAND, RATE, **options)


@pytest.mark.slow
def test_the_command_leaves_them_out_reports_and_stores_them(tmp_path):
    soundfile.write(tmp_path / "band.wav", BAND / 2, RATE, "FLOAT")
    assert cwas_here("separate", tmp_path / "band.wav", "-o", tmp_path, "--minus", "drums", "--report")[0] == 0
    folder = tmp_path / "band"
    minus = json.loads((folder / "separation.json").read_text())["minus"]
    assert snr((LOW + HIGH) / 2, soundfile.read(folder / minus["file"])[0]) > 10
    assert kinds(cwas.load(folder)) == [False, False, True] and "drums" in (folder / "report.html").read_text("utf-8")
