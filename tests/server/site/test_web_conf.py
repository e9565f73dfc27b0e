"""A site served from its hgweb config, beside `hg serve` on the same files."""

import json
import re
import shutil
import subprocess
from html import unescape
from types import SimpleNamespace

import pytest

from aiohg_server import Settings
from aiohg_storage import ConfigError
from tests.support.api import eventually
from tests.support.histories import empty, linear
from tests.support.programs import environment, installed
from tests.support.repo import Repo
from tests.support.servers import AiohgServer, Server
from tests.support.wire import request

CONFIG = """\
[paths]
z/single = {top}/away/one
/star = {top}/star/*
deep/ = {top}/deep/**
two = {top}/away/one, {top}/away/two
merged = {top}/m1/* {top}/m2/*
static/x = {top}/away/one
[collections]
{top}/old = {top}/old
[web]
prefix = /hg/
baseurl = https://code.example/public
collapse = yes
[hooks]
changegroup.note = python:{top}/note.py:hook
"""
SERVED = [
    "z/single",
    "star/a",
    "star/sub/b",
    "star/linked",
    "star/alias/c",
    "star/a/.hg/patches",
    "star/share",
    "deep/r",
    "deep/r/inner",
    "deep/r/lib/inner",
    "two",
    "merged/x",
    "merged/y",
    "kept/k",
    "star/hidden",
]
NOT_SERVED = [
    "star/a/nested",
    "star/real/c",
    "deep/r/link",
    "deep/via/r/inner",
    "away/one",
    "one",
    "z",
    "star/x",
    "star/private",
    "star/a/.hg",
    "star/a/.hg/store",
]
HGRCS = {
    "away/two": "[web]\nname = Second\ncontact = Ann <a@x>\nlabels = lib, old\n",
    "star/private": "[web]\nallow_read = ann\n",
    "star/hidden": "[web]\nhidden = yes\n",
    "m1/x": "[web]\nallow-push = *\n",
    "m2/y": "[web]\nallow-push = *\npush_ssl = no\nallow-archive = zip\n",
}


def ours(config, *options, env=()):
    command = [installed("aiohg-server"), "serve", "--web-conf", config, "--port", "0", *options]
    command = ["env", *env, *command] if env else command
    return Server(config.parent, command, r"serving .+ at http://127\.0\.0\.1:(\d+)/\S*\n")


@pytest.fixture(scope="module")
def site(hg, histories, tmp_path_factory):
    top = tmp_path_factory.mktemp("site")
    folders = [
        "away/one",
        "star/a",
        "star/a/nested",
        "star/a/.hg/patches",
        "star/sub/b",
        "star/real/c",
        "deep/r",
        "deep/r/inner",
        "deep/r/lib/inner",
        "far/r",
        "far/r/inner",
        "old/kept/k",
    ]
    for name in (*folders, *HGRCS):
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        repo = histories.copy(linear if name == "away/one" else empty, top / name)
        repo.configure(HGRCS.get(name, ""))
    links = {"star/linked": "away/one", "star/alias": "star/real", "star/sub/loop": "star"}
    for link, target in (links | {"deep/r/link": "away/two", "deep/via": "far"}).items():
        (top / link).symlink_to(top / target)
    hg.run("--config", "extensions.share=", "share", "-U", top / "away/one", top / "star/share")
    (top / "star/a/.hg/clonebundles.manifest").write_text("http://127.0.0.1/none.hg\n")
    (top / "note.py").write_text("def hook(ui, **_):\n    ui.write(b'noted\\n')\n")
    config = top / "hgweb.config"
    config.write_text(CONFIG.format(top=top))
    command = [installed("hg"), "serve", "-a", "127.0.0.1", "-p", "0", "-A", "/dev/null"]
    command += ["--web-conf", config]
    with ours(config) as server, Server(top, command, r"listening at .*:(\d+)\)\n") as hgweb:
        yield SimpleNamespace(top=top, ours=server.url + "hg/", hgweb=hgweb.url + "hg/")


def heads(url):
    answer = request(f"{url}?cmd=heads")
    found = answer.status == 200 and re.fullmatch(rb"[0-9a-f ]+\n", answer.body)
    return answer.body if found else None


@pytest.mark.parametrize("name", SERVED + NOT_SERVED)
def test_the_same_repositories_are_served(site, name):
    assert heads(site.ours + name) == heads(site.hgweb + name)
    assert (heads(site.ours + name) is not None) == (name in SERVED)


@pytest.mark.parametrize(
    "page", ["?", "index?", "star?", "star/?sort=-name&", "deep/r/index?", "?sort=-contact&"]
)
def test_lists_have_the_same_lines(site, page):
    theirs = json.loads(request(f"{site.hgweb}{page}style=json").body)["entries"]
    shown = re.findall(r"<strong><bdi>(.*?)</bdi>", request(site.ours + page).body.decode())
    # hgweb lists names that it does not serve, and drops a folder that is not one on disk.
    shown = [name for name in shown if name != "z/"]
    names = [entry["name"] for entry in theirs if entry["name"] not in ("two", "static/")]
    assert list(map(unescape, shown)) == names


def test_what_hgwebs_static_files_shadow_is_not_served(site):
    assert heads(site.ours + "static/x") is None


def test_links_follow_baseurl(site):
    page = request(site.ours).body.decode()
    assert 'href="/public/two"' in page and "Ann &lt;a@x&gt;" in page and '"/hg/' not in page
    assert b"https://code.example/public/z/single" in request(site.ours + "z/single").body
    assert request(site.ours.removesuffix("hg/") + "two?cmd=heads").status == 404


