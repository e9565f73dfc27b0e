import io

import pytest

from aiohg_storage import Repository, UnsupportedError
from tests.storage.samples import add, line_of
from tests.support import bundles
from tests.support.repo import Repo


@pytest.mark.parametrize("version", ["01", "02"])
def test_history_arrives_whole_in_any_order(ours, tmp_path, rng, version):
    """Few contents on many branches, so that linkrevs often point outside the request."""
    commits = line_of({b"a": b"root"})
    for number in range(30):
        changes = {rng.choice([b"a", b"b"]): b"same\n" * 30 + b"%d\n" % rng.randrange(2)}
        commits.append(bundles.commit(changes, rng.choice(commits), message=b"%d" % number))
    add(ours, commits)
    target = Repository.init(tmp_path / "target")
    for commit in rng.sample(commits, 6):
        blocks = ours.bundle([commit.hex], target.snapshot().heads(), version=version)
        target.unbundle(io.BytesIO(b"".join(blocks)))
        assert target.snapshot().manifest(commit.hex) == ours.snapshot().manifest(commit.hex)
    assert target.verify().errors == ()


@pytest.fixture
def censored(ours, judge):
    """Two commits, of which the first has had its file censored."""
    commits = line_of({b"a": b"secret\n" * 20}, {b"a": b"clean\n" * 20})
    add(ours, commits)
    judge.run("--config", "extensions.censor=", "censor", "-r", "0", "a")
    return commits


def test_censored_parent_is_never_a_delta_base(hg, ours, censored, tmp_path):
    target = Repo.init(hg, tmp_path / "target")
    target.unbundle(bundles.bundle_file(censored[:1]))
    target.unbundle(b"".join(ours.bundle(common=["0"])))
    assert target.run("cat", "-r", "1", "a").out == "clean\n" * 20
    target.verify()


def test_version_01_cannot_follow_a_censored_parent(ours, censored):
    with pytest.raises(UnsupportedError, match="is censored"):
        list(ours.bundle(common=["0"], version="01"))
