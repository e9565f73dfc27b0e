"""Run a command for each push, with an archive of it on stdin: ci.py SERVER NAME STATE COMMAND...

The file STATE keeps its place, so no push is missed while it is stopped. It needs an aiohg server.
"""

import asyncio
import sys
import tempfile
from pathlib import Path

from aiohg_client import Remote, Server
from aiohg_storage import AiohgError, Node


async def build(remote: Remote, node: Node, command: tuple[str, ...]) -> bool:
    with tempfile.TemporaryFile() as archive:
        async for block in remote.archive(node):
            archive.write(block)
        archive.seek(0)
        process = await asyncio.create_subprocess_exec(*command, stdin=archive)
        return await process.wait() == 0


async def main(url: str, name: str, state: str, *command: str) -> None:
    place = Path(state)
    after = int(place.read_text()) if place.exists() else None
    async with Server(url) as server, server.remote(name) as remote:
        async for push in server.follow(name, after=after):
            for node in push.changesets[-1:]:
                verdict = "passed" if await build(remote, node, command) else "failed"
                print(f"push {push.id}: {node.short} {verdict}", flush=True)
            place.write_text(str(push.id))


try:
    asyncio.run(main(*sys.argv[1:]))
except AiohgError as error:
    sys.exit(str(error))
