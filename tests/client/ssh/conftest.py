import os
from pathlib import Path

import pytest

from aiohg_client import Remote
from tests.support.histories import empty
from tests.support.programs import installed

# It notes its id and arguments, and runs the last as sshd would: by a shell, at home.
SCRIPT = """#!/bin/sh
cd "{home}"
echo $$ >> pids
printf '%s\\n' "$@" > arguments
for command; do :; done
export PATH="{programs}:$PATH" HGRCPATH= HGPLAIN=1 HGENCODING=utf-8
{body}
"""
RUN = 'exec sh -c "exec $command"'


class Far:
    """A stand-in for ssh and the account behind it."""

    def __init__(self, home, histories):
        self.home, self.ssh = home, str(home / "ssh")
        self._histories = histories
        home.mkdir()
        self.does()

    def does(self, body="RUN"):
        programs = installed("hg").parent
        script = SCRIPT.format(home=self.home, programs=programs, body=body.replace("RUN", RUN))
        Path(self.ssh).write_text(script)
        os.chmod(self.ssh, 0o755)

    def serve(self, history=empty):
        name = f"repo{len([*self.home.glob('repo*')])}"
        repo = self._histories.copy(history, self.home / name)
        repo.url = f"ssh://127.0.0.1/{name}"
        return repo

    def remote(self, url="ssh://127.0.0.1/repo0", **options):
        return Remote(url, **{"ssh": self.ssh, "hgrc": [], "retries": 0, **options})

    def arguments(self):
        return (self.home / "arguments").read_bytes().splitlines()

    def logins(self):
        pids = self.home / "pids"
        return [int(pid) for pid in pids.read_text().split()] if pids.exists() else []

    def running(self):
        return [pid for pid in self.logins() if _exists(pid)]


def _exists(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


@pytest.fixture
def far(tmp_path, histories):
    made = Far(tmp_path / "far", histories)
    yield made
    assert made.running() == []
