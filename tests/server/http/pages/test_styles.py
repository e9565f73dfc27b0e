"""The json and raw styles, beside hgweb's: field by field, and byte by byte."""

import json
import re
from urllib.parse import quote

import pytest

from tests.server.http.pages.test_downloads import edits
from tests.server.http.pages.tools import add_line, project
from tests.support import api, wire
from tests.support.histories import AWKWARD, empty, linear, not_utf8
from tests.support.servers import AiohgServer, HgServer

OF_REPOSITORY = ["", "log", "changelog", "shortlog", "graph", "summary", "tags", "bookmarks"]
OF_REPOSITORY += ["branches", "file", "manifest"]
ARCHIVES = "--config=web.allow-archive=zip,gz,bz2"
OF_FILE = ["file", "log", "diff", "comparison", "annotate"]


def withheld(repo):
    """The secret changeset makes a file version first, and has a bookmark and a tag."""
    root = repo.commit({"a": "base\n"})
    secret = repo.commit({"a": "same\n", "only": "classified\n"}, "--secret", message="classified")
    repo.run("bookmark", "-r", secret, "classified")
    repo.update(root)
    repo.commit({"a": "same\n"})
    repo.commit({"a": "same\nmore\n", ".hgtags": f"{secret} veiled\n"})


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    root = tmp_path_factory.mktemp("styles")
    with (
        AiohgServer(root) as ours,
        HgServer(root, ARCHIVES) as stock,
    ):
        yield ours, stock


def outcome(url):
    answer = wire.request(url)
    if answer.media_type == "application/json":
        return answer.status, json.loads(re.sub(rb"http://[\w.]+:\d+(/latin)?", b"", answer.body))
    return answer.status, answer.body


def first_difference(ours, stock):
    ours, stock = (
        repr(each) if isinstance(each[1], bytes) else json.dumps(each, sort_keys=True)
        for each in (ours, stock)
    )
    at = next((n for n, (a, b) in enumerate(zip(ours, stock, strict=False)) if a != b), 0)
    return " but hgweb has ".join(text[max(at - 30, 0) : at + 70] for text in (ours, stock))


def assert_alike(sites, addresses):
    found = []
    for address in addresses:
        ours, stock = (outcome(site.url + address) for site in sites)
        if ours != stock:
            found.append(f"{address}: {first_difference(ours, stock)}")
    assert not found, "\n".join(found)
    sites[0].check_log()


def in_both_styles(name, pages):
    for page in pages:
        for style in ("json", "raw"):
            if style == "raw" and re.match("file/.*%[89A-F]|(log|comparison)/.*/", page):
                continue  # hgweb fails on such a file's name, and has no raw form of those pages
            if page and page[0] != "?":
                yield f"{name}/{style}-{page}"
            else:
                yield f"{name}/{page or '?'}&style={style}"


