"""From the command that a client asked sshd for to the name of a repository."""

import os
import shlex
from contextlib import suppress

from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import quoted

from .._base.errors import AccessError
from .._site.registry import Registry


def requested_path(command: str | None) -> str:
    """The words are only compared. No shell ever sees them."""
    if not command:
        raise AccessError("this key gives no shell: use it with hg and an ssh:// URL")
    try:
        words = shlex.split(command)
    except ValueError:
        words = []
    match words:
        case ["hg", "-R", path, "serve", "--stdio"]:
            if path.startswith("-") or ".." in path.split("/"):
                raise AccessError(f"{quoted(path)} cannot be the path of a repository")
            return path
        case ["hg", "-R", _, "serve", "--stdio", "--hidden"]:
            raise AccessError("hidden changesets are not served: leave out --remote-hidden")
        case ["hg", "init", *_]:
            raise AccessError(
                "repositories cannot be created over SSH: use the server's API, or ask its operator"
            )
    raise AccessError(f"only 'hg -R PATH serve --stdio' is allowed, not {quoted(command)}")


def locate(registry: Registry, path: str) -> list[str] | None:
    """A repository's name as over HTTP, or failing that its place on disk, as hg-ssh takes it."""
    if not path.startswith("/"):
        segments = [segment for segment in path.split("/") if segment not in ("", ".")]
        with suppress(RepositoryNotFoundError):
            if not registry.resolve(segments)[1]:
                return segments
    name = registry.name_at(os.path.realpath(os.path.expanduser(path)))
    return None if name is None else name.split("/") if name else []
