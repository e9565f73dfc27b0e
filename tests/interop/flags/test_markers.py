"""Obsolescence markers, between repositories that enable evolution."""

import pytest

from tests.interop.flags.tools import logged_in, mirrored, refusal
from tests.interop.our_client import OurClient
from tests.support import bundles
from tests.support.api import eventually
from tests.support.clients import HgClient
from tests.support.repo import Repo

DRAFTS = "[phases]\npublish = no\n"
EVOLVING = DRAFTS + "[experimental]\nevolution = all\n"


@pytest.fixture(params=["hg", "evolve_hg", "aiohg"])
def client(request, hg):
    if request.param == "aiohg":
        return OurClient(hg, "03")
    return HgClient(request.getfixturevalue(request.param), "03")


@pytest.fixture
def evolving(local):
    def make(hg):
        repo = local(hg=hg)
        repo.configure(EVOLVING)
        return repo

    return make


def start(repo):
    return repo.commit({"a": "base\n"}), repo.commit({"a": "draft\n"})


def amend(repo):
    return repo.commit({"a": "amended\n"}, "--amend")


def prune(repo, node):
    repo.update("null")
    repo.run("debugobsolete", "--record-parents", node)


def markers(repo):
    return sorted(repo.run("debugobsolete").out.splitlines())


def check_amend_and_prune(client, remote, evolving):
    author, reader = evolving(client.hg), evolving(client.hg)
    base, _ = start(author)
    author.run("bookmark", "mark")
    client.push(author, remote, "-B", "mark")
    client.pull(reader, remote)
    new = amend(author)
    client.push(author, remote)
    client.pull(reader, remote)
    assert remote.log() == reader.log() == [base, new]
    assert remote.bookmarks() == reader.bookmarks() == {"mark": new}
    author.run("bookmark", "-d", "mark")
    for repo in (remote, reader):
        repo.run("bookmark", "-d", "mark")
    prune(author, new)
    client.push(author, remote, status=1)
    client.pull(reader, remote)
    assert remote.log() == reader.log() == [base]
    assert markers(author) == markers(remote) == markers(reader)
    remote.verify()
    reader.verify()


def test_amend_and_prune_reach_the_next_puller(client, hg, server, host, evolving):
    check_amend_and_prune(client, host(server, hg, EVOLVING), evolving)


def test_our_client_with_hg_serve(hg, stock_server, host, evolving):
    check_amend_and_prune(OurClient(hg, "03"), host(stock_server, hg, EVOLVING), evolving)


def test_markers_share_the_transaction(client, hg, server, host, evolving):
    remote, author = host(server, hg, EVOLVING), evolving(client.hg)
    nodes = start(author)
    client.push(author, remote)
    amend(author)
    client.push(author, remote)
    remote.run("rollback", "--force")
    assert (remote.log(), markers(remote)) == (list(nodes), [])
    part = bundles.part("OBSMARKERS", (author.store / "obsstore").read_bytes())
    assert "NONSENSE" in refusal(remote, part, bundles.part("NONSENSE")).upper()


def test_nothing_is_exchanged_with_evolution_off(client, hg, server, host, evolving):
    remote = host(server, hg, DRAFTS + "[experimental]\nevolution.createmarkers = yes")
    author, reader = evolving(client.hg), evolving(client.hg)
    start(author)
    client.push(author, remote)
    new = amend(author)
    client.push(author, remote, "--force")
    assert markers(remote) == []
    prune(remote, new)
    client.pull(reader, remote)
    assert markers(reader) == []


def test_markers_of_secret_changesets_stay_behind(hg, server, host, evolving):
    remote, reader = host(server, hg, EVOLVING), evolving(hg)
    base = remote.commit({"a": "base\n"})
    remote.commit({"a": "secret\n"}, "--secret")
    amend(remote)
    remote.update(base)
    prune(remote, remote.commit({"b": "secret\n"}, "--secret"))
    reader.run("pull", remote.url)
    assert (reader.log(), markers(reader)) == ([base], [])


def test_a_marker_cannot_hide_public_history(hg, server, host, evolving, tmp_path):
    remote, author = host(server, hg, EVOLVING), evolving(hg)
    nodes = start(author)
    author.run("push", remote.url)
    remote.run("phase", "-p", "tip")
    prune(author, nodes[1])
    author.run("push", remote.url, status=1)
    assert Repo.clone(hg, remote.url, tmp_path / "clone").log() == list(nodes)


def test_mirrors_pass_markers_on(hg, cluster, host, evolving):
    remote = host(cluster.primary, hg, EVOLVING)
    author, reader, url = evolving(hg), evolving(hg), logged_in(remote, "bob").url
    base, old = start(author)
    author.run("push", url)
    reader.run("pull", mirrored(cluster, remote).url)
    assert reader.log() == [base, old]
    new = amend(author)
    author.run("push", url)
    reader.run("pull", mirrored(cluster, remote).url)
    assert reader.log() == [base, new]
    prune(author, new)
    author.run("push", url, status=1)
    copy = mirrored(cluster, remote)
    reader.run("pull", copy.url)
    assert reader.log() == [base]
    author.run("debugobsolete", "1" * 40, base)  # which changes no head
    author.run("push", url, status=1)
    eventually(lambda: markers(copy), markers(author))
    copy.verify()


@pytest.mark.parametrize("evolves_on", [True, False])
def test_a_mirror_serves_what_a_strip_has_revived(hg, cluster, host, evolves_on):
    remote = host(cluster.primary, hg, EVOLVING)
    base, old = start(remote)
    new = amend(remote)
    assert mirrored(cluster, remote).log() == [base, new]
    remote.run("--config", "extensions.strip=", "strip", new)
    remote.configure(f"evolution.exchange = {evolves_on}")
    copy = mirrored(cluster, remote)
    assert (copy.log("not secret()"), markers(copy)) == ([base, old], markers(remote))
    copy.verify()
