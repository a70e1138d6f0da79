"""WAV, its big-endian form RIFX, and RF64 (EBU Tech 3306), whose sizes have 64 bits."""

from __future__ import annotations

import os
import struct
from dataclasses import replace
from itertools import takewhile
from typing import BinaryIO

from cwas.core.placement import Placement
from cwas.io.audio.chunks import WRAP, ByteOrder, chunks, true_size
from cwas.io.audio.format import MARK, Content, Format, Output, Plan, Segment, read_at, size_of
from cwas.io.audio.formats import mp3

MAX_BYTES = WRAP - (1 << 16)  # more sound than this takes RF64
MPEG_TAGS = (0x50, 0x55)  # in the format chunk: MPEG audio of layer 1 or 2, and of layer 3
FORMAT_BYTES = 1 << 12  # no format chunk is longer
PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE  # more tags
SUBFORMAT = bytes.fromhex("000000001000800000aa00389b71")  # after a tag, it makes the GUID of that format
TIME_REFERENCE, BROADCAST_BYTES = 338, 602  # its place in a bext chunk (EBU Tech 3285), and the size of that


def segments(file: BinaryIO) -> list[Segment]:
    """The sound of the file, and of any that were joined to it."""
    found: list[Segment] = []
    origin: int | None = 0
    while origin is not None:
        more, origin = _form(file, origin)
        found += more
    return found


def _form(file: BinaryIO, origin: int) -> tuple[list[Segment], int | None]:
    """The sound of the WAV that starts at `origin`, and where the next one starts."""
    head = read_at(file, origin, 8)
    order: ByteOrder = "big" if head.startswith(b"RIFX") else "little"
    form_size, long_size, description = int.from_bytes(head[4:], order), None, b""
    for name, start, declared in chunks(file, origin + 12, order):
        if name == b"ds64":
            form_size, long_size = (int.from_bytes(read_at(file, start + place, 8), order) for place in (0, 8))
        elif name == b"fmt ":
            description = read_at(file, start - 8, 8 + min(declared + declared % 2, FORMAT_BYTES))
        elif name == b"data" and description:
            break
    else:
        return [Segment(origin)], None
    declared = declared if long_size is None else long_size
    end = origin + 8 + form_size
    size, notice = true_size(file, start, declared, end, order)
    joined = end >= start + size and read_at(file, end, 12)[::8] == b"RW"  # RIFF or RF64, then WAVE
    following = end if joined else None
    if int.from_bytes(description[8:10], order) in MPEG_TAGS:
        *first, last = mp3.segments(file, start, min(start + size, size_of(file)))
        return [*first, replace(last, incomplete=start + size > size_of(file), notice=notice)], following
    extensible = int.from_bytes(description[8:10], order) == EXTENSIBLE
    mask = int.from_bytes(description[28:32], order) if extensible else None
    placement = Placement(_time_reference(file, [origin + 12, start + size + size % 2], order), mask)
    if size == declared:
        return [Segment(origin, following, notice=notice, placement=placement)], following
    header = _header(description, size, order)
    return [Segment(start, start + size, header, notice=notice, placement=placement)], following


def _time_reference(file: BinaryIO, places: list[int], order: ByteOrder) -> int | None:
    """From a bext chunk among those that begin at one of `places`: recorders put it before the sound or after."""
    for place in places:
        for name, start, size in takewhile(
            lambda chunk: chunk[0] not in (b"data", b"RIFF"), chunks(file, place, order)
        ):
            if name == b"bext" and size >= TIME_REFERENCE + 8:
                return int.from_bytes(read_at(file, start + TIME_REFERENCE, 8), order)
    return None


def _header(description: bytes, size: int, order: ByteOrder) -> bytes:
    """All that stands before `size` bytes of sound in a well-formed file. `description` begins with the format."""
    padded = size + size % 2
    if size <= MAX_BYTES or order == "big":
        form, data = (min(count, WRAP - 1).to_bytes(4, order) for count in (12 + len(description) + padded, size))
        return (b"RIFX" if order == "big" else b"RIFF") + form + b"WAVE" + description + b"data" + data
    samples = size // max(int.from_bytes(description[20:22], order), 1)
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, 48 + len(description) + padded, size, samples, 0)
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + description + b"data\xff\xff\xff\xff"


def _plan(content: Content) -> Plan:
    """The header is our own: soundfile cannot set a time reference or speakers, and libsndfile leaves out cbSize."""
    size = content.length * content.channels * (content.bits or 0) // 8
    leading = _chunk(b"fmt ", _description(content))
    if content.bits == 32:
        leading += _chunk(b"fact", struct.pack("<I", min(content.length, WRAP - 1)))
    leading += _chunk(b"LIST", b"INFO" + _chunk(b"ICMT", MARK.encode() + b"\0"))
    if content.placement.time_reference is not None:
        time_and_version = struct.pack("<QH", content.placement.time_reference, 1)
        leading += _chunk(b"bext", (bytes(TIME_REFERENCE) + time_and_version).ljust(BROADCAST_BYTES, b"\0"))
    header = _header(leading, size, "little")
    return Plan("RAW", {"endian": "LITTLE"}, comment="", header=header, finish=_pad)


def _description(content: Content) -> bytes:
    """The content of the format chunk. Only plain PCM goes without cbSize, the count of the bytes that follow."""
    bits, mask = content.bits or 0, content.placement.channel_mask
    tag, frame = FLOAT if bits == 32 else PCM, content.channels * bits // 8
    common = struct.pack("<HIIHH", content.channels, content.rate, content.rate * frame, frame, bits)
    if mask is None:
        return struct.pack("<H", tag) + common + (bytes(2) if tag == FLOAT else b"")
    return struct.pack("<H", EXTENSIBLE) + common + struct.pack("<HHIH", 22, bits, mask, tag) + SUBFORMAT


def _chunk(name: bytes, content: bytes) -> bytes:
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def _pad(file: BinaryIO) -> None:
    """A chunk takes an even number of bytes."""
    file.write(bytes(file.seek(0, os.SEEK_END) % 2))


FORMAT = Format(
    (".wav", ".wave", ".bwf", ".rf64"),
    signature=rb"(RIFF|RIFX|RF64)....WAVE",
    segments=segments,
    output=Output({32: "FLOAT", 24: "PCM_24", 16: "PCM_16"}, _plan, compressed=False),
)
