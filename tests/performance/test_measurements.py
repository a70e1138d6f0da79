import csv
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from commands import cwas_here
from matplotlib import pyplot
from scores import played, write_song
from sounds import RATE

import cwas
from cwas.core.note_event import STEP, Clip, NoteEvent
from cwas.core.units import midi_to_hz
from cwas.editor.session import open_session
from cwas.performance.measurement import MeasuredStem
from cwas.performance.table import COLUMNS, asynchronies
from cwas.performance.vibrato import vibrato_of

KEYS = [[56, 58, 54, 55], [72, 74, 76, 77]]
STARTS = 0.307 + 0.8 * np.arange(4)
LAGS = np.array([0.004, -0.011, 0.027, -0.018])  # of the lower part
TUNING, FLAT = 16, -20  # cents: of all notes, and of the upper part's third besides


def sung(hz, start, end, total, extent=0.0, vibrato=6.0, rate=RATE):
    """Its attack begins at `start`, and its release at `end`."""
    t = np.arange(round(total * rate)) / rate
    phase = 2 * np.pi * np.cumsum(hz * 2 ** (extent / 1200 * np.sin(2 * np.pi * vibrato * (t - start)))) / rate
    sound = sum(np.sin(h * phase) / h for h in range(1, 9) if h * hz < 0.45 * rate)
    return 0.05 * sound * np.clip(np.minimum(t - start, end + 0.01 - t) / 0.01, 0, 1)


def measure(sound, *notes, rate=RATE):
    stem = MeasuredStem(Clip(0, np.atleast_2d(sound)).cropped, rate, sound.shape[-1] / rate, notes)
    return [stem.measured(note) for note in notes]


@pytest.fixture(scope="module")
def duet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("duet")
    low = sum(sung(midi_to_hz(key + TUNING / 100), at, at + 0.67, 3.7, 20) for key, at in zip(KEYS[0], STARTS + LAGS))
    cents = TUNING + np.array([0, 0, FLAT, 0])
    high = sum(sung(hz, at, at + 0.67, 3.7) for hz, at in zip(midi_to_hz(KEYS[1] + cents / 100), STARTS))
    soundfile.write(folder / "duet.wav", low + high, RATE)
    tracks = ([event for n, key in enumerate(part) for event in played(key, 500 * n, 500 * n + 420)] for part in KEYS)
    write_song(folder / "duet.mid", *tracks)
    result = cwas.separate(folder / "duet.wav", score=folder / "duet.mid")
    result.save(folder / "result", format="flac")
    return result, folder


@pytest.mark.parametrize(("hz", "extent", "rate"), [(55, 20, RATE), (220, 60, 8000), (1400, 10, 96_000)])
def test_a_vibrato_that_was_not_found_at_all_is_measured(hz, extent, rate):
    sound = sung(hz, 0.213, 1.405, 1.6, extent, 6.3, rate)
    (note,) = measure(np.stack([sound, -sound]), NoteEvent.steady(0.2, 1.42, hz * 1.005), rate=rate)
    assert vibrato_of(note.contour) == pytest.approx((6.3, extent), rel=0.05)
    assert 1200 * np.log2(note.hz / hz) == pytest.approx(0, abs=0.15 * extent)  # it ends within a cycle
    assert (note.start, note.end) == pytest.approx((0.213, 1.405), abs=0.008)


def test_a_long_note_has_no_seams():
    (note,) = measure(sung(220, 0, 17, 17, 20, rate=8000), NoteEvent.steady(0, 17, 220), rate=8000)
    error = 1200 * np.log2(note.contour / 220) - 20 * np.sin(2 * np.pi * 6 * note.times)
    assert np.abs(error[15:-15]).max() < 2 and 0 <= note.start < note.end <= 17


def test_slurred_notes_do_not_come_to_overlap():
    sound = sung(220, 0.1, 0.53, 1) + sung(330, 0.49, 0.9, 1)
    first, second = measure(sound, NoteEvent.steady(0.1, 0.5, 220), NoteEvent.steady(0.5, 0.9, 330))
    assert first.end == second.start == pytest.approx(0.49, abs=0.004)


