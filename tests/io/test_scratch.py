import subprocess
import sys

from commands import contents

from cwas.io.atomic import new_file

WRITER = """
import sys
from cwas.io.atomic import new_file
with new_file(sys.argv[1]) as draft:
    draft.write_text("half")
    print(flush=True)
    input()
"""


def write(path):
    with new_file(path) as draft:
        draft.write_text("whole")


def test_the_next_file_clears_the_draft_of_a_killed_run_but_not_of_a_living_one(tmp_path):
    (tmp_path / ".cwas-file-mine.partial").mkdir()
    (tmp_path / ".cwas-file-mine.partial" / "notes.txt").write_text("no lock, so not from cwas")
    command = [sys.executable, "-c", WRITER, tmp_path / "mix.wav"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        write(tmp_path / "first")
        assert b"half" in contents(tmp_path).values()
        other.kill()
    write(tmp_path / "second")
    assert {path.name for path in tmp_path.iterdir()} == {".cwas-file-mine.partial", "first", "second"}
