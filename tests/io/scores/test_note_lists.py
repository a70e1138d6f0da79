"""Tables whose columns have to be told apart: by their headings, their values, or the sound."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sounds import RATE, melody

import cwas
from cwas.core.errors import CwasWarning, InputError
from cwas.core.units import midi_to_hz, note_name
from cwas.io.scores.pitches import read_pitches

pytestmark = pytest.mark.filterwarnings("error")
TUNE = [(0.25 + 1.5 * n, 1.25 + 1.5 * n + n % 3 / 8, 62 + 5 * n % 12) for n in range(40)]  # runs past 27 s
OWN = "part,note,midi,hz,cents,start,end,confidence\npart 1,C5,72,523.25,0,0,0.5,0.05\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "notes.csv").write_bytes(text.encode(encoding))
        return tmp_path / "notes.csv"

    return save


def listed(row, tune=TUNE):
    cells = (
        {"s": s, "e": e, "d": e - s, "key": k, "hz": f"{midi_to_hz(k):.2f}", "name": note_name(k)} for s, e, k in tune
    )
    return "".join(row.format(**each, n=n) + "\n" for n, each in enumerate(cells))


def notes(path):
    return [(round(note.start, 3), round(note.end, 3), note.midi) for note in read_pitches(path).notes]


def heard(path, keys, **options):
    (source,) = cwas.separate(melody(keys), RATE, pitches=path, **options).sources
    return [(round(note.start, 1), round(note.end, 1), note.midi) for note in source.notes]


LISTS = {
    "Basic Pitch": ("start_time_s,end_time_s,pitch_midi,velocity,pitch_bend\n", "{s},{e},{key},80,1,1,0,-1\r"),
    "Tony": ("", "{s},{hz},{d},"),
    "Sonic Visualiser": ("", "{s},{hz},{d},0.8,New Point"),
    "Sonic Annotator": ("", "{s},{d},{hz}"),
    "Sonic Annotator with labels": ("", '{s},{d},{hz},90,"{name}"'),
    "Audacity labels": ("", "{s}\t{e}\t{name}"),
    "MAPS": ("OnsetTime\tOffsetTime\tMidiPitch\n", "{s}\t{e}\t{key}"),
    "dur": ("start,dur,hz\n", "{s},{d},{hz}"),
    "unit in brackets": ("start,end,pitch (MIDI)\n", "{s},{e},{key}"),
    "names": ("note,start,end\n", "{name},{s},{e}"),
    "note numbers": ("start,end,note\n", "{s},{e},{key}"),
    "ends without headings": ("", "{s},{e},{hz}"),
    "keys without headings": ("", "{s} {e} {key}"),
    "pitch between": ("", "{s},{hz},{e}"),
    "pitch first": ("", "{key}\t{s}\t{e}"),
    "numbered rows": ("", "{n},{s},{e},{hz}"),
    "German": ("Anfang;Ende;Tonhöhe\n", "{s};{e};{hz}"),
    "French": ("début;durée;hauteur\n", "{s};{d};{name}"),
    "half familiar": ("start,finish,hz\n", "{s},{e},{hz}"),
    "a part on each row": ("", "viola,{s},{e},{hz}"),
}


@pytest.mark.parametrize("first", [0, 25])
@pytest.mark.parametrize("kind", LISTS)
def test_lists_of_notes_as_programs_and_people_save_them(saved, kind, first):
    head, row = LISTS[kind]
    path = saved(head + listed(row, TUNE[first:]))
    assert notes(path) == TUNE[first:]
    assert len(read_pitches(path).names) == 1


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(1, 40), st.integers(50, 96)), min_size=1, max_size=12),
    st.sampled_from([0, 20, 300]),
    st.sampled_from(["{s};{e};{hz}", "{s};{d};{hz}", "{s};{hz};{d}", "{s};{e};{key}", "{s};{d};{name}"]),
)
def test_the_right_reading_of_any_line_is_among_those_offered(tmp_path_factory, steps, now, row):
    tune = []
    for rest, length, key in steps:
        tune.append((now + rest / 8, now := now + (rest + length) / 8, key))
    path = tmp_path_factory.mktemp("line") / "notes.csv"
    path.write_text(listed(row, tune))
    score = read_pitches(path)
    offered = [reading.notes for passage in score.passages for reading in passage.readings] or [score.notes]
    assert tune in [[(event.start, event.end, event.midi) for event in events] for events in offered]


def test_chords_and_a_first_row_of_small_numbers(saved):
    assert notes(saved("0,1,60\n0,1,64\n1,2,65\n")) == [(0, 1, 60), (0, 1, 64), (1, 2, 65)]
    assert notes(saved("part,start,end,midi\noboe,1,2,69\noboe,2,3,71\n")) == [(1, 2, 69), (2, 3, 71)]
    assert notes(saved("0,0.5,440\n1,0.25,440\n2,0.75,440\n")) == [(0, 0.5, 69), (1, 1.25, 69), (2, 2.75, 69)]
    assert read_pitches(saved("time,1,2\n0,440,220\n1,440,220\n")).names == ("1", "2")


@pytest.mark.parametrize(
    ("names", "keys"), [("C#4 Db4 c♯4 B♭3 Cb4 Fx4 A4+60", [61, 61, 61, 58, 59, 67, 70]), ("B3 H3", [58, 59])]
)
def test_note_names(saved, names, keys):
    path = saved("start,end,pitch\n" + "".join(f"{n},{n + 1},{name}\n" for n, name in enumerate(names.split())))
    assert [note[2] for note in notes(path)] == keys
    assert notes(saved("0,A4\n1,rest\n2,C5\n3,rest\n")) == [(0, 1, 69), (2, 3, 72)]


def test_a_row_of_totals_and_a_line_break_in_a_name(saved):
    path = saved('part,start,end,hz\n"first\nflute",0.5,1,440\n"first\nflute",1,2,440\nTotal,1.5,3,880\n')
    assert (read_pitches(path).names, notes(path)) == (("first flute",), [(0.5, 1, 69), (1, 2, 69)])


def test_sonic_annotator_names_each_file_once(saved):
    rows = [f"{'' if n else name},{n / 100},440.1" for name in ('"a/flute.wav"', '"oboe.wav"') for n in range(50)]
    score = read_pitches(saved("\n".join(rows)))
    assert score.names == ("flute", "oboe")
    assert [(note.part, note.start, round(note.end, 3)) for note in score.notes] == [(0, 0, 0.5), (1, 0, 0.5)]


@pytest.mark.parametrize(
    ("head", "sounding", "silent"),
    [
        ("confidence", "0.9", "0.03"),
        ("periodicity", "90%", "3%"),
        ("voiced", "1", "0"),
        ("unvoiced", "no", "yes"),
        ("voiced_flag,voiced_prob", "True,0.05", "False,0.5"),
    ],
)
def test_frames_that_a_tracker_doubts_are_silent(saved, head, sounding, silent):
    rows = (f"{n / 100},440,{sounding}\n" if 100 <= n < 200 else f"{n / 100},93.5,{silent}\n" for n in range(300))
    assert notes(saved(f"time,frequency,{head}\n" + "".join(rows))) == [(1, 2, 69)]


def test_frames_with_their_ends_are_a_contour(saved):
    assert notes(saved("".join(f"{n / 100},{(n + 1) / 100},440\n" for n in range(3000, 3100)))) == [(30, 31, 69)]


@pytest.mark.parametrize(
    ("cells", "key"),
    [
        ("E5,74,587.33,0", 76),
        ("D5,76,587.33,0", 76),
        ("D5,74,660,0", 76),
        ("E5,76,,", 76),
        ("E5,,,", 76),
        (",76,,", 76),
    ],
)
def test_an_edit_to_any_column_of_our_own_table_counts(saved, cells, key):
    assert notes(saved(f"{OWN}part 1,{cells},0.5,1,\n")) == [(0, 0.5, 72), (0.5, 1, key)]


@pytest.mark.parametrize("cells", ["D5,74,293.66,0", "D4,62,587.33,0"])
def test_the_sound_tells_which_of_two_pitches_in_a_row_is_the_edit(saved, cells):
    with pytest.warns(CwasWarning, match="line 3: the columns give two pitches"):
        assert heard(saved(f"{OWN}part 1,{cells},0.5,1,1\n"), [72, 74]) == [(0, 0.5, 72), (0.5, 1, 74)]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Start;Duration;Pitch;Velocity\n0;0.5;72;60\n0.5;0.5;74;60\n", [72, 74]),
        ("start,end,pitch\n0,0.5,98\n0.5,1,110\n", [43, 45]),
        ("0,0.5,100,72\n0.5,1,90,74\n", [72, 74]),
        ("0;500;523.3\n500;1000;587.3\n", [72, 74]),
    ],
    ids=["MIDI", "Hz", "after a velocity", "milliseconds"],
)
def test_the_sound_decides_between_units(saved, text, keys):
    assert heard(saved(text), keys) == [(0, 0.5, keys[0]), (0.5, 1, keys[1])]
    assert heard(saved(text), keys, start=0.5) == [(0, 0.5, keys[1])]


@pytest.mark.parametrize(("keys", "end"), [([None, 69, None, None], 1), ([None, 69, 69, None], 1.5)])
def test_the_sound_decides_between_an_end_and_a_duration(saved, keys, end):
    assert heard(saved("0.5,1,440\n"), keys) == [(0.5, end, 69)]


def test_refuses_what_neither_headings_nor_sound_decide(saved):
    with pytest.raises(InputError, match="notes.csv: the sound does not tell .*MIDI numbers or .* Hz; name the"):
        heard(saved("start,end,pitch\n0,1,72\n"), [66, 66])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{OWN}part 1,E5,77,587.33,0,1,2,1\n", "line 3 gives three different pitches"),
        (f"{OWN}part 1,E,,,,1,2,1\n", "line 3: 'E' is not a number or a note"),
        (f"{OWN}part 1,E5,,,,,,\n", "line 3 has a pitch but no time"),
        ("start,end,hz\n0,1,440\n2,1,440\n", "line 3: .*ends before it starts"),
        ("onset_beat,duration_beat,pitch\n0,1,60\n", "counts in beat"),
        ("40,55,220\n42,55,220\n44,62,247\n", "column 2 may or may not"),
    ],
    ids=range(6),
)
def test_names_the_fault(saved, text, cause):
    with pytest.raises(InputError, match=f"notes.csv: .*{cause}"):
        read_pitches(saved(text))


def test_a_sparse_pitch_tier_glides_as_in_praat(saved):
    (note,) = read_pitches(saved('"ooTextFile"\n"PitchTier"\n0 3 2\n0.5\t330\n2.5\t440\n')).notes
    assert (note.start, note.end) == pytest.approx((0, 3))
    assert note.hz_at(np.array([0.2, 1.5, 2.9])) == pytest.approx([330, 385, 440])


@pytest.mark.parametrize(("name", "page"), [("Скрипка", "cp1251"), ("小提琴", "gbk"), ("바이올린", "cp949")])
def test_names_in_a_code_page_come_with_a_warning_and_a_title_without(saved, name, page):
    with pytest.warns(CwasWarning, match=f"guess .{page}"):
        assert read_pitches(saved(f"part,start,end,hz\n{name},0,1,440\n", page)).names == (name,)
    with warnings.catch_warnings(action="error"):
        assert notes(saved(f"{name}\nstart,end,hz\n0,1,440\n", page)) == [(0, 1, 69)]
