"""Writing one entry, in a thread, at full speed however slowly it is read."""

import fcntl
import logging
import threading
import time

from aiohg_storage import AiohgError
from aiohg_storage._base import disk_errors
from aiohg_storage._exchange import MiddleCompressor

from .._base.errors import fault_of
from .entry import Entry, Status, is_unlocked
from .folder import Shelf
from .order import Order

log = logging.getLogger("aiohg.server")

_GRACE = 1.0  # with no reader, in which a client whose connection broke may come back


def build(
    order: Order, entry: Entry, shelf: Shelf, unwatched: threading.Event, abandoned: threading.Event
) -> bool:
    """Returns whether the entry is complete. An `OSError` is the cache's own.

    Unless `unwatched` is set, the work stops when nobody is waiting for it.
    """
    compressor = MiddleCompressor(order.compression)
    entry.also_close(readers := shelf.readers(entry))
    wanted = time.monotonic()
    blocks, awaits_preface = order.middle(), bool(order.preface_size)
    while not abandoned.is_set():
        try:
            with disk_errors("read the repository"):
                block = next(blocks, None)
        except AiohgError as error:
            log.error("cannot build a bundle: %s", error)
            entry.append(compressor.flush())
            entry.finish(Status.FAILED, compressor.checksum, fault_of(error), str(error))
            return False
        if block is None:
            entry.append(compressor.flush())
            entry.finish(Status.COMPLETE, compressor.checksum)
            return True
        entry.append(block if awaits_preface else compressor.compress(block))
        awaits_preface = awaits_preface and not block
        if unwatched.is_set() or not is_unlocked(readers, fcntl.LOCK_EX):
            wanted = time.monotonic()
        elif time.monotonic() > wanted + _GRACE:
            break
    return False
