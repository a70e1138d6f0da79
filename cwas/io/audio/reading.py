"""Open an array or a sound file of any length as a `Recording`."""

from __future__ import annotations

import os
import stat
import tempfile
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cwas.core.errors import CwasWarning, InputError, OptionError, OutputError
from cwas.core.limits import check_recording
from cwas.core.placement import NOWHERE, Placement
from cwas.core.recording import Layout, Recording, check_samples, from_array
from cwas.io.audio import formats, sndfile
from cwas.io.audio.format import FFMPEG, SNDFILE, Segment
from cwas.io.audio.spool import Spool
from cwas.io.audio.stream import Chunk, Stream, Undecodable, silence
from cwas.io.audio.timeline import Timeline

NAMED_HOLES = 5  # in a warning; the rest are counted


@dataclass
class _Decoded:
    """What a decoder made of a segment."""

    stream: Stream
    timeline: Timeline
    finished: bool  # it ran to the end, and gave all that was promised


@contextmanager
def open_recording(audio: Any, rate: Any = None, *, whole: bool = False) -> Iterator[Recording]:
    """Check all of an array or a file, and make any stretch of it readable until the context ends.

    A file is laid out as (samples,) if mono, else as (samples, channels) in WAV order, and is never held in memory
    if long. A damaged one is used with a warning and with silence in its holes, unless it must be `whole`.
    """
    if not isinstance(audio, str | os.PathLike):
        yield from_array(audio, rate)
        return
    path = os.fsdecode(audio)
    with ExitStack() as resources:
        try:
            recording, damage, notices = _decode(path, resources)
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror or error}") from error
        if rate is not None and rate != recording.rate:
            raise OptionError(f"{path}: its sample rate is {recording.rate} Hz, not {rate}; a file needs no rate")
        if damage and whole:
            raise InputError(f"{path}: the file is truncated or damaged")
        for notice in filter(None, dict.fromkeys([damage, *notices])):
            warnings.warn(f"{path}: {notice}", CwasWarning, stacklevel=4)
        yield recording


