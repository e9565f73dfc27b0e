"""How many workers there are, and what they count together."""

import os
import signal
from base64 import b64encode

import pytest

from aiohg_server import Settings
from aiohg_server._base.cores import usable_cores
from aiohg_storage import ConfigError, Repository
from aiohg_storage._kernel import KERNEL
from tests.server.pull.tools import workers
from tests.support import api, wire
from tests.support.servers import AiohgServer

V1 = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/\n", {"cpu.max": "max 100000\n"}, 8),
        ("0::/\n", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/\n", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/\n", {"cpu.max": "6400000 100000\n"}, 8),
        ("0::/\n", {"cpu.max": "nonsense"}, 8),
        ("0::/a/b\n", {"a/cpu.max": "200000 100000\n", "a/b/cpu.max": "400000 100000\n"}, 2),
        ("4:cpu,cpuacct:/docker/unseen\n", {"cpu/cpu.cfs_quota_us": "400000\n", **V1}, 4),
        ("4:cpu,cpuacct:/\n", {"cpu/cpu.cfs_quota_us": "-1\n", **V1}, 8),
        (None, {}, 8),
    ],
)
def test_cores_follow_affinity_and_quota(monkeypatch, tmp_path, membership, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)))
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": membership} if membership else {}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == expected


def test_auto_is_a_flag_a_variable_and_a_key(tmp_path):
    (config := tmp_path / "server.toml").write_text('workers = "auto"')
    assert Settings.load(config, {}, root=tmp_path).workers == usable_cores()
    assert Settings.load(None, {"AIOHG_WORKERS": "auto"}, root=tmp_path).workers == usable_cores()
    assert Settings(tmp_path, workers=3).workers == 3
    for bad in (0, "many"):
        with pytest.raises(ConfigError, match="or auto"):
            Settings(tmp_path, workers=bad)
    with AiohgServer(tmp_path, "--workers", "auto", "--log-level", "info") as server:
        line = f"kernel: {KERNEL}; workers: {usable_cores()}"
        api.eventually(lambda: line in server.log(whole=True))


def test_wrong_passwords_count_across_workers(tmp_path):
    Repository.init(tmp_path / "root/repo")
    options = ("--workers", "2", "--htpasswd", api.htpasswd(tmp_path), "--allow-read", "@users")
    with AiohgServer(tmp_path / "root", *options, "--max-login-failures", "4") as server:
        api.eventually(lambda: len(workers(server)) == 2)
        pids = sorted(workers(server))

        def attempt(number, login):
            headers = {"Authorization": f"Basic {b64encode(login.encode()).decode()}"}
            os.kill(pids[1 - number], signal.SIGSTOP)  # so that the other must answer
            try:
                return wire.command(server.url + "repo", "heads", headers=headers).status
            finally:
                os.kill(pids[1 - number], signal.SIGCONT)

        assert [attempt(n % 2, "bob:the same") for n in range(6)] == [401] * 6
        assert [attempt(n % 2, f"alice:{n}") for n in range(6)] == [401] * 4 + [429] * 2
        assert [attempt(n, "alice:secret") for n in range(2)] == [429] * 2
        assert [attempt(n, "bob:secret") for n in range(2)] == [200] * 2
