"""Write notes as a MIDI file."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import mido
import numpy as np

from cwas.core.errors import CwasWarning
from cwas.core.instruments import INSTRUMENTS
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi
from cwas.io.scores.midi_channel import BEND_RANGE, DATA, DATA_FINE, NO_PARAMETER, PARAMETER_HIGH, PARAMETER_LOW
from cwas.io.scores.midi_events import DEFAULT_TEMPO
from cwas.io.scores.midi_port import CHANNELS, DRUMS
from cwas.io.scores.midi_tempo_map import TempoMap
from cwas.rhythm.grid import FEWEST_ONSETS, Rhythm

PITCHED_CHANNELS = [channel for channel in range(CHANNELS) if channel != DRUMS]
PORTS = 128  # each with its own channels
TICKS_PER_BEAT = 960  # about half a millisecond at the default tempo
VELOCITY = 80  # of a note whose level is not known
LOUDEST = 112  # velocity of the loudest note, which leaves room to edit
DECADE_DB = 40.0  # for ten times the velocity, as in General MIDI's recommended curve
USUAL_RANGE = 2  # semitones of a full bend, unless a file says otherwise
BEND_STEP = 0.02  # semitones; nobody hears less, and it saves most of the messages
SET_UP, RELEASE, BEND, STRIKE = range(4)  # the order of messages at one tick

Timed = tuple[int, int, mido.Message]


def write_midi(lines: Sequence[Line], stream: BinaryIO, *, bends: bool = False, rhythm: Rhythm | None = None) -> None:
    """Write a type-1 file with a track per line, and each note on its key.

    With the `rhythm` of these lines, notes lie on their beats, and the tempo follows the recording. Without one, or
    without a beat, each is at its true time at 120 beats a minute.
    Velocities follow the notes' levels, and with `bends` the pitch wheel follows their contours.
    Lines past the fifteenth go to further ports.
    """
    song = mido.MidiFile(type=1, ticks_per_beat=TICKS_PER_BEAT)
    conductor = [(0, mido.MetaMessage("set_tempo", tempo=DEFAULT_TEMPO))]
    if rhythm and rhythm.has_beat:
        tempo_map = TempoMap(rhythm, TICKS_PER_BEAT, max(note.end for line in lines for note in line.notes))
        lines, conductor = tempo_map.laid(lines), tempo_map.messages()
    elif rhythm and len(rhythm.ticks) >= FEWEST_ONSETS:  # nobody expects bars of a chord
        cause = "the music has no beat that cwas can find, so the MIDI file has no bars; give the tempo if it has one"
        warnings.warn(cause, CwasWarning, stacklevel=2)
    _fill(song.add_track(), conductor)
    loudest = max((note.level for line in lines for note in line.notes if note.level is not None), default=0.0)
    voices, slots = _bendable(lines) if bends else {}, itertools.count()
    for index, line in enumerate(lines):
        messages: list[Timed] = []
        for notes in voices.get(index) or [list(line.notes)]:
            port, place = divmod(next(slots), len(PITCHED_CHANNELS))
            channel = PITCHED_CHANNELS[place]
            if len(lines) > len(PITCHED_CHANNELS):  # then each line is one voice
                messages.append((0, SET_UP, mido.MetaMessage("midi_port", port=port % PORTS)))
                messages += _programs_restated(line, lines[place :: len(PITCHED_CHANNELS)], channel)
            if line.instrument in INSTRUMENTS:
                messages.append((0, SET_UP, _program(line, channel)))
            messages += _key_moves(notes, channel, loudest)
            messages += _bends(notes, channel) if voices.get(index) else ()
        track = song.add_track(line.name.encode("utf-8", "replace").decode("latin-1"))
        _fill(track, [(tick, message) for tick, _, message in sorted(messages, key=lambda timed: timed[:2])])
    song.save(file=stream)


def _fill(track: mido.MidiTrack, messages: Sequence[tuple[int, mido.Message]]) -> None:
    now = 0
    for tick, message in messages:
        track.append(message.copy(time=tick - now))
        now = tick


def _program(line: Line, channel: int) -> mido.Message:
    program = INSTRUMENTS[line.instrument].program if line.instrument in INSTRUMENTS else 0
    return mido.Message("program_change", channel=channel, program=program)


def _programs_restated(line: Line, sharing: Sequence[Line], channel: int) -> list[Timed]:
    """Before each note, if other instruments have this channel on other ports: many players ignore ports."""
    if all(other.instrument == line.instrument for other in sharing):
        return []
    return [(_tick(note.start), SET_UP, _program(line, channel)) for note in line.notes]


def _bendable(lines: Sequence[Line]) -> dict[int, list[list[NoteEvent]]]:
    """The voices of the lines that can have a channel for each: a bend moves all the notes of its channel."""
    voices, spare = {}, len(PITCHED_CHANNELS) - len(lines)
    for index, own in sorted(enumerate(map(_voices, lines)), key=lambda item: len(item[1])):
        if len(own) - 1 <= spare >= 0:
            voices[index], spare = own, spare - max(len(own) - 1, 0)
        else:
            message = f"{lines[index].name} is written without pitch bends: MIDI has too few channels for its notes"
            warnings.warn(message, CwasWarning, stacklevel=3)
    return voices


def _voices(line: Line) -> list[list[NoteEvent]]:
    voices: list[list[NoteEvent]] = []
    for note in sorted(line.notes, key=lambda note: note.start):
        if (free := next((voice for voice in voices if _ticks(voice[-1])[1] <= _ticks(note)[0]), None)) is None:
            voices.append([note])
        else:
            free.append(note)
    return voices


def _tick(seconds: float) -> int:
    return int(mido.second2tick(max(seconds, 0), TICKS_PER_BEAT, DEFAULT_TEMPO))


def _ticks(note: NoteEvent) -> tuple[int, int]:
    return _tick(note.start), max(_tick(note.end), _tick(note.start) + 1)


def _key_moves(notes: Sequence[NoteEvent], channel: int, loudest: float) -> Iterator[Timed]:
    for note in notes:
        velocity = (
            VELOCITY if note.level is None else max(round(LOUDEST * 10 ** ((note.level - loudest) / DECADE_DB)), 1)
        )
        (start, end), key = _ticks(note), min(max(note.midi, 0), 127)
        yield start, STRIKE, mido.Message("note_on", channel=channel, note=key, velocity=velocity)
        yield end, RELEASE, mido.Message("note_off", channel=channel, note=key, velocity=VELOCITY)


def _bends(notes: Sequence[NoteEvent], channel: int) -> Iterator[Timed]:
    """The range that these notes need, and the wheel's moves."""
    shifts = [BEND_STEP * np.rint((hz_to_midi(note.contour) - note.midi) / BEND_STEP) for note in notes]
    reach = min(max(USUAL_RANGE, *(math.ceil(np.abs(own).max()) for own in shifts)), 127)
    choose = (PARAMETER_HIGH, PARAMETER_LOW)
    for control, value in (*zip(choose, BEND_RANGE), (DATA, reach), (DATA_FINE, 0), *zip(choose, NO_PARAMETER)):
        yield 0, SET_UP, mido.Message("control_change", channel=channel, control=control, value=value)
    for note, own in zip(notes, shifts):
        for point in np.flatnonzero(np.diff(own, prepend=np.inf)).tolist():
            if (tick := _tick(note.times[point])) < _ticks(note)[1]:
                pitch = min(max(round(8192 * own[point] / reach), -8192), 8191)
                yield tick, BEND, mido.Message("pitchwheel", channel=channel, pitch=pitch)
