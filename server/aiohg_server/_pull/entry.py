"""One cached changegroup or stream: a file that can be read while it is still being written.

    "aiohg-c2", u8 status, u64 size of the body, u32 and u64 checksum, u32 size of the description
    u16 kind of fault and 1,024 bytes of text, which say why a build failed
    u32 CRC of the description, the body and the checksum
    the description, as JSON
    the body: its order's preface, if any, and the middle of a compressed stream (see `splice`)

The builder holds `flock` on the file, and sets the status last. For file systems without
`flock`, the text names the builder until then.
"""

import fcntl
import json
import os
import re
import time
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass
from enum import IntEnum
from struct import Struct
from struct import error as StructError
from typing import NamedTuple, Self

from aiohg_storage._exchange import Checksum
from aiohg_storage._store import holder, optional

_MAGIC = b"aiohg-c2"  # with the format's version
_HEADER = Struct(">8sBQIQIH1024sI")
_STATUS_AT = len(_MAGIC)
_HEX_NODE = re.compile(r"[0-9a-f]{40}")
_BLOCK_SIZE = 1 << 20
_LONGEST_SILENCE = 60.0  # of a builder that we cannot see, before it counts as dead


class Status(IntEnum):
    BUILDING = 0
    COMPLETE = 1
    FAILED = 2


@dataclass(frozen=True)
class Description:
    id: str  # of these very bytes: the same request built again gets another
    heads: list[str]
    changesets: int
    started: int  # nanoseconds
    quiet_mark: int | None  # the store's, just before then
    store_identity: int | None = None

    def __post_init__(self) -> None:
        """It may have been read from a damaged file."""
        numbers = self.changesets, self.started
        if not all(map(_HEX_NODE.fullmatch, self.heads)) or {*map(type, numbers)} != {int}:
            raise ValueError


class Progress(NamedTuple):
    status: Status
    size: int
    checksum: Checksum
    failure: tuple[int, str]  # a `Fault`, or 0 if the builder gave none, and a message


