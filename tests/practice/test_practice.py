import os
from dataclasses import replace

import av
import numpy as np
import pytest
import soundfile
from commands import contents, cwas_here, write_chord

from cwas.core.line import Line
from cwas.core.note_event import Clip, NoteEvent
from cwas.core.recording import Layout
from cwas.io.audio.encoding import Encoding
from cwas.practice.options import Options
from cwas.practice.passage import EARLY, _bar_times
from cwas.practice.titles import file_name
from cwas.results.separation import assemble

HZ = {"cello": 200, "flute": 520, "drums": 810}
FIRST, BEAT = 1.0, 0.4  # s: a pick-up, and then three bars of 3/4
SECONDS = 5.5


def store(folder, names=("cello", "flute"), rate=16_000, channels=1, beats=10):
    """A result whose parts are sines, louder from bar to bar."""
    t, lines, clips = np.arange(round(SECONDS * rate)) / rate, [], []
    for part, (name, (instrument, hz)) in enumerate(zip(names, HZ.items())):
        notes = [NoteEvent.steady(FIRST + n * BEAT, FIRST + (n + 1) * BEAT, hz, part) for n in range(beats)]
        if beats > 1:
            notes = [replace(note, bar=(n + 2) // 3, beat=1.0 + (n + 2) % 3) for n, note in enumerate(notes)]
        lines.append(Line(name, tuple(notes) * (instrument != "drums"), instrument=instrument))
        sound = 0.05 * np.sin(2 * np.pi * hz * t) * (t > FIRST) * (1 + (t - FIRST + 2 * BEAT) // (3 * BEAT))
        clips.append(Clip(0, np.tile(sound, (channels, 1)).astype(np.float32)))
    layout = Layout(channels, len(t), 1)
    return assemble(lines, clips, np.zeros((channels, len(t)), np.float32), layout, rate, {}).save(folder / "Waltz")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def practise(*arguments):
    """{title: (samples, rate)}"""
    run = cwas_here("practice", *arguments)
    assert run.status == 0, run.errors
    tracks = {}
    for path in run.out.splitlines():
        with av.open(path) as file:
            tracks[file.metadata["title"]] = soundfile.read(path)
    return tracks


def level(track, hz):
    """In dB, within 2% of a frequency."""
    sound, rate = track
    near = np.abs(np.fft.rfftfreq(len(sound), 1 / rate) / hz - 1) < 0.02
    return 10 * np.log10((np.abs(np.fft.rfft(sound * np.hanning(len(sound))))[near] ** 2).sum())


def clicks(track):
    """Their times, and whether each is the higher one."""
    sound, rate = track
    spectrum = np.fft.rfft(sound) * np.clip(np.fft.rfftfreq(len(sound), 1 / rate) / 300 - 2.5, 0, 1)
    loud = np.flatnonzero(np.abs(np.fft.irfft(spectrum, len(sound))) > 0.15)
    starts = loud[np.diff(loud, prepend=-rate) > rate // 10]
    return starts / rate, [
        level((sound[n : n + 800], rate), 1760) > level((sound[n : n + 800], rate), 1175) for n in starts
    ]


def test_each_part_is_alone_left_out_and_loud(tmp_path):
    tracks = practise(store(tmp_path), "--others", "-18")
    assert list(tracks)[:4] == ["Cello alone", "Without cello", "Cello loud, others -18 dB", "Flute alone"]
    assert list(tracks)[4:] == ["Without flute", "Flute loud, others -18 dB"]
    assert sorted(os.listdir("practice")) == sorted(f"Waltz - {title}.mp3" for title in tracks)
    balance = [level(track, HZ["cello"]) - level(track, HZ["flute"]) for track in tracks.values()]
    assert balance[0] > 40 > -40 > balance[1] and balance[2::3] == pytest.approx([18, -18], abs=0.5)
    assert all(0.8 < np.abs(sound).max() < 1 and len(sound) == SECONDS * rate for sound, rate in tracks.values())


@pytest.mark.parametrize("part", ["cello", "drums"])
def test_speed_and_key_change_but_drums_keep_theirs(tmp_path, part):
    options = ["--part", part, "--kind", "all,loud", "--others", "0", "--speed", "50%", "--semitones", "-5"]
    tracks = practise(store(tmp_path, HZ), *options)
    assert list(tracks) == ["All parts, 50%, 5 down", f"{part.title()} loud, others 0 dB, 50%, 5 down"]
    for track in tracks.values():
        levels = [level(track, hz) for hz in (150, 390, 810, 200, 520, 607)]
        assert np.ptp(levels[:3]) < 2 and max(levels[3:]) < levels[0] - 25 and len(track[0]) == 2 * SECONDS * track[1]


def test_the_recording_is_brought_to_a_tuning(tmp_path):
    ((sound, rate),) = practise(store(tmp_path, ["cello"]), "--tuning", "442").values()
    hz = np.abs(np.fft.rfft(sound, 20 * rate)).argmax() / 20
    assert hz == pytest.approx(196 * 442 / 440, abs=0.15)


def test_bars_are_repeated_in_time_with_a_click_on_every_beat(tmp_path):
    tracks = practise(store(tmp_path), "--kind", "all", "--bars", "2", "--repeat", "3", "--click", "--speed", "0.8")
    track = tracks["All parts, 80%, bar 2, 3 times, click"]
    times, high = clicks(track)
    assert times == pytest.approx((EARLY + BEAT * np.arange(9)) / 0.8, abs=0.005) and high == [True, False, False] * 3
    first, second = (np.abs(track[0][round(at * track[1]) :][:200]).max() for at in (0.012, 0.3))
    assert first / second == pytest.approx(2 / 3, abs=0.1)  # the end of bar 1, and then bar 2


def test_a_count_in_leads_up_to_the_pick_up_each_time(tmp_path):
    (track,) = practise(store(tmp_path), "--kind", "all", "--count-in", "--repeat", "2").values()
    sound, rate = track
    times, high = clicks(track)
    assert high == [True, False, False, True, False] * 2 and np.diff(times[:5]) == pytest.approx(BEAT, abs=0.005)
    after = round((times[4] + 0.1) * rate)
    assert (after + np.argmax(np.abs(sound[after:]) > 0.05)) / rate == pytest.approx(times[4] + BEAT, abs=0.01)


def test_a_range_of_bars_takes_no_repeat_that_it_need_not():
    numbers = [0, 1, 2, 3, 1, 2, 3, 4, 4, 5, 6]
    bars = [(n + EARLY, n + 1 + EARLY, number) for n, number in enumerate(numbers)]
    for wanted, times in (((2, 3), (2, 4)), ((2, 4), (5, 9)), ((4, 4), (7, 9)), ((0, 0), (0, 1)), ((6, 6), (10, 12.5))):
        assert _bar_times(bars, *wanted, 12, "piece") == pytest.approx(times)


def test_a_recording_is_separated_and_a_range_of_times_is_cut_from_it():
    write_chord("take.wav", seconds=1.2)
    ((title, (sound, rate)),) = practise("take.wav", "--part", "2", "--kind", "alone", "--start", "0.6").items()
    assert title == "F#4 alone, from 0:00.6" and len(sound) / rate == pytest.approx(0.6)
    assert level((sound, rate), 370) > level((sound, rate), 262) + 20


def test_a_start_past_the_end_of_a_recording_is_refused_as_it_was_given():
    write_chord("take.wav")
    run = cwas_here("practice", "take.wav", "--start", "40")
    assert run.errors == ["cwas: error: take.wav: it lasts 0.60 s, so nothing starts at 40 s"]


def test_tracks_that_sound_different_have_different_names():
    asked = [{"others": -6}, {"speed": 0.8}, {"semitones": 1}, {"tuning": 442}, {"bars": (1, 2)}, {"repeats": 2}]
    asked += [{"start": 1}, {"start": 1.3}, {"duration": 1}, {"duration": 1.3}, {"count_in": True}, {"click": True}, {}]
    assert {name for own in asked for name in own} == set(vars(Options())) - {"kinds"}
    assert len({file_name("Waltz", "cello", "loud", Options(**own)) for own in asked}) == len(asked)


def test_any_names_rate_and_channels_give_files_that_a_phone_plays(tmp_path):
    names = ["第一/ヴァイオリン: " + "é" * 200, "../Alto", "alto?"]
    tracks = practise(store(tmp_path, names, 50_000, 3), "--kind", "alone", "--start", "2", "--duration", "0.5")
    assert [title[:14] for title in tracks] == ["1 第一/ヴァイオリン: é", "2 ../Alto alon", "3 alto? alone,"]
    assert len(os.listdir("practice")) == 3
    assert all(sound.shape == (24_000, 2) and rate == 48_000 for sound, rate in tracks.values())


def test_tracks_are_replaced_only_by_force_and_all_or_none(tmp_path, monkeypatch):
    given = [store(tmp_path), "--duration", "2"]
    practise(*given, "--part", "2")
    before, write = contents(tmp_path / "practice"), Encoding.write
    assert "exists already" in cwas_here("practice", *given).errors[0]

    def fill_disk(self, path, *arguments, tags):
        if tags.track == "5/6":
            raise OSError(28, "No space left on device")
        write(self, path, *arguments, tags=tags)

    monkeypatch.setattr(Encoding, "write", fill_disk)
    assert "No space left" in cwas_here("practice", *given, "--force").errors[0]
    assert contents(tmp_path / "practice") == before
    assert len(practise(*given, "--part", "2", "--others", "-6", "--force")) == 3
    assert contents(tmp_path / "practice") != before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--speed 2", "speed must be from 0.5 to 1.5"),
        ("--semitones nan", "semitones must be"),
        ("--others 3", "0 dB or less"),
        ("--kind solo", "one of alone, without, loud, all"),
        ("--part oboe", "no part 'oboe' to practise; its parts are 1 (cello), 2 (flute)"),
        ("--bars 3-9", "no bars 3 to 9; its bars are 0 to 3"),
        ("--bars 1 --start 2", "not both"),
        ("--start 60", "beyond its end"),
        ("--semitones 12 --tuning 466", "--semitones and --tuning together make +12.87 semitones"),
        ("--repeat 0", "from 1 to 100"),
        ("--tempo 80", "see --speed"),
        ("-n 2", "separated already"),
        ("-o track.mp3", "takes a folder"),
    ],
)
def test_what_cannot_be_done_is_refused_in_one_line(tmp_path, options, cause):
    run = cwas_here("practice", store(tmp_path), *options.split())
    assert run.status and len(run.errors) == 1 and cause in run.errors[0]
    assert os.listdir() == ["Waltz"]


def test_music_without_a_beat_gets_no_click(tmp_path):
    run = cwas_here("practice", store(tmp_path, beats=1), "--click")
    assert run.status == 1 and "no beat is heard" in run.errors[-1]
