"""Graft and rebase in memory give the changesets that hg gives."""

import random

import pytest

from aiohg_storage import ConflictError, File, Node, NothingToCommitError, RefusedError, Repository

REBASE = ("--config", "extensions.rebase=", "rebase", "--tool", ":merge")
LINES = [f"line {number}\n" for number in range(40)]


def edited(*numbers):
    return "".join(f"new {line}" if at in numbers else line for at, line in enumerate(LINES))


def forked(repo):
    """0 is the fork, 1 renames `a` on the main line, and 2 to 5 are a side line."""
    repo.commit({"a": edited(), "b": "b", "c": edited(39), "gone": "x"})
    repo.run("mv", "a", "moved")
    repo.commit({"moved": edited(0), "same": "same"})
    repo.update(0)
    repo.commit({"a": edited(10)}, message="ten")
    repo.run("mv", "c", "d")
    repo.run("rm", "gone")
    (repo.path / "b").chmod(0o755)
    repo.commit({"a": edited(10, 20)}, message="twenty")
    repo.commit({"same": "same"}, message="nothing new")
    repo.commit({"d": edited(30, 39)}, message="thirty")
    repo.run("bookmark", "--inactive", "side")


@pytest.mark.parametrize("rev", ["2", "3", "5"])
def test_a_graft_is_hgs(local, rev):
    ours, theirs = local(forked), local(forked)
    theirs.update(1)
    theirs.run("graft", "-r", rev)
    node = Repository(ours.path).graft(rev, onto="1")
    assert node.hex() == theirs.node("tip")
    assert ours.graph() == theirs.graph()
    ours.verify()


@pytest.mark.parametrize("markers", [False, True])
def test_a_rebase_is_hgs(local, markers):
    ours, theirs = local(forked), local(forked)
    for repo in (ours, theirs):
        repo.configure(f"[experimental]\nevolution = {markers}")
    theirs.run(*REBASE, "-b", "side", "-d", "1")
    result = Repository(ours.path).rebase("side", onto="1")
    assert [new is None for new in result.replaced.values()] == [False, False, True, False]
    assert ours.graph() == theirs.graph()
    assert ours.bookmarks() == theirs.bookmarks() == {"side": result.head.hex()}
    said = [
        repo.run("debugobsolete", "-T", "{prednode} {succnodes} {parentnodes}\n").out
        for repo in (ours, theirs)
    ]
    assert sorted(said[0].splitlines()) == sorted(said[1].splitlines())
    ours.verify()


@pytest.mark.parametrize("seed", range(4))
def test_random_lines_rebase_as_with_hg(local, seed):
    chance, ours = random.Random(seed), local()
    repository = Repository(ours.path)
    signature = {"user": "test", "date": (0, 0)}
    files = {name: edited() + name for name in "abc"}
    fork = repository.commit(parents=[], files=files, message="fork", **signature)
    heads = []
    for side in range(2):
        head, names, done = fork, {name: name for name in "abc"}, {name: [] for name in "abc"}
        for step in range(4):
            name = chance.choice("abc")
            done[name].append(side * 20 + step * 5)
            changes = {names[name]: edited(*done[name]) + name}
            if name == "ab"[side] and chance.random() < 0.6:
                old, names[name] = names[name], f"{name}{step}"
                changes = {old: None, names[name]: File(changes[old].encode(), copied_from=old)}
            head = repository.commit(parents=head, files=changes, message=f"{step}", **signature)
        heads.append(head.hex())
    theirs = ours.copy(ours.path.with_name("theirs"))
    theirs.run(*REBASE, "--keep", "-b", heads[1], "-d", heads[0])
    repository.rebase(heads[1], onto=heads[0], keep=True)
    assert ours.graph() == theirs.graph()
    ours.verify()


def test_conflicts_are_data_and_change_nothing(local):
    repo = local(forked)
    repo.update(1)
    onto = repo.commit({"moved": edited(0).replace("line 20", "clash")})
    repository, before = Repository(repo.path), repo.picture()
    with pytest.raises(ConflictError, match="'moved'") as caught:
        repository.rebase("side", onto=onto)
    assert repo.picture() == before
    error = caught.value
    (conflict,) = error.conflicts
    assert (error.changeset, error.paths) == (Node.from_hex(repo.node(3)), (b"moved",))
    assert b"clash" in conflict.ours.content
    assert conflict.theirs.content == edited(10, 20).encode()
    with pytest.raises(ConflictError):
        repository.graft("3", onto=onto)
    node = repository.graft("3", onto=onto, resolved={"moved": "settled"}, message="Other")
    assert repo.log(node.hex(), "{desc} {author}") == repo.log("3", "Other {author}")
    resolved = {error.changeset: {"moved": "settled"}}
    head = repository.rebase("side", onto=onto, resolved=resolved, keep=True).head
    assert repo.run("cat", "-r", head.hex(), "moved").out == "settled"
    repo.verify()


def test_refusals(local):
    repo = local(forked)
    repo.update(1)
    repository, before = Repository(repo.path), repo.revlogs()
    for rev in ("0", "4"):
        with pytest.raises(NothingToCommitError):
            repository.graft(rev, onto="1")
    assert repository.rebase("side", onto="0").replaced == {}
    with pytest.raises(RefusedError, match="lose its parent"):
        repository.rebase("3", onto="1")
    with pytest.raises(RefusedError, match="checked out"):
        repository.rebase("1", onto="side")
    repo.run("phase", "--public", "2")
    with pytest.raises(RefusedError, match="public"):
        repository.rebase("side", onto="1")
    assert repo.revlogs() == before
