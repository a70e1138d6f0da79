"""A recurrent network that reads the onsets both ways, and says where in the bar each may lie.

`cwas.training.rhythm` fits it.
"""

from __future__ import annotations

import numpy as np

from cwas.core.compute import load_weights
from cwas.rhythm.labels import HEADS, METERS

LAYERS = 2
WINDOW = 160  # onsets that it reads at once; windows overlap by half
AT_ONCE = 32  # windows
HINTS = len(METERS) + 2


def hints(meter: int | None, period: float | None) -> np.ndarray:
    """The further inputs that tell it the index of the metre, and about how many seconds a beat lasts."""
    told = np.zeros(HINTS, np.float32)
    if meter is not None:
        told[meter] = 1
    if period is not None:
        told[-2:] = 1, 2 * np.log2(period / 0.6)
    return told


def listen(features: np.ndarray, told: np.ndarray) -> dict[str, np.ndarray]:
    """Log probabilities of shape (onsets, labels) for each of `HEADS`."""
    count, size = len(features), min(len(features), WINDOW)
    inputs = np.hstack([features, np.tile(told, (count, 1))])
    firsts = np.linspace(0, count - size, 1 - 2 * (size - count) // size).round().astype(int)
    taper = np.hanning(size + 2)[1:-1, None]
    total, weight = np.zeros((count, sum(HEADS.values()))), np.zeros((count, 1))
    for batch in np.array_split(firsts, -(-len(firsts) // AT_ONCE)):
        for first, output in zip(batch, _forward(inputs[batch + np.arange(size)[:, None]]).swapaxes(0, 1)):
            total[first : first + size] += taper * output
            weight[first : first + size] += taper
    heads = np.split(total / weight, np.cumsum(list(HEADS.values()))[:-1], axis=1)
    return {name: own - np.logaddexp.reduce(own, axis=1, keepdims=True) for name, own in zip(HEADS, heads)}


def _forward(inputs: np.ndarray) -> np.ndarray:
    """Shapes are (onsets, windows, features)."""
    weights = load_weights(__package__, "network.npz")

    def linear(name: str, values: np.ndarray) -> np.ndarray:
        return values @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    state = np.maximum(linear("entry", inputs), 0)
    for layer in range(LAYERS):
        names = [f"layers.{layer}.{{}}_l0{way}" for way in ("", "_reverse")]
        onward, back = (_lstm(state[::way], weights, name)[::way] for way, name in zip((1, -1), names))
        state = state + np.concatenate([onward, back], axis=-1)
    return linear("exit", state)


def _lstm(inputs: np.ndarray, weights: dict[str, np.ndarray], name: str) -> np.ndarray:
    taken, kept, *biases = (weights[name.format(kind)] for kind in ("weight_ih", "weight_hh", "bias_ih", "bias_hh"))
    size = kept.shape[1]
    outputs = np.zeros((*inputs.shape[:2], size), np.float32)
    output = cell = outputs[0].copy()
    for index, driven in enumerate(inputs @ taken.T + sum(biases)):
        sums = driven + output @ kept.T
        gates = 0.5 + 0.5 * np.tanh(0.5 * sums)
        cell = gates[:, size : 2 * size] * cell + gates[:, :size] * np.tanh(sums[:, 2 * size : 3 * size])
        outputs[index] = output = gates[:, 3 * size :] * np.tanh(cell)
    return outputs
