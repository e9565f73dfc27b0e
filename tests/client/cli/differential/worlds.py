"""Two copies of a small site: one where the user types `hg`, and one where they type `aiohg`.

A world is a folder. `remote` and `spare` are served, `work` is the user's clone, and `colleague` is
somebody else's. Stock hg reads the state of both worlds.
"""

import shlex
import shutil
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from unittest import mock

from tests.support.hg import Hg
from tests.support.programs import environment, installed, run

ABORTED = 255
SETTINGS = "\n# settings\n"
LOG = "{rev} {node|short} {phase} {p1rev},{p2rev} {branch} [{bookmarks}] [{tags}] {desc}\n"
PARENTS = "{p1.node|short} {p2.node|short} branch={branch} active={activebookmark}\n"

_HISTORIES = {}


def everyday_environment():
    """Without HGPLAIN, under which hg ignores `[commands]` and other settings."""
    return {name: value for name, value in environment().items() if name != "HGPLAIN"}


class EverydayHg(Hg):
    def _exchange(self, request):
        with mock.patch("tests.support.hg.environment", everyday_environment):
            return super()._exchange(request)


@dataclass(frozen=True)
class Step:
    """`action` is `run`, the command under test, or the `World` method that sets something up."""

    action: str
    place: str
    text: str

    def __str__(self):
        return f"{self.place}: {self.action} {self.text!r}"


class World:
    def __init__(self, hg, start, server, name):
        self._hg = hg
        self.path = server.root / name
        self.url = server.url + name
        shutil.copytree(start, self.path, ignore=shutil.ignore_patterns("wcache"))
        for clone in ("work", "colleague"):
            (self.path / clone / ".hg/hgrc").write_text(f"[paths]\ndefault = {self.url}/remote\n")
        self._first = {place: self._history(place) for place in ("remote", "spare")}

    def expand(self, text):
        return text.replace("$URL", self.url).replace("$DIR", str(self.path))

    def general(self, text):
        return text.replace(self.url, "$URL").replace(str(self.path), "$DIR")

    def hg(self, place, line):
        done = self._hg.run(*shlex.split(self.expand(line)), cwd=self.path / place, status=None)
        return done.status, done.text

    def edit(self, place, text):
        """`FILE LINE WORD` replaces a line of a file, which is made if it is not there."""
        name, number, word = text.split()
        file = self.path / place / name
        file.parent.mkdir(exist_ok=True)
        lines = file.read_text().splitlines() if file.exists() else []
        lines += [f"{name} {n}" for n in range(len(lines), 9)]
        lines[int(number)] = word
        file.write_text("\n".join(lines) + "\n")

    def delete(self, place, name):
        (self.path / place / name).unlink(missing_ok=True)

    def chmod(self, place, name):
        if (file := self.path / place / name).exists():
            file.chmod(file.stat().st_mode ^ 0o111)

    def configure(self, place, text):
        """Replace the earlier settings, and keep what the clone saved."""
        file = self.path / place / ".hg/hgrc"
        saved = file.read_text().partition(SETTINGS)[0] if file.exists() else ""
        file.write_text(saved + SETTINGS + self.expand(text) + "\n")

    def move_into_clone(self):
        shutil.rmtree(self.path / "work")
        (self.path / "clone").rename(self.path / "work")

    def has_pending_branch(self):
        return self.hg("work", "branch") != self.hg("work", "log -r . -T '{branch}\n'")

    def state(self):
        """Everything that is compared, as lines under a heading."""
        work = self.path / "work"
        hooks = self.path / "hooks.log"
        state = {place: self._history(place) for place in ("work", "remote", "spare")}
        state["parents"] = self._read("work", "log", "-r", "wdir()", "-T", PARENTS)
        state["status"] = self._read("work", "status", "--all", "--copies")
        merging = (work / ".hg/merge").exists()
        state["resolve"] = self._read("work", "resolve", "--list") if merging else []
        state["paths"] = self._read("work", "paths")
        state["hooks"] = hooks.read_text().splitlines() if hooks.exists() else []
        state["folders"] = sorted(entry.name for entry in self.path.iterdir())
        state["files"] = []
        for top in sorted(set(work.iterdir()) - {work / ".hg"}):
            for file in [top, *sorted(top.rglob("*"))]:
                content = file.is_file() and (file.stat().st_mode & 0o100, file.read_text())
                state["files"].append(f"{file.relative_to(work)} {content}")
        state["bundle"] = []
        if (self.path / "saved.hg").exists():
            listed = self._read("", "debugbundle", "saved.hg")
            state["bundle"] = sorted(line.strip() for line in listed if len(line.strip()) == 40)
        return state

    def _history(self, place):
        """hg is asked again only if a file that bears on the answer has changed."""
        names = ("store/00changelog.i", "store/phaseroots", "bookmarks", "localtags")
        files = [self.path / place / ".hg" / name for name in names]
        key = tuple(file.exists() and file.read_bytes() for file in files)
        if key not in _HISTORIES:
            _HISTORIES[key] = self._read(place, "log", "-T", LOG)
        return _HISTORIES[key]

    def _read(self, place, *args):
        done = self._hg.run(*args, cwd=self.path / place)
        warnings = [line for line in done.err.splitlines() if "unknown working parent" in line]
        return self.general(done.out).splitlines() + warnings

    def verify(self):
        self._hg.run("verify", cwd=self.path / "work")
        for place in ("remote", "spare"):
            if self._history(place) != self._first[place]:
                self._hg.run("verify", cwd=self.path / place)


