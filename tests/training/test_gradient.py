"""The gradient through the solve, which is derived by hand, agrees with finite differences of the SNR."""

import copy

import numpy as np
import pytest
from sounds import tone

torch = pytest.importorskip("torch", reason="needs the extra `fit`")
for module in ("music21", "parselmouth"):
    pytest.importorskip(module, reason="needs the extra `fit`")

from cwas.core.compute import load_weights  # noqa: E402
from cwas.core.note_event import NoteEvent  # noqa: E402
from cwas.core.units import midi_to_hz  # noqa: E402
from cwas.methods.coherent import prior, rounds  # noqa: E402
from cwas.training.first_passes import RATE  # noqa: E402
from cwas.training.solve_gradient import Separation  # noqa: E402

NOTES = [(57, 0.0, 0.5, 0), (59, 0.5, 0.9, 0), (64, 0.1, 0.8, 1)]  # key, start, end and part; they share harmonics
ROUNDING = 1e-6  # of the loss, which is computed in single precision


@pytest.fixture(scope="module")
def separation():
    stems = np.zeros((2, 1, RATE), np.float32)
    for key, start, end, part in NOTES:
        stems[part] += tone(key, end - start, RATE, start=start, total=1, vibrato=20)
    notes = [NoteEvent.steady(start, end, float(midi_to_hz(key)), part) for key, start, end, part in NOTES]
    return Separation(np.vstack([stems.sum(0), stems[:, 0]]), notes, 20, stems[:, 0].var(1) / 100)


@pytest.fixture(scope="module")
def predicted(separation):
    """The log scales and the drift, at which the gradient is taken."""
    features = separation.mixture.features(separation.estimate, 0)
    return prior.predict(load_weights("cwas.methods.coherent", "prior.npz"), features, separation.grid)


@pytest.fixture
def loss_at(separation, monkeypatch):
    """The loss, in nepers, of a round with these predictions, and its gradients by them."""

    def run(*arrays):
        leaves = [torch.tensor(array, dtype=torch.float32, requires_grad=True) for array in arrays]
        monkeypatch.setattr(prior, "predict", lambda *_: leaves)
        return -copy.copy(separation).learn({}) * np.log(10) / 10, [leaf.grad.numpy() for leaf in leaves]

    return run


def directions(gradient):
    """Signs to move by. Those of the gradient show a wrong size, and random ones for each cell a wrong place."""
    rng = np.random.default_rng(0)
    return [np.sign(gradient), *(rng.choice([-1, 1], (len(gradient), 1)) * np.ones(gradient.shape) for _ in range(3))]


def assert_agrees(gradient, loss_after, step):
    slack = 0.05 * float(np.linalg.norm(gradient)) + ROUNDING / step
    for direction in directions(gradient):
        slope = (loss_after(step * direction) - loss_after(-step * direction)) / (2 * step)
        assert np.sum(gradient * direction) == pytest.approx(slope, rel=0.03, abs=slack)


@pytest.mark.parametrize("row", range(prior.SCALES), ids=["slow", "medium", "fast", "noise"])
def test_by_each_scale(predicted, loss_at, row):
    log_scale, drift = predicted
    only = np.eye(prior.SCALES)[row, :, None, None]
    gradient = loss_at(log_scale, drift)[1][0][row]
    assert_agrees(gradient, lambda change: loss_at(log_scale + only * change, drift)[0], 0.01)


def test_by_the_drift(separation, predicted, loss_at, monkeypatch):
    log_scale, drift = predicted
    # The derivation follows the carriers' phase, and leaves out that a partial's gain in a band moves with its pitch.
    hz = rounds.hz_of(separation.estimate.turn + drift)
    monkeypatch.setattr(rounds, "hz_of", lambda turn: hz)
    gradient = loss_at(log_scale, drift)[1][1]
    assert_agrees(gradient, lambda change: loss_at(log_scale, drift + change)[0], 0.001)
