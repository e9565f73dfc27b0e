"""`.hgignore`. A pattern that matches a folder ignores all that is in it."""

import os
import re
from collections.abc import Callable, Iterable, Iterator

from .._base.errors import ConfigError, printable
from .._base.node import encode_name
from .._base.textfile import decode_lines
from .._config.patterns import glob_expression, unanchored
from .._store import disk

_SYNTAXES = {
    **dict.fromkeys(("re", "regexp", "relre"), "regexp"),
    **dict.fromkeys(("glob", "relglob"), "glob"),
    **{name: name for name in ("rootglob", "include", "subinclude")},
}
_COMMENT = re.compile(r"((?:^|[^\\])(?:\\\\)*)#.*")
_MAX_DEPTH = 20


def matcher(root: bytes, extra_files: Iterable[bytes] = ()) -> Callable[[bytes], bool]:
    """Whether a path itself is ignored. The caller asks about its folders as it walks."""
    files = (os.path.join(root, name) for name in (b".hgignore", *extra_files))
    rules = [rule for path in files for rule in _rules(root, path, b"", 0)]
    return lambda path: any(
        path.startswith(under) and test(path[len(under) :]) for under, test in rules
    )


def _rules(
    root: bytes, path: bytes, under: bytes, depth: int
) -> Iterator[tuple[bytes, Callable[[bytes], object]]]:
    name, syntax = printable(os.path.basename(path)), "regexp"
    if depth > _MAX_DEPTH:
        raise ConfigError(f"{name} includes itself")
    content = disk.read(path) if os.path.isfile(path) else b""
    for number, line in enumerate(decode_lines(content, name), 1):
        pattern = _COMMENT.sub(r"\1", line).replace("\\#", "#").rstrip()
        prefix, colon, rest = pattern.partition(":")
        if colon and prefix == "syntax":
            syntax = _SYNTAXES.get(rest.strip(), syntax)  # hg passes over an unknown one
            continue
        kind, pattern = (
            (_SYNTAXES[prefix], rest) if colon and prefix in _SYNTAXES else (syntax, pattern)
        )
        if kind == "include":
            yield from _rules(
                root, os.path.join(root, under, encode_name(pattern)), under, depth + 1
            )
        elif kind == "subinclude":
            target = os.path.normpath(os.path.join(os.path.dirname(path), encode_name(pattern)))
            folder = os.path.relpath(os.path.dirname(target), root)
            yield from _rules(root, target, b"" if folder == b"." else folder + b"/", depth + 1)
        elif pattern:
            try:
                yield under, _compile(kind, pattern)
            except re.error as error:
                raise ConfigError(f"{name}, line {number}: bad pattern ({error.msg})") from None


def _compile(kind: str, pattern: str) -> Callable[[bytes], object]:
    if kind == "regexp":
        compiled = re.compile(encode_name(pattern))
        if "|" not in pattern:
            return compiled.search
        return re.compile(encode_name(unanchored(pattern))).match
    start = "" if kind == "rootglob" else "(?:.*/)?"
    return re.compile(encode_name(f"{start}{glob_expression(pattern)}(?:/|$)")).match
