"""Merging, in memory and on disk, and taking turns with stock hg."""

from itertools import product

import pytest

from aiohg_storage import (
    ConflictError,
    File,
    NothingToMergeError,
    RefusedError,
    Repository,
    UnknownRevisionError,
)
from tests.support.programs import USER

SIGNED = {"user": USER, "message": "change", "date": (0, 0)}
LINES = b"1\n2\n3\n4\n5\n"


@pytest.fixture
def forked(local):
    """`forked(base, ours, theirs)` makes revisions 0, 1 and 2, and checks out 1."""

    def make(base, ours, theirs):
        repo = local()
        repo.configure("[ui]\norigbackuppath = .hg/orig")
        repository = Repository(repo.path)
        for parents, files in (([], base), (["0"], ours), (["0"], theirs)):
            repository.commit(parents=parents, files=files, **SIGNED)
        repo.update(1)
        return repo, repository

    return make


def test_criss_cross_brings_no_conflict_back(local):
    repo = local()
    repo.commit({"A": "A0\n", "B": "B0\n"})
    one = repo.commit({"A": "A1\n"})
    repo.update(0)
    two = repo.commit({"B": "B2\n"})
    heads = []
    for start, other, name in ((one, two, "B"), (two, one, "A")):
        repo.update(start)
        repo.commit({name: f"{name} in a clone\n"})
        repo.run("merge", "-r", other, "--tool", ":fail", status=1)
        repo.write({name: f"{name} resolved\n"})
        repo.run("resolve", "--mark", name)
        heads.append(repo.commit())
    assert repo.log("heads(::{} and ::{})".format(*heads)) == [one, two]

    for ancestor, back in ((one, "B"), (two, "A")):
        repo.update(heads[0])
        only = f"merge.preferancestor={ancestor}"
        repo.run("merge", "-r", heads[1], "--tool", ":merge", "--config", only, status=1)
        assert f"U {back}" in repo.run("resolve", "--list").out

    repository = Repository(repo.path)
    for first, second in (heads, heads[::-1]):
        merge = repository.merge(first, second)
        assert merge.conflicts == []
        node = merge.commit(**SIGNED)
        assert [repository.snapshot().read(node, name) for name in "AB"] == [
            b"A resolved\n",
            b"B resolved\n",
        ]
        repo.update(first)
        assert repository.working_copy().merge(second) == []
        assert repository.working_copy().commit(**SIGNED) == node
    repo.verify()


@pytest.mark.parametrize("sides", ["01", "10", "11"])
def test_nothing_to_merge(forked, sides):
    repo, repository = forked({"a": "0"}, {"a": "1"}, {"b": "2"})
    repo.update(sides[0])
    for merge, arguments in (
        (repository.merge, sides),
        (repository.working_copy().merge, sides[1]),
    ):
        with pytest.raises(NothingToMergeError, match="nothing to merge") as caught:
            merge(*arguments)
        assert caught.value.descendant.hex() == repo.node(1)


CONFLICTS = {
    "text": (b"0\n", b"1\n", b"2\n"),
    "binary": (b"\0" + LINES, b"\0x" + LINES, b"\0" + LINES + b"y"),
    "change-delete": (b"0\n", b"1\n", None),
    "delete-change": (b"0\n", None, b"2\n"),
}


def conflicting(forked, kind):
    """Beside the conflict in `f`, one file merges cleanly and one comes from their side."""
    base, ours, theirs = CONFLICTS[kind]
    return forked(
        {"f": base, "clean": LINES, "taken": "0"},
        {"f": ours, "clean": b"0\n" + LINES},
        {"f": theirs, "clean": LINES + b"6\n", "taken": "2"},
    )


def assert_cannot_commit(repo, repository):
    with pytest.raises(ConflictError):
        repository.working_copy().commit(**SIGNED)
    assert "unresolved" in repo.run("commit", "-m", "x", status=None).err
    assert len(repo.log()) == 3


@pytest.mark.parametrize("kind", CONFLICTS)
def test_conflict_is_data_and_blocks_the_commit(forked, kind):
    repo, repository = conflicting(forked, kind)
    merge = repository.merge("1", "2")
    (found,) = merge.conflicts
    assert (found.path, found.kind) == (b"f", kind)
    assert [found.base, found.ours, found.theirs] == [c and File(c) for c in CONFLICTS[kind]]
    with pytest.raises(ConflictError):
        merge.commit(**SIGNED)
    with pytest.raises(UnknownRevisionError):
        merge.resolve("clean", "x")
    assert repository.working_copy().merge() == [found]
    assert_cannot_commit(repo, repository)


@pytest.mark.parametrize("side", ["local", "other"])
@pytest.mark.parametrize("kind", CONFLICTS)
def test_either_tool_finishes_the_others_merge(forked, tmp_path, kind, side):
    repo, repository = conflicting(forked, kind)
    nodes = {}
    for starter, finisher in product(("hg", "us"), ("tool", "hg", "us")):
        copy = repo.copy(tmp_path / f"{starter}-{finisher}")
        work = Repository(copy.path).working_copy()
        if starter == "hg":
            copy.run("merge", "--tool", ":merge", status=1)
        else:
            work.merge()
        assert work.merged_files() == {b"clean": True, b"f": False}
        if finisher == "tool":
            copy.run("resolve", "--all", "--tool", f":{side}")
            nodes[starter, finisher] = copy.commit()
        else:
            (copy.path / "f").unlink()
            if content := CONFLICTS[kind][1 if side == "local" else 2]:
                copy.write({"f": content})
            if finisher == "hg":
                copy.run("resolve", "--mark", "f")
                nodes[starter, finisher] = copy.commit()
            else:
                work.mark_resolved("f")
                nodes[starter, finisher] = work.commit(add_remove=True, **SIGNED).hex()
    merge = repository.merge("1", "2")
    merge.resolve("f", CONFLICTS[kind][1 if side == "local" else 2])
    # In hg, deleting their file by hand is listed as a removal, and declining it is not.
    assert nodes["hg", "tool"] == nodes["us", "tool"] == merge.commit(**SIGNED).hex()
    assert nodes["hg", "hg"] == nodes["hg", "us"] == nodes["us", "hg"] == nodes["us", "us"]
    repo.verify()


