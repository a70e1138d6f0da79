"""Open a standard MIDI file and put its events on a clock in seconds."""

from __future__ import annotations

import io
import os
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import mido

from cwas.core.errors import InputError
from cwas.io.text import read_bytes

MAX_BYTES = 16 << 20  # a symphony takes about one
DEFAULT_TEMPO = 500_000  # microseconds per beat
FRAME_RATES = {24: 24.0, 25: 25.0, 29: 30_000 / 1001, 30: 30.0}  # of SMPTE time code
META, SYSEX, END_OF_TRACK = 0xFF, (0xF0, 0xF7), 0x2F
USED_METAS = (0x03, 0x04, 0x09, 0x20, 0x21, 0x51)  # track, instrument and device name, channel prefix, port, tempo
TIME_SIGNATURE, KEY_SIGNATURE = b"\xff\x58\x04", b"\xff\x59\x02"
EMPTY_TEXT = b"\xff\x01\0"
DATA_BYTES = {0xC0: 1, 0xD0: 1, 0xF1: 1, 0xF2: 2, 0xF3: 1}  # any other channel message has 2, and system message 0


@dataclass(frozen=True)
class Event:
    time: float
    track: int
    message: mido.Message | mido.MetaMessage
    quarters: float | None = None  # its time in quarter notes, if the file has one clock that counts them


def is_midi(head: bytes) -> bool:
    return b"MThd" in head[:256]


def read_events(path: str | os.PathLike[str]) -> tuple[int, list[Event]]:
    """The file's type, and all its events in order of time."""
    label = os.fspath(path)
    song = _parse(label, _known_chunks(label, read_bytes(path, MAX_BYTES)))
    division = song.ticks_per_beat
    if not division or (division < 0 and (-(division >> 8) not in FRAME_RATES or not division & 0xFF)):
        raise InputError(f"{label}: the MIDI file is damaged: its time division is not valid")
    numbered = list(enumerate(song.tracks))
    events: list[Event] = []
    metrical = division > 0 and (song.type != 2 or len(numbered) == 1)
    # The tracks of type 2 follow one another, each in its own tempo.
    for together in [[track] for track in numbered] if song.type == 2 else [numbered]:
        events += _timed(together, division, events[-1].time if events else 0.0, metrical)
    return song.type, events


def _known_chunks(label: str, data: bytes) -> bytes:
    """The header and tracks alone: the standard allows other chunks and a RIFF wrapper, but mido does not."""
    if not is_midi(data):
        raise InputError(f"{label}: it is not a MIDI file; export the score as a standard MIDI file (.mid)")
    at = data.index(b"MThd")
    kind, promised, division = struct.unpack(">HHH", data[at + 8 : at + 14].ljust(6, b"\0"))
    tracks: list[bytes] = []
    while at + 8 <= len(data) and len(tracks) < promised:
        name, size = struct.unpack_from(">4sI", data, at)
        if name == b"MTrk" and at + 8 + size <= len(data):
            tracks.append(_plain_track(label, data[at + 8 : at + 8 + size]))
        at += 8 + size
    if not tracks or len(tracks) < promised:
        raise InputError(f"{label}: the MIDI file is cut short: it has {len(tracks)} whole tracks of {promised or 1}")
    return struct.pack(">4sIHHH", b"MThd", 6, kind, len(tracks), division) + b"".join(tracks)


def _plain_track(label: str, data: bytes) -> bytes:
    """A track chunk with every status byte spelled out, and an empty text for each meta event that is not used.

    mido loses the delta time of a meta event that it does not know, refuses a whole file for a key that does not
    exist, and takes running status after a system exclusive message for another such message.
    """
    plain, at, running = bytearray(), 0, None
    try:
        while at < len(data):
            _, after = _quantity(data, at)
            plain += data[at:after]
            status, at = (data[after], after + 1) if data[after] & 0x80 else (running, after)
            if status is None:
                raise InputError(f"{label}: the MIDI file is damaged: a track starts without a status byte")
            if status == META or status in SYSEX:
                size, after = _quantity(data, at + (status == META))
            elif status < 0xF0:
                size, after, running = DATA_BYTES.get(status & 0xF0, 2), at, status
            else:
                size, after = DATA_BYTES.get(status, 0), at
            event, at = bytes([status]) + data[at : after + size], after + size
            if at > len(data):
                raise IndexError(at)
            unused = status == META and event[1] not in USED_METAS and not _is_signature(event)
            plain += EMPTY_TEXT if unused else event
            if status == META and event[1] == END_OF_TRACK and not data[at : at + 4].strip(b"\0"):
                break  # the rest is padding
    except IndexError:
        raise InputError(f"{label}: the MIDI file is damaged: a track ends within an event") from None
    return struct.pack(">4sI", b"MTrk", len(plain)) + plain


def _is_signature(event: bytes) -> bool:
    """Whether it is one that makes sense: a key that exists, or some beats, each no shorter than a 64th note."""
    if event.startswith(KEY_SIGNATURE):
        return (event[3] + 7) % 256 <= 14 and event[4] <= 1
    return event.startswith(TIME_SIGNATURE) and event[3] > 0 and event[4] <= 6


def _quantity(data: bytes, at: int) -> tuple[int, int]:
    """The variable-length number at `at`, which has four bytes at most, and the index after it."""
    value = 0
    for index in range(at, at + 4):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    raise IndexError(at)


def _parse(label: str, data: bytes) -> mido.MidiFile:
    try:
        return mido.MidiFile(file=io.BytesIO(data), clip=True)
    except (OSError, EOFError, ValueError, LookupError) as error:
        raise InputError(f"{label}: the MIDI file is damaged: {str(error) or 'a track ends too early'}") from error


def _timed(tracks: Sequence[tuple[int, mido.MidiTrack]], division: int, now: float, metrical: bool) -> Iterator[Event]:
    ticked = [
        (tick, index, message)
        for index, track in tracks
        for tick, message in zip(accumulate(message.time for message in track), track)
    ]
    time_code = division < 0
    per_tick = 1 / (FRAME_RATES[-(division >> 8)] * (division & 0xFF)) if time_code else DEFAULT_TEMPO / 1e6 / division
    since = 0  # the tick of the last change of tempo, which came at `now`
    for tick, index, message in sorted(ticked, key=lambda item: item[0]):
        time = now + (tick - since) * per_tick
        if message.type == "set_tempo" and message.tempo and not time_code:
            now, since, per_tick = time, tick, message.tempo / 1e6 / division
        yield Event(time, index, message, tick / division if metrical else None)
