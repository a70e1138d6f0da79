"""Additive synthesis: partials to sound, as x(t) = sum over partials i of A_i(t) cos(phi_i(t)).

J. Ponce de León and J. R. Beltrán, "Blind separation of overlapping partials in harmonic musical notes using
amplitude and phase reconstruction", EURASIP Journal on Advances in Signal Processing 2012:223, equation 9.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from cwas.core.checks import whole_number
from cwas.core.errors import InputError
from cwas.core.limits import MAX_RATE, MAX_SECONDS, MIN_RATE
from cwas.core.note_event import Clip
from cwas.core.partial import Frame, Partial
from cwas.core.recording import Layout
from cwas.core.track import Track
from cwas.wavelet.spectrum import add_wrapped


def synthesize(partials: Iterable[Partial], rate: int, length: int | None = None) -> np.ndarray:
    """Add partials up to sound.

    Parameters
    ----------
    partials : iterable of Partial
        From any analyses or notes with the same number of channels; a track with one channel sounds in all.
        Each sounds at its own time.
    rate : int
        Sample rate of the result in Hz. It need not be the one that was analysed.
    length : int, optional
        Samples in the result. By default it ends where the audio that the partials came from ends, stretched and
        delayed as they were.

    Returns
    -------
    ndarray
        Laid out like the audio that the first partial came from. What lies above half the rate is left out.

    Examples
    --------
    >>> import numpy as np, cwas
    >>> noise = np.random.default_rng(0).standard_normal(8000)
    >>> partials = cwas.analyze(noise, 8000).partials
    >>> np.allclose(cwas.synthesize(partials, 8000), noise)
    True
    """
    rate = whole_number("the sample rate in Hz", rate, MIN_RATE, MAX_RATE)
    if length is not None:
        length = whole_number("length in samples", length, 0, MAX_SECONDS * rate)
    chosen = checked(partials)
    if not chosen:
        return np.zeros(length or 0, np.float32)
    if length is None:
        length = max(0, *(round(partial._frame.stop * rate / partial._frame.rate) for partial in chosen))
    layout = replace(layout_of(chosen, chosen[0]._frame.layout), length=length)
    return layout.restore(Clip(0, render(chosen, rate, layout)))


def layout_of(partials: Sequence[Partial], otherwise: Layout) -> Layout:
    """That of the first partial which sets the number of channels, as all do but the tracks that have one."""
    layouts = [one._frame.layout for one in partials if not isinstance(one, Track) or one._frame.layout.channels > 1]
    if any(layout.channels != layouts[0].channels for layout in layouts):
        raise InputError("partials: they come from sounds with different numbers of channels")
    return layouts[0] if layouts else otherwise


def render(partials: Sequence[Partial], rate: int, layout: Layout) -> np.ndarray:
    """The sum as (channels, samples)."""
    total: np.ndarray = np.zeros((layout.channels, layout.length), layout.dtype)
    frames: dict[Frame, list[Partial]] = {}
    for partial in partials:
        if not isinstance(partial, Track):
            frames.setdefault(partial._frame, []).append(partial)
    for frame, members in frames.items():
        _resampled(sum_partials(members), frame.rate, rate).add_to(total)
    if tracks := [partial for partial in partials if isinstance(partial, Track)]:
        from cwas.wavelet.oscillators import add_tracks  # bands need no numba

        add_tracks(tracks, rate, total)
    return total


def sum_partials(partials: Sequence[Partial]) -> Clip:
    """The sound of one or more partials of the same frame, in one full-size transform however many they are."""
    frame = partials[0]._frame
    spectrum = np.zeros((frame.layout.channels, frame.size), complex)
    for partial in partials:
        first, bins = partial._spectrum()
        add_wrapped(spectrum, bins, first)
    half = frame.size // 2
    folded = spectrum[:, : half + 1]
    folded[:, 1:] += spectrum[:, : half - 1 : -1].conj()
    folded[:, 0] *= 2
    samples = fft.irfft(folded, frame.size, norm="forward")[:, : frame.layout.length] / 2
    return Clip(frame.start, samples.astype(frame.layout.dtype, copy=False))


def checked(partials: Any) -> list[Partial]:
    """`partials` as a list, refusing anything else than a partial or an iterable of them."""
    found = list(partials) if isinstance(partials, Iterable) else [partials]
    for item in found:
        if not isinstance(item, Partial):
            raise InputError(f"partials: expected Partial objects, not {type(item).__name__}")
    return found


def _resampled(clip: Clip, rate: int, target: int) -> Clip:
    if rate == target:
        return clip
    import soxr

    # Begin on a sample that both rates have, so that the clip keeps its exact time.
    lead = clip.start % (rate // int(np.gcd(rate, target)))
    samples = np.pad(clip.samples, ((0, 0), (lead, 0)))
    return Clip((clip.start - lead) * target // rate, soxr.resample(samples.T, rate, target, "VHQ").T)
