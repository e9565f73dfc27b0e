"""The password hashes that htpasswd files hold. Checking one takes long, on purpose."""

import hmac
from base64 import b64encode
from hashlib import md5, sha1

import bcrypt

from aiohg_storage import ConfigError

_BCRYPT = ("$2a$", "$2b$", "$2y$")
_BCRYPT_MAX_PASSWORD = 72  # it reads no further, here or in Apache
_APR1 = "$apr1$"
_SHA = "{SHA}"
_ALPHABET = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
_APR1_GROUPS = ((0, 6, 12), (1, 7, 13), (2, 8, 14), (3, 9, 15), (4, 10, 5), (11,))


def is_supported(stored: str) -> bool:
    return stored.isascii() and stored.startswith((*_BCRYPT, _APR1, _SHA))


def make(password: bytes) -> str:
    if len(password) > _BCRYPT_MAX_PASSWORD:
        raise ConfigError(f"a password may have at most {_BCRYPT_MAX_PASSWORD} bytes")
    # `2y` is the same algorithm, under the name that Apache knows.
    return "$2y$" + bcrypt.hashpw(password, bcrypt.gensalt(11)).decode().removeprefix("$2b$")


def matches(password: bytes, stored: str) -> bool:
    if stored.startswith(_BCRYPT):
        try:
            return bcrypt.checkpw(password[:_BCRYPT_MAX_PASSWORD], stored.encode())
        except ValueError:
            return False
    if stored.startswith(_APR1):
        computed = _apr1(password, stored.removeprefix(_APR1).partition("$")[0][:8])
    else:
        computed = _SHA + b64encode(sha1(password).digest()).decode()
    return hmac.compare_digest(computed, stored)


def _apr1(password: bytes, salt_text: str) -> str:
    """Apache's variant of MD5-crypt."""
    salt, size = salt_text.encode(), len(password)
    mixed = md5(password + salt + password).digest()
    seed = password + _APR1.encode() + salt + (mixed * (size // 16 + 1))[:size]
    seed += b"".join(b"\0" if size >> bit & 1 else password[:1] for bit in range(size.bit_length()))
    digest = md5(seed).digest()
    for turn in range(1000):
        first, last = (password, digest) if turn % 2 else (digest, password)
        middle = (salt if turn % 3 else b"") + (password if turn % 7 else b"")
        digest = md5(first + middle + last).digest()
    text = ""
    for group in _APR1_GROUPS:
        value = int.from_bytes(bytes(digest[at] for at in group))
        text += "".join(_ALPHABET[value >> 6 * n & 63] for n in range(len(group) + 1))
    return f"{_APR1}{salt_text}${text}"
