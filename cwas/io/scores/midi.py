"""Read a MIDI file as a score."""

from __future__ import annotations

import math
import os
import warnings
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import mido
import numpy as np

from cwas.core.errors import CwasWarning, InputError
from cwas.core.limits import HIGHEST_HZ, LOWEST_HZ, MAX_SECONDS, MAX_SOURCES
from cwas.core.note_event import STEP, NoteEvent, Score
from cwas.core.units import midi_to_hz
from cwas.io.scores import ScoreFormat
from cwas.io.scores.midi_bars import with_bars
from cwas.io.scores.midi_channel import Channel
from cwas.io.scores.midi_events import Event, is_midi, read_events
from cwas.io.scores.midi_port import Port, routed
from cwas.io.scores.part_names import part_instruments
from cwas.io.text import decode_names


@dataclass
class _Key:
    """One key of one channel, as one part plays it."""

    part: int  # the number of its track, or in type 0 of its channel
    number: int
    channel: Channel
    manager: Channel | None  # of its MPE zone
    strikes: list[float] = field(default_factory=list)
    releases: list[float] = field(default_factory=list)
    programs: set[int | None] = field(default_factory=set)  # of its channel as it is struck


def read_score(path: str | os.PathLike[str]) -> Score:
    """The pitched notes of a MIDI file, with a part for each track that has any, or each channel in type 0."""
    label = os.fspath(path)
    kind, events = read_events(path)
    by_channel = kind == 0 and not any(event.track for event in events)
    keys, drums = _keys(events, by_channel)
    notes = [note for key in keys for note in _notes(label, key, events[-1].time)]
    notes = _playable(label, notes, {channel for _, channel in drums})
    owners = sorted({note.part for note in notes})
    if len(owners) > MAX_SOURCES:
        raise InputError(f"{label}: it has {len(owners)} parts; cwas takes {MAX_SOURCES}")
    drummers = sorted({part for part, _ in drums})
    names = _channel_names(events, owners) if by_channel else _track_names(events, owners)
    kits = _prefixed_names(events, drummers) if by_channel else _track_names(events, drummers)
    names += tuple("" if part in owners else name for part, name in zip(drummers, kits))
    notes = [replace(note, part=owners.index(note.part)) for note in notes]
    notes.sort(key=lambda note: (note.start, note.part, note.contour[0]))
    # mido reads every byte as Latin-1.
    names = decode_names(label, [name.encode("latin-1") for name in names])
    names, percussion = names[: len(owners)], names[len(owners) :]
    programs = [_program([key for key in keys if key.part == owner]) for owner in owners]
    instruments = part_instruments([[name] for name in names], programs)
    return with_bars(Score(label, names, tuple(notes), instruments=instruments, percussion=percussion), events)


FORMAT = ScoreFormat("MIDI", (".mid", ".midi", ".kar", ".rmi", ".smf"), is_midi, read_score)


def _program(keys: Sequence[_Key]) -> int | None:
    """The General MIDI program with which a part plays all its notes, if there is one."""
    programs = {program for key in keys for program in key.programs}
    return programs.pop() if len(programs) == 1 else None


def _is_strike(message: mido.Message) -> bool:
    return message.type == "note_on" and message.velocity > 0


def _keys(events: Sequence[Event], by_channel: bool) -> tuple[list[_Key], set[tuple[int, int]]]:
    """The pitched keys that are played, and the part and the channel of all drums."""
    ports: dict[int | str, Port] = defaultdict(Port)
    keys: dict[tuple[int, Channel, int], _Key] = {}
    drums = set()
    # What sets up a channel may stand in a later track than a note of the same moment.
    for name, event in sorted(routed(events), key=lambda item: (item[1].time, _is_strike(item[1].message))):
        port, message = ports[name], event.message
        if message.type not in ("note_on", "note_off"):
            port.follow(event.time, message)
        elif _is_strike(message) and message.channel in port.drums:
            drums.add((message.channel if by_channel else event.track, message.channel))
        else:
            channel, zone = port.channels[message.channel], port.managers.get(message.channel)
            part = (message.channel if zone is None else zone) if by_channel else event.track
            manager = None if zone is None else port.channels[zone]
            key = keys.setdefault((part, channel, message.note), _Key(part, message.note, channel, manager))
            (key.strikes if _is_strike(message) else key.releases).append(event.time)
            if _is_strike(message):
                key.programs.add((manager or channel).program)
    return list(keys.values()), drums


