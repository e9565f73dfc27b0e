"""Conditional requests, robots.txt, and giving way to transfers."""

import threading
import time

from aiohg_server._browse import pace
from tests.server.http.pages.tools import get, page, project
from tests.support.servers import AiohgServer

PATHS = [
    "",
    "annotate/0/README",
    "log?rev=tide",
    "raw-file/0/README",
    "archive/0.zip",
    "json-tags",
    "atom-log",
]


def _again(url, answer, **headers):
    return get(url, **{"If-None-Match": f'"other", {answer.headers["ETag"]}'}, **headers)


def test_everything_answers_304(served):
    repo = served(project)
    for url in (f"{repo.url}/{path}" for path in PATHS):
        first = get(url)
        again = _again(url, first)
        assert (again.status, again.body) == (304, b""), url
        assert again.headers["ETag"] == first.headers["ETag"]
    assert "ETag" not in get(f"{repo.url}/rev/nothing").headers


def test_the_tag_changes_with_the_repository(served):
    repo = served(project)
    url = f"{repo.url}/shortlog"
    for change in (
        lambda: repo.run("bookmark", "-r", "0", "mark"),
        lambda: repo.run("phase", "--public", "charts"),
        lambda: repo.run(
            "--config",
            "extensions.censor=",
            "censor",
            "-r",
            "0",
            "tides/table.py",
            "--no-check-heads",
        ),
        lambda: repo.configure("[web]\ncontact = Ann"),
    ):
        before = get(url)
        change()
        assert _again(url, before).status == 200
    before = get(url)
    assert _again(url, before, Host="other.test").status == 200
    repo.configure("[web]\ndeny_read = *")
    assert _again(url, before).status in (401, 403)


def test_robots(served, server, tmp_path):
    assert b"Disallow: /*/annotate/\n" in get(server.url + "robots.txt").body
    repo = served(project)
    for path, is_kept_out in (("", False), ("annotate/0/README", True)):
        assert ("noindex" in page(f"{repo.url}/{path}").html) == is_kept_out
    (own := tmp_path / "robots.txt").write_text("User-agent: *\nDisallow: /\n")
    with AiohgServer(tmp_path, "--robots-txt", own) as other:
        assert get(other.url + "robots.txt").body == own.read_bytes()
        assert _again(other.url, get(other.url)).status == 304


def test_overspent_browsing_waits_only_for_a_transfer(monkeypatch):
    monkeypatch.setattr(pace, "_SHARE", 0)
    monkeypatch.setattr(pace, "_ALLOWANCE", 0)
    monkeypatch.setattr(pace, "_LINGER", 0)
    pacer, done = pace.Pace(), threading.Event()

    def browse():
        pacer.run(lambda: sum(range(100_000)))
        pacer.run(done.set)

    with pacer.transfer():
        threading.Thread(target=browse, daemon=True).start()
        time.sleep(0.1)
        assert not done.is_set()
    assert done.wait(30)
