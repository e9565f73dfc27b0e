"""Every type of hook, the acl extension and Python hooks, with the same pushes to us and hgweb."""

import os
import re

import pytest

from tests.support import bundles, wire
from tests.support.clients import VERSIONS
from tests.support.histories import linear
from tests.support.programs import installed
from tests.support.repo import Repo
from tests.support.servers import AiohgServer, HgServer

TYPES = """pretxnopen prechangegroup pretxnchangegroup prepushkey pretxnclose-bookmark
pretxnclose-phase pretxnclose pushkey txnclose-bookmark txnclose-phase txnclose changegroup incoming
txnabort prelistkeys listkeys preoutgoing outgoing""".split()  # noqa: SIM905
OLD_HG = os.environ.get("AIOHG_TEST_OLD_HG") or "/usr/bin/hg"  # whose Python is not ours
SHOW = "(echo @; pwd; env | grep -E '^HG(_|PLAIN)' | sort) >> .hg/calls"
# It makes hgweb take the user's name from a header, as it would from a web server.
LOGIN = """
from mercurial import extensions
from mercurial.hgweb import request

def _parse(orig, env, *args, **options):
    user = env.get("HTTP_X_USER") or env.get(b"HTTP_X_USER")
    if user:
        env["REMOTE_USER"] = user
    return orig(env, *args, **options)

def uisetup(ui):
    extensions.wrapfunction(request, "parserequestfromenv", _parse)
"""


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    ours, theirs = (tmp_path_factory.mktemp(name) for name in ("ours", "theirs"))
    (login := tmp_path_factory.mktemp("login") / "login.py").write_text(LOGIN)
    options = ["--allow-push", "*", "--trusted-proxy", "127.0.0.1", "--user-header", "X-User"]
    with (
        AiohgServer(ours, *options, "--hg", installed("hg"), "--no-prefer-stream") as we,
        HgServer(theirs, "--config", f"extensions.login={login}") as they,
    ):
        yield we, they
        they.check_log = lambda: None  # hgweb logs a traceback when some guards refuse


@pytest.fixture
def pair(servers, histories, tmp_path):
    """`pair(hgrc)` gives the same repository on our server and on hgweb."""

    def make(text, name="r"):
        repos = []
        for server in servers:
            repo = histories.copy(linear, server.root / f"{tmp_path.name}-{name}")
            repo.url = server.url_of(repo)
            repo.configure(text)
            repos.append(repo)
        return repos

    yield make
    servers[0].check_log()


def day(remote, mine, options):
    mine.update("tip")
    mine.commit({"x": "1"})
    mine.run("bookmark", "mark")
    mine.run("push", remote.url, "-B", "mark", *options)
    mine.run("phase", "--public", "1")
    mine.run("push", remote.url, *options, status=1)
    mine.run("pull", remote.url, *options)
    mine.hg.run("clone", "-U", remote.url, mine.path / "copy", *options)
    mine.commit({"y": "2"}, "y")
    remote.configure("pretxnchangegroup.no = false")
    mine.run("push", remote.url, *options, status=None)
    remote.verify()


@pytest.mark.parametrize("version", ["01", "02"])
def test_order_and_variables(pair, local, version):
    hooks = "".join(f"{kind}.x = {SHOW}\n" for kind in TYPES)
    seen = []
    for remote in pair(f"[phases]\npublish = no\n[hooks]\n{hooks}"):
        day(remote, local(linear), VERSIONS[version])
        text = (remote.path / ".hg/calls").read_text().replace(str(remote.path), "REPO")
        calls = [call.split("\n") for call in re.sub("TXN:[0-9a-f]{40}", "TXN", text).split("@")]
        seen.append([dict(x.partition("=")[::2] for x in call if x) for call in calls if call[1:]])
    ours, theirs = seen
    assert [call["HG_HOOKTYPE"] for call in ours] == [call["HG_HOOKTYPE"] for call in theirs]
    assert {call["HG_HOOKTYPE"] for call in ours} == set(TYPES)
    for mine, wanted in zip(ours, theirs, strict=True):
        # We say who is calling even where hg does not.
        told = {"HG_URL", "HG_SOURCE"} - wanted.keys()
        assert {name: value for name, value in mine.items() if name not in told} == wanted


@pytest.mark.parametrize("kind", ["prepushkey", "pretxnclose-phase", "prelistkeys"])
def test_the_other_guards_refuse_alike(pair, local, kind):
    for remote in pair(f"[hooks]\n{kind} = false"):
        mine, before = local(linear), remote.revlogs()
        mine.update("tip")
        mine.commit({"x": "1"})
        mine.run("bookmark", "mark")
        assert mine.run("push", remote.url, "-B", "mark", status=None).status
        assert (remote.revlogs(), remote.bookmarks()) == (before, {})


