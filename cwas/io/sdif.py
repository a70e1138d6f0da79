"""Write partials as SDIF sinusoidal tracks (1TRC), which Loris, SPEAR and IRCAM's tools read."""

from __future__ import annotations

import math
import os
import struct
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from cwas.core.errors import OptionError
from cwas.core.partial import Partial
from cwas.core.track import CLOSEST, FRAME_RATE, Track
from cwas.io.atomic import new_file

HOP = 0.005  # s between frames, which follows an attack
AUDIBLE = 1e-3  # of a region's peak amplitude; its track runs from the first such point to the last
BATCH = 200  # frames computed at once, to bound the memory
FILE_HEADER = struct.pack(">4siii", b"SDIF", 8, 3, 1)  # the size of the rest, the format's version, its types'
FLOAT64 = 0x0008
COLUMNS = 4  # index, Hz, amplitude, phase


def export_sdif(partials: Iterable[Partial], path: str | os.PathLike[str], *, force: bool = False) -> None:
    """Save partials as an SDIF file of 1TRC frames.

    Frames lie 5 ms apart, or 2.5 ms if there are tracks. Each has a row for every partial that sounds in it: its
    place in `partials` counted from 1, frequency in Hz, linear amplitude, and cosine phase in radians. Channels are
    merged as in `Partial`.

    Parameters
    ----------
    partials : iterable of Partial
        Of any kind. What lies before 0 s is left out.
    path : path
        The file to write, usually named ``*.sdif``.
    force : bool
        Replace the file if it exists.

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, cwas
    >>> sine = np.sin(2 * np.pi * 440 * np.arange(22050) / 22050)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cwas.export_sdif(cwas.analyze(sine, 22050).partials, f"{folder}/sine.sdif")
    ...     pathlib.Path(folder, "sine.sdif").read_bytes()[:4]
    b'SDIF'
    """
    chosen = list(partials) if isinstance(partials, Iterable) else [partials]
    if not all(isinstance(partial, Partial) for partial in chosen):
        raise OptionError("export_sdif takes a list of partials, such as analysis.partials or note.partials")
    with new_file(path, force=force) as temporary:
        write_sdif(chosen, temporary)


def write_sdif(partials: Sequence[Partial], path: str | os.PathLike[str]) -> None:
    """Write straight to `path`, whatever is there."""
    with open(path, "wb") as file:
        file.write(FILE_HEADER)
        for time, rows in _frames(partials):
            matrix = struct.pack(">4siii", b"1TRC", FLOAT64, len(rows), COLUMNS) + rows.astype(">f8").tobytes()
            frame = struct.pack(">dii", time, 0, 1) + matrix  # stream 0, one matrix
            file.write(struct.pack(">4si", b"1TRC", len(frame)) + frame)


def _span(partial: Partial, hop: float) -> tuple[int, int]:
    """The first frame of a partial's track and the one after its last."""
    if isinstance(partial, Track) and partial.amplitude.any():
        first, last = (partial.times[0] + CLOSEST) / hop, (partial.times[-1] - CLOSEST) / hop
        return max(math.floor(first), 0), math.ceil(last) + 1
    times = partial.times[partial.amplitude > AUDIBLE * partial.amplitude.max(initial=0)]
    return (max(math.ceil(times[0] / hop), 0), math.floor(times[-1] / hop) + 1) if len(times) else (0, 0)


def _frames(partials: Sequence[Partial]) -> Iterator[tuple[float, np.ndarray]]:
    # Measured tracks lose nothing if the frames meet their breakpoints.
    hop = 1 / FRAME_RATE if any(isinstance(partial, Track) for partial in partials) else HOP
    firsts, lasts = np.array([_span(partial, hop) for partial in partials], int).reshape(-1, 2).T
    for batch in range(0, lasts.max(initial=0), BATCH):
        present = np.flatnonzero((firsts < batch + BATCH) & (lasts > batch)).tolist()
        if not present:
            continue
        frames = batch + np.arange(BATCH)
        values = np.array([_sampled(partials[index], index + 1, hop * frames) for index in present])
        begins, ends = firsts[present], lasts[present]
        for column, frame in enumerate(frames):
            if (sounding := (begins <= frame) & (frame < ends)).any():
                yield hop * frame, values[sounding, :, column]


def _sampled(partial: Partial, index: int, times: np.ndarray) -> np.ndarray:
    """The columns of 1TRC at `times`: shape (COLUMNS, times)."""
    hz, amplitude, phase = partial._at(times)
    return np.stack([np.full(len(times), index), hz, amplitude, phase % (2 * np.pi)])
