"""Scenarios run three ways: hg to our server, our client to `hg serve`, and ours to ours.

A way is named CLIENT-VERSION, with `-hgserve` at its end if the server is stock hg's, and `-forced`
if it is `aiohg-server ssh`.
"""

import re
import shutil

import pytest

from tests.interop.our_client import OurClient
from tests.support.clients import HgClient
from tests.support.servers import AiohgServer, HgServer
from tests.support.ssh import FakeSsh


class _StockServer(HgServer):
    def log(self):
        """Leave out the traceback for a client that hung up between two requests."""
        hang_up = r"Traceback.*\n(  .*\n)*.*raw_requestline.*\n(  .*\n)*ConnectionResetError.*\n"
        return re.sub(hang_up, "", super().log())


def _client(request):
    program, version, *_ = request.param.split("-")
    if program == "aiohg":
        return OurClient(request.getfixturevalue("hg"), version)
    ssh = request.getfixturevalue("forced_server").ssh if "forced" in request.param else None
    return HgClient(request.getfixturevalue(program), version, ssh)


OURS = ["aiohg-01-hgserve", "aiohg-03-hgserve", "aiohg-03"]


@pytest.fixture(params=["hg-01", "hg-03", "old_hg-01", "old_hg-02", *OURS])
def client(request):
    """hg 7.2, hg 6.3 and our client, each over bundle1 and bundle2."""
    return _client(request)


@pytest.fixture(params=["hg-01", "hg-03", "aiohg-03"])
def current_client(request):
    """Fewer ways, for what is slow or tests the server's store."""
    return _client(request)


@pytest.fixture(params=["aiohg-01", "aiohg-03-hgserve"])
def our_client(request):
    return _client(request)


@pytest.fixture(scope="session")
def hg_server(tmp_path_factory):
    with _StockServer(tmp_path_factory.mktemp("hgroot")) as running:
        yield running


@pytest.fixture(scope="session")
def changegroup_server(tmp_path_factory):
    """Or a first pull would be a stream, whichever version the way names."""
    options = "--allow-push", "*", "--no-prefer-stream"
    with AiohgServer(tmp_path_factory.mktemp("root"), *options) as running:
        yield running


@pytest.fixture(scope="session")
def forced_server(tmp_path_factory):
    options = "--allow-push", "*", "--no-prefer-stream"
    with FakeSsh(tmp_path_factory.mktemp("sshroot"), *options) as site:
        yield site


@pytest.fixture
def server(request):
    """The server that the test's way names."""
    values = request.node.callspec.params.values() if hasattr(request.node, "callspec") else ()
    stock = any(isinstance(value, str) and value.endswith("-hgserve") for value in values)
    forced = any(isinstance(value, str) and value.endswith("-forced") for value in values)
    ours = "forced_server" if forced else "changegroup_server"
    running = request.getfixturevalue("hg_server" if stock else ours)
    yield running
    running.check_log()
    if stock:  # It opens every repository under its root on every request.
        for path in running.root.glob("repo*"):
            shutil.rmtree(path)
