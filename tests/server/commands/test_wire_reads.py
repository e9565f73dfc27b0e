"""Read commands answer as `hg serve` does for the very same repository."""

from itertools import product

import pytest

from tests.support import wire
from tests.support.repo import assert_same_history
from tests.support.servers import HgServer
from tests.support.wire import NULL_HEX

UNKNOWN = "f" * 40
SECRET = 15
WAYS = ["query", "headers", "post"]


def varied(repo):
    for number in range(10):
        repo.commit({"a": f"{number}\n"})
    repo.update(2)
    repo.run("branch", "stable/é 1")
    repo.commit({"b": "b\n"})  # 10
    repo.update(9)
    repo.run("merge", "10")
    repo.commit()  # 11
    repo.run("tag", "-d", "0 0", "-r", "3", "v1", "clash")  # 12
    repo.update(4)
    repo.commit({"c": "c\n"})  # 13
    repo.commit({}, "--close-branch")  # 14
    repo.update(12)
    repo.commit({"secret": "s\n"}, "--secret")  # 15
    repo.run("phase", "--public", "3")
    repo.run("bookmark", "-r", "12", "main")
    repo.run("bookmark", "-r", str(SECRET), "private")
    with (repo.path / ".hg" / "bookmarks").open("a") as marks:  # Names that hg would not make.
        marks.write(f"{repo.node(1)} a:b,c;d=e\n{repo.node(5)} clash\n{repo.node(6)} main@other\n")


@pytest.fixture(scope="module")
def repo(shared_server, histories):
    repo = histories.copy(varied, shared_server.root / "varied")
    repo.url = shared_server.url_of(repo)
    return repo


@pytest.fixture(scope="module")
def nodes(repo):
    return repo.log()


@pytest.fixture(scope="module")
def reference(repo):
    with HgServer(repo.path) as running:
        yield running


@pytest.fixture
def compare(server, repo, reference):
    """Send a command to both servers, require equal answers, and return ours."""

    def ask(name, arguments=None, via="query", view=bytes):
        ours, theirs = (
            wire.command(url, name, arguments, via=via) for url in (repo.url, reference.url)
        )
        assert (ours.status, ours.media_type) == (200, wire.MEDIA_01), ours
        assert view(ours.body) == view(theirs.body), (name, arguments)
        return ours.body

    return ask


def lines(body):
    return sorted(body.split(b"\n"))


def test_capabilities(server, repo):
    offered = wire.command(repo.url, "capabilities").body.decode().split()
    assert {word.partition("=")[0] for word in offered} >= {
        *("batch", "branchmap", "bundle2", "changegroupsubset", "compression", "getbundle"),
        *("httpheader", "httpmediatype", "known", "lookup", "pushkey", "unbundle"),
    }
    assert "remote-changegroup" not in " ".join(offered)


def test_heads(compare, nodes):
    assert compare("heads").decode().split() == [nodes[14], nodes[12]]


def test_branchmap(compare):
    assert b"stable/%C3%A9%201 " in compare("branchmap", view=lines)


@pytest.mark.parametrize("via", WAYS)
def test_known(compare, nodes, via):
    asked = [nodes[0], UNKNOWN, NULL_HEX, nodes[SECRET], nodes[14]]
    assert compare("known", {"nodes": " ".join(asked)}, via) == b"10101"
    assert compare("known", {"nodes": ""}, via) == b""


@pytest.mark.parametrize("via", WAYS)
def test_lookup(compare, nodes, via):
    names = ["tip", "null", "0", "14", "main", "v1", "clash", "default"]
    for key in [*names, nodes[7], nodes[7][:12]]:
        assert compare("lookup", {"key": key}, via).startswith(b"1 ")


@pytest.mark.parametrize("via", WAYS)
def test_lookup_of_a_name_outside_ascii(server, repo, nodes, via):
    """Not compared: on some versions of Python, `hg serve` answers this with status 500."""
    answer = wire.command(repo.url, "lookup", {"key": "stable/é 1"}, via=via)
    assert answer.body.decode() == f"1 {nodes[10]}\n"


def test_lookup_failures(compare, nodes):
    withheld = [nodes[SECRET], nodes[SECRET][:12], str(SECRET), "private"]
    for key in ["nothing", "all()", "0:3", UNKNOWN[:-1] + "0", *withheld]:
        assert compare("lookup", {"key": key}, view=lambda body: body[:2]).startswith(b"0 ")


