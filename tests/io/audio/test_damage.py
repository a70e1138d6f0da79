"""Damage costs only the sound that it hits, and a wrong header costs none."""

import re
import struct

import numpy as np
import pytest
import soundfile
from sound_files import RATE, SOUND, mux, read, write
from sounds import snr

from cwas import CwasError, CwasWarning
from cwas.io.audio import sndfile
from cwas.io.audio.formats import wav
from cwas.io.audio.reading import open_recording

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.arange(6 * RATE) / RATE
SWEEP = np.stack([0.3 * np.sin(2 * np.pi * hz * TIMES * (1 + TIMES / 9)) for hz in (200, 310)], 1).astype(np.float32)
SWEEP += np.random.default_rng(0).normal(0, 0.003, SWEEP.shape)  # no stretch of it fits at any other time


def damage(path, share, noise, count=3000):
    data = bytearray(path.read_bytes())
    start = int(share * len(data))
    data[start : start + count] = np.random.default_rng(1).bytes(count) if noise else bytes(count)
    path.write_bytes(data)


def read_damaged(path):
    """The sound, and the holes that the warning names."""
    with pytest.warns(CwasWarning, match="damaged from") as caught:
        sound = read(path)
    assert len(caught) == 1
    return sound, np.array(re.findall(r"from ([\d.]+) to ([\d.]+) s", str(caught[0].message)), float)


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("kind", ["flac", "ogg", "opus", "mp3", "m4a", "webm", "wv"])
def test_a_hole_is_silent_and_named_and_later_sound_keeps_its_time(tmp_path, kind, noise, capfd):
    whole = read(path := write(tmp_path / "hit", kind, SWEEP))
    damage(path, 0.5, noise)
    sound, holes = read_damaged(path)
    assert abs(len(sound) - len(whole)) < 0.002 * RATE
    assert holes.min() > 1 and holes.max() < 5.3
    for start, end in holes:
        assert not sound[round((start + 0.005) * RATE) : round((end - 0.005) * RATE)].any()
    for stretch in (slice(0, RATE), slice(round(5.5 * RATE), round(5.9 * RATE))):
        assert snr(whole[stretch], sound[stretch]) > 20
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("kind", "share"), [("flac", 0.001), ("opus", 0.03), ("ogg", 0.05)])
def test_a_hole_at_the_very_start_keeps_time_too(tmp_path, kind, share):
    whole = read(path := write(tmp_path / "hit", kind, SWEEP))
    damage(path, share, noise=True, count=100)
    sound, holes = read_damaged(path)
    assert holes[0, 0] == 0 and snr(whole[4 * RATE : 5 * RATE], sound[4 * RATE : 5 * RATE]) > 20


@pytest.mark.parametrize("kind", ["mp3", "aac"])
def test_with_no_timestamps_and_no_length_a_hole_is_measured_by_its_bytes(tmp_path, kind):
    path = write(tmp_path / "hit", kind, SWEEP, bitrate_mode="CONSTANT", compression_level=0.5)
    path.write_bytes(path.read_bytes().replace(b"Info", bytes(4), 1))
    whole = read(path)
    for share in (0.3, 0.6):
        damage(path, share, noise=False, count=6000)
    sound, holes = read_damaged(path)
    assert len(holes) == 2 and abs(len(sound) - len(whole)) <= (0 if kind == "mp3" else 0.1 * RATE)


def test_vorbis_with_blocks_of_two_sizes_gets_only_its_one_hole(tmp_path):
    clicks = SWEEP + 0.5 * (np.arange(len(SWEEP)) % 9000 < 20)[:, None]
    whole = read(path := write(tmp_path / "hit", "ogg", clicks))
    damage(path, 0.5, noise=True)
    sound, holes = read_damaged(path)
    assert len(holes) == 1 and snr(whole[5 * RATE :], sound[5 * RATE :]) > 40


@pytest.mark.parametrize("codec", ["vorbis", "flac"])
def test_a_hole_before_the_last_page_of_an_ogg_is_found(tmp_path, codec):
    path = tmp_path / "hit.ogg"
    data = (write(path, "ogg", SWEEP) if codec == "vorbis" else mux(path, codec, [SWEEP])).read_bytes()
    damage(path, (data.rindex(b"OggS") - 200) / len(data), noise=True, count=100)
    sound, holes = read_damaged(path)
    assert len(holes) == 1 and len(sound) == len(SWEEP)


def test_a_stem_with_a_hole_is_refused(tmp_path):
    damage(path := write(tmp_path / "stem", "flac"), 0.5, noise=True)
    with pytest.raises(CwasError, match="stem: .*damaged"), open_recording(path, whole=True):
        pass


