"""A repository on disk, as stock hg sees it. Nodes are hex strings."""

import os
import shutil
import tempfile
from pathlib import Path


class Repo:
    def __init__(self, hg, path, url=None):
        self.hg = hg
        self.path = Path(path)
        self.url = url
        self.store = self.path / ".hg" / "store"

    @classmethod
    def init(cls, hg, path, *options):
        hg.run("init", path, *options)
        return cls(hg, path)

    @classmethod
    def clone(cls, hg, source, path, *options):
        hg.run("clone", source, path, *options)
        return cls(hg, path)

    def copy(self, path, hg=None):
        shutil.copytree(self.path, path, symlinks=True)
        return Repo(hg or self.hg, path)

    def run(self, *args, status=0):
        return self.hg.run("-R", self.path, *args, cwd=self.path, status=status)

    def configure(self, text):
        with (self.path / ".hg" / "hgrc").open("a") as hgrc:
            hgrc.write(text + "\n")

    def write(self, files):
        for name, content in files.items():
            path = self.path / os.fsdecode(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(os.fsencode(content))

    def commit(self, files=None, *options, message="change"):
        """Write `files`, commit all that is in the working copy, and return the new node."""
        self.write(files or {})
        allow_empty = ("--config", "ui.allowemptycommit=yes")
        self.run("commit", "-A", "-m", message, "-d", "0 0", *allow_empty, *options)
        return self.node(".")

    def update(self, rev):
        self.run("update", "--clean", "-r", str(rev))

    def bundle(self, *options):
        with tempfile.TemporaryDirectory() as folder:
            self.run("bundle", Path(folder, "bundle"), *options)
            return Path(folder, "bundle").read_bytes()

    def unbundle(self, data):
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(data)
            self.run("unbundle", file.name)

    def log(self, revset="all()", template="{node}"):
        return self.run("log", "-r", revset, "-T", template + "\\n").out.splitlines()

    def node(self, rev):
        (node,) = self.log(str(rev))
        return node

    def heads(self):
        return set(self.log("heads(all())"))

    def graph(self, revset="all()"):
        """Nodes, with what their hashes do not pin: the order of parents, and copies."""
        return set(self.log(revset, "{node} {p1node} {p2node} {file_copies}"))

    def phases(self):
        return dict(line.split() for line in self.log(template="{node} {phase}"))

    def bookmarks(self):
        lines = self.run("bookmarks", "-T", "{node}{bookmark}\\n").out.splitlines()
        return {line[40:]: line[:40] for line in lines}

    def verify(self):
        """Run `hg verify`. Warnings fail too: a stale fncache, for one, is only a warning."""
        # A mirror may hold the lock for a moment, and waiting for it is no complaint.
        complaints = self.run("verify", "--quiet", "--config", "ui.timeout.warn=600").text
        assert not complaints, f"hg verify in {self.path}:\n{complaints}"

    def picture(self):
        """Every byte of the store and the bookmarks, by file name."""
        paths = [*self.store.rglob("*"), self.path / ".hg" / "bookmarks"]
        return {str(p.relative_to(self.path)): p.read_bytes() for p in paths if p.is_file()}

    def revlogs(self):
        """The part of `picture` that holds history."""
        return {name: data for name, data in self.picture().items() if name[-2:] in (".i", ".d")}


def assert_same_history(source, target, revset="all()"):
    """Both verify, and `target` holds exactly the changesets that `revset` names in `source`."""
    source.verify()
    target.verify()
    assert target.graph() == source.graph(revset)
