"""Random histories, moved in random pieces. Set AIOHG_TEST_SEEDS to try more of them."""

import os
import random

import pytest

from tests.support import bundles
from tests.support.repo import assert_same_history

SEEDS = range(int(os.environ.get("AIOHG_TEST_SEEDS", "4")))
PATHS = (b"a", b"b", b"A", b"dir/a", b"dir/aux.c", b".dot", b"caf\xe9", b"long/" * 30 + b"x")


def random_content(rng):
    """Few enough choices that branches often make the very same change."""
    if rng.random() < 0.4:
        return rng.choice([b"", b"same\n", b"\0binary"])
    return b"".join(b"line %d\n" % number for number in range(60) if rng.random() < 0.95)


def random_history(rng, length=30):
    commits = []
    for number in range(length):
        (wanted,) = rng.choices([0, 1, 2], [1, 14, 5])
        parents = rng.sample(commits[-6:], min(wanted, len(commits)))
        changes = {path: random_content(rng) for path in rng.sample(PATHS, rng.randint(0, 3))}
        if parents and parents[0].tree and rng.random() < 0.2:
            changes[rng.choice(sorted(parents[0].tree))] = None
        commits.append(bundles.commit(changes, *parents, message=b"%d" % number))
    return commits


def revision_options(nodes):
    return [f"--rev={node}" for node in nodes]


@pytest.mark.parametrize("seed", SEEDS)
def test_round_trip(current_client, served, local, seed):
    rng = random.Random(seed)
    source, remote, target = local(), served(), local()
    source.unbundle(bundles.bundle_file(random_history(rng)))
    pushed, pulled = [], []
    for _ in range(3):
        pushed += rng.sample(source.log(f"all() - ::({'+'.join(pushed) or 'null'})") or pushed, 1)
        current_client.push(source, remote, "--force", *revision_options(pushed), status=None)
        assert_same_history(source, remote, f"::({'+'.join(pushed)})")
        pulled += rng.choices(remote.log(), k=2)
        current_client.pull(target, remote, "--force", *revision_options(pulled))
        assert_same_history(remote, target, f"::({'+'.join(pulled)})")
    current_client.push(source, remote, "--force", status=None)
    current_client.pull(target, remote, "--force")
    remote.verify()
    assert_same_history(source, target)
