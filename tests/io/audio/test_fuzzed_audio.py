import pytest
from mutations import fuzz, in_bytes
from sound_files import RATE, SOUND, mux, write

from cwas import CwasError
from cwas.core.placement import Placement
from cwas.io.audio import timeline
from cwas.io.audio.encoding import Encoding
from cwas.io.audio.formats import ogg
from cwas.io.audio.reading import open_recording

SHORT = SOUND[: RATE // 4]


def read(path):
    with open_recording(path) as recording:
        assert recording.read(recording.length - 100).shape == (recording.channels, 100)


def with_checksums(data, draw):
    """Else the reader of Ogg would skip each page that has changed."""
    pages = [b"OggS" + page for page in in_bytes(data, draw).split(b"OggS")[1:]]
    return b"".join(page[:22] + ogg._checksum(page[:22] + bytes(4) + page[26:]) + page[26:] for page in pages)


@pytest.mark.parametrize("kind", ["rf64", "w64", "aiff", "caf", "au", "ogg", "opus", "mp3", "aac", "m4a", "webm"])
def test_sound_files(tmp_path, kind):
    fuzz(write(tmp_path / "take", kind, SHORT), with_checksums if kind in ("ogg", "opus") else in_bytes, read, 30)


@pytest.mark.parametrize("format", ["wav", "flac"])
def test_stems_with_a_placement(tmp_path, format):
    Encoding(format, 16).write(tmp_path / "stem", [SHORT], RATE, 2, len(SHORT), Placement(48_000, 0x600))
    fuzz(tmp_path / "stem", in_bytes, read, 60)


def test_mp3_in_wav(tmp_path):
    fuzz(mux(tmp_path / "take.wav", "libmp3lame", [SHORT]), in_bytes, read, 30)


def test_a_few_bytes_do_not_become_hours_of_silence(tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "FREE_LOSS", 1 << 20)
    data = bytearray(write(tmp_path / "take", "caf", SHORT).read_bytes())
    data[41] = 0x7A  # eight million frames in each packet
    del data[30_000:]  # which leaves it to FFmpeg
    (tmp_path / "take").write_bytes(data)
    with pytest.raises(CwasError, match="nearly all of its sound is missing"):
        read(tmp_path / "take")


@pytest.mark.filterwarnings("ignore::cwas.CwasWarning")
def test_a_size_may_point_past_any_file(tmp_path):
    data = bytearray(write(tmp_path / "take", "rf64", SHORT).read_bytes())
    data[20:28] = b"\xff" * 8
    (tmp_path / "take").write_bytes(data)
    read(tmp_path / "take")
