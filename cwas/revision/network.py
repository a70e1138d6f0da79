"""A small network that says which key each part plays in each frame.

Each layer mixes a cell's own numbers with its past and future, with the part's other keys, and with the same key in
the other parts. No part has weights of its own, so there can be any number of them.
cwas/training/fit_revision.py fits the weights in network.npz.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from cwas.notes.salience import KEYS
from cwas.notes.scorer import rectify
from cwas.revision.features import STEP, Cells

LAYERS = 6
OUTPUTS = 4 * STEP
TIME_REACH = 40  # steps that one layer looks back and ahead
TILE = 25  # steps at once, which stay in the processor's cache


def predict(weights: Mapping[str, np.ndarray], cells: Cells) -> np.ndarray:
    """(4, parts, frames, keys): the probabilities that a note sounds and starts, its centre and its bend."""
    parts, steps, keys, _ = cells.own.shape
    tiles = [slice(first, min(first + TILE, steps)) for first in range(0, steps, TILE)]

    def dense(name: str, values: np.ndarray) -> np.ndarray:
        result = weights[f"{name}.weight"] @ values
        result += weights[f"{name}.bias"]
        return result

    def entered(tile: slice) -> np.ndarray:
        shared = dense("shared", rectify(dense("entry", cells.shared[tile].reshape(-1, cells.shared.shape[-1]).T)))
        own = dense("part", cells.own[:, tile].swapaxes(0, 1).reshape(-1, cells.own.shape[-1]).T)
        own.reshape(len(own), -1, parts, keys)[:] += shared.reshape(len(own), -1, 1, keys)
        return rectify(own)

    states = list(map(entered, tiles))
    lags = np.arange(TILE)[:, None] - np.arange(TILE + 2 * TIME_REACH) + 2 * TIME_REACH
    for layer in (f"layers.{number}" for number in range(LAYERS)):
        over_time = np.pad(weights[f"{layer}.time"], [(0, 0), (0, TILE)]).take(lags, axis=1)
        over_keys = weights[f"{layer}.interval"].take(cells.keys[:, None] - cells.keys + KEYS - 1, axis=1)
        timed, keyed = len(over_time), len(over_time) + len(over_keys)
        sent = [rectify(dense(f"{layer}.send", state)) for state in states]
        history = np.zeros((timed, steps + 2 * TIME_REACH, parts * keys), np.float32)
        for tile, messages in zip(tiles, sent):
            history[:, TIME_REACH:][:, tile] = messages[:timed].reshape(timed, -1, parts * keys)
        for tile, state, messages in zip(tiles, states, sent):
            size = tile.stop - tile.start
            taps, around = over_time[:, :size, : size + 2 * TIME_REACH], history[:, tile.start :]
            np.matmul(taps, around[:, : taps.shape[2]], out=messages[:timed].reshape(timed, size, -1))
            by_key = messages[timed:keyed].reshape(len(over_keys), -1, keys)
            by_key[:] = by_key @ over_keys
            told = messages[keyed:].reshape(-1, parts, keys)
            np.subtract(np.ones((1, parts), np.float32) @ told, told, out=told)
            hidden = dense(f"{layer}.own", state)
            hidden += weights[f"{layer}.receive"] @ messages
            state += dense(f"{layer}.update", rectify(hidden))
    found = np.hstack([dense("exit", state) for state in states]).reshape(-1, STEP, steps, parts, keys)
    found = found.transpose(0, 3, 2, 1, 4).reshape(-1, parts, STEP * steps, keys)
    return np.stack([expit(found[0]), expit(found[1]), found[2] + cells.centre, found[3] + cells.bend])
