"""Read sinusoidal tracks from SDIF: the standard 1TRC and 1HRM frames, and Loris's RBEP with its labels.

A file is a header and then frames, all big-endian. A frame has a signature, its size, a time, a stream and a count of
matrices. A matrix has a signature, a data type, rows, columns, and its values padded to eight bytes.
"""

from __future__ import annotations

import os
import struct
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cwas.core.errors import InputError
from cwas.core.limits import LARGEST_SAMPLE, MAX_SECONDS
from cwas.core.partial import Family, Partial
from cwas.core.track import CLOSEST, HIGHEST_HZ, LARGEST_PHASE, from_breakpoints
from cwas.io.text import read_bytes, read_head

MAX_BYTES = 512 << 20  # about 10 minutes of 60 tracks
MAX_TRACKS = 500_000
MAX_PIECES = 2_000_000  # frames and matrices together; 40 minutes at a frame every 2.5 ms
LONGEST_GAP, NEW_PITCH = 0.05, 0.06  # s and nepers, past which an index that returns is another track
TRACKS, HARMONICS, LORIS, LABELS = b"1TRC", b"1HRM", b"RBEP", b"RBEL"
TYPES = {0x0004: ">f4", 0x0008: ">f8", 1: ">f4", 2: ">f8", 32: ">f4", 64: ">f8"}  # the last four are older codes
CHUNK, FRAME, MATRIX = struct.Struct(">4sI"), struct.Struct(">dII"), struct.Struct(">4sIII")
INDEX, HZ, AMPLITUDE, PHASE, NOISE, OFFSET, RESAMPLED = range(7)  # columns; the last three are Loris's
CUT_SHORT = "the file is cut short"


class Matrix(NamedTuple):
    kind: bytes
    stream: int
    time: float
    frame: int  # counted among those of its kind and stream
    values: np.ndarray


