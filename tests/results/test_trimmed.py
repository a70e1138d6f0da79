"""Stems that are only as long as they sound."""

import json

import pytest
import soundfile
from commands import cwas_here, manifest
from duets import RATE, keys, players, separated
from sounds import snr

import cwas


@pytest.mark.parametrize(
    ("method", "format", "floor"), [("coherent", "wav", 120), ("cam", "flac", 80), ("casa", "mp3", 15)]
)
def test_each_note_is_short_and_comes_back_in_its_place(tmp_path, method, format, floor):
    result = separated(by="note", method=method)
    document = manifest(result.save(tmp_path, format=format, trim=True))
    assert document["format"] == 2 and len(document["extents"]) == 16
    for source in document["sources"]:
        (note,), (first, stop) = source["notes"], document["extents"][source["file"]]
        assert note["start"] - 0.4 < first / RATE <= note["start"] + 0.02 and stop / RATE < note["end"] + (
            2.1 if method == "coherent" else 0.8
        )
        assert soundfile.info(tmp_path / source["file"]).frames == stop - first
    loaded = cwas.load(tmp_path)
    assert keys(loaded) == keys(result) and snr(result.mix(), loaded.mix()) > floor
    assert min(snr(saved.audio, found.audio) for saved, found in zip(result.sources, loaded.sources)) > floor


def test_without_trim_the_format_is_1_and_a_silent_stem_is_no_obstacle(tmp_path):
    result = separated().add_part("rests")
    assert manifest(result.save(tmp_path / "whole"))["format"] == 1
    assert not cwas.load(result.save(tmp_path / "trimmed", trim=True)).sources[2].audio.any()


@pytest.mark.parametrize("extent", [[0, 5], [-1, 5], [9, 9], [0, 10**9], [0], "ab", None])
def test_a_wrong_extent_is_refused(tmp_path, extent):
    document = manifest(separated().save(tmp_path, trim=True))
    document["extents"]["01_cello.wav"] = extent
    (tmp_path / "separation.json").write_text(json.dumps(document))
    with pytest.raises(cwas.CwasError, match="damaged|length"):
        cwas.load(tmp_path)


def test_the_command_trims_and_evaluate_puts_the_stems_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("duet.wav", players().sum(0)[: 2 * RATE], RATE)
    command = ["separate", "duet.wav", "--by", "note"]
    assert cwas_here(*command, "--trim").status == cwas_here(*command, "-o", "whole").status == 0
    assert min(stop - first for first, stop in manifest("separated/duet")["extents"].values()) < 1.2 * RATE
    assert min(row.snr for row in cwas.evaluate("separated/duet", "whole/duet")) > 80
    assert "other options" in cwas_here(*command, "--skip-existing").errors[0]
    assert cwas_here(*command, "--trim", "--report").status == 2
