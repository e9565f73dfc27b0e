"""What hg keeps back from a push stays back, and names mean what the other side says."""

import asyncio

import pytest

from aiohg_client import PushRefusedError, Remote
from aiohg_storage import Repository
from tests.client.cli.twins import story, summary
from tests.support.histories import empty
from tests.support.programs import aiohg
from tests.support.repo import Repo

EVOLVE = ("--config", "experimental.evolution=all")
FORCED = "push --force --new-branch"


def start(repo):
    repo.commit({"a": "0"})


def patched(repo):
    start(repo)
    repo.configure("[extensions]\nmq =")
    repo.write({"a": "unfinished"})
    repo.hg.run_alone("qnew", "-d", "0 0", "patch", cwd=repo.path)


def orphaned(repo):
    start(repo)
    old = repo.commit({"a": "1"})
    repo.commit({"a": "2"})
    repo.run("debugobsolete", old, *EVOLVE)


def diverged(repo, public=False):
    start(repo)
    nodes = []
    for name in "xyz":
        repo.update(0)
        nodes.append(repo.commit({name: name}))
    for node in nodes[1 + public :]:
        repo.run("debugobsolete", nodes[0], node, *EVOLVE)
    if public:
        repo.run("phase", "--hidden", "--public", nodes[0])


def bumped(repo):
    diverged(repo, public=True)


def amended(repo):
    start(repo)
    repo.commit({"a": "1"})
    repo.commit({"a": "2"}, "--amend", *EVOLVE)
    repo.commit({"a": "3"}, "--amend", *EVOLVE)


@pytest.mark.parametrize(
    ("history", "settings", "line", "named"),
    [
        (story, "default:pushrev = .", FORCED, None),
        (story, "default:pushrev = .", FORCED + " URL", None),
        (story, "default:pushrev = 0\nother = path://default", "push other", None),
        (story, "default = URL#stable", FORCED, None),
        (story, "default = /nowhere#stable\ndefault:pushurl = URL", FORCED, None),
        (story, "", FORCED + " -b .", None),
        (story, "default = URL#stable", "outgoing -q", None),
        (story, "[bookmarks]\npushing = mark", FORCED, None),
        (start, "[experimental]\nauto-publish = abort", "push", "auto-publish"),
        (start, "[hooks]\npreoutgoing = false", "push", "preoutgoing"),
        (start, "[hooks]\npre-push.x = false", "push", "pre-push.x"),
        (patched, "", "push", "mq patch"),
        (patched, "", "push -r 0", None),
        (orphaned, "", "push", "orphan"),
        (orphaned, "", "push -r 1", "obsolete"),
        (diverged, "", "push -r 3", "content-divergent"),
        (bumped, "", "push -r 3", "phase-divergent"),
        (amended, "", "push", None),
    ],
)
def test_a_push_sends_what_hg_sends(twins, history, settings, line, named):
    sides = twins(history, empty)
    for side in sides:
        side.configure(settings)
        if history is story:
            side.here.update(2)
    theirs, ours = (side.run(line) for side in sides)
    assert (ours.status, theirs.status) == ((255, 255) if named else (0, 0)), ours.text
    assert (named or "") in ours.err
    assert "-q" not in line or ours.out == theirs.out
    assert summary(sides[1].there) == summary(sides[0].there)
    assert sides[1].here.phases() == sides[0].here.phases()


@pytest.mark.parametrize(
    ("settings", "line", "named"),
    [
        ("default:pushrev = draft() and user(me)", "push", "paths.default:pushrev"),
        ("default = URL URL\ndefault:multi-urls = yes", "push", "paths.default:multi-urls"),
        ("[extensions]\nschemes =\n[schemes]\nhttp = URL", "push", "schemes.http"),
        ("[commands]\npush.require-revs = yes", "push", "commands.push.require-revs"),
        ("[commands]\nupdate.requiredest = yes", "pull -u", "commands.update.requiredest"),
        ("[pull]\nconfirm = yes\n[ui]\ninteractive = yes", "pull", "pull.confirm"),
        ("[hooks]\npreoutgoing.x = python:mine.check", "push", "preoutgoing.x"),
        ("[hooks]\npretxnclose.x = python:mine.check", "push", "pretxnclose.x"),
        ("[alias]\npush = outgoing", "push", "alias.push"),
        ("[defaults]\npush = --no-such-option", "push", "defaults.push"),
        ("[extensions]\nfreeze = /nowhere/freeze.py", "push", "freeze"),
    ],
)
def test_what_cannot_be_obeyed_is_refused_by_name(twins, settings, line, named):
    _, side = twins(start, empty)
    side.configure(settings)
    done = side.run(line)
    assert (done.status, named in done.err) == (255, True), done.text
    assert not side.there.log()


