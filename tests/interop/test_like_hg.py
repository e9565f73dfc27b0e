"""Our client and stock hg, put in the same situation, leave both repositories the same."""

from itertools import cycle

import pytest

from tests.support.clients import HgClient

DRAFTS = "[phases]\npublish = False"
# The cases take turns, since each is slow.
WAYS = cycle(["aiohg-03", "aiohg-01", "aiohg-03-hgserve"])


def fork(repo):
    """0 has the children 1 and 2; 3 follows 1; 4 is on a named branch."""
    repo.commit({"a": "0"})
    repo.commit({"a": "1"})
    repo.update(0)
    repo.commit({"b": "2"})
    repo.update(1)
    repo.commit({"a": "3"})
    repo.run("branch", "stable")
    repo.commit({"a": "4"})


def case(command, here, there, mine="", theirs="", publishing=False):
    """`here` and `there` list revisions of `fork`; `mine` and `theirs` are hg commands on them."""
    name = f"{command}|{here}|{there}|{mine}|{theirs}|{publishing}"
    way = next(WAYS)
    return pytest.param(
        way, command.split(), here, there, mine, theirs, publishing, id=f"{way}|{name}"
    )


CASES = [
    case("pull", "1", "12", "book -r @1 m", "book -r @2 m"),
    case("pull", "1", "12", "book -r @1 m; book -r @0 m@1", "book -r @2 m"),
    case("pull -B m", "1", "23", "book -r @1 m", "book -r @2 m"),
    case("pull", "3", "3", "book -r @3 m; book -r @0 n", "book -r @1 m; book -r @1 n"),
    case("pull -b stable", "0", "24", theirs="book -r @2 m; book -r @1 n"),
    case("pull -r @3", "12", "23", publishing=True),
    case("pull -r @3", "12", "23", theirs="phase -p @2 @1"),
    case("pull", "3", "3", "phase -fs @1", "phase -p @0"),
    case("push", "12", "1", publishing=True),
    case("push", "2", "1"),
    case("push --force", "12", "1", publishing=True),
    case("push", "4", "1"),
    case("push --new-branch", "4", "1"),
    case("push -b default", "4", "1", publishing=True),
    case("push -B m", "12", "1", "book -r @2 m"),
    case("push -B m", "12", "12", "book -r @2 m", "book -r @1 m"),
    case("push -B m", "3", "1", theirs="book -r @1 m", publishing=True),
    case("push", "3", "1", "book -r @3 m; book -r @3 n", "book -r @0 m"),
    case("push -r @3", "23", "12", "phase -p @2"),
    case("push -r @3", "23", "12", publishing=True),
    case("push -r @3", "23", "12", "book -r @2 m", "book -r @0 m; phase -p @2"),
    case("push", "3", "0", "phase -fs @3; phase -p @1"),
]


@pytest.mark.parametrize(
    ("our_client", "command", "here", "there", "mine", "theirs", "publishing"),
    CASES,
    indirect=["our_client"],
)
def test_same_outcome(
    our_client, hg, local, served, command, here, there, mine, theirs, publishing
):
    whole = local(fork)
    whole.configure(DRAFTS)
    nodes = {f"@{rev}": node for rev, node in enumerate(whole.log())}

    def fill(repo, revs, commands):
        repo.run("pull", whole.path, *(f"--rev={rev}" for rev in revs))
        for line in filter(None, commands.split(";")):
            repo.run(*(nodes.get(word, word) for word in line.split()))
        return repo

    def outcome(client):
        repo, remote = fill(local(), here, mine), fill(served(), there, theirs)
        if not publishing:
            remote.configure(DRAFTS)
        name, *options = (nodes.get(word, word) for word in command)
        status = getattr(client, name)(repo, remote, *options, status=None).status
        repo.verify()
        remote.verify()
        return status, repo.phases(), repo.bookmarks(), remote.phases(), remote.bookmarks()

    assert outcome(our_client) == outcome(HgClient(hg, our_client.version))
