"""Making one repository match its primary."""

import asyncio
import os
import shutil
from dataclasses import replace
from pathlib import Path

from aiohg_client._base import run_to_end
from aiohg_client._exchange import Target, look, replicate, seed
from aiohg_client._transport import Peer
from aiohg_storage import RefusedError, Repository
from aiohg_storage._base import disk_errors
from aiohg_storage._store import disk

from .._site.mirrored import RULES_FILE
from . import rules
from .folder import MirrorFolder
from .rules import Rules


async def update(path: Path, peer: Peer, wanted: Rules, folder: MirrorFolder) -> Rules:
    """Rules are written before history, so that nothing private is ever readable.

    Returns them as written.
    """
    exists = (path / ".hg").is_dir()
    if exists and not rules.is_copy(path):
        raise RefusedError(
            "a repository that the mirror did not make is in its place: move it away, or "
            f"create an empty .hg/{RULES_FILE} in it to let the mirror overwrite it"
        )
    # Censoring keeps the nodes, so no pull can carry it. The copy is made anew.
    stale = exists and await asyncio.to_thread(rules.recorded_censorship, path) != wanted.censored
    if stale:
        await run_to_end(lambda _: rules.write(path, Rules(withdrawn=True, censored="stale")))
    elif exists:  # tighter rules must hold even if the history cannot be had
        await run_to_end(lambda _: rules.update_access(path, wanted))
    target = await look(peer)
    wanted = replace(wanted, publishing=target.phases.publishing, evolving=target.has_markers)
    offered = await peer.capabilities()
    wanted = replace(
        wanted,
        topics="topics" in offered,
        gated=target.gates_topics,
        publish_bare=offered.values.get("ext-topics-publish") == "auto",
    )
    if exists and not stale:
        await _fill(await asyncio.to_thread(Repository, path), peer, wanted, target)
        return wanted
    staging = folder.staging()
    try:
        repository = await run_to_end(lambda _: Repository.init(staging))
        await seed(peer, repository)
        await _fill(repository, peer, wanted, target)
        await run_to_end(lambda _: _move_in(staging, path))
    finally:
        await run_to_end(lambda _: shutil.rmtree(staging, ignore_errors=True))
    return wanted


async def _fill(repository: Repository, peer: Peer, wanted: Rules, target: Target) -> None:
    await run_to_end(lambda _: rules.write(repository.path, wanted))
    await replicate(peer, repository, target)


@disk_errors("put the new copy in place")
def _move_in(staging: Path, path: Path) -> None:
    """A repository appears only once it is whole, or a clone of it would come out empty."""
    made = disk.make_directories(os.fsencode(path), None)
    if (path / ".hg").exists():
        if hgrc := disk.read(os.fsencode(path / ".hg" / "hgrc")):  # with the operator's own lines
            disk.replace(os.fsencode(staging / ".hg" / "hgrc"), hgrc)
            disk.sync([os.fsencode(staging / ".hg")])
        os.rename(path / ".hg", staging / "old")
    os.rename(staging / ".hg", path / ".hg")
    disk.sync({os.fsencode(path), *map(os.path.dirname, made)})
