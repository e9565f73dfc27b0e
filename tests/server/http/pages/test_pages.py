"""What each page shows."""

import gzip

import pytest

from tests.server.http.pages.tools import (
    MARKUP,
    ODD_NAMES,
    add_line,
    as_json,
    crawl,
    get,
    hostile,
    page,
    project,
)
from tests.support import api, bundles, wire
from tests.support.histories import empty, linear, named_branches, renames, shadowed_linkrev
from tests.support.servers import AiohgServer


def test_the_log_and_the_names(served):
    repo = served(project)
    front = page(repo.url)
    assert front.listed == repo.log()[::-1]
    assert len(front.find("svg")) == len(front.listed)
    assert front.texts("pre") == [f"hg clone {repo.url}", "Tides\n"]
    assert "Tide predictions" in front.text
    assert front.texts("bdi", "label bookmark") == ["charts"]
    assert front.texts("bdi", "label tag") == ["1.0"]
    for tab, name in (("Branches", "stable"), ("Bookmarks", "charts"), ("Tags", "1.0")):
        assert front.follow(tab).follow(name).listed[0] == repo.node(f"'{name}'")


def test_a_changeset(served):
    repo = served(project)
    shown = page(f"{repo.url}/rev/stable")
    facts = dict(zip(shown.texts("dt"), map(str.strip, shown.texts("dd")), strict=True))
    assert facts == {
        "Changeset": repo.node("stable"),
        "Author": "Maintainer",
        "Date": "2026-03-07 10:30 +00:00",
        "Phase": "public",
        "Parent": repo.node("stable^")[:12],
    }
    assert shown.texts("tr", "del") == ["8-    with open(path) as file:"]
    assert shown.texts("tr", "ins") == ['8+    with open(path, encoding="utf-8") as file:']
    assert shown.texts("th")[:2] == ["5", "5"]
    assert "draft" in page(f"{repo.url}/rev/charts").texts("dd")


def test_the_addresses_of_hgweb(served):
    repo = served(named_branches)
    node = repo.node(2)
    for address, same in {
        "summary": "",
        **dict.fromkeys(("log/", "changelog", "graph?revcount=10"), "shortlog?revcount=10"),
        **{f"{word}/2?revcount=60": f"shortlog/{node}" for word in ("log", "changelog", "graph")},
        "shortlog?rev=2": "log?rev=2",
        **{f"{word}/2/a": f"diff/{node}/a" for word in ("filediff", "comparison")},
        **dict.fromkeys(("changeset/2", f"rev/{node[:12]}", "rev?rev=2"), f"rev/{node}"),
        "rev/stable%252F%C3%A9%201": f"rev/{node}",
        "rev/stable%2F%C3%A9%201": f"rev/{node}",
        **dict.fromkeys(("file", "manifest/tip", "file/tip/"), "file/tip"),
        "annotate/v1/a": "annotate/0/a",
        "filelog/2/a": "log/2/a",
        **dict.fromkeys(("rev?node=2", "?cmd=changeset&node=2"), f"rev/{node}"),
        "?cmd=file&node=v1&file=a": "file/0/a",
        **dict.fromkeys(("raw-filediff/1/a", "diff/1/a?style=raw"), "raw-diff/1/a"),
        "file/2/a?style=raw": "raw-file/2/a",
        **dict.fromkeys(("rev/2?style=raw", "raw-changeset/2"), "raw-rev/2"),
    }.items():
        answer = get(f"{repo.url}/{address}")
        assert (answer.status, answer.body) == (200, get(f"{repo.url}/{same}").body), address


def test_bad_addresses(served):
    repo = served(linear)
    for address in (
        *("nothing", "rev/nothing", "rev/null", "rev/99", "rev/%FF%00", "log/x"),
        *("file/tip/no", "file/tip/a/b", "file/tip/a%00", "file/tip/%0A", "file/tip/../hgrc"),
        *("log/tip/no", "archive", "archive/tip.rar"),
        *("archive/no.zip", "archive/tip.zip/no"),
    ):
        assert "Not found" in page(f"{repo.url}/{address}", status=404).text
    for query in ("changeset&node=no", "file&node=tip&file=no", "archive&node=no&type=zip"):
        assert "Not found" in page(f"{repo.url}?cmd={query}", status=404).text
        assert wire.request(f"{repo.url}?cmd={query}").status == 404
    assert wire.request(f"{repo.url}/raw-file/tip/.hg/hgrc").status == 403
    assert "must be a number" in page(f"{repo.url}/log/tip/a?skip=-1", status=400).text
    assert "nothing" in wire.request(f"{repo.url}/rev/nothing").json()["error"]
    assert wire.request(f"{repo.url}/rev/tip", b"").status == 405
    assert wire.request(f"{repo.url}/nothing", b"").status == 404


