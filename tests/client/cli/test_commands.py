"""The `aiohg` command, run as a program beside stock hg."""

import json
import os
import pty
import signal
import socket
import subprocess
from contextlib import suppress

import pytest

from tests.support.histories import linear, named_branches
from tests.support.programs import aiohg, environment, installed
from tests.support.repo import Repo, assert_same_history


def test_hg_goes_on_using_a_clone(hg, served, tmp_path):
    remote = served(linear)
    url = remote.url.replace("//", "//me:hunter2@") + "/"
    done = aiohg("clone", "-U", "-r", "1", url, cwd=tmp_path)
    clone = Repo(hg, tmp_path / remote.path.name)
    assert done.err == ""
    assert "hunter2" not in done.text + (clone.path / ".hg" / "hgrc").read_text()
    assert_same_history(remote, clone, ":1")
    clone.run("pull", "--update")
    clone.commit({"a": "more"})
    clone.run("push")
    assert_same_history(remote, clone)


def test_exchange_through_paths(served, local):
    repo, origin, target = local(), served(linear), served()
    secret = origin.url.replace("//", "//me:hunter2@")
    repo.configure(f"[paths]\ndefault = {secret}\ndefault:pushurl = {target.url}")

    def ask(*words, status=0):
        done = aiohg(*words, "--json", cwd=repo.path, status=status)
        assert "hunter2" not in done.text
        return json.loads(done.out)

    assert [each["node"] for each in ask("incoming")] == origin.log()
    assert ask("pull")["changesets"] == origin.log()
    assert ask("pull")["changesets"] == ask("incoming", status=1) == []
    assert "hunter2" not in aiohg("pull", cwd=repo.path).text
    assert [each["node"] for each in ask("outgoing")] == origin.log()
    assert ask("push")["changesets"] == origin.log()
    assert ask("push", status=1)["changesets"] == ask("outgoing", status=1) == []
    assert ask("pull", "-r", "nope", status=255)["type"] == "UnknownRevisionError"
    assert_same_history(repo, target)


@pytest.mark.parametrize(
    "line",
    [
        *("log -q", "log -q -r 2:0", "log -q -r 1::", "log -q -b default -l 1", "log -q a"),
        *("log -r nope", "heads -q", "heads -qc", "heads -qt", "heads -q 1", "cat -r 1 a"),
        *("cat -r 1 nope", "bundle -q --base 2 --base 3 out", "unbundle nope", "pull -q"),
    ],
)
def test_output_and_exit_code_equal_those_of_hg(local, line):
    repo = local(named_branches)
    expected = repo.run(*line.split(), status=None)
    assert aiohg(*line.split(), cwd=repo.path, status=expected.status).out == expected.out


def test_an_empty_repository(local):
    repo = local()
    assert aiohg("log", "--json", cwd=repo.path).out == "[]\n"
    assert aiohg("heads", cwd=repo.path, status=1).out == ""


@pytest.mark.parametrize("kind", ["zstd-v2", "bzip2-v1"])
def test_bundles_suit_both_programs(local, tmp_path, kind):
    source, ours, theirs = local(named_branches), local(), local()
    aiohg("-R", source.path, "bundle", "--all", "-t", kind, tmp_path / "file")
    aiohg("-R", ours.path, "unbundle", tmp_path / "file")
    theirs.run("unbundle", tmp_path / "file")
    assert_same_history(source, ours)
    assert_same_history(source, theirs)


def test_progress_bars_on_a_terminal(served, tmp_path):
    command = [installed("aiohg"), "clone", "-U", served(linear).url, tmp_path / "clone"]
    screen, terminal = pty.openpty()
    shown = b""
    with subprocess.Popen(command, env=environment(TERM="xterm"), stderr=terminal) as process:
        os.close(terminal)
        with suppress(OSError):  # which is how a terminal ends
            while block := os.read(screen, 4096):
                shown += block
    os.close(screen)
    assert process.returncode == 0
    assert b"downloading" in shown


@pytest.mark.parametrize("name", ["clone", "pull"])
def test_ctrl_c(local, name):
    repo = local(linear)
    before = sorted(repo.path.rglob("*"))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(60)
        command = [installed("aiohg"), name, f"http://127.0.0.1:{silent.getsockname()[1]}/r"]
        with (
            subprocess.Popen(
                command,
                cwd=repo.path,
                env=environment(),
                stderr=subprocess.PIPE,
                # A suite that runs in the background would hand down its deafness to it.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            ) as process,
            silent.accept()[0] as connection,
        ):
            connection.recv(1)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1].strip() == b"interrupted!"
    assert process.returncode == 255
    assert sorted(repo.path.rglob("*")) == before
