"""Separate one file into one folder: the unit of work, here, in a worker process or on a cluster."""

from __future__ import annotations

import hashlib
import json
import os
import re
import warnings
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from cwas.cli.common import describe, given_files, reporting_warnings
from cwas.core.compute import prefetch_weights
from cwas.core.errors import CwasError, CwasWarning, InputError, OptionError, OutputError
from cwas.core.instruments import instrument_called
from cwas.core.line import Line
from cwas.core.note_event import Clip
from cwas.core.recording import Recording
from cwas.core.settings import Progress, Settings
from cwas.io.audio.encoding import Encoding
from cwas.io.audio.reading import check_file, open_recording
from cwas.io.store import manifest
from cwas.io.store.folders import check_folder, new_folder
from cwas.io.store.manifest import Document
from cwas.io.store.reader import Stored
from cwas.io.store.writer import Writer, file_name, stem_names

WRITING_SHARE = 0.1  # of the whole time, roughly, for the progress reports
MEASURED = ("start", "end", "asynchrony", "hz", "cents", "deviation", "vibrato_rate", "vibrato_extent")
PROBES, PROBE_BYTES = 16, 1 << 16  # enough to tell recordings apart without reading a collection twice


@dataclass(frozen=True)
class Options:
    """What all files of a call share."""

    settings: Settings
    encoding: Encoding = field(default_factory=Encoding)
    minus: tuple[str, ...] = ()
    report: bool = False
    force: bool = False
    skip_existing: bool = False
    trim: bool = False
    measure: bool = False  # whether the outcome's notes get their measurements

    def __post_init__(self) -> None:
        if self.trim and self.report:
            raise OptionError("the report plays stems of full length, so --report does not go with --trim")


@dataclass(frozen=True)
class Task:
    """One input and where its result goes."""

    file: Path
    folder: Path
    options: Options
    inputs: tuple[Path, ...] = ()  # other inputs of the call that lie in the folder


@dataclass
class Outcome:
    """What became of a task."""

    status: str  # "done", "skipped" or "failed"
    document: Document | None = None  # the manifest, without its contours
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


def run(task: Task, progress: Progress = lambda done: None) -> Outcome:
    """Do a task. Whatever goes wrong ends up in the outcome, so that it stops no other."""
    notices: list[str] = []
    try:
        with reporting_warnings(notices.append):
            check_file(task.file)
            if task.options.skip_existing and (earlier := finished(task)):
                if not made_alike(earlier, task.options):
                    notices.append(f"{task.folder}: it was made with other options, and is kept")
                return Outcome("skipped", _described(task, earlier), warnings=notices)
            return Outcome("done", _described(task, _separate(task, progress)), warnings=notices)
    except Exception as error:
        return failure(task, describe(error), notices)


def failure(task: Task, cause: str, notices: Sequence[str] = ()) -> Outcome:
    """A failed outcome whose message shows which task it is about."""
    named = cause.startswith((f"{task.file}:", f"{task.folder}:", f"{task.folder}{os.sep}"))
    return Outcome("failed", error=cause if named else f"{task.file}: {cause}", warnings=list(notices))


def finished(task: Task) -> Document | None:
    """The manifest in the task's folder, if that holds a complete result of this very file."""
    with suppress(CwasError, OSError):
        document = manifest.read_manifest(task.folder)
        with manifest.reading(task.folder):
            manifest.parse_layout(document, str(task.folder))
            for entry in document["sources"]:
                manifest.parse_line(entry)
            complete = all((task.folder / name).is_file() for name in manifest.listed_files(document))
            if complete and document["input"]["fingerprint"] == _fingerprint(task.file):
                return document
    return None


def summary(document: Document) -> Document:
    """The manifest without the contours, which are most of it."""
    sources = [
        {**source, "notes": [{k: v for k, v in note.items() if k != "contour"} for note in source["notes"]]}
        for source in document["sources"]
    ]
    return {**document, "sources": sources}


def _described(task: Task, document: Document) -> Document:
    """The summary, in which each note is also `measured` if that is wanted."""
    document = summary(document)
    if task.options.measure:
        from cwas.performance.table import note_rows, rounded

        notes = [note for source in document["sources"] for note in source["notes"]]
        for note, row in zip(notes, map(rounded, note_rows(Stored(task.folder).measured_lines())), strict=True):
            note["measured"] = {column: row[column] for column in MEASURED}
    return document


def made_alike(document: Document, options: Options) -> bool:
    """Whether a result was made with these options."""
    trimmed = document.get("format") == manifest.TRIMMED_FORMAT
    made = document.get("encoding"), bool(document.get("minus")), bool(document.get("report")), trimmed
    wanted = vars(options.encoding), bool(options.minus), options.report, options.trim
    return made == wanted and same_settings(document, options.settings)


