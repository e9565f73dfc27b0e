"""Every awkward history survives the trip out of the server and into it."""

import pytest

from tests.support.histories import AWKWARD, empty, renames, shadowed_linkrev
from tests.support.repo import assert_same_history

every_history = pytest.mark.parametrize("history", AWKWARD.values(), ids=AWKWARD)


@every_history
def test_clone(client, served, tmp_path, history):
    remote = served(history)
    assert_same_history(remote, client.clone(remote, tmp_path / "clone"))


@every_history
def test_push(client, served, local, history):
    source, remote = local(history), served()
    client.push(source, remote, "--force", status=1 if history is empty else 0)
    assert_same_history(source, remote)


@every_history
def test_relay_one_changeset_at_a_time(current_client, served, local, history):
    """Here deltas lean on what the receiver already has, and we read what we wrote."""
    source, remote, target = local(history), served(), local()
    for node in source.log():
        current_client.push(source, remote, "--force", "-r", node)
        current_client.pull(target, remote, "--force")
    remote.verify()
    assert_same_history(source, target)


def test_clone_of_a_revision_whose_linkrevs_point_elsewhere(client, served, tmp_path):
    remote = served(shadowed_linkrev)
    clone = client.clone(remote, tmp_path / "clone", "-r", "2")
    assert_same_history(remote, clone, "0 + 2")
    client.pull(clone, remote)
    assert_same_history(remote, clone)


def test_push_of_a_revision_whose_linkrevs_point_elsewhere(client, served, local):
    source, remote = local(shadowed_linkrev), served()
    client.push(source, remote, "-r", "2")
    assert_same_history(source, remote, "0 + 2")
    client.push(source, remote, "--force")
    assert_same_history(source, remote)


def test_renames_keep_their_null_first_parent(client, served, local, tmp_path):
    def parents(repo):
        rows = repo.run("debugindex", "--debug", "new").out.splitlines()[1:]
        return {tuple(word for word in row.split() if len(word) == 40) for row in rows}

    source, remote = local(renames), served()
    client.push(source, remote)
    clone = client.clone(remote, tmp_path / "clone")
    clone.hg = source.hg  # The two versions lay the index out differently.
    assert any(p1 == "0" * 40 != p2 for _, p1, p2 in parents(source))
    assert parents(source) == parents(remote) == parents(clone)
    for repo in (remote, clone):
        assert "new renamed from old" in repo.run("debugrename", "-r", "1", "new").out
