"""Random histories, made three times: by stock hg, from memory, and in our working copy.

`AIOHG_TEST_SEEDS=100:400` runs that range of seeds instead of the first few.
"""

import io
import json
import os
import random
import re
from collections import Counter
from functools import cache

import pytest

from aiohg_storage import File, NothingToMergeError, Repository
from aiohg_storage._merge.text import merge_text
from aiohg_storage._store import disk
from aiohg_storage._worktree.dirstate import ADDED, UNSURE, Dirstate
from tests.support.programs import USER
from tests.support.repo import Repo

SEEDS = range(*map(int, os.environ.get("AIOHG_TEST_SEEDS", "0:4").split(":")))
SIGNED = {"user": USER, "date": (0, 0)}
FOLDERS = ("", "d/", "e/", "d/s/", "g/")


def random_lines(rng, count, kinds=4):
    return [b"%d\n" % rng.randrange(kinds) for _ in range(count)]


def edited(rng, content, kinds=4):
    lines = content.splitlines(keepends=True)
    at = rng.randint(0, len(lines))
    lines[at : at + rng.randrange(3)] = random_lines(rng, rng.randrange(3), kinds)
    return b"".join(lines)


def put(root, name, file):
    path = root / name
    path.unlink(missing_ok=True)
    if file is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        if file.symlink:
            path.symlink_to(os.fsdecode(file.content))
        else:
            path.write_bytes(file.content)
            path.chmod(0o755 if file.executable else 0o644)


def described(repo, node):
    listed = repo.run(
        "log", "-r", node, "--debug", "-T", "copies {file_copies}\\nfiles {files}"
    ).out
    return {*repo.run("manifest", "--debug", "-r", node).out.splitlines(), *listed.splitlines()}


