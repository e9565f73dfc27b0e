"""Stop a push, a recovery and a rollback at every file operation, in three ways."""

import errno
import os
import random
import shutil
import struct
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import pytest

from aiohg_storage import AiohgError, Repository
from aiohg_storage._exchange.acceptance import Acceptance
from aiohg_storage._exchange.unbundle import Origin, Unbundler
from aiohg_storage._history.engine import Engine
from aiohg_storage._store import new_files, transaction
from tests.faults import machine
from tests.support import bundles
from tests.support.histories import noise
from tests.support.repo import Repo

SUBSETS = int(os.environ.get("AIOHG_TEST_SUBSETS", "3"))
FIRST = bundles.commit({b"grows": b"1\n", b"splits": noise(2000)})
SECOND = bundles.commit({b"grows": b"1\n2\n"}, FIRST)
THIRD = bundles.commit({b"grows": b"3\n", b"splits": noise(3000, 1), b"a/b/new": b"n"}, SECOND)
FOURTH = bundles.commit({b"splits": noise(132_000, 2)}, THIRD)
PUSH = bundles.push_bundle(
    bundles.changegroup_part([THIRD, FOURTH]),
    bundles.part("PHASE-HEADS", struct.pack(">I", 0) + SECOND.changeset.node),
    bundles.part("BOOKMARKS", FOURTH.changeset.node + struct.pack(">H", 4) + b"mark"),
)
PUSHES = ["plain", "linked", "batches", "pending", "bulk"]
ACTIONS = [*PUSHES, "recover", "rollback"]


def essence(tree):
    """The files that mean something when there is no journal."""
    spare = ("journal.", "undo", "lock", "wlock")
    return {
        name: content
        for name, content in tree.items()
        if content is not None and not os.path.basename(name).startswith(spare)
    }


def seen_by_reader(path):
    view = Repository(path).snapshot()
    nodes = [changeset.node for changeset in view.log()]
    files = [view.read(node, name) for node in nodes for name in view.manifest(node)]
    return nodes, [view.phase(node) for node in nodes], view.bookmarks(), files


class Case:
    """A repository, an action on it, and the two states that it may be left in."""

    def __init__(self, hg, folder, kind):
        self.kind, self.path, self.twin = kind, folder / "repo", folder / "twin"
        self.repo = Repo.init(hg, self.path)
        self.repo.unbundle(bundles.bundle_file([FIRST, SECOND]))
        self.repo.run("bookmark", "-r", "0", "mark")
        for cache in ("cache", "wcache"):
            shutil.rmtree(self.path / ".hg" / cache, ignore_errors=True)
        self.start = machine.read_tree(self.path)
        self.old = essence(self.start), seen_by_reader(self.path)
        self.reset()
        names = machine.operations(self.push)
        pushed = machine.read_tree(self.path)
        self.new = essence(pushed), seen_by_reader(self.path)
        assert ".hg/store/data/splits.d" in pushed
        assert all(old != new for old, new in zip(self.old[1], self.new[1], strict=True))
        self.action, self.goal, self.allowed = self.push, self.new, [self.old, self.new]
        if kind == "recover":
            self.reset()
            machine.kill_at(len(names) - 1 - names[::-1].index("rename"), self.push)
            self.start = machine.read_tree(self.path)
            assert ".hg/store/journal" in self.start
            self.action, self.goal, self.allowed = self.recover, self.old, [self.old]
        elif kind == "rollback":
            self.start, self.action, self.goal = pushed, self.rollback, self.old
        self._checked, self._verified = set(), set()

    def push(self):
        with Engine(self.path).transaction("serve", 0) as change:
            Unbundler(change, Origin.PUSH, Acceptance()).apply([PUSH])
            if self.kind == "pending":
                change.show_pending()

    def recover(self):
        Repository(self.path, lock_timeout=0).recover()

    def rollback(self):
        Repository(self.path, lock_timeout=0).rollback()

    def reset(self):
        machine.write_tree(self.path, self.start)
        for name in ("bookmarks", "store/phaseroots"):  # or the clock would vary the operations
            os.utime(self.path / ".hg" / name, (2**32, 2**32))
        if self.kind == "linked":
            shutil.rmtree(self.twin, ignore_errors=True)
            shutil.copytree(self.path, self.twin, copy_function=os.link)

    def stops(self, kinds):
        self.reset()
        names = machine.operations(self.action)
        return [stop for stop, name in enumerate(names) if name in kinds]

    def check(self, acknowledged, tree=None, garbled=False):
        """Judge what is on disk, or else `tree`. If `garbled`, it is read only once recovered."""
        found = tree or machine.read_tree(self.path)
        files = (item for item in found.items() if not isinstance(item[1], str))
        key = acknowledged, frozenset(found), frozenset(files)
        if key not in self._checked:
            if tree:
                machine.write_tree(self.path, tree)
            if garbled:
                machine.operations(self.recover)
            seen = seen_by_reader(self.path)
            machine.operations(self.recover)
            left = machine.read_tree(self.path)
            state = essence(left), seen
            assert state[0].keys() in (self.old[0].keys(), self.new[0].keys())
            sound = state in ([self.goal] if acknowledged else self.allowed)
            assert sound, "neither the old state nor the new, or not the acknowledged one"
            assert ".hg/store/journal" not in left
            if (picture := frozenset(state[0].items())) not in self._verified:
                self.repo.verify()
                self._verified.add(picture)
            self._checked.add(key)
        if self.kind == "linked" and not tree:
            unharmed = machine.read_tree(self.twin) == self.start
            assert unharmed, "a hard-linked clone was changed"

    def power_cuts(self, action, skip=lambda path: False):
        """What a cut may leave at each operation, and at the end, as arguments of `check`."""
        self.reset()
        cuts, chance = [], random.Random(self.kind)

        def cut(acknowledged, subsets):
            platter.observe()
            cuts.append((acknowledged, platter.after_cut(), False))
            for number in range(subsets):
                zeros = number % 3 == 2
                cuts.append((acknowledged, platter.after_cut(chance, zeros), zeros))

        def before(name, arguments):
            if name in machine.CHANGES:
                cut(False, SUBSETS)
            if name == "fsync" and not skip(Path(os.readlink(f"/proc/self/fd/{arguments[0]}"))):
                platter.sync(os.fstat(arguments[0]).st_ino)
            if name == "syncfs" and not skip(Path("everything")):
                platter.sync_all()

        with closing(machine.Platter(self.path)) as platter:
            with machine.watched(before):
                action()
            cut(True, 10 * SUBSETS)
        return cuts


