"""A changeset as a patch that `hg import` takes, in git's extended form."""

import zlib
from base64 import b85encode
from collections.abc import Iterator
from hashlib import sha1

from aiohg_storage import ManifestEntry
from aiohg_storage._base import Rev, encode_name
from aiohg_storage._history import DEFAULT_BRANCH, View
from aiohg_storage._merge import is_binary

from . import diffs
from .diffs import Pair

_MAX_DIFFED = 16 << 20  # a larger text is given whole, as a binary is
_BASE85_LINE = 52
_LENGTH_LETTERS = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"


def patch(view: View, rev: Rev, only: bytes = b"") -> Iterator[bytes]:
    """Of every file, or of `only` that one."""
    changeset = view.changeset(rev)
    facts = [b"HG changeset patch", b"User " + changeset.raw_user]
    facts.append(b"Date %d %d" % (changeset.time, changeset.zone))
    if changeset.branch != DEFAULT_BRANCH:
        facts.append(b"Branch " + encode_name(changeset.branch))
    facts.append(b"Node ID " + changeset.node.hex().encode())
    facts += (b"Parent  " + parent.hex().encode() for parent in changeset.parents or [bytes(20)])
    yield b"".join(b"# %s\n" % fact for fact in facts) + changeset.raw_description + b"\n\n"
    pairs = [pair for pair in diffs.pairs(view, rev) if only in (b"", pair.path)]
    renamed = {p.old_path for p in pairs if p.old_path != p.path} & {
        p.path for p in pairs if not p.new
    }
    moving = set(renamed)
    for pair in pairs:
        if pair.new or pair.path not in renamed:
            yield _header(pair, b"rename" if pair.old_path in moving else b"copy")
            moving.discard(pair.old_path)
            yield from _body(view, pair)


def _mode(entry: ManifestEntry) -> bytes:
    return b"120000" if entry.symlink else b"100755" if entry.executable else b"100644"


def _header(pair: Pair, verb: bytes) -> bytes:
    lines = [b"diff --git a/%s b/%s" % (pair.old_path, pair.path)]
    if pair.old and pair.new and pair.old.flag != pair.new.flag:
        lines += (b"old mode " + _mode(pair.old), b"new mode " + _mode(pair.new))
    elif pair.new and not pair.old:
        lines.append(b"new file mode " + _mode(pair.new))
    elif pair.old and not pair.new:
        lines.append(b"deleted file mode " + _mode(pair.old))
    if pair.old_path != pair.path:
        lines += (b"%s from %s" % (verb, pair.old_path), b"%s to %s" % (verb, pair.path))
    return b"\n".join(lines) + b"\n"


def _needs_literal(text: bytes) -> bool:
    """`hg import` would take a final carriage return for part of the patch's own line ending."""
    return is_binary(text) or len(text) > _MAX_DIFFED or text.endswith(b"\r")


def _body(view: View, pair: Pair) -> Iterator[bytes]:
    before = view.file_content(pair.old_path, pair.old.node) if pair.old else b""
    after = view.file_content(pair.path, pair.new.node) if pair.new else b""
    if before == after:
        return
    if _needs_literal(before) or _needs_literal(after):
        yield from _literal(before, after)
        return
    for mark, name, entry in (
        (b"--- a/", pair.old_path, pair.old),
        (b"+++ b/", pair.path, pair.new),
    ):
        tab = b"\t" if b" " in name else b""
        yield mark + name + tab + b"\n" if entry else mark[:4] + b"/dev/null\n"
    for old_start, new_start, lines in diffs.hunks(before, after):
        old, new = (sum(line[0] != sign for line in lines) for sign in b"+-")
        yield b"@@ -%d,%d +%d,%d @@\n" % (old_start - (not old), old, new_start - (not new), new)
        yield b"".join(
            line if line.endswith(b"\n") else line + b"\n\\ No newline at end of file\n"
            for line in lines
        )


def _literal(before: bytes, after: bytes) -> Iterator[bytes]:
    ids = (
        sha1(b"blob %d\0" % len(text) + text).hexdigest() if text else "0" * 40
        for text in (before, after)
    )
    yield "index {}..{}\nGIT binary patch\nliteral {}\n".format(*ids, len(after)).encode()
    packed = zlib.compress(after)
    for at in range(0, len(packed), _BASE85_LINE):
        piece = packed[at : at + _BASE85_LINE]
        yield b"%c%s\n" % (_LENGTH_LETTERS[len(piece) - 1], b85encode(piece, pad=True))
    yield b"\n"
