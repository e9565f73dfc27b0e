"""What is sent is the same with and without the kernel, from damaged revlogs too."""

import pytest

from aiohg_storage._exchange import Outgoing, sender, stream
from aiohg_storage._history import Engine, manifest
from aiohg_storage._kernel import compiled
from tests.faults.test_fuzz import chances, mutate
from tests.storage.kernel.test_twins import same, some_delta, some_manifest
from tests.support.repo import Repo

FORMATS = {
    "zstd": ["--config=format.revlog-compression=zstd"],
    "old": [
        "--config=format.revlog-compression=zlib",
        "--config=format.usegeneraldelta=no",
        "--config=format.sparse-revlog=no",
    ],
}


def lines(count, word="line"):
    return "".join(f"{word} {number}\n" for number in range(count))


@pytest.fixture(params=FORMATS)
def repo(request, hg, tmp_path):
    repo = Repo.init(hg, tmp_path / "repo", *FORMATS[request.param])
    repo.commit({"a": lines(90), "empty": "", "nul": "\0x", "redone": lines(50), "z": "z"})
    repo.commit({"a": lines(200), "empty": "full", "redone": lines(50, "other text")})
    repo.update(0)
    repo.commit({"a": "first\n" + lines(90)})
    repo.run("merge", "--tool=:merge")
    repo.commit()
    return repo


def sent(path, version):
    view = Engine(path).state().served
    if version != "stream":
        return b"".join(sender.changegroup(Outgoing(view, view.heads, ()), version))
    clone = stream.StreamClone(view, publishing=True, with_caches=True)
    list(clone.measure())
    return clone.file_count, clone.byte_count, b"".join(clone.version_2())


def test_clones(repo):
    files = sorted((repo.path / ".hg/store/data").iterdir())
    content = files[0].read_bytes()
    assert compiled.whole_entries(content, 4)
    assert compiled.whole_entries(content, 3) is None
    assert compiled.packed_chunks((content,), 4)
    assert compiled.frame_files((b"a",), (content,), (), bytes(80), False) == [None]
    for version in ("01", "02", "03", "stream"):
        assert "redone" in repr(same(sent, repo.path, version))
    for chance in chances(150):
        file = chance.choice([files[0], *files])
        content = file.read_bytes()
        file.write_bytes(mutate(chance, content))
        same(sent, repo.path, chance.choice(["02", "03", "stream"]))
        file.write_bytes(content)
    files[0].unlink()
    assert "missing" in same(sent, repo.path, "02")[1]


def test_paths_written():
    for chance in chances(500):
        text = some_manifest(chance).replace(b"d" * 5000, b"d")
        assert len(same(manifest.paths_written, text)) == 5
        same(manifest.paths_written, mutate(chance, text + some_delta(chance, text) + text)[:900])


def test_reading_stops_when_full_and_leaves_odd_files_to_python(tmp_path):
    inline, split = b"\0\1\0\1..", b"\0\0\0\1"
    for name, content in {"inline": inline, "split": split, "large": inline * 2}.items():
        (tmp_path / name).write_bytes(content)
    seconds = {"inline": inline, "split": split, "large": b"", "missing": b"", ".": b""}
    for second, content in seconds.items():
        paths = tuple(bytes(tmp_path / name) for name in ("inline", second, "inline"))
        assert compiled.read_files(paths, 11) == [inline, content]
    with pytest.raises(ValueError, match="null"):
        compiled.read_files((b"a\0",), 10)
