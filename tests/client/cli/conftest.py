import pytest

from tests.client.cli.twins import Side


@pytest.fixture
def twins(local, served):
    """`twins(here, there)` gives hg's pair of repositories, and then ours."""

    def make(here, there):
        sides = [Side(program, local(here), served(there)) for program in ("hg", "aiohg")]
        for side in sides:
            side.configure("[paths]\ndefault = URL")
        return sides

    return make
