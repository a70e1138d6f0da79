import warnings

import pytest
from mido import Message, MetaMessage, UnknownMetaMessage
from scores import compose, played, score_of, write_song

from cwas.core.errors import CwasWarning, InputError
from cwas.core.line import Line
from cwas.core.units import hz_to_midi
from cwas.io.scores import read_score
from cwas.io.scores.midi_writer import write_midi


@pytest.fixture
def path(tmp_path):
    return tmp_path / "song.mid"


def notes(path):
    events = read_score(path).notes
    return [(t.part, round(t.start, 3), round(t.end, 3), round(float(hz_to_midi(t.hz)), 2)) for t in events]


def control(tick, number, value, channel=0):
    return tick, Message("control_change", control=number, value=value, channel=channel)


def parameter(tick, number, value, channel=0):
    return [control(tick, 101, 0, channel), control(tick, 100, number, channel), control(tick, 6, value, channel)]


def exclusive(text):
    return 0, Message("sysex", data=bytes.fromhex(text))


def bank(number, channel):
    return [control(0, 0, number, channel), (0, Message("program_change", channel=channel))]


def named(name, encoding="utf-8"):
    return 0, MetaMessage("track_name", name=name.encode(encoding).decode("latin-1"))


def test_a_part_per_track_with_chords_and_tempo_changes(path):
    conductor = [named("Title"), (1000, MetaMessage("set_tempo", tempo=1_000_000))]
    write_song(path, conductor, [named("piano"), *played(60, 500, 1500), *played(64, 500, 1000)], played(48, 0, 2000))
    assert read_score(path).names == ("piano", "")
    assert notes(path) == [(1, 0, 3, 48), (0, 0.5, 2, 60), (0, 0.5, 1, 64)]


def test_type_0_has_a_part_per_channel_and_type_2_plays_in_turn(path):
    oboe = [(0, MetaMessage("channel_prefix", channel=4)), (0, MetaMessage("instrument_name", name="oboe"))]
    write_song(path, [named("Title"), *oboe, *played(72, 0, 500, 4), *played(60, 0, 500, 1)], kind=0)
    assert read_score(path).names == ("channel 2", "oboe")
    write_song(path, [(0, MetaMessage("set_tempo", tempo=250_000)), *played(60, 0, 1000)], played(62, 0, 1000), kind=2)
    assert notes(path) == [(0, 0, 0.5, 60), (1, 0.5, 1.5, 62)]


@pytest.mark.parametrize(("frames", "seconds"), [(25, 3.0), (29, 2.502)])
def test_time_code_ignores_tempo(path, frames, seconds):
    write_song(path, [(0, MetaMessage("set_tempo", tempo=1)), *played(60, 0, 3000)], division=-256 * frames + 40)
    assert notes(path)[0][2] == pytest.approx(seconds, abs=0.0015)


def test_the_pedal_holds_a_note_until_it_lifts_or_the_key_is_struck_again(path):
    hand = [*played(60, 0, 100), *played(64, 200, 300), *played(64, 600, 700), *played(67, 800, 1500)]
    write_song(path, hand, [control(150, 64, 127), control(1000, 64, 0)])
    assert notes(path) == [(0, 0, 0.1, 60), (0, 0.2, 0.6, 64), (0, 0.6, 1, 64), (0, 0.8, 1.5, 67)]


def test_repeated_and_unreleased_keys(path):
    late_release = [*played(60, 500, 1000), *played(60, 0, 500)]
    lost_release = [played(62, 0, 0)[0], *played(62, 300, 400), played(64, 100, 0)[0], control(800, 123, 0)]
    write_song(path, late_release, [(tick, message.copy(channel=1)) for tick, message in lost_release])
    assert sorted(notes(path)) == [
        (0, 0, 0.5, 60),
        (0, 0.5, 1, 60),
        (1, 0, 0.3, 62),
        (1, 0.1, 0.8, 64),
        (1, 0.3, 0.4, 62),
    ]


def test_bend_its_range_and_tuning_shape_the_contour(path):
    unregistered = [control(700, 99, 1), control(700, 6, 99)]
    bend = (200, Message("pitchwheel", pitch=4096))
    tunings = [*parameter(400, 0, 12), *parameter(600, 1, 96), *unregistered, *parameter(800, 2, 62)]
    (note,) = read_score(write_song(path, [*played(60, 0, 1000), bend, *tunings])).notes
    assert hz_to_midi(note.hz_at([0.1, 0.3, 0.5, 0.75, 0.9])) == pytest.approx([60, 61, 66, 66.5, 64.5])


