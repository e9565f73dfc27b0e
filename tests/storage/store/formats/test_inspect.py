"""`aiohg inspect`, against hg's debug commands."""

import json
import random

import pytest

from aiohg_storage import AiohgError
from aiohg_storage._inspect.describe import inspect
from tests.storage.store.formats.stores import FORMATS
from tests.support.programs import aiohg

VERSIONS = {"v0": "0", "revlogv2": "2", "changelogv2": "changelog-2", "sidedata": "changelog-2"}


def folder(repo):
    return repo.store if repo.store.exists() else repo.store.parent


@pytest.mark.parametrize("kind", FORMATS)
def test_revlog(original, kind):
    repo = original(kind)
    assert inspect(str(folder(repo) / "00changelog.i"))["version"] == VERSIONS.get(kind, "1")
    entries = inspect(str(folder(repo) / "data/new.i"))["entries"]
    rows = json.loads(repo.run("debugindex", "new", "--debug", "-Tjson").out)
    assert [(e["node"], e["linkrev"], e["p1"], e["p2"], e["stored_size"]) for e in entries] == [
        (r["nodeid"], *(int(r[key]) for key in ("linkrev", "p1-rev", "p2-rev", "chunk-size")))
        for r in rows
    ]
    assert entries[0]["chain_length"] == 0
    assert not any("error" in entry for entry in entries)


def test_side_data_as_text_and_json(original):
    path = original("sidedata").store / "00changelog.i"
    assert json.loads(aiohg("inspect", "--json", path).out)["entries"][1]["sidedata"]["12"] == {
        "added": ["new"],
        "removed": ["old"],
        "touched": ["marker"],
        "copied_from_p1": {"new": "old"},
    }
    text = aiohg("inspect", path).out
    assert "version: changelog-2" in text and "copied_from_p1=new=old" in text


@pytest.mark.parametrize("spec", ["gzip-v1", "bzip2-v2", "zstd-v2;cg.version=03;phases=yes"])
def test_bundle(original, tmp_path, spec):
    repo, path = original("storeless"), tmp_path / "bundle"
    path.write_bytes(repo.bundle("--all", "-t", spec))
    entries = inspect(str(path))["parts"][0]["entries"]
    assert [entry["node"] for entry in entries[:5]] == repo.log()
    assert entries[-1]["of"] == "file old"
    assert repo.node(0)[:12] in aiohg("inspect", path).out


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("notes.txt", b"some words\n", "neither"),
        ("empty", b"", "neither"),
        ("swig.i", b"%module example\n" * 9, "unknown revlog version"),
        ("short.i", b"hi", "too short"),
        ("cut.hg", b"HG20\0\0\0\0\0\0", "bundle"),
        ("missing.i", None, "No such file"),
    ],
)
def test_foreign_file_gives_a_clear_error(tmp_path, name, content, said):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    error = aiohg("inspect", tmp_path / name, status=255).err
    assert said in error and "Traceback" not in error


@pytest.mark.parametrize(
    ("kind", "pattern"),
    [
        ("v0", "00manifest.i"),
        ("storeless", "data/new.i"),
        ("revlogv2", "00manifest.i"),
        ("revlogv2", "00manifest-*.idx"),
        ("sidedata", "00changelog-*.idx"),
        ("sidedata", "00changelog-*.sda"),
    ],
)
def test_damage_is_explained_or_refused(original, tmp_path, kind, pattern):
    repo, chance = original(kind).copy(tmp_path / "repo"), random.Random(0)
    (path,) = folder(repo).glob(pattern)
    index = str(folder(repo) / (pattern.split("-")[0].removesuffix(".i") + ".i"))
    sound, facts, noticed = path.read_bytes(), inspect(index), 0
    for at in range(min(len(sound), 200)):
        path.write_bytes(sound[:at] + bytes([chance.choice([0, 0x7F, 0xFF])]) + sound[at + 1 :])
        try:
            noticed += inspect(index) != facts
        except AiohgError:
            noticed += 1
    assert noticed > 10
