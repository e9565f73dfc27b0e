"""From logical store names (`data/PATH.i`) to file names that are safe on any file system."""

import re
from hashlib import sha1

_MAX_PATH = 120
_HASHED_DIRECTORY = 8
_HASHED_DIRECTORIES = 68
_RESERVED = re.compile(rb"(?:aux|con|prn|nul|com[1-9]|lpt[1-9])(?:\.|\Z)")
_NOT_PLAIN = re.compile(rb"[^a-z0-9./-]")
_MAYBE_SPECIAL = re.compile(rb"/(?:[. ]|(?<=[. ]/)|aux|con|prn|nul|com|lpt)")
_DIRECTORY_SUFFIX = re.compile(rb"\.(i|d|hg)/")
_ESCAPED_SUFFIX = re.compile(rb"\.(i|d|hg)\.hg/")


def _escape(byte: int) -> bytes:
    return b"~%02x" % byte


def _byte_table(keep_case_apart: bool) -> list[bytes]:
    table = []
    for byte in range(256):
        char = bytes([byte])
        if byte < 32 or byte >= 126 or char in b'\\:*?"<>|':
            char = _escape(byte)
        elif char.isupper() or char == b"_":
            char = b"_" + char.lower() if keep_case_apart else char.lower()
        table.append(char)
    return table


_REVERSIBLE = _byte_table(keep_case_apart=True)
_LOWERCASE = _byte_table(keep_case_apart=False)


def encode_directories(name: bytes) -> bytes:
    """Keep a directory called `x.i` apart from the revlog of a file called `x`."""
    return _DIRECTORY_SUFFIX.sub(_with_suffix, name)


def _with_suffix(found: re.Match[bytes]) -> bytes:
    return found[0][:-1] + b".hg/"


def decode_directories(name: bytes) -> bytes:
    return _ESCAPED_SUFFIX.sub(rb".\1/", name) if b".hg/" in name else name


def encode_basic(name: bytes) -> bytes:
    """The encoding of a store without `fncache`."""
    return _NOT_PLAIN.sub(lambda found: _REVERSIBLE[found[0][0]], encode_directories(name))


def encode_fncache(name: bytes, dotencode: bool) -> bytes:
    encoded = encode_basic(name)
    if _MAYBE_SPECIAL.search(b"/" + encoded + b"/"):
        encoded = b"/".join(_component(part, dotencode) for part in encoded.split(b"/"))
    return encoded if len(encoded) <= _MAX_PATH else _hashed(encode_directories(name), dotencode)


def _component(part: bytes, dotencode: bool) -> bytes:
    if not part:
        return part
    if dotencode and part[0] in b". ":
        part = _escape(part[0]) + part[1:]
    elif _RESERVED.match(part):
        part = part[:2] + _escape(part[2]) + part[3:]
    if part[-1] in b". ":
        part = part[:-1] + _escape(part[-1])
    return part


def _hashed(name: bytes, dotencode: bool) -> bytes:
    digest = sha1(name, usedforsecurity=False).hexdigest().encode()
    lowered = b"".join(map(_LOWERCASE.__getitem__, name[len(b"data/") :]))
    *directories, base = (_component(part, dotencode) for part in lowered.split(b"/"))
    kept = b""
    for directory in directories:
        cut = directory[:_HASHED_DIRECTORY]
        if cut[-1:] in (b".", b" "):
            cut = cut[:-1] + b"_"
        if len(kept) + len(cut) > _HASHED_DIRECTORIES:
            break
        kept += cut + b"/"
    stem, dot, extension = base.rpartition(b".")
    ending = digest + (dot + extension if stem.strip(b".") else b"")
    room = _MAX_PATH - len(b"dh/" + kept + ending)
    return b"dh/" + kept + base[: max(room, 0)] + ending
