"""Decode with FFmpeg, through PyAV, and keep time across damage."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import Any

import av
import numpy as np

from cwas.core.limits import MAX_CHANNELS
from cwas.core.placement import SPEAKERS
from cwas.io.audio.format import Segment
from cwas.io.audio.stream import Chunk, SegmentFile, Stream, Undecodable, silence

TIMED_CONTAINERS = ("mov", "matroska", "asf", "wv", "flac", "ape", "tta")  # FFmpeg guesses the length of others
UNTIMED_PACKETS = ("ac3", "eac3", "dts")  # FFmpeg counts these up, so their timestamps show no hole
RESTARTING_CLOCKS = ("mpegts", "mpeg")  # a broadcast's timestamps may leap where nothing is lost,
LONGEST_DROPOUT = 10.0  # s; so a longer leap in these is no hole
JITTER = 0.06  # s by which the timestamps of intact sound may be late: a recorder stamps packets as they arrive
ROUNDING = 0.002  # s; Matroska and ASF count milliseconds
SLACK_SECONDS, SLACK_SAMPLES = 0.15, 3456  # a duration may count the encoder's delay and padding: the larger
# Before version 19, PyAV fails on a tag that is not UTF-8 unless told otherwise. Since then it has no such option.
LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}


def demuxer(path: str) -> str:
    """FFmpeg's name for the format of a file."""
    with _container(path, Segment()) as container:
        return _name(container)


@contextmanager
def open_stream(path: str, segment: Segment) -> Iterator[Stream]:
    """Open the main audio stream, or mono streams that are the channels of one recording."""
    with ExitStack() as resources:
        container = resources.enter_context(_container(path, segment))
        chosen = _choose(container)
        seconds = _declared_seconds(container, chosen[0])
        if len(chosen) == 1:
            chunks = _chunks(container, chosen[0], segment)
        else:  # each is read on its own, so that none has to wait in memory for the others
            readers = [resources.enter_context(_container(path, segment)) for _ in chosen]
            notes = [_chunks(reader, reader.streams[audio.index], segment) for reader, audio in zip(readers, chosen)]
            chunks = _side_by_side(notes, [_start(audio) for audio in chosen], chosen[0].codec_context.sample_rate)
        first = next(chunks, None)  # headers can be wrong about the rate and the channels; frames are not
        if first is None:
            raise Undecodable
        slack = 0.5 / first.rate if _name(container) == "flac" else max(SLACK_SECONDS, SLACK_SAMPLES / first.rate)
        indices, notice = [audio.index for audio in container.streams.audio], None
        if len(chosen) < len(indices):
            number = indices.index(chosen[0].index) + 1
            notice = f"it has {len(indices)} audio streams; number {number} is used and the rest is left out"
        channels, mask = first.samples.shape[1], _channel_mask(chosen[0]) if len(chosen) == 1 else None
        yield Stream(first.rate, channels, chain([first], chunks), seconds - slack, notice=notice, channel_mask=mask)


@contextmanager
def _container(path: str, segment: Segment) -> Iterator[Any]:
    with SegmentFile(path, segment) as file:
        try:
            # With no protocol allowed, a playlist cannot make FFmpeg open another file or an address.
            container = av.open(file, "r", segment.demuxer, options={"protocol_whitelist": "none"}, **LENIENT_TAGS)
        except (av.FFmpegError, OSError, ValueError) as error:
            raise Undecodable from error
        with container:
            yield container


def _name(container: Any) -> str:
    return container.format.name.split(",")[0]


def _start(audio: Any) -> float:
    return float((audio.start_time or 0) * audio.time_base)


def _channel_mask(audio: Any) -> int | None:
    """None unless a WAV file has these speakers, in this order."""
    names = [channel.name for channel in audio.codec_context.layout.channels]
    if names != [speaker for speaker in SPEAKERS if speaker in names]:
        return None
    return sum(1 << SPEAKERS.index(name) for name in names)


def _choose(container: Any) -> list[Any]:
    """Cameras and editors store a stream for each channel. Streams of other kinds are alternatives."""
    best, every = container.streams.best("audio"), list(container.streams.audio)
    if best is None or best.codec_context is None:
        raise Undecodable
    kinds = {
        (codec := audio.codec_context) and (codec.layout.nb_channels, codec.sample_rate, audio.language)
        for audio in every
    }
    alike = kinds == {(1, best.codec_context.sample_rate, best.language)}
    return every if alike and len(every) <= MAX_CHANNELS else [best]


