"""Histories with the flaws of old repositories: right hashes, nothing missing, yet not sound."""

import io
import random
import time

import pytest

from aiohg_storage import IntegrityError, Repository
from tests.support import bundles, wire
from tests.support.bundles import Revision
from tests.support.programs import aiohg
from tests.support.repo import Repo
from tests.support.servers import AiohgServer, HgServer

ABSENT = b"\x11" * 20


def unlist(commit, path):
    old = commit.changeset
    commit.changeset = Revision(old.text.replace(b"\n%s\n" % path, b"\n"), old.p1, old.p2)
    for revision in (commit.changeset, commit.manifest, *commit.files.values()):
        revision.link = commit.changeset.node


def history(kind):
    """Three changesets, and some more that only carry unused revisions and are not sent."""
    copy = b"\1\ncopy: a\ncopyrev: %s\n\1\nb\n"
    first = bundles.commit({b"a": b"1\n"})
    spare = bundles.commit({b"a": b"spare\n"}, first, message=b"spare")
    name = {"absolute": b"/a/b", "dot hg": b".hg/hgrc", "return": b"Icon\r"}.get(kind, b"b")
    source = {"lost source": ABSENT, "unused source": spare.tree[b"a"]}.get(kind)
    content = copy % source.hex().encode() if source else b"b\n"
    if kind == "unused parent":
        first.tree[b"a"] = spare.tree[b"a"]
    second = bundles.commit({b"a": b"2\n", name: content}, first)
    if kind in ("unlisted change", "never listed"):
        unlist(second, b"a" if kind == "unlisted change" else name)
    third = bundles.commit({b"c": b"c\n"} | ({} if name == b"b" else {name: None}), second)
    if kind == "listed ghost":
        third.changeset = Revision(
            third.changeset.text.replace(b"\nc\n", b"\nc\nghost\n"), third.changeset.p1
        )
        unlist(third, b"nothing")
    links = {
        "late file link": (second.files[b"a"], third),
        "early file link": (second.files[b"a"], first),
        "late manifest link": (second.manifest, third),
        "early manifest link": (third.manifest, first),
    }
    if kind in links:
        links[kind][0].link = links[kind][1].changeset.node
    if kind == "unused base":
        second.files[b"a"].base = spare.tree[b"a"]
        second.files[b"a"].delta = bundles.hunk(0, 5, b"2")
    spare.manifest.link = spare.files[b"a"].link = first.changeset.node
    spare.changeset = first.changeset
    if kind != "unused manifest":
        spare.manifest = None
    return [first, *([spare] if kind.startswith("unused") else []), second, third]


MENDED = ["late file link", "early file link", "late manifest link", "early manifest link"]
MENDED += ["unused revision", "unused base", "unused manifest"]
WARNED = {
    "unlisted change": "changes 'a', but does not list it",
    "never listed": "changes 'b', but does not list it",
    "listed ghost": "lists 'ghost'",
    "lost source": "is a copy of missing revision 111111111111 of 'a'",
    "unused source": "other revisions refer to it",
    "unused parent": "other revisions refer to it",
}
UNSAFE = {"absolute": "'/a/b'", "dot hg": "'.hg/hgrc'", "return": "'Icon\\r'"}


def held_by_hg(kind):
    def make(repo):
        repo.unbundle(bundles.bundle_file(history(kind)))

    make.__name__ = "blemished_" + kind.replace(" ", "_")
    return make


def assert_whole(repo, commits):
    """`hg verify` finds no damage, whatever blemishes it names."""
    assert set(repo.log()) == {commit.hex for commit in commits}
    said = repo.run("verify", "--quiet", status=None).text
    for damage in ("unknown", "integrity check", "unpacking", "not found", "missing"):
        lines = [line for line in said.splitlines() if damage in line and "ghost" not in line]
        assert [line for line in lines if "copy source" not in line and "1111" not in line] == []


@pytest.mark.parametrize("kind", [*MENDED, *WARNED])
def test_a_push_is_mended_or_warned_of_unless_strict(served, kind):
    remote, bundle = served(), bundles.bundle_file(history(kind))
    remote.configure("[aiohg]\nstrict-history = yes")
    assert "strict-history" in wire.post_bundle(remote.url, bundle).json()["error"]
    assert remote.log() == []
    remote.configure("strict-history = no")
    answer = wire.post_bundle(remote.url, bundle).json()
    assert_whole(remote, history(kind))
    if kind in MENDED:
        remote.verify()
    else:
        assert WARNED[kind] in answer["output"]
    for page in ("rev/1", "raw-rev/1", "log/tip/b", "archive/tip.zip"):
        assert wire.request(f"{remote.url}/{page}").status == 200


@pytest.mark.parametrize("kind", [*MENDED, *WARNED, "absolute"])
def test_every_pull_of_what_hg_stored_is_whole(served, local, kind):
    remote = served(held_by_hg(kind))
    whole, stepwise, ours = local(), local(), local()
    whole.run("pull", remote.url)
    source, target = Repository(remote.path), Repository(ours.path)
    for rev in range(3):
        stepwise.run("pull", "-r", str(rev), remote.url)
        target.unbundle(io.BytesIO(b"".join(source.bundle([str(rev)], target.snapshot().heads()))))
    for copy in (whole, stepwise, ours):
        assert_whole(copy, history(kind))
    if kind in MENDED:
        ours.verify()


