"""hg-evolve's discovery of markers, against us and against `hg serve` with that extension."""

import random
import re
import shutil

import pytest

from tests.support import wire
from tests.support.repo import Repo
from tests.support.servers import HgServer

EVOLVING = "[phases]\npublish = no\n[extensions]\nevolve =\n"
SIZE = 150


def tangle(seed, size):
    """For `debugbuilddag`: a history of which about a third is merges."""
    chance, words = random.Random(seed), ["+1"]
    for rev in range(1, size):
        one, other = (chance.randint(1, min(rev, reach)) for reach in (4, 25))
        words.append(f"*{one}/{other}" if one != other and chance.random() < 0.35 else f"*{one}")
    return " ".join(words)


def markers(repo):
    return sorted(repo.run("debugobsolete").out.splitlines())


def hashes(url, ranges):
    asked = " ".join(f"{node}{skipped:08x}" for node, skipped in ranges)
    return wire.command(url, "evoext_obshashrange_v1", {"ranges": asked}, via="post")


def carried(repo, *args):
    """The size of the part with the markers."""
    out = repo.run(*args, "--debug").out
    found = re.search(r'input-part: "obsmarkers".*\n.*total payload size (\d+)', out)
    return int(found[1]) if found else 0


@pytest.fixture(scope="module")
def source(evolve_hg, tmp_path_factory):
    repo = Repo.init(evolve_hg, tmp_path_factory.mktemp("discovery") / "source")
    repo.configure(EVOLVING)
    repo.run("debugbuilddag", tangle(1, SIZE))
    for rev, node in enumerate(repo.log()):
        if rev % 3 or rev == SIZE - 1:
            repo.run("debugobsolete", f"{rev + 1:040x}", node)
    repo.run("debugobsolete", "e" * 40, f"{2:040x}")
    repo.run("debugobsolete", "--record-parents", repo.log("heads(all())")[0])
    return repo


@pytest.fixture
def remote(source, server, tmp_path):
    path = shutil.copytree(source.path, server.root / f"evolve-{tmp_path.name}")
    return Repo(source.hg, path, server.url + path.name)


def test_range_hashes_are_those_of_hg_serve(remote):
    def compare(stock):
        chance, ranges = random.Random(0), []
        for line in remote.log("all()", '{node}:{revset("::%d", rev)|count}'):
            node, depth = line.split(":")
            ranges += [(node, chance.randrange(int(depth))) for _ in range(5)] + [(node, 0)]
        ours = hashes(remote.url, ranges).body.split()
        assert ours == hashes(stock.url, ranges).body.split()
        assert len(set(ours)) > SIZE

    with HgServer(remote.path) as stock:
        compare(stock)
        remote.run("debugobsolete", "d" * 40, remote.node("70"))
        compare(stock)
    remote.verify()


def test_only_missing_markers_travel(remote, tmp_path):
    clone = Repo.clone(remote.hg, remote.url, tmp_path / "clone", "--pull")
    clone.configure(EVOLVING)
    assert markers(clone) == markers(remote)
    assert carried(clone, "pull") == 0
    for node in remote.log("heads(all())")[-2:]:
        remote.run("debugobsolete", node[::-1], node)
    assert 0 < carried(clone, "pull") < 500
    assert markers(clone) == markers(remote)
    verbose = "--config", "experimental.verbose-obsolescence-exchange=yes"
    assert "markers already in sync" in clone.run("push", *verbose, status=1).out
    clone.run("debugobsolete", "c" * 40, clone.node("tip"))
    assert "relevant to 1 nodes" in clone.run("push", *verbose, status=1).out
    assert markers(clone) == markers(remote)
    clone.verify()


def test_one_cached_bundle_goes_with_different_markers(remote):
    tip = remote.node("tip")
    asked = {"bundlecaps": "HG20", "obsmarkers": "1", "heads": tip}
    narrowed = {**asked, "evo_obscommon": tip}
    whole, bare = (wire.command(remote.url, "getbundle", each) for each in (asked, narrowed))
    assert b"OBSMARKERS" in whole.stream()[1]
    assert b"OBSMARKERS" not in bare.stream()[1]
    assert whole.headers["ETag"] != bare.headers["ETag"]


def test_limits(remote):
    tip = remote.node("tip")
    assert hashes(remote.url, [(tip, SIZE)]).status == 400
    assert hashes(remote.url, [("zz", 0)]).status == 400
    remote.run("phase", "--secret", "--force", tip)
    assert hashes(remote.url, [(tip, 0)]).body == b"f" * 40
    for setting, offered in [
        (f"obshashrange.max-revs = {SIZE - 1}", False),
        (f"obshashrange.max-revs = {SIZE}", True),
        ("obshashrange = no", False),
    ]:
        remote.configure(f"[experimental]\n{setting}\n")
        capabilities = wire.command(remote.url, "capabilities").body.split()
        assert (b"_evoext_obshashrange_v1" in capabilities) == offered
        assert b"_evoext_getbundle_obscommon" in capabilities
