"""Reading the stdio protocol.

NAME \\n                      a command, and then as many arguments as it is known to take
KEY SIZE \\n VALUE            an argument
* COUNT \\n                   one that stands for so many more
SIZE \\n BYTES ... 0 \\n       an upload, once the server has asked for it
"""

from collections.abc import AsyncIterator

from aiohg_client._protocol import Arguments
from aiohg_storage._base import format_size, quoted

from .pipes import HangUpError, Pipes

_MAX_LINE = 1024
_MAX_OTHERS = 1024
_BLOCK_SIZE = 1 << 20

# Nothing on the wire says where a command's arguments end. One that is not here takes none.
SIGNATURES = {
    "batch": "cmds *",
    "between": "pairs",
    "branches": "nodes",
    "changegroup": "roots",
    "changegroupsubset": "bases heads",
    "clonebundles_manifest": "*",
    "evoext_obshashrange_v1": "ranges",
    "get_cached_bundle_inline": "path",
    "getbundle": "*",
    "getlfile": "sha",
    "known": "nodes *",
    "listkeys": "namespace",
    "lookup": "key",
    "protocaps": "caps",
    "pushkey": "namespace key old new",
    "putlfile": "sha",
    "statlfile": "sha",
    "tns_heads": "namespaces",
    "unbundle": "heads",
}


async def command(pipes: Pipes) -> str:
    """Empty when the client has finished."""
    return "" if await pipes.at_end() else (await pipes.line(_MAX_LINE)).decode("latin-1")


async def arguments(pipes: Pipes, name: str, limit: int) -> Arguments:
    found: dict[str, bytes] = {}
    end = pipes.received + limit

    async def heading() -> tuple[str, int]:
        key, _, size = (await pipes.line(_MAX_LINE)).partition(b" ")
        return key.decode("latin-1"), _number(size, f"the size of the argument {quoted(key)}")

    async def value(size: int) -> bytes:
        if pipes.received + size > end:
            raise HangUpError(
                f"the arguments are larger than the server's limit of {format_size(limit)} "
                "(max_argument_size)"
            )
        return await pipes.read(size)

    awaited = SIGNATURES.get(name, "").split()
    while awaited:
        key, size = await heading()
        if key not in awaited:
            raise HangUpError(f"the command '{name}' does not expect the argument {quoted(key)}")
        awaited.remove(key)
        if key != "*":
            found[key] = await value(size)
            continue
        if size > _MAX_OTHERS:
            raise HangUpError(f"a command may have at most {_MAX_OTHERS} arguments")
        for _ in range(size):
            key, length = await heading()
            found.setdefault(key, await value(length))
    return found


async def upload(pipes: Pipes) -> AsyncIterator[bytes]:
    """In larger blocks than the client's, which are tiny."""
    gathered = bytearray()
    while size := _number(await pipes.line(_MAX_LINE), "the size of a piece of the upload"):
        while size:
            piece = await pipes.read(min(size, _BLOCK_SIZE))
            size -= len(piece)
            gathered += piece
            if len(gathered) >= _BLOCK_SIZE:
                yield bytes(gathered)
                gathered.clear()
    yield bytes(gathered)


def _number(text: bytes, what: str) -> int:
    if not (text.isdigit() and len(text) < 19):
        raise HangUpError(f"{what} must be a number, not {quoted(text)}")
    return int(text)
