"""A small network on a grid of parts, time steps and rows, which are keys or bands.

Each layer mixes a cell's own numbers along each axis: with its past and future, with the part's other rows, and with
the same row in the other parts. No part has weights of its own, so there can be any number of them.
cwas/training/axial.py is the same network for fitting.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

TIME_REACH = 40  # steps that one layer looks back and ahead
TILE = 25  # steps at once, which stay in the processor's cache


class Layer(NamedTuple):
    """Its matrices. The first three have their bias as the first column."""

    send: np.ndarray
    receive: np.ndarray
    update: np.ndarray
    over_rows: np.ndarray
    over_time: np.ndarray


def predict(
    weights: Mapping[str, np.ndarray], shared: np.ndarray, own: np.ndarray, rows: np.ndarray, stride: int = 1
) -> np.ndarray:
    """(outputs, steps, parts, rows), from features (steps, rows, n) and (parts, steps, rows, m), and row numbers.

    The steps are `stride` times as far apart as those that it was fitted to.
    """
    (parts, steps, count, _), reach = own.shape, TIME_REACH // stride
    names = [name.removesuffix(".time") for name in weights if name.endswith(".time")]
    layers = [layer_of(weights, name, rows, TILE, stride) for name in names]
    width, timed = len(weights["part.weight"]), len(layers[0].over_time)
    rowed, firsts = timed + len(layers[0].over_rows), range(0, steps, TILE)
    # Messages over time, with silence around: those of one layer are read while those of the next are written.
    history = np.zeros((2, timed, steps + 2 * reach, parts * count), np.float32)

    def dense(name: str, values: np.ndarray) -> np.ndarray:
        result = weights[f"{name}.weight"] @ values
        result += weights[f"{name}.bias"]
        return result

    def entered(first: int) -> np.ndarray:
        """A row of ones, the state and the messages lie together, so that one product is a layer with its bias."""
        these = slice(first, first + TILE)
        common = dense("shared", rectify(dense("entry", shared[these].reshape(-1, shared.shape[-1]).T)))
        common += weights["part.bias"]
        tile = np.empty((1 + width + len(layers[0].send), parts * common.shape[1]), np.float32)
        tile[0], state = 1, tile[1 : 1 + width]
        np.matmul(weights["part.weight"], own[:, these].swapaxes(0, 1).reshape(-1, own.shape[-1]).T, out=state)
        state.reshape(width, -1, parts, count)[:] += common.reshape(width, -1, 1, count)
        rectify(state)
        return send(0, first, tile)

    def send(number: int, first: int, tile: np.ndarray) -> np.ndarray:
        sent, messages = rectify(layers[number].send @ tile[: 1 + width]), tile[1 + width :]
        over_time = sent[:timed].reshape(timed, -1, parts * count)
        history[number % 2, :, reach + first :][:, : over_time.shape[1]] = over_time
        by_row = rowed - timed, -1, count
        np.matmul(
            sent[timed:rowed].reshape(by_row), layers[number].over_rows, out=messages[timed:rowed].reshape(by_row)
        )
        told = sent[rowed:].reshape(-1, parts, count)
        np.subtract(np.ones((1, parts), np.float32) @ told, told, out=messages[rowed:].reshape(told.shape))
        return tile

    def receive(number: int, first: int, tile: np.ndarray) -> None:
        layer, size = layers[number], tile.shape[1] // (parts * count)
        taps = layer.over_time[:, :size, : size + 2 * reach]
        around = history[number % 2, :, first : first + taps.shape[2]]
        np.matmul(taps, around, out=tile[1 + width :][:timed].reshape(timed, size, -1))
        hidden = np.empty((1 + width, tile.shape[1]), np.float32)
        hidden[0] = 1
        rectify(np.matmul(layer.receive, tile, out=hidden[1:]))
        tile[1 : 1 + width] += layer.update @ hidden

    tiles = list(map(entered, firsts))
    for number in range(len(layers)):
        for first, tile in zip(firsts, tiles):
            receive(number, first, tile)
            if number + 1 < len(layers):  # while the tile is in the cache
                send(number + 1, first, tile)
    return np.hstack([dense("exit", tile[1 : 1 + width]) for tile in tiles]).reshape(-1, steps, parts, count)


def layer_of(weights: Mapping[str, np.ndarray], layer: str, rows: np.ndarray, tile: int, stride: int) -> Layer:
    """For `tile` steps at once."""
    time, intervals = weights[f"{layer}.time"], weights[f"{layer}.interval"]
    span = (time.shape[1] - 1) // stride
    # A tap that falls between two steps is shared by both.
    taps = np.maximum(1 - np.abs(np.linspace(0, span, time.shape[1])[:, None] - np.arange(span + 1)), 0)
    lags = np.arange(tile)[:, None] - np.arange(tile + span) + span

    def joined(name: str, *more: np.ndarray) -> np.ndarray:
        return np.hstack([weights[f"{layer}.{name}.bias"], weights[f"{layer}.{name}.weight"], *more])

    return Layer(
        joined("send"),
        joined("own", weights[f"{layer}.receive"]),
        joined("update"),
        intervals.take(rows[:, None] - rows + intervals.shape[1] // 2, axis=1),
        np.pad(time @ taps, [(0, 0), (0, tile)]).astype(np.float32).take(lags, axis=1),
    )


def between_steps(values: np.ndarray, steps: int) -> np.ndarray:
    """From every second step along the second axis to all `steps`, by linear interpolation."""
    values = values.repeat(2, axis=1)
    values[:, 1:-1:2] = (values[:, 1:-1:2] + values[:, 2::2]) / 2
    return values[:, :steps]


def rectify(values: np.ndarray) -> np.ndarray:
    # Against a row of zeros, since numpy does not vectorise the maximum with a scalar.
    return np.maximum(values, np.zeros(values.shape[-1], np.float32), out=values)
