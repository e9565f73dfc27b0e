"""Stop a strip at every file operation. The old history or the new is left, and nothing is lost."""

import errno
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from aiohg_storage import AiohgError, Repository
from tests.faults import machine, test_crashes
from tests.faults.test_crashes import Case, essence, seen_by_reader
from tests.support.histories import noise
from tests.support.repo import Repo

BACKUPS = ".hg/strip-backup/"


def lasting(tree):
    """An empty revlog is the same as none."""
    return {name: data for name, data in essence(tree).items() if data and BACKUPS not in name}


class Strip(Case):
    def __init__(self, hg, folder):
        self.kind, self.path = "strip", folder / "repo"
        repository = Repository.init(self.path)
        self.repo = Repo(hg, self.path)
        by = {"user": "test", "message": "change", "date": (0, 0)}
        root = repository.commit(parents=[], files={"big": noise(132_000)}, **by)
        repository.set_phase(root, "public")
        repository.commit(parents=root, files={"big": "1", "new": "n"}, bookmark="mark", **by)
        repository.commit(parents=root, files={"big": "2"}, **by)
        self.start = machine.read_tree(self.path)
        self.old = lasting(self.start), seen_by_reader(self.path)
        machine.operations(self.action)
        tree = machine.read_tree(self.path)
        self.new = self.goal = lasting(tree), seen_by_reader(self.path)
        (self.backup,) = (item for item in tree.items() if BACKUPS in item[0])
        self.allowed, self._checked, self._verified = [self.old, self.new], set(), set()

    def action(self):
        Repository(self.path, lock_timeout=0).drop("1")

    def check(self, acknowledged, tree=None, garbled=False):
        found = tree or machine.read_tree(self.path)
        assert lasting(found) == self.old[0] or self.backup in found.items()
        super().check(acknowledged, tree, garbled)


@pytest.fixture
def case(hg, monkeypatch):
    monkeypatch.setattr(test_crashes, "essence", lasting)
    with tempfile.TemporaryDirectory(dir="/dev/shm" if Path("/dev/shm").is_dir() else None) as at:
        yield Strip(hg, Path(at))


def test_killed(case):
    for stop in case.stops(machine.CHANGES):
        case.reset()
        machine.kill_at(stop, case.action)
        case.check(acknowledged=False)


def test_error(case):
    for stop in case.stops(machine.CHANGES):
        case.reset()
        acknowledged = False
        with machine.failing(stop, errno.EIO, False), suppress(AiohgError):
            case.action()
            acknowledged = True
        case.check(acknowledged)


def test_power_cut(case):
    for cut in case.power_cuts(case.action):
        case.check(*cut)


def test_hg_recovers(case, old_hg):
    stops = case.stops({"rename"})
    for hg, stop in zip([case.repo.hg, old_hg] * 2, [*stops[2:4], *stops[-2:]], strict=True):
        case.reset()
        machine.kill_at(stop, case.action)
        hg.run("-R", case.path, "recover")
        case.repo.verify()
        assert lasting(machine.read_tree(case.path)) == case.old[0]