def test_an_empty_repository(served):
    repo = served()
    pages, _ = crawl(repo.url)
    assert f"hg push {repo.url}" in pages[repo.url].text
    assert "no files" in pages[f"{repo.url}/file/tip"].text


def test_the_list_below_a_prefix(histories, tmp_path):
    with AiohgServer(tmp_path, "--url-prefix", "/hg") as running:
        base = running.url + "hg/"
        assert f"hg push {base}project" in page(base).text
        odd = "odd #?%\"' caf\udce9"
        for name in ("team/app", "team/lib", "teams", "hidden"):
            histories.copy(empty, tmp_path / name)
        histories.copy(linear, tmp_path / odd).configure("[web]\ndescription = The Flagship")
        (tmp_path / "hidden/.hg/hgrc").write_text("[web]\nhidden = yes\n")

        shown = odd.replace("\udce9", "é")
        assert page(base).texts("strong") == [shown, "team/app", "team/lib", "teams"]
        assert page(base + "?q=flagSHIP").texts("strong") == [shown]
        assert page(base + "team/").texts("strong") == ["team/app", "team/lib"]
        assert page(base + "team?q=li").texts("strong") == ["team/lib"]
        assert "No repository matches" in page(base + "?q=hidden").text
        assert "no repository" in page(base + "tea", status=404).text
        pages, others = crawl(base)
        assert all(link.startswith(base) for each in pages.values() for link in each.links)
        assert {"text/css; charset=utf-8", "application/zip"} < {
            answer.media_type for answer in others.values()
        }

        for number in range(201):
            histories.copy(empty, tmp_path / f"many/{number:03}")
        assert page(base + "many").follow("More").texts("strong") == ["many/200"]


def test_a_root_that_is_the_repository(local):
    repo = local(linear)
    with AiohgServer(repo.path) as running:
        pages, _ = crawl(running.url)
        assert pages[running.url].listed == repo.log()[::-1]


def test_paging(served):
    repo = served()
    nodes = add_line(repo, *({b"a": b"%d\n" % number} for number in range(130)))[::-1]
    for address in ("", "log/tip/a"):
        first = page(f"{repo.url}/{address}")
        second = first.follow("Older")
        third = second.follow("Older")
        assert first.listed + second.listed + third.listed == nodes
        assert third.follow("Newer").listed == second.listed
        assert second.follow("Newer").listed == first.listed
        assert "Newer" not in first.texts("a") and "Older" not in third.texts("a")
    after = as_json(repo, "log").json()["next"]
    rest = as_json(repo, f"log?start={after}").json()
    assert ([each["node"] for each in rest["changesets"]], rest["next"]) == (nodes[100:], None)
    rest = as_json(repo, "history/tip/a?skip=120&limit=5").json()
    assert [each["changeset"]["node"] for each in rest["changes"]] == nodes[120:125]
    assert rest["next"] == 125


def test_folders(served):
    repo = served()
    add_line(repo, dict.fromkeys((b"a.b", b"a/b/c", b"a/d", b"a0", b"a-/x", b"b"), b""))
    top = page(f"{repo.url}/file/tip")
    assert [text.strip() for text in top.texts("li")] == ["a-/", "a/", "a.b", "a0", "b"]
    assert "This file is empty" in top.follow("a/").follow("b/").follow("c").text


def test_a_file_is_followed_through_renames(served):
    repo = served(renames)
    shown = page(f"{repo.url}/log/tip/new")
    assert shown.listed == repo.log("reverse(follow('new', tip))")
    changes = as_json(repo, "history/tip/new").json()["changes"]
    assert [change["path"] for change in changes] == ["new", "new", "old", "new", "old"]
    assert "added, from old" in page(f"{repo.url}/rev/1").text


def test_a_version_first_made_in_a_secret_changeset(served):
    repo = served(shadowed_linkrev)
    root, _, second = repo.log()
    repo.run("phase", "--force", "--secret", "1")
    assert page(f"{repo.url}/log/tip/a").listed == [second, root]
    assert page(f"{repo.url}/log/tip/b").listed == [second]


def test_an_empty_copy_has_no_size(served):
    repo = served()
    repo.commit({"a": ""})
    repo.run("copy", "a", "b")
    repo.commit()
    assert as_json(repo, "files/tip/b").json()["size"] == 0


