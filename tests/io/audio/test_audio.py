import tracemalloc
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from sound_files import RATE, SOUND, read, write
from sounds import snr

from cwas import CwasError, CwasWarning
from cwas.io.audio import spool
from cwas.io.audio.reading import open_recording

pytestmark = pytest.mark.filterwarnings("error")

KINDS = ["wav", "rf64", "w64", "aiff", "caf", "flac", "ogg", "opus", "mp3", "m4a", "webm", "wv", "wma"]


def test_every_sample_file_opens_with_no_warning(shared, capfd):
    files = [path for path in (shared / "formats").glob("*/*") if path.suffix not in (".mid", ".md")]
    assert len(files) > 25
    for path in files:
        with open_recording(path) as recording:
            assert recording.read().shape == (recording.channels, recording.length)
            if path.suffix in (".wav", ".aif", ".flac", ".opus"):
                expected, rate = soundfile.read(path, always_2d=True)
                assert rate == recording.rate
                np.testing.assert_allclose(recording.read().T, expected, atol=2e-4 if path.suffix == ".opus" else 1e-6)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", KINDS)
def test_content_decides_and_not_the_name(tmp_path, kind):
    path = write(tmp_path / "concat:take {1}.RAW", kind)
    sound = read(path)
    assert abs(len(sound) - len(SOUND)) < 4096
    assert sound.std(0) == pytest.approx(SOUND.std(0), rel=0.05)
    if kind != "wma":  # which does not record its encoder's delay
        assert snr(SOUND, sound[: len(SOUND)]) > 15


@pytest.mark.parametrize("kind", KINDS)
def test_a_truncated_file_is_used_with_a_warning(tmp_path, kind, capfd):
    path = write(tmp_path / "cut", kind)
    whole = read(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.warns(CwasWarning, match="cut: the file is truncated"):
        sound = read(path)
    assert 0.3 < len(sound) / len(whole) < 0.85
    np.testing.assert_allclose(sound[:RATE], whole[:RATE], atol=1e-4)
    assert capfd.readouterr().err == ""


def test_an_mp3_that_declares_no_length_is_known_to_be_cut_by_its_last_frame(tmp_path):
    soundfile.write(path := tmp_path / "plain.mp3", SOUND, RATE, bitrate_mode="CONSTANT", compression_level=0.5)
    path.write_bytes(data := path.read_bytes().replace(b"Info", bytes(4), 1))
    assert len(read(path)) >= len(SOUND)
    path.write_bytes(data[:-1001])
    with pytest.warns(CwasWarning, match="truncated"):
        read(path)


def test_a_tag_that_is_not_utf8_does_no_harm(tmp_path):
    data = (path := write(tmp_path / "tagged", "m4a")).read_bytes()
    assert b"Lavf" in data
    path.write_bytes(data.replace(b"Lavf", b"\xe9l\xe8v"))
    assert snr(SOUND, read(path)[: len(SOUND)]) > 15


@pytest.mark.parametrize("kind", ["wav", "flac", "m4a"])
def test_a_long_file_is_read_a_stretch_at_a_time(tmp_path, monkeypatch, kind):
    sound = np.tile(SOUND, (8, 1))
    whole = read(path := write(tmp_path / "long", kind, sound))
    monkeypatch.setattr(spool, "MEMORY_BYTES", 1 << 16)
    tracemalloc.start()
    with open_recording(path) as recording:
        stretches = {start: recording.read(start, start + 1000) for start in (900_001, 17, 400_000)}
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sound.nbytes / 5
    for start, stretch in stretches.items():
        np.testing.assert_array_equal(stretch.T, whole[start : start + 1000])


def test_floats_above_one_and_doubles_are_kept(tmp_path):
    soundfile.write(tmp_path / "hot.wav", loud := 40.1 * SOUND.astype(float), RATE, "DOUBLE")
    np.testing.assert_array_equal(read(tmp_path / "hot.wav"), loud)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "no such file"),
        (Path.mkdir, "folder"),
        (Path.touch, "empty"),
        (lambda path: path.write_text("not sound\n" * 500), "cannot decode"),
        (lambda path: path.write_bytes(np.random.default_rng(0).bytes(50_000)), "cannot decode"),
        (lambda path: path.write_bytes(b"RIFF\x24\0\0\0WAVEfmt "), "cannot decode"),
        (lambda path: path.write_bytes(b"MThd\0\0\0\6\0\0\0\1\0\x60"), "MIDI"),
        (lambda path: soundfile.write(path, np.zeros(0), RATE), "no samples"),
        (lambda path: soundfile.write(path, np.r_[np.zeros(99_999), np.nan], RATE, "FLOAT"), "NaN"),
        (lambda path: soundfile.write(path, np.zeros(9), 1000), "sample rate is 1000 Hz"),
        (lambda path: soundfile.write(path, np.zeros((9, 40)), RATE), "40 channels"),
    ],
)
def test_an_unusable_file_is_named_with_the_cause(tmp_path, make, cause):
    make(tmp_path / "bad.wav")
    with pytest.raises(CwasError, match=f"bad.wav: .*{cause}"):
        read(tmp_path / "bad.wav")


def test_the_duration_limit_is_read_from_the_header(tmp_path):
    data = bytearray(write(tmp_path / "days.flac", "flac").read_bytes())
    data[22:26] = (RATE * 3600 * 6 + 1).to_bytes(4, "big")  # the low bits of STREAMINFO's sample count
    (tmp_path / "days.flac").write_bytes(data)
    with pytest.raises(CwasError, match="lasts 6 h 0 min 1 s; cwas takes up to 6 hours"):
        read(tmp_path / "days.flac")


def test_a_playlist_cannot_pull_in_another_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "other.wav", "wav")
    Path("list.wav").write_text("ffconcat version 1.0\nfile other.wav\n")
    with av.open("list.wav") as unguarded:
        assert unguarded.streams.audio
    with pytest.raises(CwasError, match="cannot decode"):
        read("list.wav")


def test_a_rate_that_contradicts_the_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="48000 Hz, not 8000"), open_recording(write(tmp_path / "a", "wav"), 8000):
        pass
