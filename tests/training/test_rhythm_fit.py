"""The network for rhythm is fitted from end to end, for a few steps, and runs in NumPy as it does in torch."""

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="needs the extra `fit`")

from cwas.core.compute import load_weights  # noqa: E402
from cwas.rhythm import labels, network  # noqa: E402
from cwas.training.rhythm.__main__ import Network, fit  # noqa: E402
from cwas.training.rhythm.corpus import read_passages  # noqa: E402
from cwas.training.rhythm.material import performances, read_recipe  # noqa: E402
from cwas.training.rhythm.performance import labelled  # noqa: E402

COLLECTIONS = {
    "chorales": {"files": ["bach/bwv66.6.mxl", "bach/bwv7.7.mxl", "bach/bwv269.mxl"], "weight": 1},
    "tunes": {"files": ["oneills1850/0732-0758_mh.abc"], "weight": 1, "most": 4},
}
RECIPE = read_recipe() | {"collections": COLLECTIONS, "performances": 40, "steps": 3, "batch": 300}


@pytest.fixture(scope="module")
def passages():
    return read_passages(RECIPE)


def test_the_corpus_keeps_its_bars_and_leaves_out_what_is_measured(passages):
    chorale, _ = (passage for passage in passages if passage.collection == "chorales")
    assert (str(chorale.time), chorale.fifths, chorale.notes[0, 0] % 4) == ("4/4", 3, 3)
    assert (chorale.fermatas % 4).tolist() == [2] * 6
    assert {str(passage.time) for passage in passages if passage.collection == "tunes"} == {"6/8"}


def test_labels_follow_the_written_places(passages):
    played = next(played for _, played in performances(passages, RECIPE, 0, [60]) if played.time)
    owners, table = labelled(played)
    steps = table[table[:, 0] == labels.NEW, -1]
    assert (np.diff(steps) > 0).all() and set(steps) <= set(played.steps) and len(steps) > 0.6 * owners[-1]


def test_a_fit_changes_the_weights_and_keeps_their_shapes(passages):
    shipped = load_weights("cwas.rhythm", "network.npz")
    fitted = fit(passages, RECIPE, shipped)
    assert {name: own.shape for name, own in fitted.items()} == {name: own.shape for name, own in shipped.items()}
    assert 0 < np.abs(fitted["entry.weight"] - shipped["entry.weight"]).max() < 0.1


def test_numpy_agrees_with_torch():
    shipped = load_weights("cwas.rhythm", "network.npz")
    model = Network(shipped["entry.weight"].shape[1]).eval()
    model.load_state_dict({name: torch.from_numpy(values) for name, values in shipped.items()})
    inputs = np.random.default_rng(0).random((20, model.entry.in_features), np.float32)
    inputs[:, -network.HINTS :] = told = network.hints(1, 0.5)
    expected = model(torch.from_numpy(inputs)[:, None])[:, 0, :3].log_softmax(dim=1).detach().numpy()
    assert network.listen(inputs[:, : -network.HINTS], told)["kind"] == pytest.approx(expected, abs=0.01)
