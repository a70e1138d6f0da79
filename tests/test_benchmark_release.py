import numpy as np
import pytest
import soundfile
from benchmarks import against_release, pieces
from sounds import RATE, tone

# A release that gives the mixture for each of two stems, which is 0 dB if they are equally loud, and counts its runs.
RELEASE = """
from types import SimpleNamespace

def separate(audio, rate):
    with open("runs", "a") as file:
        file.write("x")
    return SimpleNamespace(sources=[SimpleNamespace(audio=audio)] * 2)
"""


def write_duo(folder, high=66):
    (folder / "duo").mkdir(exist_ok=True)
    for name, key in (("cello", 60), ("oboe", high)):
        soundfile.write(folder / f"duo/{name}.flac", tone(key, 1), RATE)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    write_duo(tmp_path)
    (tmp_path / "recipe.toml").write_text('[duos]\nmixes = ["duo: cello oboe"]\n')
    (tmp_path / "release").mkdir()
    (tmp_path / "release/cwas.py").write_text(RELEASE)
    monkeypatch.setattr(against_release, "installed", lambda commit, cache: tmp_path / "release")
    words = [str(tmp_path), "--recipe", str(tmp_path / "recipe.toml"), "--set", "duos"]
    return lambda: (against_release.main(words), *capsys.readouterr())


def test_the_release_runs_once_for_the_same_sound(run, tmp_path):
    status, out, _ = first = run()
    before, now = map(float, out.splitlines()[2].split("|")[3:5])
    assert status == 0 and abs(before) < 0.1 and now > 15 and "No piece lost" in out
    assert run() == first and (tmp_path / "release/runs").read_text() == "x"
    write_duo(tmp_path, high=67)
    run()
    assert (tmp_path / "release/runs").read_text() == "xx"


def test_a_loss_fails_the_run(run, monkeypatch):
    monkeypatch.setattr(against_release, "present_snr", lambda piece: np.array([0.0, -3.0]))
    status, out, _ = run()
    assert status == 1 and out.splitlines()[-1].startswith("| duos, duo: cello oboe |")


def test_a_release_that_fails_is_not_taken_for_no_loss(run, tmp_path):
    (tmp_path / "release/cwas.py").write_text("raise ImportError('no such module')")
    assert run() == (1, "", "duos, duo: cello oboe: the release failed: ImportError: no such module\n")


def test_a_piece_is_listed_though_the_mean_rose_unless_it_is_only_to_report_on():
    own = {"better": [[5, 5], [12, 12]], "nearly": [[9, 9], [8.1, 8.1]], "worse": [[9, 7], [6, 7]]}
    own = {title: np.array(pair) for title, pair in own.items()}
    text, lost = against_release.report({"duos": own, "groups": own})
    assert lost and "| groups | 3 | 7.3 | 8.9 | +1.5 |" in text
    assert text.splitlines()[-2:] == ["|---|---|---|---|", "| duos, worse | 9.0, 7.0 | 6.0, 7.0 | -1.5 |"]
    assert not against_release.report({"groups": own})[1]


def test_a_set_joins_its_tables_and_a_room_may_be_an_archive(tmp_path):
    write_duo(tmp_path)
    gains = np.array([(0.6, 0.8), (0.8, 0.6)])
    np.savez(tmp_path / "room.npz", response=np.eye(8)[0, :, None] * gains[:, None], rate=RATE)
    table = '[[duos]]\nmixes = ["duo: cello oboe"]\n'
    (tmp_path / "recipe.toml").write_text(f'{table}{table}rooms = ["room"]\n')
    dry, seated = (make() for make in pieces.from_recipe(tmp_path / "recipe.toml", tmp_path)["duos"].values())
    np.testing.assert_allclose(seated.stems, dry.stems * gains[:, :, None], atol=1e-6)