@pytest.mark.parametrize("namespace", ["bookmarks", "phases", "namespaces", "nothing"])
def test_listkeys(compare, nodes, namespace):
    body = compare("listkeys", {"namespace": namespace}, view=lines)
    assert nodes[SECRET].encode() not in body


@pytest.mark.parametrize("via", WAYS)
def test_batch(compare, nodes, via):
    commands = f"heads ;known nodes={nodes[1]} {UNKNOWN};lookup key=a:cb:oc:sd:ee;known nodes="
    answers = compare("batch", {"cmds": commands}, via).decode().split(";")
    assert answers[1:] == ["10", f"1 {nodes[1]}\n", ""]


def test_batch_escapes_its_answers(compare):
    body = compare("batch", {"cmds": "listkeys namespace=bookmarks"}, view=lines)
    assert b"a:cb:oc:sd:ee\t" in body


def test_branches(compare, nodes):
    assert compare("branches", {"nodes": " ".join(nodes[:SECRET])}).count(b"\n") == SECRET


def test_between(compare, nodes):
    ends = [(nodes[12], nodes[0]), (nodes[9], nodes[1]), (nodes[14], NULL_HEX), (nodes[3],) * 2]
    pairs = " ".join(map("-".join, [*ends, (NULL_HEX, NULL_HEX)]))
    assert compare("between", {"pairs": pairs}).count(b"\n") == 5


def test_an_empty_repository(served):
    url = served().url
    assert wire.command(url, "heads").body == f"{NULL_HEX}\n".encode()
    assert wire.command(url, "branchmap").body == b""
    assert wire.command(url, "lookup", {"key": "tip"}).body == f"1 {NULL_HEX}\n".encode()


@pytest.mark.parametrize(
    ("name", "arguments", "has"),
    [
        ("changegroup", {"roots": [-1]}, "null"),
        ("changegroup", {"roots": [5, 10]}, "4"),
        ("changegroupsubset", {"bases": [-1], "heads": [10]}, "null"),
        ("changegroupsubset", {"bases": [3], "heads": [7, 13]}, "2"),
        ("getbundle", {}, "null"),
        ("getbundle", {"common": [4], "heads": [11]}, "4"),
    ],
)
def test_bare_changegroups(server, repo, reference, nodes, local, name, arguments, has):
    """The deltas may differ from hg's, so compare what each answer does to a repository."""
    known = [*nodes, NULL_HEX]
    arguments = {key: " ".join(known[rev] for rev in revs) for key, revs in arguments.items()}
    ours, theirs = local(), local()
    for target, url in ((ours, repo.url), (theirs, reference.url)):
        if has != "null":
            target.run("pull", repo.path, "-r", has)
        target.unbundle(b"HG10UN" + wire.command(url, name, arguments).stream()[1])
    assert nodes[SECRET] not in ours.log()
    assert_same_history(theirs, ours)


def test_media_types(server, repo, reference):
    offers = ["0.1", "0.1 0.2 comp=zstd,zlib,none", "0.1 0.2 comp=zlib,zstd"]
    offers += ["0.1 0.2 comp=zlib", "0.1 0.2 comp=unheard-of"]
    requests = [("getbundle", {}), ("changegroup", {"roots": NULL_HEX})]
    for offer, (name, arguments) in product(offers, requests):
        ours, theirs = (
            wire.command(url, name, arguments, headers={"X-HgProto-1": offer})
            for url in (repo.url, reference.url)
        )
        engine, plain = ours.stream()
        assert (ours.media_type, engine) == (theirs.media_type, theirs.stream()[0]), offer
        assert plain == wire.command(repo.url, name, arguments).stream()[1]


def test_an_unknown_command(server, repo):
    assert wire.command(repo.url, "nothing").status == 400


def test_bad_arguments_get_an_error_and_no_crash(server, repo, nodes):
    for name, arguments in [
        ("known", {}),
        ("known", {"nodes": "xyz"}),
        ("lookup", {}),
        ("between", {"pairs": nodes[1]}),
        ("branches", {"nodes": UNKNOWN}),
        ("batch", {"cmds": "nothing "}),
        ("getbundle", {"heads": UNKNOWN}),
        ("getbundle", {"heads": nodes[SECRET]}),
        ("changegroupsubset", {"bases": NULL_HEX, "heads": nodes[SECRET]}),
    ]:
        answer = wire.command(repo.url, name, arguments)
        assert answer.status in (400, 404) or answer.media_type == wire.MEDIA_ERROR, (name, answer)
        assert answer.status < 500
