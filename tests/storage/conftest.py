import random

import pytest

from aiohg_storage import Repository
from tests.support.repo import Repo


@pytest.fixture(params=range(2))
def rng(request):
    return random.Random(request.param)


@pytest.fixture
def ours(tmp_path):
    return Repository.init(tmp_path / "ours")


@pytest.fixture
def judge(hg, ours):
    """The same repository as `ours`, as stock hg sees it."""
    return Repo(hg, ours.path)
