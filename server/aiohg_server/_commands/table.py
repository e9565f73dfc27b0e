"""Finding a command, checking the right to run it, and running it in the right place."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple, TypeAlias

from aiohg_client._protocol import wire
from aiohg_storage import LimitError
from aiohg_storage._base import disk_errors, quoted

from .._base.caller import Caller
from .._base.errors import RequestError
from .._base.threads import Pool
from .._pull.clone_bundles import CloneBundles
from .._pull.large_files import Stock
from .._pull.puller import Puller
from .._push.pusher import Pusher
from .._site.rights import Right, Rights
from .._site.served import Served
from . import evolve, largefiles, queries, receiving, sending, topics
from .call import Call, Channel
from .capabilities import capabilities
from .transfer import Transfer

Answer: TypeAlias = bytes | Transfer
_Query: TypeAlias = Callable[[Call], bytes]
_Run: TypeAlias = Callable[[Call], Awaitable[Answer]]

_MAX_INLINE_ARGUMENTS = 32 << 10
_MAX_BATCH_ANSWER = 64 << 20
_BATCH_STRIDE = 4
_STAT = re.compile(rb"statlfile sha=[0-9a-f]{40}")


class _Command(NamedTuple):
    run: _Run
    writes: bool = False
    batchable: bool = True


def _heads(call: Call) -> bytes:
    largefiles.check_client(call)
    return queries.heads(call)


class Commands:
    def __init__(
        self,
        rights: Rights,
        puller: Puller,
        clone_bundles: CloneBundles,
        pusher: Pusher,
        pool: Pool,
        max_batch: int,
        stock: Stock,
    ) -> None:
        self._rights = rights
        self._pusher = pusher
        self._pool = pool
        self._max_batch = max_batch

        def in_thread(query: _Query) -> _Command:
            return _Command(partial(self._in_thread, query))

        def from_memory(query: _Query) -> _Command:
            return _Command(partial(self._from_memory, query))

        def sends(command: Callable[[Puller, Call], Awaitable[Transfer]]) -> _Command:
            return _Command(partial(command, puller), batchable=False)

        def manifest(for_old_client: bool) -> _Command:
            return in_thread(lambda call: clone_bundles.manifest(call.repository, for_old_client))

        self._table = {
            "_exttopics_heads": from_memory(topics.all_heads),
            "batch": _Command(self._batch, batchable=False),
            "between": in_thread(queries.between),
            "branches": in_thread(queries.branches),
            "branchmap": in_thread(queries.branchmap),
            "branchmaptns": in_thread(topics.branchmap_in_full),
            "capabilities": from_memory(partial(capabilities, clone_bundles)),
            "changegroup": sends(sending.changegroup_from_roots),
            "changegroupsubset": sends(sending.changegroupsubset),
            "clonebundles": manifest(for_old_client=True),
            "clonebundles_manifest": manifest(for_old_client=False),
            "evoext_obshashrange_v1": _Command(partial(evolve.hash_ranges, pool), batchable=False),
            "get_cached_bundle_inline": sends(sending.inline_bundle),
            "getbundle": sends(sending.getbundle),
            "getlfile": _Command(partial(largefiles.getlfile, stock, puller), batchable=False),
            "heads": from_memory(_heads),
            "known": from_memory(queries.known),
            "lheads": _Command(self._heads),
            "listkeys": _Command(partial(sending.listkeys, puller)),
            "lookup": in_thread(queries.lookup),
            "pushkey": _Command(partial(receiving.pushkey, pusher), writes=True),
            "putlfile": _Command(
                partial(largefiles.putlfile, pusher), writes=True, batchable=False
            ),
            "statlfile": _Command(partial(largefiles.statlfile, stock, puller)),
            "stream_out": sends(sending.stream_out),
            "tns_heads": in_thread(topics.heads_in_namespaces),
            "unbundle": _Command(partial(receiving.unbundle, pusher), writes=True, batchable=False),
        }

    def __contains__(self, name: str) -> bool:
        return name in self._table

    def permit(self, name: str, caller: Caller, repository: Served, channel: Channel) -> _Run:
        """What runs the command. This comes first, so that a stranger's arguments are not read."""
        command = self._table.get(name)
        if command is None:
            raise RequestError(f"unknown command {quoted(name)}")
        if command.writes:
            channel.check_writing(name)
            self._pusher.admit(caller, repository)
        else:
            self._rights.require(caller, repository.policy, Right.PULL)
        return command.run

    async def _in_thread(self, query: _Query, call: Call) -> bytes:
        with disk_errors("read the repository"):
            return await self._pool.run(partial(query, call))

    async def _from_memory(self, query: _Query, call: Call) -> bytes:
        """For queries that read no file: a hop to a thread would cost more than they do."""
        if sum(map(len, call.arguments.values())) > _MAX_INLINE_ARGUMENTS:
            return await self._in_thread(query, call)
        return query(call)

    async def _heads(self, call: Call) -> bytes:
        if call.repository.gates_topics:  # to tell which they are takes reading
            return await self._in_thread(queries.heads, call)
        return queries.heads(call)

    async def _batch(self, call: Call) -> bytes:
        text, origin = call.required("cmds"), (call.caller, call.repository, call.channel)
        # hg asks about all its largefiles at once. Only a repeated question counts.
        stats = {item for item in text.split(b";") if _STAT.fullmatch(item)}
        if text.count(b";") - len(stats) >= self._max_batch:
            raise LimitError(
                f"a batch may hold at most {self._max_batch} commands (max_batch_commands)"
            )
        wanted = wire.decode_batch(text)
        runs = [self.permit(name, *origin) for name, _ in wanted]
        for name, _ in wanted:
            if not self._table[name].batchable:
                raise RequestError(f"the command {quoted(name)} cannot be batched")
        results = []
        size = 0
        for run, (_, arguments) in zip(runs, wanted, strict=True):
            result = await run(Call(*origin, arguments, in_batch=True))
            assert isinstance(result, bytes)
            results.append(wire.batch_escape(result))
            if (size := size + len(result)) > _MAX_BATCH_ANSWER:
                raise LimitError("the answer to the batch is too large: ask for less at a time")
            if len(results) % _BATCH_STRIDE == 0:
                await asyncio.sleep(0)  # let other requests in
        return b";".join(results)
