"""Reading a `listkeys` answer. It stands alone, so that a pull of nothing loads no bundle codec."""


def decode_keys(payload: bytes) -> dict[bytes, bytes]:
    lines = (line.rpartition(b"\t") for line in payload.split(b"\n") if line)
    return {key: value for key, _, value in lines}
