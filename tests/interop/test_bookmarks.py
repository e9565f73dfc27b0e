from tests.support.histories import linear
from tests.support.repo import assert_same_history

NAME = "feature/x, one;two=2"


def test_push_move_and_delete(client, served, local, tmp_path):
    source, remote = local(linear), served()
    first, second, third = source.log()

    source.run("bookmark", "-r", first, NAME)
    client.push(source, remote, "-B", NAME)
    clone = client.clone(remote, tmp_path / "clone")
    assert remote.bookmarks() == clone.bookmarks() == {NAME: first}

    source.run("bookmark", "-r", second, NAME)
    client.push(source, remote)
    client.pull(clone, remote)
    assert remote.bookmarks() == clone.bookmarks() == {NAME: second}

    source.run("bookmark", "-r", third, NAME)
    client.push(source, remote, "-B", NAME, status=1)
    assert remote.bookmarks() == {NAME: third}

    source.run("bookmark", "--delete", NAME)
    client.push(source, remote, "-B", NAME, status=1)
    assert remote.bookmarks() == {}
    assert_same_history(source, remote)


def test_pull_by_bookmark(client, served, local):
    remote, target = served(linear), local()
    remote.run("bookmark", "-r", "1", "stable")
    client.pull(target, remote, "-B", "stable")
    assert target.bookmarks() == remote.bookmarks()
    assert_same_history(remote, target, ":1")


def test_a_bookmark_on_a_secret_changeset_is_not_served(client, served, tmp_path):
    remote = served(linear)
    remote.run("bookmark", "-r", "1", "shown")
    remote.run("bookmark", "-r", "2", "private")
    remote.run("phase", "--force", "--secret", "2")
    clone = client.clone(remote, tmp_path / "clone")
    assert clone.bookmarks() == {"shown": remote.node(1)}
    client.pull(clone, remote, "-r", "private", status=255)


def test_a_name_longer_than_a_bundle_parameter(client, served, local, tmp_path):
    source, remote, name = local(linear), served(), "long" * 100
    source.run("bookmark", "-r", "2", name)
    client.push(source, remote, "-B", name)
    clone = client.clone(remote, tmp_path / "clone")
    assert remote.bookmarks() == clone.bookmarks() == {name: source.node(2)}
    assert_same_history(source, clone)
