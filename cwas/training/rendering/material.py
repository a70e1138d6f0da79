"""All that scenes are made of, read once and kept in the work folder."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cwas.training.rendering.bank import Player, read_folder, read_soundfont
from cwas.training.rendering.drums import Drum, read_drums
from cwas.training.rendering.music import Piece, read_corpus
from cwas.training.rendering.phrases import Phrase, read_phrases
from cwas.training.rendering.rooms import read_rooms

Value = TypeVar("Value")


@dataclass(frozen=True)
class Material:
    players: list[Player]
    pieces: list[Piece]
    phrases: list[Phrase]
    rooms: list[np.ndarray]
    drums: list[Drum]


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


def load_material(recipe: Mapping[str, Any], work: Path, folders: Folders) -> tuple[Material, Material]:
    """That to fit on, and that with the players, pieces and rooms that are held out."""

    def read_players() -> list[Player]:
        fonts = [player for font in recipe["bank"]["soundfonts"] for player in read_soundfont(Path(font))]
        return [player for folder in folders.notes for player in read_folder(folder)] + fonts

    players = cached(work / "players.pickle", read_players)
    pieces = cached(work / "music.pickle", lambda: read_corpus(recipe["music"]))
    solos = cached(work / "phrases.pickle", lambda: read_phrases(folders.phrases) if folders.phrases else [])
    rooms = cached(work / "rooms.pickle", lambda: read_rooms(folders.rooms) if folders.rooms else {})
    drums = cached(work / "drums.pickle", lambda: read_drums(folders.drums) if folders.drums else [])

    def material(held_out: bool) -> Material:
        return Material(
            [own for own in players if (own.name in recipe["bank"]["held_out"]) == held_out] or players,
            [own for own in pieces if own.held_out == held_out] or pieces,
            [] if held_out else solos,
            [own for name, own in rooms.items() if (name in recipe["bank"]["held_out_rooms"]) == held_out],
            drums,
        )

    return material(False), material(True)
