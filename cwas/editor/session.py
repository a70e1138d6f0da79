"""One result while it is open in the editor: its sound, its history, and who may change it next."""

from __future__ import annotations

import inspect
import math
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any

from cwas.core.checks import check_choice
from cwas.core.errors import CwasError, OptionError
from cwas.core.note_event import Clip, Score
from cwas.core.recording import Recording
from cwas.core.settings import Progress
from cwas.editing import EDITS
from cwas.editing.arrangement import Arrangement, Original
from cwas.editing.tails import Reader
from cwas.editor import description, exports, listening
from cwas.editor.bars import Bars
from cwas.editor.history import History, find_history
from cwas.editor.passage import Passage
from cwas.editor.tiles import Spectrogram, Strokes
from cwas.io.atomic import writing
from cwas.io.audio.encoding import Encoding
from cwas.io.scratch import clear_abandoned
from cwas.io.store.manifest import MANIFEST
from cwas.io.store.reader import Stored

OPEN_STEMS = 24  # are read from their files as needed; more are notes, and short enough to hold in memory
UNFINISHED = ".cwas-*.partial"  # exports, of a folder or of a file
PREVIEW = -1  # the revision of a fast result that stands in for the real one, whose revisions all come after it

Document = dict[str, Any]


class StaleError(CwasError):
    """An edit of a state that is no longer the present one."""

    status = HTTPStatus.CONFLICT


class Session:
    """Its methods may be called from any thread. `revision` counts the changes since it was opened."""

    def __init__(
        self, history: History, folder: Path, title: str, *, trimmed: bool, score: Score | None = None
    ) -> None:
        self.folder, self.title, self.revision, self._trimmed = folder, title, 0, trimmed
        self.tiles, self.strokes = Spectrogram(history.present.original), Strokes(history.present.original)
        self.bars = Bars(folder, score)
        self._history, self._editing, self._reading = history, threading.Lock(), threading.Lock()

    @property
    def present(self) -> Arrangement:
        return self._history.present

    def describe(self) -> Document:
        """All that the page shows."""
        with self._reading:
            return description.piece(self.present, self.title, self.tiles) | self._update(None)

    def edit(self, revision: int, name: str, arguments: Document, progress: Progress) -> Document:
        """Make and save one of `EDITS`, or "undo" or "redo", and describe what changed.

        `revision` is the one that the user was looking at.
        """
        self._refuse_if_preview()
        with self._editing:
            if revision != self.revision:
                raise StaleError("the result was refined, or changed in another tab, so this edit was not made")
            before, change = self.present, self._prepared(name, arguments, progress)
            with self._reading:
                change()
                self.revision += 1
                return self._update(before)

    def find_bars(self, given: Document, progress: Progress) -> Document:
        """Find them again from the present notes, with what the user says of the tempo, meter and key."""
        self._refuse_if_preview()
        self.bars.find_again(self.present, given)
        return self.bars.describe(self.present)

    def mix(self, solo: Collection[int], mute: Collection[int]) -> listening.Wave:
        present = self.present
        return listening.mix_wave(present, listening.audible(present, solo, mute), self.tiles.peak)

    def note(self, number: int) -> listening.Wave:
        present = self.present
        present.chosen([number])
        return listening.note_wave(present, number, self.tiles.peak)

    def export(
        self,
        kind: str,
        encoding: Encoding,
        solo: Collection[int],
        mute: Collection[int],
        progress: Progress,
        loop: Any = None,
        speed: Any = 1,
    ) -> exports.Exported:
        """Write "stems", the "mix" that these switches give, or notes. `loop` is a start and an end in seconds."""
        check_choice("an export", kind, ("stems", "mix", "midi", "plain midi", "musicxml"))
        self._refuse_if_preview()
        present = self.present
        passage = Passage.checked(present.original, loop, speed)
        if kind == "stems":
            return exports.export_stems(present, passage, self.folder, encoding, progress, trim=self._trimmed)
        if kind == "mix":
            parts = listening.audible(present, solo, mute)
            return exports.export_mix(present, passage, parts, self.folder, encoding, progress)
        grid, format = (None, "midi") if kind == "plain midi" else (self.bars.grid(present), kind)
        return exports.export_notes(present, passage, grid, self.folder, format, Path(self.title).stem)

    def warm_up(self) -> None:
        """Load the kernels that edits need by trying one, so that the user's first does not wait for them."""
        present = self.present
        with suppress(CwasError):
            EDITS["repitch_notes"](present, sorted(present.notes, key=lambda n: present.notes[n].event.duration)[:1], 0)

    def _refuse_if_preview(self) -> None:
        if self.revision == PREVIEW:  # its notes are about to be replaced, and an edit would be lost with them
            raise OptionError("this is a preview; it can be edited and exported once it has been refined")

    def _prepared(self, name: str, arguments: Document, progress: Progress) -> Callable[[], None]:
        """Do the slow part of an edit, and give the function that puts it in force."""
        history = self._history
        if name in ("undo", "redo"):
            if not (history.done if name == "undo" else history.undone):
                raise OptionError(f"there is nothing to {name}")
            return getattr(history, name)
        if name not in EDITS:
            raise OptionError(f"there is no edit {name!r:.40}")
        signature = inspect.signature(EDITS[name])
        if "progress" in signature.parameters:
            arguments = arguments | {"progress": progress}
        if arguments.get("gain_db", 0) is None:  # JSON has no -inf
            arguments = arguments | {"gain_db": -math.inf}
        try:
            bound = signature.bind(self.present, **arguments)
        except TypeError as error:
            raise OptionError(f"{name}: {error}") from error
        return partial(history.record, name, EDITS[name](*bound.args))

    def _update(self, before: Arrangement | None) -> Document:
        steps = {"undo": self._history.done, "redo": self._history.undone}
        labels = {name: own[-1].label if own else None for name, own in steps.items()}
        return {"revision": self.revision, **labels, **description.update(before, self.present)}


@contextmanager
def open_session(result: Path, folder: Path, title: str, score: Score | None = None) -> Iterator[Session]:
    """Open a stored result, which is only read, with the edits that `folder` holds for it.

    The `score` that it was made with gives the bars their time and key signatures.
    """
    stored = Stored(result)
    with ExitStack() as resources:

        def opened(name: str) -> Reader:
            return partial(_read, resources.enter_context(stored.open(name)))

        stems = [
            opened(name) if len(stored.files) <= OPEN_STEMS else stored.clip(name).cropped for name in stored.files
        ]
        original = Original(stored.lines, stems, opened(stored.residual), stored.layout, stored.rate, stored.settings)
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            resources.callback(_remove_if_empty, folder)
            clear_abandoned(folder, UNFINISHED)
            path = find_history(folder, original, (stored.folder / MANIFEST).read_bytes())
        history = resources.enter_context(closing(History(path, original.unedited())))
        yield Session(history, folder, title, trimmed=stored.trimmed, score=score)


def _read(recording: Recording, start: int, stop: int) -> Clip:
    return Clip(start, recording.read(start, stop))


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
