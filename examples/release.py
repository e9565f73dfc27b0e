"""Set the version, tag it and push, again if that loses a race: release.py URL CLONE VERSION"""

import asyncio
import sys
from pathlib import Path

from aiohg_client import AsyncRepository, PushConflictError, Remote
from aiohg_storage import AiohgError

USER = "Release bot <release@example.com>"


async def main(url: str, folder: str, version: str) -> None:
    async with Remote(url) as remote:
        if not Path(folder).exists():
            await remote.clone(folder)
        clone = await AsyncRepository.open(folder)
        for _ in range(5):
            await remote.pull(clone)
            bump = await clone.commit(
                parents="default",
                files={"VERSION": f"{version}\n"},
                user=USER,
                message=f"Release {version}",
            )
            try:
                await remote.push(clone, revisions=[await clone.tag(version, bump, user=USER)])
            except AiohgError as error:
                await clone.drop(bump)
                if not isinstance(error, PushConflictError):
                    raise
            else:
                print(f"released {version} as {bump.short}")
                return
        sys.exit("the branch keeps moving")


try:
    asyncio.run(main(*sys.argv[1:]))
except AiohgError as error:
    sys.exit(str(error))
