"""`load`: open a stored separation."""

from __future__ import annotations

import os

from cwas.io.store.reader import Stored
from cwas.results.separation import Separation, assemble


def load(folder: str | os.PathLike[str]) -> Separation:
    """Open a result that `Separation.save` or ``cwas separate`` wrote.

    Parameters
    ----------
    folder : path
        The result's folder, or the ``separation.json`` in it.

    Returns
    -------
    Separation
        Laid out like the original input and at its level: a gain that kept the files from clipping is undone.
        Sound is as exact as the files' format, and pitch contours are exact to 0.05 cents.

    Raises
    ------
    CwasError
        If the result is damaged or incomplete, or has a newer format.

    Examples
    --------
    >>> import tempfile, numpy as np, cwas
    >>> t = np.arange(22050) / 22050
    >>> result = cwas.separate(0.1 * sum(np.sin(2 * np.pi * h * 440 * t) / h for h in range(1, 9)), 22050)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cwas.load(result.save(folder))
    Separation(A4)
    """
    stored = Stored(folder)
    clips = [stored.clip(name) for name in stored.files]
    with stored.open(stored.residual) as residual:
        rest = residual.read()
    return assemble(stored.lines, clips, rest, stored.layout, stored.rate, stored.settings, None, stored.keeps_found)
