"""Headers that a workstation reads: the time reference, the speakers, and the format chunk."""

import struct

import av
import numpy as np
import pytest
import soundfile
from sound_files import RATE, SOUND, mux

from cwas.core.placement import Placement
from cwas.io.audio.encoding import Encoding, is_marked
from cwas.io.audio.formats import wav
from cwas.io.audio.reading import open_recording

pytestmark = pytest.mark.filterwarnings("error")

LATE, SURROUND = 5_000_000_000, 0x107  # past 32 bits; left, right, centre and back centre
FOUR = np.tile(SOUND[:1001], 2)


def placement(path):
    with open_recording(path) as recording:
        return recording.layout.placement


@pytest.mark.parametrize(("format", "bits"), [("wav", 32), ("wav", 24), ("wav", 16), ("flac", 24)])
def test_ffmpeg_and_cwas_read_what_cwas_writes(tmp_path, format, bits):
    Encoding(format, bits).write(path := tmp_path / "stem", [FOUR], RATE, 4, len(FOUR), Placement(LATE, SURROUND))
    with av.open(str(path)) as container:
        assert container.metadata["time_reference"] == str(LATE) and container.metadata["comment"] == "Written by cwas"
        assert next(container.decode(audio=0)).layout.name == "4.0"
    assert placement(path) == Placement(LATE, SURROUND) and is_marked(path)
    np.testing.assert_allclose(soundfile.read(path)[0], FOUR, atol=2e-5)


@pytest.mark.parametrize(("bits", "format_bytes"), [(32, 18), (24, 16), (16, 16)])
def test_a_wav_is_well_formed_and_only_plain_pcm_goes_without_cbsize(tmp_path, bits, format_bytes):
    Encoding("wav", bits).write(path := tmp_path / "odd.wav", [FOUR[:, :1]], RATE, 1, len(FOUR))
    data = path.read_bytes()
    assert struct.unpack_from("<I8sI", data, 4) == (len(data) - 8, b"WAVEfmt ", format_bytes) and len(data) % 2 == 0
    assert b"bext" not in data and (b"fact" in data) == (bits == 32) and placement(path) == Placement()
    np.testing.assert_allclose(soundfile.read(path)[0], FOUR[:, 0], atol=2e-5)


def test_stems_too_long_for_wav_are_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(wav, "MAX_BYTES", FOUR.nbytes - 1)
    Encoding().write(path := tmp_path / "long.wav", [FOUR], RATE, 4, len(FOUR), Placement(LATE, SURROUND))
    assert soundfile.info(path).format == "RF64" and placement(path) == Placement(LATE, SURROUND)
    np.testing.assert_array_equal(soundfile.read(path, dtype="float32")[0], FOUR)


def test_a_time_reference_may_follow_the_sound_and_impossible_values_are_dropped(tmp_path):
    Encoding().write(path := tmp_path / "take.wav", [FOUR], RATE, 4, len(FOUR), Placement(LATE, SURROUND))
    data = path.read_bytes()
    bext, sound = data.index(b"bext"), data.index(b"data")
    path.write_bytes(data[:bext] + data[sound:] + data[bext:sound])
    assert placement(path) == Placement(LATE, SURROUND)
    Encoding().write(path, [FOUR], RATE, 4, len(FOUR), Placement((1 << 64) - 1, 0xFF))
    assert placement(path) == Placement()


@pytest.mark.parametrize(("name", "codec"), [("film.ac3", "ac3"), ("album.flac", "flac")])
def test_the_speakers_of_other_formats_are_known(tmp_path, name, codec):
    sound = np.tile(SOUND[:4800], 2)
    assert placement(mux(tmp_path / name, codec, [sound])).channel_mask in (0x33, 0x603)  # quad, behind or beside
