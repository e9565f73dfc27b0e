"""A plain `hg clone` gets a stream, from the cache, of exactly what is served."""

import random
import re

import pytest

from aiohg_storage import Repository
from tests.server.pull.tools import BUNDLE1, ZSTD, clone, until
from tests.support import histories, wire
from tests.support.histories import linear, named_branches, noise
from tests.support.repo import Repo
from tests.support.servers import AiohgServer

EVOLVE = "[experimental]\nevolution = all\n[phases]\npublish = no"
STREAM = {
    "stream": 1,
    "cg": 0,
    "bundlecaps": "HG20,bundle2=HG20%0Achangegroup%3D02%0Aphases%3Dheads",
}


def streamed(hg, repo, path, *options, revset="all()", url=None):
    said = hg.run("clone", "-U", *options, url or repo.url, path).out
    assert "files to transfer" in said
    copy = Repo(hg, path)
    copy.verify()
    assert copy.log() == repo.log(f"sort({revset})")
    assert copy.graph() == repo.graph(revset)
    return copy


def phases_seen(repo, publishing):
    return dict.fromkeys(repo.log(), "public") if publishing else repo.phases()


def outcome(repo):
    return wire.command(repo.url, "getbundle", STREAM, headers=ZSTD).headers["X-Cache"]


@pytest.mark.parametrize("history", histories.AWKWARD)
def test_every_history_streams(served, hg, tmp_path, history):
    repo = served(histories.AWKWARD[history])
    if repo.log():
        assert set(streamed(hg, repo, tmp_path / "copy").phases().values()) == {"public"}


def test_those_who_cannot_stream_get_a_changegroup(served, any_hg, tmp_path):
    repo = served(linear)
    (tmp_path / "ancient.py").write_text(
        "def reposetup(ui, repo):\n"
        "    if repo.local():\n"
        "        repo.supported = set(repo.supported) - {b'sparserevlog'}\n"
    )
    ancient = ("--config", f"extensions.ancient={tmp_path}/ancient.py")
    for name, options in {"r": ("-r", "tip"), "pull": ("--pull",), "format": ancient}.items():
        said = any_hg.run("clone", "-U", *options, repo.url, tmp_path / name).out
        assert "added 3 changesets" in said
        Repo(any_hg, tmp_path / name).verify()


def test_the_repository_has_the_last_word_on_preferring_streams(local, tmp_path):
    def prefers(server):
        return b"stream-preferred" in wire.command(server.url, "capabilities").body

    repo = local(linear)
    with AiohgServer(repo.path) as usual, AiohgServer(repo.path, "--no-prefer-stream") as frugal:
        assert (prefers(usual), prefers(frugal)) == (True, False)
        for value in (True, False):
            repo.configure(f"[server]\npreferuncompressed = {value}")
            assert (prefers(usual), prefers(frugal)) == (value, value)


@pytest.mark.parametrize("publishing", [True, False])
def test_a_cached_stream_is_still_good_after_a_push(served, any_hg, tmp_path, publishing):
    repo = served(named_branches)
    repo.configure(f"[phases]\npublish = {publishing}")
    repo.commit({"large": noise(400_000)})  # beside which a small push is no reason to rebuild
    assert (outcome(repo), outcome(repo)) == ("miss", "hit")
    repo.run("phase", "--public", repo.commit({"new": "1"}))
    repo.run("tag", "-d", "0 0", "late")
    repo.run("bookmark", "mark")
    assert outcome(repo) == "tail"
    for name in ("lowered", "raised"):
        copy = streamed(any_hg, repo, tmp_path / name)
        assert copy.phases() == (
            dict.fromkeys(repo.log(), "public") if publishing else repo.phases()
        )
        assert copy.bookmarks() == repo.bookmarks()
        for command in ("tags", "branches"):
            assert copy.run(command).out == repo.run(command).out
        repo.run("phase", "--force", "--draft", "1")
    assert outcome(repo) == "tail"


