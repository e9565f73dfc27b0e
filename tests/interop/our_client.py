"""`Remote` behind the interface of `HgClient`, so that one scenario serves both."""

import argparse
import asyncio

from aiohg_client import Remote
from aiohg_storage import AiohgError, Repository
from tests.support.programs import Result
from tests.support.repo import Repo

_parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
_parser.add_argument("-r", "--rev", dest="revisions", action="append")
_parser.add_argument("-b", dest="branches", action="append")
_parser.add_argument("-B", dest="bookmarks", action="append")
_parser.add_argument("--force", action="store_true")
_parser.add_argument("--new-branch", action="store_true")


class OurClient:
    def __init__(self, hg, version, **connecting):
        self.hg = hg
        self._connecting = {"hgrc": [], "bundle2": version != "01", **connecting}
        self.version = version

    def call(self, name, remote, target, *options):
        async def work():
            async with Remote(remote.url, **self._connecting) as peer:
                chosen = vars(_parser.parse_args(options))
                chosen |= {"stream": False} if name == "clone" else {}
                return await getattr(peer, name)(target, **chosen)

        return asyncio.run(work())

    def clone(self, remote, path, *options):
        self.call("clone", remote, path, *options)
        return Repo(self.hg, path)

    def pull(self, repo, remote, *options, status=0):
        return self._run("pull", repo, remote, options, status)

    def push(self, repo, remote, *options, status=0):
        return self._run("push", repo, remote, options, status)

    def _run(self, name, repo, remote, options, status):
        try:
            done = self.call(name, remote, Repository(repo.path), *options)
            result = Result(int(name == "push" and not done.changesets), done.output, "")
        except AiohgError as error:
            result = Result(255, "", str(error))
        return result.expect(status, [name, *options])
