"""Doubled and final slashes mean nothing, on any route."""

import json

import pytest

from tests.support import wire
from tests.support.histories import linear
from tests.support.repo import Repo
from tests.support.servers import AiohgServer

BATCH = json.dumps({"operation": "download", "objects": []}).encode()


@pytest.fixture(scope="module")
def site(histories, hg, tmp_path_factory):
    folder = tmp_path_factory.mktemp("slashes")
    histories.copy(linear, folder / "root/team/app")
    Repo.init(hg, folder / "outside")
    closed = Repo.init(hg, folder / "root/team/app/closed")
    (closed.path / ".hg/hgrc").write_text("[web]\ndeny_read = *\n")
    with AiohgServer(folder / "root", "--url-prefix", "/code/hg") as server:
        yield server.url.rstrip("/")


def spellings(path):
    path, mark, query = f"/code/hg{path}".partition("?")
    doubled = path.replace("/", "//")
    return [form + mark + query for form in (path, path + "/", doubled, doubled + "//")]


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("", None),
        ("/team", None),
        ("/team/app", None),
        ("/team/app?cmd=heads", None),
        ("/team/app/bundle", None),
        ("/team/app/rev/tip", None),
        ("/team/app/.git/info/lfs/objects/batch", BATCH),
        ("/-/static/site.css", None),
        ("/-/api/v1/repositories/team/app", None),
    ],
)
def test_every_spelling_gets_the_same_answer(site, path, body):
    answers = [wire.request(site + spelling, body) for spelling in spellings(path)]
    assert {(answer.status, answer.body) for answer in answers} == {(200, answers[0].body)}


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/team/app/closed?cmd=heads", 403),
        ("/team/app/closed/bundle", 403),
        ("/-/api/v1/repositories/team/app/closed", 403),
        ("/../outside?cmd=heads", 404),
        ("/team/%2F/app?cmd=heads", 404),
        ("/team/app/.hg/hgrc", 404),
    ],
)
def test_no_spelling_opens_anything(site, path, status):
    assert {wire.request(site + spelling).status for spelling in spellings(path)} == {status}