@pytest.fixture
def case(request, hg, monkeypatch):
    if request.param in ("batches", "recover", "rollback"):
        monkeypatch.setattr(transaction, "_BATCH_SIZE", 1000)
    if request.param == "bulk":  # new files are written by a helper, and synced all at once
        monkeypatch.setattr(new_files, "_WORTH_A_THREAD", 1)
        monkeypatch.setattr(new_files, "_WORTH_SYNCING_WHOLE", 1)
        monkeypatch.setattr(new_files, "_can_sync_whole", lambda path: True)
    memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=memory) as folder:
        yield Case(hg, Path(folder), request.param)


def cases(kinds):
    return pytest.mark.parametrize("case", kinds, indirect=True)


@cases(ACTIONS)
def test_killed(case, record_property):
    stops = case.stops(machine.CHANGES)
    for stop in stops:
        case.reset()
        machine.kill_at(stop, case.action)
        case.check(acknowledged=False)
    record_property("cases", len(stops))


@cases(ACTIONS)
@pytest.mark.parametrize("persistent", [False, True], ids=["once", "persistent"])
@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EIO], ids=errno.errorcode.get)
def test_error(case, code, persistent, record_property):
    kinds = machine.NEED_ROOM if code == errno.ENOSPC else machine.CHANGES
    stops = case.stops(kinds | machine.READS if code == errno.EIO and not persistent else kinds)
    for stop in stops:
        case.reset()
        acknowledged = False
        with machine.failing(stop, code, persistent), suppress(AiohgError):
            case.action()
            acknowledged = True
        case.check(acknowledged)
    record_property("cases", len(stops))


@cases(ACTIONS)
def test_power_cut(case, record_property):
    cuts = case.power_cuts(case.action)
    for cut in cuts:
        case.check(*cut)
    record_property("cases", len(cuts))


@pytest.mark.parametrize(
    ("case", "name"),
    [("plain", name) for name in ("journal", "00changelog.i", "grows.i", "store", "b", ".hg")]
    + [("bulk", "everything")],
    indirect=["case"],
)
def test_the_model_notices_a_missing_sync(case, name):
    cuts = case.power_cuts(case.action, skip=lambda path: path.name == name)
    with pytest.raises((AssertionError, AiohgError)):
        for cut in reversed(cuts):
            case.check(*cut)


@cases(["plain"])
def test_power_cut_after_a_kill_and_a_second_push(case):
    """The directories that the dead push made are there, but were never synced."""

    def die(*_):
        raise KeyboardInterrupt

    def twice():
        with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
            patch.setattr(transaction.FileTransaction, "_sync", die)
            patch.setattr(transaction.FileTransaction, "abort", die)
            case.push()
        case.push()

    for acknowledged, tree, _ in case.power_cuts(twice):
        if acknowledged:
            case.check(acknowledged, tree)


@cases(["plain", "batches", "pending"])
def test_hg_recovers_our_journal(case):
    recovered = 0
    for stop in case.stops({"write", "rename"}):
        case.reset()
        machine.kill_at(stop, case.push)
        if (case.repo.store / "journal").exists():
            case.repo.run("recover")
            assert_old(case)
            recovered += 1
    assert recovered > 10


@cases(["plain", "batches"])
def test_hg_rolls_back_our_push(case):
    case.repo.run("rollback")
    assert_old(case)


def assert_old(case):
    case.repo.verify()
    assert seen_by_reader(case.path) == case.old[1]
    assert case.repo.revlogs().items() <= case.old[0].items()


@cases(["plain", "pending"])
def test_old_hg_recovers_and_rolls_back(case, old_hg):
    pushed = machine.read_tree(case.path)
    stop = case.stops({"rename"})[-1]
    case.reset()
    machine.kill_at(stop, case.push)
    old_hg.run("-R", case.path, "recover")
    assert_old(case)
    machine.write_tree(case.path, pushed)
    old_hg.run("-R", case.path, "rollback")
    assert_old(case)


@cases(["batches"])
def test_we_finish_a_recovery_that_old_hg_cannot(case, old_hg):
    """It truncates before it restores, which fails for a revlog that grew and was then split."""
    stop = case.stops({"rename"})[-1]
    case.reset()
    machine.kill_at(stop, case.push)
    old_hg.run("-R", case.path, "recover", status=255)
    case.recover()
    assert_old(case)