class Entry:
    """An open entry. The descriptor keeps it readable even if the cache is deleted."""

    def __init__(self, descriptor: int, description: Description, start: int) -> None:
        self.descriptor = descriptor
        self.description = description
        self.start = start  # of the body
        self.key = ""  # where it was found
        self._others: list[int] = []
        self._crc = 0  # of what has been appended

    @classmethod
    def open(cls, path: str) -> Self | None:
        """None if there is no such file, or it is not a sound entry of this version."""
        try:
            descriptor = os.open(path, os.O_RDONLY)
        except (FileNotFoundError, NotADirectoryError):
            return None
        try:
            magic, *_, length, _, _, _ = _HEADER.unpack(os.pread(descriptor, _HEADER.size, 0))
            if magic == _MAGIC and length < os.fstat(descriptor).st_size:
                described = Description(**json.loads(os.pread(descriptor, length, _HEADER.size)))
                entry = cls(os.dup(descriptor), described, _HEADER.size + length)
                status, size, *_ = entry.progress()
                if (
                    status is not Status.FAILED
                    and os.fstat(descriptor).st_size >= entry.start + size
                ):
                    return entry
                entry.close()
        except (ValueError, TypeError, OSError, StructError):
            pass
        finally:
            os.close(descriptor)
        return None

    @classmethod
    def create(cls, path: str, description: Description) -> Self:
        text = json.dumps(asdict(description)).encode()
        entry = cls(
            os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600),
            description,
            _HEADER.size + len(text),
        )
        try:
            optional.flock(entry.descriptor, fcntl.LOCK_EX)
            builder = holder.this_process()
            entry._write(_HEADER.pack(_MAGIC, Status.BUILDING, 0, 0, 0, len(text), 0, builder, 0))
            entry.append(text)
        except OSError:
            entry.close()
            raise
        return entry

    def also_close(self, descriptor: int) -> None:
        self._others.append(descriptor)

    def close(self) -> None:
        descriptors, self._others, self.descriptor = [self.descriptor, *self._others], [], -1
        for descriptor in descriptors:
            if descriptor >= 0:
                os.close(descriptor)

    def __del__(self) -> None:
        """For one that a thread opened after its request was cancelled."""
        self.close()

    def progress(self) -> Progress:
        """A build whose maker has died counts as failed."""
        status = Status(os.pread(self.descriptor, 1, _STATUS_AT)[0])
        if status is Status.BUILDING and has_no_builder(self.descriptor):
            status = Status(os.pread(self.descriptor, 1, _STATUS_AT)[0] or Status.FAILED)
        header = _HEADER.unpack(os.pread(self.descriptor, _HEADER.size, 0))
        _, _, size, adler, plain, _, code, message, _ = header
        if status is not Status.COMPLETE:
            size = os.fstat(self.descriptor).st_size - self.start
        failure = code, message.rstrip(b"\0").decode("utf-8", "replace") if code else ""
        return Progress(status, size, Checksum(adler, plain), failure)

    def give_up(self) -> None:
        """Tell its readers that an unfinished entry will grow no more."""
        with suppress(OSError):
            if os.pread(self.descriptor, 1, _STATUS_AT) == bytes([Status.BUILDING]):
                os.pwrite(self.descriptor, bytes([Status.FAILED]), _STATUS_AT)

    def mark_used(self) -> None:
        """With a whole microsecond, which a write to the file would hardly leave."""
        optional.set_time(self.descriptor, time.time_ns() // 1000 * 1000)

    def written_at(self) -> int | None:
        """When it was written to, if that was since it was last used."""
        changed = os.fstat(self.descriptor).st_mtime_ns
        return changed if changed % 1000 else None

    def is_intact(self) -> bool:
        """Reads the whole of a finished entry."""
        _, _, size, adler, plain, *_, expected = _HEADER.unpack(
            os.pread(self.descriptor, _HEADER.size, 0)
        )
        crc, at = 0, _HEADER.size
        while block := os.pread(self.descriptor, _BLOCK_SIZE, at):
            crc, at = zlib.crc32(block, crc), at + len(block)
        return (at - self.start, _seal(crc, Checksum(adler, plain))) == (size, expected)

    def append(self, data: bytes) -> None:
        self._crc = zlib.crc32(data, self._crc)
        self._write(data)

    def _write(self, data: bytes) -> None:
        view = memoryview(data)
        while view:
            view = view[os.write(self.descriptor, view) :]

    def finish(self, status: Status, checksum: Checksum, code: int = 0, message: str = "") -> None:
        size = os.fstat(self.descriptor).st_size - self.start
        rest = size, *checksum, self.start - _HEADER.size, code, message.encode("utf-8", "replace")
        header = _HEADER.pack(_MAGIC, Status.BUILDING, *rest, _seal(self._crc, checksum))
        os.pwrite(self.descriptor, header, 0)
        os.pwrite(self.descriptor, bytes([status]), _STATUS_AT)


def _seal(crc: int, checksum: Checksum) -> int:
    return zlib.crc32(b"%d %d" % checksum, crc)


def has_no_builder(descriptor: int) -> bool:
    if (unlocked := is_unlocked(descriptor)) is not None:
        return unlocked
    header = os.pread(descriptor, _HEADER.size, 0).ljust(_HEADER.size, b"\0")
    magic, status, *_, builder, _ = _HEADER.unpack(header)
    if (magic, status) != (_MAGIC, Status.BUILDING):
        return True
    if (builder := builder.rstrip(b"\0")) == holder.this_process():
        return False
    return holder.is_dead(builder) or os.fstat(descriptor).st_mtime < time.time() - _LONGEST_SILENCE


def is_unlocked(descriptor: int, kind: int = fcntl.LOCK_SH) -> bool | None:
    """None where there are no locks."""
    try:
        if not optional.flock(descriptor, kind | fcntl.LOCK_NB):
            return None
    except BlockingIOError:
        return False
    fcntl.flock(descriptor, fcntl.LOCK_UN)
    return True
