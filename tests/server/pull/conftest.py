from contextlib import ExitStack

import pytest

from tests.support.servers import AiohgServer


@pytest.fixture
def start(tmp_path, histories):
    """`start(history, *options)` gives a server with a cache of its own, and its one repository."""
    with ExitStack() as stack:

        def make(history, *options):
            root, cache = tmp_path / "root", tmp_path / "cache"
            root.mkdir(exist_ok=True)
            server = stack.enter_context(AiohgServer(root, "--cache-dir", cache, *options))
            server.cache = cache
            if history is None:
                return server, None
            repo = histories.copy(history, root / "repo")
            repo.url = server.url_of(repo)
            return server, repo

        yield make


@pytest.fixture(params=["hg", "old_hg"])
def any_hg(request):
    return request.getfixturevalue(request.param)
