"""What the server plays, shows, keeps and exports."""

import io
import json
import shutil
import signal
import sqlite3
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile
from commands import contents, cwas_here
from duets import BEAT, HIGH, LOW, RATE, SWAP, keys, players, separated, strokes, with_drums
from editor_client import ask, edit
from PIL import Image
from sounds import contour, snr

import cwas
from cwas.core.units import midi_to_hz
from cwas.editor.session import open_session

TRUTH = players()
DATA = Path(__file__).parents[1] / "data"
EVERY_EDIT = [
    ("swap_parts", {"first": 0, "second": 1, "start": SWAP * BEAT}),
    ("add_part", {"name": "horn"}),
    ("move_notes", {"notes": [0], "part": 2}),
    ("rename_part", {"part": 2, "name": "<b>tuba"}),
    ("set_instrument", {"part": 2, "instrument": "tuba"}),
    ("delete_notes", {"notes": [9]}),
    ("add_note", {"part": 1, "start": 0.5, "end": 1.0, "hz": 390}),
    ("split_note", {"note": 2, "time": 1.2}),
    ("join_notes", {"notes": [17, 18]}),
    ("repitch_notes", {"notes": [3], "semitones": 12}),
    ("set_gain", {"notes": [5], "gain_db": None}),
    ("retune_notes", {"notes": [16], "cents": -40}),
    ("delay_notes", {"notes": [4], "seconds": 0.7}),
    ("stretch_notes", {"notes": [4], "factor": 1.5}),
    ("scale_vibrato", {"notes": [4], "factor": 2}),
    ("scale_drift", {"notes": [4], "factor": 0}),
    ("merge_parts", {"part": 0, "into": 2}),
]


def heard(server, path):
    return soundfile.read(io.BytesIO(ask(server.url, path).body))[0]


def snapshot(session):
    """What the page would show and play."""
    state = session.describe()
    notes = sorted(
        (n["id"], n["part"], n["gain"], n["cents"], n["marked"], round(n["pitch"], 2), round(n["end"], 3))
        for n in state["notes"]
    )
    sounds = session.present.render(0, TRUTH.shape[1])
    return (state["parts"], notes, state["undo"], len(state["doubts"])), [sounds[part] for part in sorted(sounds)]


def assert_alike(found, expected):
    assert found[0] == expected[0]
    np.testing.assert_allclose(found[1], expected[1], atol=1e-3)


def make(session, name, arguments=None):
    return session.edit(session.revision, name, arguments or {}, lambda done: None)


def test_every_edit_is_undone_and_redone_also_after_reopening_and_the_result_is_untouched(result):
    stored = contents(result)
    with open_session(result, result / "edited", "") as session:
        states = [snapshot(session)]
        for name, arguments in EVERY_EDIT:
            make(session, name, arguments)
            states.append(snapshot(session))
        for _ in range(5):
            make(session, "undo")
    with open_session(result, result / "edited", "") as session:
        for state in reversed(states[1:-5]):
            assert_alike(snapshot(session), state)
            make(session, "undo")
        assert_alike(snapshot(session), states[0])
        for state in states[1:]:
            make(session, "redo")
            assert_alike(snapshot(session), state)
        for _ in range(7):
            make(session, "undo")
        assert make(session, "delete_notes", {"notes": [1]})["redo"] is None
        last = snapshot(session)
    with open_session(result, result / "edited", "") as session:
        assert_alike(snapshot(session), last)
    assert {name: data for name, data in contents(result).items() if not name.startswith("edited")} == stored


@pytest.mark.parametrize(
    ("edit", "value", "version"), [("retune_notes", 200, 1), ("retune_notes", 201, 2), ("delay_notes", 1, 2)]
)
def test_only_a_history_that_the_first_release_would_misread_is_marked_as_newer(result, edit, value, version):
    with open_session(result, result / "edited", "") as session:
        make(session, edit, {"notes": [0], "cents" if edit == "retune_notes" else "seconds": value})
        assert session._history._database.execute("PRAGMA user_version").fetchone() == (version,)


