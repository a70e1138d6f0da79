"""What a module in `formats` declares. Light enough for the command line to import at start-up."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

from cwas.core.placement import NOWHERE, Placement

MARK = "Written by cwas"  # the comment in every stem, which tells it from the user's own files
SNDFILE, FFMPEG = "libsndfile", "FFmpeg"
BLOCK_BYTES = 1 << 16


@dataclass(frozen=True)
class Segment:
    """Bytes of a file that decode as a file of their own. A file's segments play one after another."""

    start: int = 0
    stop: int | None = None  # None for the end of the file
    header: bytes = b""  # stands before them, in place of one that is wrong
    decoders: tuple[str, ...] = (SNDFILE, FFMPEG)  # in the order to try
    demuxer: str | None = None  # FFmpeg's name for the format, if the segment may be too short to recognise
    lost_before: float = 0.0  # seconds that damage took between the last segment and this one
    span: float = 0.0  # or the seconds that such a hole and this segment take together
    incomplete: bool = False  # its structure shows that something is missing
    from_zero: bool = False  # its timestamps start at 0, so a later first one shows a loss
    first_sample: Callable[[bytes], int | None] | None = None  # of a packet, where FFmpeg's timestamps fail
    sndfile_order: Sequence[int] | None = None  # the channel from libsndfile for each in WAV order
    notice: str | None = None  # for the user
    placement: Placement = NOWHERE  # as its header declares it


class Tags(NamedTuple):
    """What a player shows of a file."""

    title: str
    artist: str
    album: str
    track: str  # such as "3/12"


@dataclass(frozen=True)
class Content:
    """What a file that is to be written holds."""

    rate: int
    channels: int
    length: int  # samples in each
    bits: int | None = None  # None if lossy
    placement: Placement = NOWHERE
    tags: Tags | None = None  # written by MP3 alone


@dataclass(frozen=True)
class Plan:
    """How libsndfile is to write one file."""

    container: str
    options: Mapping[str, Any] | None = None  # of `soundfile.SoundFile`
    gain: float = 1.0  # undoes one that the encoder applies
    order: Sequence[int] | None = None  # the channel in WAV order for each in the file
    comment: str = MARK  # empty if the format holds none
    header: bytes = b""  # stands before all that libsndfile writes
    finish: Callable[[BinaryIO], None] | None = None  # amends the complete file


@dataclass(frozen=True)
class Output:
    """How stems are written in a format."""

    subtypes: Mapping[int | None, str]  # libsndfile's for each sample width, or None if lossy; the first is the default
    plan: Callable[[Content], Plan]
    cannot_hold: Callable[[int, int], str | None] = lambda rate, channels: None  # completes "it cannot hold ..."
    compressed: bool = True


@dataclass(frozen=True)
class Format:
    """A kind of sound file."""

    extensions: tuple[str, ...]
    signature: bytes | None = None  # a pattern for its first bytes
    demuxer: str | None = None  # FFmpeg's name for it, which decides if no signature does
    segments: Callable[[BinaryIO], Sequence[Segment]] = lambda file: [Segment()]
    output: Output | None = None


def size_of(file: BinaryIO) -> int:
    """Its bytes."""
    return os.fstat(file.fileno()).st_size


def read_at(file: BinaryIO, start: int, count: int) -> bytes:
    """Up to `count` bytes from `start` on."""
    file.seek(min(start, size_of(file)))  # a damaged size may point past what the system can seek to
    return file.read(count)


def search(file: BinaryIO, pattern: bytes, start: int, stop: int) -> int:
    """Where a pattern of up to 16 bytes next matches, or `stop`."""
    for place in range(start, stop, BLOCK_BYTES):
        if match := re.search(pattern, read_at(file, place, BLOCK_BYTES + 16), re.DOTALL):
            return min(place + match.start(), stop)
    return stop


def tag_bytes(head: bytes) -> int:
    """The size of the ID3 tag that starts with these ten bytes, or 0."""
    if head.startswith(b"ID3") and len(head) >= 10:
        footer = 10 if head[5] & 0x10 else 0
        return 10 + sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[9:5:-1])) + footer
    return 128 if head.startswith(b"TAG") else 0
