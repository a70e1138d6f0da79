"""Who plays which note, on synthetic music whose parts are known."""

import json

import mido
import numpy as np
import pytest
import soundfile
import soxr
from commands import cwas_here
from sounds import RATE, melody, snr, tone

import cwas
from cwas.core.compute import load_weights
from cwas.core.instruments import NAMES, instrument_called
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.recording import from_array
from cwas.core.swaps import Swap, possible_swaps
from cwas.notes.detection import detect_notes
from cwas.notes.frame_analysis import analyze_frames
from cwas.parts import players
from cwas.parts.assignment import assign_notes
from cwas.parts.draft import Draft
from cwas.parts.ensemble import Ensemble
from cwas.parts.features import PITCH, Description, describe_notes
from cwas.parts.tessitura import by_tessitura

TUNE = [76, 74, 73, 74, 78, 76, 80, 81]
BASS = [50, 52, 53, 55, 57, 55, 52, 50]
CHORDS = [[45, 46, 43, 44], [55, 56, 53, 54], [63, 65, 60, 64]]


def keys(parts):
    return [[note.midi for note in part.notes] for part in parts]


def piano():
    return sum(melody(voice, 1.0, stiffness=3e-4, slope=1.5) for voice in CHORDS)


def duet():
    return melody(BASS, slope=0.7) + melody(TUNE, vibrato=20, slope=1.6)


@pytest.mark.parametrize("count", [None, 2])
def test_a_piano_that_accompanies_is_one_part(count):
    chords, tune = keys(cwas.find_notes(np.tile(piano() + melody(TUNE, vibrato=20), 2), RATE, n_sources=count))
    assert tune == 2 * TUNE
    assert sorted(chords) == sorted(2 * np.ravel(CHORDS).tolist())


def test_a_piano_alone_is_one_part_unless_the_count_says_otherwise():
    assert len(cwas.find_notes(np.tile(piano(), 2), RATE)) == 1
    assert keys(cwas.find_notes(np.tile(piano(), 2), RATE, n_sources=3)) == [2 * voice for voice in CHORDS]


def test_the_notes_of_one_struck_chord_stay_apart():
    struck = sum(tone(midi, 2, stiffness=3e-4) for midi in (45, 55, 63))
    assert keys(cwas.find_notes(struck + tone(74, 2, vibrato=20), RATE)) == [[45], [55], [63], [74]]


def test_the_notes_of_a_chord_get_no_instrument(monkeypatch):
    monkeypatch.setattr("cwas.parts.assignment.NAMED", 1e-3)  # at which any part that is asked about gets a name
    assert [part.instrument for part in cwas.find_notes(tone(60, 1) + tone(66, 1), RATE)] == [None, None]
    assert all(part.instrument for part in cwas.find_notes(duet(), RATE))


def test_parts_cross_when_their_timbres_differ():
    rising, falling = [57, 59, 60, 62, 64, 66, 67, 69], [70, 68, 66, 65, 61, 60, 58, 56]
    found = keys(cwas.find_notes(melody(rising, slope=0.5) + melody(falling, slope=2.2), RATE))
    assert sorted(found) == [rising, falling]


def test_a_player_comes_back_to_the_same_part_after_a_minute():
    low, high = 17 * BASS, TUNE + [None] * 120 + TUNE
    alone = np.tile(melody(BASS, slope=0.7), 15)
    assert keys(cwas.find_notes(np.concatenate([duet(), alone, duet()]), RATE)) == [low, [key for key in high if key]]


@pytest.mark.parametrize(
    ("speed", "gain", "rate", "lead"),
    [(1.01, 1, RATE, 0), (0.99, 1, RATE, 0), (1, 1e-3, RATE, 0), (1, 1, 48000, 0), (1, 1, RATE, 0.317)],
)
def test_trifles_keep_the_parts(speed, gain, rate, lead):
    inner = [62, 61, 63, 60, 66, 65, 62, 61]
    hiss = 1e-4 * np.random.default_rng(0).standard_normal(round(lead * RATE))
    audio = gain * soxr.resample(np.append(hiss, duet() + melody(inner, slope=1.1)), RATE * speed, rate)
    assert keys(cwas.find_notes(audio, rate)) == [BASS, inner, TUNE]


