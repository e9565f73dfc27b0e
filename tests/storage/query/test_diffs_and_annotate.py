import json
import os
import random

import pytest

from aiohg_storage._query import (
    Deadline,
    DiffOptions,
    QueryLimitError,
    annotate,
    file_log,
    latest_tag,
    patch,
)
from tests.support.histories import AWKWARD, shadowed_linkrev
from tests.support.repo import Repo

SPACES = ["ignorews", "ignorewsamount", "ignorewseol", "ignoreblanklines"]
FLAGS = [*SPACES, "showfunc", "nodates", "noprefix", "nobinary"]


def assert_same_diff(repo, view, old, new, **options):
    settings = [f"--config=diff.{key}={value}" for key, value in options.items()]
    flags = {"noprefix": "--noprefix", "nobinary": "--no-binary"}  # HGPLAIN turns the keys off
    settings += [flag for key, flag in flags.items() if key in options]
    theirs = repo.run("diff", f"--from={old}", f"--to={new}", *settings).out
    ours = b"".join(patch(view, old, new, None, DiffOptions(**options)))
    assert os.fsdecode(ours) == theirs, (old, new, options)


def assert_same_annotation(repo, view, rev, path, **options):
    settings = [f"--config=annotate.{key}={value}" for key, value in options.items()]
    found = repo.run("annotate", "-anfl", "-Tjson", f"-r{rev}", f"path:{path}", *settings).out
    theirs = [(x["rev"], x["path"], x["lineno"]) for x in json.loads(found)[0]["lines"]]
    lines = annotate(view, rev, path.encode(), DiffOptions(**options))
    ours = [(line.origin.rev, line.origin.path.decode(), line.number) for line in lines]
    assert ours == theirs, (rev, path, options)


def test_diffs_between_any_revisions(tangle, view_of):
    view, rng = view_of(tangle), random.Random(0)
    for _ in range(60):
        old, new = rng.sample(range(view.count), 2)
        options = dict.fromkeys(rng.sample(FLAGS, rng.randrange(4)), True)
        options |= {"git": rng.random() < 0.7, "unified": rng.choice([0, 1, 3])}
        assert_same_diff(tangle, view, old, new, **options)


@pytest.mark.parametrize(
    "name", ["merges", "renames", "two_roots", "symlinks_and_executables", "content_like_markers"]
)
def test_awkward_diffs(name, histories, tmp_path, view_of):
    repo = histories.copy(AWKWARD[name], tmp_path / "repo")
    view = view_of(repo)
    for rev in view.revs()[1:]:
        assert_same_diff(repo, view, rev - 1, rev, git=True)
        assert_same_diff(repo, view, rev, 0)


def test_long_texts_with_very_common_lines(hg, tmp_path, view_of):
    repo, rng = Repo.init(hg, tmp_path / "repo"), random.Random(0)
    lines = ["\n", *(rng.choice(["\n", "}\n", f"{n % 900}\n"]) for n in range(4000))]
    for _ in range(3):
        repo.commit({"a": "".join(lines)})
        for at, source in (rng.sample(range(4000), 2) for _ in range(20)):
            lines[at : at + 2] = lines[source : source + rng.randrange(50)]
    assert_same_diff(repo, view_of(repo), 0, 2)
    assert_same_annotation(repo, view_of(repo), 2, "a")


def test_annotate(tangle, view_of):
    view, rng = view_of(tangle), random.Random(0)
    for rev in view.revs()[-6:]:
        for path in view.manifest(rev):
            options = dict.fromkeys(rng.sample(SPACES, rng.randrange(2)), True)
            assert_same_annotation(tangle, view, rev, path.decode(), **options)
    with pytest.raises(QueryLimitError, match="longer than the 0 s"):
        annotate(view, 0, b"a", deadline=Deadline(0))


def test_a_version_first_made_in_a_secret_changeset(histories, tmp_path, view_of):
    repo = histories.copy(shadowed_linkrev, tmp_path / "repo")
    repo.run("phase", "--force", "--secret", "1")
    view = view_of(repo)
    assert_same_annotation(repo, view, 2, "a")
    assert [version.rev for version in file_log(view, 2, b"a", 10)] == [0]


def test_latest_tag(tangle, view_of):
    view = view_of(tangle)
    found = [latest_tag(view, rev) for rev in view.revs()]
    theirs = tangle.log(template="{latesttag} {latesttagdistance} {changessincelatesttag}")
    assert [f"{':'.join(names)} {far} {changes}" for names, far, changes in found] == theirs
