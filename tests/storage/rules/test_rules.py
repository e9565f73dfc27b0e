"""The table of Mercurial's settings: that it is whole, and that each row does what it says."""

import re
import tomllib
from importlib.metadata import distribution
from pathlib import Path

import pytest

from aiohg_storage import RefusedError, Repository
from aiohg_storage._config.hgrc import Hgrc
from aiohg_storage._rules import refuse_unsupported
from aiohg_storage._rules.check import extension_rule, rule_for
from aiohg_storage._rules.table import EXTENSIONS, SETTINGS, UNKNOWN_EXTENSION, Verdict
from tests.support.repo import Repo

PROJECT = Path(__file__).parents[3]
MERCURIAL = distribution("mercurial")
ACTIONS = {action for rule in (*SETTINGS, UNKNOWN_EXTENSION) for action in rule.actions.split()}


def hgrc_of(tmp_path, text):
    (tmp_path / "hgrc").write_text(text)
    return Hgrc([tmp_path / "hgrc"])


def test_every_setting_that_hg_declares_has_a_row():
    declared = tomllib.loads(MERCURIAL.locate_file("mercurial/configitems.toml").read_text())
    keys = [(item["section"], item["name"]) for item in declared["items"]]
    assert len(keys) > 400
    assert [key for key in keys if rule_for(*key) is None] == []


def test_every_section_of_hgs_manual_has_a_row(hg):
    manual = hg.run("help", "config", "--verbose").out
    sections = set(re.findall(r'^ *"([\w-]+)"\n *-+$', manual, re.MULTILINE))
    assert {"web", "hooks", "paths"} <= sections
    covered = {section for rule in SETTINGS for section in rule.section.split()}
    assert sections - covered - {"decode/encode"} == set()


def test_every_extension_that_comes_with_hg_has_a_row():
    names = {path.stem for path in MERCURIAL.locate_file("hgext").iterdir() if path.name[0] != "_"}
    assert {name for name in names if extension_rule(name) is UNKNOWN_EXTENSION} == set()


@pytest.mark.parametrize(
    "rule", [r for r in SETTINGS if r.verdict is Verdict.REFUSED], ids=lambda rule: rule.keys
)
def test_a_refused_setting_is_named_and_can_be_waived(tmp_path, rule):
    extension = f"[extensions]\n{rule.extension} =\n" if rule.extension else ""
    for section in rule.section.split():
        for key in rule.keys.replace("*", "any").split():
            text = f"{extension}[aiohg]\nwaive = acl\n[{section}]\n{key} = "
            for action in rule.actions.split():
                with pytest.raises(RefusedError, match=re.escape(f"'{section}.{key}'")):
                    refuse_unsupported(hgrc_of(tmp_path, text + "odd()"), action)
                refuse_unsupported(hgrc_of(tmp_path, text + rule.allowed[-1]), action)
                waived = text.replace("= acl", f"= acl {section}.{key}")
                refuse_unsupported(hgrc_of(tmp_path, waived + "odd()"), action)


@pytest.mark.parametrize("rule", [*EXTENSIONS, UNKNOWN_EXTENSION], ids=lambda rule: rule.keys[:20])
def test_an_extension_is_refused_for_just_its_actions(tmp_path, rule):
    (tmp_path / "topic").write_text("one")
    for name in rule.keys.replace("*", "freeze").split():
        hgrc = hgrc_of(tmp_path, f"[extensions]\nhgext.{name} =\nother = !\n")
        for action in ACTIONS:
            if action in rule.actions.split():
                with pytest.raises(RefusedError, match=f"the {name} extension"):
                    refuse_unsupported(hgrc, action)
            else:
                refuse_unsupported(hgrc, action)


def test_a_familiar_name_does_not_vouch_for_another_file():
    assert extension_rule("rebase", "/site/freeze.py") is UNKNOWN_EXTENSION
    assert extension_rule("rebase", "/site/rebase.py") is UNKNOWN_EXTENSION
    assert extension_rule("evolve", "/src/hgext3rd/evolve/").verdict is Verdict.OBEYED


def test_whatever_is_called_obeyed_is_read_somewhere():
    files = [p for part in ("storage", "client", "server") for p in (PROJECT / part).rglob("*.py")]
    source = "".join(path.read_text() for path in files if path.name != "table.py")
    # These are read through an f-string.
    composed = re.compile(r"allow(bz2|gz|zip)|bundle1.*|acl\.(allow|deny).*")
    for rule in SETTINGS:
        if rule.verdict is Verdict.OBEYED:
            names = [*rule.section.split(), *(key for key in rule.keys.split() if "*" not in key)]
            unread = [n for n in names if f'{n}"' not in source and not composed.fullmatch(n)]
            assert unread == []


def test_the_docs_name_everything_that_is_refused():
    page = (PROJECT / "docs" / "settings.md").read_text()
    for rule in (*SETTINGS, *EXTENSIONS):
        if rule.verdict is Verdict.REFUSED:
            for name in (rule.section if rule.keys == "*" else rule.keys).split():
                assert name in page


@pytest.mark.parametrize(
    "setting",
    [
        "",
        "revlog-compression = zlib\nuse-share-safe = no\ndotencode = no",
        "usegeneraldelta = no\nsparse-revlog = no\nusefncache = no",
        "usestore = no",
        "bookmarks-in-store = yes",
    ],
)
def test_a_new_repository_has_the_format_that_hg_gives_it(hg, tmp_path, monkeypatch, setting):
    monkeypatch.setenv("HGRCPATH", str(tmp_path / "hgrc"))
    hgrc_of(tmp_path, f"[format]\n{setting}\n")
    ours = Repository.init(tmp_path / "ours")
    ours.commit(parents=[], files={".a": "x" * 999}, user="a", message="m")
    options = [f"--config=format.{line.replace(' ', '')}" for line in setting.splitlines()]
    both = Repo.init(hg, tmp_path / "theirs", *options), Repo(hg, ours.path)
    assert both[0].run("debugrequirements").out == both[1].run("debugrequirements").out
    both[1].verify()
