import runpy
from pathlib import Path

import numpy as np
import pytest
import soundfile
from matplotlib import pyplot
from sounds import snr

import cwas
from cwas.io.scores import read_score

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs a script in an empty folder, and gives its variables and the names of what it wrote."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    yield lambda name: (runpy.run_path(str(EXAMPLES / f"{name}.py")), {path.name for path in tmp_path.iterdir()})
    pyplot.close("all")


def test_every_example_has_a_test():
    scripts = {path.stem for path in EXAMPLES.glob("*.py")} - {"instrument"}
    assert scripts and {f"test_{name}" for name in scripts} <= set(globals())


def test_separate_chord(example):
    script, written = example("separate_chord")
    sources = cwas.load("chord").sources
    assert written == {"chord"}
    assert [source.name for source in sources] == ["C4", "E4", "G4"]
    assert min(snr(truth, source.audio) for truth, source in zip(script["notes"], sources)) > 12


def test_separate_piece(example):
    script, written = example("separate_piece")
    assert written == {"separation.png"}
    found = [[note.midi for note in source.notes] for source in script["result"].sources]
    assert found == [[key for key, _ in script[part]] for part in ("bass", "middle", "top")]


def test_play_along(example):
    script, written = example("play_along")
    assert written == {"duet.mid", "play_along.wav"}
    assert snr(script["play"](script["parts"]["Cello"]), soundfile.read("play_along.wav")[0]) > 10


def test_practice_track(example):
    script, written = example("practice_track")
    track, rate = soundfile.read("practice.mp3")
    assert written == {"practice.mp3"} and len(track) == pytest.approx(len(script["recording"]) / 0.75, abs=1)
    spectrum = np.abs(np.fft.rfft(track[rate // 2 : 3 * rate // 2]))
    assert spectrum.argmax() == pytest.approx(117, abs=1)  # the cello's C3, a tone lower


def test_measure_performance(example):
    script, written = example("measure_performance")
    assert written == {"notes.csv", "performance.png"}
    assert script["table"]["vibrato_extent"] == pytest.approx([None] * 4 + [25] * 4, abs=3)


def test_inspect_scalogram(example):
    script, written = example("inspect_scalogram")
    assert written == {"scalogram.png", "partials.png"}
    assert script["shared"].hz == pytest.approx(660, abs=5)


def test_split_partial(example):
    script, written = example("split_partial")
    assert written == {"shared-partial.png"}
    amplitude, sources = script["amplitude"], script["result"].sources
    assert [source.name for source in sources] == ["A3", "E4"]
    assert min(snr(amplitude(truth), amplitude(source.audio)) for truth, source in zip(script["notes"], sources)) > 25


def test_edit_partials(example):
    script, written = example("edit_partials")
    assert written == {"edited.wav"}
    before, after = (np.abs(np.fft.rfft(x, 4 * 22050)) ** 2 for x in (script["chord"], soundfile.read("edited.wav")[0]))
    change = [
        10 * np.log10(after[4 * hz - 40 : 4 * hz + 40].sum() / before[4 * hz - 40 : 4 * hz + 40].sum())
        for hz in (196, 330, 392)
    ]
    assert change == pytest.approx([0, 0, -30], abs=2)


def test_stage_by_stage(example, capsys):
    script, written = example("stage_by_stage")
    assert written == {"A3.wav", "E4.wav"}
    assert min(snr(truth, soundfile.read(name)[0]) for truth, name in zip(script["notes"], sorted(written))) > 18
    assert "A3 shares harmonics 3 6 9\n" in capsys.readouterr().out


def test_fix_notes(example):
    script, written = example("fix_notes")
    viola, flute = cwas.load("fixed").sources
    assert written == {"fixed"} and snr(script["low"], viola.audio) > 15
    assert script["flat"].cents == pytest.approx(-40, abs=8)
    assert (flute.name, flute.notes[2].name, flute.notes[2].cents) == ("flute", "G4", pytest.approx(0, abs=1))


def test_sheet_music(example):
    script, written = example("sheet_music")
    assert written == {"waltz.musicxml", "waltz.mid"}
    for name in written:
        tune = [note for note in read_score(name).notes if note.part == 0]
        assert [note.midi for note in tune] == [key for key, _ in script["tune"]]
        assert [note.beat for note in tune] == [1, 3, 1, 2.5, 3, 1, 3, 1, 3, 1, 3, 1]


def test_shape_tracks(example):
    script, written = example("shape_tracks")
    assert written == {"canon.wav", "canon.sdif", "tracks.png"}
    assert snr(soundfile.read("canon.wav")[0], cwas.synthesize(cwas.read_sdif("canon.sdif"), 22050, 105840)) > 25
    last = max(script["answer"], key=lambda track: track.energy)
    assert (last.hz, last.onset) == pytest.approx((493.9, 2.85), rel=0.015)
