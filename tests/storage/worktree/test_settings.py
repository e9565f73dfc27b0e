"""Settings and hooks are obeyed as hg obeys them, or the action is refused by name."""

import re

import pytest

from aiohg_storage import Phase, RefusedError, Repository
from tests.storage.worktree.twins import compare, in_process, outcome, prepare

LINES = "1\n2\n3\n4\n5\n"
NOT_PLAIN = {"HGPLAIN": None}


def forked(repo):
    """1 and 2 merge cleanly, 1 and 3 conflict, 4 copies `f`, and 5 renames `d`."""
    repo.commit({"f": LINES, "other": "x\n", "d/x": "x\n"})
    for content in (LINES.replace("1", "one"), LINES.replace("3", "three"), "uno" + LINES):
        repo.commit({"f": content})
        repo.update(0)
    for steps in ("copy f copied", "mv d e"):
        prepare(repo, f"{steps}; commit; update 0")


@pytest.fixture
def pair(local):
    def make(steps, *settings):
        both = local(forked), local(forked)
        for repo in both:
            prepare(repo, steps)
            for setting in filter(None, settings):
                repo.configure("[{}]\n{}".format(*setting.split(".", 1)))
        return both

    return make


@pytest.mark.parametrize(
    ("setting", "steps", "command"),
    [
        ("phases.new-commit=secret", "up 1; edit f", "commit"),
        ("phases.new-commit=0", "up 1; phase -p .; edit f", "commit"),
        ("ui.allowemptycommit=yes", "up 1", "commit"),
        ("merge.followcopies=no", "up 4", "merge 1"),
        ("merge.followcopies=no", "up 0; cp f g", "update 1"),
        ("experimental.copytrace=off", "up 4", "merge 1"),
        ("ui.merge=:local", "up 1", "merge 2"),
        ("ui.merge=internal:other", "up 1", "merge 3"),
        ("ui.merge=:fail", "up 1", "merge 2"),
        ("ui.merge=false", "up 1", "merge 2"),
        ("merge-patterns.**f=:other", "up 1", "merge 2"),
        ("merge-patterns.*.c=:other", "up 1", "merge 2"),
        ("experimental.updatecheck=abort", "up 0; edit f", "update 1"),  # which hg has dropped
        ("", "up 1; edit f", "update --merge 2"),
        ("", "up 1; edit f", "update 2"),
        ("", "up 1; branch named", "update 2"),
        ("", "up 0", "commit --close-branch"),
        ("", "up 0", "commit --force-close-branch"),
    ],
)
def test_obeyed(pair, setting, steps, command):
    both = pair(steps, setting)
    if compare(both, command).status == 0 and command.startswith("merge"):
        compare(both, "commit")


@pytest.mark.parametrize(
    ("setting", "steps", "command"),
    [
        ("phases.new-commit=hidden", "up 1; edit f", "commit"),
        ("ui.portablefilenames=abort", "up 1; edit aux.c", "commit -A"),
        ("experimental.single-head-per-branch=yes", "up 1; edit f", "commit"),
        ("commands.update.check=abort", "up 0; edit other", "update 1"),
        ("commands.update.check=noconflict", "up 0; edit f", "update 1"),
        ("commands.update.requiredest=yes", "up 0", "update"),
        ("commands.merge.require-rev=yes", "up 2; book m@x; up 1; book m", "merge"),
        ("ui.tweakdefaults=yes", "up 0; edit f", "update 1"),
        ("ui.tweakdefaults=yes", "up 1; edit f; commit", "rollback"),
        ("ui.rollback=no", "up 1; edit f; commit", "rollback"),
    ],
)
def test_a_restriction_holds_and_is_named(pair, setting, steps, command):
    variables = NOT_PLAIN if re.match("commands|ui.tweak", setting) else {}
    found = compare(pair(steps, setting), command, **variables)
    assert found.status == 255
    assert setting.partition("=")[0] in found.err


def test_hgplain_turns_command_settings_off(pair):
    assert compare(pair("up 1", "commands.update.requiredest=yes"), "update").status == 0


def test_hgmerge_comes_first(pair):
    compare(pair("up 1", "ui.merge=:local"), "merge 2", HGMERGE=":other")


@pytest.mark.parametrize(
    ("setting", "steps", "command", "named"),
    [
        ("ui.merge=:union", "up 1", "merge 3", "ui.merge"),
        ("ui.merge=kdiff3", "up 1", "merge 3", "ui.merge"),
        ("merge-patterns.f=:local", "up 0; edit f", "update 1", "merge-patterns"),
        ("merge.checkunknown=warn", "up 0; edit copied", "update 4", "merge.checkunknown"),
        ("merge.checkignored=warn", "up 1; edit copied", "merge 4", "merge.checkignored"),
        ("commands.resolve.confirm=yes", "up 1; merge 2", "resolve -u", "resolve.confirm"),
        ("revsetalias.mine=1", "up 0; book -i -r 2 mine", "update mine", "revsetalias"),
        ("hooks.preupdate=python:a.b", "up 0", "update 1", "preupdate"),
        ("", "up 0; edit d/new; add d/new", "update 5", "renamed directory"),
        ("", "up 0", "update heads(0)", "revsets"),
    ],
)
def test_refused_with_nothing_changed(pair, setting, steps, command, named):
    repo, _ = pair(steps, setting)
    before = outcome(repo)
    found = in_process(repo, *command.split(), **NOT_PLAIN)
    assert (found.status, outcome(repo)) == (255, before)
    assert named in found.err