class Trio:
    def __init__(self, hg, folder, seed):
        self.rng = random.Random(seed)
        self.stock, self.mirror, self.disk = (Repo.init(hg, folder / name) for name in "smd")
        self.stock.configure("[ui]\norigbackuppath = .hg/orig")
        self.reference, self.memory = Repository(self.stock.path), Repository(self.mirror.path)
        self.work = Repository(self.disk.path).working_copy()
        # Each area changes by itself, so that one merge tries many cases.
        self.areas = [f"{number}/" for number in range(1 if seed % 4 == 0 else 8)]
        self.files = cache(self.read_files)
        self.nodes, self.made, self.counts = [], [], Counter()

    def read_files(self, node):
        snapshot = self.reference.snapshot()
        return {
            path.decode(): File(
                snapshot.read(node, path), executable=e.executable, symlink=e.symlink
            )
            for path, e in snapshot.manifest(node).items()
        }

    def new_file(self):
        return File(b"".join(random_lines(self.rng, self.rng.randrange(30))))

    def random_changes(self, files, area):
        rng, changes = self.rng, {}
        files = {name: file for name, file in files.items() if name.startswith(area)}

        def copy(source, target, content=None):
            old = files[source]
            kind = {"executable": old.executable, "symlink": old.symlink}
            changes[target] = File(content or old.content, copied_from=source, **kind)

        for _ in range(rng.randint(1, 3)):
            fresh = area + rng.choice(FOLDERS) + rng.choice("abcfh")
            name = rng.choice(sorted(files) or [None])
            if changes.keys() & {name, fresh}:
                continue
            actions = ("edit", "add", "copy", "move", "folder", "remove", "flag", "link", "revert")
            (action,) = rng.choices(actions, (8, 3, 2, 3, 1, 1, 2, 0.5, 2)) if name else ["add"]
            old = files.get(name)
            if action == "add":
                changes[fresh] = self.new_file()
            elif action in ("copy", "move") and fresh != name:
                touch = not old.symlink and rng.random() < 0.3
                copy(name, fresh, edited(rng, old.content) if touch else None)
                if action == "move":
                    changes[name] = None
            elif action == "folder" and "/" in name[2:] and not changes:
                source, target = name[:4], area + rng.choice(("", "d/", "e/", "g/", "k/"))
                moves = {path: target + path[4:] for path in files if path.startswith(source)}
                if files.keys().isdisjoint(moves.values()):
                    for path, moved in moves.items():
                        copy(path, moved)
                        changes[path] = None
                    break
            elif action == "remove":
                changes[name] = None
            elif action == "revert":
                past = [i for i in self.files(rng.choice(self.nodes)).items() if i[0][:2] == area]
                changes |= rng.sample(past, min(2, len(past)))
            elif action == "link" or old.symlink:
                changes[name] = File(rng.choice((b"x", b"y")), symlink=rng.random() < 0.7)
            elif action == "flag":
                changes[name] = File(old.content, executable=not old.executable)
            else:
                changes[name] = File(edited(rng, old.content), executable=old.executable)
        return changes

    def changes_everywhere(self, files):
        changes = {}
        for area in self.areas:
            if self.rng.random() < 0.2:  # the same change as on another line of history
                changes |= {
                    n: f for n, f in self.rng.choice(self.made[-4:]).items() if n[:2] == area
                }
            else:
                changes |= self.random_changes(files, area)
        return changes

    def update(self, node):
        if self.stock_parents() != node + "0" * 40:
            self.stock.update(node)
            for path in list(self.stock.path.glob("[0-9]/**/*")):  # left by an abandoned merge
                name = str(path.relative_to(self.stock.path))
                if not path.is_dir() and name not in self.files(node):
                    path.unlink()
        self.work.update(node, clean=True)

    def stock_commit(self, message):
        self.stock.run("commit", "-A", "-m", message, "-d", "0 0", status=None)
        return self.stock_parents()[:40]

    def stock_parents(self):
        return (self.stock.path / ".hg/dirstate").read_bytes()[:40].hex()

    def compare(self, expected, *found):
        if {node.hex() for node in found} != {expected}:
            repos, nodes = (self.stock, self.mirror, self.disk), (expected, *map(bytes.hex, found))
            seen = [described(repo, node) for repo, node in zip(repos, nodes, strict=True)]
            parents = self.stock.log(expected, "{p1rev} {p2rev}")
            odd = [sorted(lines - set.intersection(*seen)) for lines in seen]
            pytest.fail(f"on {parents}: hg {odd[0]}, memory {odd[1]}, disk {odd[2]}", pytrace=False)
        self.nodes.append(expected)

    def commit(self, parent, changes=None):
        rng, files = self.rng, self.files(parent) if parent else {}
        if changes is None:
            changes = self.changes_everywhere(files)
        changes = {
            name: file
            for name, file in changes.items()
            if file != files.get(name) and (not file or file.copied_from in (None, *files))
        }
        if not changes:
            return
        self.made.append(changes)
        branch = rng.choice(("default", "one", "two")) if rng.random() < 0.1 else None
        if parent:
            self.update(parent)
        for repo in (self.stock, self.disk):
            state = Dirstate.parse(disk.read(bytes(repo.path / ".hg/dirstate")))
            for name, file in changes.items():
                put(repo.path, name, file)
                if file and file.copied_from:  # what `hg copy --after` does, but quicker
                    state.items[name.encode()] = UNSURE if name in files else ADDED
                    state.copies[name.encode()] = file.copied_from.encode()
            (repo.path / ".hg/dirstate").write_bytes(state.serialize())
            if branch:
                (repo.path / ".hg/branch").write_text(branch + "\n")
        signed = {"message": f"change {len(self.nodes)}", **SIGNED}
        parents = [parent] if parent else []
        self.compare(
            self.stock_commit(signed["message"]),
            self.memory.commit(parents=parents, files=changes, branch=branch, **signed),
            self.work.commit(add_remove=True, **signed),
        )

    def merge(self, ours, theirs):
        try:
            merge = self.memory.merge(ours, theirs)
        except NothingToMergeError:
            return
        self.update(ours)
        single = len(self.stock.log(f"heads(::{ours} and ::{theirs})")) == 1
        result = self.stock.run("merge", "-r", theirs, "--tool", ":merge", "--debug", status=None)
        assert result.status in (0, 1), result.text
        for move in re.findall(r"pending file src: '(.*)' -> dst: '(.*)'", result.out):
            if any(self.files(side).keys() >= set(move) for side in (ours, theirs)):
                single = False  # hg may lose one of the two files, so it is no guide
        conflicts = self.work.merge(theirs)
        assert conflicts == merge.conflicts
        signed = {"message": f"merge {len(self.nodes)}", **SIGNED}
        paths, stuck = {conflict.path.decode() for conflict in conflicts}, set()
        if single and result.status:
            marks = self.stock.run("resolve", "--list").out.splitlines()
            stuck = {mark[2:] for mark in marks if mark[0] == "U"}
        assert not single or paths <= stuck, f"hg merges {paths - stuck} in {ours} {theirs}"
        for conflict in conflicts:
            merge.resolve(conflict.path, conflict.theirs and conflict.theirs.content)
            path = self.disk.path / conflict.path.decode()
            kind = {"symlink": path.is_symlink(), "executable": os.access(path, os.X_OK)}
            chosen = conflict.theirs and File(conflict.theirs.content, **kind)
            for repo in (self.stock, self.disk) if single else (self.disk,):
                put(repo.path, conflict.path.decode(), chosen)
        self.work.mark_resolved(*paths)
        node, on_disk = merge.commit(**signed), self.work.commit(add_remove=True, **signed)
        if single and paths == stuck:
            self.counts["resolved" if stuck else "clean"] += 1
            if stuck:
                self.stock.run("resolve", "--mark")
            self.compare(self.stock_commit(signed["message"]), node, on_disk)
            return
        self.counts["fewer conflicts" if single else "not comparable"] += 1
        assert on_disk == node
        self.reference.unbundle(io.BytesIO(b"".join(self.memory.bundle([node], [ours, theirs]))))
        self.nodes.append(node.hex())


