"""Choosing a reply: from memory if it is small, else from the cache, else made as it goes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

from aiohg_client._base import run_to_end
from aiohg_storage._base import decode_name, disk_errors
from aiohg_storage._exchange import Outgoing

from .._base.caller import Caller
from .._base.metrics import Metrics
from .._base.settings import Settings
from .._base.threads import Flow, HeavyQueue, Pool, Turnstile
from .._site.hooks.runner import Variables, log_skipped, refuse_if_unguarded, url_of
from .._site.rights import Right, Rights
from .._site.served import Served
from .cache import BundleCache, Choice, at_most
from .delivery import BuildLostError, Delivery
from .order import Order

Reply: TypeAlias = bytes | Flow | Delivery
Plan: TypeAlias = Order | bytes | Iterator[bytes]  # the whole reply, if it has no bulk to cache

_FEW_CHANGESETS = 200
_SMALL_REPLY = 1 << 18


def _source(caller: Caller) -> Variables:
    return {"source": "serve", "url": url_of(caller)}


class Puller:
    def __init__(self, settings: Settings, rights: Rights, metrics: Metrics) -> None:
        heavy = settings.max_heavy_requests
        self._settings = settings
        self._rights = rights
        self._metrics = metrics
        self._planning = Pool("prepare", 4)
        self._hooks = Pool("pull-hook", 32)
        self._builds = HeavyQueue(settings, "clones", heavy, threads=heavy + 1)
        # These go at their readers' pace, and so mostly wait.
        self._flows = HeavyQueue(settings, "downloads", 8 * heavy, threads=2)
        self._planned = Turnstile()
        self.cache = BundleCache(settings, self._builds)

    async def close(self, patience: float | None) -> None:
        """`patience` is for builds that other processes' clients are reading."""
        await self._planning.close()
        await self.cache.close(patience)
        for pool in (self._hooks, self._builds.pool, self._flows.pool):
            await pool.close()

    async def admit(self, caller: Caller, repository: Served, changesets: bool = True) -> None:
        """Call before any history is sent. A pull with nothing new wants no `changesets`."""
        self._rights.require(caller, repository.policy, Right.PULL)
        config = repository.policy.hooks
        refuse_if_unguarded(config.pull_blockers, "pulls")
        if changesets:
            log_skipped(repository.name, config.skipped_on_pull)
            await self.run_hooks(caller, repository, "preoutgoing", _source(caller))

    async def run_hooks(
        self, caller: Caller, repository: Served, kind: str, variables: Variables
    ) -> None:
        if repository.policy.hooks.runs(kind):
            runner = repository.hook_runner(caller, self._settings.hook_timeout, caller.say)
            run = runner.guard if kind.startswith("pre") else runner.notify
            await run_to_end(partial(run, kind, [variables]), self._hooks)

    async def list_keys(
        self, caller: Caller, repository: Served, namespace: bytes
    ) -> dict[bytes, bytes]:
        """With the hooks that go with it."""
        config, listed = repository.policy.hooks, repository.keys(namespace)
        if config.runs("prelistkeys", "listkeys"):
            named = {"namespace": decode_name(namespace)}
            await self.run_hooks(caller, repository, "prelistkeys", named)
            values = {decode_name(key): decode_name(value) for key, value in listed.items()}
            await self.run_hooks(caller, repository, "listkeys", {**named, "values": values})
        return listed

    async def announced(
        self, caller: Caller, repository: Served, make_plan: Callable[[], Plan]
    ) -> Callable[[], Plan]:
        """The same plan, once the `outgoing` hooks have been told of it."""
        if not repository.policy.hooks.runs("outgoing"):
            return make_plan
        with disk_errors("read the repository"):
            plan = await self._planning.run(make_plan)
        if isinstance(plan, Order) and plan.outgoing.revs:
            first = plan.outgoing.view.node(plan.outgoing.revs[0]).hex()
            await self.run_hooks(caller, repository, "outgoing", {**_source(caller), "node": first})
        return lambda: plan

    def check_not_full(self, caller: Caller, repository: Served, outgoing: Outgoing) -> None:
        if not self._rights.is_mirror(caller):
            repository.policy.offer.check_not_full(outgoing)

    def flow(self, blocks: Iterator[bytes]) -> Flow:
        return Flow(blocks, self._flows)

    async def fresh(self, make_plan: Callable[[], Plan]) -> Iterator[bytes]:
        """The reply without the cache, for a front that must rework its bytes."""
        with disk_errors("read the repository"):
            plan = await self._planning.run(make_plan)
        if isinstance(plan, Order):
            return plan.whole()
        return iter([plan]) if isinstance(plan, bytes) else plan

    async def reply(self, make_plan: Callable[[], Plan], resuming: str | None = None) -> Reply:
        """`make_plan` runs in a thread.

        `resuming` is for a caller that wants only a range: the tag of the reply that it has the
        start of, or else empty.
        """
        chosen = await self._planning.run(lambda: self._choose(make_plan, resuming or ""))
        if not isinstance(chosen, tuple):
            return chosen
        await self._planned.wait()
        try:
            return await self.deliver(*chosen, sized=resuming is not None)
        except BuildLostError:
            return self.flow(chosen[0].whole())

    @disk_errors("read the repository")
    def _choose(
        self, make_plan: Callable[[], Plan], resuming: str
    ) -> bytes | Flow | tuple[Order, Choice]:
        order = make_plan()
        if not isinstance(order, Order):
            return order if isinstance(order, bytes) else self.flow(order)
        usable = self.cache.usable_for(order)
        choice = self.cache.find(order, resuming.partition(".")[0]) if usable else None
        few = choice is None and not order.is_clone and len(order.outgoing.revs) <= _FEW_CHANGESETS
        if few and (small := at_most(order.whole(), _SMALL_REPLY)) is not None:
            return small
        choice = choice or (self.cache.have_built(order) if usable else None)
        return self.flow(order.whole()) if choice is None else (order, choice)

    async def deliver(self, order: Order, choice: Choice, sized: bool) -> Delivery:
        self._metrics.cache.labels(choice.outcome).inc()
        delivery = Delivery(order, choice, self.cache.wait)
        try:
            await delivery.begin(sized)
        except BaseException:
            delivery.close()
            raise
        return delivery