class Difference(AssertionError):
    pass


class NoJudge(Exception):
    """hg itself failed, so the sequence ends here."""


class Twins:
    """Takes each step in both worlds, and raises `Difference` when they part."""

    def __init__(self, hg, start, server, name):
        self.theirs = World(hg, start, server, f"{name}-theirs")
        self.ours = World(hg, start, server, f"{name}-ours")
        self.ran = Counter()
        self.refused = Counter()

    @cached_property
    def state(self):
        """As it was after the last command."""
        return self.theirs.state()

    def take(self, step):
        if step.action == "run":
            self._run(step.place, step.text)
        else:
            for world in (self.theirs, self.ours):
                getattr(world, step.action)(step.place, step.text)

    def _run(self, place, line):
        args = shlex.split(self.ours.expand(line))
        folder, env = self.ours.path / place, everyday_environment()
        done = run(installed("aiohg"), *args, cwd=folder, env=env, status=None)
        status, said = done.status, done.text
        if status not in (0, 1, ABORTED) or "Traceback" in said:
            raise Difference(f"aiohg crashed with {status}:\n{said}")
        if args[0] == "clone" and status == 0:
            self.ours.move_into_clone()
        ours = self.ours.state()
        if status == ABORTED:
            if ours == self.theirs.state():  # hg leaves the step out, so the worlds stay in step
                self.state = ours
                self.refused[args[0]] += 1
                return
            if args[0] == "pull":  # of `pull -u`, the update alone may be refused
                line = line.replace(" -u", "")
        try:
            hg_status, hg_said = self.theirs.hg(place, line)
        except AssertionError:
            # hg 7.2 crashes if it must choose a head for a branch that is named but not committed.
            if args[0] in ("update", "pull") and self.theirs.has_pending_branch():
                raise NoJudge from None
            raise
        if args[0] == "clone" and hg_status == 0:
            self.theirs.move_into_clone()
        self.state = self.theirs.state()
        found = differences(self.state, ours)
        # Where hg undoes a transaction that held nothing, aiohg says that there is none.
        excused = status == ABORTED or (args[0] == "rollback" and status == 1)
        if not excused and bool(status) != bool(hg_status):
            found.append(f"exit: hg {hg_status}, aiohg {status}")
        if found:
            said, hg_said = self.ours.general(said), self.theirs.general(hg_said)
            raise Difference("\n".join([*found, f"hg said:\n{hg_said}aiohg said:\n{said}"]))
        self.ran[args[0]] += 1


def differences(theirs, ours):
    found = []
    for heading, lines in theirs.items():
        if lines != ours[heading]:
            found.append(f"{heading}:")
            found += [f"  hg    {line}" for line in lines if line not in ours[heading]]
            found += [f"  aiohg {line}" for line in ours[heading] if line not in lines]
    return found
