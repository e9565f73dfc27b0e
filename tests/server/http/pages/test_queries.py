"""Annotate, search, compare, the README and `[websub]`."""

from tests.server.http.pages.tools import MARKUP, SCRIPT, add_line, get, page, project
from tests.support.servers import AiohgServer

README = f"""# Tides

See [the format](docs/format.md#top), [below](#use), [up](../../VERSION) and [us](https://a.test/).
[bad](javascript:alert(1)) <a href="javascript:x" onclick="x">worse</a> {SCRIPT}

![logo](logo.svg) ![badge](https://a.test/badge.png)

## Use
"""


def test_annotate_agrees_with_hg(served):
    repo = served(project)
    shown = page(f"{repo.url}/file/tip/tides/table.py").follow("Annotate")
    nodes = []
    for cell in shown.find("th", "origin"):
        nodes += [cell["text"][:8]] * int(cell["rowspan"])
    theirs = repo.run("annotate", "-c", "-r", "tip", "tides/table.py").out.splitlines()
    assert nodes == [line[:8] for line in theirs]
    assert shown.texts("td") == [line[14:] for line in theirs]
    assert [row["id"] for row in shown.find("tr")] == [f"l{n}" for n in range(1, 10)]


def test_search(served):
    repo = served(project)
    wanted = repo.run("log", "-r", "reverse(1::7)", "-T", "{node}\n").out.split()
    for command in ("log", "shortlog", "changelog"):
        assert page(f"{repo.url}/{command}?rev=1::7").listed == wanted
    first = page(f"{repo.url}/log?rev=1::7&revcount=4")
    assert first.listed + first.follow("Older").listed == wanted
    assert len(page(f"{repo.url}/log?rev=SUNRISE+charts").listed) == 1
    assert "No changeset matches" in page(f"{repo.url}/log?rev=%3Cx-evil%3E").text
    repo.configure("[web]\nmaxchanges = 2")
    assert page(f"{repo.url}/log?rev=1::7&revcount=x").listed == wanted[:2]
    assert len(page(f"{repo.url}/log").follow("Older").listed) == 2


def test_a_query_ends_when_its_time_is_up(local):
    repo = local()
    add_line(
        repo, *({b"README": b"".join(b"%d\n" % (n % k) for n in range(2000))} for k in range(2, 40))
    )
    with AiohgServer(repo.path, "--query-timeout", "0.0001") as server:
        for path in ("log?rev=nothing", "annotate/tip/README"):
            shown = page(server.url + path, status=413)
            assert "takes longer" in shown.text and "ETag" not in shown.headers


def test_compare_and_one_files_diff(served):
    repo = served(project)

    def paths(shown):
        return [text.split()[0] for text in shown.texts("h2", "caption")]

    shown = page(f"{repo.url}/compare?from=1.0&to=tip")
    assert paths(shown) == sorted(repo.run("status", "-n", "--rev", "1.0:tip").out.split())
    assert shown.follow("Permanent link").texts("td") == shown.texts("td")
    assert paths(page(f"{repo.url}/compare/1.0..tip/docs")) == ["docs/format.md"]
    page(f"{repo.url}/compare/tip", status=400)
    page(f"{repo.url}/compare/nothing..tip", status=404)
    for command in ("diff", "comparison"):
        assert paths(page(f"{repo.url}/{command}/0/README")) == ["README"]
    assert paths(page(f"{repo.url}/diff/1/README")) == []
    page(f"{repo.url}/diff/1/nothing", status=404)


def test_a_readme_is_harmless_and_its_links_work(served):
    repo = served()
    (node,) = add_line(repo, {b"README.md": README.encode(), b"logo.svg": b"<svg/>"})
    shown = page(repo.url)
    links = {a["text"]: a.get("href") for a in shown.find("a")}
    assert links["the format"].endswith(f"/file/{node}/docs/format.md#top")
    assert links["up"].endswith(f"/file/{node}/VERSION")
    assert (links["us"], links["worse"]) == ("https://a.test/", None)
    assert links["below"] == "#" + shown.find("h2")[0]["id"]
    assert "<script" not in shown.html and "onclick" not in shown.html and "bad" not in links
    (logo,) = shown.find("img")
    assert logo["src"].endswith(f"/image/{node}/logo.svg") and "badge" in shown.text
    image = get(f"{repo.url}/image/{node}/logo.svg")
    assert image.media_type == "image/svg+xml"
    assert "sandbox" in image.headers["Content-Security-Policy"]
    assert get(f"{repo.url}/image/{node}/README.md").status == 404


def test_web_keys(served):
    repo = served()
    repo.commit({"README": MARKUP}, message=f'bug 12 {MARKUP}\n\nsee javascript:x"onclick="y')
    repo.configure(
        "[web]\nname = Tide <b>\ncontact = Ann\nlabels = sea, sky\n[websub]\n"
        'bug = s|bug (\\d+)|<a href="https://a.test/\\1">bug \\1</a>|\n'
        'see = s|see (\\S+)|<a href="\\1">it</a>|'
    )
    home, shown = page(repo.url), page(f"{repo.url}/rev/0")
    assert home.texts("title") == ["Tide <b>"] and "Contact" in home.text and "Ann" in home.text
    assert {"sea", "sky"} <= set(home.texts("bdi", "label"))
    assert home.texts("pre", "plain") == [MARKUP]
    links = {a["text"]: a for a in shown.find("a")}
    assert links["bug 12"]["href"] == "https://a.test/12"
    assert not {"href", "onclick"} & set(links["it"])
    assert MARKUP in shown.texts("h1")[0] and not shown.find("x-evil")


def test_a_pattern_that_never_ends_leaves_plain_text(served):
    repo = served()
    repo.commit({"a": "a"}, message="a" * 99)
    repo.configure("[websub]\nstuck = s/(a+)+b/x/")
    assert "a" * 99 in page(f"{repo.url}/rev/0").texts("h1")[0]
