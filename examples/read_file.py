"""Print one file from a server, with no clone: read_file.py URL REVISION PATH"""

import asyncio
import sys

from aiohg_client import Remote
from aiohg_storage import AiohgError


async def main(url: str, revision: str, path: str) -> None:
    async with Remote(url) as remote:
        async for block in remote.stream(revision, path):
            sys.stdout.buffer.write(block)


try:
    asyncio.run(main(*sys.argv[1:]))
except AiohgError as error:
    sys.exit(str(error))