def test_markers_are_hgs_and_hg_marks_them_resolved(forked):
    repo, repository = forked({"f": LINES}, {"f": b"1\nx\n3\n4\n5\n"}, {"f": b"1\ny\n3\n4\n"})
    repo.run("merge", "--tool", ":merge", status=1)
    marked = (repo.path / "f").read_bytes()
    repo.update(1)
    repository.working_copy().merge()
    assert (repo.path / "f").read_bytes() == marked
    repo.run("resolve", "--all", "--tool", ":merge", status=1)
    assert (repo.path / "f").read_bytes() == marked
    repo.write({"f": "settled\n"})
    repo.run("resolve", "--mark", "f")
    node = repo.commit()
    merge = repository.merge("1", "2")
    merge.resolve("f", "settled\n")
    assert merge.commit(**SIGNED).hex() == node


@pytest.mark.parametrize("file_is_ours", [True, False])
def test_file_against_directory(forked, file_is_ours):
    sides = [{"p": "file"}, {"p/q": "inner"}][:: 1 if file_is_ours else -1]
    repo, repository = forked({"a": "0"}, *sides)
    merge, work = repository.merge("1", "2"), repository.working_copy()
    (found,) = merge.conflicts
    assert (found.path, found.kind, found.base) == (b"p", "file-directory", None)
    assert [found.ours, found.theirs] == [File(b"file"), None][:: 1 if file_is_ours else -1]
    assert work.merge() == [found]
    assert_cannot_commit(repo, repository)

    merge.resolve("p", "file")
    with pytest.raises(RefusedError, match="both a file and a directory"):
        merge.commit(**SIGNED)
    kept = merge.commit(files={"p/q": None}, **SIGNED)
    assert sorted(repository.snapshot().manifest(kept)) == [b"a", b"p"]

    aside = f"p~{repo.node(1 if file_is_ours else 2)[:12]}"
    repo.run("resolve", "--mark", "p")
    merge.resolve("p", None)
    moved = {aside: File(b"file", copied_from="p")}
    assert repo.commit() == merge.commit(files=moved, **SIGNED).hex()
    repo.verify()


def test_more_changes_on_top_of_a_merge(forked):
    repo, repository = forked({"a": "0", "b": "0", "c": "0"}, {"a": "1"}, {"b": "2", "new": "2"})
    files = dict.fromkeys(("a", "b", "c", "new", "extra"), "on top")
    node = repository.merge("1", "2").commit(files=files, **SIGNED)
    repo.run("merge", "-r", "2")
    assert repo.commit(files) == node.hex()


COPY = File(LINES, copied_from="a")
ODD_CASES = {
    "file and symlink with one content": ({"c": "b"}, {"c": File(b"b", symlink=True)}),
    "copy onto an existing file": ({"a": LINES + b"6\n"}, {"b": COPY}),
    "copy whose source gains a flag": (
        {"a": LINES + b"6\n"},
        {"c": COPY, "a": File(LINES, executable=True)},
    ),
    "copy whose source is taken": (
        {"a": File(LINES, executable=True)},
        {"c": COPY, "a": LINES + b"6\n"},
    ),
}


@pytest.mark.parametrize("case", ODD_CASES)
def test_odd_cases_merge_as_in_hg(forked, case):
    repo, repository = forked({"a": LINES, "b": "b"}, *ODD_CASES[case])
    node = repository.merge("1", "2").commit(**SIGNED)
    repo.run("merge", "-r", "2")
    assert repo.commit() == node.hex()


@pytest.mark.parametrize("we_move", [True, False])
def test_directory_moved_to_the_root(forked, we_move):
    sides = [{"d/a": None, "a": File(LINES, copied_from="d/a")}, {"d/new": "new"}]
    repo, repository = forked({"d/a": LINES}, *sides[:: 1 if we_move else -1])
    node = repository.merge("1", "2").commit(**SIGNED)
    repo.run("merge", "-r", "2")
    assert repo.commit() == node.hex()


@pytest.mark.parametrize("we_remove", [True, False])
def test_removal_wins_over_a_reverted_change(forked, we_remove):
    repo, repository = forked({"a": "0", "b": "0"}, {"a": None}, {"a": "2"})
    repository.commit(parents=["2"], files={"a": "0"}, **SIGNED)
    ours, theirs = "13" if we_remove else "31"
    node = repository.merge(ours, theirs).commit(**SIGNED)
    repo.update(ours)
    repo.run("merge", "-r", theirs)
    assert repo.commit() == node.hex()


def test_renamed_directory_overwrites_no_change(forked):
    moved = {"d/a": None, "e/a": File(LINES, copied_from="d/a")}
    _, repository = forked({"d/a": LINES, "e/b": "0"}, moved, {"d/b": "new", "e/b": "2"})
    node = repository.merge("1", "2").commit(**SIGNED)
    assert [repository.snapshot().read(node, path) for path in ("d/b", "e/b")] == [b"new", b"2"]