def _notes(label: str, key: _Key, last: float) -> Iterator[NoteEvent]:
    for start, release, again in zip(key.strikes, _releases(key.strikes, key.releases), [*key.strikes[1:], last]):
        end = min(key.channel.end(start, release, key.manager), again)
        if end > MAX_SECONDS:
            raise InputError(f"{label}: it lasts {end / 3600:.1f} hours; cwas takes {MAX_SECONDS // 3600}")
        if end > start:
            # A bend that prepares the next note may come at the very end of this one.
            times = np.minimum(start + STEP * np.arange(round((end - start) / STEP) + 1), max(end - 1e-6, start))
            if key.manager is None:
                shifts = key.channel.shifts(times)
            else:  # once the key is up, its channel is free for another note
                shifts = key.manager.shifts(times) + key.channel.shifts(np.minimum(times, max(release - 1e-6, start)))
            yield NoteEvent(start, end, midi_to_hz(key.number + shifts), key.part, key=_named(key.number, shifts))


def _named(number: int, shifts: np.ndarray) -> int:
    """A note is named after its key, however it is bent, unless it never sounds there."""
    return number if np.abs(shifts).min() <= 0.5 else min(max(number + round(float(np.median(shifts))), 0), 127)


def _releases(strikes: list[float], releases: list[float]) -> list[float]:
    """The release of each strike of one key: in turn if they pair up, else the first that follows it."""
    if len(strikes) == len(releases) and all(down <= up for down, up in zip(strikes, releases)):
        return releases
    padded = [*releases, math.inf]
    return [padded[bisect_right(releases, strike)] for strike in strikes]


def _playable(label: str, notes: list[NoteEvent], drums: set[int]) -> list[NoteEvent]:
    """The notes within the limits of pitch, with a notice of any others."""
    kept = [replace(n, contour=n.contour.clip(LOWEST_HZ, HIGHEST_HZ)) for n in notes if LOWEST_HZ <= n.hz <= HIGHEST_HZ]
    left_out = []
    if drums:
        left_out.append(f"drums (channel {', '.join(str(channel + 1) for channel in sorted(drums))})")
    if len(kept) < len(notes):
        left_out.append(f"notes outside {LOWEST_HZ:g}-{HIGHEST_HZ:g} Hz")
    if not kept:
        raise InputError(f"{label}: it has no notes" + (f" but {' and '.join(left_out)}" if left_out else ""))
    if len(kept) < len(notes):  # drums get their stem without their notes
        warnings.warn(f"{label}: its {left_out[-1]} are ignored", CwasWarning, stacklevel=3)
    return kept


def _name(message: mido.MetaMessage) -> str:
    return message.name.strip("\0 \t\r\n")


def _track_names(events: Sequence[Event], tracks: Sequence[int]) -> tuple[str, ...]:
    names: dict[int, str] = {}
    for kind in ("track_name", "instrument_name"):
        for event in events:
            if event.message.type == kind and not names.get(event.track):
                names[event.track] = _name(event.message)
    return tuple(names.get(track, "") for track in tracks)


def _channel_names(events: Sequence[Event], channels: Sequence[int]) -> tuple[str, ...]:
    *names, whole = _prefixed_names(events, [*channels, None])
    return tuple(name or whole * (len(channels) == 1) or f"channel {n + 1}" for name, n in zip(names, channels))


def _prefixed_names(events: Sequence[Event], channels: Sequence[int | None]) -> tuple[str, ...]:
    """In type 0 a name belongs to the channel that a prefix before it announces, or else to the whole piece: None."""
    names: dict[int | None, str] = {}
    prefix = None
    for event in events:
        message = event.message
        if message.type == "channel_prefix" or not message.is_meta:
            prefix = message.channel if message.is_meta else None
        elif message.type in ("track_name", "instrument_name") and not names.get(prefix):
            names[prefix] = _name(message)
    return tuple(names.get(channel, "") for channel in channels)
