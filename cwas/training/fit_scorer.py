"""Fit the scorer to the notes that sound in each frame of random scenes."""

from __future__ import annotations

from collections import deque

import numpy as np
import torch
from torch import Tensor, nn

from cwas.notes import scorer
from cwas.notes.candidates import find_candidates
from cwas.notes.features import FEATURES, describe
from cwas.notes.peaks import frame_peaks
from cwas.notes.salience import FRAME_RATE, KEYS, LOWEST_KEY
from cwas.notes.scorer import CHANCES
from cwas.training.axial import Dense, toeplitz
from cwas.training.optimise import Stage, mixed_precision, optimise
from cwas.training.rendering.bank import CONTROL
from cwas.training.rendering.rooms import RATE
from cwas.training.rendering.studio import Scene, Studio
from cwas.wavelet.frames import GridSpectrum

WIDTH, TIME_CHANNELS, INTERVAL_CHANNELS = 48, 20, 12
OUTPUTS = 6
SECONDS = 3.6  # with the transform's guard, a whole number
FRAMES = round(SECONDS * FRAME_RATE)
BATCH = 3
POOL = 400  # scenes kept for reuse, since drawing one costs as much as learning from it
CHORDS = 0.22  # share of the scenes that are single notes
FAINT = 10 ** (-32 / 20)  # below this share of its peak, a note may count as sounding or not
OWN_KEY, NEAR_KEY = 0.6, 0.8  # semitones within which a key must report a note, and within which it may
WIDEST_BEND = 2.5  # semitones


def example(scene: Scene) -> list[Tensor]:
    """Features (frames, keys, features), then targets and their weights (OUTPUTS, frames, keys)."""
    spectrum = GridSpectrum.of(scene.mix / np.abs(scene.mix).max(), RATE)
    peaks = frame_peaks(spectrum, FRAMES)
    keys, times = np.arange(KEYS) + LOWEST_KEY, np.arange(FRAMES) / FRAME_RATE
    players, onset, unsure, struck, centre, bend = np.zeros((6, FRAMES, KEYS), np.float32)
    for stem in scene.stems:
        sounding = np.zeros((FRAMES, KEYS), bool)
        for note in stem.notes:
            since, own = times - note.start, np.abs(keys - note.midi) <= OWN_KEY
            bent, level = (np.interp(since * CONTROL, np.arange(len(x)), x)[:, None] for x in (note.bend, note.level))
            during = ((since >= 0) & (times < note.end))[:, None]
            clear = during & own & (level > FAINT)
            unsure += during & (np.abs(keys - note.midi) <= NEAR_KEY) & ~clear
            onset = np.maximum(onset, own * np.exp(-0.5 * (since[:, None] / 0.022) ** 2))
            centre, bend = np.where(clear, note.midi - keys, centre), np.where(clear, bent, bend)
            sounding |= clear
        players += sounding
        struck += sounding * stem.struck
    weight, alone = np.where((unsure > 0) & (players == 0), 0.1, 1), players == 1
    chances = [(players > 0) + (1 - weight) * 0.6, onset, players > 1, struck / np.maximum(players, 1)]
    targets = np.stack([*chances, centre, bend.clip(-WIDEST_BEND, WIDEST_BEND)])
    weights = np.stack([weight, 2 + 0 * weight, 0.4 * (players > 0), 0.3 * (players > 0), alone, alone])
    arrays = (describe(spectrum, peaks, find_candidates(peaks)), targets, weights)
    return [torch.from_numpy(np.asarray(array, np.float32)).bfloat16() for array in arrays]


