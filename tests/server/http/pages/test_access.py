"""Access rules and the served view, on every page, download and route of the API."""

import gzip

import pytest
from jsonschema import Draft202012Validator

from tests.server.http.pages.tools import as_json, crawl, get, hostile, page
from tests.support import api
from tests.support.histories import linear, not_utf8, renames, symlinks_and_executables
from tests.support.servers import AiohgServer

ARCHIVES = ["archive/{}.tar.gz", "archive/{}.tar.bz2", "archive/{}.zip"]
PAGES = [
    *("shortlog/{}", "graph/{}", "rev/{}", "rev?rev={}", "diff/{}/a", "file/{}", "file/{}/a"),
    *("annotate/{}/a", "log/{}/a", "raw-file/{}/a", "file/{}/a?style=raw", "raw-rev/{}"),
    *ARCHIVES,
]
ROUTES = ["log?start={}", "changesets/{}", "files/{}", "files/{}/a", "history/{}/a"]


def statuses(server, name, rev, user=None):
    urls = [f"{name}/{each}" for each in PAGES]
    urls += [f"-/api/v1/repositories/{name}/{each}" for each in ROUTES]
    return {url: get(server.url + url.format(rev), user).status for url in urls}


def test_the_right_to_read(histories, tmp_path):
    rules = {"own": "allow_read = bob", "denied": "deny_read = alice", "shut": "allow-pull = no"}
    for name, rule in rules.items():
        histories.copy(linear, tmp_path / "root" / name).configure(f"[web]\n{rule}")
    options = "--htpasswd", api.htpasswd(tmp_path), "--allow-read", "alice"
    with AiohgServer(tmp_path / "root", *options) as running:
        for name, user, status in (
            *(("own", None, 401), ("own", "alice", 403), ("own", "bob", 200)),
            *(("denied", "alice", 403), ("shut", "bob", 403), ("missing", "bob", 403)),
        ):
            assert set(statuses(running, name, "tip", user).values()) == {status}
            for each in ("", "branches", "bookmarks", "tags"):
                assert get(f"{running.url}{name}/{each}", user).status == status
            assert api.get(running, f"repositories/{name}/tags", user).status == status

        found = statuses(running, "shut", "tip", "alice")
        refused = {url: status for url, status in found.items() if status != 200}
        assert refused == {f"shut/{each}": 403 for each in ARCHIVES}
        assert not any("archive" in link for link in page(running.url + "shut", "alice").links)

        assert "Basic" in page(running.url, status=401).headers["WWW-Authenticate"]
        assert page(running.url, "alice").texts("strong") == ["shut"]
        assert page(running.url, "bob").texts("strong") == ["own"]


def test_logging_in_shows_private_repositories(histories, tmp_path):
    histories.copy(linear, tmp_path / "root/team/own").configure("[web]\nallow_read = bob")
    with AiohgServer(tmp_path / "root", "--htpasswd", api.htpasswd(tmp_path)) as running:
        front = page(running.url)
        assert not front.texts("strong") and running.url + "?login=1" in front.links
        assert get(running.url + "team").status == 404
        assert get(running.url + "?login=1").status == 401
        assert page(running.url + "?login=1", "bob").texts("strong") == ["team/own"]


def with_a_withheld_head(repo):
    first = repo.commit({"a": "open\n"})
    repo.run("phase", "--public", ".")
    repo.run("branch", "withheld-branch")
    files = {"a": "withheld\n", "withheld": "x", ".hgtags": f"{first} withheld-tag\n"}
    repo.commit(files, message="withheld")


@pytest.mark.parametrize("how", ["secret", "obsolete", "draft"])
def test_what_is_not_served_appears_nowhere(served, server, how):
    repo = served(with_a_withheld_head)
    first, node = repo.log()
    assert set(statuses(server, repo.path.name, node).values()) == {200}
    names = [node, node[:12], "1", "-1", "withheld-branch", "withheld-tag"]
    if how == "obsolete":
        repo.configure("[experimental]\nevolution = all")
        repo.run("debugobsolete", node)
    else:
        repo.run("bookmark", "-r", node, "withheld-mark")
        repo.update(node)
        names += ["withheld-mark", "%2E"]
        if how == "secret":
            repo.run("phase", "--force", "--secret", node)
        else:
            repo.configure("[web]\nview = immutable")

    for name in names:
        assert set(statuses(server, repo.path.name, name).values()) == {404}, name
    pages, others = crawl(repo.url)
    assert pages[repo.url].listed == [first]
    seen = [each.html.encode() for each in pages.values()]
    seen += [gzip.decompress(a.body) if u.endswith("gz") else a.body for u, a in others.items()]
    seen += [as_json(repo, route.format("tip")).body for route in (*ROUTES, "tags")]
    assert not [body for body in seen if b"withheld" in body or node[:12].encode() in body]


@pytest.mark.parametrize("history", [hostile, renames, not_utf8, symlinks_and_executables])
def test_answers_follow_the_description(served, server, history):
    repo, spec = served(history), api.get(server, "openapi.json").json()

    def ask(route, **values):
        answer = as_json(repo, route.format(**values))
        assert answer.status == 200, answer
        described = spec["paths"]["/repositories/{name}/" + route]["get"]["responses"]["200"]
        schema = described["content"]["application/json"]["schema"]
        Draft202012Validator(schema | {"components": spec["components"]}).validate(answer.json())
        return answer.json()

    api.push(server, repo.path.name, "pushed")
    tags = repo.run("tags", "-T", "{tag}\\n").out.splitlines()
    assert set(ask("tags")["tags"]) == set(tags) - {"tip"}
    nodes = [each["node"] for each in ask("log")["changesets"]]
    assert nodes == repo.log()[::-1]
    for rev in nodes:
        assert ask("changesets/{rev}", rev=rev)["node"] == rev
        for entry in ask("files/{rev}", rev=rev)["entries"]:
            assert ask("files/{rev}/{path}", rev=rev, path=entry["link"])["kind"] == entry["kind"]
            if entry["kind"] != "folder":
                assert ask("history/{rev}/{path}", rev=rev, path=entry["link"])["changes"]
