"""Run the revision network over a whole recording."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cwas.core.compute import load_weights, parallel, release_freed_memory
from cwas.core.segments import Contours
from cwas.notes.cells import Cells
from cwas.notes.salience import KEYS, LOWEST_KEY
from cwas.parts.draft import Draft
from cwas.revision.features import MOMENT, STEP, Describer
from cwas.revision.network import predict

KEPT, MARGIN = 10 * MOMENT, MOMENT  # steps of a window that are kept, and of context on each side
DRAFT = 0.4  # the first pass's share in the probability that a note sounds
RARE_KEY = 104  # from here up so few notes are played that the network has not learned them, and the draft stands
SOUNDS, STARTS, CENTRE, BEND = range(4)  # the first axis of rolls


def rolls_of(draft: Draft) -> np.ndarray:
    """Piano rolls (4, parts, frames, KEYS) of what `predict` gives. Parts that the draft excludes stay silent."""
    if draft.frames.long:
        release_freed_memory()
    count, parts = draft.owner.shape[1], np.flatnonzero(draft.owner.any(0))
    marks = [replace(mark, part=parts.tolist().index(mark.part)) for mark in draft.marks]
    own = replace(
        draft, owner=draft.owner[:, parts], plays=draft.plays[:, parts], names=draft.names[parts], marks=marks
    )
    weights, describer = load_weights("cwas.revision", "network.npz"), Describer(own)
    steps = -(-len(draft.frames.bend) // STEP)
    rolls = np.zeros((4, count, STEP * steps, KEYS), np.float16)

    def window(first: int) -> None:
        since, until = max(first - MARGIN, 0), min(first + size + MARGIN, steps)
        cells = describer.describe(STEP * since, until - since)
        found = predict(weights, cells)[:, :, STEP * (first - since) :][:, :, : STEP * size]
        for part, values in zip(parts, found.swapaxes(0, 1)):
            rolls[:, part, STEP * first : STEP * (first + size)][:, :, cells.keys - LOWEST_KEY] = values

    windows = 2 * max(round(steps / KEPT / 2), 1) if steps > KEPT else 1  # an even number suits two cores
    size = -(-steps // windows)
    parallel(window, range(0, steps, size))
    rolls = rolls[:, :, : len(draft.frames.bend)]
    _add_draft(rolls[SOUNDS], draft)
    return rolls


def _add_draft(sounds: np.ndarray, draft: Draft) -> None:
    """The two passes err in different places, so their mean does better than either."""
    cells = Cells(Contours(draft.notes), sounds.shape[1])
    confidence = np.sqrt([[note.confidence] for note in draft.notes])
    chances = (np.maximum(draft.plays, draft.owner * draft.real[:, None]) * confidence)[cells.index]
    # Only on the keys that the network has the note on, or it would come out twice.
    most = [3 * sounds[:, cells.frames, keys].max(0) for keys in cells.keys]
    rare = cells.keys[0] >= RARE_KEY - LOWEST_KEY
    for part, own in zip(sounds, chances.T):
        first = np.zeros(part.shape, np.float32)
        for keys, limit in zip(cells.keys, most):
            first[cells.frames, keys] = DRAFT * np.minimum(own, limit)
        first += np.float32(1 - DRAFT) * part
        part[:] = first
        place = cells.frames[rare], cells.keys[0, rare]
        part[place] = np.maximum(part[place], own[rare])
