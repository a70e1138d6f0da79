"""The network that assigns notes to players.

Attention layers, biased by how each pair of notes is related, give every note an embedding and every pair a few
affinities. Then, as in mean-field inference, each note's probabilities over the parts are revised a few times from
those of the notes that it has affinities with, and from each part's mean embedding over the whole recording. The
means are what keeps a player in one part after a long rest; the idea is that of slot attention (Locatello and
others, "Object-centric learning with slot attention", NeurIPS 2020).

Arrays are (recordings, blocks, notes, ...): a block of notes sees itself and the blocks beside it. Fitting runs this
very code on torch tensors, which is why it takes the array module `xp` and sticks to what both offer.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

LAYERS, HEADS = 3, 4
MOST_PLAYERS = 6  # that it can count
BLOCKS_AT_ONCE = 8  # bounds the memory that pairs take


class Encoding(NamedTuple):
    """What does not depend on the number of parts. Probabilities are given as logits."""

    state: Any  # (..., notes, width)
    affinity: Any  # (..., notes, kinds, notes that it sees); the first kind is the probability of one player
    real: Any  # that it is no phantom
    count: Any  # (..., notes, MOST_PLAYERS): its vote on the number of players
    instrument: Any
    weight: Any  # (..., notes, 1): its say in a mean over notes


class Step(NamedTuple):
    """One revision, as logits of shape (..., notes, parts)."""

    owner: Any  # of the part that has most of the note's sound
    plays: Any  # that a part plays the note, alone or in unison


class Network:
    def __init__(self, weights: Mapping[str, Any], xp: Any = np) -> None:
        self.weights, self.xp = weights, xp

    def encode(self, features: Any, pairs: Callable[[slice], Any], present: Any, *, halve: bool = False) -> Encoding:
        """`pairs` gives the pair features of some blocks, and `present` (..., notes, 1) is 0 for padding.

        With `halve` the attention biases are kept as half floats, to save memory.
        """
        xp, dense, layer = self.xp, self._dense, self._layer
        state = dense("embed", layer("entry", features))
        spans = [slice(first, first + BLOCKS_AT_ONCE) for first in range(0, features.shape[1], BLOCKS_AT_ONCE)]

        def biases(own: Any) -> Any:
            bias = xp.moveaxis(dense("bias", layer("relation", own)) + 30 * (own[..., :1] - 1), -1, 2)
            return bias.astype(np.float16) if halve else bias

        def attended(span: slice, bias: Any) -> Any:
            return self.softmax(self._products(query[:, span], key[:, span]) + bias) @ self._by_head(value[:, span])

        every_bias = [biases(pairs(span)) for span in spans]
        for n in range(LAYERS):
            plain, heads = self._normalised(state), slice(n * HEADS, (n + 1) * HEADS)
            query = dense(f"query{n}", plain)
            key, value = (self._seen(dense(f"{name}{n}", plain)) for name in ("key", "value"))
            heard = xp.concatenate([attended(span, bias[:, :, heads]) for span, bias in zip(spans, every_bias)], 1)
            state = state + dense(f"merge{n}", heard.swapaxes(2, 3).reshape(state.shape))
            state = state + dense(f"narrow{n}", layer(f"widen{n}", self._normalised(state)))
        del every_bias
        state = self._normalised(state)
        query, key = dense("query", state), self._seen(dense("key", state))
        rows, columns = dense("row", state)[:, :, :, None], self._seen(dense("column", state))[:, :, None]

        def affinities(span: slice) -> Any:
            own, products = pairs(span), xp.moveaxis(self._products(query[:, span], key[:, span]), 2, -1)
            hidden = layer("pair", xp.concatenate([own, products], -1), rows[:, span] + columns[:, span])
            return (self.sigmoid(dense("exit_affinity", hidden)) * own[..., :1]).swapaxes(-1, -2)

        # Filled in place and in order, since this is the largest array, and joining or reshaping it would copy it.
        shape = *state.shape[:3], len(self.weights["exit_affinity.bias"]), key.shape[2]
        affinity = xp.empty(shape, dtype=state.dtype)
        for span in spans:
            affinity[:, span] = affinities(span)
        real, weight = dense("exit_real", state), self.sigmoid(dense("exit_weight", state)) * present
        count = dense("exit_count", layer("count", state))
        return Encoding(state, affinity, real, count, dense("exit_instrument", state), weight)

    def revise(
        self, notes: Encoding, instruments: Any, pins: Any, nudge: Callable[[Any], Any] | None = None
    ) -> Iterator[Step]:
        """Revisions without end.

        `instruments` (recordings, parts, instruments) is 1 where a part's is known, and `pins` (..., notes, parts)
        where a note's part is. `nudge` may add logits of its own, given the probabilities so far.
        """
        xp, dense, layer = self.xp, self._dense, self._layer
        parts = pins.shape[-1]
        whole = self._mean(notes.weight, notes.state)[:, None]
        identity = layer("seed", xp.concatenate([instruments, 0 * instruments[..., :1] + self._ranks(parts)], -1))
        pinned = 2 * pins - pins.sum(-1)[..., None]
        start = (dense("note", notes.state) + dense("whole_piece", whole))[..., None, :]
        state = dense("start", layer("pin", pinned[..., None], start + dense("part", identity)[:, None, None]))
        timbre = dense("timbre", notes.state)
        affinity = notes.affinity.reshape(*notes.affinity.shape[:2], -1, notes.affinity.shape[-1])
        chances = None
        while True:
            logits = dense("exit_part", self._normalised(state))
            owner = logits[..., 0] + 12 * pinned + (nudge(chances) if nudge and chances is not None else 0)
            yield Step(owner, logits[..., 1])
            chances = self.softmax(owner)
            support = (affinity @ self._seen(chances)).reshape(*notes.affinity.shape[:-1], parts).swapaxes(-1, -2)
            distance = (timbre[..., None, :] - self._mean(chances * notes.weight, timbre)[:, None, None]) ** 2
            size = xp.log(self._mean(notes.weight, chances * parts) + 0.03)[:, None, :, :, None]
            inputs = [self._normalised(state), xp.log(support + 0.03) / 2, xp.log1p(distance)]
            inputs += [2 * support / (support.sum(-2)[..., None, :] + 0.1), size + 0 * chances[..., None]]
            hidden = layer("revise", xp.concatenate([*inputs, 2 * chances[..., None]], -1))
            rivals = dense("rivals", hidden.mean(-2))[..., None, :]
            state = state + dense("change", layer("compare", hidden, rivals))

    def name(self, notes: Encoding, chances: Any) -> Any:
        """Logits (recordings, parts, instruments) of what plays each part."""
        return self._dense("exit_name", self._layer("name", self._mean(chances * notes.weight, notes.state)))

    def softmax(self, values: Any) -> Any:
        if self.xp is not np:
            return values.softmax(-1)
        odds = np.exp(values - values.max(-1, keepdims=True))
        return odds / odds.sum(-1, keepdims=True)

    def sigmoid(self, values: Any) -> Any:
        return np.tanh(values / 2) / 2 + 0.5 if self.xp is np else values.sigmoid()

    def _dense(self, name: str, values: Any) -> Any:
        weight, bias = self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]
        if self.xp is not np:
            return self.xp.nn.functional.linear(values, weight, bias)
        return (values.reshape(-1, values.shape[-1]) @ weight.T + bias).reshape(*values.shape[:-1], -1)

    def _layer(self, name: str, values: Any, more: Any = None) -> Any:
        result = self._dense(name, values) if more is None else self._dense(name, values) + more
        return np.maximum(result, 0, out=result) if self.xp is np else result.relu()

    def _normalised(self, values: Any) -> Any:
        if self.xp is not np:
            return self.xp.nn.functional.rms_norm(values, values.shape[-1:], eps=1e-3)
        return values / np.sqrt((values * values).mean(-1, keepdims=True) + 1e-3)

    def _by_head(self, values: Any) -> Any:
        return values.reshape(*values.shape[:-1], HEADS, -1).swapaxes(2, 3)

    def _products(self, query: Any, key: Any) -> Any:
        return self._by_head(query * (query.shape[-1] / HEADS) ** -0.5) @ self._by_head(key).swapaxes(-1, -2)

    def _seen(self, values: Any) -> Any:
        """For each block, the values of the notes that it sees. What wraps around has no pair features."""
        if values.shape[1] == 1:
            return values
        return self.xp.concatenate([self.xp.roll(values, 1, 1), values, self.xp.roll(values, -1, 1)], 2)

    def _mean(self, weights: Any, values: Any) -> Any:
        """(recordings, columns of `weights`, columns of `values`), over all notes."""
        weights, values = (own.reshape(len(own), -1, own.shape[-1]) for own in (weights, values))
        return weights.swapaxes(1, 2) @ values / (weights.sum(1)[..., None] + 0.05)

    def _ranks(self, parts: int) -> Any:
        """What tells the parts apart at first. They tend to come out from the lowest up, with a piano first."""
        rank = np.arange(parts)
        place = (rank + 0.5) / parts
        columns = [2 * place - 1, np.cos(2 * np.pi * place), rank == 0, rank == 1, rank == parts - 2, rank == parts - 1]
        sizes = np.eye(MOST_PLAYERS)[[min(parts, MOST_PLAYERS) - 1] * parts]
        return self.xp.asarray(np.column_stack([*columns, sizes]).astype(np.float32))
