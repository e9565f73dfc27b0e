"""What a push leaves on disk, and sharing that disk with stock hg."""

import shutil

import pytest

from tests.support import wire
from tests.support.bundles import END, push_bundle
from tests.support.histories import awkward_paths, linear, merges, noise
from tests.support.repo import Repo, assert_same_history

FORMATS = {
    "no-generaldelta": ["usegeneraldelta=no", "sparse-revlog=no"],
    "zlib": ["revlog-compression=zlib"],
    "no-sparse": ["sparse-revlog=no"],
    "no-dotencode": ["dotencode=no"],
    "no-fncache": ["usefncache=no"],
    "no-share-safe": ["use-share-safe=no"],
}


@pytest.mark.parametrize("settings", FORMATS.values(), ids=FORMATS)
def test_repository_formats(current_client, hg, served, local, tmp_path, settings):
    source, remote = local(merges), served()
    source.update("tip")
    source.commit({".Dotted/aux.c": "x" * 500, "long/" * 30 + "name": "y"})
    shutil.rmtree(remote.path)
    Repo.init(hg, remote.path, *(f"--config=format.{setting}" for setting in settings))
    requirements = remote.run("debugrequires").out
    assert requirements != source.run("debugrequires").out

    remote.run("pull", source.path, "-r", "1", "-r", "2")
    current_client.push(source, remote, "--force")
    assert_same_history(source, remote)
    assert_same_history(source, current_client.clone(remote, tmp_path / "clone"))
    assert remote.run("debugrequires").out == requirements


def test_a_push_splits_an_inline_revlog(client, served, local, tmp_path):
    source, remote = local(linear), served(linear)
    data_file = remote.store / "data" / "a.d"
    assert not data_file.exists()
    source.update("tip")
    for seed in range(3):  # The second crosses the limit, and the third appends to the result.
        source.commit({"a": noise(70_000, seed)})
        client.push(source, remote)
    assert data_file.exists()
    assert_same_history(source, remote)
    assert_same_history(source, client.clone(remote, tmp_path / "clone"))


def test_a_second_push_finds_nothing_to_send(client, served, local):
    source, remote = local(merges), served()
    client.push(source, remote, "--force")
    before = remote.revlogs()
    client.push(source, remote, "--force", status=1)
    assert remote.revlogs() == before


@pytest.mark.parametrize("kind", ["none-v1", "none-v2"])
def test_the_same_upload_twice_does_no_harm(served, local, kind):
    """hg repeats a request by itself when its connection dies before the answer."""
    source, remote = local(merges), served()
    bundle = source.bundle("--all", "--type", kind)
    if kind == "none-v2":  # Put a `replycaps` part after the empty stream parameters.
        bundle = push_bundle()[: -len(END)] + bundle[len(b"HG20" + END) :]
    assert wire.unbundle(remote.url, bundle).status == 200
    before = remote.revlogs()
    again = wire.unbundle(remote.url, bundle)
    assert again.status == 200
    assert b"error:" not in again.body.lower()
    assert remote.revlogs() == before
    assert_same_history(source, remote)


def test_a_hard_linked_clone_is_unharmed(current_client, hg, served, local, tmp_path):
    source, remote = local(awkward_paths), served(awkward_paths)
    twin = Repo.clone(hg, remote.path, tmp_path / "twin", "-U")
    assert (twin.store / "00manifest.i").stat().st_nlink == 2
    before = twin.picture()
    source.update("tip")
    (large,) = source.path.glob("Directory*/**/aux.c")
    source.commit({"aux": "appended", "con.txt": noise(140_000), large: "short", "new": "new"})
    current_client.push(source, remote)
    assert twin.picture() == before
    twin.verify()
    assert_same_history(source, remote)


@pytest.mark.parametrize("size", [10, 140_000], ids=["append", "split"])
def test_hg_rolls_back_exactly_our_push(hg, served, local, tmp_path, size):
    source, remote = local(linear), served(linear)
    source.update("tip")
    source.commit({"a": "kept\n"})
    source.run("push", remote.url)
    source.commit({"a": noise(size), "new/file": "new\n"})
    source.run("push", remote.url)

    remote.run("rollback")
    assert_same_history(source, remote, ":3")
    assert_same_history(remote, Repo.clone(hg, remote.url, tmp_path / "clone", "-U"))
    source.run("push", remote.url)
    assert_same_history(source, remote)


def test_hg_writes_while_we_serve(current_client, served, tmp_path):
    remote = served(linear)
    clone = current_client.clone(remote, tmp_path / "clone")
    remote.update("tip")
    remote.commit({"a": noise(140_000)})
    remote.run("bookmark", "-r", "tip", "mark")
    current_client.pull(clone, remote)
    assert clone.bookmarks() == remote.bookmarks()

    clone.update("tip")
    pushed = clone.commit({"a": "from the clone\n"})
    current_client.push(clone, remote)
    remote.update(pushed)
    remote.commit({"a": "from hg again\n"})
    current_client.pull(clone, remote)
    assert_same_history(remote, clone)


def test_hg_replaces_the_tip_with_one_of_the_same_size(current_client, served, tmp_path):
    remote = served(linear)
    remote.update("tip")
    remote.commit({"a": "first\n"})
    current_client.clone(remote, tmp_path / "before")
    remote.run("rollback")
    remote.commit({"a": "other\n"})
    assert_same_history(remote, current_client.clone(remote, tmp_path / "after"))