@pytest.mark.parametrize("seed", SEEDS)
def test_same_ids_as_hg(hg, tmp_path, seed, record_property):
    trio = Trio(hg, tmp_path, seed)
    names = [area + name for area in trio.areas for name in ("a", "b", "d/a", "d/c", "e/f")]
    trio.commit(None, {name: trio.new_file() for name in names})
    for _ in range(8):
        recent = trio.nodes[-5:]
        trio.commit(trio.rng.choice(recent))
        trio.commit(trio.rng.choice(trio.nodes[-3:]))
        for _ in range(2):
            trio.merge(*trio.rng.choices(trio.nodes[-6:], k=2))
        record_property("merges", json.dumps(trio.counts))
        trio.counts.clear()
    trio.mirror.verify()
    trio.disk.verify()
    assert trio.mirror.graph() == trio.disk.graph() == trio.stock.graph()


@pytest.mark.parametrize("seed", SEEDS[:: max(2, len(SEEDS) // 10)])
def test_text_merges_as_in_hg(hg, tmp_path, seed):
    rng, triples = random.Random(seed), {}
    for number in range(150):
        kinds = rng.choice((2, 3, 6, 30))
        base = b"".join(random_lines(rng, rng.choice((1, 5, 15, 40, 120)), kinds))
        texts = [base, base, base]
        for side in (1, 2, *rng.choices((1, 2), k=rng.randrange(4))):
            texts[side] = edited(rng, texts[side], kinds)
        ending = rng.choice((b"\n", b"\n", b"\n", b"\r\n", b"\r", b"\rx\n"))
        texts = [text[: -1 if rng.random() < 0.1 else None] for text in texts]
        triples[f"f{number}"] = [text.replace(b"\n", ending) for text in texts]
    repo = Repo.init(hg, tmp_path / "repo")
    for side in (0, 2, 1):
        repo.update(0 if side else "null")
        repo.commit({name: texts[side] for name, texts in triples.items()})
    repo.run("merge", "--tool", ":merge", status=None)
    marks = repo.run("resolve", "--list").out.splitlines()
    for name, texts in triples.items():
        merged = merge_text(*texts)
        assert merged.clean == (f"U {name}" not in marks), texts
        if merged.clean:
            assert merged.content == (repo.path / name).read_bytes(), texts
