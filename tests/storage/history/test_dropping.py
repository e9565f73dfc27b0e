"""Dropping drafts leaves what `hg debugstrip` leaves, or prunes them."""

import os
import random
import shutil
from contextlib import suppress

import pytest

from aiohg_storage import (
    NothingToMergeError,
    Phase,
    RefusedError,
    Repository,
    RepositoryChangedError,
)
from tests.support.histories import noise
from tests.support.repo import Repo

BY = {"user": "test", "date": (0, 0), "message": "change"}
FORMATS = [
    "use-persistent-nodemap=no",
    "usegeneraldelta=no",
    "use-persistent-nodemap=yes",
    "usefncache=no",
]
SLOW = "--config=storage.revlog.persistent-nodemap.slow-path=allow"


def grow(repository, chance):
    """Few contents, so that lines of history share file and manifest revisions."""
    nodes = [repository.commit(parents=[], files={"big": noise(132_000)}, **BY)]
    for number in range(20):
        by, parent = BY | {"message": str(number)}, chance.choice(nodes[:2] + nodes[-2:])
        if number % 5 == 4:
            with suppress(NothingToMergeError):
                merge = repository.merge(parent, chance.choice(nodes))
                for conflict in merge.conflicts:
                    merge.resolve(conflict.path, conflict.ours)
                nodes.append(merge.commit(**by))
            continue
        path = chance.choice(["a", "a", "big", "Dir.i/b", f"only{number}"])
        files = {path: "line\n" * 50 + chance.choice("xy")}
        nodes.append(repository.commit(parents=parent, files=files, allow_empty=True, **by))
    return nodes


def raced(repository):
    """The loser, 1, brought the file and manifest revisions that the winner, 2, uses."""
    root = repository.commit(parents=[], files={"a": "0", "big": noise(132_000)}, **BY)
    files = {"a": "1", "big": "1"}
    loser = repository.commit(parents=root, files=files, bookmark="mark", **BY)
    winner = repository.commit(parents=root, files=files, **BY | {"user": "other"})
    repository.set_phase(winner, "public")
    return root, loser, winner


@pytest.mark.parametrize("seed", range(int(os.environ.get("AIOHG_TEST_STRIPS", "4"))))
def test_random_strips_are_hgs(hg, tmp_path, seed):
    chance = random.Random(seed)
    ours = Repo.init(hg, tmp_path / "ours", f"--config=format.{FORMATS[seed % 4]}", SLOW)
    ours.configure("[storage]\nrevlog.persistent-nodemap.slow-path = allow")
    repository = Repository(ours.path)
    nodes = grow(repository, chance)
    victim = chance.choice(nodes[2:12])
    repository.set_bookmark("mark", victim)
    repository.set_phase(chance.choice(nodes[8:]), "secret", force=True)
    ours.run("debugupdatecaches")
    before, theirs = (ours.graph(), ours.phases()), ours.copy(tmp_path / "theirs")
    below = theirs.node("max(parents(mark))")
    theirs.run("debugstrip", "-r", victim.hex())
    dropped = repository.drop(victim)
    assert {node.hex() for node in set(nodes) - set(dropped)} == set(theirs.log())
    assert (ours.graph(), ours.phases()) == (theirs.graph(), theirs.phases())
    assert ours.bookmarks() == {"mark": below}
    ours.verify()
    assert not repository.verify().errors
    assert repository.rollback() is None
    (backup,) = (ours.path / ".hg/strip-backup").iterdir()
    assert os.listdir(theirs.path / ".hg/strip-backup") == [backup.name]
    theirs.run("unbundle", backup)
    assert repository.unbundle(backup).changesets == dropped
    assert (ours.graph(), ours.phases()) == (theirs.graph(), theirs.phases()) == before
    ours.verify()


def test_shared_revisions_are_linked_to_the_survivor(ours, judge, hg, tmp_path):
    root, loser, winner = raced(ours)
    twin = Repo(hg, shutil.copytree(ours.path, tmp_path / "twin", copy_function=os.link))
    snapshot = ours.snapshot()
    assert ours.drop("mark") == (loser,)
    assert ours.snapshot().bookmarks() == {"mark": root}
    assert [one.node for one in ours.snapshot().file_history(winner, "a")] == [winner, root]
    for read in (snapshot.read, snapshot.annotate, lambda *a: list(snapshot.file_history(*a))):
        with pytest.raises(RepositoryChangedError):
            read(winner, "a")
    judge.verify()
    assert len(twin.log()) == 3
    twin.verify()


def test_everything_can_go(ours, judge):
    nodes = grow(ours, random.Random(0))
    assert ours.drop("0") == tuple(nodes)
    assert judge.log() == []
    ours.commit(parents=[], files={"big": "again"}, **BY)
    judge.verify()


@pytest.mark.parametrize("markers", [False, True])
def test_refusals_change_nothing(ours, judge, markers):
    _, loser, winner = raced(ours)
    judge.configure(f"[experimental]\nevolution = {markers}\n[hooks]\npretxnclose-bookmark = false")
    with pytest.raises(RefusedError, match="pretxnclose-bookmark"):
        ours.drop(loser)
    with pytest.raises(RefusedError, match=f"{winner.short} is public"):
        ours.drop([loser, winner])
    ours.working_copy().update(loser)
    with pytest.raises(RefusedError, match=f"{loser.short} is checked out"):
        ours.drop(loser)
    assert ours.drop([]) == ()
    assert ours.snapshot().phase("mark") == Phase.DRAFT


def test_settings_for_new_changesets_stop_only_those(ours, judge):
    root, loser, winner = raced(ours)
    judge.configure("[extensions]\nlfs =\n[lfs]\ntrack = all()")
    with pytest.raises(RefusedError, match=r"lfs\.track"):
        ours.commit(parents=loser, files={"b": "b"}, **BY)
    ours.set_bookmark("other", winner)
    assert ours.set_phase(loser, "secret", force=True) == (loser,)
    assert ours.drop(loser) == (loser,)
    assert judge.log() == [root.hex(), winner.hex()]
    judge.verify()


def test_with_evolution_they_are_pruned(ours, judge):
    root, loser, winner = raced(ours)
    child = ours.commit(parents=loser, files={"b": "b"}, **BY)
    judge.configure("[experimental]\nevolution = all")
    assert ours.drop(loser) == (loser, child)
    assert judge.log() == [root.hex(), winner.hex()]
    assert judge.bookmarks() == {"mark": root.hex()}
    assert len(judge.run("debugobsolete").out.splitlines()) == 2
    judge.verify()
