"""Just enough of uncompressed bundle2 to compose a push and to look into an answer.

Kept apart from aiohg's codec, so that the benchmark shares no code with what it measures.
"""

import io
import struct
from dataclasses import dataclass, field

from .programs import BenchmarkError

START = b"HG20" + bytes(4)  # no stream parameters
END = bytes(4)
CHUNK_SIZE = 32768  # as stock hg cuts a payload


@dataclass(frozen=True)
class Part:
    name: str
    payload: bytes
    parameters: dict[str, str] = field(default_factory=dict)


def encode(parts: list[Part]) -> bytes:
    """A bundle of the parts, with all their parameters mandatory."""
    pieces = [START]
    for number, part in enumerate(parts):
        texts = [text.encode() for pair in part.parameters.items() for text in pair]
        header = bytes([len(part.name)]) + part.name.encode()
        header += struct.pack(">iBB", number, len(part.parameters), 0)
        header += bytes(map(len, texts)) + b"".join(texts)
        pieces += [struct.pack(">i", len(header)), header]
        for start in range(0, len(part.payload), CHUNK_SIZE):
            chunk = part.payload[start : start + CHUNK_SIZE]
            pieces += [struct.pack(">i", len(chunk)), chunk]
        pieces.append(END)
    return b"".join([*pieces, END])


def decode(bundle: bytes) -> list[Part]:
    """The bundle's parts, with names in lower case. An error part raises."""
    stream = io.BytesIO(bundle)
    if stream.read(len(START)) != START:
        raise BenchmarkError(f"not an uncompressed bundle2: {bundle[:200]!r}")

    def sized() -> bytes:
        prefix = stream.read(4)
        size = int.from_bytes(prefix, signed=True)
        if len(prefix) < 4 or size < 0 or len(data := stream.read(size)) < size:
            raise BenchmarkError(f"the bundle is cut short or interrupted: {bundle[-200:]!r}")
        return data

    parts = []
    for header in map(io.BytesIO, iter(sized, b"")):
        name = header.read(header.read(1)[0]).decode().lower()
        _, mandatory, advisory = struct.unpack(">iBB", header.read(6))
        sizes = header.read(2 * (mandatory + advisory))
        texts = [header.read(size).decode(errors="replace") for size in sizes]
        parameters = dict(zip(texts[::2], texts[1::2], strict=True))
        if name.startswith("error:"):
            raise BenchmarkError(f"the server answered {name} {parameters}")
        parts.append(Part(name, b"".join(iter(sized, b"")), parameters))
    return parts
