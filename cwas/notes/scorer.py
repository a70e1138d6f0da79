"""A small network that scores all candidate notes together, over time.

Each layer mixes a candidate's own numbers with its past and future, and with the candidates at every interval
from it. cwas/training/fit_scorer.py fits the weights in scorer.npz.
"""

from functools import lru_cache, partial

import numpy as np
from scipy.special import expit

from cwas.core.axial import Layer, layer_of, rectify
from cwas.core.compute import load_weights, parallel

LAYERS = 6
CHANCES = 4  # outputs that are probabilities
TIME_REACH = 30  # frames that one layer looks back and ahead
TILE = 32  # frames at once, or a few more, which stay in the processor's cache; no fewer than TIME_REACH


def score(features: np.ndarray, stride: int = 1) -> np.ndarray:
    """From (frames, keys, features) to (6, frames, keys), for frames that are `stride` times the usual apart.

    First the probabilities that a note sounds, starts, is doubled and is struck. Then, in semitones, how far the
    pitch that it is heard as lies from the key, and how far vibrato or a glide bends it from there just now.
    """
    weights, (frames, keys, _) = load_weights("cwas.notes", "scorer.npz"), features.shape
    size = max(-(-frames // (2 * max(frames // (2 * TILE), 1))), TILE)  # an even number of tiles suits two cores
    layers, tiles, reach = layers_for(keys, size, stride), -(-frames // size), TIME_REACH // stride
    width, timed = len(weights["entry.weight"]), len(layers[0].over_time)
    # A tile's state, its messages and a row of ones lie together, so that one product is a whole layer with its bias.
    state = np.zeros((tiles, 1 + width + len(layers[0].send), size * keys), np.float32)
    state[:, 0] = 1
    # Messages over time, with silence around: those of one layer are read while those of the next are written.
    history = np.zeros((2, timed, (tiles + 2) * size, keys), np.float32)

    def advance(done: int, number: int) -> None:
        """Finish a layer on one tile, and begin the next while the tile is in the cache."""
        tile, first = state[number], number * size
        if done:
            layer, hidden = layers[done - 1], np.empty((1 + width, size * keys), np.float32)
            around = history[(done - 1) % 2, :, size + first - reach : 2 * size + first + reach]
            np.matmul(layer.over_time, around, out=tile[1 + width : 1 + width + timed].reshape(-1, size, keys))
            hidden[0] = 1
            rectify(np.matmul(layer.receive, tile, out=hidden[1:]))
            tile[1 : 1 + width] += layer.update @ hidden
        else:
            own = features[first : first + size].reshape(-1, features.shape[2])
            tile[1 : 1 + width, : len(own)] = rectify(weights["entry.weight"] @ own.T + weights["entry.bias"])
        if done < LAYERS:
            messages = rectify(layers[done].send @ tile[: 1 + width]).reshape(-1, size, keys)
            history[done % 2, :, size + first : size + min(first + size, frames)] = messages[:timed, : frames - first]
            np.matmul(messages[timed:], layers[done].over_rows, out=tile[1 + width + timed :].reshape(-1, size, keys))

    for done in range(LAYERS + 1):
        parallel(partial(advance, done), range(tiles))
    found = np.hstack([weights["exit.bias"], weights["exit.weight"]]) @ state[:, : 1 + width]
    found = found.swapaxes(0, 1).reshape(-1, tiles * size, keys)[:, :frames]
    expit(found[:CHANCES], out=found[:CHANCES])
    return found


@lru_cache(4)
def layers_for(keys: int, size: int, stride: int) -> list[Layer]:
    weights = load_weights("cwas.notes", "scorer.npz")
    return [layer_of(weights, f"layers.{number}", np.arange(keys), size, stride) for number in range(LAYERS)]
