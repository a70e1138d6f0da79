"""`cwas.core.axial` for fitting."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from cwas.core.axial import TIME_REACH


class Size(NamedTuple):
    layers: int
    width: int
    channels: tuple[int, int, int]  # of the messages over time, over rows and between parts
    rows: int  # the most that two rows' numbers differ by, plus 1


class Dense(nn.Module):
    """A matrix product on channels-first values."""

    def __init__(self, inputs: int, outputs: int, scale: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, inputs) * scale / inputs**0.5)
        self.bias = nn.Parameter(torch.zeros(outputs, 1))

    def forward(self, values: Tensor) -> Tensor:
        return torch.addmm(self.bias, self.weight, values)


def toeplitz(taps: Tensor, size: int) -> Tensor:
    """A convolution matrix for each row of centred taps. Skewing copies of them is far quicker than indexing."""
    reach = taps.shape[1] // 2
    rows = nn.functional.pad(taps.flip(1), (0, size + 1 - reach))
    skewed = rows[:, None].expand(-1, size, -1).flatten(1)[:, :-size].view(len(taps), size, -1)
    return skewed[:, :, reach : reach + size].contiguous()


class Layer(nn.Module):
    def __init__(self, size: Size) -> None:
        super().__init__()
        self.channels, width, total = list(size.channels), size.width, sum(size.channels)
        self.send, self.own, self.update = Dense(width, total), Dense(width, width), Dense(width, width, 0.1)
        self.receive = nn.Parameter(torch.randn(width, total) / total**0.5)
        # Start as averages of many lengths over the past, the future or both.
        lags = torch.arange(-TIME_REACH, TIME_REACH + 1.0)
        sides = torch.stack([(lags > 0, lags < 0, lags == lags)[n % 3] for n in range(size.channels[0])])
        taps = sides * torch.exp(-lags.abs() / torch.logspace(-0.3, 1.4, size.channels[0])[:, None])
        self.time = nn.Parameter(taps / taps.sum(1, keepdim=True))
        # And as the rows that are near, above, below or anywhere, and the keys on a harmonic.
        steps = torch.arange(1.0 - size.rows, size.rows)
        near, far = torch.exp(-steps.abs() / 3) / 3, 0.1 if size.channels[1] > 8 else 0.03
        shapes = [near, near * (steps > 0), near * (steps < 0), far * (steps > 0), far * (steps < 0), far + 0 * steps]
        shapes += [0.5 * (steps.abs() == 1), torch.exp(-steps.abs() / 8) / 6]
        shapes += [0.6 * torch.isin(steps, sign * torch.tensor(own)) for own in ([12], [19, 24]) for sign in (1, -1)]
        self.interval = nn.Parameter(torch.stack(shapes[: size.channels[1]]) * (steps != 0))

    def forward(self, state: Tensor, shape: tuple[int, int, int], intervals: Tensor) -> Tensor:
        steps, parts, rows = shape
        timed, rowed, told = self.send(state).relu().split(self.channels)
        timed = toeplitz(self.time.to(state.dtype), steps) @ timed.view(len(timed), steps, -1)
        rowed = rowed.view(len(rowed), -1, rows) @ self.interval[:, intervals + self.interval.shape[1] // 2]
        told = told.view(len(told), steps, parts, rows)
        messages = torch.cat([timed.flatten(1), rowed.flatten(1), (told.sum(2, keepdim=True) - told).flatten(1)])
        return state + self.update(torch.addmm(self.own(state), self.receive, messages).relu())


class Axial(nn.Module):
    def __init__(self, size: Size, shared: int, own: int, outputs: int) -> None:
        super().__init__()
        self.entry, self.shared = Dense(shared, 2 * size.width, 1.5), Dense(2 * size.width, size.width)
        self.part, self.exit = Dense(own, size.width, 1.2), Dense(size.width, outputs, 0.05)
        self.layers = nn.ModuleList(Layer(size) for _ in range(size.layers))

    def forward(self, shared: np.ndarray, own: np.ndarray, rows: np.ndarray) -> Tensor:
        parts, steps, count, _ = own.shape
        common = self.shared(self.entry(torch.from_numpy(shared).reshape(-1, shared.shape[-1]).T).relu())
        state = self.part(torch.from_numpy(own).transpose(0, 1).reshape(-1, own.shape[-1]).T)
        state = (state.view(-1, steps, parts, count) + common.view(-1, steps, 1, count)).flatten(1).relu()
        for layer in self.layers:
            state = layer(state, (steps, parts, count), torch.from_numpy(rows[:, None] - rows))
        return self.exit(state).view(-1, steps, parts, count)