def test_drums_are_played_muted_and_exported_and_outlive_edits_and_undoing(serve, tmp_path):
    server = serve(with_drums().save(tmp_path / "trio"))
    for name, arguments in [("delete_notes", {"notes": [2]}), ("merge_parts", {"part": 1, "into": 2}), ("undo", {})]:
        edit(server.url, name, **arguments)
        assert snr(strokes(), heard(server, "mix.wav?solo=0")) > 50 < snr(TRUTH.sum(0), heard(server, "mix.wav?mute=0"))
    drums = cwas.load(ask(server.url, "export", {"kind": "stems", "format": "wav"}).json["path"]).sources[0]
    assert (drums.instrument, drums.notes) == ("drums", []) and snr(strokes(), drums.audio) > 100


def test_looking_leaves_nothing_behind(result):
    with open_session(result, result / "edited", ""):
        pass
    assert not (result / "edited").exists()


def test_a_second_editor_and_a_stale_tab_are_refused(server, result):
    with pytest.raises(cwas.CwasError, match="another cwas edit"), open_session(result, result / "edited", ""):
        pass
    edit(server.url, "rename_part", part=0, name="first")
    late = ask(server.url, "edit", {"revision": 0, "edit": "rename_part", "arguments": {"part": 0, "name": "second"}})
    assert late.status == 409 and "another tab" in late.json["error"]
    assert ask(server.url, "state").json["parts"][0]["name"] == "first"


def test_an_edit_that_cannot_be_saved_is_not_made(server):
    database = server.session._history._database
    database.execute(f"PRAGMA max_page_count = {database.execute('PRAGMA page_count').fetchone()[0]}")  # a full disk
    answer = ask(server.url, "edit", {"revision": 0, "edit": "delete_notes", "arguments": {"notes": [1]}})
    assert answer.status == 400 and "cannot save edits" in answer.json["error"]
    assert len(ask(server.url, "state").json["notes"]) == 16
    database.execute("PRAGMA max_page_count = 100000")
    assert edit(server.url, "delete_notes", notes=[1])["removed"] == [1]


def test_edits_of_a_replaced_result_are_kept_aside_and_damage_is_named(result):
    with open_session(result, result / "edited", "") as session:
        make(session, "add_part", {"name": "horn"})
    (history,) = (result / "edited").iterdir()
    saved, earlier = history.read_bytes(), shutil.copytree(result, result.with_name("earlier"))
    with pytest.warns(cwas.CwasWarning, match="has edits"):
        separated().save(result, force=True)
    with (
        pytest.warns(cwas.CwasWarning, match="another separation"),
        open_session(result, history.parent, "") as session,
    ):
        assert len(session.present.parts) == 2
    assert history.read_bytes() == saved
    for statement, message in [("UPDATE steps SET change = '[]'", "damaged"), ("PRAGMA user_version = 3", "newer")]:
        database = sqlite3.connect(history, isolation_level=None)
        database.execute(statement)
        database.close()
        with pytest.raises(cwas.CwasError, match=message), open_session(earlier, history.parent, ""):
            pass
    history.write_text("no database, and long enough to show it" * 9)
    with pytest.raises(cwas.CwasError, match="damaged"), open_session(earlier, history.parent, ""):
        pass
    assert history.exists()


