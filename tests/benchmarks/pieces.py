"""True stems and their notes, from folders as they are or mixed after a recipe. docs/evaluation.md has the layout."""

import csv
import re
import tomllib
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, resample_poly

import cwas
from cwas.core.units import midi_to_hz
from cwas.evaluation.stem_sets import files_of
from cwas.io.audio.reading import open_recording
from cwas.io.scores import formats, read_score
from cwas.io.scores.pitches import read_pitches

INSTRUMENTS = (
    "piano guitar harp violin viola cello bass flute oboe clarinet saxophone bassoon trumpet horn trombone tuba voice"
)
SHORTEST_NOTE = 0.05  # s; a note that an excerpt cuts shorter cannot be heard
CHORD_RMS = 0.05  # of each note of a chord


class TrueNote(NamedTuple):
    start: float
    end: float
    midi: int  # as written
    hz: float  # as played


@dataclass(frozen=True)
class Piece:
    label: str
    rate: int
    stems: np.ndarray  # (parts, channels, samples)
    files: list[Path]
    notes: list[list[TrueNote]] | None  # of each part, if all are known

    @property
    def duration(self):
        return self.stems.shape[-1] / self.rate

    @property
    def instruments(self):
        """The instrument that each stem's file is named after, if all are."""
        named = [set(re.findall("[a-z]+", file.stem.lower())) & set(INSTRUMENTS.split()) for file in self.files]
        return [names.pop() for names in named] if all(len(names) == 1 for names in named) else None

    @property
    def written(self):
        """The one score beside the stems that belongs to none of them alone."""
        own = {file.stem for file in files_of(self.files[0].parent)}
        scores = [path for path in self.files[0].parent.iterdir() if _is_score(path) and path.stem not in own]
        return scores[0] if len(scores) == 1 else None

    @property
    def contours(self):
        tables = [file.with_suffix(".f0.csv") for file in self.files]
        return tables if all(table.is_file() for table in tables) else None


def from_folder(folder):
    """{name: function that reads the piece}, for the folders of stems in `folder`, or else for `folder` itself."""
    inner = [path for path in sorted(folder.iterdir()) if path.is_dir() and _holds_sound(path)]
    return {path.resolve().name: partial(_whole_folder, path) for path in inner or [folder]}


def from_recipe(recipe, data):
    """{set: {name: function that makes the piece}}. The recipe's paths count from the folder `data`."""
    try:
        sets = tomllib.loads(recipe.read_text(encoding="utf-8"))
        tables = {name: own if isinstance(own, list) else [own] for name, own in sets.items()}
        return {name: reduce(or_, (_set(data, **table) for table in own)) for name, own in tables.items()}
    except (OSError, ValueError, TypeError) as error:
        raise cwas.CwasError(f"{recipe}: {error}") from error


def _set(data, folder=None, mixes=(), rooms=(None,), seconds=None, chords=None):
    pieces = {}
    if folder:
        path = data / folder
        pieces = from_folder(path) if path.is_dir() else {folder: partial(_whole_folder, path)}
    for mix in mixes:
        place, _, names = mix.rpartition(": ")
        pieces[mix] = partial(_chosen_stems, data / place, names.split())
    if chords:
        pieces |= _chords(data, **chords)
    return {
        name + (f" ({Path(room).name})" if room else ""): partial(_staged, make, seconds, room and data / room)
        for name, make in pieces.items()
        for room in rooms
    }


def _holds_sound(folder):
    try:
        return bool(files_of(folder))
    except cwas.CwasError:
        return False


def _is_score(path):
    return any(path.suffix.lower() in kind.extensions for kind in formats())


def _read(path):
    with open_recording(path) as recording:
        return recording.read().astype(float), recording.rate


def _whole_folder(folder):
    return _piece(str(folder), files_of(folder))


def _chosen_stems(folder, names):
    files = {file.stem: file for file in files_of(folder)}
    if missing := [name for name in names if name not in files]:
        raise cwas.CwasError(f"{folder}: there is no stem named {missing[0]}")
    return _piece(str(folder), [files[name] for name in names])


def _piece(label, files):
    """The stems that are not silent, padded to the longest."""
    sounds = {file: _read(file) for file in files}
    if len({(rate, len(audio)) for audio, rate in sounds.values()}) > 1:
        raise cwas.CwasError(f"{label}: its stems differ in sample rate or channels")
    rate, length = sounds[files[0]][1], max(audio.shape[1] for audio, _ in sounds.values())
    stems = {file: np.pad(audio, ((0, 0), (0, length - audio.shape[1]))) for file, (audio, _) in sounds.items()}
    if not (files := [file for file in files if stems[file].any()]):
        raise cwas.CwasError(f"{label}: its stems are silent")
    notes = [_notes(file) for file in files]
    return Piece(label, rate, np.array([stems[file] for file in files]), files, None if None in notes else notes)


