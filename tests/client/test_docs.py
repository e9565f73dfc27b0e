import asyncio
import re
import sys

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


async def test_readme_example_runs(served, hg, tmp_path, monkeypatch):
    monkeypatch.setenv("HGRCPATH", "")
    monkeypatch.setenv("no_proxy", "*")
    source = served(linear)
    ((_, program),) = examples("../README.md")
    program, replaced = re.subn(r"http://127\S+/demo", source.url, program)
    assert replaced == 1
    process = await asyncio.create_subprocess_exec(sys.executable, "-c", program, cwd=tmp_path)
    assert await process.wait() == 0
    assert aiohg_storage.Repository(tmp_path / "bot").snapshot().read("tip", "VERSION") == b"1.1\n"
    assert_same_history(source, Repo(hg, tmp_path / "bot"))


def test_error_tree_is_complete():
    ((_, tree),) = examples("client.md", "text")
    public = {name for name in aiohg_client.__all__ + aiohg_storage.__all__ if "Error" in name}
    assert set(re.findall(r"\w+Error", tree)) == public
