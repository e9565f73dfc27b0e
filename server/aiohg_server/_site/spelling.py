"""Rules that hg would drop without a word, because of how they were typed.

Whoever typed one believes that it holds, so the repository is closed until it is mended.
"""

import re
from difflib import get_close_matches
from functools import lru_cache

from aiohg_storage import ConfigError
from aiohg_storage._base import quoted
from aiohg_storage._config import Hgrc
from aiohg_storage._rules import SETTINGS, Verdict, extension_rule, rule_for

GUARD_HOOKS = (
    *("pretxnopen", "prechangegroup", "pretxnchangegroup", "preoutgoing", "prepushkey"),
    *("prelistkeys", "pretxnclose", "pretxnclose-bookmark", "pretxnclose-phase"),
)
_OTHER_HOOKS = re.compile(
    r"(pre|post|fail)-(?!txn|change)[\w-]+|changegroup|outgoing|pushkey|listkeys|txnclose[\w-]*"
)
# For each key, the sections in which it is a rule.
_HOMES: dict[str, list[str]] = {hook: ["hooks"] for hook in GUARD_HOOKS} | {
    key: rule.section.split() for rule in SETTINGS if rule.guard for key in rule.keys.split()
}
_SECTIONS = {section for rule in SETTINGS for section in rule.section.split()}
_RULE_SECTIONS = sorted({"extensions", *(home for homes in _HOMES.values() for home in homes)})
_COMMON_WORDS = {"publish", "hidden", "view", "uncompressed"}  # which other sections may use too
_ACL_SECTIONS = sorted(section for section in _SECTIONS if section.startswith("acl."))
# Sections whose keys are the user's choice.
_FREE_NAMES = {"alias", "paths", "collections", "extensions", *_ACL_SECTIONS}


def _squashed(word: str) -> str:
    return re.sub(r"[^a-z0-9]", "", word.lower())


_BY_SQUASHED = {_squashed(key): key for key in reversed(_HOMES)}


def check(hgrc: Hgrc) -> None:
    for key, line in hgrc.swallowed_lines():
        name, equals, _ = (part.strip() for part in line.partition("="))
        is_header = re.fullmatch(r"\[\w+\]", line) and line[1:-1].lower() in _RULE_SECTIONS
        if is_header or (equals and _rule_like(name, exactly=True)):
            raise ConfigError(
                f"in hgrc, {quoted(name)} is indented, and so continues the value of "
                f"{quoted(key)}: remove the space before it"
            )
    for section, key, value in hgrc.items():
        if meant := _meant(section, key, value):
            where = f"under {quoted(f'[{section}]')}" if section else "before any section"
            raise ConfigError(
                f"in hgrc, {quoted(key)} {where} has no effect: did you mean {quoted(meant[1])} "
                f"under [{meant[0]}]?"
            )


def _rule_like(key: str, exactly: bool = False) -> str | None:
    """The rule that a key resembles. It may have a hook's suffix, or its section in front."""
    first, _, rest = key.partition(".")
    words = [key, rest if first.lower() in _RULE_SECTIONS else first]
    for word in map(_squashed, words):
        if word in _BY_SQUASHED:
            return _BY_SQUASHED[word]
    for word in () if exactly else map(_squashed, words):
        for near in get_close_matches(word, _BY_SQUASHED, n=1, cutoff=0.86):
            return _BY_SQUASHED[near]
    return None


@lru_cache(1024)
def _section_like(section: str) -> str | None:
    if section in _SECTIONS:
        return section
    return next(iter(get_close_matches(section.lower(), _RULE_SECTIONS, n=1, cutoff=0.65)), None)


@lru_cache(4096)
def _meant(section: str, key: str, value: str) -> tuple[str, str] | None:
    """The section and key of the rule that this was surely meant to be, if it is not one."""
    if section == "hooks":
        kind = re.split("[.:]", key)[0]
        if kind in GUARD_HOOKS or _OTHER_HOOKS.fullmatch(kind):
            return None
    elif section in _FREE_NAMES or ((known := rule_for(section, key)) and known.keys != "*"):
        return None
    if section not in _SECTIONS and section.lower().startswith("acl"):
        for meant in get_close_matches(section.lower(), _ACL_SECTIONS, n=1, cutoff=0.8):
            return meant, key
    near = _section_like(section)
    if near == "extensions" and not value.startswith("!"):
        rule = extension_rule(key.removeprefix("hgext."), value)
        return ("extensions", key) if rule.verdict is Verdict.REFUSED else None
    name = _rule_like(key, exactly=near not in _RULE_SECTIONS)
    if name is None or (name in _COMMON_WORDS and near not in _HOMES[name]):
        return None
    return _HOMES[name][0], name
