"""The source as a team that uses evolve has it: the same history, and a few pruned changesets."""

import itertools
import shutil
from pathlib import Path

from . import bundle2
from .commits import commits
from .programs import hg, progress
from .source import SERVED, Source

HIDDEN = 3
HGRC = "[experimental]\nevolution = all\n[phases]\npublish = false\n"
FLAG = "--config=experimental.evolution=all"


def repository(source: Source, in_middle: bool) -> Path:
    """Made once, and shared by all trials, which only read it."""
    folder = source.path.with_name("hidden-in-middle" if in_middle else "hidden-on-top")
    path = folder / "repository"
    if path.exists():
        return path
    progress("    making a copy with hidden changesets")
    shutil.copytree(source.path, path)
    (path / ".hg" / "dirstate").unlink(missing_ok=True)  # it has no files
    (path / ".hg" / "hgrc").write_text(HGRC)
    parent = source.nodes[(source.changesets - 1) // 2 if in_middle else -1]
    later, file = folder / "later.hg", folder / "hidden.hg"
    if parent != source.nodes[-1]:
        revisions = f"(({parent}:) - {parent}) and {SERVED}"
        hg(path, "bundle", "--exact", "-r", revisions, "--type", "none-v2", later)
        hg(path, "debugstrip", "--no-backup", "-r", revisions)
    for commit in itertools.islice(commits(source, parent), HIDDEN):
        part = bundle2.Part("CHANGEGROUP", commit.changegroup, {"version": "02"})
        file.write_bytes(bundle2.encode([part]))
        hg(path, "unbundle", file)
    for node in hg(path, "log", "-r", f"last(all(), {HIDDEN})", "-T", "{node}\n").split():
        hg(path, "debugobsolete", "--user=benchmark", "--record-parents", node)
    if later.exists():
        hg(path, "unbundle", later)
        hg(path, "phase", "--public", "--", *source.heads)
    hg(path, "debugupdatecaches")
    source.check_heads(path)
    return path