NAMES = {
    "latin-1": (
        "Flûte",
        "Flöte",
        "Violoncelle à 5",
        "Señor",
        "Célesta",
        "Bässe",
        "Ré 1",
        "élève",
        "1º violín",
        "FLÛTE",
    ),
    "shift_jis": ("フルート", "尺八", "第1ヴァイオリン", "ﾋﾟｱﾉ", "琴", "ソプラノ"),
    "cp1251": ("Скрипка", "Флейта", "Альт", "Виолончель 1", "бас", "Фортепиано"),
    "gbk": ("小提琴", "钢琴", "长笛", "单簧管", "主旋律"),
    "cp950": ("小提琴", "鋼琴"),
    "cp949": ("바이올린", "피아노", "첼로", "플루트"),
    "cp1250": ("Skrzypce główne",),
    "utf-8": ("Скрипка 1/2",),
}


@pytest.mark.filterwarnings("ignore:.*encoding is a guess")
@pytest.mark.parametrize(("name", "encoding"), [(name, page) for page, names in NAMES.items() for name in names])
def test_names_in_their_encodings(path, name, encoding):
    assert read_score(write_song(path, [named(name + "\0", encoding), *played(60, 0, 500)])).names == (name,)


def test_a_guessed_encoding_is_warned_of_and_no_other(path):
    with pytest.warns(CwasWarning, match="song.mid: .*guess .cp1251.*Скрипка"):
        read_score(write_song(path, [named("Скрипка", "cp1251"), *played(60, 0, 500)]))
    with warnings.catch_warnings(action="error"):
        events = ([named(*name), *played(60, 0, 500)] for name in (("Flöte", "cp1252"), ("尺八", "utf-8")))
        assert read_score(write_song(path, [named("Соната", "cp1251")], *events)).names == ("Flöte", "尺八")


@pytest.mark.parametrize("kind", [0x08, 0x0A, 0x4B, 0x54, 0x58, 0x60])
def test_a_meta_event_that_is_unknown_or_malformed_keeps_its_time(path, kind):
    write_song(path, [*played(60, 0, 500), (2000, UnknownMetaMessage(kind, (255,))), *played(64, 2000, 2500)])
    assert notes(path) == [(0, 0, 0.5, 60), (0, 2, 2.5, 64)]


def test_running_status_after_an_exclusive_message_and_padding_after_the_end(path):
    note = bytes.fromhex("00 903c40  00 f0027df7  64 3c00  00 ff2f00  0000")
    path.write_bytes(b"MThd\0\0\0\6\0\0\0\1\1\xf4MTrk" + len(note).to_bytes(4) + note)
    assert notes(path) == [(0, 0, 0.1, 60)]


@pytest.mark.parametrize(("second", "end"), [("A", 2), ("B", 0.5)])
def test_a_pedal_holds_only_the_notes_of_its_own_device(path, second, end):
    first, other = ((0, MetaMessage("device_name", name=name)) for name in ("A", second))
    write_song(path, [first, control(0, 64, 127), control(2000, 64, 0)], [other, *played(72, 0, 500)])
    assert notes(path) == [(0, 0, end, 72)]


def test_sostenuto_holds_only_the_keys_that_are_down(path):
    hand = [*played(48, 0, 50), *played(60, 0, 200), *played(64, 300, 400)]
    write_song(path, [*hand, control(100, 66, 127), control(1000, 66, 0)])
    assert notes(path) == [(0, 0, 0.05, 48), (0, 0, 1, 60), (0, 0.3, 0.4, 64)]


@pytest.mark.parametrize(("number", "end"), [(120, 1), (121, 1), (123, 3)])
def test_all_sound_off_overrides_the_pedal_but_all_notes_off_does_not(path, number, end):
    write_song(path, [control(0, 64, 127), *played(60, 0, 500), control(1000, number, 0), control(3000, 64, 0)])
    assert notes(path) == [(0, 0, end, 60)]


@pytest.mark.parametrize(("manager", "member"), [(0, 1), (15, 14)])
def test_an_mpe_zone_is_one_part_whose_manager_bends_and_holds_all_notes(path, manager, member):
    def bend(tick, pitch, channel):
        return tick, Message("pitchwheel", pitch=pitch, channel=channel)

    first = [bend(0, 512, member), *played(60, 0, 500, member)]
    second = [*parameter(600, 0, 24, member), bend(600, 1024, 9), bend(600, 4096, manager), *played(70, 600, 700, 9)]
    pedal = [control(650, 64, 127, manager), bend(700, 0, 9), control(1500, 64, 0, manager)]
    write_song(path, [*parameter(0, 6, 15, manager), *first, *second, *pedal], kind=0)
    assert notes(path) == [(0, 0, 0.5, 63), (0, 0.6, 1.5, 74)]


