"""Looking at a working directory."""

import os

from aiohg_storage import Repository
from tests.support.programs import aiohg


def working(repo):
    return Repository(repo.path).working_copy()


def ours(repo, *args, status=0):
    return aiohg(*args, cwd=repo.path, status=status)


def files(root):
    """Each file's content and executable bit, and each symlink's target."""
    return {
        str(path.relative_to(root)): (
            os.readlink(path)
            if path.is_symlink()
            else (path.read_bytes(), bool(path.stat().st_mode & 0o100))
        )
        for path in root.rglob("*")
        if path.relative_to(root).parts[0] != ".hg" and (path.is_symlink() or path.is_file())
    }


def position(repo):
    """The parents, branch, bookmarks (and which is active) and status, as hg sees them."""
    where = repo.log("wdir()", "{p1node} {p2node} {branch}")
    return where, repo.run("bookmarks").out, repo.run("status", "-C").out
