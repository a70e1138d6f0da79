import numpy as np
import pytest
from sounds import contour

from cwas.core.errors import CwasWarning, InputError
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.io.scores.pitches import read_pitches

TIMES = np.arange(200) / 100
ROWS = [(n / 100, 1046.5 if n < 20 else 0 if n < 30 else 220.25) for n in range(50)]
NOTES = [(0, 0.0, 0.2, 1046.5), (0, 0.3, 0.5, 220.25)]


def notes(pitches):
    return [(t.part, round(t.start, 3), round(t.end, 3), round(t.hz, 2)) for t in read_pitches(pitches).notes]


def keys(pitch, times=TIMES):
    return [round(float(hz_to_midi(note.hz))) for note in read_pitches([(times, midi_to_hz(pitch))]).notes]


def table(row, head="", zero="0", mark=".", end="\n"):
    cells = [(f"{t:.2f}".replace(".", mark), f"{hz}".replace(".", mark) if hz else zero) for t, hz in ROWS]
    return head + "".join(row.format(*pair, n=n) + end for n, pair in enumerate(cells) if pair[1] is not None)


def saved(folder, text, encoding="utf-8", name="pitch.csv"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("silence", [0, np.nan, -220])
def test_splits_at_silences_and_changes(silence):
    times, hz = contour([69, 70, None, 57])
    found = notes([(times, np.where(hz > 0, hz, silence)), contour([None, 45])])
    assert found == [(0, 0, 0.5, 440), (0, 0.5, 1, 466.16), (1, 0.5, 1, 110), (0, 1.5, 2, 220)]


@pytest.mark.parametrize(("depth", "speed"), [(0.3, 5.5), (0.6, 4.5), (1, 5), (1, 7)])
def test_vibrato_stays_in_the_contour(depth, speed):
    pitch = 60.4 + depth * np.sin(2 * np.pi * speed * TIMES)
    (note,) = read_pitches([(TIMES, midi_to_hz(pitch))]).notes
    assert hz_to_midi(note.hz_at(TIMES)) == pytest.approx(pitch)


def test_finds_changes_under_vibrato_and_in_fast_legato():
    assert keys(np.interp(TIMES, [0.95, 1.05], [60, 61]) + 0.5 * np.sin(35 * TIMES)) == [60, 61]
    run = [60, 61, 63, 64, 63, 64, 66, 68]
    assert keys(np.convolve(np.pad(np.repeat(run, 10), 1, "edge"), np.ones(3) / 3, "valid"), TIMES[:80]) == run


def test_mends_slips_and_scoops_but_keeps_real_octaves():
    pitch = np.full(200, 60.0)
    pitch[:3], pitch[50:57], pitch[90], pitch[120:124], pitch[-5:] = 72, 48, 67, 41, 48
    (note,) = read_pitches([(TIMES, midi_to_hz(pitch))]).notes
    assert hz_to_midi(note.contour) == pytest.approx(60)
    assert keys(np.where(TIMES < 0.07, 59, 60)) == [60]
    assert keys(np.repeat([48, 60] * 10, 10)) == [48, 60] * 10


def test_a_gap_in_time_is_silence_but_one_lost_row_is_not():
    times = np.delete(TIMES, [20, *range(100, 150)])
    assert notes([(times, np.full(len(times), 440))]) == [(0, 0, 1, 440), (0, 1.5, 2, 440)]


def test_typed_values_hold_until_the_next():
    assert notes([([0, 3], [440, 440])]) == [(0, 0, 3, 440)]
    assert notes([([0, 1, 1.5, 4], [440, 330, 220, 0])]) == [(0, 0, 1, 440), (0, 1, 1.5, 330), (0, 1.5, 4, 220)]


def test_a_silent_source_keeps_its_place():
    score = read_pitches({"rest": ([], []), "flute": contour([72])})
    assert (score.names, [note.part for note in score.notes]) == (("rest", "flute"), [1])


@pytest.mark.parametrize(
    ("pitches", "cause"),
    [
        (440, "list of"),
        ([440, 330], "list of"),
        (([0, 1], [440, 440]), "list of"),
        ([], "0 sources"),
        ([([0, 1, 2], [440, 440])], "equally long"),
        ([([0, np.nan], [440, 440])], "not finite"),
        ([([0, 1e9], [440, 440])], "in seconds"),
        ([(TIMES + 400, TIMES)], "pitches in Hz"),
    ],
)
def test_refuses_bad_arrays(pitches, cause):
    with pytest.raises(InputError, match=cause):
        read_pitches(pitches)


TIER = 'File type = "ooTextFile"\nObject class = "PitchTier"\n\n'
TABLES = {
    "bare": table("{},{}"),
    "title": table("{},{}", "Take 2, bars 1-8\n\ntime,hz\n", zero="", end="\r\n"),
    "semicolons": table("{};{}", "sep=;\nZeit;Hz\n", mark=","),
    "quoted commas": table('"{}","{}"', mark=",", end="\r"),
    "spaces and commas": table("{} {}", mark=","),
    "thousands": table("{};{}", mark=",").replace("1046", "1.046"),
    "praat listing": table("{}   {}", "Time_s   F0_Hz\n", zero="--undefined--"),
    "praat sheet": table("{}\t{}", '"ooTextFile"\n"PitchTier"\n0 0.5 40\n', zero=None),
    "praat tier": table("points [{n}]:\n number = {}\n value = {}", TIER + "xmin = 0\nxmax = 1\nsize = 40\n", None),
    "sonic visualiser": table("{},{},New Point", zero=None),
    "sonic visualiser notes": "TIME,VALUE,DURATION,LEVEL,LABEL\n0,1046.5,0.2,0.8,\n0.3,220.25,0.2,0.8,\n",
    "index and confidence": table("{n},{},{},0.9", ",time,frequency,confidence\n"),
    "numpy": table("{} {}", "# time hz\n", zero="nan"),
    "milliseconds": table("{n}0,{1}", "time (ms),f0 (Hz)\n"),
    "row of units": table("{n}0,{1}", "time,pitch\n[ms],[Hz]\n"),
    "minutes": table("0:0{}\t{}"),
}


@pytest.mark.parametrize("kind", TABLES)
def test_reads_tables_as_programs_save_them(tmp_path, kind):
    assert notes(saved(tmp_path, TABLES[kind])) == NOTES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
def test_columns_are_sources_named_in_any_encoding(tmp_path, encoding):
    path = saved(tmp_path, table("{}\t{}\t110", "time\tFlûte (Hz)\tvoice 2\n"), encoding)
    assert read_pitches(path).names == ("Flûte", "voice 2")
    assert sorted(notes(path)) == [*NOTES, (1, 0, 0.5, 110)]


def test_sources_by_row_by_pair_of_columns_and_by_file(tmp_path):
    both = sorted([*NOTES, *((1, *note[1:]) for note in NOTES)])
    by_row = saved(tmp_path, table("oboe,{0},{1}\nhorn,{0},{1}", "part,time,hz\n"), name="rows.csv")
    assert read_pitches(by_row).names == ("oboe", "horn")
    assert sorted(notes(by_row)) == both
    assert sorted(notes(saved(tmp_path, table("{0},{1},{0},{1}", "time 1,hz 1,time 2,hz 2\n")))) == both
    bare = saved(tmp_path, TABLES["bare"], name="viola.csv")
    assert sorted(notes([bare] * 2)) == both
    assert read_pitches([bare, by_row]).names == ("viola", "oboe", "horn")
    assert read_pitches({"alto": bare}).names == ("alto",)


def test_says_what_it_leaves_out(tmp_path):
    with pytest.warns(CwasWarning, match="column 3"):
        assert notes(saved(tmp_path, table("{},{},0.9"))) == NOTES
    with pytest.warns(CwasWarning, match="9000"):
        assert notes(saved(tmp_path, table("{},{}", zero="9000"))) == NOTES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("time,hz\n", "no rows"),
        ("440\n441\n", "no rows with a time and a pitch"),
        ("0,440\n0.01,44o\n0.02,440\n", "line 2: '44o'"),
        ("0,440\n,440\n", "line 2 has a pitch but no time"),
        (table("{},{}", mark=","), "decimal commas"),
        (table("{},{}", "time,hz\n", mark=","), "decimal commas"),
        ("2,440,0.9\n2.2,330,0.8\n2.5,330,0.9\n", "name the columns"),
        (table("{0},{1}\n{0},330"), "two pitches"),
        ("#REF!,440.5\n0.01,440\n0.02,440\n", "line 1: '#REF!'"),
        ("PK\x03\x04", "save the sheet as CSV"),
        (TIER.replace("PitchTier", "Pitch 1"), "Down to PitchTier"),
    ],
    ids=range(12),
)
def test_names_the_fault_in_a_table(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"pitch.csv: .*{cause}"):
        read_pitches(saved(tmp_path, text))
