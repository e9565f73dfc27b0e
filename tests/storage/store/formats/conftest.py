import functools
import itertools

import pytest

from tests.storage.store.formats import stores

_numbers = itertools.count()


@pytest.fixture(scope="session")
def original(hg, tmp_path_factory):
    """`original(kind)` is the one filled repository in that format. Leave it unchanged."""

    @functools.cache
    def make(kind):
        repo = stores.init(hg, tmp_path_factory.mktemp(kind) / "repo", kind)
        stores.fill(repo)
        return repo

    return make


@pytest.fixture
def hosted(server, original):
    """`hosted(kind)` puts a copy of it on the server."""

    def make(kind):
        repo = original(kind).copy(server.root / f"format{next(_numbers)}")
        repo.url = server.url_of(repo)
        return repo

    return make
