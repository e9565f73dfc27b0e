"""File patterns, as commands and `[merge-patterns]` take them: `KIND:TEXT`."""

import os
import re
from collections.abc import Callable

from .._base.errors import ConfigError, UnsupportedError, quoted
from .._base.node import decode_name, encode_name

_PATHS = ("relpath", "path", "filepath", "rootfilesin")
_EXPRESSIONS = ("glob", "rootglob", "relglob", "re", "relre")
_OTHERS = ("listfile", "listfile0", "set", "include", "subinclude")
_FLAGS = re.compile(r"(?:\(\?[aiLmsux]+\))+")
_GLOB_TOKEN = re.compile(r"\*\*/|\*\*|\\.|\[[!\]]?[^\]]*\]|.", re.DOTALL)
_GLOB_SYMBOLS = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "."}


def split(pattern: str, default: str) -> tuple[str, str]:
    kind, colon, text = pattern.partition(":")
    known = colon and kind in (*_PATHS, *_EXPRESSIONS, *_OTHERS)
    return (kind, text) if known else (default, pattern)


def glob_expression(glob: str) -> str:
    pieces, braces = [], 0
    for token in _GLOB_TOKEN.findall(os.path.normpath(glob)):
        if token == "{" or (braces and token in ",}"):
            pieces.append({"{": "(?:", ",": "|", "}": ")"}[token])
            braces += (token == "{") - (token == "}")
        elif token[0] == "[" and len(token) > 2:
            inside = token[1:-1].replace("\\", "\\\\").replace("[", "\\[").replace("^", "\\^")
            pieces.append(f"[^{inside[1:]}]" if inside[0] == "!" else f"[{inside}]")
        else:
            literal = token[1:] if len(token) == 2 and token[0] == "\\" else token
            pieces.append(_GLOB_SYMBOLS.get(token) or re.escape(literal))
    return "".join(pieces)


def unanchored(expression: str) -> str:
    """In hg, only the first alternative of `a|b` may begin in the middle of a path."""
    flags = found[0] if (found := _FLAGS.match(expression)) else ""
    return f"{flags}.*{expression.removeprefix(flags)}"


def matcher(kind: str, raw: bytes) -> Callable[[bytes], object]:
    """A test of a path. The caller has made `relpath` and `glob` relative to the root."""
    text = decode_name(raw)
    if kind in _PATHS:
        path = os.path.normpath(text)
        folder = "" if path == "." else re.escape(path + "/")
        expression = {"filepath": re.escape(path) + r"\Z", "rootfilesin": folder + r"[^/]+\Z"}.get(
            kind, rf"{folder}|{re.escape(path)}\Z"
        )
    elif kind in ("re", "relre"):
        expression = text if kind == "re" else unanchored(text)
    elif kind in _EXPRESSIONS:
        expression = ("(?:.*/)?" if kind == "relglob" else "") + glob_expression(text) + r"\Z"
    else:
        raise UnsupportedError(f"'{kind}:' patterns are not supported: {quoted(text)}")
    try:
        return re.compile(encode_name(expression)).match
    except re.error as error:
        raise ConfigError(f"bad pattern {quoted(f'{kind}:{text}')} ({error.msg})") from None
