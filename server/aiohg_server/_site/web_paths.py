"""The repositories that an hgweb config's `[paths]` and `[collections]` name. It blocks."""

import os
from collections.abc import Iterator
from contextlib import suppress

from aiohg_storage._base import printable
from aiohg_storage._config import Hgrc


class WebPaths:
    """`shared` is every file that hgweb reads, and `own` the config alone."""

    def __init__(self, shared: Hgrc, own: Hgrc) -> None:
        self.places: dict[str, str] = {}  # by name, in hgweb's order; the last path given wins
        self.faults: list[str] = []  # entries that lead nowhere
        # The `[paths]` of any other hgrc are where hg pushes to.
        for hgrc, section in ((shared, "hgweb-paths"), (own, "paths")):
            for name in hgrc.section(section):
                for path in hgrc.get_list(section, name):
                    self._add_entry(name, path)
        for prefix, folder in shared.section("collections").items():
            for path in self._search(f"[collections] {prefix}", folder, nested=False):
                self._add(os.path.normpath(path).removeprefix(prefix), path)

    def _add_entry(self, name: str, path: str) -> None:
        folder, last = os.path.split(path)
        if last in ("*", "**"):
            folder = os.path.abspath(folder)
            for found in self._search(f"[paths] {name}", folder, nested=last == "**"):
                self._add(f"{name.strip('/')}/{found.removeprefix(folder).lstrip('/')}", found)
        elif os.path.isdir(os.path.join(path, ".hg")):
            self._add(name, path)
        else:
            where = os.path.abspath(path)
            self.faults.append(printable(f"[paths] {name}: there is no repository at {where}"))

    def _add(self, name: str, path: str) -> None:
        name = name.strip("/")
        if not name.startswith("static/"):  # where hgweb has its own files
            self.places[name] = os.path.abspath(path)

    def _search(self, entry: str, folder: str, nested: bool) -> list[str]:
        try:
            os.scandir(folder).close()
            return list(_walk(folder, nested, {_identity(folder)}))
        except (OSError, ValueError, RecursionError) as error:
            cause = getattr(error, "strerror", None) or error
            self.faults.append(printable(f"{entry}: cannot search {folder}: {cause}"))
            return []


def _identity(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino


def _subfolders(folder: str) -> list[os.DirEntry[str]]:
    found = []
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(OSError):
                if entry.is_dir():
                    found.append(entry)
    return sorted(found, key=lambda entry: os.fsencode(entry.name))


def _walk(folder: str, nested: bool, seen: set[tuple[int, int]]) -> Iterator[str]:
    """As in hgweb, a folder that symlinks give several names has only the first one met.

    A symlink that stands directly in a working directory is not followed, and behind any
    other, `**` means `*`.
    """
    children = _subfolders(folder)
    later = []
    if any(child.name == ".hg" for child in children):
        yield folder
        if os.path.isdir(queue := os.path.join(folder, ".hg", "patches")):
            yield from [queue] if os.path.isdir(f"{queue}/.hg") else []
        if nested:
            later = [c.path for c in children if c.name != ".hg" and not c.is_symlink()]
    else:
        for child in children:
            with suppress(OSError):
                if (identity := _identity(child.path)) in seen:
                    continue
                seen.add(identity)
                if child.is_symlink():
                    yield from _walk(child.path, False, seen)
                else:
                    later.append(child.path)
    for path in later:
        yield from _walk(path, nested, seen)
