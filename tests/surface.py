"""The public surface of the cwas that is imported, read from the code. As a script, it renews the record of it."""

import dataclasses
import inspect
import json
import subprocess
from itertools import permutations
from pathlib import Path

import click
from sounds import RATE, tone

import cwas
import cwas.view
from cwas import methods
from cwas.cli import app
from cwas.core import instruments, settings
from cwas.core.swaps import Swap
from cwas.io.audio.encoding import SUBTYPES

RECORD = Path(__file__).resolve().parent / "data/released.json"


def examples():
    """An object of each class that users are handed, since many attributes exist only on an object."""
    sound = tone(60, 0.5)
    analysis, result = cwas.analyze(sound, RATE), cwas.separate([sound, 0.5 * sound], RATE)
    return {
        "Analysis": analysis,
        "Partial": analysis.partials[1],
        "Separation": result,
        "Source": result.sources[0],
        "Part": cwas.find_notes(sound, RATE)[0],
        "Note": result.sources[0].notes[0],
        "Position": result.sources[0].position,
        "Swap": Swap,  # a sound this plain has none
        "Measures": cwas.evaluate([sound], [sound], RATE)[0],
    }


def exported():
    return {name: getattr(cwas, name) for name in cwas.__all__} | {
        f"view.{name}": getattr(cwas.view, name) for name in cwas.view.__all__
    }


def library(objects):
    """{name: its signature, or what else it is}."""
    found = {}
    for name, value in exported().items():
        found[name] = "class" if inspect.isclass(value) else _described(value)
        if inspect.isclass(value):
            bases = [base for base in value.__mro__[1:-1] if base.__module__ == "builtins" or _is_exported(base)]
            found |= {f"{name} is {base.__name__}": "base" for base in bases}
    for name, example in objects.items():
        kind = example if inspect.isclass(example) else type(example)
        fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        for member in sorted({*dir(example), *fields}):
            if not member.startswith("_") or member == "_repr_html_":
                value = getattr(kind, member, None)
                found[f"{name}.{member}"] = _described(value)
                if isinstance(value, property) and value.fset:
                    found[f"{name}.{member} = ..."] = "attribute"
    return found | {f"Separation.settings[{key!r}]": "attribute" for key in objects["Separation"].settings}


def command_line(group=app):
    """{a command, or a flag or argument of one: what it takes}."""
    found = {}
    for name, command in {"cwas": group, **{f"cwas {name}": own for name, own in group.commands.items()}}.items():
        found[name] = "command"
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        for number, argument in enumerate(arguments, 1):
            found[f"{name} argument {number}"] = _needed(argument) + ("many" if argument.nargs < 0 else "one")
        for flag in (each for each in command.params if isinstance(each, click.Option)):
            takes = "switch" if flag.is_flag else "repeated" if flag.multiple else "value"
            spellings = [*flag.opts, *flag.secondary_opts]
            default = flag.to_info_dict()["default"]
            found |= {f"{name} {each}": f"{_needed(flag)}{takes}, default {default}" for each in spellings}
            found |= {f"{name} {a} is {b}": "alias" for a, b in permutations(flag.opts, 2) if a > b}
    return found


def choices():
    """{option: the words that it takes}."""
    found = {
        "method": list(methods.available()),
        "finder": list(settings.FINDERS),
        "effort": list(settings.EFFORTS),
        "by": list(settings.GROUPINGS),
        "format": list(SUBTYPES),
        "instruments": list(instruments.NAMES),
    }
    for method in methods.available().values():
        found |= {f"method {method.name} --{name}": list(own.choices) for name, own in method.options.items()}
    return found


def _is_exported(kind):
    return kind.__name__ in cwas.__all__


def _needed(parameter):
    return "required " if parameter.required else ""


def _described(value):
    if not inspect.isroutine(value) or not callable(value):
        return "attribute"
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(value).parameters.values()]
    return str(inspect.Signature(bare))


def main():
    objects = examples()
    classes = [name for name, own in exported().items() if inspect.isclass(own) and not issubclass(own, Exception)]
    if missing := [name for name in classes if name not in objects]:
        raise SystemExit(f"add an object of {missing[0]} to `examples`, so that its attributes are recorded")
    commit = subprocess.check_output(["git", "-C", Path(cwas.__file__).parent, "rev-parse", "--short", "HEAD"])
    record = {"version": cwas.__version__, "commit": commit.decode().strip(), "library": library(objects)}
    record |= {"command line": command_line(), "choices": choices()}
    RECORD.write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main()