@pytest.mark.parametrize("seconds", [0, 0.03, 0.05, 0.5])
@pytest.mark.parametrize("hz", [27, 4400])
@pytest.mark.parametrize("level", [0, 1e-30, 1e25])
def test_any_note_survives_silence_and_noise(seconds, hz, level):
    found = NoteEvent.steady(0, seconds, hz)
    noise = (level * np.random.default_rng(0).normal(size=2000)).astype(np.float32)
    (note,) = measure(noise, found, rate=4000)
    assert 0 <= note.start <= note.end <= 0.5 and note.duration >= seconds / 2 - 1e-9
    assert note.midi == found.midi and np.abs(1200 * np.log2(note.contour / hz)).max() <= 100.001
    assert level or (note.start, note.end, note.hz) == (0, seconds, hz)


def test_only_a_regular_swing_is_a_vibrato():
    t = STEP * np.arange(150)
    wave = np.sin(2 * np.pi * 5.5 * t)
    noise = np.random.default_rng(0).normal(0, 10, len(t))
    for cents in (0 * t, 200 * t, 100.0 * (t > 0.7), noise, wave, 30 * np.sin(2 * np.pi * 1.5 * t), 30 * wave[:30]):
        assert vibrato_of(440 * 2 ** (cents / 1200)) is None
    assert vibrato_of(440 * 2 ** ((15 * wave + 60 * t) / 1200)) == pytest.approx((5.5, 15), rel=0.03)


def test_asynchrony_keeps_repeats_apart_and_counts_a_chord_once():
    starts = [(1.0, 0), (1.0, 0), (1.02, 1), (1.04, 2), (9.0, 0), (9.01, 1), (20.0, 0)]
    notes = [replace(NoteEvent.steady(start, start + 1, 440, part), bar=1, beat=1.0) for start, part in starts]
    assert asynchronies(notes) == pytest.approx([-0.03, -0.03, 0, 0.03, -0.01, 0.01, None])


def test_the_table_has_what_was_played(duet):
    result, _ = duet
    table = result.table()
    assert tuple(table) == COLUMNS and table["midi"] == KEYS[0] + KEYS[1]
    assert table["asynchrony"] == pytest.approx([*LAGS, *-LAGS], abs=0.005)
    assert table["start"] == pytest.approx([*STARTS + LAGS, *STARTS], abs=0.005)
    assert table["deviation"] == pytest.approx([0, 0, 0, 0, 0, 0, FLAT, 0], abs=2)
    assert table["vibrato_extent"] == pytest.approx([20] * 4 + [None] * 4, abs=2)
    assert result.tuning == pytest.approx(444.1, abs=0.3)
    notes = [note for source in result.sources for note in source.notes]
    for column in ("start", "end", "hz", "cents", "vibrato_rate", "vibrato_extent", "level", "beat"):
        assert table[column] == [getattr(note, column) for note in notes]


def test_loaded_copied_and_edited_results_measure_alike(duet):
    result, folder = duet
    moved = result.add_part("new").move_notes(result.sources[0].notes[3], "new")
    wanted = result.table()
    for other in (cwas.load(folder / "result"), pickle.loads(pickle.dumps(result)), moved):
        table = other.table()
        order = np.argsort(table["midi"])[np.argsort(np.argsort(wanted["midi"]))]
        for column, slack in (("start", 2e-4), ("cents", 0.1), ("vibrato_extent", 0.1)):
            assert [table[column][n] for n in order] == pytest.approx(wanted[column], abs=slack)


def test_an_older_result_shows_its_stored_notes_but_has_a_measured_table(duet, tmp_path):
    path = duet[0].save(tmp_path / "old") / "separation.json"
    document = json.loads(path.read_text())
    del document["measure"]
    path.write_text(json.dumps(document))
    old = cwas.load(path)
    for result in (old, cwas.load(old.rename_part(0, "viola").save(tmp_path / "again"))):
        assert [note.start for note in result.sources[0].notes] == [n["start"] for n in document["sources"][0]["notes"]]
        assert result.table()["start"] == pytest.approx(duet[0].table()["start"], abs=2e-4)
        assert result.sources[0].notes[0].vibrato_extent == pytest.approx(20, rel=0.1)


