"""The network that says which key each part plays in each frame. cwas/training/fit_revision.py fits network.npz."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from cwas.core import axial
from cwas.revision.features import STEP, Cells

OUTPUTS = 4 * STEP


def predict(weights: Mapping[str, np.ndarray], cells: Cells) -> np.ndarray:
    """(4, parts, frames, keys): the probabilities that a note sounds and starts, its centre and its bend."""
    parts, steps, keys, _ = cells.own.shape
    found = axial.predict(weights, cells.shared, cells.own, cells.keys).reshape(-1, STEP, steps, parts, keys)
    found = found.transpose(0, 3, 2, 1, 4).reshape(-1, parts, STEP * steps, keys)
    return np.stack([expit(found[0]), expit(found[1]), found[2] + cells.centre, found[3] + cells.bend])
