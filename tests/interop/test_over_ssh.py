"""The scenarios of this folder, from stock hg to `aiohg-server ssh`.

Each connection starts a process, so a scenario takes only one of the ways, in turn. Set
EVERY_SSH_WAY=1 to run them all.
"""

import os

import pytest

from tests.interop import test_bookmarks, test_histories, test_phases, test_store
from tests.support.histories import AWKWARD
from tests.support.repo import assert_same_history

WAYS = ["hg-03-forced", "old_hg-01-forced", "old_hg-02-forced", "hg-01-forced"]
SCENARIOS = [
    test_bookmarks.test_push_move_and_delete,
    test_phases.test_a_non_publishing_server_keeps_phases,
    test_bookmarks.test_a_name_longer_than_a_bundle_parameter,
    test_store.test_a_push_splits_an_inline_revlog,
    test_bookmarks.test_a_bookmark_on_a_secret_changeset_is_not_served,
    test_phases.test_a_publishing_server_publishes_what_is_pushed,
    test_bookmarks.test_pull_by_bookmark,
    test_histories.test_renames_keep_their_null_first_parent,
    test_histories.test_clone_of_a_revision_whose_linkrevs_point_elsewhere,
    test_histories.test_push_of_a_revision_whose_linkrevs_point_elsewhere,
    test_phases.test_pushing_a_changeset_that_the_server_holds_as_secret_reveals_it,
    test_phases.test_drafts_on_a_publishing_server_are_cloned_as_public,
    test_phases.test_push_on_top_of_drafts_on_a_publishing_server,
    test_store.test_a_second_push_finds_nothing_to_send,
]


def ways(cases):
    return [
        (way, case)
        for number, case in enumerate(cases)
        for way in (WAYS if os.environ.get("EVERY_SSH_WAY") else [WAYS[number % len(WAYS)]])
    ]


@pytest.mark.parametrize(("client", "scenario"), ways(SCENARIOS), indirect=["client"])
def test_scenario(request, client, scenario):
    names = scenario.__code__.co_varnames[: scenario.__code__.co_argcount]
    scenario(*map(request.getfixturevalue, names))


@pytest.mark.parametrize(("client", "name"), ways(AWKWARD), indirect=["client"])
def test_awkward_histories(client, served, local, tmp_path, name):
    source, remote = local(AWKWARD[name]), served()
    client.push(source, remote, "--force", status=0 if source.log() else 1)
    assert_same_history(source, client.clone(remote, tmp_path / "clone"))
    remote.verify()