def _declared_seconds(container: Any, audio: Any) -> float:
    """How long the audio is, if the file says so; else 0."""
    if _name(container) not in TIMED_CONTAINERS:
        return 0.0
    if audio.duration and _name(container) != "asf":
        return float(audio.duration * audio.time_base)
    if not container.duration or len(container.streams) > 1:  # the picture may outlast the sound
        return 0.0
    return (container.duration - max(container.start_time or 0, 0)) / 1e6


def _chunks(container: Any, audio: Any, segment: Segment) -> Iterator[Chunk]:
    """Every frame that decodes, with silence wherever the next one is due later than the last one ended."""
    name = _name(container)
    longest = LONGEST_DROPOUT if name in RESTARTING_CLOCKS else _declared_seconds(container, audio) or math.inf
    due = 0.0 if segment.from_zero else None  # the timestamp that the next frame should have
    bad_bytes = good_bytes = 0  # since the last frame, and in all
    seconds, unplaced, kind, converter = 0.0, False, None, None
    for packet, frames in _packets(container, audio):
        if frames is None:
            # Streams that were cut from longer ones open with a broken packet, but an indexed file does not.
            due = _start(audio) if due is None and name == "mov" else due
            bad_bytes += max(packet.size, 1) if due is not None else 0
            continue
        good_bytes += packet.size
        unplaced |= packet.is_corrupt and name != "wav"  # its last packet is always short
        for frame in frames:
            rate, channels, length = frame.sample_rate, frame.layout.nb_channels, frame.samples / frame.sample_rate
            time = _time(packet, frame, audio, segment) if frame is frames[0] else None
            seconds += length
            if name in UNTIMED_PACKETS:
                gap = round(bad_bytes * seconds / max(good_bytes, 1) / length) * length
            else:  # a segment with a span is placed by its end, and FFmpeg's first timestamps in it may be wrong
                gap = 0.0 if time is None or due is None or segment.span else time - due
            if (ROUNDING if bad_bytes or segment.first_sample else JITTER) < gap <= longest:
                yield from silence(round(gap * rate), channels, rate)
            elif bad_bytes:
                unplaced = True
            due, bad_bytes = ((due or 0.0) if time is None else time) + length, 0
            if kind != (kind := (frame.format.name, frame.layout.name, rate)) or converter is None:
                converter = av.AudioResampler("flt", frame.layout, rate)
            try:
                converted = converter.resample(frame)
            except (av.FFmpegError, ValueError) as error:
                raise Undecodable from error
            yield from (Chunk(piece.to_ndarray().reshape(-1, channels), rate) for piece in converted)
    if unplaced or bad_bytes:
        raise Undecodable


def _packets(container: Any, audio: Any) -> Iterator[tuple[Any, list[Any] | None]]:
    """Each packet with its frames, or with None if it is bad."""
    if audio.codec_context.name == "flac":  # else a frame that fails its checksum is played as noise
        audio.codec_context.options = {"err_detect": "crccheck+explode"}
    try:
        for packet in container.demux(audio):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                frames = None
            yield packet, frames
    except (av.FFmpegError, OSError) as error:
        raise Undecodable from error


def _time(packet: Any, frame: Any, audio: Any, segment: Segment) -> float | None:
    """When the first frame of a packet starts, in seconds."""
    if segment.first_sample and (sample := segment.first_sample(bytes(packet))) is not None:
        return sample / frame.sample_rate
    return None if frame.pts is None else float(frame.pts * audio.time_base)


def _side_by_side(notes: Sequence[Iterator[Chunk]], starts: Sequence[float], rate: int) -> Iterator[Chunk]:
    """Mono streams as channels. One that starts late or ends early is silent meanwhile."""
    leads = [silence(round((start - min(starts)) * rate), 1, rate, lost=False) for start in starts]
    sources = [chain(lead, note) for lead, note in zip(leads, notes)]
    waiting: dict[int, Chunk] = {}
    damage = None
    while True:
        for channel, source in enumerate(sources):
            try:
                if channel not in waiting and (chunk := next(source, None)) is not None:
                    waiting[channel] = chunk
            except Undecodable as error:  # the others go on
                damage = error
        if not waiting:
            break
        count = min(len(chunk.samples) for chunk in waiting.values())
        rows, lost = np.zeros((count, len(sources)), np.float32), any(chunk.lost for chunk in waiting.values())
        for channel, chunk in waiting.items():
            rows[:, channel] = chunk.samples[:count, 0]
        yield Chunk(rows, rate, lost)
        waiting = {n: c._replace(samples=c.samples[count:]) for n, c in waiting.items() if len(c.samples) > count}
    if damage is not None:
        raise damage
