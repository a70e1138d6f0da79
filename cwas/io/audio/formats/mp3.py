"""MPEG audio of layers 1 to 3 (ISO 11172-3 and 13818-3).

Its frames carry no time, so the length of a hole is worked out from the bytes that it spans. FFmpeg decodes each
unbroken run of frames: libsndfile prints to the terminal, and stops early if it has to guess the length.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import BinaryIO, NamedTuple

from cwas.io.audio.format import (
    FFMPEG,
    Content,
    Format,
    Output,
    Plan,
    Segment,
    Tags,
    read_at,
    search,
    size_of,
    tag_bytes,
)

RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
COMPRESSION = 0.2  # from 0 to 1; stems get edited further, so better than the usual quality
DAMPED_RATE = 24_000  # Hz; up to here the constant bit rate is so low that LAME scales the sound down,
DAMPING = 0.95  # by this factor
FEWEST_FRAMES = 3  # in a row; other bytes can look like one or two
TRUST = 4  # the factor by which a hole's length by the frame count may differ from that by its bytes
TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICSBEGIN")
TAG_LETTERS = 250
KBITS = {  # by whether it is MPEG-1, and the layer
    (True, 1): (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}


class _Kind(NamedTuple):
    """What the frames of one stream share."""

    rate: int
    samples: int
    mono: bool


@dataclass
class _Run:
    """Frames of one kind with nothing between them."""

    start: int
    stop: int
    kind: _Kind
    declared: int | None  # frames in the stream that it opens, its own header among them, if that counts them
    frames: int = 0
    cut: bool = False  # a last frame follows that is not whole
    lost: int = 0  # frames, before it


def segments(file: BinaryIO, start: int = 0, stop: int | None = None) -> list[Segment]:
    """The runs of frames in a file, or in a part of one. Files that were joined give one each."""
    streams: list[list[_Run]] = []
    for run in _runs(file, start, size_of(file) if stop is None else stop):
        if not streams or run.declared is not None or run.kind != streams[-1][-1].kind:
            streams.append([])
        streams[-1].append(run)
    found = []
    for runs in streams:
        missing = _measure_holes(file, runs)
        for run in runs:
            lost, short = run.lost * run.kind.samples / run.kind.rate, run is runs[-1] and (run.cut or missing > 1)
            found.append(Segment(run.start, run.stop, b"", (FFMPEG,), "mp3", lost_before=lost, incomplete=short))
    return found or [Segment(start, stop, decoders=(FFMPEG,))]  # a free bit rate, or hardly any sound


def _measure_holes(file: BinaryIO, runs: list[_Run]) -> int:
    """Set the frames lost before each run of a stream, and return how many more its header declares."""
    frames = sum(run.frames for run in runs)
    frame_bytes = sum(run.stop - run.start for run in runs) / frames
    for before, run in zip(runs, runs[1:]):
        if not read_at(file, before.stop, 16).startswith(TAGS):
            run.lost = round((run.start - before.stop) / frame_bytes)
    if runs[0].declared is None:
        return 0
    missing, guessed = runs[0].declared - frames, sum(run.lost for run in runs)
    if not guessed or runs[-1].cut or missing > TRUST * guessed or missing < 0:
        return missing - guessed
    for run in runs:  # the count is exact, whereas a variable bit rate makes the bytes a guess
        share = round(missing * run.lost / guessed) if guessed else 0
        missing, guessed, run.lost = missing - share, guessed - run.lost, share
    return 0


def _runs(file: BinaryIO, start: int, stop: int) -> Iterator[_Run]:
    while start < stop:
        head = read_at(file, start, 64)
        if skip := tag_bytes(head):
            start += skip
        elif (frame := _frame(head[:4])) and (run := _run(file, start, stop, frame[0], head)).frames >= FEWEST_FRAMES:
            yield run
            start = run.stop
        else:
            start = search(file, rb"\xff[\xe2-\xff]|ID3[\2-\4]\0", start + 1, stop)


def _run(file: BinaryIO, start: int, stop: int, kind: _Kind, head: bytes) -> _Run:
    run = _Run(start, start, kind, _declared_frames(head))
    while (frame := _frame(head[:4])) and frame[0] == kind:
        if run.frames and _declared_frames(head) is not None:
            break
        if run.stop + frame[1] > stop:
            run.cut = True
            break
        run.stop, run.frames = run.stop + frame[1], run.frames + 1
        head = read_at(file, run.stop, 64) if run.stop < stop else b""
    return run


def _frame(header: bytes) -> tuple[_Kind, int] | None:
    """The kind and the bytes of the frame with this header."""
    if len(header) < 4 or header[0] != 0xFF or header[1] < 0xE0:
        return None
    return _parse(header[1], header[2], header[3] >> 6 == 3)


@cache
def _parse(second: int, third: int, mono: bool) -> tuple[_Kind, int] | None:
    version, layer, speed, clock = second >> 3 & 3, 4 - (second >> 1 & 3), third >> 4, third >> 2 & 3
    if version == 1 or layer == 4 or speed in (0, 15) or clock == 3:
        return None
    rate = (44100, 48000, 32000)[clock] // {3: 1, 2: 2, 0: 4}[version]
    samples = 384 if layer == 1 else 576 if layer == 3 and version != 3 else 1152
    slot = 4 if layer == 1 else 1  # bytes
    slots = samples * KBITS[version == 3, layer][speed - 1] * 125 // (rate * slot) + (third >> 1 & 1)
    return _Kind(rate, samples, mono), slots * slot


def _declared_frames(head: bytes) -> int | None:
    """The length of the stream, if the frame that starts so is a Xing or VBRI header that holds it."""
    if not (match := re.match(rb".{6}\0{7,32}(?:(?:Xing|Info)\0\0\0(.)|VBRI.{10})(.{4})", head, re.DOTALL)):
        return None
    return int.from_bytes(match[2], "big") + 1 if match[1] is None or match[1][0] & 1 else None


def _plan(content: Content) -> Plan:
    # Players seek a variable bit rate by guesswork, so stems would drift.
    options = {"compression_level": COMPRESSION, "bitrate_mode": "CONSTANT"}
    gain = 1 / DAMPING if content.rate <= DAMPED_RATE else 1.0
    return Plan("MP3", options, gain=gain, header=_id3(content.tags) if content.tags else b"")


def _id3(tags: Tags) -> bytes:
    """An ID3v2.3 tag in UTF-16. libsndfile would write Latin-1, and cut a title at 30 letters."""
    frames = b""
    for name, text in zip((b"TIT2", b"TPE1", b"TALB", b"TRCK"), tags, strict=True):
        line = " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())[:TAG_LETTERS]
        body = b"\1\xff\xfe" + line.encode("utf-16-le", "replace")
        frames += name + len(body).to_bytes(4, "big") + b"\0\0" + body
    return b"ID3\3\0\0" + bytes(len(frames) >> shift & 0x7F for shift in (21, 14, 7, 0)) + frames


def _cannot_hold(rate: int, channels: int) -> str | None:
    if channels > 2:
        return f"{channels} channels, only 2"
    return None if rate in RATES else f"a rate of {rate} Hz, only {', '.join(map(str, RATES))}"


FORMAT = Format(
    (".mp3", ".mp2"),
    demuxer="mp3",
    segments=segments,
    output=Output({None: "MPEG_LAYER_III"}, _plan, _cannot_hold),
)
