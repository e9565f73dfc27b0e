"""The `[web]` keys that describe a repository or a site, and grant nothing."""

import os
import re
from dataclasses import dataclass
from typing import NamedTuple, Self

from aiohg_storage import AiohgError
from aiohg_storage._base import encode_name
from aiohg_storage._config import Hgrc, parse_bool
from aiohg_storage._query import DiffOptions

SCRIPT_STYLES = ("json", "raw")
_FLAGS = {"i": re.I, "l": re.L, "m": re.M, "s": re.S, "u": re.U, "x": re.X}


class Substitution(NamedTuple):
    """A `[websub]` rule, for text that is already escaped as HTML."""

    pattern: re.Pattern[bytes]
    replacement: bytes


@dataclass(frozen=True, kw_only=True)
class Web:
    """A value that cannot be understood is left at its default, and named in `faults`."""

    name: str | None  # to show in place of the repository's path
    contact: str
    description: str
    labels: tuple[str, ...]
    encoding: str
    style: str  # of pages that name none: json, raw, or empty for our own look
    archive_subrepos: bool
    max_changes: int
    max_short_changes: int
    max_files: int
    comparison_context: int  # negative for the whole file
    websub: tuple[Substitution, ...]
    diff: DiffOptions
    annotate: DiffOptions
    # These count only in the files that the whole site shares: see `Site.web`.
    base_url: str
    prefix: str
    descend: bool
    collapse: bool
    motd: str
    faults: tuple[str, ...]

    @classmethod
    def read(cls, hgrc: Hgrc) -> Self:
        faults: list[str] = []

        def text(key: str) -> str:
            return hgrc.get("web", key) or ""

        def switch(key: str, default: bool) -> bool:
            if (value := parse_bool(text(key))) is None and text(key):
                faults.append(f"web.{key} is neither true nor false")
            return default if value is None else value

        def number(key: str, default: int) -> int:
            if re.fullmatch(r"[0-9]{1,9}", text(key)):
                return int(text(key))
            if text(key):
                faults.append(f"web.{key} is not a number")
            return default

        def options(section: str) -> DiffOptions:
            try:
                return DiffOptions.from_hgrc(hgrc, section)
            except AiohgError as error:
                faults.append(str(error))
                return DiffOptions()

        encoding = text("encoding") or "UTF-8"
        try:
            b"a".decode(encoding, "replace")
        except (LookupError, ValueError):
            faults.append("web.encoding names no known encoding")
            encoding = "UTF-8"
        rules = []
        for section in ("websub", "interhg"):
            for key, value in hgrc.section(section).items():
                if rule := _substitution(value):
                    rules.append(rule)
                else:
                    faults.append(f"{section}.{key} is not a valid s/PATTERN/REPLACEMENT/")
        is_whole = text("comparisoncontext") == "full"
        return cls(
            name=hgrc.get("web", "name"),
            contact=text("contact") or _author(hgrc),
            description=text("description"),
            labels=tuple(hgrc.get_list("web", "labels")),
            encoding=encoding,
            style=text("style") if text("style") in SCRIPT_STYLES else "",
            archive_subrepos=switch("archivesubrepos", False),
            max_changes=number("maxchanges", 10),
            max_short_changes=number("maxshortchanges", 60),
            max_files=number("maxfiles", 10),
            comparison_context=-1 if is_whole else number("comparisoncontext", 5),
            websub=tuple(rules),
            diff=options("diff"),
            annotate=options("annotate"),
            base_url=text("baseurl"),
            prefix=text("prefix"),
            descend=switch("descend", True),
            collapse=switch("collapse", False),
            motd=text("motd"),
            faults=tuple(faults),
        )


def _author(hgrc: Hgrc) -> str:
    return hgrc.get("ui", "username", "user") or os.environ.get("EMAIL", "")


def _substitution(rule: str) -> Substitution | None:
    """Any character may stand for the slashes, and is itself written after a backslash."""
    if len(rule) < 2 or rule[0] != "s":
        return None
    mark = rule[1]
    body, closed, letters = rule[2:].rpartition(mark)
    if not closed or set(letters) - set(_FLAGS):
        return None
    for cut in range(len(body) - 1, 0, -1):  # the last mark that is not escaped
        before = body[:cut]
        if body[cut] == mark and (not before.endswith("\\") or before.endswith("\\\\")):
            break
    else:
        return None
    escaped = re.compile(r"(?<!\\)\\" + re.escape(mark))
    pattern, replacement = (
        encode_name(escaped.sub(lambda _: mark, part)) for part in (before, body[cut + 1 :])
    )
    try:
        compiled = re.compile(pattern, _FLAGS.get(letters[-1:], 0))  # hgweb heeds only the last
        compiled.sub(replacement, b"")  # which checks the groups that it names
    except (re.error, ValueError, IndexError, OverflowError):
        return None
    return Substitution(compiled, replacement)