def test_blocks_of_notes_give_what_one_block_would(monkeypatch):
    frames = analyze_frames(from_array(np.tile(duet(), 9), RATE))
    notes = describe_notes(detect_notes(frames), frames)
    assert len(notes.features) > 2 * players.REACH
    whole = Ensemble(notes).assign(2)
    monkeypatch.setattr(players, "ONE_BLOCK", 0)
    np.testing.assert_allclose(Ensemble(notes).assign(2).owner, whole.owner, atol=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_instruments_name_and_order_the_stems(order):
    truth = [np.tile(melody(TUNE, vibrato=20), 2), np.tile(piano(), 2)][::order]
    result = cwas.separate(sum(truth), RATE, instruments=["Fiddle", "piano"][::order])
    assert [(s.name, s.instrument) for s in result.sources] == [("Fiddle", "violin"), ("piano", "piano")][::order]
    assert min(snr(stem, source.audio) for stem, source in zip(truth, result.sources)) > 15
    assert snr(truth[::order][1], result.mix({"violin": -np.inf})) > 15


def test_of_two_like_instruments_the_first_is_the_higher():
    parts = cwas.find_notes(melody([62, 64, 66, 67]) + melody([71, 73, 74, 78]), RATE, instruments="violin, violin")
    assert [(part.name, part.notes[0].midi) for part in parts] == [("violin 1", 71), ("violin 2", 62)]


@pytest.mark.parametrize(
    ("text", "name"),
    [("Violoncello", "cello"), ("FRENCH-HORN", "horn"), ("2nd Violin", "violin"), ("Flöte II", "flute"),
     ("alto", "voice"), ("alto sax", "saxophone"), ("bass", "bass"), ("violas", "viola"), ("kazoo", None), ("", None)],
)  # fmt: skip
def test_synonyms(text, name):
    assert instrument_called(text) == name


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"instruments": ["violin", " "]}, "instruments must be a list of names"),
        ({"instruments": []}, "must be a list of names"),
        ({"instruments": ["violin"], "n_sources": 2}, "2 sources are asked for, but 1 instruments"),
        ({"marks": [(1, 440)]}, "must be a list of \\(seconds, Hz, part\\)"),
        ({"marks": [(-1, 440, 0)]}, "0 or more seconds"),
        ({"marks": [(1, None, 0)]}, "positive number of Hz"),
        ({"marks": [(1, 440, 2)], "n_sources": 2}, "needs 3 parts"),
        ({"marks": [(1, 440, 0)], "score": "a.mid"}, "take no marks"),
        ({"marks": [(1, 440, 0)], "finder": "klapuri"}, "no instruments or marks"),
    ],
)
def test_wrong_hints_are_named(options, cause):
    with pytest.raises(cwas.CwasError, match=cause):
        cwas.separate(tone(60), RATE, **options)


def test_marks_number_the_parts_on_the_whole_recordings_clock():
    audio = np.pad(duet(), (3 * RATE, 0))
    assert keys(cwas.find_notes(audio, RATE, marks=[(3.2, 659, 0)], start=1)) == [TUNE, BASS]


def test_marks_settle_whether_like_players_cross():
    rising, falling = [57, 59, 60, 62, 64, 66, 67, 69], [70, 68, 66, 65, 61, 60, 58, 56]
    audio, ends = melody(rising) + melody(falling), [(0.2, 220, 0), (0.2, 466, 1)]
    crossing = keys(cwas.find_notes(audio, RATE, marks=[*ends, (3.2, 392, 0), (3.2, 233, 1)]))
    touching = keys(cwas.find_notes(audio, RATE, marks=[*ends, (3.2, 392, 1), (3.2, 233, 0)]))
    assert [part[-3:] for part in crossing] == [rising[-3:], falling[-3:]]
    assert [part[-3:] for part in touching] == [falling[-3:], rising[-3:]]


def test_what_the_user_only_confirms_changes_no_other_note():
    frames = analyze_frames(from_array(np.tile(melody(TUNE, vibrato=20) + piano(), 2), RATE))
    notes = detect_notes(frames)
    ensemble, tune = Ensemble(describe_notes(notes, frames)), [note.midi for note in notes].index(TUNE[0])
    blind, others = ensemble.assign(2).owner, np.arange(len(notes)) != tune
    assert ensemble.assign(2, pins=[(tune, 1)]).owner[others] == pytest.approx(blind[others], abs=1e-6)
    named = [NAMES[row.argmax()] for row in ensemble.names(blind)]
    assert ensemble.assign(2, named[::-1]).owner == pytest.approx(blind[:, ::-1], abs=1e-6)
    assert ensemble.assign(2, ["flute", "cello"]).owner != pytest.approx(blind[:, ::-1], abs=1e-6)


@pytest.mark.parametrize(("key", "name"), [(70, "violin"), (61, "viola"), (51, "cello")])
def test_where_a_part_lies_decides_between_instruments_that_sound_alike(key, name):
    outline = np.zeros((40, 7))
    outline[:, PITCH] = key
    heard = np.full((1, len(NAMES)), 1e-9)
    heard[0, [NAMES.index(own) for own in ("piano", "violin", "viola", "cello")]] = 0.1, 0.3, 0.3, 0.3
    (found,) = np.exp(by_tessitura(np.log(heard), Description(None, outline, None), np.full((40, 1), 1 / 40)))
    assert NAMES[found.argmax()] == name and (found[0], found.sum()) == pytest.approx((0.1, 1))


