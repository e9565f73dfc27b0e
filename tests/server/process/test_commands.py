"""`aiohg init`, `unbundle` and `verify`: the commands that an operator needs beside the server."""

import pytest

from tests.support.histories import awkward_paths, linear, merges
from tests.support.programs import aiohg
from tests.support.repo import Repo, assert_same_history


def test_init_makes_a_repository_that_hg_uses(hg, tmp_path):
    repo = Repo(hg, tmp_path / "new" / "project")
    aiohg("init", repo.path)
    repo.verify()
    node = repo.commit({"a": "a\n"})
    assert repo.log() == [node]
    repo.verify()


def test_init_leaves_an_existing_repository_alone(local):
    repo = local(linear)
    before = repo.picture()
    assert "exist" in aiohg("init", repo.path, status=255).err
    assert repo.picture() == before


def test_unbundle(local, tmp_path):
    source, target = local(merges), local()
    source.run("bundle", "--all", tmp_path / "bundle")
    aiohg("unbundle", "-R", target.path, tmp_path / "bundle")
    assert_same_history(source, target)


def test_verify_passes_a_sound_repository_and_changes_nothing(local):
    repo = local(awkward_paths)
    before = repo.picture()
    aiohg("verify", "-R", repo.path, status=0)
    assert repo.picture() == before


@pytest.mark.parametrize("damage", ["altered", "truncated", "deleted"])
def test_verify_names_a_damaged_file(local, damage):
    repo = local(linear)
    revlog = repo.store / "data" / "file1.i"
    data = revlog.read_bytes()
    revlog.unlink()
    if damage != "deleted":
        revlog.write_bytes(data[:-1] + (b"!" if damage == "altered" else b""))
    repo.run("verify", status=1)
    assert "file1" in aiohg("verify", "-R", repo.path, status=1).text


def test_verify_aborts_without_a_repository(tmp_path):
    result = aiohg("verify", "-R", tmp_path / "missing", status=255)
    assert "missing" in result.err
    assert "Traceback" not in result.err
