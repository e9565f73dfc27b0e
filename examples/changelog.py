"""Write release notes in Markdown, with no clone: changelog.py URL SINCE [UNTIL]"""

import asyncio
import sys

from aiohg_client import Remote
from aiohg_storage import AiohgError


async def main(url: str, since: str, until: str = "default") -> None:
    async with Remote(url) as remote:
        print(f"## Changes since {since}\n")
        async for changeset in remote.log(heads=until, common=since):
            if len(changeset.parents) > 1 or changeset.files == (b".hgtags",):
                continue
            files = [file async for file in remote.diff(changeset.node)]
            added, removed = sum(f.added for f in files), sum(f.removed for f in files)
            title = changeset.description.partition("\n")[0]
            print(f"- {title} ({changeset.node.short}, +{added} -{removed})")


try:
    asyncio.run(main(*sys.argv[1:]))
except AiohgError as error:
    sys.exit(str(error))
