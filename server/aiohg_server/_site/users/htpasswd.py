"""The htpasswd file: lines `NAME:HASH`, and comments."""

from pathlib import Path
from typing import NamedTuple

from aiohg_storage import ConfigError
from aiohg_storage._base import decode_lines, encode_name, is_utf8, quoted

from . import hashes
from .files import editing, replace


class Users(NamedTuple):
    hashes: dict[str, str]
    warnings: list[str]


def _lines(path: Path) -> list[str]:
    try:
        return decode_lines(path.read_bytes(), path.name)
    except OSError as error:
        raise ConfigError(f"cannot read {path.name}: {error.strerror}") from error


def _entry(line: str) -> tuple[str, str] | None:
    if not line.strip() or line.lstrip().startswith("#"):
        return None
    name, _, rest = line.partition(":")
    return name.strip(), rest.partition(":")[0].strip()  # a third field is a comment


def read(path: Path) -> Users:
    """A line that cannot be used locks out its user, and nobody else. The first entry wins."""
    users = Users({}, [])
    seen = set()
    for number, entry in enumerate(map(_entry, _lines(path)), 1):
        if entry is None or entry[0] in seen:
            continue
        seen.add(entry[0])
        if entry[0] and hashes.is_supported(entry[1]):
            users.hashes[entry[0]] = entry[1]
            if not is_utf8(entry[0]):
                users.warnings.append(
                    f"{path.name}, line {number}: the name is not UTF-8, so only a client that "
                    "sends the same bytes can log in; save the file as UTF-8"
                )
        else:
            users.warnings.append(
                f"{path.name}, line {number}: ignored, as it is not NAME:HASH with a bcrypt, apr1 "
                "or SHA hash; set the password again with `aiohg-server user add`"
            )
    return users


def check_name(name: str) -> None:
    if not name.isprintable() or not name or name[0] in "#@" or set(name) & set(':,*" '):
        raise ConfigError(
            f'{quoted(name)} cannot be a user name: it may hold no space or :,*" and not start '
            "with # or @"
        )


def update(path: Path, name: str, stored: str | None) -> bool:
    """Set or remove a user's hash, atomically. Returns whether the user existed."""
    with editing(path) as path:
        lines = _lines(path) if stored is None or path.exists() else []
        kept = [line for line in lines if (_entry(line) or ("",))[0] != name]
        existed = len(kept) < len(lines)
        while kept and not kept[-1].strip():
            kept.pop()
        if stored is not None:
            kept.append(f"{name}:{stored}")
        if existed or stored is not None:
            replace(path, encode_name("".join(line + "\n" for line in kept)))
        return existed
