"""FLAC (RFC 9639)."""

from __future__ import annotations

import re
import struct
from functools import partial
from typing import BinaryIO

from cwas.core.placement import Placement
from cwas.io.audio.format import MARK, Content, Format, Output, Plan, Segment, read_at, tag_bytes

MOST_CHANNELS = 8
EXACT_RATE = 65_535  # Hz; above it a frame counts the rate in tens
COMMENTS, LAST = 4, 0x80  # the type of a metadata block, and the flag beside it
COMMENT_BYTES = 1 << 16  # that are searched
MOST_BLOCKS = 100
TIME_TAG, MASK_TAG = b"time_reference=", b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x"  # FFmpeg's, and that of section 8.6.2
USUAL_MASKS = {3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}  # without that tag


def segments(file: BinaryIO) -> list[Segment]:
    """The file. Its frames are numbered, which places those that follow damage."""
    start = tag_bytes(read_at(file, 0, 10))
    if not (head := read_at(file, start, 26)).startswith(b"fLaC"):
        return [Segment()]
    block, samples = int.from_bytes(head[10:12], "big"), int.from_bytes(head[21:26], "big") % (1 << 36)
    # A stream that was joined midway declares no length, and its numbers start anywhere.
    placement = _placement(file, start, channels=(head[20:21] or b"\0")[0] // 2 % 8 + 1)
    return [Segment(start, from_zero=samples > 0, first_sample=partial(_first_sample, block), placement=placement)]


def _placement(file: BinaryIO, start: int, channels: int) -> Placement:
    time, mask = None, USUAL_MASKS.get(channels)
    for comment in _comments(file, start)[1]:
        if found := re.fullmatch(TIME_TAG + rb"(\d{1,19})", comment, re.IGNORECASE):
            time = int(found[1])
        elif found := re.fullmatch(MASK_TAG + rb"([\da-f]{1,16})", comment, re.IGNORECASE):
            mask = int(found[1], 16)
    return Placement(time, mask)


def _comments(file: BinaryIO, start: int) -> tuple[int, list[bytes]]:
    """Where the number of comments stands, and the comments, of the stream that begins at `start`."""
    place = start + 4
    for _ in range(MOST_BLOCKS):
        head = read_at(file, place, 4).ljust(4, b"\xff")
        place, size = place + 4, int.from_bytes(head[1:], "big")
        if head[0] & ~LAST == COMMENTS:
            block, comments = read_at(file, place, min(size, COMMENT_BYTES)), []
            count = 4 + int.from_bytes(block[:4], "little")  # past the encoder's name
            stop = count + 4
            while stop < len(block):
                first, stop = stop + 4, stop + 4 + int.from_bytes(block[stop : stop + 4], "little")
                comments.append(block[first:stop])
            return place + count, comments
        if head[0] & LAST:
            break
        place += size
    return 0, []


def _first_sample(block: int, frame: bytes) -> int | None:
    """A frame's header counts frames of `block` samples, or samples if their size varies, in the manner of UTF-8."""
    if frame[:2] not in (b"\xff\xf8", b"\xff\xf9") or len(frame) < 5:
        return None
    ones = 8 - (frame[4] ^ 0xFF).bit_length()
    number = frame[4] & 0x7F >> ones
    for byte in frame[5 : 4 + ones]:
        number = number << 6 | byte & 0x3F
    return number if frame[1] & 1 else number * block


def _plan(content: Content) -> Plan:
    """libsndfile writes no tags but its own, so the comment is made longer by their size, and then cut up."""
    time, mask = content.placement.time_reference, content.placement.channel_mask
    tags = [] if time is None else [b"%s%d" % (TIME_TAG, time)]
    tags += [] if mask in (None, USUAL_MASKS.get(content.channels)) else [b"%s%X" % (MASK_TAG, mask)]
    if not tags:
        return Plan("FLAC")
    return Plan("FLAC", comment=MARK + "." * len(_packed(tags)), finish=partial(_add_tags, tags))


def _add_tags(tags: list[bytes], file: BinaryIO) -> None:
    place, comments = _comments(file, 0)
    comments = [comment.rstrip(b".") if MARK.encode() in comment else comment for comment in comments] + tags
    file.seek(place)
    file.write(struct.pack("<I", len(comments)) + _packed(comments))


def _packed(comments: list[bytes]) -> bytes:
    return b"".join(struct.pack("<I", len(comment)) + comment for comment in comments)


def _cannot_hold(rate: int, channels: int) -> str | None:
    if channels > MOST_CHANNELS:
        return f"{channels} channels, only {MOST_CHANNELS}"
    return f"a rate of {rate} Hz" if rate > EXACT_RATE and rate % 10 else None


FORMAT = Format(
    (".flac",),
    signature=rb"fLaC",
    demuxer="flac",
    segments=segments,
    output=Output({24: "PCM_24", 16: "PCM_16"}, _plan, _cannot_hold),
)
