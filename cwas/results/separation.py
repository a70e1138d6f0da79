"""The result of a separation: the sources and the residual."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cwas.core.checks import gain_factor
from cwas.core.errors import OptionError
from cwas.core.line import Line
from cwas.core.note_event import Clip
from cwas.core.swaps import Swap, possible_swaps
from cwas.io.audio.encoding import Encoding
from cwas.io.store.folders import new_folder
from cwas.io.store.writer import Writer, stem_names
from cwas.performance.table import COLUMNS, note_rows, tuning_cents
from cwas.results.edits import Edits
from cwas.results.source import Source
from cwas.results.stem import Stem
from cwas.spectral.stretching import check_speed_and_key, stretch, stretch_drums

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cwas.core.recording import Layout
    from cwas.editing.arrangement import Arrangement
    from cwas.results.edited import Edited
    from cwas.wavelet.joining import Piece


@dataclass(eq=False, repr=False)
class Separation(Edits):
    """What `cwas.separate` returns. The sources and the residual add up to the input.

    Its edits, such as `move_notes` and `retune_notes`, each return a new result.

    Attributes
    ----------
    sources : list of Source
        Lowest first; with a score, pitches, instruments or marks, in their order.
    residual : ndarray
        What no source took, with the input's shape.
    rate : int
        Sample rate in Hz.
    settings : dict
        The options used, as plain values.
    """

    sources: list[Source]
    residual: np.ndarray
    rate: int
    settings: dict[str, Any]
    _layout: Layout = field(kw_only=True)
    _inputs: tuple[str, ...] = field(default=(), kw_only=True)  # files that saving must never replace

    @property
    def swaps(self) -> list[Swap]:
        """The stretches in which two parts may have each other's notes, in order: where to listen first."""
        return possible_swaps([source._line for source in self.sources])

    @property
    def tuning(self) -> float:
        """The recording's own A4 in Hz: the median over its notes, each weighted by its length."""
        return 440 * 2 ** (tuning_cents([note._played for source in self.sources for note in source.notes]) / 1200)

    def table(self) -> dict[str, list[Any]]:
        """The measurements of every note, source by source.

        Returns
        -------
        dict of lists
            A list for each column, as ``pandas.DataFrame`` and ``polars.DataFrame`` take it; None where a value is not
            known. `part` and `instrument` are the source's, and `note` is the note's name. `deviation` is the cents
            by which the note lies above its pitch in `tuning`. With a score, `asynchrony` is the seconds by which it
            starts after the other parts on its beat. The other columns are attributes of `Note`.

        Examples
        --------
        >>> import numpy as np, cwas
        >>> t = np.arange(22050) / 22050
        >>> chord = sum(np.sin(2 * np.pi * h * hz * t) / h for hz in (262, 370) for h in range(1, 9))
        >>> table = cwas.separate(0.1 * chord, 22050).table()
        >>> table["note"], [round(hz) for hz in table["hz"]], table["vibrato_rate"]
        (['C4', 'F#4'], [262, 370], [None, None])
        """
        rows = note_rows([source._played for source in self.sources])
        return {column: [row[column] for row in rows] for column in COLUMNS}

    def mix(
        self,
        gains: Mapping[str | int, float] | Sequence[float] = (),
        *,
        residual: float = 0.0,
        speed: float = 1.0,
        semitones: float = 0.0,
    ) -> np.ndarray:
        """Mix the sources again, perhaps at another speed or in another key.

        Parameters
        ----------
        gains : mapping or sequence
            Gains in dB, by name, instrument or index, or one for each source. Others stay at 0 dB; ``-inf`` mutes.
        residual : float
            Gain of the residual in dB.
        speed : float
            From 0.5 to 1.5 times the recorded tempo. The pitch stays.
        semitones : float
            From -12 to 12, with fractions. The tempo stays, and drums are not transposed.

        Returns
        -------
        ndarray
            Laid out like the input, and 1 / `speed` times as long.
        """
        check_speed_and_key(speed, semitones)
        if not isinstance(gains, Mapping):
            if np.shape(gains) not in ((0,), (len(self.sources),)):
                raise OptionError(f"gains must be a mapping, or {len(self.sources)} values, one for each source")
            gains = dict(enumerate(gains))
        factors = [1.0] * len(self.sources)
        for key, gain in gains.items():
            for index in self._indices(key):
                factors[index] = gain_factor(gain)
        total = self._layout.arrange(self.residual) * gain_factor(residual)
        apart = (speed != 1 or semitones) and any(source._unpitched for source in self.sources)
        drums = np.zeros_like(total) if apart else total
        for source, factor in zip(self.sources, factors):
            clip = source._clip
            Clip(clip.start, clip.samples * factor).add_to(drums if source._unpitched else total)
        total = stretch(total, self.rate, speed, semitones)
        if apart:
            total += stretch_drums(drums, self.rate, speed)
        return replace(self._layout, length=total.shape[1]).restore(Clip(0, total))

    @property
    def _keeps_found(self) -> bool:
        return any(source._stem.keeps_found for source in self.sources)

    def _indices(self, key: str | int) -> list[int]:
        found = [index for index, source in enumerate(self.sources) if key in (index, source.name)]
        found = found or [
            index for index, source in enumerate(self.sources) if source.instrument and key == source.instrument
        ]
        if not found:
            names = ", ".join(repr(source.name) for source in self.sources) or "none"
            raise OptionError(f"there is no source {key!r}; the sources are {names}")
        return found

    def plot(self, ax: Axes | None = None, *, residual: bool = True) -> list[Axes]:
        """Draw the mixture and each source; see `cwas.view.plot_separation`."""
        from cwas.view import plot_separation

        return plot_separation(self, ax, residual=residual)

    def plot_performance(self, ax: Axes | None = None) -> list[Axes]:
        """Draw each player's intonation, dynamics and timing; see `cwas.view.plot_performance`."""
        from cwas.view import plot_performance

        return plot_performance(self, ax)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        format: str = "wav",
        bits: int | None = None,
        force: bool = False,
        trim: bool = False,
    ) -> Path:
        """Write the stems, the residual and ``separation.json`` into `folder`, which `cwas.load` opens again.

        Parameters
        ----------
        folder : path
            Created if need be.
        format : {"wav", "flac", "ogg", "mp3"}
        bits : int, optional
            Sample width. By default WAV is 32-bit float and FLAC 24-bit.
        force : bool
            Replace an earlier result in `folder`.
        trim : bool
            Write each stem only as long as it sounds. ``separation.json`` says where it belongs, in format 2.
        """
        folder, encoding, layout = Path(folder), Encoding(format, bits), self._layout
        lines = [source._described for source in self.sources]
        with (
            new_folder(folder, force=force, inputs=self._inputs) as draft,
            closing(Writer(draft, str(folder), encoding, layout, self.rate, trim=trim)) as writer,
        ):
            writer.check_room(len(lines))
            for source, file in zip(self.sources, stem_names(lines, encoding)):
                writer.add(file, source._clip)
            writer.add(writer.residual, Clip(0, layout.arrange(self.residual)))
            writer.finish(lines, {"settings": self.settings, "measure": not self._keeps_found})
        return folder

    def _edit(self, edit: str, /, **arguments: Any) -> Any:
        return _EditedSeparation(self._editable().after(edit, arguments), self._inputs)

    def _editable(self) -> Edited:
        from cwas.results.edited import Edited  # loading a result needs no SciPy

        return Edited.begin(self.sources, self.residual, self._layout, self.rate, self.settings)

    def _repr_html_(self) -> str:
        from cwas.view.notebook import separation_html

        return separation_html(self)

    def __repr__(self) -> str:
        return f"Separation({', '.join(source.name for source in self.sources) or 'no pitched notes found'})"


