"""Feeds and archives beside hgweb's, and Mozilla's `json-pushes`."""

import io
import tarfile
import zipfile
from xml.etree import ElementTree

import pytest

from tests.support import bundles, wire
from tests.support.histories import linear, named_branches, not_utf8
from tests.support.repo import Repo
from tests.support.servers import HgServer

ATOM = "{http://www.w3.org/2005/Atom}"


@pytest.fixture(scope="module")
def hgweb(shared_server):
    with HgServer(shared_server.root, "--config", "web.allow-archive=gz,zip") as running:
        yield running


def released(repo):
    named_branches(repo)
    repo.update("default")
    repo.commit({"docs/a": "1"}, message="<b>bold</b> & more\nsecond line")
    repo.run("tag", "-d", "5 0", "1.2.0", "rel/one")
    repo.commit({"docs/a": "2"})
    repo.run("bookmark", "mark")


def items(url, address):
    answer = wire.request(f"{url}/{address}")
    root = ElementTree.fromstring(answer.body)
    if address.startswith("atom"):
        found = [
            (*(entry.findtext(ATOM + tag) for tag in ("title", "id", "updated")), link.get("href"))
            for entry in root.iter(ATOM + "entry")
            for link in entry.iter(ATOM + "link")
        ]
    else:
        tags = "title", "guid", "link", "pubDate"
        found = [tuple(item.findtext(tag) or "" for tag in tags) for item in root.iter("item")]
    place = url.partition("127.0.0.1")[2]
    return answer.media_type.lower(), [
        [text.rpartition(place)[2] for text in item] for item in found
    ]


@pytest.mark.parametrize("style", ["atom", "rss"])
def test_feeds_have_hgwebs_entries(served, hgweb, style):
    repo = served(released)
    for page in ("log", "log/1?revcount=1", "log/tip/docs/a", "tags", "branches", "bookmarks"):
        ours = items(repo.url, f"{style}-{page}")
        assert ours[1]
        theirs = items(hgweb.url_of(repo), f"{style}-{page}")
        assert ours[0] == theirs[0]
        for one, other in zip(ours[1], theirs[1], strict=True):
            assert one == other, page
    assert len(items(repo.url, f"{style}-log?rev=keyword(bold)")[1]) == 1


def test_feeds_are_well_formed_and_show_nothing_secret(served):
    repo = served(not_utf8)
    repo.update("tip")
    repo.commit({"x": "1"}, message="a bell \a and ]]> <script>")
    repo.run("bookmark", "hush")
    repo.commit({"x": "2"}, "--secret", message="hush")
    for style in ("atom", "rss"):
        for page in ("log", "log/tip/x", "bookmarks", "branches", "tags"):
            body = wire.request(f"{repo.url}/{style}-{page}").body
            assert ElementTree.fromstring(body) is not None
            assert b"hush" not in body
            assert b"<script" not in body


def members(url):
    answer = wire.request(url)
    assert answer.status == 200, answer.body
    if answer.body.startswith(b"PK"):
        packed = zipfile.ZipFile(io.BytesIO(answer.body))
        return {name: packed.read(name) for name in packed.namelist()}
    with tarfile.open(fileobj=io.BytesIO(answer.body)) as tar:
        return {one.name: one.isfile() and tar.extractfile(one).read() for one in tar}


def test_archives_are_hgwebs(served, hgweb):
    repo = served(released)
    names = ["1.2.0", "tip", "mark", "default", "0", repo.node("tip"), "rel%252Fone"]
    addresses = [f"/archive/{name}.tar.gz" for name in names]
    addresses += ["/archive/tip.zip", "/archive/tip.zip/docs", "?cmd=archive&node=tip&type=gz"]
    for address in addresses:
        assert members(repo.url + address) == members(hgweb.url_of(repo) + address), address
    repo.configure("[web]\nname = My project.x")
    assert "My-project-x-1.2.0/docs/a" in members(f"{repo.url}/archive/1.2.0.tar.gz")


def test_subrepositories_are_archived_if_asked_for_and_readable(served, hgweb, hg):
    repo = served()
    inner = Repo.init(hg, repo.path / "lib")
    inner.commit({"code": "pinned"})
    repo.commit({".hgsub": "lib = lib\n"})
    inner.commit({"code": "later"})
    address = "/archive/0.tar.gz"
    assert not any("lib" in name for name in members(repo.url + address))
    repo.configure("[web]\narchivesubrepos = yes")
    assert b"pinned" in members(repo.url + address).values()
    assert members(repo.url + address) == members(hgweb.url_of(repo) + address)
    inner.configure("[web]\nallow_read = alice")
    assert wire.request(repo.url + address).status == 403


def test_json_pushes(served):
    repo, commits = served(), []
    for number in range(13):
        commits.append(bundles.commit({b"a": b"%d" % number}, *commits[-1:]))
        if number != 11:
            wire.post_bundle(repo.url, bundles.bundle_file(commits[-2:]))
    nodes = [commit.hex for commit in commits]

    def ask(query=""):
        return wire.request(f"{repo.url}/json-pushes?{query}").json()

    assert list(ask()) == [str(number) for number in range(3, 13)]
    assert ask()["12"]["changesets"] == nodes[11:]
    assert ask("tipsonly=1")["12"]["changesets"] == nodes[12:]
    assert list(ask("startID=1&endID=3")) == ["2", "3"]
    assert list(ask(f"fromchange={nodes[0][:12]}&tochange={nodes[2]}")) == ["2", "3"]
    assert len(ask("startdate=1+hour+ago&enddate=2999-01-01")) == 12
    assert ask("enddate=yesterday") == ask("user=nobody") == {}
    found = ask(f"changeset={nodes[1]}&full=1&version=2")
    assert found["lastpushid"] == 12
    (changeset,) = found["pushes"]["2"]["changesets"]
    assert (changeset["node"], changeset["parents"]) == (nodes[1], nodes[:1])
    assert changeset["files"] == ["a"]
    repo.run("phase", "--force", "--secret", nodes[11])
    assert "12" not in ask()
    for query, status in {
        f"changeset={nodes[12]}": 404,
        "startID=x": 400,
        "enddate=?": 400,
    }.items():
        assert wire.request(f"{repo.url}/json-pushes?{query}").status == status
    assert wire.request(f"{served(linear).url}/json-pushes").json() == {}
    repo.verify()