def test_markup_stays_text(served, server):
    repo = served(hostile)
    pages, _ = crawl(repo.url)
    probe = "%3Cx-evil%3E%22"
    everything = [*pages.values(), page(server.url), page(f"{server.url}?q={probe}")]
    everything.append(page(f"{repo.url}/rev/{probe}", status=404))
    everything.append(page(repo.url, Host="<x-evil>"))
    for each in everything:
        assert "<x-evil" not in each.html and not each.find("script"), each.url
        assert not any({"a", "b", "style"} & element.keys() for element in each.elements)
        policy = each.headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none';") and "unsafe" not in policy
        assert "script" not in policy and each.headers["X-Content-Type-Options"] == "nosniff"
    text = " ".join(each.text for each in everything)
    for place in ("about", "branch", "mark", "tag", "user", "first", "body", "from", "#"):
        assert f"{place} {MARKUP}" in text


def test_odd_names_display_and_link(served):
    repo = served()
    files = {name: b"in " + name for name in ODD_NAMES}
    first = bundles.commit(files, user=b"Ren\xe9", message=b"d\xe9j\xe0")
    second = bundles.commit({b"caf\xe9": None}, first, user=("x" + "é" * 600).encode())
    repo.unbundle(bundles.bundle_file([first, second]))
    (repo.path / ".hg/bookmarks").write_bytes(first.hex.encode() + b" \xe9t\xe9 #?%\n")
    pages, others = crawl(repo.url)
    raw = {answer.body for url, answer in others.items() if "/raw-file/" in url}
    assert raw == set(files.values())
    assert all(text in pages[repo.url].text for text in ("René", "déjà", "été #?%", "xééé"))
    assert pages[f"{repo.url}/rev/{first.hex}"].texts("td").count("+in café") == 2
    assert page(f"{repo.url}/shortlog/%E9t%E9%20%23%3F%25").listed == [first.hex]
    for entry in as_json(repo, "files/0").json()["entries"]:
        assert as_json(repo, f"files/0/{entry['link']}").json()["kind"] == entry["kind"]


def test_who_pushed(histories, tmp_path):
    histories.copy(empty, tmp_path / "root/r")
    options = "--htpasswd", api.htpasswd(tmp_path), "--allow-push", "*"
    with AiohgServer(tmp_path / "root", *options) as running:
        for user, shown in (("alice", "by alice,"), (None, "by an anonymous user,")):
            node, bundle = api.root_commit(user)
            assert wire.request(running.url + "r/bundle", bundle, api.login(user)).status == 200
            assert shown in page(f"{running.url}r/rev/{node}").text
            found = api.get(running, f"repositories/r/changesets/{node}").json()
            assert found["push"]["user"] == user


@pytest.mark.parametrize(
    ("content", "rows", "diff_rows", "note"),
    [
        pytest.param(b"a\0b", 0, 0, "is binary", id="binary"),
        pytest.param(b"line\n" * 10_001, 10_000, 4000, "too large", id="many lines"),
        pytest.param("€".encode() * 200_000, 1, 1, "too large", id="one long line"),
        pytest.param(b"x" * (5 << 20), 0, 0, "too large", id="huge"),
    ],
)
def test_cut_short(served, content, rows, diff_rows, note):
    repo = served()
    (node,) = add_line(repo, {b"f": content})
    raw = f"{repo.url}/raw-file/{node}/f"
    for address, count in (("file/tip/f", rows), ("rev/tip", diff_rows)):
        html = get(f"{repo.url}/{address}").body.decode()
        assert html.count("<tr") == count
        assert note in html and f'/raw-file/{node}/f"' in html and "â" not in html
        assert len(html) < 1 << 20
    assert get(raw).body == content


def test_very_many_files(served):
    repo = served()
    commit = bundles.commit({b"%04d" % number: b"" for number in range(2001)})
    assert wire.post_bundle(repo.url, bundles.bundle_file([commit])).status == 200
    shown = page(f"{repo.url}/rev/tip")
    assert len(shown.find("section")) == 1000 and "cut short" in shown.text
    assert page(f"{repo.url}/file/tip").follow("More").texts("li")[0].strip() == "2000"


def test_censored_content(served):
    repo = served()
    add_line(repo, {b"a": b"one\n"}, {b"a": b"a password\n", b"b": b"b\n"}, {b"a": b"three\n"})
    censor = "--config", "extensions.censor=", "censor", "-r", "1", "a"
    repo.hg.run_alone(*censor, cwd=repo.path)
    for address in ("file/1/a", "rev/1", "rev/2"):
        text = page(f"{repo.url}/{address}").text
        assert "censored" in text and "password" not in text
    for address in ("raw-file/1/a", "raw-rev/1"):
        assert "censored" in page(f"{repo.url}/{address}", status=410).text
    assert len(page(f"{repo.url}/log/tip/a").listed) == 3
    assert as_json(repo, "files/1/a").json()["omitted"] == "unavailable"
    tar = gzip.decompress(get(f"{repo.url}/archive/1.tar.gz").body)
    assert b"unavailable: a\n" in tar and b"password" not in tar