@pytest.mark.parametrize("stream", [(), ("--stream",)])
@pytest.mark.parametrize("kind", ["late file link", "unused revision", "lost source", "absolute"])
def test_our_client_clones_from_hg(hg, local, tmp_path, kind, stream):
    with HgServer(local(held_by_hg(kind)).path) as server:
        said = aiohg("clone", *stream, server.url, tmp_path / "copy").err
    copy = Repo(hg, tmp_path / "copy")
    assert_whole(copy, history(kind))
    assert (copy.path / "a").read_text() == "2\n"
    if kind in MENDED:
        copy.verify()
    else:
        assert (WARNED | UNSAFE)[kind] in said


@pytest.mark.parametrize("kind", UNSAFE)
def test_an_unsafe_path_is_history_and_no_more(served, kind):
    remote, commits = served(), history(kind)
    assert (
        UNSAFE[kind] in wire.post_bundle(remote.url, bundles.bundle_file(commits)).json()["error"]
    )
    remote.configure("[aiohg]\nallow-unsafe-paths = yes")
    said = wire.post_bundle(remote.url, bundles.bundle_file(commits[:2])).json()["output"]
    assert UNSAFE[kind] in said
    assert wire.request(f"{remote.url}/archive/1.zip").status == 403
    assert UNSAFE[kind] in aiohg("update", "-R", remote.path, "1", status=255).err
    assert [path.name for path in remote.path.iterdir()] == [".hg"]

    remote.configure("allow-unsafe-paths = no")  # it may stand, and be removed, but not come back
    beside = bundles.commit({b"d": b"d\n"}, commits[1])
    assert wire.post_bundle(remote.url, bundles.bundle_file([commits[2], beside])).status == 200
    path = next(iter(commits[1].files.keys() - {b"a"}))
    again = bundles.commit({path: b"b\n"}, commits[2])
    assert wire.post_bundle(remote.url, bundles.bundle_file([again])).status == 422
    assert_whole(remote, [*commits, beside])


def test_paths_that_share_a_revlog_or_would_leave_the_store(hg, tmp_path):
    commits = [bundles.commit({b"/a/b": b"1\n", b"a//b": b"2\n", b"a/b": b"3\n"})]
    repo = Repo.init(hg, tmp_path / "old", "--config", "format.usefncache=no")
    ours = Repository(repo.path)
    ours.unbundle(io.BytesIO(bundles.bundle_file(commits)))
    assert [ours.snapshot().read("0", path) for path in commits[0].files] == [
        b"1\n",
        b"2\n",
        b"3\n",
    ]
    assert repo.run("cat", "-r", "0", "a/b").out == "3\n"
    with pytest.raises(IntegrityError, match="cannot be stored"):
        ours.unbundle(io.BytesIO(bundles.bundle_file([bundles.commit({b"../../../x": b"x"})])))
    assert not list(tmp_path.rglob("x.i"))


def test_a_mirror_copies_blemished_history(hg, local, tmp_path):
    with (
        AiohgServer(local(held_by_hg("absolute")).path) as primary,
        AiohgServer(tmp_path / "mirror", "--mirror-of", primary.url) as mirror,
    ):
        deadline = time.monotonic() + 60
        while wire.request(f"{mirror.url}-/readyz").status != 200 and time.monotonic() < deadline:
            time.sleep(0.05)
    assert_whole(Repo(hg, tmp_path / "mirror"), history("absolute"))


@pytest.mark.parametrize("seed", range(6))
def test_links_may_point_anywhere(served, local, seed):
    """At secret changesets too, and with files left off the lists."""
    rng, commits = random.Random(seed), [bundles.commit({b"a": b"root"})]
    for number in range(14):
        path = rng.choice([b"a", b"b", b"d/a", b"%d" % number])
        parents = rng.sample(commits, min(len(commits), rng.choice([1, 1, 2])))
        change = {path: b"%d" % rng.randrange(2)}
        commits.append(bundles.commit(change, *parents, message=b"m%d" % number))
        if rng.random() < 0.3:
            unlist(commits[-1], path)
    for commit in commits:
        for revision in (commit.manifest, *commit.files.values()):
            revision.link = rng.choice(commits).changeset.node
    remote = served()
    remote.unbundle(bundles.bundle_file(commits))
    if seed % 2:
        remote.run("phase", "--force", "--secret", "-r", "10")
    offered = remote.log("not secret()")
    whole, stepwise = local(), local()
    whole.run("pull", remote.url)
    for node in [*rng.sample(offered, 4), None]:
        stepwise.run("pull", *(["-r", node] if node else []), remote.url)
        assert_whole(stepwise, [c for c in commits if c.hex in stepwise.log()])
    for copy in (whole, stepwise):
        assert_whole(copy, [commit for commit in commits if commit.hex in offered])


@pytest.mark.parametrize("kind", ["manifest", "file"])
def test_a_link_to_no_changeset_at_all(served, local, kind):
    commits = history("sound")
    (commits[1].manifest if kind == "manifest" else commits[1].files[b"a"]).link = ABSENT
    remote = served()
    assert wire.post_bundle(remote.url, bundles.bundle_file(commits)).status == 200
    remote.verify()
    revlog = remote.store / ("00manifest.i" if kind == "manifest" else "data/a.i")
    content = revlog.read_bytes()
    revlog.write_bytes(content[:20] + (99).to_bytes(4) + content[24:])
    copy = local()
    copy.run("pull", remote.url)
    copy.verify()
