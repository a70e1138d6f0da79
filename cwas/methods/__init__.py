"""Ways to separate a mixture into its notes. Every module or package in this folder is a method of that name.

A method defines:

``separate(audio, rate, notes, **options) -> list[Clip] or list[list[Partial]]``
    `audio` is one block of the mixture as float32 (channels, samples) with its peak near 1; `notes` holds at least
    one note, timed from the block's start. The result is the sound of each note, in the order of `notes`: a clip,
    or a numbered partial for each harmonic, all in one frame. Partials become `Note.partials`, and the additive
    synthesiser makes the stems from them. One clip may hold the sound of several notes with the same `stem`, whose
    other clips are then empty. What no note takes becomes the residual. Blocks are separated on threads, so keep no
    state.
    The default method also takes ``drums=True``, and then gives their clip last.
``separate_fast``, with the same arguments, if it has a quicker and rougher way for ``effort="fast"``.
``CHANNELS = 2``, if it needs exactly that many channels, not all alike.
``OPTIONS = {"name": {"help": "...", "choices": ("default", "other")}}``, if it has any.
    Each becomes a keyword of `cwas.separate` and a flag of ``cwas separate``, and reaches `separate` when given.

The last two are literals, which are read from the source text: importing a method loads SciPy and numba, and
``cwas --help`` lists them all without.
"""

from __future__ import annotations

import ast
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module, util
from typing import TYPE_CHECKING, Any

from cwas.core.checks import check_choice
from cwas.core.errors import InputError, OptionError
from cwas.core.settings import DEFAULT_METHOD, Settings

if TYPE_CHECKING:
    import numpy as np

    from cwas.core.note_event import Clip, NoteEvent
    from cwas.core.partial import Partial
    from cwas.core.recording import Recording

    Separator = Callable[[np.ndarray, int, Sequence[NoteEvent]], Sequence[Clip | list[Partial]]]


@dataclass(frozen=True)
class Option:
    help: str
    choices: tuple[str, ...]


@dataclass(frozen=True)
class Method:
    """What a method declares."""

    name: str
    channels: int | None
    options: Mapping[str, Option]

    def separator(self, options: Mapping[str, str | None], *, fast: bool = False, drums: bool = False) -> Separator:
        """The method's `separate`, with the options that were given."""
        given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
        given |= {"drums": True} if drums else {}
        module = import_module(f"{__name__}.{self.name}")
        return partial(getattr(module, "separate_fast", module.separate) if fast else module.separate, **given)

    def check_channels(self, recording: Recording) -> None:
        """Refuse a recording that has not the channels that it needs."""
        needed = self.channels
        if needed is None or recording.channels == needed == 1:
            return
        count = {1: "one", 2: "two"}.get(needed, needed)
        if recording.channels != needed:
            found = "it is mono" if recording.channels == 1 else f"it has {recording.channels} channels"
        elif any((samples != samples[0]).any() for _, samples in recording.pieces()):
            return
        else:
            found = f"its {count} channels are identical"
        wanted = "one channel" if needed == 1 else f"{count} different channels"
        raise InputError(f"{recording.label}: {found}, but the method {self.name} needs {wanted}")


@cache
def available() -> dict[str, Method]:
    """All methods by name, the default first."""
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0].isalpha()]
    return {name: _declaration(name) for name in sorted(names, key=lambda name: name != DEFAULT_METHOD)}


def choose(settings: Settings) -> Method:
    """The method that `settings` names. Options that are not its own are refused."""
    check_choice("method", settings.method, tuple(available()))
    method = available()[settings.method]
    for name, value in settings.method_options.items():
        owners = [other.name for other in available().values() if name in other.options]
        if not owners:
            raise OptionError(f"there is no option {name!r}")
        if value is not None:
            if method.name not in owners:
                raise OptionError(f"{name} belongs to the method {' or '.join(owners)}, not to {method.name}")
            check_choice(name, value, method.options[name].choices)
    return method


def _declaration(name: str) -> Method:
    spec: Any = util.find_spec(f"{__name__}.{name}")
    declared = {
        target.id: ast.literal_eval(statement.value)
        for statement in ast.parse(spec.loader.get_source(spec.name)).body
        if isinstance(statement, ast.Assign)
        for target in statement.targets
        if isinstance(target, ast.Name) and target.id in ("CHANNELS", "OPTIONS")
    }
    options = {option: Option(**details) for option, details in declared.get("OPTIONS", {}).items()}
    return Method(name, declared.get("CHANNELS"), options)
