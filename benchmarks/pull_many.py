"""Pull into every repository in a folder at once, from one event loop: pull_many.py URL FOLDER."""

import asyncio
import sys
from pathlib import Path

import aiohttp

from aiohg_client import Remote
from aiohg_storage import Repository


async def main(url: str, folder: Path) -> None:
    async with aiohttp.ClientSession() as session, asyncio.TaskGroup() as group:
        for path in folder.iterdir():
            # No retries, so that a server that gives way under the load is noticed.
            remote = Remote(f"{url}/{path.name}", session=session, retries=0)
            group.create_task(remote.pull(Repository(path)))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], Path(sys.argv[2])))
