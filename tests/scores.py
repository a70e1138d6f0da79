"""Invented pieces, performances of them, and the score files and salience that go with them."""

import mido
import numpy as np

from cwas.core.note_event import NoteEvent, Score
from cwas.core.units import midi_to_hz, note_name
from cwas.notes.salience import FRAME_RATE, KEYS, LOWEST_KEY, Salience

SCALE = [key for key in range(36, 90) if key % 12 in (0, 2, 4, 5, 7, 9, 11)]


def compose(beats, parts=4, seed=0, beat=0.5):
    """Rows of (start, end, key, part): voices that wander in C major, with repeated notes and rests."""
    rng, notes = np.random.default_rng(seed), []
    for part in range(parts):
        now, home = 0.0, 22 - 5 * part
        degree = home
        while now < beats:
            length = min(rng.choice([0.5, 1, 1, 1, 2]), beats - now)
            degree = int(np.clip(degree + rng.integers(-2, 3), home - 4, home + 4))
            if rng.random() > 0.05 or now == 0:
                notes.append((now * beat, (now + length) * beat, SCALE[degree], part))
            now += length
    return np.array(sorted(notes))


def perform(notes, slower=1.0, lead_in=0.0, rubato=0.25, looseness=0.025, seed=0):
    """The notes as played: with a drifting tempo, a fermata every 8 s of the score, and players not quite together."""
    rng = np.random.default_rng(seed)
    grid = np.arange(0, notes[:, 1].max() + 0.1, 0.05)
    drift = sum(np.sin(2 * np.pi * (grid / period + rng.random())) for period in (3.1, 11, 47)) / 2
    pace = slower * np.exp(rubato * drift) * np.where(grid % 8 > 7.75, 5, 1)
    played = notes.copy()
    played[:, :2] = lead_in + np.interp(notes[:, :2], grid, 0.05 * (np.cumsum(pace) - pace))
    for part in np.unique(notes[:, 3]):  # a player's note ends as the next one starts
        own = notes[:, 3] == part
        moments, which = np.unique(notes[own, :2], return_inverse=True)
        played[own, :2] += rng.normal(0, looseness * min(slower, 1), len(moments))[which].reshape(-1, 2)
    played[:, 0] = np.maximum(played[:, 0], 0)
    played[:, 1] = np.maximum(played[:, 1], played[:, 0] + 0.03)
    return played


def score_of(notes):
    tracks = [NoteEvent.steady(start, end, midi_to_hz(key), int(part)) for start, end, key, part in notes]
    return Score("piece.mid", ("",) * (int(notes[:, 3].max()) + 1), tuple(sorted(tracks, key=lambda t: t.start)))


def salience_of(notes, missed=0.05, ghosts=0.1, cents=0.0, seed=0):
    """What a fallible listener hears: a share of the notes is missed, and a share has a ghost on an overtone."""
    rng = np.random.default_rng(seed)
    frames = round((notes[:, 1].max() + 0.5) * FRAME_RATE)
    active, onset = (0.1 * rng.random((frames, KEYS), np.float32) ** 8 for _ in range(2))
    hz = np.tile(midi_to_hz(LOWEST_KEY + np.arange(KEYS)).astype(np.float32), (frames, 1))
    for start, end, key, _ in notes:
        first, last = round(start * FRAME_RATE), round(end * FRAME_RATE)
        for interval, chance in ((0, 1 - missed), (rng.choice([12, 19]), ghosts)):
            pitch = key + interval + cents / 100
            if rng.random() < chance and (column := round(pitch) - LOWEST_KEY) < KEYS:
                level = rng.uniform(0.7, 1) * rng.uniform(0.8, 1, last - first)
                active[first:last, column] = np.maximum(active[first:last, column], level)
                onset[first, column], hz[first:last, column] = rng.uniform(0.3, 1), midi_to_hz(pitch)
    return Salience(active, onset, hz)


def write_song(path, *tracks, kind=1, division=500):
    """Save tracks of (tick, message). At the default division and tempo a tick is a millisecond."""
    song = mido.MidiFile(type=kind, ticks_per_beat=division)
    for events in tracks:
        track, now = song.add_track(), 0
        for tick, message in sorted(events, key=lambda event: event[0]):
            track.append(message.copy(time=tick - now))
            now = tick
    song.save(path)
    return path


def played(key, start, end, channel=0):
    """The two events of a note."""
    down, up = (mido.Message(kind, note=key, channel=channel) for kind in ("note_on", "note_off"))
    return [(start, down), (end, up)]


def spliced(notes, *passages):
    """The notes that start in each (start, end) of the score, one passage after another."""
    pieces, now = [], 0.0
    for start, end in passages:
        piece = notes[(notes[:, 0] >= start) & (notes[:, 0] < end)].copy()
        piece[:, :2] = np.minimum(piece[:, :2], end) + now - start
        pieces.append(piece)
        now += end - start
    return np.vstack(pieces)


def xml_note(key, quarters=1, *inside, before=""):
    """A MusicXML note, or for None a rest. `before` is such as "<chord/>"."""
    name = note_name(key or 0)
    pitch = f"<pitch><step>{name[0]}</step><alter>{name.count('#')}</alter><octave>{name[-1]}</octave></pitch>"
    duration = f"<duration>{4 * quarters:g}</duration>" * bool(quarters)
    return f"<note>{before}{pitch if key else '<rest/>'}{duration}{''.join(inside)}</note>"


def xml_sign(name):
    """A repeat sign "|:" or ":|", the start or stop of an ending "[1" or "1]", or else a direction's contents.

    ":|!" is also taken after a jump, and "||" is a final barline.
    """
    if name == "||":
        return "<barline><bar-style>light-heavy</bar-style></barline>"
    if name == ":|!":
        return '<barline><repeat direction="backward" after-jump="yes"/></barline>'
    if name in ("|:", ":|"):
        side, direction = ("left", "forward") if name == "|:" else ("right", "backward")
        return f'<barline location="{side}"><repeat direction="{direction}"/></barline>'
    if name[0] == "[" or name[-1] == "]":
        return (
            f'<barline><ending number="{name.strip("[]")}" type="{"start" if name[0] == "[" else "stop"}"/></barline>'
        )
    if name.startswith("<sound"):
        return f"<direction>{name}</direction>"
    shown = name if name[0] == "<" else f"<words>{name}</words>"
    return f"<direction><direction-type>{shown}</direction-type></direction>"


def write_musicxml(path, parts, first=1, time=(4, 4), attributes=None, listings=None):
    """Save {name: [the contents of each bar]}. `attributes` and `listings` add to a part's own, by its name."""
    listed, bodies = "", ""
    for index, (name, bars) in enumerate(parts.items()):
        listed += (
            f'<score-part id="P{index}"><part-name>{name}</part-name>{(listings or {}).get(name, "")}</score-part>'
        )
        signature = f"<time><beats>{time[0]}</beats><beat-type>{time[1]}</beat-type></time>"
        head = f"<attributes><divisions>4</divisions>{signature}{(attributes or {}).get(name, '')}</attributes>"
        measures = (f'<measure number="{first + n}">{head * (not n)}{bar}</measure>' for n, bar in enumerate(bars))
        bodies += f'<part id="P{index}">{"".join(measures)}</part>'
    path.write_text(f"<score-partwise><part-list>{listed}</part-list>{bodies}</score-partwise>", "utf-8")
    return path


def xml_attributes(*inside):
    return f"<attributes>{''.join(inside)}</attributes>"


def xml_notations(*inside):
    return f"<notations>{''.join(inside)}</notations>"
