"""The fitting runs from end to end, on a bank of synthetic notes and for a few steps."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from sounds import RATE, melody, tone

for module in ("torch", "music21", "parselmouth"):
    pytest.importorskip(module, reason="needs the extra `fit`")

import tomllib  # noqa: E402

import torch  # noqa: E402

from cwas.core.compute import load_weights  # noqa: E402
from cwas.core.recording import from_array  # noqa: E402
from cwas.notes import scorer  # noqa: E402
from cwas.parts.first_pass import first_pass  # noqa: E402
from cwas.parts.hearing import hear  # noqa: E402
from cwas.parts.hints import Hints  # noqa: E402
from cwas.revision.features import Describer  # noqa: E402
from cwas.revision.network import predict  # noqa: E402
from cwas.training import first_passes, fit_revision, optimise, validate  # noqa: E402
from cwas.training.__main__ import main  # noqa: E402
from cwas.training.rendering import bank  # noqa: E402
from cwas.training.rendering.material import Folders, load_material  # noqa: E402
from cwas.training.rendering.rooms import RATE as SCENE_RATE  # noqa: E402
from cwas.training.rendering.studio import Studio  # noqa: E402
from cwas.training.weights import PACKAGE, RECIPE  # noqa: E402

SHIPPED = tomllib.loads(RECIPE.read_text())


def small_recipe(steps):
    text = RECIPE.read_text()
    few = 'collections = [{ files = ["bach/bwv1.6.mxl", "bach/bwv269.mxl"], weight = 1, most = 9 }]\nkeyboard = []\n'
    text = re.sub(r"collections = .*?\n(?=# The music that)", few, text, flags=re.S)
    text = re.sub(r"soundfonts = .*", "soundfonts = []", text)
    text = re.sub(r"strokes = .*", "strokes = []", text)
    text = re.sub(r"steps = \d+", f"steps = {steps}", text)
    text = re.sub(r"(validate_every|checks) = \d+", r"\1 = 1", text)
    return re.sub(r"(found|chords|excerpts|held_out) = \[(\d+), \d+\]", r"\1 = [\2, 3]", text)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("fitting")
    for name, options in (("violin", {"vibrato": 15}), ("Grand Piano", {"stiffness": 2e-4})):
        (home / "notes" / name).mkdir(parents=True)
        for key in (48, 60, 72):
            soundfile.write(home / "notes" / name / f"take {key}.wav", tone(key + 0.2, **options), RATE)
    for folder in ("phrases", "rooms", "drums/kit", "speech"):
        (home / folder).mkdir(parents=True)
    soundfile.write(home / "phrases/voice-1.wav", melody([57, 59, 60, 62], vibrato=30), RATE)
    decay = np.random.default_rng(0).standard_normal(RATE // 2) * np.exp(-np.arange(RATE // 2) / 1500)
    soundfile.write(home / "rooms/hall.wav", decay / 5, RATE)
    soundfile.write(home / "drums/kit/snare_1.wav", decay / 5, RATE)
    hiss = np.diff(np.random.default_rng(1).standard_normal(RATE // 10)) / 20
    soundfile.write(home / "speech/reader.wav", np.concatenate([tone(50, 0.4), hiss, tone(52, 0.4)]), RATE)
    return home


def material(home):
    return load_material(
        tomllib.loads(small_recipe(1)),
        home / "work",
        Folders([home / "notes"], home / "phrases", home / "rooms", home / "drums", home / "speech"),
    )[0]


def test_a_bank_is_read_from_plain_folders(home):
    players = {player.instrument: player for player in material(home).players}
    for name in ("violin", "piano"):
        assert [sample.midi for sample in players[name].samples] == pytest.approx([48.2, 60.2, 72.2], abs=0.1)


def test_a_speaker_lends_the_hiss_between_two_vowels(home):
    ((consonant,),) = (speaker.consonants for speaker in material(home).speakers)
    assert (consonant.start / SCENE_RATE, consonant.stop / SCENE_RATE) == pytest.approx((0.4, 0.5), abs=0.03)


def test_measured_music_is_left_out(home):
    assert len(material(home).pieces) == 1
    measured = SHIPPED["music"]["measured"]
    names = ["bwv253.mxl", "bwv438.mxl", "bwv24.6.mxl", "bwv252.mxl", "bwv25.6.mxl", "bwv846.mxl"]
    assert [bool(re.match(measured, name)) for name in names] == [True] * 3 + [False] * 3


def test_a_scene_sounds_the_notes_that_it_lists(home):
    shares = []
    for seed in range(12):
        for stem in Studio(material(home), seed).piece(3.6).stems:
            for note in (note for note in stem.notes if note.start > 0 and note.start + 0.3 < min(note.end, 3.5)):
                piece = stem.audio[0, round((note.start + 0.1) * SCENE_RATE) :][: SCENE_RATE // 5]
                power = np.abs(np.fft.rfft(piece * np.hanning(len(piece)), SCENE_RATE)) ** 2
                hz = 440 * 2 ** ((note.midi + np.array([[0], [0.5]]) - 69) / 12) * np.arange(1, 4)
                right, wrong = power[np.rint(hz).astype(int).clip(0, len(power) - 1)].sum(1)
                shares.append(right > wrong)
    assert len(shares) > 40
    assert np.mean(shares) > 0.8


@pytest.mark.skipif(not shutil.which("fluidsynth"), reason="needs fluidsynth")
def test_a_soundfont_gives_players(monkeypatch):
    font = Path(SHIPPED["bank"]["soundfonts"][0])
    if not font.is_file():
        pytest.skip("needs Debian's fluid-soundfont-gm")
    monkeypatch.setattr(bank, "PROGRAMS", {73: "flute"})
    (player,) = bank.read_soundfont(font)
    assert [sample.midi for sample in player.samples] == pytest.approx(range(59, 97, 3), abs=0.3)


@pytest.fixture
def fit(home, monkeypatch, capsys):
    """Runs the command with --keep, and returns the steps that it took. The package's weights are put back after."""

    def run(steps, *more, work="work"):
        (home / "recipe.toml").write_text(small_recipe(steps))
        folders = [f"--{name}={home / name}" for name in ("notes", "phrases", "rooms", "drums", "speech")]
        main([str(home / work), *folders, f"--recipe={home / 'recipe.toml'}", "--keep", *more])
        return re.findall(r"^([\w-]+) (\d+)/", capsys.readouterr().out, re.M)

    monkeypatch.setattr(first_passes, "SECONDS", [7.6])
    yield run
    load_weights.cache_clear()
    scorer.layers_for.cache_clear()


