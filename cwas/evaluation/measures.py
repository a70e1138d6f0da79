"""`evaluate`: measure separated stems against the true ones. Every measure is in dB."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from cwas.core.errors import CwasWarning, InputError
from cwas.evaluation.bss import Correlations
from cwas.evaluation.stem_sets import NamedRecording, open_stems

LIMIT_DB = 100.0  # rounding decides beyond this, either way
MAX_JOINT = 12  # true sources for SIR and SAR, whose memory grows with the square: 300 MB at this many
LENGTH_SLACK = 0.1  # s; encoders pad a file by less


@dataclass(frozen=True)
class Measures:
    """How well one true source was separated, in dB within ±100. A measure that is not defined is NaN.

    Attributes
    ----------
    truth, stem : str
        Names of the true source and of the stem paired with it; `stem` is None if none was left for it.
    snr : float
        Signal-to-noise ratio of the waveform, which forgives nothing. 0 for a missing or silent stem.
    si_sdr : float
        Scale-invariant SDR, which forgives a gain.
    sdr, sir, sar : float
        BSS Eval 3's ratios to all distortion, to interference and to artefacts, which forgive a 512-tap filter.
    """

    truth: str
    stem: str | None
    snr: float = math.nan
    si_sdr: float = math.nan
    sdr: float = math.nan
    sir: float = math.nan
    sar: float = math.nan


def evaluate(stems: Any, truths: Any, rate: int | None = None) -> list[Measures]:
    """Measure separated stems against the true sources, pairing them for the best match.

    Parameters
    ----------
    stems, truths : folder, Separation or sequence of paths or arrays
        The estimates and the true sources, in any order and number, with one sample rate and channel count.
        Of a folder that cwas wrote, only the sources count. Shorter signals are padded with silence.
    rate : int, optional
        Sample rate of the arrays in Hz, unless a file or a Separation among the arguments tells it.

    Returns
    -------
    list of Measures
        One for each true source, in order, with `truth`, `stem`, `snr`, `si_sdr`, `sdr`, `sir` and `sar`.

    Raises
    ------
    CwasError
        If a signal cannot be read, or the rates or channel counts differ.

    Examples
    --------
    >>> import numpy as np, cwas
    >>> a, b = np.random.default_rng(0).normal(size=(2, 22050))
    >>> [(m.truth, m.stem, round(m.snr)) for m in cwas.evaluate([b + 0.1 * a, a + 0.01 * b], [a, b], 22050)]
    [('truth 1', 'stem 2', 40), ('truth 2', 'stem 1', 20)]
    """
    with ExitStack() as resources:
        found, true = open_stems(stems, truths, rate, resources)
        _check_alike([*true, *found])
        recordings = [stem.recording for stem in true], [stem.recording for stem in found]
        channels = [Correlations.of(*recordings, channel) for channel in range(true[0].recording.channels)]
    energies = np.sum([channel.truths[:, :, 0].diagonal() for channel in channels], axis=0)
    if not energies.any():
        raise InputError(f"{true[0].recording.label}: it is silent, and so is every other true source")
    pairs = _pair(channels, energies)
    _report_unpaired(true, found, energies, pairs)
    measured = _measure(channels, energies, pairs)
    unpaired = [() if energy == 0 else (0.0,) for energy in energies]
    return [
        Measures(
            truth.name, found[pairs[index]].name if index in pairs else None, *measured.get(index, unpaired[index])
        )
        for index, truth in enumerate(true)
    ]


def _check_alike(stems: Sequence[NamedRecording]) -> None:
    first, *others = recordings = [stem.recording for stem in stems]
    for other in others:
        if other.rate != first.rate:
            raise InputError(f"{other.label} is at {other.rate} Hz but {first.label} at {first.rate}; resample one")
        if other.channels != first.channels:
            raise InputError(
                f"{other.label} and {first.label} differ in channels: {other.channels} and {first.channels}"
            )
    short, long = (choose(recordings, key=lambda recording: recording.length) for choose in (min, max))
    if long.duration - short.duration > LENGTH_SLACK:
        _warn(
            f"{short.label} lasts {short.duration:.2f} s and {long.label} {long.duration:.2f} s; padding with silence"
        )


def _pair(channels: Sequence[Correlations], energies: np.ndarray) -> dict[int, int]:
    """The stem for each true source, for the best total SI-SDR once a codec's or a filter's delay is forgiven."""
    sounding = np.flatnonzero(energies)
    stem_energies = np.sum([channel.energies for channel in channels], axis=0)
    peaks = np.square(np.sum([channel.stems for channel in channels], axis=0)).max(axis=2)
    table = [[_ratio(p / energies[i], e - p / energies[i]) for p, e in zip(peaks[i], stem_energies)] for i in sounding]
    rows, columns = linear_sum_assignment(np.nan_to_num(table, nan=-LIMIT_DB), maximize=True)
    return dict(zip(sounding[rows].tolist(), columns.tolist()))


def _measure(channels: Sequence[Correlations], energies: np.ndarray, pairs: dict[int, int]) -> dict[int, list[float]]:
    """SNR, SI-SDR, SDR, SIR and SAR of each paired true source, from energies summed over the channels."""
    joint = np.full(len(pairs), np.nan)
    if np.count_nonzero(energies) > MAX_JOINT:
        _warn(f"SIR and SAR are left out for more than {MAX_JOINT} true sources")
    elif pairs:
        joint = np.sum([c.explained(range(len(energies)), list(pairs.values())) for c in channels], axis=0)
    measured = {}
    for (truth, stem), explained in zip(pairs.items(), joint):
        total = sum(channel.energies[stem] for channel in channels)
        product = sum(channel.stems[truth, stem, 0] for channel in channels)
        filtered = sum(channel.explained([truth], [stem])[0] for channel in channels)
        scaled = product**2 / energies[truth]
        measured[truth] = [
            _ratio(energies[truth], energies[truth] - 2 * product + total),
            _ratio(scaled, total - scaled),
            _ratio(filtered, total - filtered),
            _ratio(filtered, explained - filtered),
            _ratio(explained, total - explained),
        ]
    return measured


def _ratio(signal: float, noise: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.clip(10 * np.log10(signal / np.maximum(noise, 0)), -LIMIT_DB, LIMIT_DB))


def _report_unpaired(
    true: Sequence[NamedRecording], found: Sequence[NamedRecording], energies: np.ndarray, pairs: dict[int, int]
) -> None:
    groups = {
        "silent true sources are not measured": [s for s, energy in zip(true, energies) if not energy],
        "no stem is left for": [s for index, s in enumerate(true) if energies[index] and index not in pairs],
        "no true source is left for": [s for index, s in enumerate(found) if index not in pairs.values()],
    }
    for message, stems in groups.items():
        if stems:
            _warn(f"{message}: {', '.join(stem.name for stem in stems)}")


def _warn(message: str) -> None:
    warnings.warn(message, CwasWarning, stacklevel=4)