def check_file(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot be a sound file, without reading it."""
    try:
        status = os.stat(path)
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}") from error
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            f"{path}: it is a {'folder' if stat.S_ISDIR(status.st_mode) else 'pipe or device'}, not a file"
        )
    if not status.st_size:
        raise InputError(f"{path}: the file is empty")


def _decode(path: str, resources: ExitStack) -> tuple[Recording, str | None, list[str | None]]:
    """The recording, the damage to it in words, and other notices."""
    check_file(path)
    segments = _segments(path)
    spool = resources.enter_context(closing(Spool(1)))
    timeline, stream, intact, notices = Timeline(spool), None, True, []
    for segment in segments:
        # Only a file of one segment is read in place, and so stays open.
        with ExitStack() as briefly:
            alone = len(segments) == 1
            decoded = _decode_segment(path, segment, spool, resources if alone else briefly, in_place=alone)
        if decoded is None:
            intact = False
            continue
        stream = decoded.stream
        hole = segment.lost_before or segment.span - decoded.timeline.seconds
        _fill(path, timeline, silence(round(hole * stream.rate), stream.channels, stream.rate))
        timeline.extend(decoded.timeline)
        _check(path, timeline, stream.rate, stream.channels)
        intact &= decoded.finished and not stream.cut_short and not segment.incomplete
        notices += [segment.notice, stream.notice]
    if stream is None:
        raise InputError(f"{path}: {_why_undecodable(path)}")
    if not timeline.length:
        raise InputError(f"{path}: it has no samples")
    damage, placement = _describe_damage(timeline, intact), segments[0].placement
    placement = replace(placement, channel_mask=placement.channel_mask or stream.channel_mask)
    if not timeline.uniform:
        placement = NOWHERE
        mixed, timeline = timeline, Timeline(resources.enter_context(closing(Spool(1))))
        _fill(path, timeline, mixed.converted())
        spool.close()
    in_place = stream if len(segments) == 1 and stream.reread else None
    return _recording(path, timeline, in_place, placement), damage, notices


def _segments(path: str) -> Sequence[Segment]:
    with open(path, "rb") as file:
        format = formats.by_signature(file.read(formats.HEAD_BYTES))
        if format is None:
            from cwas.io.audio import ffmpeg

            with suppress(Undecodable):
                format = formats.by_demuxer(ffmpeg.demuxer(path))
        return format.segments(file) if format else [Segment(decoders=(FFMPEG,))]


def _open_stream(decoder: str, path: str, segment: Segment) -> AbstractContextManager[Stream]:
    if decoder == SNDFILE:
        return sndfile.open_stream(path, segment)
    from cwas.io.audio import ffmpeg  # slow to import, and most files never need it

    return ffmpeg.open_stream(path, segment)


def _decode_segment(path: str, segment: Segment, spool: Spool, resources: ExitStack, in_place: bool) -> _Decoded | None:
    """What the first decoder to finish reads, else the one that gets furthest. Every sample is checked."""
    attempts = []
    for decoder in segment.decoders:
        try:
            stream = resources.enter_context(_open_stream(decoder, path, segment))
        except Undecodable:
            continue
        check_recording(path, stream.rate, stream.channels, int(stream.promised * stream.rate))
        timeline = Timeline(None if in_place and stream.reread else spool)
        try:
            _fill(path, timeline, stream.chunks)
            finished = timeline.seconds >= stream.promised
        except Undecodable:
            finished = False
        attempts.append(_Decoded(stream, timeline, finished))
        if finished and timeline.length:
            break
    return max(attempts, key=lambda attempt: (attempt.timeline.seconds, attempt.finished), default=None)


def _fill(path: str, timeline: Timeline, chunks: Iterable[Chunk]) -> None:
    for chunk in chunks:
        length, channels = chunk.samples.shape
        if not length:
            continue
        _check(path, timeline, chunk.rate, channels, length)
        check_samples(path, chunk.samples)
        try:
            timeline.add(chunk)
        except OSError as error:
            raise OutputError(f"{path}: cannot decode it into {tempfile.gettempdir()}: {error.strerror}") from error


def _check(path: str, timeline: Timeline, rate: int, channels: int, more: int = 0) -> None:
    check_recording(path, rate, channels, int(timeline.seconds * rate) + more)
    if not timeline.believable:
        raise InputError(f"{path}: it is damaged: by its timestamps, nearly all of its sound is missing")


def _describe_damage(timeline: Timeline, intact: bool) -> str | None:
    if holes := timeline.holes:
        places = ", ".join(f"from {start:.2f} to {end:.2f} s" for start, end in holes[:NAMED_HOLES])
        more = f" and in {len(holes) - NAMED_HOLES} more places" if len(holes) > NAMED_HOLES else ""
        return f"the file is damaged {places}{more}; using silence there, and {timeline.seconds:.2f} s in all"
    return None if intact else f"the file is truncated or damaged; using the {timeline.seconds:.2f} s that can be read"


def _why_undecodable(path: str) -> str:
    with open(path, "rb") as file:
        head = file.read(8)
    if head.startswith(b"MThd"):
        return "it is a MIDI file, which holds no sound; give it as the score of a recording"
    if head.endswith(b"ftyp"):
        return "cannot decode it: this MP4 file has no audio, or is truncated and has lost its index"
    return "cannot decode it: it holds no audio in a known format"


def _recording(path: str, timeline: Timeline, in_place: Stream | None, placement: Placement) -> Recording:
    """The sound of a uniform timeline, from its spool or else from the file."""
    read, dtype = (in_place.reread, in_place.dtype) if in_place and in_place.reread else (timeline.read, np.float32)
    lock = threading.Lock()

    def fetch(start: int, stop: int) -> np.ndarray:
        try:
            with lock:
                rows = read(start, stop)
        except Undecodable as error:
            raise InputError(f"{path}: it became unreadable while cwas was working on it") from error
        if len(rows) != stop - start:
            raise InputError(f"{path}: it changed while cwas was working on it")
        return np.ascontiguousarray(rows.T)

    rate, channels = timeline.shape()
    layout = Layout(channels, timeline.length, None if channels == 1 else 1, dtype, placement.checked(channels))
    return Recording(path, rate, layout, fetch)