GS_ON, XG_ON = exclusive("41 10 42 12 40 00 7f 00 41"), exclusive("43 10 4c 00 00 7e 00")
SETUPS = {  # and which of the channels 9, 10 and 11 stay pitched
    "GS rhythm part": ([GS_ON, exclusive("41 10 42 12 40 1a 15 02 0f"), *bank(0, 10)], [9]),
    "GS melodic 10": ([GS_ON, exclusive("41 10 42 12 40 10 15 00 1b")], [9, 10, 11]),
    "GS MT-32 bank": ([GS_ON, *bank(127, 8)], [9, 11]),
    "GS reset": ([exclusive("41 10 42 12 40 19 15 01 11"), GS_ON], [9, 11]),
    "XG bank": ([XG_ON, *bank(127, 8)], [11]),
    "XG melodic 10": ([XG_ON, *bank(0, 9)], [9, 10, 11]),
    "XG part mode": ([XG_ON, exclusive("43 10 4c 08 0a 07 02")], [9]),
    "GM2": ([exclusive("7e 7f 09 03"), *bank(120, 10), *bank(121, 9)], [9, 10]),
    "GM bank 0": (bank(0, 9), [9, 11]),
}


@pytest.mark.filterwarnings("ignore:.*drums")
@pytest.mark.parametrize("kind", SETUPS)
def test_drum_channels_of_each_standard(path, kind):
    setup, pitched = SETUPS[kind]
    write_song(path, *(played(50 + number, 0, 500, number - 1) for number in (9, 10, 11)), setup)
    assert [note[3] - 50 for note in notes(path)] == pitched


@pytest.mark.filterwarnings("ignore:.*drums")
def test_a_score_names_its_drums(path):
    kit, tune = ([(0, MetaMessage("track_name", name=name))] for name in ("Kit", "Tune"))
    beat, melody = played(38, 0, 500, 9), played(60, 0, 500)
    score = read_score(write_song(path, kit + beat, tune + melody))
    assert (score.names, score.percussion) == (("Tune",), ("Kit",))
    assert read_score(write_song(path, tune + melody + beat)).percussion == ("",)
    prefix = [(0, MetaMessage("channel_prefix", channel=9))]
    assert read_score(write_song(path, prefix + kit + beat + melody, kind=0)).percussion == ("Kit",)
    assert read_score(write_song(path, melody)).percussion == ()


@pytest.mark.filterwarnings("error")
def test_drums_give_no_notes_and_no_notice(path):
    assert notes(write_song(path, played(38, 0, 500, 9), played(60, 0, 500))) == [(0, 0, 0.5, 60)]
    with pytest.raises(InputError, match="no notes but drums"):
        read_score(write_song(path, played(38, 0, 500, 9)))


def test_reads_wrapped_files_alien_chunks_and_impossible_keys(path):
    data = write_song(path, [(0, MetaMessage("key_signature", key="C")), *played(60, 0, 500)]).read_bytes()
    wrapped = b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + data
    for changed in (wrapped, data[:14] + b"XFIH\0\0\0\2ab" + data[14:], data.replace(b"\x59\2\0\0", b"\x59\2\x0c\xff")):
        path.write_bytes(changed)
        assert notes(path) == [(0, 0, 0.5, 60)]


def test_damage_is_named_and_never_a_crash(path):
    with pytest.raises(InputError, match="song.mid: no such file"):
        read_score(path)
    data = write_song(path, [named("a"), (0, MetaMessage("set_tempo")), *played(60, 0, 500)]).read_bytes()
    for length in range(len(data)):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match="song.mid: .*(empty|not a MIDI file|cut short)"):
            read_score(path)
    for at in range(len(data)):
        for byte in (b"\0", b"\x54", b"\xff"):
            path.write_bytes(data[:at] + byte + data[at + 1 :])
            try:
                assert read_score(path).notes
            except InputError as error:
                assert "song.mid" in str(error)
    with pytest.raises(InputError, match="hours"):
        read_score(write_song(path, played(60, 0, 2**27)))


def test_what_is_written_reads_back(path):
    events = score_of(compose(8, beat=0.333)).notes
    lines = [Line(f"尺八 {n}", tuple(event for event in events if event.part == n % 4)) for n in range(18)]
    with path.open("wb") as stream:
        write_midi(lines, stream)
    score = read_score(path)
    assert score.names == tuple(line.name for line in lines)
    for part, line in enumerate(lines):
        expected = [pytest.approx((t.start, t.end, t.hz), abs=0.0003) for t in line.notes]
        assert [(t.start, t.end, t.hz) for t in score.notes if t.part == part] == expected


def test_other_projects_files(shared):
    folder = shared / "formats"
    with warnings.catch_warnings(action="ignore", category=CwasWarning):
        found = {file.stem: notes(file) for file in folder.glob("*/*.mid") if file.stem != "test-empty"}
    assert len(found) > 10 and all(found.values())
    assert [note[3] for note in found["test-rpn-00-02-coarse-tuning"]] == [60, 62, 64, 65, 67, 69, 71, 72]
    assert [note[3] for note in found["test-rpn-00-01-fine-tuning"]][:4] == [64, 64.5, 65, 65.5]
    with pytest.raises(InputError, match="no notes"):
        read_score(folder / "jazz-soft/test-empty.mid")
