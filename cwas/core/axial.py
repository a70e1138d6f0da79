"""A small network on a grid of parts, time steps and rows, which are keys or bands.

Each layer mixes a cell's own numbers along each axis: with its past and future, with the part's other rows, and with
the same row in the other parts. No part has weights of its own, so there can be any number of them.
cwas/training/axial.py is the same network for fitting.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

TIME_REACH = 40  # steps that one layer looks back and ahead
TILE = 25  # steps at once, which stay in the processor's cache


def predict(weights: Mapping[str, np.ndarray], shared: np.ndarray, own: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(outputs, steps, parts, rows), from features (steps, rows, n) and (parts, steps, rows, m), and row numbers."""
    parts, steps, count, _ = own.shape
    tiles = [slice(first, min(first + TILE, steps)) for first in range(0, steps, TILE)]

    def dense(name: str, values: np.ndarray) -> np.ndarray:
        result = weights[f"{name}.weight"] @ values
        result += weights[f"{name}.bias"]
        return result

    def entered(tile: slice) -> np.ndarray:
        common = dense("shared", rectify(dense("entry", shared[tile].reshape(-1, shared.shape[-1]).T)))
        state = dense("part", own[:, tile].swapaxes(0, 1).reshape(-1, own.shape[-1]).T)
        state.reshape(len(state), -1, parts, count)[:] += common.reshape(len(state), -1, 1, count)
        return rectify(state)

    states = list(map(entered, tiles))
    lags = np.arange(TILE)[:, None] - np.arange(TILE + 2 * TIME_REACH) + 2 * TIME_REACH
    for layer in (f"layers.{number}" for number in range(sum(name.endswith(".time") for name in weights))):
        over_time = np.pad(weights[f"{layer}.time"], [(0, 0), (0, TILE)]).take(lags, axis=1)
        intervals = weights[f"{layer}.interval"]
        over_rows = intervals.take(rows[:, None] - rows + intervals.shape[1] // 2, axis=1)
        timed, rowed = len(over_time), len(over_time) + len(over_rows)
        sent = [rectify(dense(f"{layer}.send", state)) for state in states]
        history = np.zeros((timed, steps + 2 * TIME_REACH, parts * count), np.float32)
        for tile, messages in zip(tiles, sent):
            history[:, TIME_REACH:][:, tile] = messages[:timed].reshape(timed, -1, parts * count)
        for tile, state, messages in zip(tiles, states, sent):
            size = tile.stop - tile.start
            taps, around = over_time[:, :size, : size + 2 * TIME_REACH], history[:, tile.start :]
            np.matmul(taps, around[:, : taps.shape[2]], out=messages[:timed].reshape(timed, size, -1))
            by_row = messages[timed:rowed].reshape(len(over_rows), -1, count)
            by_row[:] = by_row @ over_rows
            told = messages[rowed:].reshape(-1, parts, count)
            np.subtract(np.ones((1, parts), np.float32) @ told, told, out=told)
            hidden = dense(f"{layer}.own", state)
            hidden += weights[f"{layer}.receive"] @ messages
            state += dense(f"{layer}.update", rectify(hidden))
    return np.hstack([dense("exit", state) for state in states]).reshape(-1, steps, parts, count)


def rectify(values: np.ndarray) -> np.ndarray:
    # Against a row of zeros, since numpy does not vectorise the maximum with a scalar.
    return np.maximum(values, np.zeros(values.shape[-1], np.float32), out=values)
