"""Land a pushed draft on an aiohg server, with no clone: land.py URL REVISION ONTO"""

import asyncio
import os
import sys

from aiohg_client import Remote
from aiohg_storage import AiohgError, ConflictError


async def main(url: str, revision: str, onto: str) -> None:
    async with Remote(url) as remote:
        # By its node, so that what lands is what was checked, even if the name moves on.
        draft = await remote.lookup(revision)
        async for changeset in remote.log(heads=draft, common=onto):
            if changeset.description.startswith("WIP"):
                sys.exit(f"{changeset.node.short} is work in progress")
        landed = await remote.land(draft, onto=onto)
        print(f"{onto} is at {landed.head.short}, with {len(landed.changesets)} new changesets")


try:
    asyncio.run(main(*sys.argv[1:]))
except ConflictError as error:
    sys.exit("please rebase; these conflict: " + ", ".join(map(os.fsdecode, error.paths)))
except AiohgError as error:
    sys.exit(str(error))
