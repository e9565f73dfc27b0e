"""The primary's rules for a repository, kept on the mirror as a file that its hgrc includes."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from aiohg_storage import AiohgError
from aiohg_storage._base import disk_errors, encode_name
from aiohg_storage._config import Hgrc, as_value
from aiohg_storage._store import disk

from .._site.mirrored import RULES_FILE, is_mirrored

_INCLUDE = f"\n%include {RULES_FILE}\n".encode()
_GATE = "topic.server-gate-topic-changesets"
_PUBLISH_BARE = "topic.publish-bare-branch"


@dataclass(frozen=True, kw_only=True)
class Rules:
    allow_read: Sequence[str] = ("*",)
    deny_read: Sequence[str] = ()
    allow_pull: bool = True
    hidden: bool = False
    publishing: bool = True
    description: str = ""
    censored: str = ""  # the primary's digest of what it had censored when we copied it
    withdrawn: bool = False
    evolving: bool = False
    topics: bool = False
    gated: bool = False
    publish_bare: bool = False

    def text(self) -> bytes:
        """What restricts nothing is left unsaid, so that the mirror's own rules still apply."""
        nobody = self.withdrawn or not self.allow_read
        restrictions = {
            "allow_read": "" if "*" in self.allow_read else _names(self.allow_read),
            "deny_read": "*" if nobody else _names(self.deny_read),
            "allow-pull": "" if self.allow_pull else "False",
            "hidden": "True" if self.hidden else "",
        }
        lines = [
            "# Written by the mirror from its primary's rules. Changes here are overwritten.",
            "[web]",
            *(f"{key} = {value}" for key, value in restrictions.items() if value),
            f"description = {as_value(self.description)}",
            "[phases]",
            f"publish = {self.publishing}",
            "[experimental]",
            f"evolution.createmarkers = {self.evolving}",  # or hg warns of the markers it finds
            f"evolution.exchange = {self.evolving}",
            *[f"{_GATE} = True"] * self.gated,
            *[f"{_PUBLISH_BARE} = True"] * self.publish_bare,
            *["[extensions]", "topic ="] * self.topics,
            "[aiohg]",
            f"censored = {as_value(self.censored)}",
            f"withdrawn = {self.withdrawn}",
        ]
        return encode_name("\n".join(lines) + "\n")


def _names(names: Sequence[str]) -> str:
    return ", ".join('"{}"'.format(as_value(name).replace('"', '\\"')) for name in names)


def _is_included(repository: str | Path) -> bool:
    with suppress(OSError):
        return _INCLUDE in disk.read(os.fsencode(repository) + b"/.hg/hgrc")
    return False


def is_copy(repository: str | Path) -> bool:
    """Whether the mirror may write to it. One that has lost its rules still asks for them."""
    return is_mirrored(repository) or _is_included(repository)


def in_force(repository: Path) -> bytes | None:
    """The text of the rules, if it can be read and the hgrc includes it."""
    with suppress(OSError):
        if _is_included(repository):
            return disk.read(os.fsencode(repository / ".hg" / RULES_FILE))
    return None


def _recorded(repository: Path) -> Rules:
    """What depends on the history that we hold. A damaged file says no more than an empty one."""
    try:
        old = Hgrc([repository / ".hg" / RULES_FILE])
        return Rules(
            publishing=old.get_bool("phases", "publish", default=True),
            evolving=old.get_bool("experimental", "evolution.exchange", default=False),
            topics=old.has_extension("topic"),
            gated=old.get_bool("experimental", _GATE, default=False),
            publish_bare=old.get_bool("experimental", _PUBLISH_BARE, default=False),
            withdrawn=old.get_bool("aiohg", "withdrawn", default=False),
            censored=old.get("aiohg", "censored") or "",
        )
    except (AiohgError, OSError):
        return Rules()


def recorded_censorship(repository: Path) -> str:
    return _recorded(repository).censored


def withdraw(repository: Path) -> None:
    """Stop serving it. The data stays, since it may be the last copy."""
    if is_copy(repository):
        write(repository, Rules(withdrawn=True, censored=recorded_censorship(repository)))


def update_access(repository: Path, rules: Rules) -> None:
    """Write the rules, except those that must wait for the history. A withdrawal stays."""
    if not (old := _recorded(repository)).withdrawn:
        rules = replace(rules, topics=old.topics, gated=old.gated, publish_bare=old.publish_bare)
        write(repository, replace(rules, publishing=old.publishing, evolving=old.evolving))


def write(repository: Path, rules: Rules) -> None:
    """Durably, since data that the rules protect may follow."""
    folder = os.fsencode(repository / ".hg")
    path, hgrc, text = folder + b"/" + RULES_FILE.encode(), folder + b"/hgrc", rules.text()
    with disk_errors("write the mirror's rules"):
        disk.remove_folder(path)
        if disk.read(path) != text:
            disk.create(path + b".tmp", [text], None)
            disk.sync([path + b".tmp"])
            os.rename(path + b".tmp", path)
            disk.sync([folder])
        if _INCLUDE not in disk.read(hgrc):
            disk.append(hgrc, [_INCLUDE])
            disk.sync([hgrc, folder])
