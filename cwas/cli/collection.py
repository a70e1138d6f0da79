"""Separate all the files of a call, and report on each as it finishes."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from cwas.cli import listing
from cwas.cli.common import notify, printable, progress_bar, report_error, report_warning
from cwas.cli.plan import plan
from cwas.cli.process import mute_broken_streams
from cwas.cli.task import Options, Outcome, Task, finished
from cwas.cli.workers import Outcomes, TotalProgress, run_here, run_in_processes
from cwas.io.store.folders import edits_notice


def separate_all(
    paths: Sequence[Path], out: Path, options: Options, *, jobs: int, scheduler: str | None, as_json: bool
) -> bool:
    """Return whether every input is done or skipped."""
    tasks, problems = plan(paths, out, options)
    records = {}
    for folder, cause in problems:
        report_error(f"{folder}: {cause}")
        records[folder] = listing.record(folder, None, Outcome("failed", error=f"{folder}: {cause}"))
    said = _announce_edits(tasks) if options.force else set()
    with progress_bar(tasks[0].file.name if len(tasks) == 1 else f"{len(tasks)} files") as advance:
        total = TotalProgress(tasks, advance)
        with closing(_start(tasks, total, jobs, scheduler)) as outcomes:
            for task, outcome in outcomes:
                total.update(task, 1.0)
                records[task.file] = listing.record(task.file, task.folder, outcome)
                with suppress(BrokenPipeError):  # the stems are still wanted if nobody reads the tables
                    _report(task, outcome, as_json, said)
                mute_broken_streams()
    if as_json:
        print(json.dumps([records[path] for path in [*dict(problems), *(task.file for task in tasks)]], indent=2))
    counts = Counter(record["status"] for record in records.values())
    if len(records) > 1:
        notify(", ".join(f"{counts[status]} {status}" for status in ("done", "skipped", "failed") if counts[status]))
    return not counts["failed"]


def _announce_edits(tasks: Sequence[Task]) -> set[str]:
    """A task's warnings come when it is over, which for this one is too late to press Ctrl-C."""
    said = set()
    for task in tasks:
        if (notice := edits_notice(task.folder)) and not (task.options.skip_existing and finished(task)):
            report_warning(notice)
            said.add(notice)
    return said


def _start(tasks: Sequence[Task], total: TotalProgress, jobs: int, scheduler: str | None) -> Outcomes:
    if scheduler is not None:
        from cwas.cli.cluster import run_on_cluster

        return run_on_cluster(tasks, scheduler)
    return run_in_processes(tasks, total, jobs) if min(jobs, len(tasks)) > 1 else run_here(tasks, total)


def _report(task: Task, outcome: Outcome, as_json: bool, said: set[str]) -> None:
    for message in (message for message in outcome.warnings if message not in said):
        named = task.file.name in message or str(task.folder) in message
        report_warning(message if named else f"{task.file}: {message}")
    if outcome.error:
        report_error(outcome.error)
    elif outcome.document and not as_json:
        if outcome.status == "skipped":
            print(printable(f"{task.file}: skipped, already in {task.folder}"), flush=True)
        else:
            listing.show(task.file, task.folder, outcome.document)
