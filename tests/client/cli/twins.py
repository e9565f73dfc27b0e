"""The same command through `aiohg` and through `hg`, each on its own copy of two repositories."""

from dataclasses import dataclass

from tests.support.programs import environment, installed, run
from tests.support.repo import Repo


def story(repo):
    """0 - 1 on default; 2 and 3 are both heads of stable. `latest` was 0, and is now 4."""
    repo.commit({"a": "0"})
    repo.run("tag", "-d", "0 0", "latest")
    repo.run("branch", "stable")
    repo.commit({"a": "2"})
    repo.update(1)
    repo.run("branch", "--force", "stable")
    repo.commit({"a": "3"})
    repo.update(1)
    repo.commit({"a": "4"})
    repo.run("tag", "-d", "0 0", "--force", "latest")
    repo.run("bookmark", "--inactive", "-r", "4", "mark")


def summary(repo):
    repo.verify()
    return repo.phases(), repo.bookmarks(), repo.log(".", "{node} {activebookmark}")


def call(program, words, cwd, **variables):
    """Without HGPLAIN, which turns some settings off."""
    env = {k: v for k, v in environment().items() if k != "HGPLAIN"} | variables
    return run(installed(program), *words, cwd=cwd, env=env, status=None)


@dataclass
class Side:
    program: str
    here: Repo
    there: Repo

    def fill(self, text):
        return text.replace("URL", self.there.url).replace("DIR", str(self.there.path))

    def configure(self, text):
        self.here.configure(self.fill(text))

    def run(self, line, **variables):
        words = self.fill(line).split()
        if self.program == "hg" and not variables:  # the command server is quicker
            return self.here.run(*words, status=None)
        return call(self.program, words, self.here.path, **variables)