def test_a_mark_near_no_note_adds_one_with_a_warning():
    with pytest.warns(cwas.CwasWarning, match="no note sounds near the mark on C7 at 1.2 s, so one is added"):
        assert keys(cwas.find_notes(duet(), RATE, marks=[(1.2, 2093, 1)])) == [BASS, [*TUNE[:3], 96, *TUNE[3:]]]


def test_a_mark_after_the_end_only_gives_a_warning():
    with pytest.warns(cwas.CwasWarning, match="no note sounds near the mark on C7 at 9 s$"):
        assert keys(cwas.find_notes(duet(), RATE, marks=[(9, 2093, 1)])) == [BASS, TUNE]


def test_without_a_second_pass_a_unison_goes_to_both_parts_and_a_phantom_to_none():
    notes = [NoteEvent.steady(0, 2, 440), NoteEvent.steady(0, 1, 330), NoteEvent.steady(0.5, 0.6, 880)]
    owner, plays = np.array([[0.7, 0.3], [0.1, 0.9], [0.9, 0.1]]), np.array([[0.9, 0.7], [0.1, 0.9], [0.1, 0.1]])
    parts = assign_notes(Draft(None, notes, None, np.array([0.9, 0.9, 0.01]), owner, plays, None))
    assert [[note.midi for note in part] for part in parts] == [[69], [69, 64]]
    assert (parts[1][1].part_confidence, parts[1][1].rival) == (pytest.approx(0.9), 0)


@pytest.mark.parametrize("effort", ["normal", "fast"])
@pytest.mark.parametrize("start", [1.0, 1.3])
def test_tones_that_take_turns_in_the_two_channels_are_one_part_each(start, effort):
    audio = np.stack([tone(60, 1, total=2.5), tone(67, 1, start=start, total=2.5)])
    assert keys(cwas.find_notes(audio, RATE, effort=effort)) == [[60], [67]]


def test_doubtful_notes_that_follow_each_other_make_one_swap():
    def line(rival, *sure):
        notes = (NoteEvent(n, n + 1, np.array([440.0]), part_confidence=p, rival=rival) for n, p in enumerate(sure))
        return Line("", tuple(notes))

    swaps = possible_swaps([line(1, 1, 0.5, 0.5, 1, 1, 1), line(0, 1, 1, 0.5, 1, 1, 0.625)])
    assert swaps == [Swap(1, 3, (0, 1), 0.5), Swap(5, 6, (0, 1), 0.375)]


def test_the_command_shows_stores_and_leaves_out_by_instrument(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("duo.wav", np.tile(piano() + melody(TUNE, vibrato=20), 2), RATE)
    hints = ["--instruments", "fiddle,piano", "--mark", "0:00.2,E5,1"]
    assert cwas_here("separate", "duo.wav", *hints, "--minus", "violin", "--report").status == 0
    folder = tmp_path / "separated/duo"
    stored = json.loads((folder / "separation.json").read_text())
    assert [(s["file"], s["instrument"]) for s in stored["sources"]] == [
        ("01_fiddle.wav", "violin"),
        ("02_piano.wav", "piano"),
    ]
    assert stored["settings"]["marks"] == [[0.2, 659.26, 0]]
    assert snr(np.tile(piano(), 2), soundfile.read(folder / stored["minus"]["file"])[0]) > 15
    assert "violin, " in (folder / "report.html").read_text()
    assert [source.instrument for source in cwas.load(folder).sources] == ["violin", "piano"]
    assert cwas_here("notes", "duo.wav", *hints, "-o", "duo.mid").status == 0
    assert [event.program for event in mido.MidiFile("duo.mid") if event.type == "program_change"] == [40, 0]


def test_all_weights_together_are_small():
    files = [("notes", "scorer"), ("notes", "classifier"), ("parts", "network"), ("methods.coherent", "prior")]
    files += [("revision", "network"), ("revision", "verdict")]
    weights = [x for package, name in files for x in load_weights(f"cwas.{package}", f"{name}.npz").values()]
    assert 2 * sum(x.size for x in weights) < 8e6


def test_a_chords_note_lasts_through_its_release():
    t = np.arange(2 * RATE) / RATE
    release = 10 ** (-70 * (t - 1.2).clip(0) / 20)  # 35 dB down at 1.7 s
    low, high = cwas.find_notes(tone(55, 2) + tone(66, 2) * release, RATE)
    assert high.notes[-1].end == pytest.approx(1.68, abs=0.08) and low.notes[-1].end > 1.9
