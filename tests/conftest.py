"""Fixtures for black-box tests. Programs are shared by a session; repositories are not."""

import compileall
import gc
import itertools
import os
from contextlib import closing
from importlib.util import find_spec

import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.hg import Hg  # noqa: E402
from tests.support.histories import Histories, empty  # noqa: E402
from tests.support.servers import AiohgServer  # noqa: E402

_numbers = itertools.count()


def pytest_configure(config):
    """Where Python is told to write no bytecode, each program would compile the source anew."""
    if not hasattr(config, "workerinput"):
        for package in ("aiohg_storage", "aiohg_client", "aiohg_server"):
            compileall.compile_dir(os.path.dirname(find_spec(package).origin), quiet=2)


def pytest_collection_finish():
    """What is loaded by now stays, so the collector need not walk it, here or in a fork."""
    gc.freeze()


def pytest_xdist_auto_num_workers():
    """One more than the cores, since tests also wait: for disks, timeouts and slow hooks."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores + 1


@pytest.fixture(scope="session")
def hg():
    with closing(Hg.current()) as program:
        yield program


@pytest.fixture(scope="session")
def old_hg():
    with closing(Hg.old()) as program:
        yield program


@pytest.fixture(scope="session")
def histories(hg, tmp_path_factory):
    return Histories(hg, tmp_path_factory.mktemp("histories"))


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    with AiohgServer(tmp_path_factory.mktemp("root"), "--allow-push", "*") as running:
        yield running


@pytest.fixture
def server(shared_server):
    """The shared server, open to pushes. A traceback in its log fails the test that caused it."""
    yield shared_server
    shared_server.check_log()


@pytest.fixture
def served(server, histories):
    """`served(history)` puts a new repository on the server, and returns it with its `url`."""

    def make(history=empty):
        repo = histories.copy(history, server.root / f"repo{next(_numbers)}")
        repo.url = server.url_of(repo)
        return repo

    return make


@pytest.fixture
def local(histories, tmp_path):
    """`local(history, hg)` makes a repository that is not served, run by that hg."""
    return lambda history=empty, hg=None: histories.copy(
        history, tmp_path / f"local{next(_numbers)}", hg
    )


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Servers keep their bundle caches out of the home directory."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield
