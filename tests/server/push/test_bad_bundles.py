"""A bad bundle is refused with its revision and cause named, and changes no byte.

Each case is the last changeset of a bundle whose other changeset is sound. That one appends to a
revlog, splits another and creates a third, so there is always something to undo.
"""

import re

import pytest

from tests.support import bundles, wire
from tests.support.bundles import Revision, hunk
from tests.support.histories import noise

ABSENT = b"\x11" * 20
BASE = bundles.commit({b"a": b"one\n", b"grows": b"small\n"})
CASES = {}


def base(repo):
    repo.unbundle(bundles.bundle_file([BASE]))


def sound():
    return bundles.commit({b"a": b"two\n", b"grows": noise(140_000), b"new/file": b"x"}, BASE)


def child(changes=None, **options):
    return bundles.commit(changes or {b"z": b"last\n"}, sound(), **options)


def revision_of(commit, kind):
    return commit.files[b"z"] if kind == "file" else getattr(commit, kind)


def case(cause, variants=(None,)):
    """Register a maker of (commit, revisions that may be blamed), with a pattern for the cause."""

    def register(make):
        for variant in variants:
            name = make.__name__ if variant is None else f"{make.__name__}-{variant}"
            CASES[name] = (make, () if variant is None else (variant,), cause)
        return make

    return register


KINDS = ("changeset", "manifest", "file")


@case("hash|integrity", KINDS)
def wrong_hash(kind):
    commit = child()
    revision = revision_of(commit, kind)
    revision.text = revision.text.replace(b"z", b"y").replace(b"last", b"lost")
    return commit, [revision]


@case("parent", KINDS)
def missing_parent(kind):
    parent = sound()
    if kind == "file":
        parent.tree[b"z"] = ABSENT
    else:
        getattr(parent, kind).node = ABSENT
    commit = bundles.commit({b"z": b"last\n"}, parent)
    return commit, [revision_of(commit, kind)]


@case("manifest")
def missing_manifest():
    commit = child()
    blamed = [commit.changeset, commit.manifest]
    commit.manifest = None
    return commit, blamed


@case("missing|lack|absent|unknown|not ", ["a", "z"])
def missing_file_revision(name):
    commit = child({name.encode(): b"last\n"})
    return commit, [commit.changeset, commit.manifest, commit.files.pop(name.encode())]


MANIFEST_EDITS = {
    "no-nul": lambda text: text.replace(b"z\0", b"z "),
    "no-newline": lambda text: text[:-1],
    "short-node": lambda text: text[:-3] + b"\n",
    "not-hex": lambda text: text[:-3] + b"??\n",
    "unknown-flag": lambda text: text[:-1] + b"q\n",
    "unsorted": lambda text: b"".join(reversed(text.splitlines(keepends=True))),
    "duplicate": lambda text: text + text.splitlines(keepends=True)[-1],
}


@case("manifest", MANIFEST_EDITS)
def malformed_manifest(edit):
    commit = child(edit_manifest=MANIFEST_EDITS[edit])
    return commit, [commit.manifest]


@case("changeset|changelog")
def malformed_changeset():
    commit = child()
    commit.changeset = Revision(b"not a changeset", commit.changeset.p1)
    commit.changeset.link = commit.changeset.node
    commit.manifest, commit.files = None, {}
    return commit, [commit.changeset]


DELTAS = {  # Each is meant to turn "two\n" into "last\n".
    "past-the-end": hunk(0, 99, b"last\n"),
    "backwards": hunk(4, 0, b"last\n"),
    "overlapping": hunk(0, 3, b"la") + hunk(1, 4, b"st\n"),
    "short-data": hunk(0, 4, b"last\n...")[:-3],
    "short-header": hunk(0, 4, b"last\n") + bytes(5),
}


@case("delta|hunk", DELTAS)
def malformed_delta(name):
    commit = child({b"a": b"last\n"})
    revision = commit.files[b"a"]
    revision.base, revision.delta = revision.p1, DELTAS[name]
    return commit, [revision]


