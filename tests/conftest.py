import os
import signal
from pathlib import Path

import pytest
from browsers import browser  # noqa: F401

# A shell starts background jobs with Ctrl-C ignored, and the processes of our tests would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

TESTS = Path(__file__).resolve().parent
# Folders and files that start processes or browsers, draw, fit, or work on minutes of sound.
SLOW = [
    "alignment",
    "cli/test_collections.py",
    "cli/test_commands_agree.py",
    "cli/test_separate_command.py",
    "cli/test_windows.py",
    "editor/test_command.py",
    "editor/test_fuzzed_results.py",
    "editor/test_page.py",
    "editor/test_page_mishaps.py",
    "io/audio/test_streams.py",
    "pipeline/test_departures.py",
    "test_docs.py",
    "test_examples.py",
    "training",
    "view",
]


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    """Mark what is in SLOW, and every test on real recordings."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}  # a method has an option `shared` too
        recorded = "shared" in item.fixturenames and "shared" not in parameters
        if recorded or any(item.path.resolve().is_relative_to(TESTS / name) for name in SLOW):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and sample files, which is not part of the project."""
    folder = Path(os.environ.get("CWAS_SHARED", TESTS.parents[1] / "shared"))
    if not (folder / "corpus").is_dir():
        pytest.skip("no real recordings: set CWAS_SHARED")
    return folder