def test_edits_outlive_a_second_separation_that_finds_the_same_notes_in_the_same_sound(tmp_path, monkeypatch):
    def separate(*options):
        return cwas_here("separate", "take.wav", "--pitches", "notes.csv", "--method", "cam", "-o", ".", *options)

    def parts():
        with open_session(Path("take"), Path("take", "edited"), "") as session:
            return len(session.present.parts)

    monkeypatch.chdir(tmp_path)
    (times, low), (_, high) = contour(LOW, BEAT), contour(HIGH, BEAT)
    np.savetxt("notes.csv", np.c_[times, low, high], delimiter=",", header="time,cello,oboe", comments="")
    soundfile.write("take.wav", TRUTH.sum(0), RATE)
    separate()
    with open_session(Path("take"), Path("take", "edited"), "") as session:
        make(session, "add_part", {"name": "horn"})
    assert "an earlier result that has edits" in separate().errors[0]
    with monkeypatch.context() as patch:
        patch.setattr("cwas.cli.workers.run", lambda *_: signal.raise_signal(signal.SIGINT))
        assert "replacing a result that has edits" in separate("--force").errors[0]  # in time for Ctrl-C
    assert len(separate("--force", "--report", "--format", "flac").errors) == 1 and parts() == 3
    manifest = Path("take", "separation.json")
    manifest.write_bytes(manifest.read_bytes().replace(b"\n", b"\r\n"))
    assert parts() == 3
    soundfile.write("take.wav", -TRUTH.sum(0), RATE)
    separate("--force")
    with pytest.warns(cwas.CwasWarning, match="another separation"):
        assert parts() == 2


@pytest.mark.parametrize(
    ("old", "new"), [("", ""), ("\n", "\r\n"), ('\n  "rate"', '\n  "report": "report.html",\n  "rate"')]
)
def test_a_history_of_the_first_release_opens_whole_and_then_outlives_any_change_of_layout(tmp_path, old, new):
    result = shutil.copytree(DATA / "format-1", tmp_path / "old")
    edited, manifest = shutil.copytree(DATA / "edits-1", result / "edited"), result / "separation.json"
    text = manifest.read_text()
    for content in (text.replace(old, new), json.dumps(json.loads(text))):
        manifest.write_bytes(content.encode())
        with open_session(result, edited, "") as session:
            state = session.describe()
            assert [(part["id"], part["name"]) for part in state["parts"]] == [(1, "high"), (2, "horn")]
            assert [(n["part"], n["key"], n["gain"]) for n in state["notes"]] == [(0, 62, 0), (1, 67, None)]
            assert (state["undo"], state["redo"]) == ("set_gain", "rename_part")
            assert session.present.notes[0].redone[0].samples.any()


def test_a_part_keeps_its_id_and_no_other_ever_gets_it(server):
    def ids(name, /, **arguments):
        return [part["id"] for part in edit(server.url, name, **arguments)["parts"]]

    assert [ids("add_part", name="horn"), ids("undo"), ids("add_part", name="tuba")] == [[0, 1, 2], [0, 1], [0, 1, 3]]
    assert ids("merge_parts", part=0, into=2) == [1, 3]
    assert snr(TRUTH[0, :RATE], heard(server, "mix.wav?solo=3")[:RATE]) > 20
    assert snr(TRUTH.sum(0), heard(server, "mix.wav?solo=0&mute=2")) > 70


def test_opening_clears_what_a_killed_export_left(result):
    for name in (".cwas-file-0123.partial", ".cwas-4567.partial"):
        (result / "edited" / name).mkdir(parents=True)
        for file in ("lock", "half.wav"):
            (result / "edited" / name / file).touch()
    with open_session(result, result / "edited", ""):
        assert not [*(result / "edited").glob(".*")]


def test_the_mix_follows_the_switches_and_any_range_of_its_bytes_is_right(server):
    edit(server.url, "swap_parts", first=0, second=1, start=SWAP * BEAT)
    assert snr(TRUTH.sum(0), heard(server, "mix.wav")) > 70
    assert snr(TRUTH[1], heard(server, "mix.wav?solo=1")) > 20 < snr(TRUTH[0], heard(server, "mix.wav?mute=1,-1"))
    whole = ask(server.url, "mix.wav").body
    for first, last in [(0, 9), (41, 50), (45, 45), (20_001, ""), (63_000, 99_999)]:
        answer = ask(server.url, "mix.wav", Range=f"bytes={first}-{last}")
        assert (answer.status, answer.body) == (206, whole[first : (last or len(whole)) + 1])
    assert ask(server.url, "mix.wav", Range=f"bytes={len(whole)}-").status == 416


