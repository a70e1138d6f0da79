"""Run a method over a recording of any length, in overlapping blocks that are cross-faded."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cwas.core.compute import in_order, own_threads, release_freed_memory
from cwas.core.instruments import DRUMS
from cwas.core.line import Line
from cwas.core.note_event import Clip, NoteEvent
from cwas.core.partial import Partial
from cwas.core.recording import Layout, Recording
from cwas.wavelet.joining import Piece
from cwas.wavelet.synthesis import sum_partials

if TYPE_CHECKING:
    from cwas.methods import Separator

BLOCK_SECONDS = 24.0  # holds enough of a part's notes to learn its timbre
BLOCK_SAMPLES = 1_160_000  # over all channels; bounds each core's memory at high rates and channel counts
MARGIN_SECONDS = 1.0  # context on each side of a block, so that notes cut at its edge do no harm
FADE_SECONDS = 0.25


@dataclass(frozen=True)
class Block:
    """A finished stretch of a separation. Blocks follow one another without gap or overlap."""

    start: int
    mixture: np.ndarray  # (channels, samples)
    stems: dict[int, Clip]  # by index of the line, for those that sound here; each lies inside the block
    pieces: dict[int | None, Piece]  # by the id of each note, if the method gives partials; they reach past the block

    @property
    def stop(self) -> int:
        return self.start + self.mixture.shape[1]

    def stem(self, index: int) -> np.ndarray:
        """One line's sound, shaped like `mixture`."""
        samples = np.zeros(self.mixture.shape, np.float32)
        if index in self.stems:
            self.stems[index].add_to(samples, self.start)
        return samples

    def residual(self) -> np.ndarray:
        """What no line took."""
        rest = self.mixture.copy()
        for clip in self.stems.values():
            rest[:, clip.start - self.start : clip.stop - self.start] -= clip.samples
        return rest


class _Separated(NamedTuple):
    """One note, or the drums, in one block."""

    line: int
    id: int | None
    clip: Clip
    partials: list[Partial] | None


def render(
    recording: Recording,
    lines: Sequence[Line],
    others: Sequence[NoteEvent],
    separate: Separator,
    *,
    drums: bool = False,
) -> Iterator[Block]:
    """Separate `recording` into `lines`, a block at a time. The notes in `others` go to the residual.

    With `drums`, the method gives their sound too, which goes to their line if they have one.
    """
    drummer = next((index for index, line in enumerate(lines) if line.instrument == DRUMS), -1) if drums else -1
    notes = [(index, event) for index, line in enumerate(lines) for event in line.notes]
    notes += [(-1, event) for event in others]
    rate, (begin, end) = recording.rate, recording.sounding
    margin, fade = round(MARGIN_SECONDS * rate), round(FADE_SECONDS * rate)
    size = max(min(BLOCK_SECONDS * rate, BLOCK_SAMPLES / recording.channels), 2 * margin)

    def stretches(start: int, stop: int) -> list[tuple[int, int]]:
        return list(
            pairwise(np.linspace(start, stop, math.ceil((stop - start) / size) + 1).round().astype(int).tolist())
        )

    def separated_block(stretch: tuple[int, int]) -> tuple[list[tuple[int, Clip]], dict[int | None, Piece]]:
        start, stop = stretch
        first, last = max(start - margin, begin), min(stop + margin, end)
        found = _separate(recording, first, last, notes, separate, drummer)
        # Each block fades in over the start of its own stretch and out over the start of the next one's.
        gain = partial(_ramps, [start, start + fade, stop, stop + fade], [start == begin, 1, 1, stop == end])
        pieces = {
            note.id: Piece(note.partials, gain)
            for note in found
            if note.partials is not None and note.clip.stop > start and note.clip.start < stop + fade
        }
        clips = [(note.line, note.clip) for note in found]
        if stretch != (begin, end):
            window = gain(np.arange(first, last))
            clips = [(i, Clip(c.start, c.samples * window[c.start - first : c.stop - first])) for i, c in clips]
        return list(merged(clips, start, stop + fade).items()), pieces

    carried: list[tuple[int, Clip]] = []
    sounding = stretches(begin, end)
    if recording.long:
        release_freed_memory()
    # Silence is no job, or it would take a thread from a recording of one block.
    with own_threads(), closing(in_order(separated_block, sounding)) as separated:
        for start, stop in stretches(0, begin) + sounding + stretches(end, recording.length):
            clips, pieces = next(separated) if begin <= start < end else ([], {})
            yield Block(start, recording.read(start, stop), merged([*carried, *clips], start, stop), pieces)
            carried = list(merged(clips, stop, stop + fade).items())


def _ramps(knots: Sequence[int], gains: Sequence[float], indices: np.ndarray) -> np.ndarray:
    return np.interp(indices, knots, gains).astype(np.float32)


def _separate(
    recording: Recording,
    first: int,
    last: int,
    notes: Sequence[tuple[int, NoteEvent]],
    separate: Separator,
    drummer: int,
) -> list[_Separated]:
    """The notes of the lines between two samples, at the recording's level and on its clock."""
    audio, rate = recording.read(first, last), recording.rate
    heard = [(line, note, cut) for line, note in notes if (cut := note.excerpt(first / rate, last / rate))]
    peak = float(np.abs(audio).max())
    if peak < np.finfo(np.float32).tiny:
        return []
    if not heard:  # a drum solo
        return [_Separated(drummer, None, Clip(first, audio.astype(np.float32)), None)] * (drummer >= 0)
    sounds = separate(
        np.ascontiguousarray(audio / peak, np.float32), rate, [replace(cut, stem=line) for line, _, cut in heard]
    )
    found = []
    owners = [(line, note.id) for line, note, _ in heard] + [(drummer, None)] * (len(sounds) - len(heard))
    for (line, number), sound in zip(owners, sounds, strict=True):
        if line >= 0 and (not isinstance(sound, Clip) or sound.samples.size):
            clip = as_clip(sound, recording.channels).cropped(0, last - first)
            partials = None if isinstance(sound, Clip) else _placed(sound, first, peak, recording.layout)
            found.append(_Separated(line, number, Clip(first + clip.start, clip.samples * np.float32(peak)), partials))
    return found


def as_clip(sound: Clip | list[Partial], channels: int) -> Clip:
    """What a method gave for a note, as samples."""
    if isinstance(sound, Clip):
        return sound
    return sum_partials(sound) if sound else Clip.sum([], channels)


def _placed(partials: Sequence[Partial], first: int, peak: float, layout: Layout) -> list[Partial]:
    """Partials of a block that starts at sample `first` and was divided by `peak`, as those of the recording."""
    if not partials:
        return []
    frame = partials[0]._frame
    frame = replace(frame, start=first + frame.start, layout=replace(layout, length=frame.layout.length))
    return [replace(one, _baseband=one._baseband * np.float32(peak), _frame=frame) for one in partials]


def merged(clips: Sequence[tuple[int, Clip]], start: int, stop: int) -> dict[int, Clip]:
    """Each line's clips, summed and cut to a stretch."""
    pieces: dict[int, list[Clip]] = {}
    for index, clip in clips:
        if (piece := clip.cropped(start, stop)).samples.size:
            pieces.setdefault(index, []).append(piece)
    return {index: Clip.sum(found, len(found[0].samples)) for index, found in pieces.items()}
