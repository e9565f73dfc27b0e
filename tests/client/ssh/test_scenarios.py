"""The exchange scenarios, by our client over SSH."""

import inspect

import pytest

from tests.interop import test_bookmarks, test_discovery, test_histories, test_phases, test_store
from tests.interop.our_client import OurClient
from tests.support.histories import awkward_paths, merges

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


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("way", ["hg-03", "old_hg-01"])
def test_with_stock_hg(request, far, hg, local, tmp_path, way, scenario):
    program, version = way.split("-")
    remotecmd = str(request.getfixturevalue(program).program)
    client = OurClient(hg, version, ssh=far.ssh, remotecmd=remotecmd)
    play(scenario, client=client, served=far.serve, local=local, tmp_path=tmp_path)
