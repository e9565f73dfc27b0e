"""An answer that carries history. It is made once the front has said how it is to be packed."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

from aiohg_storage._exchange import Compression, compress

from .._base.threads import Flow
from .._pull.puller import Plan, Puller, Reply
from .call import Call


class Packing(NamedTuple):
    compression: Compression = Compression.NONE
    lead: bytes = b""  # which goes first, uncompressed

    def apply(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        return chain([self.lead], compress(blocks, self.compression))


class Transfer:
    def __init__(
        self,
        puller: Puller,
        call: Call,
        plan: Callable[[Packing], Plan],
        engines: Sequence[Compression],
        is_bundle2: bool = False,
        changesets: bool = True,
        namespaces: Sequence[bytes] = (),
    ) -> None:
        self.engines = engines  # in order of preference; none if it is never packed
        self.is_bundle2 = is_bundle2
        self.may_be_slow_to_admit = changesets and call.repository.policy.hooks.runs("preoutgoing")
        self._puller = puller
        self._call = call
        self._plan = plan
        self._changesets = changesets
        self._namespaces = namespaces  # whose keys it lists
        self._admitted = False

    async def admit(self) -> None:
        """Run the guards, once. A front need call this only to do something meanwhile."""
        if not self._admitted:
            await self._puller.admit(self._call.caller, self._call.repository, self._changesets)
            self._admitted = True

    async def reply(self, packing: Packing, resuming: str | None = None) -> Reply:
        return await self._puller.reply(await self._after_hooks(packing), resuming)

    async def reworked(
        self, packing: Packing, rework: Callable[[Iterator[bytes]], Iterator[bytes]]
    ) -> Flow:
        return self._puller.flow(rework(await self._puller.fresh(await self._after_hooks(packing))))

    async def _after_hooks(self, packing: Packing) -> Callable[[], Plan]:
        await self.admit()
        puller, caller, repository = self._puller, self._call.caller, self._call.repository
        if repository.policy.hooks.runs("prelistkeys", "listkeys"):
            for namespace in self._namespaces:
                await puller.list_keys(caller, repository, namespace)
        return await puller.announced(caller, repository, partial(self._plan, packing))
