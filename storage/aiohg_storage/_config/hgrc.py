"""Mercurial's settings files.

The grammar is hg's, with one leniency: hg rejects an indented line that continues nothing,
and we read it as if it were not indented.

As in hg, a file inside `.hg` counts only if it is the user's own, or if `[trusted]` in the files
before it names its owner. Otherwise anyone who can write a repository could run commands as
whoever reads it.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from glob import escape, glob

from .._base.errors import ConfigError, printable, quoted
from .._base.textfile import decode_lines
from .._store import disk
from .._store.store import hgrc_files

FilePath = str | os.PathLike[str]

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


def user_hgrc_paths() -> list[str]:
    """The system's and the account's files, found as hg finds them, in rising priority."""
    if (listed := os.environ.get("HGRCPATH")) is not None:
        places = [os.path.expandvars(place) for place in listed.split(os.pathsep) if place]
        places = [os.path.expanduser(place) for place in places]
    else:
        home = os.path.expanduser("~")
        config = os.environ.get("XDG_CONFIG_HOME", "")
        config = config if os.path.isabs(config) else os.path.join(home, ".config")
        places = ["/etc/mercurial/hgrc", "/etc/mercurial/hgrc.d"]
        places += [os.path.join(home, ".hgrc"), os.path.join(config, "hg", "hgrc")]
    paths = []
    for place in places:
        paths += sorted(glob(escape(place) + "/*.rc")) if os.path.isdir(place) else [place]
    return paths


def user_hgrc(root: FilePath | None, paths: Iterable[FilePath] | None = None) -> "Hgrc":
    """The user's files, or else `paths`, and then those of the repository at `root`."""
    own = [] if root is None or "HGRCSKIPREPO" in os.environ else hgrc_files(root)
    return Hgrc([*(user_hgrc_paths() if paths is None else paths), *own])


@cache
def _report_untrusted(path: str, user: str, group: str) -> None:
    import logging  # slow to import

    message = "not trusting %s, which belongs to user %s, group %s: see [trusted] in hgrc"
    logging.getLogger("aiohg.client").warning(message, printable(path), user, group)


class Hgrc:
    """The merged contents of some hgrc files. Later files win; missing ones are skipped."""

    def __init__(self, paths: Iterable[FilePath] = (), *, trust_all: bool = False) -> None:
        self.paths = [os.fspath(path) for path in paths]
        self._sections: dict[str, dict[str, str]] = {}
        # Every path tried, and how it stood just before, so that callers can watch for changes.
        self.sources: list[str] = []
        self.stamps: list[disk.Stamp | None] = []
        self._layers: dict[tuple[str, str], int] = {}  # which of `paths` last set each key
        self._files: dict[tuple[str, str], str] = {}
        self._layer = 0
        self._trusted: dict[str, set[str]] = {"users": set(), "groups": set()}
        foreign = []
        for path in self.paths:
            self._layer += 1
            if trust_all or self._trusts(path):
                self._read(path, depth=0)
                for kind, names in self._trusted.items():  # unlike other lists, these add up
                    names.update(self.get_list("trusted", kind))
            else:
                foreign.append(path)
        self.untrusted: Hgrc | None = None
        if foreign:
            with suppress(ConfigError):
                self.untrusted = Hgrc(foreign, trust_all=True)

    def _trusts(self, path: str) -> bool:
        if os.path.basename(os.path.dirname(path)) != ".hg":
            return True
        try:
            status = os.stat(path)
        except OSError:  # reading it will tell
            return True
        if status.st_uid == os.getuid():
            return True
        import grp
        import pwd

        user, group = str(status.st_uid), str(status.st_gid)
        with suppress(KeyError):
            user = pwd.getpwuid(status.st_uid).pw_name
        with suppress(KeyError):
            group = grp.getgrgid(status.st_gid).gr_name
        if self._trusted["users"] & {"*", user} or self._trusted["groups"] & {"*", group}:
            return True
        if self.get_bool("ui", "report_untrusted", default=True):
            _report_untrusted(path, user, group)
        return False

    def trusted(self, kind: str) -> set[str]:
        """The `users` or `groups` that any of the files trusts."""
        return self._trusted[kind]

    def watch(self, paths: Iterable[FilePath]) -> None:
        """Count these among the files whose change makes the settings out of date."""
        for path in paths:
            self.sources.append(os.fspath(path))
            self.stamps.append(disk.stamp(self.sources[-1]))

    def items(self) -> Iterator[tuple[str, str, str]]:
        """Every section, key and value."""
        for section, values in self._sections.items():
            yield from ((section, key, value) for key, value in values.items())

    def file_of(self, section: str, key: str) -> str:
        """The file that set a key."""
        return self._files[section, key]

    def has_section(self, name: str) -> bool:
        return name in self._sections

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
                self._layers[section, key], self._files[section, key] = self._layer, path
            else:
                # The line itself is left out: it may hold a password.
                raise ConfigError(f"{name}, line {number}: expected '[section]' or 'key = value'")
