"""`aiohg status` prints what `hg status` prints."""

import json
import os

import pytest

from tests.storage.worktree.tools import ours, working
from tests.support.histories import linear

NAMES = [
    *("a.o", "b.O", "c.c", "#x", "a b", "foo", "xfoo", "bar", "xbar", "é.txt", "a,b", "^", "]"),
    *("build/out", "build/deep/a.o", "src/build/out", "src/a.o", "src/foo", "src/x/y/c.c"),
]
IGNORES = [
    r"\.o$",
    "^build$\n^src/foo",
    "foo|bar",
    "^foo|bar",
    "(foo|bar)$",
    r"(?i)\.o$",
    "build/",
    "# comment\n\\#x\nfoo # why\n\n  \n",
    "syntax: glob\n*.o\nbuild/\né*",
    "syntax: glob\n*.{o,c}\na b\na,b",
    "syntax: glob\nsrc/**/c.c\n?foo\n[!a].[oO]",
    "syntax: glob\nsrc/*\r\nre:^bar\r\n",
    "syntax: glob\n[]^]\n**.c",
    "syntax: glob\n[^a].o\n./foo\n/bar",
    "syntax: rootglob\n*.o\nbuild\nsrc/*/y",
    "glob:*.o\nrootglob:foo\nrelglob:out\nrelre:bar$\nregexp:^c",
    "syntax: nonsense\nfoo",
    "include:more",
    "subinclude:src/more",
    "include:absent\nfoo",
]


@pytest.mark.parametrize("patterns", IGNORES)
def test_ignored_files_are_hgs(local, patterns):
    repo = local()
    repo.write(dict.fromkeys(NAMES, ""))
    repo.write({".hgignore": patterns, "more": "glob:*.c", "src/more": "^foo\nrootglob:build"})
    unknown, ignored = (
        list(map(os.fsencode, repo.run("status", "-n", kind).out.splitlines()))
        for kind in ("-u", "-i")
    )
    found = working(repo).status(ignored=True)
    assert (found.unknown, found.ignored) == (unknown, ignored)
    assert working(repo).status().unknown == unknown


def test_every_kind_of_change(local, hg):
    repo = local(linear)
    repo.update(2)
    repo.commit(dict.fromkeys(["d/kept", "d/mode", "folder", "forgotten", "ignored/tracked"], "x"))
    repo.write({".hgignore": "ignored", "a": "edit", "ignored/x": "", "d/new": "", "lost": ""})
    repo.run("rename", "file0", "moved")
    repo.run("add", "lost")
    repo.run("copy", "file2", "lost-copy")
    repo.run("forget", "forgotten")
    for name in ("file1", "lost", "lost-copy", "folder"):
        (repo.path / name).unlink()
    (repo.path / "d/mode").chmod(0o755)
    (repo.path / "link").symlink_to("d")
    os.mkfifo(repo.path / "pipe")
    hg.run("init", repo.path / "nested")
    repo.write({"folder/inner": "", "nested/x": ""})
    for options in ("", "-A", "-q", "-mardC", "-i", "-c d"):
        assert (
            ours(repo, "status", *options.split()).out == repo.run("status", *options.split()).out
        )
    assert json.loads(ours(repo, "status", "--json", "moved").out) == [
        {"status": "A", "path": "moved", "source": "file0"}
    ]


def test_a_bad_pattern_is_reported_with_its_line(local):
    repo = local()
    repo.write({".hgignore": "fine\n*.o\n"})
    repo.run("status", status=255)
    assert "line 2" in ours(repo, "status", status=255).err