class Layer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        channels = TIME_CHANNELS + INTERVAL_CHANNELS
        self.send, self.own, self.update = Dense(WIDTH, channels), Dense(WIDTH, WIDTH), Dense(WIDTH, WIDTH, 0.03)
        self.receive = nn.Parameter(torch.randn(WIDTH, channels) / channels**0.5)
        # Start as averages of many lengths over the past, the future or both.
        lags = torch.arange(-scorer.TIME_REACH, scorer.TIME_REACH + 1.0)
        sides = torch.stack([(lags > 0, lags < 0, lags == lags)[n % 3] for n in range(TIME_CHANNELS)])
        taps = sides * torch.exp(-lags.abs() / torch.logspace(-0.2, 1.5, TIME_CHANNELS)[:, None])
        self.time = nn.Parameter(taps / taps.sum(1, keepdim=True))
        steps = torch.tensor([1, 12, 19, 24, 7, 28])
        interval = 0.01 * torch.randn(INTERVAL_CHANNELS, 2 * KEYS - 1)
        interval[torch.arange(INTERVAL_CHANNELS), KEYS - 1 + torch.cat([steps, -steps])] = 0.7
        self.interval = nn.Parameter(interval)

    def forward(self, state: Tensor) -> Tensor:
        over_time, over_keys = toeplitz(self.time.to(state.dtype), FRAMES), toeplitz(self.interval, KEYS)
        timed, keyed = self.send(state).relu().split([TIME_CHANNELS, INTERVAL_CHANNELS])
        timed = over_time @ timed.view(TIME_CHANNELS, FRAMES, -1)
        keyed = keyed.view(INTERVAL_CHANNELS, -1, KEYS) @ over_keys
        messages = torch.cat([timed.flatten(1), keyed.flatten(1)])
        return state + self.update(torch.addmm(self.own(state), self.receive, messages).relu())


class Network(nn.Module):
    """`scorer.score` again, on (frames, batch, keys, features), before the sigmoid."""

    def __init__(self) -> None:
        super().__init__()
        self.entry, self.exit = Dense(FEATURES, WIDTH, 1.5), Dense(WIDTH, OUTPUTS, 0.05)
        self.layers = nn.Sequential(*(Layer() for _ in range(scorer.LAYERS)))
        self.exit.bias.data[:, 0] = torch.tensor([-3.5, -5.5, -3, -1, 0, 0])

    def forward(self, features: Tensor) -> Tensor:
        state = self.layers(self.entry(features.view(-1, FEATURES).T).relu())
        return self.exit(state).view(OUTPUTS, FRAMES, -1, KEYS)


def _drawn(studio: Studio) -> list[Tensor]:
    return example(studio.chord(SECONDS) if studio.rng.random() < CHORDS else studio.piece(SECONDS, 0.15))


def _losses(network: Network, features: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """Of each output, per frame."""
    with mixed_precision():
        found = network(features[:, None].float())[:, :, 0].float()
    targets = targets.float()
    chances = nn.functional.binary_cross_entropy_with_logits(found[:CHANCES], targets[:CHANCES], reduction="none")
    pitches = nn.functional.smooth_l1_loss(found[CHANCES:], targets[CHANCES:], reduction="none", beta=0.1)
    return (torch.cat([chances, pitches]) * weights).sum((1, 2)) / FRAMES


def fit(stage: Stage) -> nn.Module:
    network, (seed, count) = Network(), stage.options["held_out"]
    pool: deque[list[Tensor]] = deque(maxlen=POOL)
    checks = [_drawn(Studio(stage.held_out, [seed, number])) for number in range(count)]

    def learn(step: int) -> dict[str, float]:
        studio = Studio(stage.material, [stage.options["seed"], step])
        pool.extend(_drawn(studio) for _ in range(1 if len(pool) > POOL // 4 else BATCH))
        rows = []
        for own in [pool[-1], *(pool[n] for n in studio.rng.choice(len(pool), BATCH - 1))]:
            losses = _losses(network, *own)
            (losses.sum() / BATCH).backward()
            rows.append(losses.tolist())
        return dict(zip(("active", "onset", "doubled", "struck", "centre", "bend"), np.mean(rows, axis=0)))

    optimise(network, stage, learn, lambda: np.mean([_losses(network, *own).sum() for own in checks]), clip=2.0)
    return network
