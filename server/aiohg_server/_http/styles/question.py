"""What an address asks of a repository, read as hgweb reads it, and hgweb's words for a miss."""

import re
from contextlib import suppress
from dataclasses import replace

from aiohg_storage import UnknownRevisionError
from aiohg_storage._base import Rev, decode_name, encode_name
from aiohg_storage._history import manifest
from aiohg_storage._query import Deadline

from ..._browse import log
from ..._browse.text import readable
from ..errors import HttpError
from ..pages.address import Asked
from .versions import Version

_HEX = re.compile("[0-9a-f]{6,40}")


def missing(message: str) -> HttpError:
    return HttpError(404, message)


class Question:
    """Its methods block."""

    def __init__(self, asked: Asked) -> None:
        self.asked = asked
        self.view = asked.repository.view
        self.web = asked.repository.policy.web
        self.query = asked.address.query
        self.node = asked.address.node.replace("%2F", "/")

    def deadline(self, seconds: float | None = None) -> Deadline:
        return self.asked.browser.deadline(seconds)

    def text(self, raw: bytes | str) -> bytes:
        """A name or a message in the site's encoding. Paths and contents are never converted."""
        return readable(raw).encode(self.web.encoding, "replace")

    def typed(self, raw: bytes) -> str:
        """The opposite, for a part of the address."""
        with suppress(UnicodeError):
            return raw.decode(self.web.encoding)
        return decode_name(raw)

    def number(self, name: str, default: int) -> int:
        """hgweb passes over what is not a number."""
        with suppress(ValueError):
            return int(self.query.get(name, b""))
        return default

    def count(self, default: int) -> int:
        return min(max(self.number("revcount", default), 1), self.view.count + 1)

    def find(self, name: str) -> Rev:
        try:
            return log.find(self.view, self.typed(encode_name(name)))
        except UnknownRevisionError:
            raise missing(f"unknown revision '{name}'") from None

    def rev(self) -> Rev:
        name = self.node or decode_name(self.query.get("manifest", b"")) or "tip"
        return self.find(name.split(":", 1)[-1])

    def base(self, rev: Rev) -> Rev:
        """What a diff starts from: `BASE:REV` names it."""
        name, colon, _ = self.node.partition(":")
        return self.find(name) if colon else self.first_parent(rev)

    def first_parent(self, rev: Rev) -> Rev:
        return next(iter(self.view.index.parents(rev)), -1) if rev >= 0 else rev

    def path(self, needed: bool = True) -> bytes:
        parts: list[bytes] = []
        for part in self.asked.address.path.split(b"/"):
            if part == b"..":
                if not parts:
                    raise HttpError(403, "the path leads out of the repository")
                parts.pop()
            elif part not in (b"", b"."):
                parts.append(part)
        if parts and parts[0].lower() == b".hg":
            raise HttpError(403, f"path contains illegal component: {readable(b'/'.join(parts))}")
        if needed and not parts:
            raise missing("file not given")
        return b"/".join(parts)

    def version_at(self, rev: Rev, path: bytes) -> Version | None:
        entry = manifest.find(self.view.manifest_text(rev), path) if rev >= 0 else None
        return Version(self.view, rev, path, entry.node, entry.flag) if entry else None

    def not_there(self, rev: Rev, path: bytes) -> HttpError:
        return missing(f"{decode_name(path)}@{self.view.node(rev).hex()}: not found in manifest")

    def file_rev(self, or_changeset: bool = False) -> Rev:
        """The changeset of a file's page. Old links give the file's own node instead."""
        path, name = self.path(), self.node or decode_name(self.query.get("filenode", b""))
        if not name:
            raise missing("node or filenode not given")
        with suppress(HttpError):
            return self.find(name)
        if len(name) >= 6 and manifest.is_safe_path(path):
            index = self.view.filelog(path).index
            found = [n for n in range(len(index)) if index.node(n).hex().startswith(name)]
            rev = index.linkrevs[found[0]] if len(found) == 1 else self.view.count
            if rev < self.view.count and rev not in self.view.excluded:
                return rev
        if or_changeset:
            return self.rev()
        raise missing(f"revision not found: {name}")

    def plainly(self) -> Asked:
        """The same request, with a plain revision and path in place of hgweb's other spellings."""
        address = self.asked.address
        node = address.node or decode_name(self.query.get("manifest", b""))
        node = node or decode_name(self.query.get("filenode", b""))
        with suppress(HttpError):
            address = replace(address, path=self.path(needed=False))
            if address.path and _HEX.fullmatch(node):
                node = self.view.node(self.file_rev()).hex()
            elif self.typed(encode_name(node)) != node:
                node = self.view.node(self.find(node)).hex()
        return replace(self.asked, address=replace(address, node=node))

    def version(self) -> Version:
        rev, path = self.file_rev(), self.path()
        if (found := self.version_at(rev, path)) is None:
            raise self.not_there(rev, path)
        return found
