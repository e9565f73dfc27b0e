"""The same random commands and settings, through `aiohg` and through `hg`.

Equal results pass, and so does a refusal by aiohg that changed nothing. To try other sequences,
set AIOHG_TEST_SEEDS to a range such as `100-199`, or to one seed.
"""

import os
from contextlib import closing

import pytest

from tests.differential.forking import ForkedAiohg
from tests.differential.steps import Day, make_start
from tests.differential.worlds import Difference, EverydayHg, Step, Twins, everyday_environment

FIRST, _, LAST = os.environ.get("AIOHG_TEST_SEEDS", "0-5").partition("-")
SEEDS = range(int(FIRST), int(LAST or FIRST) + 1)
COMMANDS = 14


@pytest.fixture(scope="module")
def make_twins(shared_server, tmp_path_factory):
    start = tmp_path_factory.mktemp("start")
    with closing(EverydayHg.current()) as hg, closing(ForkedAiohg(everyday_environment())) as aiohg:
        make_start(hg, start)
        yield lambda name: Twins(hg, aiohg, start, shared_server, name)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_day_ends_as_it_does_with_hg(make_twins, server, seed):
    twins = make_twins(f"day{seed}")
    taken = []
    try:
        for step in Day(seed, twins).steps(COMMANDS):
            taken.append(str(step))
            twins.take(step)
        twins.ours.verify()
        assert twins.ran.total() > twins.refused.total(), f"aiohg refused {twins.refused}"
    except AssertionError as error:
        pytest.fail("\n".join([f"seed {seed}", *taken, "", str(error)]), pytrace=False)


@pytest.mark.parametrize(
    ("heading", "line"),
    [
        ("work", "phase -f --draft tip"),
        ("remote", "-R ../remote bookmark -r 0 other"),
        ("parents", "branch other"),
        ("status", "forget a"),
    ],
)
def test_a_difference_is_noticed(make_twins, heading, line):
    twins = make_twins(f"planted-{heading}")
    twins.ours.hg("work", line)
    with pytest.raises(Difference, match=f"^{heading}:"):
        twins.take(Step("run", "work", "heads"))
