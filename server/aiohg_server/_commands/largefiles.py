"""The commands of hg's `largefiles` extension."""

from collections.abc import Iterator

from aiohg_storage import IntegrityError, RefusedError
from aiohg_storage._base import disk_errors, quoted
from aiohg_storage._exchange import read_blocks
from aiohg_storage._history import real_files
from aiohg_storage._lfs import Standins, standins

from .._base.errors import Fault, RequestError
from .._base.output import as_line
from .._pull.large_files import BlobError, Stock
from .._pull.puller import Puller
from .._push.pusher import Pusher
from .._site.served import Served
from .call import Call
from .transfer import Transfer


def are_served(repository: Served) -> bool:
    policy = repository.policy
    if policy.acceptance.standins is not Standins.PLAIN:
        return True
    return real_files.uses_largefiles(repository.view) and not policy.offer.largefiles_off


def check_client(call: Call) -> None:
    """For `heads`. A client with the extension asks for `lheads` instead."""
    if real_files.uses_largefiles(call.repository.view):
        raise RefusedError(
            "this repository uses the largefiles extension: enable it in your Mercurial "
            "config file, with `largefiles =` under [extensions]"
        )


def _oid(call: Call) -> str:
    if not are_served(call.repository):
        raise RefusedError("largefiles is not enabled in this repository")
    if not standins.OID.fullmatch(oid := call.required("sha").decode("latin-1")):
        raise RequestError(f"'sha' must be a SHA-1 in hex, and not {quoted(oid, 60)}")
    return oid


async def statlfile(stock: Stock, puller: Puller, call: Call) -> bytes:
    """0 if it is sound, 1 if it is corrupt and 2 if it is missing. hg uploads all but the first."""
    oid = _oid(call)
    await puller.admit(call.caller, call.repository, changesets=False)
    found = (await stock.look_up(call.repository, [oid]))[oid]
    if not isinstance(found, BlobError):
        return b"0\n"
    return b"1\n" if found.fault is Fault.UNSOUND else b"2\n"


async def getlfile(stock: Stock, puller: Puller, call: Call) -> Transfer:
    oid = _oid(call)
    await puller.admit(call.caller, call.repository)
    if isinstance(path := (await stock.look_up(call.repository, [oid]))[oid], BlobError):
        raise path
    return Transfer(puller, call, lambda _: _sized(path), engines=(), changesets=False)


def _sized(path: bytes) -> Iterator[bytes]:
    with disk_errors("read the large file"), open(path, "rb") as file:
        yield b"%d\n" % file.seek(0, 2)
        file.seek(0)
        yield from read_blocks(file)


async def putlfile(pusher: Pusher, call: Call) -> bytes:
    """A number and then output, as from `unbundle` with bundle1. Here 0 is success."""
    oid = _oid(call)
    pusher.admit_blobs(call.caller, call.repository)
    async with call.channel.upload() as upload:
        try:
            await pusher.blob(call.repository, oid, upload)
        except IntegrityError as error:
            return b"1\n" + as_line(str(error))
    return b"0\n"
