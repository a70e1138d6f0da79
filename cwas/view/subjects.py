"""What the pictures need of the results that they draw. The results import the pictures, and not the reverse."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from cwas.core.line import Line
from cwas.core.note_event import Clip
from cwas.core.partial import Partial
from cwas.core.recording import Layout, Recording
from cwas.wavelet.filterbank import Filterbank


class Source(Protocol):
    name: str
    instrument: str | None
    doubt: str | None
    rate: int
    _line: Line
    _layout: Layout

    @property
    def notes(self) -> Sequence[object]: ...

    @property
    def level(self) -> float: ...

    @property
    def _clip(self) -> Clip: ...

    @property
    def _played(self) -> Line: ...


@runtime_checkable
class Separation(Protocol):
    if TYPE_CHECKING:  # `isinstance` would read these, and so compute all the sound of an edited result
        residual: np.ndarray
        rate: int
        _layout: Layout

        @property
        def sources(self) -> Sequence[Source]: ...

    def mix(self) -> np.ndarray: ...

    def save(self, folder: Any) -> Any: ...


@runtime_checkable
class Analysis(Protocol):
    rate: int
    duration: float
    frequencies: np.ndarray
    scalogram: np.ndarray
    partials: list[Partial]
    _bank: Filterbank

    def magnitudes(self, columns: int) -> np.ndarray: ...

    def synthesize(self) -> np.ndarray: ...

    def tracks(self, *, within_db: float) -> list[Partial]: ...

    def _recording(self) -> Recording: ...
