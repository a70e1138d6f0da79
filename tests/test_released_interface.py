"""A program written against the last release keeps working. Names, arguments and flags may be added, and no more."""

import inspect
import json
import shlex

import click
import pytest
import surface
from commands import cwas_here

import cwas

RELEASED = json.loads(surface.RECORD.read_bytes())
# What the record cannot read from the code: the forms that a flag's value may take.
VALUES = [
    *(f"separate a.wav --{flag} {word}" for flag, words in RELEASED["choices"].items() for word in words),
    *(f"separate a.wav --bits {bits}" for bits in (16, 24, 32, "16 --format flac", "24 --format flac")),
    *(f"{start} --format {kind}" for start in ("notes a.wav", "evaluate a b") for kind in ("text", "csv", "json")),
    *(f"inspect a.wav --table t --format {kind}" for kind in ("text", "csv", "json")),
    "notes a.wav --format midi -o a.mid",
    "separate a.wav -n 2.0 --bits 16.0",
    "separate a.wav --start 1:23.5 --duration 0:00:10 --fmin G3 --fmax 900",
    "separate a.wav --instruments violin,piano --mark 1:23.5,A4,2 --mark 83.5,440,1",
    "separate a.wav --score a.mid --bars 17-32 --transpose -2",
    "separate a.wav --score a.mid --transpose Clarinet=-2 --transpose Horn=-7",
    "edit a.wav --no-browser",
]


def breaks(released, current):
    """The ways in which a call that suited `released` would fail, or mean something else, with `current`."""
    old, new = (inspect.signature(function).parameters for function in (released, current))
    found = []
    for index, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if now is None:
            found.append(f"{name} is gone")
        elif now.kind != was.kind and (was.kind, now.kind) != (was.KEYWORD_ONLY, was.POSITIONAL_OR_KEYWORD):
            found.append(f"{name} is {now.kind.description}")
        elif was.kind == was.POSITIONAL_OR_KEYWORD and list(new).index(name) != index:
            found.append(f"{name} has moved")
        elif was.default is not was.empty and now.default != was.default:
            found.append(f"{name} has another default")
    added = [
        now for name, now in new.items() if name not in old and now.kind not in (now.VAR_POSITIONAL, now.VAR_KEYWORD)
    ]
    return found + [f"{now.name} is required" for now in added if now.default is now.empty]


@pytest.mark.parametrize(
    ("current", "expected"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0, **more: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, *, b=1, c=2: 0, ["b is keyword-only"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, b=1, *, c=3, d: 0, ["c has another default", "d is required"]),
    ],
)
def test_the_comparison_allows_additions_alone(current, expected):
    assert breaks(lambda a, b=1, *, c=2: 0, current) == expected


def library_breaks(released, current):
    found = []
    for name, was in released.items():
        now = current.get(name, "gone")
        if was.startswith("(") and now.startswith("("):
            functions = (eval(f"lambda {signature[1:-1]}: 0") for signature in (was, now))
            found += [f"{name}: {cause}" for cause in breaks(*functions)]
        elif now != was:
            found.append(f"{name} was {was}, and is {now}")
    return found


def command_line_breaks(released, current):
    found = [f"{name} is {now}" for name, was in released.items() if (now := current.get(name, "gone")) != was]
    for name, now in current.items():
        of_old_command = " ".join(name.split()[:2]) in released
        if name not in released and of_old_command and now.startswith("required"):
            found.append(f"{name} is required")
    return found


def test_a_name_may_be_added_but_not_lost_or_changed():
    released = {"f": "(a)", "C.x": "attribute", "C.y": "attribute"}
    assert library_breaks(released, released | {"f": "(a, b=1)", "g": "(a)"}) == []
    assert library_breaks(released, {"f": "(b)", "C.x": "(self)"}) == [
        "f: a is gone",
        "f: b is required",
        "C.x was attribute, and is (self)",
        "C.y was attribute, and is gone",
    ]


def test_a_flag_or_command_may_be_added_but_not_lost_or_changed():
    def described(**commands):
        return surface.command_line(click.Group(commands={n: click.Command(n, params=p) for n, p in commands.items()}))

    jobs, needed = click.Option(["-j", "--jobs"], default=1), click.Argument(["file"])
    released = described(run=[jobs])
    assert command_line_breaks(released, described(run=[click.Option(["--new"]), jobs], more=[needed])) == []
    assert command_line_breaks(released, described(run=[click.Option(["--jobs"], default=2), needed])) == [
        "cwas run -j is gone",
        "cwas run --jobs is value, default 2",
        "cwas run -j is --jobs is gone",
        "cwas run argument 1 is required",
    ]


def test_the_library():
    assert library_breaks(RELEASED["library"], surface.library(surface.examples())) == []
    assert {*cwas.__all__, "__version__"} <= set(dir(cwas))


def test_the_commands_and_their_flags():
    assert command_line_breaks(RELEASED["command line"], surface.command_line()) == []


@pytest.mark.parametrize("line", VALUES)
def test_a_released_value_gets_as_far_as_the_missing_file(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = cwas_here(*shlex.split(line))
    assert run.status == 1 and "no such" in run.errors[0]


def test_help_version_and_the_status_of_a_wrong_flag():
    assert cwas_here("--version")[:2] == (0, f"cwas {cwas.__version__}\n")
    assert [cwas_here(flag).status for flag in ("-h", "--help", "--no-such-flag")] == [0, 0, 2]
