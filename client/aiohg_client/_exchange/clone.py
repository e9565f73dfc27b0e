"""Clone: a short cut may bring most of the history, and an ordinary pull always follows."""

import logging
import threading
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from urllib.parse import unquote

from aiohg_storage import (
    BundleError,
    IntegrityError,
    Limits,
    Node,
    RefusedError,
    Repository,
    UnsupportedError,
)
from aiohg_storage._config import Hooks
from aiohg_storage._exchange import (
    BY_NAME,
    PeerAbortError,
    apply_stream,
    bundle,
    is_readable,
    read_parts,
    strays,
)
from aiohg_storage._history import engine_of, verify_copy
from aiohg_storage._rules import refuse_unsupported
from aiohg_storage._store import FileTransaction, journal

from .._base.errors import RemoteError, ServerError
from .._base.progress import Reporter
from .._base.spool import spooled
from .._base.threads import run_to_end, until_abandoned
from .._protocol.queries import Query
from .._transport.peer import Peer
from . import fetch, pull
from .selection import Selection
from .writing import new_clone

log = logging.getLogger("aiohg.client")

_TRANSACTION_HOOKS = (
    "pretxnopen",
    *("pretxnclose", "pretxnclose-bookmark", "pretxnclose-phase"),
    *("txnclose", "txnclose-bookmark", "txnclose-phase"),
)


async def clone(
    peer: Peer, path: Path, selection: Selection, stream: bool, limits: Limits, reporter: Reporter
) -> tuple[Repository, Node | None]:
    """The clone, and the changeset that the selection names first."""
    transport = peer.transport
    async with new_clone(path, transport.saved_url, selection.fragment) as repository:
        hgrc = transport.settings_at(repository.path)
        refuse_unsupported(hgrc, "pull")
        if stream and Hooks(hgrc, str(path)).has(*_TRANSACTION_HOOKS):
            log.warning("transaction hooks cannot watch a stream clone, so this is an ordinary one")
            stream = False
        if stream and not selection and await can_stream(peer, repository):
            await from_stream(peer, repository, limits, reporter)
        elif not selection:
            if stream:
                log.warning(
                    "%s offers no stream clone, so this is an ordinary one", transport.given_url
                )
            if hgrc.get_bool("ui", "clonebundles", default=True):
                fallback = hgrc.get_bool("ui", "clonebundlefallback", default=True)
                await from_clone_bundle(peer, repository, limits, reporter, fallback)
        pulled = await pull.pull(peer, repository, selection, True, limits, reporter, is_clone=True)
        return repository, pulled.checkout


async def from_clone_bundle(
    peer: Peer, repository: Repository, limits: Limits, reporter: Reporter, fallback: bool
) -> None:
    """Apply the first usable bundle that the server lists. If that fails, the pull does it all."""
    if "clonebundles" not in await peer.capabilities():
        return
    try:
        if (url := _first_usable(await peer.ask(Query("clonebundles", {}, bytes)))) is not None:
            await peer.transport.retrying(partial(_apply, peer, url, repository, limits, reporter))
    except (RemoteError, BundleError, UnsupportedError) as error:
        if not fallback:
            raise RefusedError(
                f"the server's clone bundle failed, and ui.clonebundlefallback is off: {error}"
            ) from None
        log.warning("the server's clone bundle was not used: %s", error)


def _first_usable(manifest: bytes) -> str | None:
    for url, *attributes in filter(None, map(str.split, manifest.decode("latin-1").splitlines())):
        spec = next((unquote(a[11:]) for a in attributes if a.startswith("BUNDLESPEC=")), "none-v2")
        engine, _, rest = spec.partition("-")
        plain = rest.startswith(("v1", "v2")) and "stream" not in rest
        if (
            url.startswith(("http://", "https://"))
            and "@" not in url
            and plain
            and engine in BY_NAME
        ):
            return url
    return None


async def _apply(
    peer: Peer, url: str, repository: Repository, limits: Limits, reporter: Reporter
) -> None:
    async with AsyncExitStack() as stack:
        async with peer.transport.download(url) as stream:
            blocks = reporter.counted("download", fetch.bounded(stream.blocks, limits), stream.size)
            file = await stack.enter_async_context(spooled(blocks, repository.path / ".hg"))
        content = fetch.Download(file, stream.compression).blocks(reporter)
        await pull.apply(
            repository,
            pull.Incoming(peer.url, ()),
            content,
            pull.Intake.over(peer, repository, limits),
        )


async def can_stream(peer: Peer, repository: Repository) -> bool:
    capabilities = await peer.capabilities()
    needs = capabilities.values.get("streamreqs", "").split(",")
    return "v2" in (capabilities.bundle2 or {}).get("stream", ()) and is_readable(
        needs, engine_of(repository).store
    )


async def from_stream(
    peer: Peer, repository: Repository, limits: Limits, reporter: Reporter
) -> None:
    """Copy the server's files, and then check every hash in them.

    Blemished history is taken out again, for the pull that follows to mend. A failure leaves the
    files in place: this is only for a new clone, which its maker then removes.
    """
    request = await fetch.getbundle_request(peer, None, (), stream=True, cg=False)
    engine = engine_of(repository)

    def apply(download: fetch.Download, abandoned: threading.Event) -> None:
        blocks = until_abandoned(download.blocks(reporter), abandoned)
        with engine.locked(repository.lock_timeout, abandoned):
            files = FileTransaction(engine.store, b"0\nclone\n")
            unsafe: list[str] = []
            try:
                for part, payload in read_parts(bundle.Decoder(limits), blocks):
                    if part.type.startswith(b"error:"):
                        raise PeerAbortError(part)
                    if part.type == b"stream2":
                        unsafe += apply_stream(files, part, payload)
            except PeerAbortError as error:
                raise ServerError(f"{peer.url} says: {error}") from None
            files.commit()
            state = engine.state()
            report, is_blemished = verify_copy(state, abandoned)
            if is_blemished:
                log.warning("the history has blemishes, so it is cloned in the ordinary way")
                journal.roll_back(engine.store)
            elif errors := unsafe or report.errors or strays(state.everything):
                raise IntegrityError(f"the files from {peer.url} are unsound: {errors[0]}")

    async with AsyncExitStack() as stack:
        attempt = partial(
            fetch.download, peer, request, stack, repository.path / ".hg", limits, reporter
        )
        await run_to_end(partial(apply, await peer.transport.retrying(attempt)))
