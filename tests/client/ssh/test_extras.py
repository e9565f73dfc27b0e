"""What travels beside the changesets: large files, clone bundles and markers."""

import pytest
from aiohttp import web

from aiohg_storage import ConfigError, Repository
from tests.support.histories import linear, noise
from tests.support.repo import Repo, assert_same_history

EVOLVING = "[experimental]\nevolution = all\n[phases]\npublish = no"


async def test_lfs_needs_its_own_url(far, local, tmp_path):
    remote, ours, other = far.serve(), local(), local()
    for repo in (remote, ours, other):
        repo.configure("[extensions]\nlfs =\n[lfs]\ntrack = all()")
        repo.configure(f"[lfs]\nusercache = {repo.path}/.hg/usercache")
    (ours.path / "big").write_bytes(noise(5000))
    ours.hg.run_alone("commit", "-Am", "big", cwd=ours.path)
    async with far.remote() as peer:
        with pytest.raises(ConfigError, match=r"set lfs\.url"):
            await peer.push(Repository(ours.path))
        for repo in (remote, ours, other):
            repo.configure(f"[lfs]\nurl = {(tmp_path / 'blobs').as_uri()}")
        await peer.push(Repository(ours.path))
        await peer.pull(Repository(other.path))
    assert Repository(other.path).snapshot().read("tip", b"big") == noise(5000)
    other.hg.run_alone("verify", cwd=other.path)


async def test_largefiles_reach_stock_hg(far, local):
    remote, ours = far.serve(), local()
    for repo in (remote, ours):
        repo.configure(f"[extensions]\nlargefiles =\n[largefiles]\nusercache = {repo.path}/.hg/u")
    (ours.path / "big").write_bytes(noise(200_000))
    ours.hg.run_alone("add", "--large", "big", cwd=ours.path)
    ours.hg.run_alone("commit", "-m", "big", cwd=ours.path)
    async with far.remote() as peer:
        await peer.push(Repository(ours.path))
    (blob,) = (remote.path / ".hg/largefiles").iterdir()
    assert blob.read_bytes() == noise(200_000)
    remote.hg.run_alone("verify", "--large", cwd=remote.path)


async def test_a_clone_bundle_comes_by_http(far, hg, tmp_path):
    source, asked = far.serve(linear), []
    content = source.bundle("--all", "-t", "gzip-v2")

    async def handle(request):
        asked.append(request.path)
        return web.Response(body=content)

    runner = web.ServerRunner(web.Server(handle))
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        listing = f"http://127.0.0.1:{runner.addresses[0][1]}/all.hg BUNDLESPEC=gzip-v2\n"
        (source.path / ".hg/clonebundles.manifest").write_text(listing)
        source.configure("[extensions]\nclonebundles =")
        async with far.remote() as peer:
            await peer.clone(tmp_path / "clone")
    finally:
        await runner.cleanup()
    assert asked == ["/all.hg"]
    assert_same_history(Repo(hg, source.path), Repo(hg, tmp_path / "clone"))


async def test_markers_travel(far, local):
    remote, ours, other = far.serve(), local(), local()
    for repo in (remote, ours, other):
        repo.configure(EVOLVING)
    ours.commit({"a": b"1"})
    ours.run("commit", "--amend", "-m", "better")
    async with far.remote() as peer:
        await peer.push(Repository(ours.path))
        await peer.pull(Repository(other.path))
    assert other.run("debugobsolete").out == ours.run("debugobsolete").out != ""
    other.verify()