def test_every_stage_runs_gives_weights_like_those_shipped_and_resumes(home, fit, capsys):
    members = (f"{name}-{n + 1}" for name in ("parts", "count") for n in range(SHIPPED["stages"][name]["members"]))
    runs = ["scorer", "classifier", *members, "revision", "prior", "postfilter", "drums", "verdict"]
    assert fit(2) == [(name, step) for name in runs for step in "12"]
    for name, stage in SHIPPED["stages"].items():
        fitted, shipped = np.load(home / f"work/{name}.npz"), np.load(PACKAGE / stage["weights"])
        assert {key: x.shape for key, x in fitted.items()} == {key: x.shape for key, x in shipped.items()}
        assert all(np.isfinite(values).all() for values in fitted.values())
    assert fit(3, "--stage=classifier") == [("classifier", "3")]
    common = [str(home / "work"), f"--recipe={home / 'recipe.toml'}", "--scenes=3", "--fitted"]
    validate.main([*common, f"--save={home / 'before.json'}"])
    validate.main([*common, f"--against={home / 'before.json'}"])
    assert re.search(r"^[+-]0.00 dB against", capsys.readouterr().out, re.M)


@pytest.mark.parametrize("again", [False, True])
def test_later_stages_run_on_the_new_weights_though_the_package_keeps_its_own(home, fit, again):
    before = load_weights("cwas.notes", "classifier.npz")["4.weight"]
    fit(1, "--stage=classifier", "--from-nothing", work="kept")
    if again:  # in a later run, which fits another stage
        load_weights.cache_clear()
        fit(1, "--stage=scorer", work="kept")
    used = load_weights("cwas.notes", "classifier.npz")["4.weight"]
    assert np.array_equal(used, np.load(home / "kept/classifier.npz")["4.weight"]) and not np.array_equal(used, before)
    assert np.array_equal(np.load(PACKAGE / "notes/classifier.npz")["4.weight"], before)


def test_the_weights_that_did_best_on_held_out_music_are_kept_across_a_restart(tmp_path):
    losses, seen = iter([5, 4, 1, 3, 2]), []

    def run(steps):
        network = torch.nn.Linear(2, 2)

        def learn(step):
            network(torch.ones(2)).sum().backward()
            return {}

        def validate():
            seen.append(network.bias.tolist())
            return next(losses)

        options = {"steps": steps, "rate": 1.0, "validate_every": 1}
        optimise.optimise(network, optimise.Stage("toy", options, None, None, tmp_path, {}), learn, validate, clip=1)
        return network.bias.tolist()

    assert run(3) == run(4) == seen[2] != seen[4]


def test_the_revision_network_is_the_same_in_fitting_and_in_use():
    audio, hints = melody([55, 57, 59, 60, 62]) + melody([64, 66, 67, 69, 71], vibrato=20), Hints(count=2)
    (draft,) = first_pass(hear(from_array(audio, RATE), hints, lambda done: None, fast=False), hints)
    cells, weights = Describer(draft).describe(0, 60), load_weights("cwas.revision", "network.npz")
    network = fit_revision.Network()
    network.load_state_dict({name: torch.from_numpy(values) for name, values in weights.items()})
    fitted = (
        network(cells.shared, cells.own, cells.keys)[:2]
        .sigmoid()
        .detach()
        .numpy()
        .transpose(2, 1, 0, 3)
        .reshape(2, 120, -1)
    )
    assert fitted.max() > 0.9
    np.testing.assert_allclose(predict(weights, cells)[0], fitted, atol=1e-3)


def test_an_unknown_instrument_is_refused_in_a_line(tmp_path):
    (tmp_path / "kazoo").mkdir()
    soundfile.write(tmp_path / "kazoo/a.wav", tone(60), RATE)
    (tmp_path / "recipe.toml").write_text(small_recipe(1))
    with pytest.raises(SystemExit, match="knows no instrument 'kazoo'"):
        main([str(tmp_path / "work"), f"--notes={tmp_path}", f"--recipe={tmp_path / 'recipe.toml'}"])
