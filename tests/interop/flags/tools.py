"""Changegroup 03 written by hand, and waiting for a mirror."""

from tests.support import bundles, wire
from tests.support.api import as_user, eventually
from tests.support.repo import Repo

CENSORED, ELLIPSIS, EXTERNAL = 0x8000, 0x4000, 0x2000


def flagged_part(commit, flags, manifest_flags=0):
    """One commit in version 03, with `flags` on each of its files."""

    def group(revision, value):
        nodes = revision.node + revision.p1 + revision.p2 + bundles.NULL + revision.link
        delta = bundles.hunk(0, 0, revision.text)
        return bundles.chunk(nodes + value.to_bytes(2) + delta) + bundles.END

    out = group(commit.changeset, 0) + group(commit.manifest, manifest_flags) + bundles.END
    for path, revision in commit.files.items():
        out += bundles.chunk(path) + group(revision, flags)
    return bundles.part("CHANGEGROUP", out + bundles.END, version="03")


def refusal(repo, *parts):
    """Push, see that nothing changed, and return the answer."""
    before = repo.picture()
    answer = wire.unbundle(repo.url, bundles.push_bundle(*parts)).body
    assert b"ERROR:" in answer
    assert repo.picture() == before
    return answer.decode("latin-1")


def logged_in(repo, user):
    return Repo(repo.hg, repo.path, as_user(repo.url, user))


def mirrored(cluster, repo, heads="heads"):
    """The mirror's copy, once it serves the same heads."""
    name = repo.path.name
    copy = Repo(repo.hg, cluster.mirror.root / name, cluster.mirror.url + name)
    eventually(lambda: wire.command(copy.url, heads).body, wire.command(repo.url, heads).body)
    eventually(lambda: (copy.store / "lock").is_symlink(), False)
    return copy
