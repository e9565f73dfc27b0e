"""The exchange scenarios, by our client over SSH."""

import inspect

import pytest

from aiohg_client import AuthenticationError, Remote
from tests.interop import test_bookmarks, test_discovery, test_histories, test_phases, test_store
from tests.interop.our_client import OurClient
from tests.support.histories import awkward_paths, linear, merges
from tests.support.repo import Repo, assert_same_history
from tests.support.ssh import FakeSsh, Sshd

SCENARIOS = [
    test_bookmarks.test_push_move_and_delete,
    test_bookmarks.test_pull_by_bookmark,
    test_phases.test_a_non_publishing_server_keeps_phases,
    test_phases.test_push_on_top_of_drafts_on_a_publishing_server,
    test_discovery.test_a_refused_push_changes_no_phase,
    test_histories.test_clone,
    test_histories.test_push,
    test_store.test_a_second_push_finds_nothing_to_send,
]


def play(scenario, **values):
    values["history"] = merges if scenario is test_histories.test_push else awkward_paths
    scenario(**{name: values[name] for name in inspect.signature(scenario).parameters})


def in_turn(*ways):
    """A login costs a start of hg, so the ways share the scenarios between them."""
    return [(ways[at % len(ways)], scenario) for at, scenario in enumerate(SCENARIOS)]


@pytest.mark.parametrize(("way", "scenario"), in_turn("old_hg-01", "hg-03", "old_hg-02", "hg-01"))
def test_with_stock_hg(request, far, hg, local, tmp_path, way, scenario):
    program, version = way.split("-")
    remotecmd = str(request.getfixturevalue(program).program)
    client = OurClient(hg, version, ssh=far.ssh, remotecmd=remotecmd)
    play(scenario, client=client, served=far.serve, local=local, tmp_path=tmp_path)


@pytest.mark.parametrize(("version", "scenario"), in_turn("03", "01")[1:])
def test_with_our_server(hg, served, server, local, tmp_path, version, scenario):
    with FakeSsh(server.root, "--allow-push", "*") as site:
        client = OurClient(hg, version, ssh=site.ssh)
        play(scenario, client=client, served=_on(site, served), local=local, tmp_path=tmp_path)


def _on(site, served):
    def serve(*history):
        repo = served(*history)
        repo.url = site.url_of(repo)
        return repo

    return serve


async def test_through_a_real_sshd(hg, served, server, local, tmp_path):
    with Sshd(server.root, "--allow-push", "*") as site:
        source = _on(site, served)(linear)
        async with Remote(source.url, ssh=site.ssh, hgrc=[]) as remote:
            ours = await remote.clone(tmp_path / "ours")
            copy = Repo(hg, ours.path)
            copy.update("tip")
            copy.commit({"ours": b"1"})
            assert len((await remote.push(ours)).changesets) == 1
            source.commit({"theirs": b"1"})  # which the same connection must see
            assert len((await remote.pull(ours)).changesets) == 1
        assert_same_history(source, copy)

        site.authorized_keys.write_text((site.folder / "key.pub").read_text())  # a plain login
        url, stock = f"{site.url}{source.path}", str(hg.program)
        async with Remote(url, ssh=site.ssh, remotecmd=stock, hgrc=[]) as remote:
            copy.commit({"ours": b"2"})
            assert len((await remote.push(ours)).changesets) == 1
        assert_same_history(copy, source)

        site.authorized_keys.write_text("")
        async with Remote(url, ssh=site.ssh, hgrc=[]) as remote:
            with pytest.raises(AuthenticationError, match="publickey"):
                await remote.heads()
