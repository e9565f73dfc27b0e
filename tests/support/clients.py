"""A client to run exchange scenarios with: one hg, held to one changegroup version."""

from tests.support.repo import Repo

# No setting chooses between 02 and 03. Under bundle2, hg 6.3 uses 02, and hg 7.2 and ours use 03.
VERSIONS = {"01": ("--config", "devel.legacy.exchange=bundle1"), "02": (), "03": ()}
# Left alone, hg would mend a rename whose parents were swapped, and so hide the server's fault.
NO_REPAIR = ("--config", "storage.revlog.issue6528.fix-incoming=no")


class HgClient:
    def __init__(self, hg, version, ssh=None):
        self.hg = hg
        self._options = (*VERSIONS[version], *NO_REPAIR, *(("-e", ssh) if ssh else ()))

    def clone(self, remote, path, *options):
        return Repo.clone(self.hg, remote.url, path, "-U", *self._options, *options)

    def pull(self, repo, remote, *options, status=0):
        return self._run("pull", repo, remote, options, status)

    def push(self, repo, remote, *options, status=0):
        """As in hg, the status is 1 when there were no changesets to push."""
        return self._run("push", repo, remote, options, status)

    def _run(self, name, repo, remote, options, status):
        arguments = ("-R", repo.path, name, remote.url, *self._options, *options)
        return self.hg.run(*arguments, status=status)
