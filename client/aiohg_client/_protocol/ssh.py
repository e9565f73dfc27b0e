"""The encodings of Mercurial's stdio protocol, as a client needs them. No I/O.

A request is `NAME\\n` and then, for each argument, `KEY SIZE\\nVALUE`. A small answer is a frame,
`SIZE\\nBYTES`, and so is each piece of an upload. A bundle comes bare: only its own structure
tells where it ends.
"""

from collections.abc import Generator
from contextlib import suppress

from aiohg_storage import BundleError, TruncatedBundleError
from aiohg_storage._exchange import BY_CODE, Compression, Decompressor

from .wire import Arguments

# These take the named arguments, and then any others in a group called `*`.
_OPEN_ENDED = {"batch": ("cmds",), "known": ("nodes",), "getbundle": ()}
_MAX_PARAMETERS_SIZE = 1 << 19


def encode_frame(content: bytes) -> bytes:
    return b"%d\n%s" % (len(content), content)


def encode_request(name: str, arguments: Arguments) -> bytes:
    def encoded(keys: list[str]) -> bytes:
        return b"".join(key.encode() + b" " + encode_frame(arguments[key]) for key in sorted(keys))

    request = name.encode() + b"\n"
    named = _OPEN_ENDED.get(name)
    if named is None:
        return request + encoded([*arguments])
    others = [key for key in arguments if key not in named]
    return request + b"* %d\n" % len(others) + encoded(others) + encoded([*named])


# The second request has a known answer, which marks the end of whatever a login prints.
HANDSHAKE = encode_request("hello", {}) + encode_request(
    "between", {"pairs": b"0" * 40 + b"-" + b"0" * 40}
)


def decode_handshake(received: bytes) -> list[bytes] | None:
    """The capabilities, once `received` holds both answers."""
    _, found, rest = received.rpartition(b"\ncapabilities:")
    if not found or not rest.endswith(b"\n1\n\n"):
        return None
    return rest.partition(b"\n")[0].split()


# A walk yields how many bytes it wants next, or minus how many it wants skipped.
_Walk = Generator[int, bytes, None]


class BundleEnd:
    """Follows a bundle2, or a bare version 01 changegroup, just far enough to see it end."""

    def __init__(self) -> None:
        self.reached = False
        self._walk = self._bundle()
        self._wanted = next(self._walk)
        self._gathered = b""
        self._decompressor: Decompressor | None = None

    def feed(self, block: bytes) -> None:
        at = 0
        while at < len(block) and self._decompressor is None:
            if self.reached:
                raise BundleError("unexpected bytes follow the bundle")
            if self._wanted < 0:
                step = min(-self._wanted, len(block) - at)
                self._wanted += step
            else:
                step = min(self._wanted, len(block) - at)
                self._gathered += block[at : at + step]
                self._wanted -= step
            at += step
            while not (self._wanted or self.reached):
                gathered, self._gathered = self._gathered, b""
                try:
                    self._wanted = self._walk.send(gathered)
                except StopIteration:
                    self.reached = True
        if self._decompressor is not None:  # its stream ends where the bundle does
            for _ in self._decompressor.feed(block[at:]):
                pass
            with suppress(TruncatedBundleError):
                self._decompressor.close()
                self.reached = True

    def _bundle(self) -> _Walk:
        head = yield 4
        if head != b"HG20":
            yield from _changegroup(_size(head))
            return
        if (size := _size((yield 4))) > _MAX_PARAMETERS_SIZE:
            raise BundleError(f"the bundle is malformed: impossible header size {size}")
        for parameter in (yield size).split():
            name, _, code = parameter.partition(b"=")
            if name.lower() == b"compression" and BY_CODE.get(code) is not Compression.NONE:
                if code not in BY_CODE:
                    raise BundleError("the bundle has an unknown compression")
                self._decompressor = Decompressor(BY_CODE[code])
        while size := _size((yield 4)):
            yield -size
            yield from _payload()


def _payload() -> _Walk:
    depth = 1  # a part may be interrupted by another
    while depth:
        raw = yield 4
        if raw == b"\xff\xff\xff\xff":
            if size := _size((yield 4)):
                yield -size
                depth += 1
        elif size := _size(raw):
            yield -size
        else:
            depth -= 1


def _changegroup(size: int) -> _Walk:
    """Changesets, manifests, and then files until one has no name. A size counts itself."""
    groups = 0
    while size or groups < 2:
        while size:
            if size <= 4:
                raise BundleError(f"the bundle is malformed: impossible chunk size {size}")
            yield 4 - size
            size = _size((yield 4))
        groups += 1
        size = _size((yield 4))


def _size(raw: bytes) -> int:
    if (size := int.from_bytes(raw, signed=True)) < 0:
        raise BundleError(f"the bundle is malformed: impossible size {size}")
    return size
