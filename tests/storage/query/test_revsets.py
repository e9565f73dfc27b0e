import random

import pytest

from aiohg_storage import UnknownRevisionError
from aiohg_storage._query import Deadline, QueryLimitError, RevsetError, revset, search

TERMS = [
    *("3", "tip", "mark", "-2", "default", "2::20", "::9", "12::", "4..25", "9:3", ":4", "26:"),
    *("20%9", "17%", "20^", "20~2", "9^::", "merge()^2", "all()", "head()", "merge()", "closed()"),
    *("tag()", "bookmark()", "bookmark(mark)", "draft()", "public()", "rev(4)", "rev(99)"),
    *("branch(default)", "branch(22)", "user(ann)", "author('b \\xc3\\xa9')", "desc(BUG1)"),
    *("keyword(e.py)", "file(a)", "file(d)", "file('path:d')", "file('**.py')", "adds('n*')"),
    *("modifies('d/*')", "removes('**')", "date('1970-02')", "date('<1970-03-04 10:00 +0100')"),
    *("date('Feb 1970 to 1970-04-02')", "ancestor(20, 23)", "only(25, 11)"),
    *("branchpoint()", "commonancestors(20 + 23)", "present(nothing)", "present(mark)"),
    *("tagged()", "extra(close)", "extra(branch, default)"),
]
FORMS = [
    *("{} and {}", "{} or {}", "{} - {}", "({}) & !({})", "({}) + ({})", "({}) | not {}"),
    *("ancestors({})", "descendants({})", "parents({})", "children({})", "heads({})", "roots({})"),
    *("limit({}, 3, 1)", "first({})", "last({}, 2)", "min({})", "max({})", "reverse({})"),
    *("sort({}, 'user -date')", "sort({}, -rev)", "({})::({})"),
]


def test_revsets_give_what_hg_gives(tangle, view_of):
    view, rng = view_of(tangle), random.Random(0)

    def made(depth):
        if not depth:
            return rng.choice(TERMS)
        return rng.choice(FORMS).format(made(depth - 1), made(depth - 1))

    hashes = [view.node(6).hex()[:8], f"id({view.node(8).hex()[:9]})"]
    for text in [*TERMS, *hashes, *(made(1 + n % 2) for n in range(80))]:
        theirs = [int(rev) for rev in tangle.log(f"({text})", "{rev}") if rev != "-1"]
        assert list(revset(view, text)) == theirs, text
        assert list(search(view, f"({text})").revs) == theirs[::-1], text


def test_how_a_search_is_read(tangle, view_of):
    view = view_of(tangle)
    modes = {"mark": "revision", "1::3": "revset", "bug1": "keyword", "user('re:.')": "keyword"}
    modes |= {"no-such": "keyword", "grep(x)": "keyword", "(": "keyword", "'": "keyword"}
    assert {text: search(view, text).mode for text in modes} == modes
    theirs = tangle.log("reverse(keyword(bug1) and keyword(ann))", "{rev}")
    assert [str(rev) for rev in search(view, "BUG1 ann").revs] == theirs


def test_bad_revsets_are_refused(tangle, view_of):
    view = view_of(tangle)
    for text, cause in {
        "": "ends too soon",
        "1 2": "makes no sense",
        "1 $": "cannot read",
        "grep(x)": "'grep' is not supported",
        "user()": "does not take 0",
        "file('re:(a*)*b')": "regular expressions",
        "file('*a*a*a*a*a*b')": "too many wildcards",
        "file('listfile:x')": "not supported",
        "date(soon)": "cannot read the date",
        "(" * 999: "nest",
        "1" + "^" * 999: "nest",
    }.items():
        with pytest.raises(RevsetError, match=cause):
            revset(view, text)
    with pytest.raises(QueryLimitError):
        list(search(view, "word", Deadline(0)).revs)


def test_secret_changesets_stay_unknown(tangle, view_of, tmp_path):
    repo = tangle.copy(tmp_path / "repo")
    repo.run("phase", "--force", "--secret", "20")
    view, secret = view_of(repo), repo.node(20)
    shown = repo.log("not secret()", "{rev}")
    for text in (
        "all()",
        ":",
        "0::",
        "0 + children(all())",
        "draft() + public()",
        "keyword(fix) + 0",
    ):
        assert sorted(revset(view, text)) == [int(rev) for rev in shown]
    assert list(revset(view, f"id({secret}) + rev(20)")) == []
    for text in ("20", secret, f"{secret}^"):
        with pytest.raises(UnknownRevisionError, match="unknown revision"):
            revset(view, text)