class _EditedSeparation(Separation):
    """Its sources and residual are worked out on first use."""

    def __init__(self, edited: Edited, inputs: tuple[str, ...]) -> None:
        original = edited.original
        self.rate, self.settings, self._layout = original.rate, dict(original.settings), original.layout
        self._edited, self._inputs = edited, inputs

    @cached_property
    def sources(self) -> list[Source]:  # type: ignore[override]
        return list(self._edited.sources)

    @cached_property
    def residual(self) -> np.ndarray:  # type: ignore[override]
        return self._edited.residual()

    def _editable(self) -> Edited:
        return self._edited.as_left(vars(self).get("sources"), vars(self).get("residual")) or super()._editable()

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled and copied as a plain result."""
        lines, clips = [source._described for source in self.sources], [source._clip for source in self.sources]
        residual = self._layout.arrange(self.residual)
        return assemble, (lines, clips, residual, self._layout, self.rate, self.settings, None, self._keeps_found)


def of_arrangement(arrangement: Arrangement) -> Separation:
    """The public result of the editor's present state."""
    from cwas.results.edited import Edited, Numbers

    return _EditedSeparation(Edited(arrangement, Numbers()), ())


def assemble(
    lines: Sequence[Line],
    clips: Sequence[Clip],
    residual: np.ndarray,
    layout: Layout,
    rate: int,
    settings: dict,
    pieces: Mapping[int | None, Sequence[Piece]] | None = None,
    keeps_found: bool = False,
) -> Separation:
    """Build the public result from each line's sound and a (channels, samples) residual, and any notes' partials."""
    notes = [note for line in lines for note in line.notes]
    sources = []
    for line, clip in zip(lines, clips, strict=True):
        own = {note.id: pieces.get(note.id, ()) for note in line.notes} if pieces else {}
        sources.append(Source(line, Stem(clip, layout, rate, line.notes, notes, own, keeps_found)))
    return Separation(sources, layout.restore(Clip(0, residual)), rate, settings, _layout=layout)
