"""``python -m cwas.training.sources``: check folders of fitting data against the manifest, sources.toml."""

from __future__ import annotations

import argparse
import hashlib
import sys
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

MANIFEST = Path(__file__).with_name("sources.toml")


def files_in(folder: Path, patterns: Iterable[str]) -> set[Path]:
    return {path for pattern in patterns for path in folder.glob(pattern) if path.is_file()}


def checksum(folder: Path, files: Iterable[Path]) -> str:
    """The SHA-256 of what sha256sum prints for the files, named from `folder` and in order of name."""
    lines = []
    for name in sorted(path.relative_to(folder).as_posix() for path in files):
        with open(folder / name, "rb") as file:
            lines.append(f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {name}\n")
    return hashlib.sha256("".join(lines).encode(errors="surrogateescape")).hexdigest()


def differences(folder: Path, entry: Mapping[str, Any]) -> list[str]:
    """A line for each way in which `folder` is not what its entry in the manifest describes."""
    if not folder.is_dir():
        return [f"{folder} is not a folder"]
    found: list[str] = []
    listed: set[Path] = set()
    for source in entry["sources"]:
        files = files_in(folder, source["files"])
        listed |= files
        if not files:
            found.append(f"{source['name']} is missing: no file is like {source['files'][0]}")
        elif (digest := checksum(folder, files)) != source["sha256"]:
            found.append(f"{source['name']} differs: {len(files)} files for {source['count']}, sha256 {digest}")
    if others := files_in(folder, entry.get("read", ())) - listed:
        found.append(f"files of no listed source: {len(others)}, such as {min(others).relative_to(folder)}")
    return found


def main(arguments: Sequence[str] | None = None) -> int:
    manifest = tomllib.loads(MANIFEST.read_text("utf-8"))
    parser = argparse.ArgumentParser(
        prog="python -m cwas.training.sources", description=f"Check folders of fitting data against {MANIFEST.name}."
    )
    for name, entry in manifest.items():
        parser.add_argument(f"--{name}", dest=name, type=Path, metavar="FOLDER", help=entry["holds"])
    folders = {name: folder for name, folder in vars(parser.parse_args(arguments)).items() if folder}
    if not folders:
        parser.error("give at least one folder")
    alike = True
    for name, folder in folders.items():
        try:
            found = differences(folder, manifest[name])
        except OSError as error:
            found = [str(error)]
        print("\n".join(f"{name}: {line}" for line in found or ["as in the manifest"]))
        alike &= not found
    return 0 if alike else 1


if __name__ == "__main__":
    sys.exit(main())
