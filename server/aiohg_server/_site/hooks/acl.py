"""The rules of hg's acl extension: who may change which paths, branches and bookmarks.

As in hg, they act only through a hook that names the extension. A deny section wins, and an allow
section that exists, even empty, refuses all that it does not list.
"""

import grp
import os
import re
from collections.abc import Callable, Iterator
from functools import partial

from aiohg_storage import Changeset, ConfigError, RefusedError
from aiohg_storage._base import NULL_REV, Rev, encode_name, quoted
from aiohg_storage._config import Hgrc, ShellHook, patterns
from aiohg_storage._history import View, manifest
from aiohg_storage._revlog import diff_sorted

TYPES = ("pretxnchangegroup", "prepushkey")
_COMMAND = re.compile(r"python:\s*(?:(?:hgext[._])?acl\.|\S*/hgext/acl\.py:)hook")
_Test = Callable[[bytes], bool]


def is_hook(hook: ShellHook) -> bool:
    return _COMMAND.fullmatch(hook.command) is not None


class Acl:
    """For one user. Anonymous pushers have the empty name."""

    def __init__(self, hgrc: Hgrc, user: str) -> None:
        self._own = self._hgrc = hgrc
        self._user = user
        if extra := hgrc.get("acl", "config"):
            if not os.path.isfile(extra):  # hg would go on without its rules
                raise ConfigError(f"the file that acl.config names is missing: {quoted(extra)}")
            self._hgrc = Hgrc([*hgrc.paths, extra], trust_all=True)

    def check_changesets(self, view: View, revs: range) -> None:
        if self._own.get("acl", "sources") is not None and (
            "serve" not in self._own.get_list("acl", "sources")
        ):
            return
        branches = self._rule(self._hgrc, ".branches", _among)
        paths = self._rule(self._hgrc, "", _matching)
        has_paths = any(self._hgrc.has_section(f"acl.{verb}") for verb in ("allow", "deny"))
        for rev, changeset in zip(revs, view.changesets(revs), strict=True):
            branches("branch ", encode_name(changeset.branch), changeset.node.short)
            for path in sorted(_touched(view, rev, changeset)) if has_paths else ():
                paths("", path, changeset.node.short)

    def check_bookmark(self, name: str, new: str) -> None:
        self._rule(self._own, ".bookmarks", _among)("bookmark ", encode_name(name), new)

    def _rule(
        self, hgrc: Hgrc, kind: str, make_test: Callable[[list[str]], _Test]
    ) -> Callable[[str, bytes, str], None]:
        def test(section: str) -> _Test | None:
            ours = [key for key, who in hgrc.section(section).items() if self._is_named(hgrc, who)]
            return make_test(ours) if hgrc.has_section(section) else None

        return partial(self._judge, test(f"acl.deny{kind}"), test(f"acl.allow{kind}"))

    def _judge(
        self, denied: _Test | None, allowed: _Test | None, what: str, name: bytes, node: str
    ) -> None:
        is_denied = denied is not None and denied(name)
        if is_denied or (allowed is not None and not allowed(name)):
            verdict = "denied" if is_denied else "not allowed"
            user, thing = (f'"{quoted(text)[1:-1]}"' for text in (self._user, name))
            raise RefusedError(f'acl: user {user} {verdict} on {what}{thing} (changeset "{node}")')

    def _is_named(self, hgrc: Hgrc, who: str) -> bool:
        """`*` alone is everyone, `@NAME` a group, and `!` before either is everyone else."""
        if who == "*":
            return True
        for word in who.replace(",", " ").split():
            name = word.removeprefix("!")
            members = _group(hgrc, name[1:]) if name.startswith("@") else [name]
            if (self._user in members) != word.startswith("!"):
                return True
        return False


def _group(hgrc: Hgrc, name: str) -> list[str]:
    try:
        return hgrc.get_list("acl.groups", name) or grp.getgrnam(name).gr_mem
    except (KeyError, ValueError):
        raise RefusedError(f"acl: group {quoted(name)} is undefined") from None


def _among(names: list[str]) -> _Test:
    listed = set(map(encode_name, names))
    return lambda name: name in listed or b"*" in listed


def _matching(listed: list[str]) -> _Test:
    split = (patterns.split(pattern, "glob") for pattern in listed)
    tests = [patterns.matcher(kind, encode_name(text)) for kind, text in split]
    return lambda path: any(test(path) for test in tests)


def _touched(view: View, rev: Rev, changeset: Changeset) -> set[bytes]:
    """Its list of files is the pusher's word, so the manifests are asked too."""
    manifests = view.manifests()
    text = view.manifest_text(rev, manifests)
    parents = [view.manifest_text(p, manifests) for p in view.index.parents(rev) or [NULL_REV]]

    def changed(before: bytes) -> Iterator[bytes]:
        for change in (diff_sorted(before, text), diff_sorted(text, before)):
            for path in manifest.paths_written(change):
                old, new = manifest.find(before, path), manifest.find(text, path)
                # In a merge, a file may take its flag from one side and its content from the other.
                if old != new and not (parents[1:] and old and new and old.node == new.node):
                    yield path

    return set.intersection(*(set(changed(parent)) for parent in parents)).union(changeset.files)
