"""Finding a command, checking the right to run it, and running it in the right place."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeAlias

from aiohttp import web

from aiohg_client import _wire
from aiohg_client._wire import Arguments
from aiohg_storage import LimitError
from aiohg_storage._errors import disk_errors, quoted

from .._auth.rights import Right
from .._cache import clone_bundles
from .._errors import HttpError
from .._mirror import freshness
from .._visit import Visit
from . import arguments as wire_arguments
from . import getbundle, queries, unbundle

_MAX_INLINE_ARGUMENTS = 32 << 10
_MAX_BATCH_ANSWER = 64 << 20
_BATCH_STRIDE = 4
_HEADERS = {"Content-Type": _wire.MEDIA_01, "Cache-Control": "no-store"}

_Query: TypeAlias = Callable[[Visit, Arguments], bytes]
_Run: TypeAlias = Callable[[Visit, Arguments], Awaitable[bytes | web.StreamResponse]]


class _Command(NamedTuple):
    run: _Run
    right: Right = Right.PULL
    batchable: bool = True
    in_batch: _Run | None = None  # if it differs from `run`


def _in_thread(query: _Query) -> _Run:
    async def run(visit: Visit, arguments: Arguments) -> bytes:
        with disk_errors("read the repository"):
            return await visit.services.light(lambda: query(visit, arguments))

    return run


def _from_memory(query: _Query) -> _Run:
    """For queries that read no file: a hop to a thread would cost more than they do."""
    in_thread = _in_thread(query)

    async def run(visit: Visit, arguments: Arguments) -> bytes | web.StreamResponse:
        if sum(map(len, arguments.values())) > _MAX_INLINE_ARGUMENTS:
            return await in_thread(visit, arguments)
        return query(visit, arguments)

    return run


async def _batch(visit: Visit, arguments: Arguments) -> bytes:
    text = wire_arguments.required(arguments, "cmds")
    if text.count(b";") >= (limit := visit.services.settings.max_batch_commands):
        raise LimitError(f"a batch may hold at most {limit} commands (max_batch_commands)")
    calls = [(_permit(visit, name), name, values) for name, values in _wire.decode_batch(text)]
    for command, name, _ in calls:
        if not command.batchable:
            raise HttpError(400, f"the command {quoted(name)} cannot be batched")
    results = []
    size = 0
    for command, _, values in calls:
        result = await (command.in_batch or command.run)(visit, values)
        assert isinstance(result, bytes)
        results.append(_wire.batch_escape(result))
        if (size := size + len(result)) > _MAX_BATCH_ANSWER:
            raise LimitError("the answer to the batch is too large: ask for less at a time")
        if len(results) % _BATCH_STRIDE == 0:
            await asyncio.sleep(0)  # let other requests in
    return b";".join(results)


_COMMANDS = {
    "batch": _Command(_batch, batchable=False),
    "between": _Command(_in_thread(queries.between)),
    "branches": _Command(_in_thread(queries.branches)),
    "branchmap": _Command(_in_thread(queries.branchmap)),
    "capabilities": _Command(_from_memory(queries.capabilities)),
    "changegroup": _Command(getbundle.changegroup_from_roots, batchable=False),
    "changegroupsubset": _Command(getbundle.changegroupsubset, batchable=False),
    "clonebundles": _Command(_in_thread(clone_bundles.manifest)),
    "clonebundles_manifest": _Command(_in_thread(clone_bundles.manifest)),
    "getbundle": _Command(getbundle.getbundle, batchable=False),
    "heads": _Command(_from_memory(queries.heads)),
    "known": _Command(_from_memory(queries.known)),
    "listkeys": _Command(_from_memory(queries.listkeys)),
    "lookup": _Command(_in_thread(queries.lookup)),
    "pushkey": _Command(unbundle.pushkey, Right.PUSH, in_batch=unbundle.batched_pushkey),
    "stream_out": _Command(getbundle.stream_out, batchable=False),
    "unbundle": _Command(unbundle.unbundle, Right.PUSH, batchable=False),
}


def _permit(visit: Visit, name: str) -> _Command:
    command = _COMMANDS.get(name)
    if command is None:
        raise HttpError(400, f"unknown command {quoted(name)}")
    if command.right is Right.PUSH and visit.request.method != "POST":
        raise HttpError(405, f"the command '{name}' needs POST", {"Allow": "POST"})
    visit.require(command.right)
    return command


def label(query: Arguments) -> str:
    name = query["cmd"].decode("latin-1")
    return name if name in _COMMANDS else "unknown"


async def handle(visit: Visit, query: Arguments) -> web.StreamResponse:
    command = _permit(visit, query["cmd"].decode("latin-1"))
    freshness.check(visit)
    arguments = await wire_arguments.gather(visit.request, query, visit.services.settings)
    result = await command.run(visit, arguments)
    if not isinstance(result, bytes):
        return result
    extra = {freshness.HEADER: freshness.digest(visit)} if query["cmd"] == b"heads" else {}
    return web.Response(body=result, headers=_HEADERS | extra)