@case("base")
def unknown_delta_base():
    commit = child()
    commit.files[b"z"].base = ABSENT
    return commit, [commit.files[b"z"]]


@case("path|name", ["../up", "d/../../up", "/abs", "d//f", "d/./f", ".hg/hgrc", "d/.HG/f", "c\rr"])
def unsafe_path(path):
    commit = child({path.encode(): b"last\n"})
    return commit, [commit.changeset, commit.manifest, *commit.files.values()]


def upload(remote, commits):
    answer = wire.post_bundle(remote.url, bundles.bundle_file(commits))
    assert answer.status in (400, 422), answer
    return answer.status, answer.json()["error"]


def push(remote, commits):
    answer = wire.unbundle(remote.url, bundles.push_bundle(bundles.changegroup_part(commits)))
    assert answer.status == 200, answer
    assert b"error:abort" in answer.body.lower(), answer
    return answer.body.decode("latin-1")


def assert_explains(message, blamed, cause):
    assert any(revision.node.hex()[:12] in message for revision in blamed), message
    assert re.search(cause, message, re.IGNORECASE), message


@pytest.mark.parametrize("name", CASES)
def test_refused(served, name):
    make, arguments, cause = CASES[name]
    commit, blamed = make(*arguments)
    remote = served(base)
    before = remote.picture()

    status, message = upload(remote, [sound(), commit])
    assert status == 422 or name.startswith("malformed"), message
    assert_explains(message, blamed, cause)
    assert remote.picture() == before

    assert_explains(push(remote, [sound(), commit]), blamed, cause)
    assert remote.picture() == before


def test_refused_in_bundle1(served):
    commit, blamed = wrong_hash("file")
    remote = served()
    before = remote.picture()
    answer = wire.unbundle(remote.url, bundles.bundle_file([BASE, sound(), commit], "01"))
    assert answer.body.startswith(b"0\n") or answer.media_type == wire.MEDIA_ERROR
    assert_explains(answer.body.decode(), blamed, "hash|integrity")
    assert remote.picture() == before


def test_the_sound_bundle_is_taken_after_a_bad_one(served):
    remote = served(base)
    upload(remote, [sound(), wrong_hash("file")[0]])
    assert wire.post_bundle(remote.url, bundles.bundle_file([sound(), child()])).status == 200
    assert remote.log() == [BASE.hex, sound().hex, child().hex]
    remote.verify()


def test_a_manifest_delta_that_cuts_a_line_is_never_stored(served):
    """It gives the right text, but hg cannot read it back. Refusing or redoing it are both safe."""
    commit = bundles.commit({b"a": b"two\n"}, BASE)
    commit.manifest.base = BASE.manifest.node
    commit.manifest.delta = hunk(2, 42, commit.tree[b"a"].hex().encode())
    remote = served(base)
    before = remote.picture()
    answer = wire.post_bundle(remote.url, bundles.bundle_file([commit]))
    if answer.status == 200:
        assert remote.run("cat", "-r", commit.hex, "a").out == "two\n"
    else:
        assert_explains(answer.json()["error"], [commit.manifest], "delta|line")
        assert remote.picture() == before
    remote.verify()


@pytest.mark.parametrize("exchange", ["bundle1", "bundle2"])
def test_stock_hg_shows_the_refusal(served, local, exchange):
    """hg lets a leading slash through, so it can be made to send this bad path."""
    commit, blamed = unsafe_path("/abs")
    source, remote = local(base), served(base)
    source.unbundle(bundles.bundle_file([sound(), commit]))
    before = remote.revlogs()  # over bundle1, hg goes on to publish the common history
    result = source.run(
        "push", remote.url, f"--config=devel.legacy.exchange={exchange}", status=None
    )
    assert result.status != 0
    assert_explains(result.text, blamed, "path|name")
    assert remote.revlogs() == before
