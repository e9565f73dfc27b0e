"""The kernel writes a batch of new files as Python does, and fails as it does."""

import os
import stat

import pytest

from aiohg_storage._store import new_files
from tests.faults.test_fuzz import chances
from tests.storage.kernel.test_twins import in_python


def written(top, files, mode):
    top.mkdir()
    (top / "taken").write_bytes(b"old")
    writer, failure = new_files.NewFiles(bytes(top), mode), None
    try:
        writer.create(tuple((bytes(top) + b"/" + name, content) for name, content in files))
        writer.sync()
    except (OSError, ValueError) as error:
        failure = type(error), getattr(error, "errno", None)
    writer.close()
    return failure, {
        path.relative_to(top): (
            stat.S_IMODE(path.stat().st_mode),
            path.is_dir() or path.read_bytes(),
        )
        for path in top.rglob("*")
    }


@pytest.mark.parametrize("odd", [b"fine", b"taken", b"a/0", b"a", b"x" * 300, b"nul\0"])
def test_batches(tmp_path, monkeypatch, odd):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    for number, chance in enumerate(chances(3)):
        files = [(b"a/%d" % n, chance.randbytes(chance.choice([0, 9, 70_000]))) for n in range(40)]
        files.insert(chance.randint(1, 40), (odd, b"odd"))
        mode = chance.choice([0o700, 0o2775, 0o777])
        found = written(tmp_path / f"c{number}", files, mode)
        with in_python():
            assert found == written(tmp_path / f"p{number}", files, mode)
        assert (found[0] is None) == (odd == b"fine")
        assert (tmp_path / f"c{number}" / "taken").read_bytes() == b"old"


def test_a_failed_sync_of_the_file_system_is_raised():
    with pytest.raises(OSError, match="Bad file descriptor"):
        new_files.compiled.sync_whole(-1)
