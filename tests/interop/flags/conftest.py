"""An extension stays loaded in a command server, so each one here gets an hg of its own."""

import itertools
from contextlib import closing
from types import SimpleNamespace

import pytest

from tests.support import api
from tests.support.hg import Hg
from tests.support.repo import Repo
from tests.support.servers import AiohgServer, HgServer

_numbers = itertools.count()
_NO_USER_CACHE = "experimental.lfs.disableusercache=yes"


def _configured(program, *settings):
    options = [word for setting in settings for word in ("--config", setting)]
    plain = program.run
    program.run = lambda *args, **keywords: plain(*options, *args, **keywords)
    return closing(program)


@pytest.fixture(scope="session")
def censor_hg():
    with _configured(Hg.current(), "extensions.censor=", "censor.policy=ignore") as program:
        yield program


@pytest.fixture(scope="session")
def lfs_hg():
    """Without the user's cache of blobs, which would hide a download that never happened."""
    settings = "extensions.lfs=", _NO_USER_CACHE, "lfs.track=size('>20')", "lfs.retry=0"
    with _configured(Hg.current(), *settings) as program:
        yield program


@pytest.fixture(scope="session")
def evolve_hg():
    with _configured(Hg.current(), "extensions.evolve=") as program:
        yield program


@pytest.fixture(scope="session")
def stock_server(tmp_path_factory):
    options = "--config", "extensions.lfs=", "--config", _NO_USER_CACHE
    with HgServer(tmp_path_factory.mktemp("stock"), *options) as running:
        yield running


@pytest.fixture(scope="session")
def _cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "primary").mkdir()
    users = "--htpasswd", api.htpasswd(folder)
    rights = "--allow-push", "@users", "--allow-censored", "alice"
    with AiohgServer(folder / "primary", *users, *rights) as primary:
        following = "--mirror-of", primary.url, "--mirror-interval", "0.1"
        with AiohgServer(folder / "mirror", *following) as mirror:
            yield SimpleNamespace(primary=primary, mirror=mirror)


@pytest.fixture
def cluster(_cluster):
    """A primary with passwords, on which only alice may push tombstones, and its mirror."""
    yield _cluster
    _cluster.primary.check_log()
    _cluster.mirror.check_log()


@pytest.fixture
def host(tmp_path):
    """`host(server, hg, hgrc)` puts an empty repository on a server, its rules already set."""

    def make(server, hg, hgrc=""):
        name = f"flags{next(_numbers)}"
        made = Repo.init(hg, tmp_path / name)
        made.configure(hgrc)
        return Repo(hg, made.path.rename(server.root / name), server.url + name)

    return make
