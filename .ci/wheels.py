"""Fail if `pip install .` would have to compile anything on a Mac or on Windows.

pip takes the newest release, also if that has only a source archive for the system. So the newest are chosen first,
and then asked for as wheels.
"""

import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from packaging.requirements import Requirement

INTEL, ARM, WINDOWS = "x86_64-apple-darwin", "aarch64-apple-darwin", "x86_64-pc-windows-msvc"
DARWIN = {12: 21, 13: 22, 15: 24, 26: 25}  # by version of macOS
# The oldest and the newest Python for which each system has wheels of numba and av.
SYSTEMS = [
    (INTEL, 12, "3.11"),
    (INTEL, 15, "3.13"),
    (ARM, 12, "3.13"),
    (ARM, 13, "3.11"),
    (ARM, 13, "3.14"),
    (ARM, 26, "3.11"),
    (ARM, 26, "3.14"),
    (WINDOWS, None, "3.11"),
    (WINDOWS, None, "3.14"),
]


def requirements(platform: str, macos: int | None) -> str:
    """The project's, with their markers applied: uv does not know the version of a system's kernel."""
    system = {"sys_platform": "win32", "platform_machine": "AMD64", "platform_version": "10.0.26100"}
    if macos:
        machine, kernel = "x86_64" if platform == INTEL else "arm64", f"Darwin Kernel Version {DARWIN[macos]}.6.0: Mon"
        system = {"sys_platform": "darwin", "platform_machine": machine, "platform_version": kernel}
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = map(Requirement, project["dependencies"])
    return "\n".join(f"{one.name}{one.specifier}" for one in wanted if not one.marker or one.marker.evaluate(system))


def problem(platform: str, macos: int | None, python: str) -> str:
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--no-header", "--no-annotate"]
    command += ["--python", sys.executable, "--python-platform", platform, "--python-version", python]
    environment = os.environ | ({"MACOSX_DEPLOYMENT_TARGET": f"{macos}.0"} if macos else {})
    text = requirements(platform, macos)
    for options in ([], ["--only-binary", ":all:"]):
        done = subprocess.run(command + options, input=text, env=environment, capture_output=True, text=True)
        if done.returncode:
            return f"{platform} {macos or ''}, Python {python}:\n{done.stderr}"
        text = done.stdout
    return ""


if __name__ == "__main__":
    with ThreadPoolExecutor(3) as pool:  # they mostly wait for the network
        problems = "".join(pool.map(problem, *zip(*SYSTEMS)))
    sys.exit(problems or print(f"All dependencies have wheels, for {len(SYSTEMS)} kinds of Mac and Windows"))