def tangled(repo, chance):
    """Lines of history that take turns, so that each revlog mixes them."""
    lines = [b"line %d of a text that is long enough to be worth a delta\n" % n for n in range(40)]
    ours, nodes = Repository(repo.path), []
    for number in range(24):
        lines[chance.randrange(40)] = b"changed in %d\n" % number
        files = {chance.choice("abc"): b"".join(lines), f"only{number}": noise(60, number)}
        files |= {"big": noise(140_000) + b"%d" % number} if chance.random() < 0.3 else {}
        parents = [chance.choice(nodes[-4:])] if nodes else []
        nodes.append(ours.commit(parents=parents, files=files, user="a", message="m", date=(0, 0)))
    return [node.hex() for node in nodes]


OLD_FORMAT = ["usegeneraldelta=no", "sparse-revlog=no", "revlog-compression=zlib"]


@pytest.mark.parametrize(("seed", "store"), [(1, []), (2, []), (3, OLD_FORMAT), (4, OLD_FORMAT)])
def test_nothing_unserved_is_in_a_stream(server, local, hg, old_hg, tmp_path, seed, store):
    chance, source = random.Random(seed), local()
    nodes = tangled(source, chance)
    options = [word for setting in store for word in ("--config", f"format.{setting}")]
    repo = Repo.init(hg, server.root / f"tangled{seed}", *options)
    repo.url = server.url_of(repo)
    repo.unbundle(source.bundle("--all", "--type", "none-v1"))  # each a delta on the one before
    repo.configure(EVOLVE)
    heads = repo.log("heads(all())")
    repo.run("phase", "--force", "--secret", *heads[1:3], nodes[-3])
    repo.run("debugobsolete", heads[0])
    kept = repo.log("not secret()")
    assert 5 < len(kept) < 22
    for name, program, options in [("new", hg, ()), ("old", old_hg, ()), ("v1", hg, BUNDLE1)]:
        copy = streamed(program, repo, tmp_path / name, *options, revset="not secret()")
        assert copy.phases() == {n: p for n, p in repo.phases().items() if n in kept}
        files = [path for path in (copy.path / ".hg").rglob("*") if path.is_file()]
        everything = b"".join(bytes(path) + path.read_bytes() for path in files)
        for number, node in enumerate(nodes):
            traces = bytes.fromhex(node), noise(60, number), b"only%d.i" % number
            assert [trace in everything for trace in traces] == [node in kept] * 3


def test_a_censored_text_leaves_the_cached_stream(served, hg, tmp_path):
    repo, secret = served(), noise(100)
    repo.commit({"key": "none"})
    leak = repo.commit({"key": secret})
    repo.commit({"key": "gone"})
    assert (outcome(repo), outcome(repo)) == ("miss", "hit")
    repo.run("censor", "--config", "extensions.censor=", "-r", leak, "key")
    copy = Repo.clone(hg, repo.url, tmp_path / "copy")
    assert not any(secret in content for content in copy.picture().values())
    copy.configure("[censor]\npolicy = ignore")
    copy.verify()


def test_a_copy_that_was_censored_earlier_takes_the_repositorys_place(served, hg, tmp_path):
    repo, secret = served(), noise(100)
    repo.commit({"key": "none"})
    leak = repo.commit({"key": secret})
    repo.commit({"key": "gone"})
    clean = repo.copy(tmp_path / "clean")
    clean.run("censor", "--config", "extensions.censor=", "-r", leak, "key")
    for expected in (True, False):
        for way in ("--stream", "--pull"):
            copy = Repo.clone(hg, repo.url, tmp_path / f"{expected}{way}", way)
            assert any(secret in content for content in copy.picture().values()) == expected
            copy.configure("[censor]\npolicy = ignore")
            copy.verify()
        if expected:
            repo.path.rename(tmp_path / "old")
            clean.path.rename(repo.path)


def tagged_branches(repo):
    named_branches(repo)
    repo.run("tag", "-d", "0 0", "-r", "0", "again", "two words")
    repo.run("tag", "-d", "0 0", "-f", "-r", "1", "again")
    repo.update(0)
    repo.run("branch", "caf\xe9 au lait")
    repo.commit()
    repo.run("tag", "-d", "0 0", "v2")
    repo.run("tag", "-d", "0 0", "--remove", "v2")


