"""All that scenes are made of, read once and kept in the work folder."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from glob import glob
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cwas.training.rendering.bank import Player, read_folder, read_soundfont
from cwas.training.rendering.drums import Drum, read_drums, read_font_drums
from cwas.training.rendering.music import Piece, read_corpus
from cwas.training.rendering.phrases import Phrase, read_phrases
from cwas.training.rendering.rooms import read_rooms
from cwas.training.rendering.speech import Speaker, read_speakers

Value = TypeVar("Value")
HELD_OUT_SPEAKERS = 10  # one in so many


@dataclass(frozen=True)
class Material:
    players: list[Player]
    pieces: list[Piece]
    phrases: list[Phrase]
    rooms: list[np.ndarray]
    drums: list[Drum]
    speakers: list[Speaker]


def cached(path: Path, make: Callable[[], Value]) -> Value:
    """What is stored at `path`, which is made first if need be, and written whole or not at all."""
    if path.is_file():
        return pickle.loads(path.read_bytes())
    value = make()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_suffix(".part").write_bytes(pickle.dumps(value))
    path.with_suffix(".part").replace(path)
    return value


class Folders(NamedTuple):
    """Where the recordings are. docs/fitting.md says what each holds."""

    notes: Sequence[Path] = ()
    phrases: Path | None = None
    rooms: Path | None = None
    drums: Path | None = None
    speech: Path | None = None


def load_material(recipe: Mapping[str, Any], work: Path, folders: Folders) -> tuple[Material, Material]:
    """That to fit on, and that with the players, pieces, rooms, kits and speakers that are held out."""

    def read_players() -> list[Player]:
        fonts = [player for font in recipe["bank"]["soundfonts"] for player in read_soundfont(Path(font))]
        return [player for folder in folders.notes for player in read_folder(folder)] + fonts

    def read_kits() -> list[Drum]:
        files = [*folders.drums.glob("*/*")] if folders.drums else []
        files += [Path(name) for pattern in recipe["bank"].get("strokes", ()) for name in glob(pattern)]
        return read_drums(files) + [
            drum for font in recipe["bank"]["soundfonts"] for drum in read_font_drums(Path(font))
        ]

    players = cached(work / "players.pickle", read_players)
    pieces = cached(work / "music.pickle", lambda: read_corpus(recipe["music"]))
    solos = cached(work / "phrases.pickle", lambda: read_phrases(folders.phrases) if folders.phrases else [])
    rooms = cached(work / "rooms.pickle", lambda: read_rooms(folders.rooms) if folders.rooms else {})
    drums = cached(work / "drums.pickle", read_kits)
    speakers = cached(work / "speech.pickle", lambda: read_speakers(folders.speech) if folders.speech else [])

    def material(held_out: bool) -> Material:
        return Material(
            [own for own in players if (own.name in recipe["bank"]["held_out"]) == held_out] or players,
            [own for own in pieces if own.held_out == held_out] or pieces,
            [] if held_out else solos,
            [own for name, own in rooms.items() if (name in recipe["bank"]["held_out_rooms"]) == held_out],
            [own for own in drums if (own.kit in recipe["bank"].get("held_out_kits", ())) == held_out] or drums,
            [own for number, own in enumerate(speakers) if (number % HELD_OUT_SPEAKERS == 0) == held_out] or speakers,
        )

    return material(False), material(True)
