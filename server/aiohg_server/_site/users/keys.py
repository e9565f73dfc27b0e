"""OpenSSH's authorized_keys file: our users' lines, among others that are left as they are."""

import base64
import hashlib
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from aiohg_storage import ConfigError
from aiohg_storage._base import decode_name, disk_errors, encode_name, quoted

from .files import editing, replace

# How many fields follow the type in a key's bytes.
_FIELDS = {
    "ssh-ed25519": 1,
    "ssh-rsa": 2,
    "ecdsa-sha2-nistp256": 2,
    "ecdsa-sha2-nistp384": 2,
    "ecdsa-sha2-nistp521": 2,
    "sk-ssh-ed25519@openssh.com": 2,
    "sk-ecdsa-sha2-nistp256@openssh.com": 3,
}
_LEAST_RSA_BITS = 1024  # which sshd takes
_OPTIONS = re.compile(r'((?:[^\s"]|"(?:\\"|[^"])*+")++)\s+(.*)')
_COMMAND = re.compile(r'(?:^|,)command="((?:\\"|[^"])*+)"')


class Key(NamedTuple):
    kind: str
    blob: bytes
    comment: str

    @property
    def fingerprint(self) -> str:
        """As `ssh-keygen -l` shows it."""
        return "SHA256:" + base64.b64encode(hashlib.sha256(self.blob).digest()).decode().rstrip("=")


def parse(text: str) -> Key:
    """One public key, with nothing before or after it."""
    text = text.removeprefix("\ufeff").strip()
    if "PRIVATE KEY" in text:
        raise ConfigError("that is a private key: give the public one, whose file ends in .pub")
    if not text.replace("\t", " ").isprintable():
        raise ConfigError("give one public key, on one line, with no control characters")
    if (key := _key(text)) is None:
        raise ConfigError(
            "that is not an OpenSSH public key: it must be TYPE BASE64 [COMMENT], with no options, "
            "and of the type ed25519, ecdsa or rsa"
        )
    return key


def _key(text: str) -> Key | None:
    kind, encoded, comment, *_ = *text.split(maxsplit=2), "", "", ""
    try:
        rest = blob = base64.b64decode(encoded, validate=True)
    except ValueError:
        return None
    fields: list[bytes] = []
    while len(rest) >= (end := 4 + int.from_bytes(rest[:4])) and len(fields) < 8:
        fields.append(rest[4:end])
        rest = rest[end:]
    if rest or len(fields) - 1 != _FIELDS.get(kind) or fields[0] != kind.encode():
        return None
    if "ed25519" in kind:
        sound = len(fields[1]) == 32
    elif kind == "ssh-rsa":  # a padded number would be the same key under another fingerprint
        sound = int.from_bytes(fields[2]).bit_length() >= _LEAST_RSA_BITS and all(
            len(field) == int.from_bytes(field).bit_length() // 8 + 1 for field in fields[1:]
        )
    else:
        sizes = {b"nistp256": 65, b"nistp384": 97, b"nistp521": 133}
        sound = fields[1] in fields[0] and len(fields[2]) == sizes.get(fields[1])
    return Key(kind, blob, comment.strip()) if sound else None


def _entry(line: str) -> tuple[str | None, Key | None]:
    """The user, if the line is ours, and its key."""
    line = line.strip()
    if line.startswith("#"):
        return None, None
    if (key := _key(line)) or not (split := _OPTIONS.fullmatch(line)):
        return None, key
    user = None
    if command := _COMMAND.search(split[1]):
        with suppress(ValueError, IndexError):
            words = shlex.split(command[1].replace('\\"', '"'))
            if words[0].endswith("aiohg-server") and words[1] == "ssh":
                joined = (word[7:] for word in words if word.startswith("--user="))
                user = next(joined, None) or words[words.index("--user") + 1]
    return user, _key(split[2])


def _lines(path: Path) -> list[str]:
    with disk_errors(f"read {path.name}"):
        text = decode_name(path.read_bytes()) if path.exists() else ""
    return text.removesuffix("\n").split("\n") if text else []


def _write(path: Path, lines: list[str]) -> None:
    replace(path, encode_name("".join(line + "\n" for line in lines)), 0o600)


def listed(path: Path) -> list[tuple[str, Key]]:
    return [(user, key) for user, key in map(_entry, _lines(path)) if user and key]


def add(path: Path, user: str, key: Key, command: Sequence[str]) -> bool:
    """Returns whether the user had the key already, in which case its line is renewed."""
    forced = shlex.join([*command, f"--user={user}"])
    if not forced.isprintable():
        raise ConfigError("a setting with a control character cannot go into authorized_keys")
    options = 'restrict,command="{}"'.format(forced.replace('"', '\\"'))
    with disk_errors(f"write {path.name}"):
        path.parent.mkdir(0o700, exist_ok=True)
    with editing(path) as path:
        lines, kept = _lines(path), []
        for number, line in enumerate(lines, 1):
            owner, other = _entry(line)
            if other is None or other.blob != key.blob:
                kept.append(line)
            elif owner != user:  # sshd would go by the first
                whose = f"belongs to {quoted(owner)}" if owner else "is there for another purpose"
                raise ConfigError(f"{path.name}, line {number}: that key {whose}")
        encoded = base64.b64encode(key.blob).decode()
        _write(path, [*kept, f"{options} {key.kind} {encoded} {key.comment}".rstrip()])
        return len(kept) < len(lines)


def remove(path: Path, user: str, fingerprint: str | None = None) -> list[Key]:
    """That key of the user's, or all of them."""
    with editing(path) as path:
        kept, removed = [], []
        for line in _lines(path):
            owner, key = _entry(line)
            if key and owner == user and fingerprint in (None, key.fingerprint):
                removed.append(key)
            else:
                kept.append(line)
        if removed:
            _write(path, kept)
        return removed
