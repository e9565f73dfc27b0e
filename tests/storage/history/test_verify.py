import pytest

from aiohg_storage import Repository
from tests.storage.samples import add, line_of
from tests.support import bundles


def put(at, data):
    return lambda old: old[:at] + data + old[at + len(data) :]


def flip_last(old):
    return old[:-1] + bytes([old[-1] ^ 1])


DAMAGE = {
    "file content": ("data/a.i", flip_last, "does not match its hash"),
    "manifest content": ("00manifest.i", flip_last, "00manifest.i is damaged"),
    "changeset content": ("00changelog.d", flip_last, "00changelog.i is damaged"),
    "lost filelog": ("data/a.i", lambda old: b"", "'a' is missing revision"),
    "lost manifests": ("00manifest.i", lambda old: b"", "needs missing manifest"),
    "lost changeset": ("00changelog.i", lambda old: old[:64], "links to changeset 1"),
    "torn index": ("data/a.i", lambda old: old + b"x", "do not end together"),
    "surplus data": ("00changelog.d", lambda old: old + b"x", "do not end together"),
    "short data": ("00changelog.d", lambda old: old[:-1], "beyond the end"),
    "text size": ("data/a.i", put(15, b"\x09"), "wrong size"),
    "file linkrev": ("data/a.i", put(23, b"\1"), "links to changeset 1"),
    "manifest linkrev": ("00manifest.i", put(23, b"\1"), "links to changeset 1"),
    "changeset linkrev": ("00changelog.i", put(23, b"\1"), "not itself"),
    "parent": ("data/a.i", put(24, bytes(4)), "impossible parent"),
    "compression": ("data/a.i", put(64, b"?"), "unknown compression"),
    "version": ("data/a.i", put(3, b"\7"), "unknown revlog version"),
}


@pytest.fixture
def store(ours):
    add(ours, line_of({b"a": b"one"}, {b"b": b"two"}))
    return ours.path / ".hg" / "store"


def test_sound_repository_is_counted(ours, store):
    report = ours.verify()
    assert (report.changesets, report.files, report.file_revisions) == (2, 2, 2)
    assert report.errors == report.warnings == ()


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_reported(ours, store, kind):
    name, edit, message = DAMAGE[kind]
    (store / name).write_bytes(edit((store / name).read_bytes()))
    report = Repository(ours.path).verify()
    assert not report.ok
    assert message in "\n".join(report.errors)


def test_stale_fncache_is_only_a_warning(ours, store):
    (store / "fncache").write_text("data/a.i\ndata/gone.i\n")
    report = ours.verify()
    assert report.ok
    assert [("b.i" in each, "gone" in each) for each in report.warnings] == [(1, 0), (0, 1)]


def test_missing_copy_source_is_reported(ours, judge):
    copy = b"\1\ncopy: gone\ncopyrev: %s\n\1\n" % (b"1" * 40)
    judge.unbundle(bundles.bundle_file(line_of({b"a": copy})))
    assert "is a copy of missing" in "\n".join(ours.verify().errors)