def test_an_edited_note_is_measured_as_it_sounds_now(duet):
    result, _ = duet
    low, flat = result.sources[0].notes[0], result.sources[1].notes[2]
    edited = result.retune_notes(flat, -FLAT).delete_notes(low).add_note(0, 0.33, 1.0, 209)
    added = edited.sources[0].notes[0]
    assert edited.table()["deviation"][6] == pytest.approx(0, abs=2)
    assert (added.start, added.vibrato_extent) == (0.33, pytest.approx(20, rel=0.15))
    early, late = result.split_note(low, 0.6).sources[0].notes[:2]
    assert (early.start, early.end, late.start, late.end) == pytest.approx((low.start, 0.6, 0.6, low.end))


def test_a_reshaped_note_reports_its_new_time_and_vibrato(duet):
    note = duet[0].sources[0].notes[1]
    changed = duet[0].delay_notes(note, 0.03).scale_vibrato(note, 2).sources[0].notes[1]
    assert changed.start == pytest.approx(note.start + 0.03)
    assert changed.vibrato_extent == pytest.approx(2 * note.vibrato_extent, rel=0.1)


def test_a_source_without_notes_has_no_rows():
    result = cwas.separate(np.zeros(RATE), RATE, instruments=["violin"])
    assert result.table() == dict.fromkeys(COLUMNS, []) and result.tuning == 440
    assert len(result.plot_performance()) == 3
    pyplot.close("all")


def test_the_plot_shows_the_table(duet):
    intonation, dynamics, timing = duet[0].plot_performance()
    table = duet[0].table()
    assert intonation.lines[3].get_ydata()[::3] == pytest.approx(table["deviation"][4:])
    assert dynamics.lines[0].get_ydata()[::3] == pytest.approx(table["level"][:4])
    assert np.ptp(dynamics.get_ylim()) > 11.9  # or tenths of a decibel would look like accents
    assert timing.lines[0].get_ydata() == pytest.approx(1000 * np.array(table["asynchrony"][:4]))
    pyplot.close("all")


def test_the_commands_give_the_table(duet, tmp_path):
    result, folder = duet
    given, wanted = [folder / "duet.wav", "--score", folder / "duet.mid"], result.table()
    assert cwas_here("measure", *given, "-o", tmp_path / "a.csv", "--plot", tmp_path / "a.png").status == 0
    written = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    stored = json.loads(cwas_here("measure", folder / "result", "--json").out)
    (record,) = json.loads(cwas_here("separate", *given, "-o", tmp_path, "--json").out)
    for rows in (written, stored, [note["measured"] for source in record["sources"] for note in source["notes"]]):
        assert [float(row["asynchrony"]) for row in rows] == pytest.approx(wanted["asynchrony"], abs=3e-4)
        assert [float(row["deviation"]) for row in rows] == pytest.approx(wanted["deviation"], abs=0.1)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "ms late" in cwas_here("measure", folder / "result").out


def test_the_command_takes_the_editors_edits(duet, tmp_path):
    folder = duet[0].save(tmp_path / "result")
    with open_session(folder, folder / "edited", "duet") as session:
        session.edit(0, "rename_part", {"part": 0, "name": "viola"}, lambda done: None)
    assert json.loads(cwas_here("measure", folder, "--json").out)[0]["part"] == "viola"


@pytest.mark.parametrize(
    ("options", "cause"),
    [(["-n", "2"], "separated already"), (["--plot", "a.jpg"], "end the picture's name"), (["-o", "a.mid"], "end its")],
)
def test_the_command_refuses_in_one_line(duet, options, cause):
    run = cwas_here("measure", duet[1] / "result", *options)
    assert run.status == 2 and len(run.errors) == 1 and cause in run.errors[0]


def test_a_note_that_swells_from_nothing_starts_where_it_is_first_heard():
    t = np.arange(RATE) / RATE
    swell = np.clip(0.3 * (t - 0.2) / 0.05, 0, 0.3) + np.clip(0.7 * (t - 0.255) / 0.01, 0, 0.7)
    sound = swell * sung(440, 0, 0.9, 1)
    (note,) = cwas.separate(sound, RATE, pitches=[(t[t > 0.215], np.full((t > 0.215).sum(), 440.0))]).sources[0].notes
    assert 0.19 < note.start < 0.225
