"""Mercurial's settings files.

The grammar is hg's, with one leniency: hg rejects an indented line that continues nothing,
and we read it as if it were not indented.
"""

import os
import re
from collections.abc import Iterable, Iterator

from ._errors import ConfigError, printable, quoted
from ._store import disk
from ._textfile import decode_lines

_MAX_INCLUDE_DEPTH = 20
_SECTION = re.compile(r"\[([^\[\]]+)\]")
_LIST_ITEM = re.compile(r'"((?:\\"|[^"])*)"(?=[\s,]|$)|([^\s,]+)')
_TRUE = {"1", "yes", "true", "on", "always"}
_FALSE = {"0", "no", "false", "off", "never"}


def parse_bool(value: str) -> bool | None:
    word = value.strip().lower()
    return True if word in _TRUE else False if word in _FALSE else None


def as_value(text: str) -> str:
    """Text on one line, to write after `key =`. Whatever a file cannot hold becomes a space."""
    return re.sub("[\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udc7f\udd00-\udfff]+", " ", text).strip()


class Hgrc:
    """The merged contents of some hgrc files. Later files win; missing ones are skipped."""

    def __init__(self, paths: Iterable[str | os.PathLike[str]] = ()) -> None:
        self._sections: dict[str, dict[str, str]] = {}
        # Every path tried, and how it stood just before, so that callers can watch for changes.
        self.sources: list[str] = []
        self.stamps: list[disk.Stamp | None] = []
        self._layers: dict[tuple[str, str], int] = {}  # which of `paths` last set each key
        self._layer = 0
        for path in paths:
            self._layer += 1
            self._read(os.fspath(path), depth=0)

    def section(self, name: str) -> dict[str, str]:
        return self._sections.get(name, {})

    def get(self, section: str, *spellings: str) -> str | None:
        """The later file wins, however it spells the key. Within one, the earlier spelling."""
        values = self.section(section)
        present = [key for key in spellings if key in values]
        if not present:
            return None
        return values[max(present, key=lambda key: self._layers[section, key])]

    def swallowed_lines(self) -> Iterator[tuple[str, str]]:
        """Each indented line that continues a value, after the key that it went to."""
        for values in self._sections.values():
            for key, value in values.items():
                yield from ((key, line) for line in value.split("\n")[1:])

    def get_bool(self, section: str, *spellings: str, default: bool) -> bool:
        value = self.get(section, *spellings)
        if value is None:
            return default
        parsed = parse_bool(value)
        if parsed is None:
            raise ConfigError(f"{section}.{spellings[0]} must be true or false: {quoted(value)}")
        return parsed

    def get_list(self, section: str, *spellings: str) -> list[str]:
        """Items are split at commas and spaces, unless they stand in double quotes."""
        items = _LIST_ITEM.findall(self.get(section, *spellings) or "")
        return [bare or inside.replace('\\"', '"') for inside, bare in items]

    def has_extension(self, name: str) -> bool:
        value = self.get("extensions", name, f"hgext.{name}", f"hgext/{name}", f"hgext3rd.{name}")
        return value is not None and not value.startswith("!")

    def _read(self, path: str, depth: int) -> None:
        self.sources.append(path)
        name = printable(os.path.basename(path))
        try:
            self.stamps.append(disk.stamp(path))
            with open(path, "rb") as file:
                raw = file.read()
        except (FileNotFoundError, NotADirectoryError):
            return
        except OSError as error:
            raise ConfigError(f"cannot read {name}: {error.strerror}") from error
        section = ""
        values = self._sections.setdefault(section, {})
        key, key_indent = None, 0
        for number, line in enumerate(decode_lines(raw, name), 1):
            text = line.strip()
            indent = len(line) - len(line.lstrip())
            if key and text and indent > key_indent:
                values[key] += "\n" + text
            elif not text:
                key = None
            elif text[0] in "#;":
                continue
            elif match := re.fullmatch(r"%include\s+(.+)", text):
                if depth >= _MAX_INCLUDE_DEPTH:
                    raise ConfigError(f"{name}, line {number}: %include goes round in a circle")
                target = os.path.expanduser(os.path.expandvars(match[1]))
                self._read(os.path.join(os.path.dirname(path), target), depth + 1)
                key = None
            elif match := re.match(r"%unset\s+(\S+)", text):
                values.pop(match[1], None)
                key = None
            elif match := _SECTION.match(text):
                section = match[1].strip()
                values = self._sections.setdefault(section, {})
                key = None
            elif "=" in text[1:]:
                key, _, value = (part.strip() for part in text.partition("="))
                values.pop(key, None)  # hooks run in the order of their last definition
                values[key], key_indent = value, indent
                self._layers[section, key] = self._layer
            else:
                # The line itself is left out: it may hold a password.
                raise ConfigError(f"{name}, line {number}: expected '[section]' or 'key = value'")
