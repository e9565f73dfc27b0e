"""The same random commands and settings, through `aiohg` and through `hg`.

Equal results pass, and so does a refusal by aiohg that changed nothing. To try other sequences,
set AIOHG_TEST_SEEDS to a range such as `100-199`, or to one seed.
"""

import os
from contextlib import closing, suppress

import pytest

from tests.client.cli.differential.cases import CASES, steps_of
from tests.client.cli.differential.steps import Day, make_start
from tests.client.cli.differential.worlds import (
    Difference,
    EverydayHg,
    NoJudge,
    Step,
    Twins,
)
from tests.support.servers import AiohgServer

FIRST, _, LAST = os.environ.get("AIOHG_TEST_SEEDS", "0-3").partition("-")
SEEDS = range(int(FIRST), int(LAST or FIRST) + 1)
COMMANDS = 14


@pytest.fixture(scope="module")
def uncached_server(tmp_path_factory):
    """A cached bundle with a tail may hold changesets in another order, and so renumber them."""
    root = tmp_path_factory.mktemp("worlds")
    with AiohgServer(root, "--allow-push", "*") as server:
        yield server


@pytest.fixture(scope="module")
def make_twins(uncached_server, tmp_path_factory):
    start = tmp_path_factory.mktemp("start")
    with closing(EverydayHg.current()) as hg:
        make_start(hg, start)
        yield lambda name: Twins(hg, start, uncached_server, name)


def follow(twins, title, steps):
    taken = [title]
    try:
        with suppress(NoJudge):
            for step in steps:
                taken.append(str(step))
                twins.take(step)
        twins.ours.verify()
    except AssertionError as error:
        raise pytest.fail.Exception("\n".join([*taken, "", str(error)]), pytrace=False) from None


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_day_ends_as_it_does_with_hg(make_twins, seed):
    twins = make_twins(f"day{seed}")
    follow(twins, f"seed {seed}", Day(seed, twins).steps(COMMANDS))
    assert twins.ran.total() > twins.refused.total(), f"aiohg refused {twins.refused}"


@pytest.mark.parametrize("case", CASES)
def test_a_corner_ends_as_it_does_with_hg(make_twins, case):
    follow(make_twins(case), case, steps_of(case))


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
