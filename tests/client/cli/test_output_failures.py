"""Standard output that is closed, or full."""

import subprocess
import sys
from pathlib import Path

import pytest

from aiohg_storage import Repository


@pytest.mark.parametrize(
    ("redirection", "status", "said"),
    [(">&-", 0, ""), (">/dev/full", 255, "abort: [Errno 28] No space left on device\n")],
)
def test_it_ends_without_a_traceback(tmp_path, redirection, status, said):
    repository = Repository.init(tmp_path / "repo")
    program = Path(sys.executable).with_name("aiohg")
    command = ["sh", "-c", f'"$0" -R "$1" --json log {redirection}', program, repository.path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30, check=False)
    assert (done.returncode, done.stderr) == (status, said)
