"""The small read-only commands: how each is asked, and how its untrusted answer is read."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from aiohg_storage import NULL_NODE, Node, UnknownRevisionError
from aiohg_storage._base import decode_name, encode_name, printable, quoted
from aiohg_storage._exchange import decode_keys

from .._base.errors import ProtocolError
from .._base.results import RemotePhases
from . import wire
from .wire import Arguments

T_co = TypeVar("T_co", covariant=True)


@dataclass(frozen=True, eq=False)
class Query(Generic[T_co]):
    name: str
    arguments: Arguments
    decode: Callable[[bytes], T_co]

    def parse(self, answer: bytes) -> T_co:
        try:
            return self.decode(answer)
        except (ValueError, UnknownRevisionError):
            raise ProtocolError(
                f"a malformed answer to '{self.name}': {quoted(answer, 60)}"
            ) from None

    @staticmethod
    def batch(queries: Sequence["Query[object]"]) -> "Query[list[bytes]]":
        def decode(answer: bytes) -> list[bytes]:
            return _counted(list(map(wire.batch_unescape, answer.split(b";"))), len(queries))

        calls = wire.encode_batch((query.name, query.arguments) for query in queries)
        return Query("batch", {"cmds": calls}, decode)

    @staticmethod
    def heads(
        offered: Container[str] = (), namespaces: Sequence[str] | None = None
    ) -> "Query[list[Node]]":
        """With `namespaces`, as hg's topic extension asks a server with those capabilities."""

        def decode(answer: bytes) -> list[Node]:
            if not answer and namespaces is None:  # hg sends a bare newline if all is secret
                raise ValueError
            return [node for node in wire.decode_nodes(answer) if node != NULL_NODE]

        if namespaces is not None and "ext-topics-tns-heads" in offered:
            names = wire.encode_nodes(map(encode_name, namespaces))
            return Query("tns_heads", {"namespaces": names}, decode)
        if namespaces is not None and "_exttopics_heads" in offered:
            return Query("_exttopics_heads", {}, decode)
        return Query("heads", {}, decode)

    @staticmethod
    def known(nodes: Sequence[bytes]) -> "Query[list[bool]]":
        def decode(answer: bytes) -> list[bool]:
            return _counted([bool(b"01".index(digit)) for digit in answer], len(nodes))

        return Query("known", {"nodes": wire.encode_nodes(nodes)}, decode)

    @staticmethod
    def lookup(key: str) -> "Query[Node | str]":
        """The node, or the server's reason for having none."""

        def decode(answer: bytes) -> Node | str:
            found, text = answer.strip().split(b" ", 1)
            return Node.from_hex(text) if int(found) else printable(text)

        return Query("lookup", {"key": encode_name(key)}, decode)

    @staticmethod
    def branchmap(full_names: bool = False) -> "Query[dict[str, list[Node]]]":
        return Query("branchmaptns" if full_names else "branchmap", {}, wire.decode_branchmap)

    @staticmethod
    def bookmarks() -> "Query[dict[str, Node]]":
        def decode(answer: bytes) -> dict[str, Node]:
            keys = decode_keys(answer)
            return {decode_name(name): Node.from_hex(node) for name, node in keys.items()}

        return Query("listkeys", {"namespace": b"bookmarks"}, decode)

    @staticmethod
    def phases() -> "Query[RemotePhases]":
        def decode(answer: bytes) -> RemotePhases:
            keys = decode_keys(answer)
            # A server that lists nothing has only public changesets, but may not be publishing.
            publishing = bool(keys.pop(b"publishing", False))
            return RemotePhases(publishing=publishing, draft_roots=tuple(map(Node.from_hex, keys)))

        return Query("listkeys", {"namespace": b"phases"}, decode)

    @staticmethod
    def branches(nodes: Sequence[bytes]) -> "Query[list[list[Node]]]":
        def decode(answer: bytes) -> list[list[Node]]:
            return [_counted(line, 4) for line in _node_lines(answer, len(nodes))]

        return Query("branches", {"nodes": wire.encode_nodes(nodes)}, decode)

    @staticmethod
    def between(pairs: Sequence[tuple[Node, Node]]) -> "Query[list[list[Node]]]":
        text = " ".join(f"{top}-{bottom}" for top, bottom in pairs).encode()
        return Query("between", {"pairs": text}, lambda answer: _node_lines(answer, len(pairs)))


def _counted(items: list[T_co], count: int) -> list[T_co]:
    if len(items) != count:
        raise ValueError
    return items


def _node_lines(answer: bytes, count: int) -> list[list[Node]]:
    return _counted(list(map(wire.decode_nodes, answer.splitlines())), count)
