"""Separate pitched instruments playing together into notes and parts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cwas.core.errors import CwasError, CwasWarning
from cwas.core.version import __version__ as __version__

if TYPE_CHECKING:
    from cwas.core.partial import Partial
    from cwas.evaluation.measures import evaluate
    from cwas.io.sdif import export_sdif
    from cwas.io.sdif_reading import read_sdif
    from cwas.results.analysis import Analysis
    from cwas.results.analyze import analyze
    from cwas.results.find_notes import find_notes
    from cwas.results.load import load
    from cwas.results.note import Note
    from cwas.results.save_notes import save_notes
    from cwas.results.separate import separate
    from cwas.results.separation import Separation
    from cwas.results.source import Part, Source
    from cwas.wavelet.synthesis import synthesize

__all__ = [
    "Analysis",
    "CwasError",
    "CwasWarning",
    "Note",
    "Part",
    "Partial",
    "Separation",
    "Source",
    "analyze",
    "evaluate",
    "export_sdif",
    "find_notes",
    "load",
    "read_sdif",
    "save_notes",
    "separate",
    "synthesize",
]

# Imported on first use, so that `cwas --help` answers at once.
_HOMES = {
    "Analysis": "cwas.results.analysis",
    "Note": "cwas.results.note",
    "Part": "cwas.results.source",
    "Partial": "cwas.core.partial",
    "Separation": "cwas.results.separation",
    "Source": "cwas.results.source",
    "analyze": "cwas.results.analyze",
    "evaluate": "cwas.evaluation.measures",
    "export_sdif": "cwas.io.sdif",
    "find_notes": "cwas.results.find_notes",
    "load": "cwas.results.load",
    "read_sdif": "cwas.io.sdif_reading",
    "save_notes": "cwas.results.save_notes",
    "separate": "cwas.results.separate",
    "synthesize": "cwas.wavelet.synthesis",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cwas' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