def test_hgwebs_defaults_hold(site, hg, tmp_path):
    clone = Repo.clone(hg, site.ours + "star/share", tmp_path / "clone")
    for url in (site.ours, site.hgweb):
        assert request(url + "z/single/archive/tip.zip").status in (403, 404)
        assert b"clonebundles" not in request(url + "star/a?cmd=capabilities").body
        clone.run("push", url + "star/a", status=255)
        clone.run("push", url + "merged/x", status=255)
    assert "ssl required" in clone.run("push", site.ours + "merged/x", status=255).err
    assert "remote: noted" in clone.run("push", site.ours + "merged/y").text
    pushes = request(site.ours + "-/api/v1/repositories/merged%2Fy/pushes")
    assert len(json.loads(pushes.body)["pushes"]) == 1
    assert heads(site.hgweb + "merged/y") == heads(site.ours + "z/single")
    assert request(site.ours + "merged/y/archive/tip.zip").status == 200
    Repo(hg, site.top / "m2/y").verify()
    clone.verify()


def test_the_api_lists_but_does_not_create(site):
    api = site.ours + "-/api/v1/repositories"
    listed = json.loads(request(api).body)["repositories"]
    assert {item["name"] for item in listed} == {*SERVED, "deep/via/r"} - {"star/hidden"}
    body, headers = b'{"name": "star/new"}', {"Content-Type": "application/json"}
    refusal = request(api, body, headers)
    assert refusal.status == 403 and b"--web-conf" in refusal.body


def test_changes_count_while_serving(histories, tmp_path):
    histories.copy(linear, tmp_path / "top")
    (tmp_path / "more").mkdir()
    config, account = tmp_path / "hgweb.config", tmp_path / "account.rc"
    good = f"[paths]\n/ = {tmp_path}/top\nmore = {tmp_path}/more/*\n[web]\nrefreshinterval = 0\n"
    config.write_text(good)
    account.write_text(f"[paths]\ndefault = {tmp_path}/top\n")
    with ours(config, env=[f"HGRCPATH={account}"]) as server:
        assert heads(server.url) and not heads(server.url + "default")
        histories.copy(empty, tmp_path / "more/new")
        eventually(lambda: heads(server.url + "more/new") is not None)
        account.write_text("[web]\nallow_read = ann\n")
        assert request(server.url + "more/new?cmd=heads").status == 403
        account.unlink()
        for broken in (lambda: config.write_text(good + "nonsense\n"), config.unlink):
            broken()
            answer = request(server.url + "more/new?cmd=heads")
            assert answer.status == 403 and b"hgweb.config" in answer.body
        config.write_text("[paths]\n")
        assert not heads(server.url)
        config.write_text(good)
        assert heads(server.url)


def test_a_mirror_copies_the_site(site, hg, tmp_path):
    with AiohgServer(tmp_path / "copies", "--mirror-of", site.ours) as mirror:
        for name in ("deep/r/inner", "z/single"):
            eventually(lambda name=name: heads(mirror.url + name), heads(site.ours + name))
    Repo(hg, tmp_path / "copies/z/single").verify()


def check(*arguments, cwd):
    command = [installed("aiohg-server"), "check", "--hg", "none", *arguments]
    done = subprocess.run(command, cwd=cwd, env=environment(), capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done.returncode, done.stdout


def test_check(histories, tmp_path):
    (tmp_path / "all").mkdir()
    histories.copy(linear, tmp_path / "all/fine")
    histories.copy(empty, tmp_path / "all/lax").configure("[extensions]\nacl =\n")
    config = tmp_path / "hgweb.config"
    config.write_text("[paths]\n/ = all/*\n[web]\nstyle = gitweb\n")
    status, text = check("--web-conf", "hgweb.config", cwd=tmp_path)
    assert status == 0 and text.count("web.style") == 1 and "no hook applies the acl" in text
    assert re.search(r"^/fine .*: ok$", text, re.MULTILINE)
    cases = {
        "hooked": ("[hooks]\npretxnchangegroup.x = python:a.b\n", "refused: pushes: the hook"),
        "closed": ("[web]\nallow_raed = ann\n", "refused: the repository is closed"),
        "logins": ("[web]\nallow_read = ann\n", "refused: reading needs a login"),
        "future": ("", "refused: the repository cannot be opened"),
    }
    for name, (hgrc, _) in cases.items():
        histories.copy(empty, tmp_path / "all" / name).configure(hgrc)
    with (tmp_path / "all/future/.hg/requires").open("a") as file:
        file.write("from-the-future\n")
    status, text = check("all", cwd=tmp_path)
    assert status == 1
    for name, (_, expected) in cases.items():
        assert re.search(rf"^/{name} .*\n  {expected}.*\n    to do: ", text, re.MULTILINE), text
    shutil.rmtree(tmp_path / "all")
    status, text = check("--web-conf", config, cwd=tmp_path)
    assert status == 1 and "cannot search" in text


def test_the_images_variables_do_not_widen_a_site(tmp_path):
    image = {"AIOHG_ROOT": "/srv/hg", "AIOHG_ALLOW_PUSH": "@users", "AIOHG_WEB_CONF": "/a.conf"}
    settings = Settings.load(None, image)
    assert (settings.root, settings.allow_push, str(settings.web_conf)) == (None, (), "/a.conf")
    with pytest.raises(ConfigError, match="not both"):
        Settings.load(None, image, root=tmp_path)