def same_settings(document: Document, settings: Settings) -> bool:
    """Whether a result was separated with these. A setting that is newer than the result had its default."""
    stored, searched, defaults = document.get("settings"), document.get("searched", {}), Settings().plain()
    wanted = json.loads(json.dumps(defaults | settings.plain()))  # where tuples have become lists
    return isinstance(stored, dict) and isinstance(searched, dict) and defaults | stored | searched == wanted


def _fingerprint(path: Path) -> str:
    """A digest of the size and of stretches spread over the file: all of it, if it is small."""
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END)
        digest = hashlib.sha256(str(size).encode())
        for probe in range(PROBES):
            file.seek(max(size - PROBE_BYTES, 0) * probe // (PROBES - 1))
            digest.update(file.read(PROBE_BYTES))
    return digest.hexdigest()[:16]


def _separate(task: Task, progress: Progress) -> Document:
    options = task.options
    inputs = [task.file, *given_files(options.settings), *task.inputs]
    if options.skip_existing and not options.force and (task.folder / manifest.MANIFEST).exists():
        cause = f"the result in it is incomplete, or not that of {task.file}"
        raise OutputError(f"{task.folder}: {cause}; --force replaces it")
    check_folder(task.folder, force=options.force, inputs=inputs)
    with open_recording(task.file) as recording:
        options.encoding.check(str(task.file), recording.rate, recording.channels)
        with new_folder(task.folder, force=options.force, inputs=inputs) as draft:
            document = _write(task, recording, draft, progress)
            if options.report:
                _add_report(task, draft, document)
    return document


def _add_report(task: Task, draft: Path, document: Document) -> None:
    """The stems are finished by now, and are kept whatever becomes of the page."""
    try:
        from cwas.view.report import write_report

        write_report(draft, task.file.name)
    except Exception as error:
        del document["report"]
        manifest.write_manifest(draft, document)
        cause = describe(error).replace(str(draft), str(task.folder))
        warnings.warn(f"{task.folder}: it has its stems but no report: {cause}", CwasWarning, stacklevel=2)


def _write(task: Task, recording: Recording, draft: Path, progress: Progress) -> Document:
    settings = task.options.settings
    if settings.finder == "network" and not given_files(settings):
        prefetch_weights("cwas.parts", "network.npz")  # the largest, which unpacks while the pipeline is imported
    from cwas.pipeline.driver import Job  # slow to import, and a run that skips or refuses its files never needs it

    options, encoding = task.options, task.options.encoding
    job = Job(recording, settings, lambda done: progress((1 - WRITING_SHARE) * done))
    stems = stem_names(job.lines, encoding)
    left_out = sorted({n for part in options.minus for n in find_part(part, job.lines, task.file, "to leave out")})
    names = [job.lines[index].name for index in left_out]
    play_along = file_name(f"minus {'+'.join(names)}", encoding)
    layout = job.recording.layout
    with closing(Writer(draft, str(task.file), encoding, layout, recording.rate, trim=options.trim)) as writer:
        writer.check_room(len(stems), 1 + bool(left_out))
        for block in job.blocks():
            for index, clip in block.stems.items():
                writer.add(stems[index], clip)
            writer.add(writer.residual, Clip(block.start, block.residual()))
            if left_out:
                writer.add(play_along, Clip(block.start, block.mixture - sum(map(block.stem, left_out))))
        searched = {"start": settings.start, "duration": settings.duration}
        details = {
            "input": {"name": task.file.name, "fingerprint": _fingerprint(task.file)},
            "settings": job.settings.plain(),
            **({"searched": searched} if settings.bars else {}),  # the settings have the time of the bars
            **({"minus": {"file": play_along, "sources": names}} if left_out else {}),
            **({"report": manifest.REPORT} if options.report else {}),
        }
        return writer.finish(job.lines, details, lambda done: progress(1 - WRITING_SHARE * (1 - done)))


def find_part(part: str, lines: Sequence[Line], file: Path, purpose: str) -> list[int]:
    """The lines with this name, in any case and with _ for a space; else on this instrument; else of this number."""

    def loose(name: str) -> str:
        return name.replace("_", " ").strip().casefold()

    found = [index for index, line in enumerate(lines) if line.name == part]
    found = found or [index for index, line in enumerate(lines) if loose(line.name) == loose(part)]
    played, numbered = instrument_called(part), re.search(r"\d|\b(i+|iv|first|second)\b", loose(part))
    if played and not numbered:  # "violin 2" is not all the violins
        found = found or [index for index, line in enumerate(lines) if line.instrument == played]
    found = found or [index for index in range(len(lines)) if part.lstrip("0") == str(index + 1)]
    if not found:
        listed = ", ".join(f"{number} ({_called(line)})" for number, line in enumerate(lines[:12], 1))
        known = f"its parts are {listed}{', ...' * (len(lines) > 12)}" if lines else "no pitched notes found"
        raise InputError(f"{file}: there is no part {part!r} {purpose}; {known}")
    return found


def _called(line: Line) -> str:
    return line.name if line.instrument in (None, line.name) else f"{line.name}, {line.instrument}"