@pytest.mark.parametrize("drafts", [False, True])
def test_the_caches_are_those_that_hg_would_compute(served, any_hg, tmp_path, drafts):
    repo = served(tagged_branches)
    if drafts:
        repo.configure("[phases]\npublish = no")
        repo.run("phase", "--public", "1")
    log = ("--config", "extensions.blackbox=", "--config", "blackbox.track=branchcache,tagscache")
    any_hg.run("clone", *log, repo.url, tmp_path / "copy")
    copy, slow = Repo(any_hg, tmp_path / "copy"), clone(any_hg, repo, tmp_path / "slow", "--pull")
    slow.update(copy.node("."))
    for command in (["branches", "--closed"], ["tags"], ["log"], ["log", "-r", "branch(default)"]):
        assert copy.run(*command, *log).out == slow.run(*command).out
    computed = copy.path / ".hg/blackbox.log"
    assert not computed.exists() or not re.search("tags|updated branch", computed.read_text())
    slow.run("debugupdatecaches")
    compared = 0
    for theirs in (slow.path / ".hg/cache").iterdir():
        if theirs.name.startswith(("rbc-", "tags2-v")) or theirs.name == "branch2-served":
            ours = (copy.path / ".hg/cache" / theirs.name).read_bytes()
            assert sorted(ours.splitlines()) == sorted(theirs.read_bytes().splitlines()), theirs
            compared += 1
    assert compared >= 3
    copy.verify()


@pytest.mark.parametrize("publishing", [True, False])
def test_a_cdn_serves_streams(local, any_hg, tmp_path, publishing):
    repo = local(linear)
    repo.configure(f"[phases]\npublish = {publishing}")
    repo.run("phase", "--public", "0")
    with (
        AiohgServer(repo.path) as cdn,  # it shares the cache, and so has the same files
        AiohgServer(repo.path, "--clone-bundle-url", cdn.url) as server,
    ):
        until(lambda: wire.command(server.url, "clonebundles").body.count(b"\n") == 2)
        repo.run("phase", "--public", "1")
        repo.commit({"later": "x"})
        copy = streamed(any_hg, repo, tmp_path / "copy", url=server.url)
        assert copy.phases() == (
            dict.fromkeys(repo.log(), "public") if publishing else repo.phases()
        )
        clone(any_hg, repo, tmp_path / "pulled", "--pull", url=server.url)
        until(lambda: cdn.log().count('"bundle-download"') == 2)


def test_a_sites_own_clone_bundles_are_offered(served, hg, old_hg, tmp_path):
    repo, elsewhere = served(linear), served(linear)
    (folder := repo.path / ".hg/bundle-cache").mkdir()
    (folder / "all.hg").write_bytes(repo.bundle("--all", "--type", "gzip-v2"))
    (repo.path / ".hg/clonebundles.manifest").write_text(
        f"peer-bundle-cache://all.hg BUNDLESPEC=gzip-v2\n"
        f"{elsewhere.url}/bundle BUNDLESPEC=zstd-v2\n"
    )
    repo.commit({"later": "x"})
    for program, source in ((hg, "peer-bundle-cache://all.hg"), (old_hg, elsewhere.url)):
        target = tmp_path / str(len(source))
        assert f"clone bundle from {source}" in program.run("clone", repo.url, target).out
        assert Repo(program, target).graph() == repo.graph()
        Repo(program, target).verify()
    for path in ("../hgrc", "../requires", "/etc/passwd", "a\0b", ""):
        assert wire.command(repo.url, "get_cached_bundle_inline", {"path": path}).status == 404
    repo.configure("[hooks]\npretransmit-inline-clone-bundle = test $HG_CLONEBUNDLEPATH != all.hg")
    assert "hook" in hg.run("clone", repo.url, tmp_path / "refused", status=255).err
    repo.configure("[extensions]\nclonebundles = !")
    streamed(hg, repo, tmp_path / "plain")
