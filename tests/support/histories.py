"""Awkward histories. Each function fills an empty repository; `AWKWARD` lists them by name."""

import random

from tests.support import bundles
from tests.support.repo import Repo

AWKWARD = {}


def awkward(build):
    AWKWARD[build.__name__] = build
    return build


def noise(size, seed=0):
    """Bytes that neither compress nor delta against those of another seed."""
    return random.Random(seed).randbytes(size)


@awkward
def empty(repo):
    pass


@awkward
def empty_root_commit(repo):
    repo.commit()
    repo.commit({"a": "a\n"})
    repo.commit()


@awkward
def empty_manifest(repo):
    repo.commit({"a": "a\n"})
    repo.run("remove", "a")
    repo.commit()
    repo.commit({"b": "b\n"})


@awkward
def empty_file_gains_content(repo):
    for content in ("", "something\n", "", "more\n"):
        repo.commit({"a": content})


@awkward
def two_roots(repo):
    first = repo.commit({"a": "one\n", "both": "same\n"})
    repo.update("null")
    repo.commit({"b": "two\n", "both": "same\n"})
    repo.run("merge", first)
    repo.commit()


@awkward
def merges(repo):
    """A criss-cross, so that one merge has its parents in each order."""
    middle = "".join(f"line {number}\n" for number in range(40))
    root = repo.commit({"a": middle})
    left = repo.commit({"a": "top\n" + middle, "left": "l\n"})
    repo.update(root)
    right = repo.commit({"a": middle + "bottom\n", "right": "r\n"})
    for first, second in ((left, right), (right, left)):
        repo.update(first)
        repo.run("merge", "--tool", ":merge", second)
        repo.commit(message=f"merge {second}")


@awkward
def renames(repo):
    """The merge makes a file revision with a null first parent and a real second one."""
    text = "".join(f"line {number}\n" for number in range(20))
    root = repo.commit({"old": text})
    repo.run("rename", "old", "new")
    repo.run("copy", "new", "twin")
    renamed = repo.commit()
    repo.update(root)
    repo.commit({"old": text + "edited\n"})
    repo.run("merge", "--tool", ":merge", renamed)
    repo.commit()
    repo.commit({"new": "later\n"})
    assert "new (old)" in repo.log(renamed, "{file_copies}")[0]


@awkward
def symlinks_and_executables(repo):
    repo.write({"tool": "#!/bin/sh\n"})
    (repo.path / "tool").chmod(0o755)
    (repo.path / "link").symlink_to("tool")
    repo.commit()
    (repo.path / "tool").chmod(0o644)
    repo.commit()
    (repo.path / "link").unlink()
    repo.commit({"link": "tool"})


@awkward
def content_like_markers(repo):
    """Content that starts like copy metadata, or like one of the kinds of stored chunk."""
    repo.commit({"a": b"\1\nnot metadata", "u": "u", "x": "x", "z": "(", "nul": b"\0"})
    repo.commit({"a": b"\1\ncopy: u\n\1\nstill content\r"})
    repo.run("copy", "a", "b")
    repo.commit()


@awkward
def not_utf8(repo):
    """hg would convert a message to UTF-8, so these commits arrive in a bundle."""
    first = bundles.commit({b"caf\xe9": b"1", b"\xff/\x80": b"2"}, user=b"Ren\xe9", message=b"\xfe")
    second = bundles.commit({b"caf\xe9": b"3", "café".encode(): b"4"}, first, message=b"d\xe9j\xe0")
    repo.unbundle(bundles.bundle_file([first, second]))


@awkward
def awkward_paths(repo):
    deep = "/".join(f"Directory.{number} x" for number in range(14))
    names = [
        *("aux", "con.txt", "com1/lpt9.c", "nul.tar.gz", "AUX.c", "auxiliary"),
        *(".hidden", ".dir/.file", "dot./space /end.", " lead", "a..b", ".hgx/y"),
        *("a.i/f", "a.d/f", "a.hg/f", "b.i", "b.d", "under_score", 'q?*:<>|"\\~%41'),
        *("n" * 113, "n" * 114, "N" * 200 + ".txt", f"{deep}/aux.c", f"{deep}/.dotted"),
    ]
    repo.commit({name: name for name in names})
    # Large enough to be split: a hashed name's index and data files get different digests.
    repo.commit({f"{deep}/aux.c": noise(140_000), "aux": "again"})


@awkward
def names_differ_in_case(repo):
    names = (b"readme", b"README", b"ReadMe", b"_readme", b"dir/a", b"Dir/a")
    first = bundles.commit({name: name for name in names})
    repo.unbundle(bundles.bundle_file([first, bundles.commit({b"README": b"new"}, first)]))


@awkward
def shadowed_linkrev(repo):
    """Revisions 1 and 2 share a file node and a manifest node, whose linkrevs say 1."""
    root = repo.commit({"a": "base\n"})
    repo.commit({"a": "same\n", "b": "new\n"}, message="first")
    repo.update(root)
    repo.commit({"a": "same\n", "b": "new\n"}, message="second")


@awkward
def named_branches(repo):
    root = repo.commit({"a": "a\n"})
    repo.run("branch", "stable/é 1")
    repo.commit({"a": "b\n"})
    repo.commit({}, "--close-branch")
    repo.update(root)
    repo.run("tag", "-d", "0 0", "v1")


def linear(repo):
    for number in range(3):
        repo.commit({"a": f"version {number}\n", f"file{number}": "x\n"})


class Histories:
    """Builds each history once, and hands out copies with an empty working directory."""

    def __init__(self, hg, folder):
        self._hg = hg
        self._folder = folder
        self._built = {}

    def copy(self, build, path, hg=None):
        if build not in self._built:
            repo = Repo.init(self._hg, self._folder / f"{len(self._built)}-{build.__name__}")
            build(repo)
            repo.update("null")
            self._built[build] = repo
        return self._built[build].copy(path, hg)