def test_prepushkey_sees_the_new_changesets_and_the_old_bookmark(pair, local):
    show = f"{installed('hg')} log -r $HG_NEW -r mark -T '[{{rev}}]'"
    for remote in pair(f"[hooks]\nprepushkey = {show}"):
        remote.run("bookmark", "-r", "0", "mark")
        mine = local(linear)
        mine.update("tip")
        mine.run("bookmark", "-r", mine.commit({"x": "1"}), "mark")
        assert "[3][0]" in mine.run("push", remote.url, "-B", "mark").text


ACL = "[hooks]\npretxnchangegroup.acl = python:hgext.acl.hook\nprepushkey = python:hgext.acl.hook\n"
GROUPS = "[acl.groups]\nwriters = ann, bob\n"
RULES = [
    "",
    "[acl.allow]\n",
    "[acl.allow]\ndocs/** = ann\n*.txt = *\nsrc = bob",
    "[acl.deny]\npath:src = *\nre:.*\\.txt$ = !ann\n[acl.allow]\n** = @writers",
    "[acl.deny]\n** = !@writers",
    "[acl.deny]\n** = @nobody-has-this-group",
    "[acl]\nsources = push\n[acl.deny]\n** = *",
    "[acl.allow.branches]\nstable = ann\ndefault = *",
    "[acl.deny.branches]\n* = bob cy",
    "[acl.allow.bookmarks]\nrelease = ann\n[acl.deny.bookmarks]\n* = cy",
]


@pytest.fixture(scope="module")
def changes(histories, tmp_path_factory):
    """Bundles, each with one change to `linear`."""
    repo = histories.copy(linear, tmp_path_factory.mktemp("changes") / "r")
    made = {}
    for name in ("docs/a/b.rst", "top.txt", "src/deep.txt", "stable", "release"):
        repo.update(2)
        repo.run("branch", "stable" if name == "stable" else "default", "--force")
        node = repo.commit({name: "x"})
        changegroup = repo.bundle("--base", "2", "-r", node, "--type", "none-v1")[6:]
        parts = [bundles.part("REPLYCAPS", b"HG20"), bundles.part("CHANGEGROUP", changegroup)]
        if name == "release":
            parts.append(bundles.part("BOOKMARKS", bytes.fromhex(node) + b"\0\7release"))
        made[name] = bundles.bundle2(*parts)
    return made


@pytest.mark.parametrize("rules", RULES)
def test_acl_decides_as_on_hgweb(pair, changes, rules):
    outcomes = [], []
    for user in ("ann", "bob", "cy", ""):
        for found, remote in zip(outcomes, pair(ACL + GROUPS + rules, user), strict=True):
            for name, bundle in changes.items():
                headers = {"X-User": user} if user else {}
                answer = wire.unbundle(remote.url, bundle, headers=headers).body
                said = re.search(rb'acl: user ".*?" \(changeset "\w+"\)', answer)
                found.append((user, name, b"ERROR:" in answer, said and said[0]))
    assert outcomes[0] == outcomes[1]
    assert any(refused for _, _, refused, _ in outcomes[0]) == (rules not in ("", RULES[6]))
    remote.verify()


def test_acl_is_not_fooled_by_a_short_list_of_files(served):
    remote = served()
    remote.configure(ACL + "[acl.deny]\nsecret = *")
    commit = bundles.commit({b"a": b"1", b"secret": b"2"})
    commit.changeset = bundles.Revision(commit.changeset.text.replace(b"\nsecret\n", b"\n"))
    for revision in (commit.changeset, commit.manifest, *commit.files.values()):
        revision.link = commit.changeset.node
    answer = wire.post_bundle(remote.url, bundles.bundle_file([commit]))
    assert (answer.status, 'denied on "secret"' in answer.json()["error"]) == (403, True)
    remote.verify()


PYTHON_HOOKS = """
def check(ui, repo, hooktype, node, url, **others):
    new = [repo[rev] for rev in range(repo[node].rev(), len(repo))]
    ui.warn(b"checked %d\\n" % len(new))
    if any(b"crash" in changeset.files() for changeset in new):
        raise KeyError("oops")
    return any(b"bad" in changeset.files() for changeset in new)

def note(ui, repo, hooktype, **variables):
    variables.pop("changes", None), variables.pop("txnid", None)
    variables["values"] = sorted(variables.get("values", {}).items())
    with open(repo.root + b"/.hg/calls", "a") as calls:
        calls.write("%r %r\\n" % (hooktype, sorted(variables.items())))
"""


