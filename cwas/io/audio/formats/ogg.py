"""Ogg (RFC 3533) with Vorbis, Opus (RFC 7845) or FLAC in it."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import BinaryIO

from cwas.io.audio.format import FFMPEG, MARK, Content, Format, Output, Plan, Segment, read_at, search, size_of

MAX_RATE = 200_000  # Hz, of the Vorbis encoder
COMPRESSION = 0.2  # from 0 to 1; stems get edited further, so better than the usual quality
FIRST, LAST = 2, 4  # flags of a page: it begins or ends its stream
HEADER_BYTES = 27
OPUS_RATE = 48_000  # Hz, whatever was encoded
REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
# For each channel in WAV order, its place in the order of Vorbis I, section 4.3.9, which Opus shares.
VORBIS_PLACES = {
    3: (0, 2, 1),
    5: (0, 2, 1, 3, 4),
    6: (0, 2, 1, 5, 3, 4),
    7: (0, 2, 1, 6, 5, 3, 4),
    8: (0, 2, 1, 7, 5, 6, 3, 4),
}
# Stems that cwas 0.1.0 wrote have the plain mark, and their channels in the order of the result that was saved.
ORDERED = ", in Vorbis channel order"


@dataclass
class _Run:
    """Pages with no damage between them."""

    start: int
    stop: int
    granule: int = 0  # samples in the stream up to the end of its last whole packet


@dataclass
class _Link:
    """Streams that play together. A chained file is several of these in a row."""

    runs: list[_Run]
    headers_stop: int = 0
    numbers: dict[bytes, int] = field(default_factory=dict)  # of each stream's latest page, by its serial number
    sounding: bool = False  # past its headers
    ended: bool = False


def segments(file: BinaryIO) -> list[Segment]:
    """Each link of the chain: libsndfile reads only the first, and FFmpeg stops where the rate changes."""
    links: list[_Link] = []
    heading = False
    for start, page in _pages(file):
        if not links or (page[5] & FIRST and not heading):
            links.append(_Link([_Run(start, start)]))
        link, heading = links[-1], bool(page[5] & FIRST)
        granule, serial, number = struct.unpack_from("<q4sI", page, 6)
        skipped = number != link.numbers.get(serial, number - 1) + 1
        # The recording of a broadcast skips from the headers to wherever it was joined, with no bytes between.
        if start > link.runs[-1].stop or (skipped and link.sounding):
            link.runs.append(_Run(start, start))
        run = link.runs[-1]
        run.stop, run.granule = start + len(page), max(run.granule, granule)
        link.numbers[serial], link.ended = number, bool(page[5] & LAST)
        link.sounding |= granule > 0
        if granule == 0 and not link.sounding:
            link.headers_stop = run.stop
    return [segment for link in links for segment in _link_segments(file, link)] or [Segment()]


def _link_segments(file: BinaryIO, link: _Link) -> Iterator[Segment]:
    """libsndfile skips a hole without a word, and FFmpeg can misplace what follows. Granule positions place it."""
    start, intact = link.runs[0].start, len(link.runs) == 1
    head = read_at(file, start, 1024)
    packet = head[HEADER_BYTES + head[HEADER_BYTES - 1] :].ljust(19, b"\0")
    rate, position = _clock(packet)
    whole = Segment(start, link.runs[-1].stop, incomplete=not (intact and link.ended))
    if len(link.numbers) == 1 and intact:
        yield replace(whole, sndfile_order=_places(packet, head))
    elif len(link.numbers) > 1 or not rate or not link.sounding:
        yield replace(whole, decoders=(FFMPEG,))
    else:
        headers = read_at(file, start, max(link.headers_stop - start, 0))
        for run in link.runs:
            if run.granule <= position:
                continue
            if run.start == start:
                yield replace(whole, stop=run.stop, decoders=(FFMPEG,))
            else:
                yield Segment(
                    run.start, run.stop, headers, (FFMPEG,), span=(run.granule - position) / rate, incomplete=True
                )
            position = run.granule


def _clock(packet: bytes) -> tuple[int, int]:
    """From a stream's first packet: its granules per second, or 0 if unknown, and those before its sound starts."""
    if packet.startswith(b"OpusHead"):
        return OPUS_RATE, int.from_bytes(packet[10:12], "little")
    if packet.startswith(b"\x7fFLAC"):
        return int.from_bytes(packet[27:30], "big") >> 4, 0
    return int.from_bytes(packet[12:16], "little") if packet.startswith(b"\x01vorbis") else 0, 0


def _pages(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Each page that is whole, with its place."""
    start, end = 0, size_of(file)
    while start + HEADER_BYTES <= end:
        header = read_at(file, start, HEADER_BYTES)
        if header.startswith(b"OggS"):
            sizes = file.read(header[-1])
            page = header + sizes + file.read(sum(sizes))
            if _checksum(page[:22] + bytes(4) + page[26:]) == page[22:26]:
                yield start, page
                start += len(page)
                continue
        start = search(file, rb"OggS\0", start + 1, end)


def _checksum(page: bytes) -> bytes:
    """Ogg's CRC is that of zlib with the bits in the other order, and without its inversions."""
    mirrored = zlib.crc32(page.translate(REVERSED_BITS), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return mirrored.to_bytes(4, "big").translate(REVERSED_BITS)


def _places(packet: bytes, head: bytes) -> tuple[int, ...] | None:
    """Where the stream with this first packet and these first bytes has each channel of the WAV order."""
    if packet.startswith(b"OpusHead"):
        return VORBIS_PLACES.get(packet[9]) if packet[18] == 1 else None  # other mapping families name no speakers
    as_saved = MARK.encode() in head and (MARK + ORDERED).encode() not in head
    return VORBIS_PLACES.get(packet[11]) if packet.startswith(b"\x01vorbis") and not as_saved else None


def _plan(content: Content) -> Plan:
    options, channels = {"compression_level": COMPRESSION}, content.channels
    if (places := VORBIS_PLACES.get(channels)) is None:
        return Plan("OGG", options)
    return Plan("OGG", options, order=[places.index(place) for place in range(channels)], comment=MARK + ORDERED)


def _cannot_hold(rate: int, channels: int) -> str | None:
    return f"a rate of {rate} Hz, only up to {MAX_RATE}" if rate > MAX_RATE else None


FORMAT = Format(
    (".ogg", ".oga", ".opus"),
    signature=rb"OggS",
    segments=segments,
    output=Output({None: "VORBIS"}, _plan, _cannot_hold),
)