def every_page(repo):
    yield from ("log", "graph", "summary", "tags", "branches")
    for line in repo.log("last(all(), 3)", "{rev} {join(files % '{file|urlescape}', ' ')}"):
        rev, *paths = line.split()
        yield from (f"rev/{rev}", f"file/{rev}")
        for path in paths[:: len(paths) // 2 + 1]:
            yield from (f"{page}/{rev}/{path}" for page in OF_FILE)
            if "/" in path:
                yield f"file/{rev}/{path.partition('/')[0]}"


@pytest.mark.parametrize("build", [*AWKWARD.values(), edits, project], ids=lambda b: b.__name__)
def test_every_page_is_hgwebs(sites, histories, build):
    repo = histories.copy(build, sites[0].root / build.__name__)
    assert_alike(sites, in_both_styles(build.__name__, every_page(repo)))


def test_parameters_old_addresses_and_errors(sites, histories):
    repo = histories.copy(project, sites[0].root / "asked")
    repo.configure("[web]\nmaxchanges = 3\nmaxshortchanges = 4\nlabels = a, b\n[diff]\ngit = yes")
    table = "tides/table.py"
    filenode = repo.run("debugindex", table, "--debug").out.splitlines()[1].split()[3]
    searches = ["1.0", "tides", "TIDE csv", "2::6", "user(Bot)", "branch(stable)", "none", "a("]
    pages = [
        *(*OF_REPOSITORY, "rev", "rev/null", "rev/1:7", "rev/stable", "changeset/charts"),
        *(f"{page}?revcount={n}" for page in ("log", "graph/7") for n in (0, 2, 5, 999, "x")),
        *(f"log?rev={quote(text)}" for text in searches),
        *("log?rev=e&revcount=5", "?rev=chart", "log/5", "log/null", "graph/null", "file/null"),
        *(f"{page}/tip/{table}" for page in (*OF_FILE, "filelog", "filediff")),
        *(f"comparison/5/{table}?context={n}" for n in ("full", 0, 1)),
        *(f"log/tip/{table}?revcount=1", f"annotate/tip/{table}?ignorews=1"),
        *("?cmd=tags", "?cmd=changeset&node=2", f"?cmd=file&node=1&file={table}"),
        *("?cmd=manifest&node=4&file=docs", "?cmd=changelog&rev=chart", "file/tip/tides/"),
        *(f"file/{filenode}/{table}", "nothing", "rev/no", "rev/99", "log/no", "graph/no"),
        *(
            f"{page}/{at}"
            for page in ("file", "diff", "annotate")
            for at in ("tip/no", "no/README")
        ),
        *("manifest/tip/no", "diff/1", "annotate/1", "file/no"),
    ]
    assert_alike(sites, in_both_styles("asked", pages))
    pages = ["log/tip/no", "log/no/README", "filelog", "comparison/tip/no", "log/0/VERSION"]
    assert_alike(sites, [f"asked/json-{page}" for page in pages])
    assert_alike(sites, [f"asked/raw-{page}/tip/README" for page in ("log", "comparison")])


def moving_lines(repo):
    def commit(path, words, *options):
        return repo.commit({path: "".join(f"{word}\n" for word in words)}, *options)

    commit("a", "abcdefgh")
    fork = commit("a", "abCdefgh")
    other = commit("a", "abCdfgh")
    repo.update(fork)
    commit("a", "0abCdefGh")
    repo.run("merge", other)
    merge = commit("a", "0abCdfGh")
    repo.run("rename", "a", "b")
    commit("b", "0abCdFGh")
    repo.update(merge)
    commit("a", "secrets!", "--secret")


def test_the_log_of_some_lines(sites, histories):
    repo = histories.copy(moving_lines, sites[0].root / "lines")
    pages = [
        f"{at}?linerange={lines}{more}"
        for at in ("1/a", "4/a", "5/a", "5/b")
        for lines in ("1:1", "3:4", "4:6", "5:5", "7:8")
        for more in ("", "&revcount=1", *["&descend="] * (at == "5/b"))
    ]
    pages += [f"4/a?linerange={bad}" for bad in ("", "3", "a:b", "0:2", "4:3", "1:9", "1:2:3")]
    assert_alike(sites, [f"lines/json-log/{page}" for page in pages])
    later = outcome(f"{sites[0].url}lines/json-log/0/a?linerange=3:6&descend=")[1]["entries"]
    assert [entry["node"] for entry in later] == [repo.node(rev) for rev in "0124"]
    page = wire.request(f"{sites[0].url}lines/log/4/a?linerange=4:4&revcount=1").body.decode()
    assert f"rev/{repo.node('1')}" in page and "linerange=4%3A4" in page


def test_old_links_lead_to_pages(sites, histories):
    repo = histories.copy(moving_lines, sites[0].root / "old")
    rows = repo.run("debugindex", "a", "--debug").out.splitlines()
    filenode, secret = (rows[at].split()[3] for at in (2, -1))
    pages = {f"{page}/{filenode}/a": 1 for page in ("file", "log", "diff", "annotate")} | {
        f"?cmd=file&filenode={filenode}&file=a": 1,
        "?cmd=manifest&manifest=2": 2,
        "file/2/./a": 2,
        "log/5/a": 4,
        "rev/1:4": 4,
    }
    for address, rev in pages.items():
        ours, stock = (wire.request(f"{site.url}old/{address}") for site in sites)
        assert ours.status == stock.status == 200, address
        assert repo.node(str(rev)).encode() in ours.body, address
    assert wire.request(f"{sites[0].url}old/file/{secret}/a").status == 404
    assert wire.request(f"{sites[0].url}old/archive/tip.zip?type=zip").status == 200


@pytest.mark.parametrize("context", ["1", "full"])
def test_the_sites_comparison_context(sites, histories, context):
    repo = histories.copy(moving_lines, sites[0].root / f"context-{context}")
    repo.configure(f"[web]\ncomparisoncontext = {context}")
    pages = ("1/a", "3/a", "5/b", "1/a?context=2")
    assert_alike(sites, [f"context-{context}/json-comparison/{page}" for page in pages])


def test_the_sites_default_style(histories, tmp_path):
    histories.copy(linear, tmp_path / "root/r")
    (hgrc := tmp_path / "hgrc").write_text("[web]\nstyle = json\n")
    with (
        AiohgServer(tmp_path / "root", "--hgrc", hgrc) as ours,
        HgServer(tmp_path / "root", "--config=web.style=json") as stock,
    ):
        assert_alike((ours, stock), ["", "r", "r/tags", "r/rev/0", "r/raw-tags", "r?cmd=tags"])
        assert "text/html" in wire.request(f"{ours.url}r/tags?style=paper").media_type


def test_the_sites_encoding(sites, histories):
    repo = histories.copy(not_utf8, sites[0].root / "latin")
    repo.run("bookmark", "-r", "0", "é")
    repo.configure("[web]\nencoding = iso-8859-1")
    with HgServer(repo.path, ARCHIVES) as stock:  # hgweb's encoding is its whole process's
        for address in in_both_styles("", [*every_page(repo), "rev/%E9"]):
            pair = outcome(f"{sites[0].url}latin{address}"), outcome(stock.url + address[1:])
            assert pair[0] == pair[1], (address, first_difference(*pair))
    for name in ("%E9", "%C3%A9"):  # as hgweb linked it, and as we do
        assert repo.node(0).encode() in wire.request(f"{sites[0].url}latin/rev/{name}").body
    assert wire.request(f"{sites[0].url}latin/raw-log").media_type.endswith("=iso-8859-1")


def test_nothing_secret_shows(sites, histories):
    repo = histories.copy(withheld, sites[0].root / "withheld")
    secret = repo.node("secret()")
    pages = [*OF_REPOSITORY, "log?rev=classif", "log?rev=all()", "log/tip/only", "rev/1:2"]
    for rev in range(4):
        pages += [f"rev/{rev}", *(f"{page}/{rev}/a" for page in OF_FILE)]
    for address in in_both_styles("withheld", pages):
        answer = wire.request(sites[0].url + address)
        assert answer.status in ((403, 404) if re.search("/1|only", address) else (200, 403)), (
            address
        )
        shown = answer.body.replace(f"{secret} veiled".encode(), b"")  # as .hgtags has it
        assert not re.search(f"{secret[:12]}|classified|veiled".encode(), shown), address
    assert_alike(sites, in_both_styles("withheld", OF_REPOSITORY))


def test_the_right_to_read_is_needed(sites, histories):
    histories.copy(linear, sites[0].root / "private").configure("[web]\nallow_read = somebody")
    for address in in_both_styles("private", [*OF_REPOSITORY, "rev/0", "annotate/0/a", "nothing"]):
        answer = wire.request(sites[0].url + address, headers=api.login(None))
        assert answer.status in (401, 403, 404) and b"version" not in answer.body, address
    assert b"private" not in wire.request(f"{sites[0].url}?style=raw").body


def test_a_long_answer_streams_whole(sites, histories):
    repo = histories.copy(empty, sites[0].root / "long")
    add_line(repo, dict.fromkeys((b"a", b"b"), b"".join(b"%0200d\n" % n for n in range(6000))))
    assert_alike(sites, in_both_styles("long", ["rev/0", "file/0/a"]))
    assert "Content-Length" not in wire.request(f"{sites[0].url}long/json-file/0/a").headers


def test_the_list_of_repositories(sites, histories):
    about = "[web]\ndescription = é\ncontact = Jo <jo@example.org>\nlabels = x y\nname = Other"
    histories.copy(linear, sites[0].root / "folder/b").configure(about)
    histories.copy(empty, sites[0].root / "folder/deep/a é")
    histories.copy(empty, sites[0].root / "folder/unlisted").configure("[web]\nhidden = yes")
    lists = ["folder/?", "folder?sort=-name&", "folder/deep/?", "?"]
    assert_alike(sites, [f"{at}style={style}" for at in lists for style in ("json", "raw")])
    assert_alike(sites, ["nowhere?style=raw"])