@pytest.mark.parametrize("settings", ["[alias]\npush = push -r 0", "[defaults]\npush = -r 0"])
def test_aliases_and_defaults_hold_unless_plain(twins, settings):
    _, side = twins(story, empty)
    side.configure(settings)
    assert side.run("push").status == 0
    assert side.there.log() == side.here.log("0")
    assert side.run(FORCED, HGPLAIN="1").status == 0
    assert side.there.log() == side.here.log()
    side.there.verify()


def test_subrepositories_are_not_left_behind(twins):
    _, side = twins(start, empty)
    Repo.init(side.here.hg, side.here.path / "sub").commit({"b": "1"})
    side.here.commit({".hgsub": "sub = sub\n"})
    assert "subrepositories" in side.run("push").err
    assert not side.there.log()


def test_the_library_keeps_work_back(local, served, tmp_path):
    repo, target, source = local(story), served(), served(story)
    repo.update(2)
    here = Repository(repo.path)

    async def work():
        async with Remote(target.url, hgrc=[]) as remote:
            for nothing in ([], (), iter([])):
                assert await remote.outgoing(here, revisions=nothing) == []
                assert not (await remote.push(here, revisions=nothing, force=True)).changesets
            assert not (await remote.push(here, bookmarks=[], force=True)).changesets
            repo.configure(f"[paths]\ndefault = {target.url}/\ndefault:pushrev = .")
            await remote.push(here, new_branch=True)
            repo.configure("[experimental]\nauto-publish = confirm")
            with pytest.raises(PushRefusedError, match="auto-publish"):
                await remote.push(here, revisions=["4"])
        async with Remote(source.url, hgrc=[]) as remote:
            clone = await remote.clone(tmp_path / "none", revisions=[])
            assert not len(clone.snapshot())
            assert await remote.incoming(clone, revisions=[]) == []
            assert [each async for each in remote.changesets(heads=[])] == []
            assert not (await remote.pull(clone, branches=[])).changesets
            assert len((await remote.pull(clone, revisions=())).changesets) == 6
        async with Remote(source.url + "#stable", hgrc=[]) as remote:
            await remote.clone(tmp_path / "stable")

    asyncio.run(work())
    assert target.log() == repo.log("::2")
    stable = Repo(repo.hg, tmp_path / "stable")
    assert stable.log() == source.log("::branch(stable)")
    assert stable.run("config", "paths.default").out == source.url + "#stable\n"
    stable.verify()
    target.verify()


@pytest.mark.parametrize(
    "words",
    ["URL -r latest", "DIR -r latest", "URL#stable", "DIR#stable"],
)
def test_a_clone_checks_out_what_the_source_answered(twins, words):
    found = []
    for side in twins(empty, story):
        assert side.run(f"clone {words} {side.here.path}/copy").status == 0
        copy = Repo(side.here.hg, side.here.path / "copy")
        saved = copy.run("config", "paths.default").out.replace(side.there.path.name, "")
        found.append((summary(copy), saved))
    assert found[1] == found[0]


def marked(repo):
    start(repo)
    repo.run("bookmark", "--inactive", "mine")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        *(("", words) for words in ("-r latest", "-r 2 -r 4", "-b stable")),
        *(("", words) for words in ("-r mark", "-B mark", "URL#stable")),
        ("default:bookmarks.mode = mirror", ""),
        ("default:bookmarks.mode = ignore", ""),
        ("[experimental]\nsingle-head-per-branch = yes", ""),
        ("[experimental]\nsingle-head-per-branch = yes", "-r 2"),
    ],
)
def test_a_pull_ends_where_that_of_hg_ends(twins, settings, words):
    found = []
    for side in twins(marked, story):
        side.configure(settings)
        found.append((side.run(f"pull -u {words}").status, summary(side.here)))
    assert found[1] == found[0]


def test_a_local_source_decides_what_leaves_it(twins):
    found = []
    for side in twins(empty, story):
        side.there.configure("[phases]\npublish = no\n[server]\ndisablefullbundle = yes")
        side.there.run("phase", "--force", "--secret", "3")
        statuses = [side.run(line).status for line in ("pull DIR -r 3", "pull DIR")]
        found.append((statuses, summary(side.here)))
    assert found[1] == found[0]


@pytest.mark.parametrize(("words", "phases"), [("--all", "no"), ("--all --base 1", "yes")])
def test_a_backup_holds_secret_changesets(local, tmp_path, words, phases):
    repo, found = local(story), []
    repo.run("phase", "--public", "0")
    repo.run("phase", "--force", "--secret", "3")
    repo.configure(f"[experimental]\nbundle-phases = {phases}")
    repo.run("bundle", *words.split(), tmp_path / "theirs")
    aiohg("bundle", *words.split(), tmp_path / "ours", cwd=repo.path)
    for name in ("theirs", "ours"):
        restored = local()
        restored.run("unbundle", tmp_path / name)
        found.append(summary(restored))
    assert found[1] == found[0]
    assert repo.node(3) in found[1][0]