def test_python_hooks_run_in_hg_as_on_hgweb(pair, local, tmp_path):
    (file := tmp_path / "site.py").write_text(PYTHON_HOOKS)
    noted = ("pretxnchangegroup", "prepushkey", "txnclose-phase", "incoming", "listkeys")
    hooks = "".join(f"{kind}.note = python:{file}:note\n" for kind in noted)
    hooks += f"pretxnchangegroup.shell = echo then\npretxnchangegroup.z = python:{file}:check"
    seen = []
    for remote in pair(f"[hooks]\n{hooks}"):
        mine = local(linear)
        mine.update("tip")
        good = mine.commit({"x": "1"}), mine.commit({"x": "2"})
        mine.run("bookmark", "-i", "mark")
        assert "then\nremote: checked 2" in mine.run("push", "-B", "mark", remote.url).text
        seen.append((remote.path / ".hg/calls").read_text())
        mine.commit({"bad": "1"})
        assert "pretxnchangegroup.z hook failed" in mine.run("push", remote.url, status=255).text
        assert remote.node("tip") == good[1]
        remote.verify()
    assert seen[0] == seen[1]


def test_a_python_hook_that_crashes_refuses_and_hg_starts_once_a_type(local, tmp_path):
    (file := tmp_path / "site.py").write_text(PYTHON_HOOKS)
    wrapper = tmp_path / "hg"
    wrapper.write_text(f'#!/bin/sh\necho >> {tmp_path}/starts\nexec {OLD_HG} "$@"\n')
    wrapper.chmod(0o755)
    remote, mine = local(), local(linear)
    remote.configure(f"[hooks]\npretxnchangegroup = python:{file}:check\npretxnclose = true")
    remote.configure(f"incoming.a = python:{file}:note\nincoming.b = python:{file}:note")
    with AiohgServer(remote.path, "--allow-push", "*", "--hg", wrapper) as server:
        mine.run("push", server.url)
        assert (tmp_path / "starts").read_text() == "\n\n"
        assert (remote.path / ".hg/calls").read_text().count("incoming") == 6
        mine.update("tip")
        mine.commit({"crash": "1"})
        said = mine.run("push", server.url, status=255).text
    assert "oops" in said
    assert "Traceback" not in said
    assert len(remote.log()) == 3
    remote.verify()


def test_notify_mails_as_on_hgweb(pair, local):
    mails = []
    for remote in pair("[extensions]\nnotify =\n[web]\nbaseurl = http://hg.example/r"):
        remote.configure(
            "[hooks]\nchangegroup.notify = python:hgext.notify.hook\n"
            "[usersubs]\nann@example.com = *\n[notify]\ntest = no\n"
            f"mbox = {remote.path}/.hg/mbox\ntemplate = Subject: {{node}}\\n\\n"
        )
        mine = local(linear)
        mine.update("tip")
        node = mine.commit({"x": "1"})
        mine.run("push", remote.url)
        mails.append(re.findall("^(?:To|Subject).*", (remote.path / ".hg/mbox").read_text(), re.M))
        remote.verify()
    assert mails[0] == mails[1]
    assert node in str(mails[0])


FREEZE = """
from mercurial import error
import os

def refuse(ui, repo, **others):
    raise error.Abort(b"frozen until Monday")

def reposetup(ui, repo):
    if os.path.exists(repo.root + b"/FROZEN"):
        ui.setconfig(b"hooks", b"%s.freeze", refuse)
"""


@pytest.mark.parametrize("kind", ["pretxnchangegroup", "preoutgoing"])
def test_hooks_that_an_extension_adds_run_too(pair, local, hg, tmp_path, kind):
    (tmp_path / "freeze.py").write_text(FREEZE % kind)
    remote, _ = pair(f"[extensions]\nfreeze = {tmp_path}/freeze.py")
    mine = local(linear)
    mine.update("tip")

    def exchange(name):
        mine.commit({name: "1"})
        pushed = mine.run("push", remote.url, status=None)
        return pushed.text + hg.run("clone", remote.url, tmp_path / name, status=None).text

    assert "frozen" not in exchange("first")
    assert len(Repo(hg, tmp_path / "first").log()) == 4
    (remote.path / "FROZEN").touch()
    assert "frozen until Monday" in exchange("second") or kind == "preoutgoing"
    assert len(remote.log()) == (5 if kind == "preoutgoing" else 4)
    assert (tmp_path / "second").exists() == (kind != "preoutgoing")
    remote.verify()


@pytest.mark.parametrize(
    "source",
    [
        "from mercurial import exchange, extensions\nextensions.wrapfunction(exchange, 'x', id)",
        "from mercurial import exchange\nexchange.unbundle = None",
        "from mercurial import bundle2\nbundle2.capabilities.pop(b'x')",
        "def reposetup(ui, repo):\n    ui.setconfig(b'phases', b'publish', False)",
        "def reposetup(ui, repo):\n    raise SystemExit",
        "import ourpolicy",
        "print 'Python 2'",
    ],
)
def test_an_extension_that_may_guard_otherwise_refuses_pushes(pair, tmp_path, source):
    (tmp_path / "odd.py").write_text(source)
    remote, _ = pair(f"[extensions]\nodd = {tmp_path}/odd.py")
    answer = wire.post_bundle(remote.url, bundles.bundle_file([bundles.commit({b"x": b"x"})]))
    assert (answer.status, "the odd extension" in answer.json()["error"]) == (403, True)
