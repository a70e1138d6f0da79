"""Options reach a worker, and a stored result, as they were given. A new field of `Settings` is covered as it is."""

import json
import pickle
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path

import pytest
from commands import cwas_here, manifest, write_chord

from cwas.cli import cluster
from cwas.cli.task import Options, Outcome, Task, made_alike
from cwas.core.errors import OptionError
from cwas.core.settings import FINDERS, GROUPINGS, Settings
from cwas.io.audio.encoding import Encoding

# Each setting is tried with all of these that it accepts. Add one if a new setting accepts none.
VALUES = [
    *(True, False, 2, 330.5, "cam", "fast", "2-3", *FINDERS, *GROUPINGS, {"shared": "split"}),
    *((2, 3), (2, -12), ("violin", "piano"), ((0.5, 440.0, 0), (1.5, 220.0, 1)), (("violin", 2),), {"violin": 2}),
]
FILES = {"score": [Path("a.mid")], "pitches": [Path("a.csv"), (Path("a.csv"), Path("b.csv"))]}


@pytest.fixture(autouse=True)
def _inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def scheduler():
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    start = pytest.importorskip("distributed").LocalCluster
    with start(
        n_workers=1, threads_per_worker=1, processes=False, scheduler_kwargs={"dashboard": False}, **local
    ) as dask:
        yield dask.scheduler_address


def examples():
    """The keywords of `Settings` that set each field, alone or else beside a score."""
    for field in fields(Settings):
        default, accepted = getattr(Settings(), field.name), []
        values = [value for value in VALUES if isinstance(value, dict) or not isinstance(default, dict)]
        for context in ({}, {"score": Path("a.mid")}):
            for value in FILES.get(field.name, values):
                with suppress(OptionError):
                    Settings(**context | {field.name: value})
                    accepted.append(context | {field.name: value})
            if accepted:
                break
        assert accepted, f"VALUES has nothing for {field.name}"
        yield from accepted


def task(folder, keywords):
    """With every option but the settings away from its default, and all paths in `folder`."""
    given = {
        name: folder / value if isinstance(value, Path) else tuple(folder / path for path in value)
        for name, value in keywords.items()
        if name in FILES
    }
    options = Options(
        Settings(**keywords | given), Encoding("flac", 16), ("1", "viola"), True, True, True, measure=True
    )
    if "by" in keywords:  # which is what --trim is for, and it does not go with --report
        options = replace(options, report=False, trim=True)
    usual = Options(options.settings)
    assert {f.name for f in fields(Options)[1:] if getattr(options, f.name) == getattr(usual, f.name)} < {
        "report",
        "trim",
    }
    return Task(folder / "a.wav", folder / "out", options, (folder / "out/b.wav",))


def test_every_option_survives_the_trip_to_a_process():
    for keywords in examples():
        assert pickle.loads(pickle.dumps(task(Path(), keywords))) == task(Path(), keywords)


def test_every_option_survives_the_trip_to_a_cluster_whose_workers_are_in_another_folder(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "run", lambda task: Outcome("done", {"task": task}))
    sent = [task(Path(), keywords) for keywords in examples()]
    arrived = {id(given): outcome.document["task"] for given, outcome in cluster.run_on_cluster(sent, scheduler)}
    assert [arrived[id(given)] for given in sent] == [task(Path.cwd(), keywords) for keywords in examples()]


def test_a_cluster_takes_a_pitch_table_for_each_part(scheduler):
    write_chord("chord.wav")
    for name, hz in (("low", 261.6), ("high", 370.0)):
        Path(f"{name}.csv").write_text("time,hz\n" + "".join(f"{n / 100},{hz}\n" for n in range(60)))
    run = cwas_here("separate", "chord.wav", "--pitches", "low.csv", "--pitches", "high.csv", "--scheduler", scheduler)
    assert run.status == 0, run.errors
    assert [source["notes"][0]["name"] for source in manifest("separated/chord")["sources"]] == ["C4", "F#4"]


def stored(settings):
    return json.loads(json.dumps({"settings": settings.plain(), "encoding": vars(Encoding())}))


def test_a_stored_result_is_known_by_its_settings():
    for keywords in examples():
        settings = Settings(**keywords)
        assert made_alike(stored(settings), Options(settings))
        assert made_alike(stored(Settings()), Options(settings)) == (stored(settings) == stored(Settings()))


def test_a_setting_that_a_stored_result_lacks_had_its_default():
    for name in Settings().plain():
        del (document := stored(Settings()))["settings"][name]
        assert made_alike(document, Options(Settings()))
        assert not made_alike(document, Options(Settings(n_sources=2)))


def test_the_list_of_commands_cuts_no_description_short():
    assert "...\n" not in cwas_here("--help").out.partition("Commands:")[2]
