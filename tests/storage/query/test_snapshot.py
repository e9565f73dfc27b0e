"""The library's diff, log filters, file history and annotate, beside hg's."""

from datetime import UTC, datetime

import pytest

from aiohg_storage import Repository, UnknownRevisionError


def story(repo):
    repo.commit({"src/a": "1\n2\n3\n", "b": "b\n", "image": "\0x"}, "-u", "Ann <ann@example.com>")
    repo.run("branch", "side")
    repo.run("mv", "src/a", "src/moved")
    repo.run("cp", "b", "copy")
    repo.commit({"src/moved": "1\ntwo\n3\n", "image": "\0y"}, "-d", "1000 0")
    repo.run("rm", "b")
    repo.commit({"srcfile": "x", "src/moved": "1\ntwo\n3\n4\n"}, "-d", "2000 0")


def moment(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def test_diffs(local):
    repo = local(story)
    snapshot = Repository(repo.path).snapshot()
    assert snapshot.patch("1") == repo.run("diff", "--git", "-c", "1").out.encode()
    expected = repo.run("diff", "--git", "-U0", "-r0", "-r2", "src").out.encode()
    assert snapshot.patch("2", base="0", paths="src/", context=0) == expected
    found = [
        (f.status, f.old_path, f.path, f.binary, f.added, f.removed) for f in snapshot.diff("1")
    ]
    assert found == [
        ("copied", b"b", b"copy", False, 0, 0),
        ("modified", b"image", b"image", True, 0, 0),
        ("renamed", b"src/a", b"src/moved", False, 1, 1),
    ]
    assert [one.status for one in snapshot.diff("2")] == ["removed", "modified", "added"]
    assert snapshot.patch("null") == snapshot.patch("1", paths=[]) == b""


def test_logs_and_annotate(local):
    repo = local(story)
    snapshot = Repository(repo.path).snapshot()
    for options, revset in [
        ({"paths": "b"}, "file('path:b')"),
        ({"paths": ["src/a", b"copy"]}, "0+1"),
        ({"paths": "srcf"}, "none()"),
        ({"branch": "side", "limit": 1}, "2"),
        ({"user": "ANN"}, "user(ann)"),
        ({"since": moment(1000)}, "1+2"),
        ({"until": moment(1000), "common": "0"}, "1"),
    ]:
        assert [one.node.hex() for one in snapshot.log(**options)] == repo.log(revset)[::-1], (
            options
        )
    history = [one.node.hex() for one in snapshot.file_history("tip", "src/moved")]
    assert history == repo.log()[::-1]
    lines = [
        f"{one.node.hex()} {one.path.decode()} {one.number} {one.text.decode()}"
        for one in snapshot.annotate("tip", "src/moved")
    ]
    template = "{lines % '{node} {path} {lineno} {line}'}"
    assert "".join(lines) == repo.run("annotate", "-r", "tip", "-T", template, "src/moved").out
    with pytest.raises(UnknownRevisionError):
        snapshot.annotate("tip", "b")
