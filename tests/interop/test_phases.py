import pytest

from tests.interop.conftest import OURS
from tests.support.histories import linear, shadowed_linkrev
from tests.support.repo import assert_same_history

NON_PUBLISHING = "[phases]\npublish = False"


def phases(repo):
    return list(repo.phases().values())


def test_a_publishing_server_publishes_what_is_pushed(client, served, local):
    source, remote = local(linear), served()
    client.push(source, remote, "-r", "1")
    assert phases(remote) == ["public", "public"]
    assert phases(source) == ["public", "public", "draft"]
    assert_same_history(source, remote, ":1")


def test_drafts_on_a_publishing_server_are_cloned_as_public(client, served, tmp_path):
    remote = served(linear)
    assert phases(client.clone(remote, tmp_path / "clone")) == ["public"] * 3
    assert phases(remote) == ["draft"] * 3


def test_push_on_top_of_drafts_on_a_publishing_server(client, served, local):
    source, remote = local(linear), served(linear)
    source.update("tip")
    source.commit({"a": "more\n"})
    client.push(source, remote)
    assert phases(remote) == phases(source) == ["public"] * 4
    assert_same_history(source, remote)


def test_a_non_publishing_server_keeps_phases(client, served, local, tmp_path):
    source, remote = local(linear), served()
    remote.configure(NON_PUBLISHING)
    source.run("phase", "--public", "0")
    client.push(source, remote)
    clone = client.clone(remote, tmp_path / "clone")
    assert phases(source) == phases(remote) == phases(clone) == ["public", "draft", "draft"]

    source.run("phase", "--public", "1")
    client.push(source, remote, status=1)
    client.pull(clone, remote)
    assert phases(remote) == phases(clone) == ["public", "public", "draft"]
    assert_same_history(remote, clone)


def make_secret(repo, node):
    repo.run("phase", "--force", "--secret", node)


def make_hidden(repo, node):
    repo.configure("[experimental]\nevolution.createmarkers = yes")
    repo.run("debugobsolete", node)


@pytest.mark.parametrize("withhold", [make_secret, make_hidden])
def test_withheld_changesets_are_never_served(client, served, tmp_path, withhold):
    """The served sibling needs file revisions whose linkrev is the withheld changeset."""
    remote = served(shadowed_linkrev)
    root, withheld, sibling = remote.log()
    withhold(remote, withheld)
    clone = client.clone(remote, tmp_path / "clone")
    assert_same_history(remote, clone, f"{root} + {sibling}")
    client.pull(clone, remote, "-r", withheld, status=255)
    assert clone.log() == [root, sibling]


def test_pushing_a_changeset_that_the_server_holds_as_secret_reveals_it(client, served, local):
    source, remote = local(linear), served(linear)
    remote.configure(NON_PUBLISHING)
    make_secret(remote, "2")
    client.push(source, remote, status=None)
    assert phases(remote) == ["draft"] * 3
    assert_same_history(source, remote)


@pytest.mark.parametrize("client", ["hg-03", "old_hg-02", *OURS[1:]], indirect=True)
@pytest.mark.parametrize("has_other_drafts", [False, True])
def test_a_pushed_prune_does_not_publish(client, served, local, has_other_drafts):
    """The pusher takes a shared changeset for public unless a listed root covers it."""
    source, remote = local(linear), served(linear)
    for repo in (source, remote):
        repo.configure(f"{NON_PUBLISHING}\n[experimental]\nevolution = all")
        repo.run("phase", "--public", "1")
        repo.update("1")
    if has_other_drafts:
        remote.commit({"other": "draft"})
    pruned = source.node(2)
    source.run("debugobsolete", "--record-parents", pruned)
    client.push(source, remote, status=None)
    for repo in (source, remote):
        assert repo.run("log", "--hidden", "-r", "hidden()", "-T", "{node}").out == pruned
        repo.run("verify")