def read_sdif(path: str | os.PathLike[str]) -> list[Partial]:
    """Read the sinusoidal tracks of an SDIF file: 1TRC or 1HRM frames, or the RBEP frames of Loris.

    Parameters
    ----------
    path : path

    Returns
    -------
    list of Partial
        In the order of their streams and indices. The index of 1HRM, or Loris's label, becomes `harmonic`.

    Raises
    ------
    CwasError
        If the file is no SDIF, is cut short, holds impossible values or is too large.

    Examples
    --------
    >>> import tempfile, cwas
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cwas.export_sdif([cwas.Partial.from_arrays([0.5, 1], 0.1, 440)], f"{folder}/a.sdif")
    ...     cwas.read_sdif(f"{folder}/a.sdif")
    [Partial(440.0 Hz, 0.50-1.00 s)]
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_sdif takes the path of a file, not {type(path).__name__}")
    if read_head(path, 4) != b"SDIF":
        raise InputError(f"{os.fspath(path)}: it is not an SDIF file")
    data = read_bytes(path, min(os.path.getsize(path), MAX_BYTES))
    try:
        with np.errstate(all="ignore"):  # whatever is not finite is refused
            return Family(_tracks(list(_matrices(data)))).partials()
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _matrices(data: bytes) -> Iterator[Matrix]:
    """The matrices of tracks and labels."""
    place, pieces, others = 0, 0, set()
    frames: Counter[tuple[bytes, int]] = Counter()
    while place < len(data):
        kind, size = _unpack(CHUNK, data, place)
        start, place, pieces = place + CHUNK.size, place + CHUNK.size + size, pieces + 1
        if kind in (TRACKS, HARMONICS, LORIS, LABELS):
            (time, stream, count), at = _unpack(FRAME, data, start), start + FRAME.size
            frames[kind, stream] += 1
            for _ in range(count):
                name, code, rows, columns = _unpack(MATRIX, data, at)
                width = np.dtype(TYPES[code]).itemsize if code in TYPES else code & 0xFF
                first, at = at + MATRIX.size, at + MATRIX.size + -(-rows * columns * width // 8) * 8
                if at > len(data):
                    raise InputError(CUT_SHORT)
                if (pieces := pieces + 1) > MAX_PIECES:
                    break
                if name in (TRACKS, HARMONICS, LORIS, LABELS) and rows:
                    if code not in TYPES or columns <= (HZ if name == LABELS else AMPLITUDE):
                        raise InputError(f"a {name.decode()} matrix lacks columns, or holds no floating-point numbers")
                    values = np.frombuffer(data, TYPES[code], rows * columns, first).reshape(rows, columns)
                    yield Matrix(name, stream, time, frames[kind, stream], values)
            place = at  # the matrices know best; some writers leave the frame's size open
        elif place > len(data):
            raise InputError(CUT_SHORT)
        elif kind not in (b"SDIF", b"1NVT", b"1TYP", b"1IDS", b"RBEM"):
            if not kind.isalnum():
                raise InputError(f"it is damaged: no frame begins at byte {start - CHUNK.size}")
            others.add(kind.decode())
        if pieces > MAX_PIECES:
            raise InputError(f"it has more than {MAX_PIECES:,} frames and matrices, the limit for such a file")
    if others and not frames:
        raise InputError(f"it has no sinusoidal tracks, only frames of type {', '.join(sorted(others)[:5])}")


def _unpack(layout: struct.Struct, data: bytes, place: int) -> tuple:
    if place + layout.size > len(data):
        raise InputError(CUT_SHORT)
    return layout.unpack_from(data, place)


def _tracks(matrices: list[Matrix]) -> Iterator[Partial]:
    labels: dict[float, float] = {}
    groups: dict[tuple[int, bytes], list[Matrix]] = {}
    for matrix in matrices:
        if matrix.kind != LABELS:
            groups.setdefault((matrix.stream, matrix.kind), []).append(matrix)
        elif len(labels) + len(matrix.values) <= MAX_TRACKS:
            labels.update(matrix.values[:, :2].tolist())
    count = 0
    for (_, kind), members in sorted(groups.items()):
        index, times, hz, amplitude, phase, starts = _breakpoints(members)
        if (count := count + len(starts)) > MAX_TRACKS:
            raise InputError(f"it has more than {MAX_TRACKS:,} tracks, the limit for such a file")
        for first, stop in pairwise([*starts.tolist(), len(index)]):
            own, number = slice(first, stop), index[first] if kind == HARMONICS else labels.get(index[first], 0)
            # Programs that keep no phases write zeros.
            phases = phase[own] if phase[own].any() else phase[own][:1]
            yield from_breakpoints(
                times[own], amplitude[own], hz[own], phases, int(number) if 1 <= number < 1e9 else None
            )


def _breakpoints(matrices: list[Matrix]) -> tuple[np.ndarray, ...]:
    """Index, time, Hz, amplitude and phase of the rows of one stream, track by track; and where each track starts."""
    sizes = [len(matrix.values) for matrix in matrices]
    table = np.zeros((RESAMPLED + 1, sum(sizes)))
    for matrix, stop in zip(matrices, np.cumsum(sizes).tolist()):
        loris = matrix.kind == LORIS or matrix.values.shape[1] == RESAMPLED + 1  # as its early versions wrote 1TRC
        columns = matrix.values.T[: RESAMPLED + 1 if loris else PHASE + 1]
        table[: len(columns), stop - len(matrix.values) : stop] = columns
    table[OFFSET] += np.repeat([matrix.time for matrix in matrices], sizes)
    for row, name, low, high in (
        (INDEX, "an index", -(2.0**53), 2.0**53),
        (OFFSET, "a time", -MAX_SECONDS, MAX_SECONDS),
        (HZ, "a frequency", 0, HIGHEST_HZ),
        (AMPLITUDE, "an amplitude", 0, LARGEST_SAMPLE),
        (PHASE, "a phase", -LARGEST_PHASE, LARGEST_PHASE),
    ):
        if (wrong := table[row][~((table[row] >= low) & (table[row] <= high))]).size:
            raise InputError(f"it has {name} of {wrong[0]:g}; cwas takes {low:g} to {high:g}")

    order = np.lexsort((table[OFFSET], table[INDEX]))
    order = order[table[HZ, order] > 0]  # a row of zeros stands for a track that rests
    starts = np.diff(table[INDEX, order], prepend=np.nan) != 0
    if matrices[0].kind != LORIS:
        # The index of a track that has ended is free again. But loristrck leaves a track out of a frame now and then.
        absent = np.diff(np.repeat([matrix.frame for matrix in matrices], sizes)[order]) > 1
        moved = np.abs(np.diff(np.log(table[HZ, order]))) > NEW_PITCH
        starts[1:] |= absent & (moved | (np.diff(table[OFFSET, order]) > LONGEST_GAP))
    kept = (starts | (np.diff(table[OFFSET, order], prepend=np.nan) >= CLOSEST)) & (table[RESAMPLED, order] == 0)
    starts = np.flatnonzero(np.diff(np.cumsum(starts)[kept], prepend=0))
    return *(table[row, order[kept]] for row in (INDEX, OFFSET, HZ, AMPLITUDE, PHASE)), starts