def test_the_page_gets_the_bars_and_the_doubts(server):
    state = ask(server.url, "state").json
    assert [(bar["name"], round(bar["time"], 1)) for bar in ask(server.url, "bars").json["bars"]] == [
        ("17", 0),
        ("18", 2),
    ]
    assert [(doubt["parts"], round(doubt["start"], 1)) for doubt in state["doubts"]] == [([0, 1], 2)]
    assert [note["id"] for note in state["notes"] if note["doubtful"]] == [SWAP, 8 + SWAP]


def test_a_note_is_heard_alone(server):
    sound = heard(server, "note/8.wav")  # the oboe's first
    length = round(0.45 * RATE)
    assert len(sound) < 1.5 * RATE and snr(np.trim_zeros(TRUTH[1])[:length], sound[:length]) > 20
    assert np.abs(sound[round(0.6 * RATE) :]).max() < 0.05 * np.abs(sound).max()


def test_the_spectrogram_is_darkest_on_the_notes_at_every_level(serve, tmp_path):
    rest = [None] * 16
    sound = np.r_[np.zeros(8 * RATE), TRUTH[1]]
    server = serve(separated(rest + HIGH, rest + HIGH[:1], sound).save(tmp_path / "late"))
    tiles = ask(server.url, "state").json["tiles"]
    for level, index in [(0, 1), (1, 0)]:
        picture = np.array(Image.open(io.BytesIO(ask(server.url, f"tile/{level}/{index}.png").body)))
        seconds = tiles["seconds"] * tiles["zoom"] ** level
        columns = (((np.arange(8) + 16.5) * BEAT / seconds - index) * tiles["columns"]).astype(int)
        rows = [np.flatnonzero(column == column.min()).mean() + 0.5 for column in picture[:, columns].T]
        assert tiles["high"] - np.array(rows) * (tiles["high"] - tiles["low"]) / len(picture) == pytest.approx(
            HIGH, abs=0.4
        )


def test_exports_hold_the_edits_and_never_replace_one_another(server, result):
    def export(kind, format="wav", switches=""):
        answer = ask(server.url, f"export?{switches}", {"kind": kind, "format": format}).json
        path = Path(answer["path"])
        remarks.append(answer["remark"])
        assert (
            ask(server.url, answer["files"][0]["url"]).body
            == (min(path.iterdir()) if path.is_dir() else path).read_bytes()
        )
        return path

    remarks = []
    before = export("stems")
    edit(server.url, "swap_parts", first=0, second=1, start=SWAP * BEAT)
    stems = cwas.load(export("stems", "flac"))
    assert keys(stems) == [LOW, HIGH] != keys(cwas.load(before)) and snr(TRUTH.sum(0), stems.mix()) > 100
    assert snr(TRUTH[0], soundfile.read(export("mix", "wav", "mute=1"))[0]) > 20
    edit(server.url, "set_gain", notes=[8], gain_db=40)
    assert 0.9 < np.abs(soundfile.read(export("mix", "flac"))[0]).max() < 1
    assert not any(remarks[:-1]) and "The mix was turned down by" in remarks[-1]
    edit(server.url, "set_gain", notes=[0], gain_db=None)
    edit(server.url, "retune_notes", notes=[8], cents=100)
    played = [[m.note for m in track if m.type == "note_on"] for track in mido.MidiFile(export("midi")).tracks[1:]]
    assert played == [LOW[1:], [HIGH[0] + 1, *HIGH[1:]]]
    names = {
        path.name for path in (result / "edited").iterdir() if path.suffix != ".sqlite" and "journal" not in path.name
    }
    assert names == {"stems", "stems-2", "mix.wav", "mix.flac", "notes.mid"}


