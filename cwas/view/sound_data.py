"""The copies of the stems that a report holds, in pieces that a browser can decode one at a time.

A page on disk may not read the samples of the files beside it, and so could not play those from one clock.
"""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import soundfile
import soxr

from cwas.core.compute import parallel
from cwas.core.line import Line
from cwas.core.recording import Recording
from cwas.io.atomic import uninterrupted
from cwas.io.audio.encoding import LOSSY_CEILING
from cwas.io.audio.formats.mp3 import RATES

MOST_SECONDS = 2400  # over all stems, which make a page of up to about 75 MB
PIECE_SECONDS = 10
MARGIN = 0.24  # s on each side of a piece: more than an MP3 decoder takes to start, and whole samples at every rate
COMPRESSION = 0.2  # from 0 to 1: LAME's V2
INAUDIBLE = 1e-5  # of full scale


def fits(lines: Sequence[Line], duration: float) -> bool:
    """Whether the page can hold these and the residual. Silence takes no room."""
    spans = (max(n.end for n in line.notes) - min(n.start for n in line.notes) + 1 for line in lines if line.notes)
    return duration + sum(spans) <= MOST_SECONDS


def page_rate(rate: int) -> int:
    """The recording's own, if MP3 has it."""
    return rate if rate in RATES else max(RATES)


def pieces(stem: Recording) -> list[dict[str, Any]]:
    """In order of time, from one whole second to another, so that they meet on a sample at any rate."""
    starts = range(0, math.ceil(stem.duration), PIECE_SECONDS)
    return [piece for piece in parallel(lambda start: _piece(stem, start), starts) if piece]


def _piece(stem: Recording, start: int) -> dict[str, Any] | None:
    samples = stem.read((start - 1) * stem.rate, (start + PIECE_SECONDS + 1) * stem.rate)
    heard = np.flatnonzero(np.abs(samples[:, stem.rate : -stem.rate]).max(0) > INAUDIBLE)
    if not heard.size:
        return None
    first, stop = int(heard[0]) // stem.rate, int(heard[-1]) // stem.rate + 1
    rows, rate = (samples if stem.channels == 2 else samples.mean(0, keepdims=True)).T, page_rate(stem.rate)
    rows = rows if rate == stem.rate else soxr.resample(rows, stem.rate, rate)
    rows = rows[round((1 + first - MARGIN) * rate) : round((1 + stop + MARGIN) * rate)]
    gain, content = max(float(np.abs(rows).max()) / LOSSY_CEILING, 1.0), io.BytesIO()
    with uninterrupted():  # libsndfile calls back into Python, where Ctrl-C would be printed and lost
        options = {"compression_level": COMPRESSION, "bitrate_mode": "VARIABLE"}
        soundfile.write(content, rows / gain, rate, format="MP3", **options)
    mp3 = base64.b64encode(content.getvalue()).decode()
    return {"start": start + first, "end": start + stop, "lead": MARGIN, "gain": gain, "mp3": mp3}
