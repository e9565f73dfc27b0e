"""How a process that lasts for one connection tells the running server of a push.

    CACHE/pushed-v1/SITE/REPOSITORY    holds the repository's name

The server then publishes whatever that process could not. A lost note only delays an event, since
the push log is the queue. Everything here blocks.
"""

import logging
import os
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from aiohg_storage._base import decode_name, encode_name

log = logging.getLogger("aiohg.server")


def _digest(name: bytes) -> str:
    return sha256(name).hexdigest()[:32]


class Notes:
    def __init__(self, cache: Path, site: str) -> None:
        self._folder = cache / "pushed-v1" / _digest(os.fsencode(site))

    def leave(self, name: str) -> None:
        scratch = self._folder / f".{os.urandom(8).hex()}"
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            scratch.write_bytes(encode_name(name))
            scratch.rename(self._folder / _digest(encode_name(name)))
        except OSError as error:
            log.warning("%s: cannot tell the server of a push: %s", name, error.strerror)

    def take(self) -> list[str]:
        names = []
        with suppress(OSError):
            for path in self._folder.iterdir():
                if not path.name.startswith("."):
                    with suppress(OSError):  # another worker was quicker
                        name = decode_name(path.read_bytes())
                        path.unlink()
                        names.append(name)
        return names
