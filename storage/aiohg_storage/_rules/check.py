"""Finding the settings in an hgrc that stand in the way of an action."""

import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from .._base.errors import RefusedError, printable, quoted
from .._config.hgrc import Hgrc
from .table import EXTENSIONS, SETTINGS, THIRD_PARTY, UNKNOWN_EXTENSION, Rule


class Objection(NamedTuple):
    name: str  # by which it can be waived
    cause: str


def _matches(patterns: str, name: str) -> bool:
    # Compiling a pattern costs more than all the rest, so few are.
    return any(
        pattern in (name, "*")
        or (("*" in pattern or "?" in pattern) and fnmatchcase(name, pattern))
        for pattern in patterns.split()
    )


def rule_for(section: str, key: str) -> Rule | None:
    matching = (r for r in SETTINGS if section in r.section.split() and _matches(r.keys, key))
    return next(matching, None)


def plain_value(value: str) -> str:
    return " ".join(value.lower().split())


def enabled_extensions(hgrc: Hgrc) -> dict[str, str]:
    """Each one's name, and its path if it is given by one."""
    found = {}
    for key, path in hgrc.section("extensions").items():
        name = re.sub(r"^hgext(3rd)?[./]", "", key)
        if ":" not in key and not path.startswith("!"):
            found[name] = os.path.expanduser(os.path.expandvars(path))
    return found


def extension_rule(name: str, path: str = "") -> Rule:
    """A familiar name counts only if its path, if any, leads to that extension too."""
    stem = re.sub(r"(/__init__)?\.py$|/+$", "", path)
    if not path or stem.endswith(f"/{name}" if name in THIRD_PARTY else f"/hgext/{name}"):
        for rule in EXTENSIONS:
            if name.partition(".")[0] in rule.keys.split():
                return rule
    return UNKNOWN_EXTENSION


def objections(hgrc: Hgrc, action: str) -> Iterator[Objection]:
    extensions = enabled_extensions(hgrc)
    for name, path in extensions.items():
        rule = extension_rule(name, path)
        if action in rule.actions.split() and (not rule.file or _has_file(hgrc, rule.file)):
            yield Objection(name, f"the {printable(name)} extension {rule.why}")
    for rule in SETTINGS:
        if action not in rule.actions.split() or rule.extension not in ("", *extensions):
            continue
        for section in rule.section.split():
            for key, value in hgrc.section(section).items():
                if _matches(rule.keys, key) and plain_value(value) not in rule.allowed:
                    name = f"{section}.{key}"
                    yield Objection(name, f"the setting {quoted(name)} {rule.why}")


def _has_file(hgrc: Hgrc, name: str) -> bool:
    return any(os.path.exists(os.path.join(os.path.dirname(p), name)) for p in hgrc.paths[-1:])


def refuse_unsupported(hgrc: Hgrc, action: str) -> None:
    """Raise if a user's setting that bears on `action` can be neither obeyed nor ignored."""
    waived = hgrc.get_list("aiohg", "waive")
    for name, cause in objections(hgrc, action):
        if name not in waived and "*" not in waived:
            raise RefusedError(
                f"{cause}, and aiohg cannot obey it: use hg, or go on without it by adding "
                f"{quoted(name)} to 'waive' under [aiohg] in hgrc"
            )
