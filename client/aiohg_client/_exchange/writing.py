"""Changing a local repository from asyncio, so that cancelling leaves it as it was."""

import asyncio
import os
import shutil
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Executor
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

from aiohg_storage import Repository, RepositoryExistsError
from aiohg_storage._base import AbandonedError, disk_errors, encode_name, quoted
from aiohg_storage._history import Transaction, engine_of
from aiohg_storage._policy import TransactionHooks
from aiohg_storage._store import disk, journal

from .._base.threads import run_to_end, settle

T = TypeVar("T")


async def transact(
    repository: Repository,
    description: str,
    change: Callable[[Transaction, threading.Event], T],
    pool: Executor | None = None,
    *,
    take_back: bool = True,
) -> T:
    """Run `change` in a transaction, in a thread.

    A cancellation may come too late to stop the commit. The locks are therefore let go here, on
    the event loop, and until then the commit can be taken back. A server passes `take_back=False`,
    since its readers may have seen the commit already.
    """
    engine = engine_of(repository)
    committed = False

    def work(abandoned: threading.Event) -> T:
        nonlocal committed
        locks.enter_context(engine.locked(repository.lock_timeout, abandoned))
        with engine.transaction_in_lock(description) as transaction:
            result = change(transaction, abandoned)
            if abandoned.is_set():
                raise AbandonedError("the transaction was abandoned")
        committed = transaction.files.committed
        return result

    with ExitStack() as locks:
        try:
            return await run_to_end(work, pool)
        except asyncio.CancelledError:
            if committed and take_back:
                await settle(
                    asyncio.ensure_future(asyncio.to_thread(journal.roll_back, engine.store))
                )
            raise


async def transact_with_hooks(
    repository: Repository,
    description: str,
    hooks: TransactionHooks,
    change: Callable[[Transaction, threading.Event], T],
    pool: Executor | None = None,
) -> T:
    """The change stands once the hooks that follow it have begun, even if we are cancelled."""

    def guarded(transaction: Transaction, abandoned: threading.Event) -> T:
        result = change(transaction, abandoned)
        hooks.before_commit(transaction, abandoned)
        return result

    try:
        result = await transact(repository, description, guarded, pool)
    except Exception:
        if hooks.has_notices:
            await run_to_end(hooks.after_abort)
        raise
    if hooks.has_notices:
        await run_to_end(hooks.after_commit)
    return result


def forget_undo(repository: Repository) -> None:
    """What has been pushed is not for `rollback` to take back."""
    engine = engine_of(repository)
    if journal.exists(engine.store, journal.UNDO):
        with engine.locked(repository.lock_timeout), disk_errors("remove the undo files"):
            disk.remove(engine.store.path(journal.UNDO))


def check_destination(path: Path) -> None:
    with disk_errors("look at the destination"):
        if os.path.lexists(path) and (not path.is_dir() or any(path.iterdir())):
            raise RepositoryExistsError(f"the destination {quoted(str(path))} is not empty")


@asynccontextmanager
async def new_clone(path: Path, source: str, fragment: str = "") -> AsyncIterator[Repository]:
    """An empty repository that points at `source`. If the block fails, it is removed again."""
    missing: list[Path] = []
    ours = False
    if fragment:
        source += "#" + quote(encode_name(fragment), safe="/!~*'()+:")

    def create(_: threading.Event) -> Repository:
        nonlocal ours
        check_destination(path)
        missing.extend(folder for folder in (path, *path.parents) if not folder.exists())
        repository = Repository.init(path)
        ours = True
        hgrc = os.fsencode(path / ".hg" / "hgrc")
        with disk_errors("write the clone's hgrc"):
            disk.create(hgrc, [encode_name(f"[paths]\ndefault = {source}\n")], None)
            disk.sync([hgrc])
        return repository

    def remove() -> None:
        for child in path.iterdir() if ours else ():
            if child.is_dir() and not child.is_symlink():
                shutil.rmtree(child, ignore_errors=True)
            else:
                child.unlink()
        with suppress(OSError):
            for folder in missing:
                folder.rmdir()

    try:
        yield await run_to_end(create)
    except BaseException:
        await settle(asyncio.get_running_loop().run_in_executor(None, remove))
        raise
