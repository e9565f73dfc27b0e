import re

import aiohg_client
import aiohg_storage
from tests.support.examples import examples, run_examples
from tests.support.histories import linear
from tests.support.repo import Repo, assert_same_history


async def test_examples_run(served, hg, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HGRCPATH", "")
    monkeypatch.setenv("no_proxy", "*")
    source, mirror = served(linear), served()
    await run_examples("client.md", url=source.url, empty_url=mirror.url)
    for copy in (mirror, *(Repo(hg, tmp_path / name) for name in ("project", "one", "two"))):
        assert_same_history(source, copy)


def test_error_tree_is_complete():
    ((_, tree),) = examples("client.md", "text")
    public = {name for name in aiohg_client.__all__ + aiohg_storage.__all__ if "Error" in name}
    assert set(re.findall(r"\w+Error", tree)) == public