def test_mark_check(pair):
    both = pair("up 1", "commands.resolve.mark-check=abort")
    for repo in both:
        repo.run("merge", "3", "--tool", ":merge", status=1)
    for command, status in (("resolve -m", 255), ("resolve -m glob:f*", 0)):
        found = compare(both, command, **NOT_PLAIN)
        assert found.status == status and "mark-check" in found.err


def test_no_commit_over_an_mq_patch(pair):
    both = pair("up 1", "extensions.mq=")
    for repo in both:
        prepare(repo, "qnew -d 2001-01-01 patch; edit f")
    assert "mq" in compare(both, "commit").err
    with pytest.raises(RefusedError, match="mq"):
        Repository(both[0].path).commit(parents=".", files={"f": "x"}, user="u", message="m")


def test_the_library_reads_the_users_hgrc(local, tmp_path, monkeypatch):
    (tmp_path / "hgrc").write_text("[phases]\nnew-commit = secret\n[hooks]\ncommit = touch ran\n")
    monkeypatch.setenv("HGRCPATH", str(tmp_path / "hgrc"))
    repo = local()
    repository = Repository(repo.path)
    node = repository.commit(parents=[], files={"f": "x"}, user="u", message="m")
    assert repository.snapshot().phase(node) == Phase.SECRET
    assert repo.phases() == {node.hex(): "secret"}
    assert (repo.path / "ran").exists()
    repo.verify()


def test_the_librarys_bundles_run_hooks(local, tmp_path):
    source, target = local(forked), local()
    (path := tmp_path / "bundle").write_bytes(b"".join(Repository(source.path).bundle()))
    source.configure("[hooks]\npreoutgoing = false")
    target.configure("[hooks]\npretxnchangegroup = false")
    with pytest.raises(RefusedError, match="preoutgoing"):
        list(Repository(source.path).bundle())
    with pytest.raises(RefusedError, match="pretxnchangegroup"):
        Repository(target.path).unbundle(path)
    assert not target.log()
    target.verify()


@pytest.mark.parametrize(
    ("steps", "command"),
    [
        ("up 0; cp f g", "update 1"),
        ("up 0; cp f g; edit g; cp f h; edit f", "update 1"),
        ("up 0; mv f g; edit g", "update 1"),
        ("up 1; mv f g", "update 0"),
        ("up 1; cp f g; edit g", "update 0"),
        ("up 0; edit f", "update 4"),
        ("up 0; edit f; cp f g", "update 4"),
        ("up 4; edit f", "update 0"),
        ("up 0; cp f g", "update -C 1"),
    ],
)
def test_update_follows_copies(pair, steps, command):
    both = pair(steps)
    assert compare(both, command).status == 0
    compare(both, "commit")


TYPES = ["precommit", "pretxnopen", "pretxncommit", "txnabort", "commit", "preupdate", "update"]
TYPES += [f"{when}txnclose{what}" for when in ("pre", "") for what in ("", "-bookmark", "-phase")]
RECORD = "env | grep ^HG_ | grep -v 'TXNID\\|PENDING' | sort | xargs >> .hg/seen"


@pytest.mark.parametrize(
    ("failing", "steps", "command"),
    [
        ("commit", "up 1; book mark; edit f", "commit"),
        ("precommit", "up 1; edit f", "commit"),
        ("precommit", "up 1", "commit"),
        ("pretxnopen", "up 1; edit f", "commit"),
        ("pretxncommit", "up 1; book mark; edit f", "commit"),
        ("pretxnclose", "up 1; book mark; edit f", "commit"),
        ("preupdate", "up 0", "update 1"),
        ("update", "up 0", "update 1"),
        ("update", "up 1", "merge 2"),
        ("preupdate", "up 1", "merge 2"),
    ],
)
def test_hooks_run_as_under_hg(pair, failing, steps, command):
    hooks = [f"hooks.{name} = {RECORD}" for name in TYPES]
    both = pair(steps, *hooks, f"hooks.{failing}.no = false")
    compare(both, command)
    seen = [repo.path / ".hg/seen" for repo in both]
    ours, theirs = (path.read_text() if path.exists() else "" for path in seen)
    assert ours == theirs


def test_a_guard_sees_the_pending_commit(pair):
    look = "$HG log -r tip -T '{node} {bookmarks} {phase}\\n' >> .hg/seen"
    both = pair(
        "up 1; book mark; edit f", f"hooks.pretxncommit={look}", f"hooks.pretxnclose={look}"
    )
    compare(both, "commit", HG=str(both[0].hg.program))
    ours, theirs = ((repo.path / ".hg/seen").read_text() for repo in both)
    assert ours == theirs and ours.count(both[0].node("tip")) == 2