@pytest.mark.parametrize("speed", [1, 0.75, 0.25])
def test_the_loop_is_exported_at_the_speed_that_is_set(serve, tmp_path, speed):
    def export(kind, switches=""):
        body = {"kind": kind, "format": "wav", "loop": [0.95, 2.05], "speed": speed}
        return Path(ask(server.url, f"export?{switches}", body).json["path"])

    server, starts = serve(with_drums().save(tmp_path / "trio")), np.array([0.05, 0.55]) / speed
    path, stems = export("mix", "mute=1"), cwas.load(export("stems"))
    mix = soundfile.read(path)[0]
    assert path.name == f"mix_0.9-2.0s{'' if speed == 1 else f'_{100 * speed:.0f}pct'}.wav"
    assert len(mix) == len(stems.residual) == pytest.approx(1.1 * RATE / speed, abs=4) and abs(mix[0]) < 1e-6
    assert keys(stems) == [[], LOW[2:4], HIGH[2:4]]
    assert [note.start for note in stems.sources[2].notes] == pytest.approx(starts, abs=0.02 / speed)
    for sound in (mix, stems.sources[2].audio):
        for start, key in zip(starts, HIGH[2:4]):
            spectrum = np.abs(np.fft.rfft(sound[round(start * RATE) :][: round(BEAT / speed * RATE)], 4 * RATE))
            assert spectrum.argmax() / 4 == pytest.approx(midi_to_hz(key), rel=0.01)
    assert np.abs(
        stems.sources[0].audio[round(0.4 / speed * RATE) :][: round(0.4 / speed * RATE)]
    ).argmax() == pytest.approx(0.17 / speed * RATE, abs=0.04 / speed * RATE)
    song = mido.MidiFile(export("plain midi"))
    struck = [time for time, message in zip(np.cumsum([m.time for m in song]), song) if message.type == "note_on"]
    assert len(song.tracks) == 3 and np.diff(struck) == pytest.approx([0, BEAT / speed, 0], abs=0.02 / speed)


@pytest.mark.parametrize(
    "passage", [{"loop": [3, 1]}, {"loop": [9, 10]}, {"loop": "all"}, {"speed": 0}, {"speed": None}]
)
def test_an_impossible_loop_or_speed_is_refused(server, passage):
    answer = ask(server.url, "export", {"kind": "mix", "format": "wav", **passage})
    assert answer.status == 400 and next(iter(passage)) in answer.json["error"]


def test_results_in_format_1_and_with_a_trimmed_stem_for_each_note_open(serve, tmp_path):
    old = shutil.copytree(DATA / "format-1", tmp_path / "old")
    notes = separated(LOW * 2, HIGH * 2, np.tile(TRUTH.sum(0), 2), by="note").save(tmp_path / "notes", trim=True)
    for folder in (old, notes):
        server, stored = serve(folder), cwas.load(folder)
        edit(server.url, "move_notes", notes=list(range(len(stored.sources[0].notes))), part=1)
        expected = stored._layout.arrange(stored.sources[0].audio + stored.sources[1].audio)
        gain = 1 / max(np.abs(stored.mix()).max(), 1)  # the stored one is louder than full scale
        assert snr(gain * expected.T.squeeze(), heard(server, "mix.wav?solo=1")) > 50


def test_omitted_notes_outlast_a_history_that_is_opened_again(result):
    document = json.loads((result / "separation.json").read_bytes())
    document["sources"][1]["omitted"] = [document["sources"][1]["notes"].pop() | {"departure": "omitted"}]
    (result / "separation.json").write_text(json.dumps(document))
    with open_session(result, result / "edited", "duet") as session:
        session.edit(session.revision, "add_part", {"name": "horn"}, lambda done: None)
    with open_session(result, result / "edited", "duet") as session:
        assert [[note.midi for note in line.omitted] for line in session.present.lines()] == [[], LOW[-1:], []]