@pytest.mark.parametrize("name", ["damaged.flac", "damaged.opus"])
def test_the_damaged_samples_get_loud_on_time(shared, name):
    sound, _ = read_damaged(shared / "faults/files" / name)
    level = np.abs(sound[:, 0])
    assert len(sound) == 3 * RATE
    assert np.argmax(level > 0.7 * level.max()) / RATE == pytest.approx(2.5, abs=0.005)


def declare(path, size):
    """Make the header of a WAV, RF64 or AIFF file declare this many bytes of sound."""
    data = bytearray(path.read_bytes())
    if data.startswith(b"RF64"):
        struct.pack_into("<QQQ", data, 20, data.index(b"data") + size, size, size // 4)
    else:
        order, name, extra = (">I", b"SSND", 8) if data.startswith(b"FORM") else ("<I", b"data", 0)
        struct.pack_into(order, data, 4, min(data.index(name) + size + extra, 0xFFFFFFFF))
        struct.pack_into(order, data, data.index(name) + 4, min(size + extra, 0xFFFFFFFF))
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("kind", ["wav", "rf64", "aiff"])
@pytest.mark.parametrize("size", [0, 0x7F000000, 0x7FFFF000, 0xFFFFFFFF])
def test_a_file_that_was_written_to_a_pipe_is_read_in_full(tmp_path, kind, size):
    assert snr(SOUND, read(declare(write(tmp_path / "piped", kind), size))) > 60


@pytest.mark.parametrize("kind", ["wav", "rf64", "aiff"])
def test_a_file_whose_recorder_died_is_read_in_full(tmp_path, kind):
    with pytest.warns(CwasWarning, match="header was never finished"):
        assert snr(SOUND, read(declare(write(tmp_path / "died", kind), 40_000))) > 60


@pytest.mark.parametrize("tail", [b"LIST\4\0\0\0INFO", b"abcd\3\0\0\0xyz\0", b"TAG" + b"x" * 125, bytes(5000), b"\1"])
def test_what_follows_the_sound_is_not_taken_for_more(tmp_path, tail):
    path = write(tmp_path / "tagged", "wav")
    path.write_bytes(path.read_bytes() + tail)
    assert len(read(path)) == len(SOUND)


@pytest.mark.parametrize(
    ("declared", "size", "tail"),
    [(4000, (1 << 32) + 4000, b""), (4000, (1 << 32) + 4000, b"LIST\4\0\0\0INFO"), (0x7FFFF000, 3 << 30, b"")],
)
def test_a_wav_too_long_for_its_header_is_read_to_its_last_sample(tmp_path, declared, size, tail):
    soundfile.write(path := tmp_path / "long.wav", np.zeros((0, 2)), RATE, "FLOAT")
    with open(declare(path, declared), "r+b") as file:  # sparse, so it takes no room
        file.seek(path.stat().st_size + size - 8)
        file.write(np.float32([0.25, -0.5]).tobytes() + tail)
        (segment,) = wav.segments(file)
    with sndfile.open_stream(str(path), segment) as stream:  # to check every sample would take a while
        assert round(stream.promised * RATE) == size // 8 and not stream.cut_short and not segment.notice
        assert stream.reread(size // 8 - 1, size // 8).tolist() == [[0.25, -0.5]]


@pytest.mark.parametrize("writer", ["FFmpeg", "libsndfile"])
def test_a_piped_caf_is_intact(tmp_path, writer):
    data = (path := write(tmp_path / "piped", "caf")).read_bytes()
    place = data.index(b"data") + 4
    header = data[:place] + struct.pack(">qI", -1 if writer == "FFmpeg" else 4, 0)
    sound = data[len(header) :]
    path.write_bytes(header + sound if writer == "FFmpeg" else 2 * header + sound + data[: len(header)])
    assert snr(SOUND, read(path)) > 60


def test_a_piped_wave64_is_intact(tmp_path):
    data = (path := write(tmp_path / "piped", "w64")).read_bytes()
    header = data[: data.index(b"data") + 24]
    path.write_bytes(header + data + header)
    assert snr(SOUND, read(path)) > 60


def test_mp3_in_wav_is_intact_until_it_is_cut(tmp_path, capfd):
    sound = read(path := mux(tmp_path / "mp3.wav", "libmp3lame", [SOUND]))
    assert 0 <= len(sound) - len(SOUND) < 4096 and sound.std() == pytest.approx(SOUND.std(), rel=0.05)
    path.write_bytes(path.read_bytes()[:40_000])
    with pytest.warns(CwasWarning, match="truncated"):
        read(path)
    assert capfd.readouterr().err == ""
