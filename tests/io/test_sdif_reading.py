import struct

import numpy as np
import pytest
from mutations import fuzz, in_bytes
from sounds import RATE, melody, snr

import cwas
from cwas.io import sdif_reading
from cwas.io.sdif import FILE_HEADER


def frame(time, rows, kind=b"1TRC", stream=0, dtype=">f4"):
    values = np.array(rows, dtype, ndmin=2)
    matrix = struct.pack(">4siii", kind, values.itemsize, *values.shape) + values.tobytes() + bytes(-values.nbytes % 8)
    return struct.pack(">4sidii", kind, 16 + len(matrix), time, stream, 1) + matrix


@pytest.fixture
def read(tmp_path):
    def reading(*frames, header=FILE_HEADER):
        (tmp_path / "a.sdif").write_bytes(header + b"".join(frames))
        return cwas.read_sdif(tmp_path / "a.sdif")

    return reading


def test_measured_tracks_come_back_as_they_were(tmp_path):
    tracks = cwas.analyze(melody([57, 64], 0.3, vibrato=40), RATE).tracks()
    cwas.export_sdif(tracks, tmp_path / "a.sdif")
    back = cwas.read_sdif(tmp_path / "a.sdif")
    assert [len(track.times) for track in back] == [len(track.times) for track in tracks]
    assert snr(cwas.synthesize(tracks, RATE, 13000), cwas.synthesize(back, RATE, 13000)) > 80


def test_sparse_breakpoints_are_written_along_their_glide(tmp_path):
    glide = cwas.Partial.from_arrays([0, 0.5, 1], [0, 1, 0], [200, 900, 300])
    cwas.export_sdif([glide], tmp_path / "a.sdif")
    assert snr(cwas.synthesize(glide, RATE), cwas.synthesize(cwas.read_sdif(tmp_path / "a.sdif"), RATE)) > 80


@pytest.mark.parametrize("kind", ["RBEP", "1TRC"])
def test_the_files_of_loris_read_as_loris_reads_them(kind, tmp_path):
    loristrck = pytest.importorskip("loristrck", exc_type=ImportError)
    path, found = str(tmp_path / "a.sdif"), loristrck.analyze(melody([57, 64], 0.3), RATE, 150, 300, ampfloor=-50)
    loristrck.write_sdif(found, path, fmt=kind)
    (theirs, _), ours = loristrck.read_sdif(path), cwas.read_sdif(path)
    assert len(ours) > 20
    for track, rows in zip(ours, theirs, strict=True):
        assert np.c_[track.times, track.frequency, track.amplitude] == pytest.approx(rows[:, :3])
        assert np.exp(1j * track.phase) == pytest.approx(np.exp(1j * rows[:, 3]))


def test_an_index_may_be_used_again_and_in_another_stream(read):
    rows = [[[7, 440, 1, 0]], [[7, 440, 1, 0]], np.zeros((0, 4)), [[7, 900, 1, 0]], [[7, 900, 1, 0]]]
    other = [frame(time, [7, 1400, 1], b"1HRM", 1) for time in (0, 0.4)]
    found = read(frame(0, [1], b"1NVT"), other[0], *(frame(n / 10, own) for n, own in enumerate(rows)), other[1])
    assert [(round(one.hz), one.onset, one.offset) for one in found] == [(440, 0, 0.1), (900, 0.3, 0.4), (1400, 0, 0.4)]
    assert [one.harmonic for one in found] == [None, None, 7]


def test_the_labels_of_loris_number_the_harmonics(read):
    points = [frame(time, [[0, 440, 1, 0, 0, 0], [1, 660, 1, 0, 0, 0.25]], b"RBEP") for time in (0, 1)]
    found = read(frame(0, [[0, 2], [1, 0]], b"RBEL"), *points)
    assert [(one.harmonic, one.onset) for one in found] == [(2, 0), (None, 0.25)]


def test_phases_that_are_all_zero_are_none(read):
    (track,) = read(*(frame(n / 100, [1, 440, 1, 0]) for n in range(11)))
    assert snr(np.cos(2 * np.pi * 440 * np.arange(800) / 8000), cwas.synthesize(track, 8000)) > 80


def test_a_file_that_is_cut_anywhere_inside_a_frame_says_so(read):
    whole = frame(0, [1, 440, 1, 0]) + frame(0, [5], b"1NVT")
    for length in {*range(1, len(whole))} - {56}:
        with pytest.raises(cwas.CwasError, match="a.sdif: the file is cut short"):
            read(whole[:length])
    assert read() == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (frame(np.nan, [1, 440, 1, 0]), "a time of nan"),
        (frame(1e9, [1, 440, 1, 0]), "a time of 1e"),
        (frame(0, [1, -440, 1, 0]), "a frequency of -440"),
        (frame(0, [1, 440, np.inf, 0]), "an amplitude of inf"),
        (frame(0, [1, 440]), "lacks columns"),
        (frame(0, [440], b"1FQ0"), "only frames of type 1FQ0"),
        (frame(0, [1, 440, 1, 0])[:32] + struct.pack(">ii", 2**31 - 1, 2**31 - 1), "cut short"),
        (bytes(64), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_impossible_content_gets_one_line(read, content, cause):
    with pytest.raises(cwas.CwasError, match=f"a.sdif: .*{cause}"):
        read(content)


def test_other_files_and_huge_ones_are_refused(read, tmp_path, monkeypatch):
    with pytest.raises(cwas.CwasError, match="not an SDIF"):
        read(header=b"RIFF")
    with pytest.raises(cwas.CwasError, match="no such file"):
        cwas.read_sdif(tmp_path / "none.sdif")
    for limit, cause in (("MAX_TRACKS", "2 tracks"), ("MAX_PIECES", "2 frames"), ("MAX_BYTES", "larger than")):
        monkeypatch.setattr(sdif_reading, limit, 2)
        with pytest.raises(cwas.CwasError, match=cause):
            read(frame(0, [[n, 440, 1, 0] for n in range(3)]))


def test_damaged_files_give_tracks_or_one_line(read, tmp_path):
    rows = [[1, 440, 0.5, 1, 0, 0], [2, 880, 0.1, 2, 0, 0.001]]
    read(frame(0, [1, 3], b"RBEL"), *(frame(n / 100, rows, kind) for n in range(3) for kind in (b"RBEP", b"1TRC")))

    def play(path):
        assert np.isfinite(cwas.synthesize(cwas.read_sdif(path), 8000, 400)).all()

    fuzz(tmp_path / "a.sdif", in_bytes, play, 150)
