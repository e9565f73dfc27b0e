import pytest

from tests.support.clients import VERSIONS, HgClient


@pytest.fixture(
    params=[(program, version) for program in ("hg", "old_hg") for version in VERSIONS],
    ids="-".join,
)
def client(request):
    """hg 7.2 and hg 6.3, each with every changegroup version."""
    program, version = request.param
    return HgClient(request.getfixturevalue(program), version)


@pytest.fixture(params=VERSIONS)
def current_client(request, hg):
    """hg 7.2 alone, for what does not depend on the client's age."""
    return HgClient(hg, request.param)
