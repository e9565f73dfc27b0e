"""Reading a revset into a tree. Each operator becomes a call of a function of that name."""

import codecs
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._base.errors import AiohgError, quoted
from .._base.node import decode_name, encode_name

_MAX_LENGTH = 10_000
_MAX_DEPTH = 40

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<operator>::|\.\.|[():,\-|&+!~^%])
    | (?P<string>r?(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"))
    | (?P<symbol>(?:(?!\.\.)[\w.@/\-\x80-\U0010ffff])++)
    )""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_ESCAPE = re.compile(r"""\\(?:[\\'"abfnrtv]|x[0-9a-fA-F]{2}|[0-3]?[0-7]{1,2})""")
_SPELLINGS = {"..": "::", "and": "&", "or": "+", "|": "+", "not": "!"}
_BINDING = {"~": 18, "^": 18, "::": 17, ":": 15, "-": 5, "&": 5, "%": 5, "+": 4}
_NOT, _NEGATIVE = 10, 19
_STARTS = ("symbol", "string", "(", "-", "!", "::", ":")


class RevsetError(AiohgError):
    """A revset is malformed, or uses something that aiohg does not offer."""


class Tree(NamedTuple):
    kind: str  # symbol, string, call, or absent for the open end of a range
    text: str
    arguments: tuple["Tree", ...] = ()
    depth: int = 0


ABSENT = Tree("absent", "")


def parse(text: str, is_name: Callable[[str], bool]) -> Tree:
    """`is_name` tells whether a word with hyphens is one name, rather than a subtraction."""
    if len(text) > _MAX_LENGTH:
        raise RevsetError(f"a revset may have at most {_MAX_LENGTH} characters")
    parser = _Parser(list(_tokens(text.strip(), is_name)))
    tree = parser.expression(0, 0)
    parser.expect("end")
    return tree


def _tokens(text: str, is_name: Callable[[str], bool]) -> Iterator[Tree]:
    at = 0
    while at < len(text):
        found = _TOKEN.match(text, at)
        if found is None:
            raise RevsetError(f"cannot read the revset from {quoted(text[at:].lstrip())}")
        at, word = found.end(), found[0].lstrip()
        if found["operator"] or word in _SPELLINGS:
            yield Tree(_SPELLINGS.get(word, word), word)
        elif found["string"]:
            yield Tree("string", word[2:-1] if word[0] == "r" else _unescaped(word[1:-1]))
        elif "-" in word and not is_name(word):
            for part in filter(None, re.split("(-)", word)):
                yield Tree("-" if part == "-" else "symbol", part)
        else:
            yield Tree("symbol", word)
    yield Tree("end", "")


def _unescaped(text: str) -> str:
    def byte(escape: re.Match[str]) -> str:
        return decode_name(codecs.decode(escape[0], "unicode_escape").encode("latin-1"))

    return decode_name(encode_name(_ESCAPE.sub(byte, text)))


def _within_depth(depth: int) -> int:
    if depth > _MAX_DEPTH:
        raise RevsetError(f"a revset may nest at most {_MAX_DEPTH} deep")
    return depth


def _call(name: str, *arguments: Tree) -> Tree:
    if name == "+" and arguments[0][:2] == ("call", "+"):  # a long list is not deep
        arguments = (*arguments[0].arguments, *arguments[1:])
    depth = 1 + max((each.depth for each in arguments), default=0)
    return Tree("call", name, arguments, _within_depth(depth))


class _Parser:
    def __init__(self, tokens: list[Tree]) -> None:
        self._tokens = tokens[::-1]

    @property
    def _next(self) -> str:
        return self._tokens[-1].kind

    def expect(self, *kinds: str) -> Tree:
        token = self._tokens.pop()
        if token.kind in kinds:
            return token
        if token.kind == "end":
            raise RevsetError("the revset ends too soon")
        raise RevsetError(f"the revset has {quoted(token.text)} where it makes no sense")

    def expression(self, binding: int, depth: int) -> Tree:
        """As much as binds more tightly than `binding`."""
        depth = _within_depth(depth + 1)
        tree = self._term(depth)
        while _BINDING.get(self._next, 0) > binding:
            operator = self._tokens.pop().kind
            if operator == "^" and self._next in ("::", ":"):
                tree = _call("^", tree)
            elif self._next in _STARTS or operator in ("~", "-", "&", "+"):
                tree = _call(operator, tree, self.expression(_BINDING[operator], depth))
            elif operator in ("::", ":"):
                tree = _call(operator, tree, ABSENT)
            else:
                tree = _call(operator, tree)
        return tree

    def _term(self, depth: int) -> Tree:
        token = self.expect(*_STARTS)
        if token.kind == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return inner._replace(depth=inner.depth or 1)
        if token.kind == "!":
            return _call("!", self.expression(_NOT, depth))
        if token.kind == "-":
            word = self.expression(_NEGATIVE, depth)
            if word.kind == "call":
                raise RevsetError("only a number or a word can follow a leading '-'")
            return Tree("string", "-" + word.text, depth=1)
        if token.kind in ("::", ":"):
            if token.kind == ":" and self._next not in _STARTS:
                return _call(":", ABSENT, ABSENT)
            return _call(token.kind, ABSENT, self.expression(_BINDING[token.kind], depth))
        if token.kind == "symbol" and self._next == "(":
            return _call(token.text, *self._arguments(depth))
        return token

    def _arguments(self, depth: int) -> Iterator[Tree]:
        self.expect("(")
        if self._next != ")":
            yield self.expression(0, depth)
        while self.expect(",", ")").kind == ",":
            yield self.expression(0, depth)