def _notes(file):
    """From a table or score named like the stem, or from the folder's notes.csv, whose parts count the stems from 1."""
    for path in sorted(file.parent.iterdir()):
        if path.stem == file.stem and (_is_score(path) or path.suffix.lower() in (".csv", ".txt")):
            if (rows := None if _is_score(path) else _exact_rows(path)) is not None:
                return [note for _, note in rows]
            score = read_score(path) if _is_score(path) else read_pitches(path)
            return [TrueNote(event.start, event.end, event.midi, event.hz) for event in score.notes]
    if (table := file.with_name("notes.csv")).is_file():
        if (rows := _exact_rows(table)) is None:
            raise cwas.CwasError(f"{table}: it needs the columns part,start,end,midi,hz")
        return [note for part, note in rows if part in (file.stem, str(files_of(file.parent).index(file) + 1))]
    return None


def _exact_rows(path):
    """(part, note) for each row, if the table gives both the written key and the played pitch."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
        rows = csv.DictReader(stream)
        if not set(TrueNote._fields) <= set(rows.fieldnames or ()):
            return None
        try:
            return [
                (row.get("part"), TrueNote(float(row["start"]), float(row["end"]), int(row["midi"]), float(row["hz"])))
                for row in rows
            ]
        except (TypeError, ValueError) as error:
            raise cwas.CwasError(f"{path}: line {rows.line_num}: {error}") from error


def _staged(make, seconds, room):
    """The first `seconds` of a piece, with each player in a seat of the room. A part includes its reverberation."""
    piece = make()
    piece = replace(piece, stems=piece.stems[..., : seconds and round(seconds * piece.rate)])
    if not piece.stems.any(axis=(1, 2)).all():
        raise cwas.CwasError(f"{piece.label}: a stem is silent for its first {seconds} s")
    if room:
        seats = _seats(room)
        if len(seats) < len(piece.stems):
            raise cwas.CwasError(f"{room}: it needs a response for each of {len(piece.stems)} players")
        piece = replace(piece, stems=np.array([_seated(*pair, piece.rate) for pair in zip(piece.stems, seats)]))
    if piece.notes is None or not seconds:
        return piece
    end = piece.duration
    notes = [[n._replace(end=min(n.end, end)) for n in part if n.start < end - SHORTEST_NOTE] for part in piece.notes]
    return replace(piece, notes=notes)


def _seats(room):
    """Each seat's response, as (channels, samples), and its rate."""
    if not (archive := room.with_name(f"{room.name}.npz")).is_file():
        return [_read(file) for file in files_of(room)]
    with np.load(archive) as arrays:
        return [(np.atleast_2d(response.T).astype(float), int(arrays["rate"])) for response in arrays["response"]]


def _seated(stem, seat, rate):
    response, own_rate = seat
    response = resample_poly(response, rate, own_rate, axis=1)
    response /= np.linalg.norm(response)
    return fftconvolve(stem.mean(axis=0, keepdims=True), response, axes=1)[:, : stem.shape[1]]


def _chords(data, notes, size, count, seed=0, rate=22050):
    """Chords drawn from recorded notes, in which no two notes are of one pitch class."""
    bank = [path for path in sorted((data / notes).glob("*/*")) if re.match(r"\d+", path.name)]
    if len({_key(path) % 12 for path in bank}) < size:
        return {notes: partial(_no_notes, data / notes)}
    rng, chords = np.random.default_rng(seed), {}
    while len(chords) < count:
        files = [bank[index] for index in rng.integers(len(bank), size=size)]
        if len({_key(file) % 12 for file in files}) == size:
            name = f"{len(chords) + 1}: " + ", ".join(f"{file.parent.name} {file.stem}" for file in files)
            chords[name] = partial(_chord, name, files, rate)
    return chords


def _no_notes(folder):
    raise cwas.CwasError(f"{folder}: it holds too few notes, which are named like flute/69.flac")


def _key(path):
    return int(re.match(r"\d+", path.name)[0])


def _chord(label, files, rate):
    sounds = [resample_poly(audio.mean(axis=0), rate, own_rate) for audio, own_rate in map(_read, files)]
    stems = np.array([np.pad(sound, (0, max(map(len, sounds)) - len(sound))) for sound in sounds])
    notes = [[TrueNote(0, len(s) / rate, _key(f), float(midi_to_hz(_key(f))))] for s, f in zip(sounds, files)]
    return Piece(label, rate, (CHORD_RMS * stems / stems.std(axis=1, keepdims=True))[:, None], files, notes)
