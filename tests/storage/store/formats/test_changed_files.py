"""Changed files, stored and computed, against `hg debugchangedfiles`."""

import os
import random
from dataclasses import replace

import pytest

from aiohg_storage import CorruptError, Repository
from aiohg_storage._history.changes import SIDEDATA_KEY, ChangedFiles, compute
from aiohg_storage._history.engine import Engine
from tests.storage.store.formats import stores

SEEDS = range(int(os.environ.get("AIOHG_TEST_SEEDS", "2")))


def edit(repo, chance):
    present = sorted(path.name for path in repo.path.iterdir() if path.name != ".hg")
    name, action = chance.choice("abcdef"), chance.random()
    if name not in present and present and action < 0.6:
        repo.run(chance.choice(["copy", "rename"]), "-f", chance.choice(present), name, status=None)
    elif name in present and action < 0.3:
        repo.run("remove", "-f", name, status=None)
        (repo.path / name).unlink(missing_ok=True)
    elif name in present and action < 0.4:
        (repo.path / name).chmod((repo.path / name).stat().st_mode ^ 0o111)
    else:
        repo.write({name: f"{chance.random()}\n"})


def grow(repo, chance, count):
    repo.commit({name: name for name in "abc"})
    for number in range(1, count):
        repo.update(chance.randrange(max(0, number - 4), number))
        others = repo.log("not (::. or .::)")
        if others and chance.random() < 0.6:
            other, tool = chance.choice(others), chance.choice([":local", ":other"])
            repo.run("merge", "--tool", tool, other)
            if chance.random() < 0.4:  # which may bring back a file that the merge removed
                repo.run("revert", "--no-backup", "--all", "-r", chance.choice([".", other]))
            edits = chance.randrange(2)
        else:
            edits = chance.randrange(1, 4)
        for _ in range(edits):
            edit(repo, chance)
        repo.commit(message=str(number))


def told_by_hg(repo, rev):
    actions, copies = {}, {"p1": {}, "p2": {}}
    for line in repo.run("debugchangedfiles", str(rev)).out.splitlines():
        head, names = line.split(": ")
        (action, *parent), (name, source) = head.split(), names.rstrip(";").encode().split(b", ")
        actions.setdefault(action, set()).add(name)
        if parent:
            copies[parent[0]][name] = source
    sets = {action: frozenset(names) for action, names in actions.items()}
    return ChangedFiles(**sets, copied_from_p1=copies["p1"], copied_from_p2=copies["p2"])


@pytest.mark.parametrize("seed", SEEDS)
def test_random_history(hg, tmp_path, seed):
    repo = stores.init(hg, tmp_path / "repo", "sidedata")
    grow(repo, random.Random(seed), 24)
    view, snapshot = Engine(repo.path).state().everything, Repository(repo.path).snapshot()
    undecidable = 0
    for rev in view.revs():
        expected = told_by_hg(repo, rev)
        assert snapshot.changed_files(str(rev)) == expected
        if (block := view.changelog().sidedata(rev).get(SIDEDATA_KEY)) is not None:
            assert expected.encode() == block
        # After a conflict between a change and a removal, hg goes by its merge state, now gone.
        computed = compute(view, rev)
        either = computed.salvaged & expected.touched
        undecidable += len(either)
        salvaged, touched = computed.salvaged - either, computed.touched | either
        assert replace(computed, salvaged=salvaged, touched=touched) == expected, rev
    assert undecidable <= 2


def test_salvaged_file(hg, tmp_path):
    repo = stores.init(hg, tmp_path / "repo", "sidedata")
    repo.commit({"kept": "1", "other": "1"})
    repo.run("remove", "kept")
    repo.commit()
    repo.update(0)
    repo.commit({"other": "2"})
    repo.run("merge", "1")
    repo.run("revert", "-r", "2", "kept")
    repo.commit()
    expected = ChangedFiles(salvaged=frozenset([b"kept"]))
    assert compute(Engine(repo.path).state().everything, 3) == told_by_hg(repo, 3) == expected


def test_block_cut_short_is_damage(original):
    block = Engine(original("sidedata").path).state().everything.changelog().sidedata(1)
    for size in range(len(block[SIDEDATA_KEY])):
        with pytest.raises(CorruptError):
            ChangedFiles.decode(block[SIDEDATA_KEY][:size])
