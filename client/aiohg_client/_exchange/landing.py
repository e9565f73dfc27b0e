"""Asking an aiohg server to land a changeset, and sending it along if the server lacks it."""

import asyncio
import io
import json
import threading
from dataclasses import dataclass
from typing import IO

from aiohg_storage import ConflictError, Node, Repository, UnknownRevisionError, UnsupportedError
from aiohg_storage._base import disk_errors, encode_name, printable, quoted
from aiohg_storage._config import Hooks
from aiohg_storage._exchange import Compression, files
from aiohg_storage._history import engine_of, resolve
from aiohg_storage._rules import refuse_unsupported

from .._base.errors import ProtocolError, PushConflictError, PushRefusedError
from .._base.progress import Reporter
from .._base.results import LandResult
from .._base.threads import run_to_end
from .._transport.peer import Peer
from . import largefiles, lfs, push_guards, push_plan
from .discovery import discover
from .pull import remote_phases
from .selection import Selection
from .upload import spool


@dataclass(frozen=True, kw_only=True)
class Wish:
    onto: str
    method: str
    publish: bool
    user: str | None
    message: str | None


def refuse_fragment(fragment: str) -> None:
    """It limits what may be sent, but a landing names its changesets itself."""
    if fragment:
        raise UnsupportedError(f"a landing takes no {quoted('#' + fragment)} in its URL")


async def land(
    peer: Peer, head: bytes | str, wish: Wish, repository: Repository | None, reporter: Reporter
) -> LandResult:
    await peer.require("aiohg-land", "land changesets, which takes an aiohg server over HTTP")
    if repository is None:
        name = Node.parse(head).hex() if isinstance(head, bytes) else head
        return await send(peer, name, wish, io.BytesIO(), reporter)
    hgrc, root = peer.transport.settings_at(repository.path), str(repository.path)
    refuse_unsupported(hgrc, "push")
    state = await asyncio.to_thread(engine_of(repository).state)
    found = await discover(peer, state.everything, False)
    publishing = wish.publish or (await remote_phases(peer)).publishing
    with disk_errors("read the repository"):
        node = state.visible.node(await asyncio.to_thread(resolve, state.visible, head))
        if state.visible.rev(node) in state.served.excluded:
            raise PushRefusedError(f"changeset {node.short} is secret: make it a draft to land it")
        chosen = Selection([node])
        outgoing = await asyncio.to_thread(push_plan.choose_outgoing, state, chosen, found.common)
        if not outgoing.revs:
            return await send(peer, node.hex(), wish, io.BytesIO(), reporter)
        await asyncio.to_thread(push_guards.check, hgrc, root, outgoing, publishing, False)
        pointers = await asyncio.to_thread(lfs.outgoing_pointers, outgoing)
        hashes = await asyncio.to_thread(largefiles.outgoing_hashes, outgoing)

    def announce(abandoned: threading.Event) -> None:
        hooks = Hooks(hgrc, root, abandoned=abandoned)
        hooks.guard("preoutgoing", source="push")
        hooks.notify("outgoing", source="push", node=outgoing.view.node(outgoing.revs[0]).hex())

    await run_to_end(announce)
    await lfs.upload(peer, state.store, pointers)
    await largefiles.upload(peer, state.store, hashes)
    blocks = files.bundle_file(outgoing, files.plainest_version(state.store), Compression.ZSTD)
    async with spool(reporter.counted_in_thread("bundle", blocks, None)) as file:
        return await send(peer, node.hex(), wish, file, reporter)


async def send(
    peer: Peer, head: str, wish: Wish, file: IO[bytes], reporter: Reporter
) -> LandResult:
    named = {"head": head, "onto": wish.onto, "method": wish.method, "user": wish.user}
    named |= {"message": wish.message, "publish": "1" if wish.publish else None}
    query = {name: encode_name(value) for name, value in named.items() if value is not None}

    def sent(done: int, total: int) -> None:
        reporter.report("upload", done, total)

    # Unlike a push, it does no harm to repeat, since the server knows what it has landed.
    content = await peer.transport.retrying(lambda: peer.transport.post("land", query, file, sent))
    try:
        answer = json.loads(content)
        if "error" in answer:
            raise _refusal(peer, answer["error"], answer)
        return LandResult(
            head=Node.from_hex(answer["head"]),
            method=answer["method"],
            changesets=tuple(map(Node.from_hex, answer["changesets"])),
            output=answer["output"],
        )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ProtocolError(f"{peer.url} did not answer as an aiohg server does") from None


def _refusal(peer: Peer, cause: str, answer: dict[str, object]) -> Exception:
    match answer:
        case {"conflicts": list(paths), "changeset": str(node)}:
            return ConflictError.unresolved(list(map(encode_name, paths)), Node.from_hex(node))
        case {"status": 404}:
            return UnknownRevisionError(printable(cause))
    said = "".join(f"\nremote: {printable(line)}" for line in str(answer["output"]).splitlines())
    kind = PushConflictError if answer["status"] == 409 else PushRefusedError
    return kind(f"{peer.url} did not land it: {printable(cause)}{said}")
