"""The compiled kernel gives what Python gives, for bad input too."""

import io
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import pytest

from aiohg_storage import AiohgError, Repository
from aiohg_storage._exchange import changegroup
from aiohg_storage._history import manifest, soundness
from aiohg_storage._kernel import IS_COMPILED, compiled
from aiohg_storage._revlog import delta, diff, writer
from aiohg_storage._store import disk
from tests.faults.test_fuzz import chances, mutate
from tests.support import bundles
from tests.support.repo import Repo


@pytest.fixture(autouse=True)
def built():
    assert IS_COMPILED, (
        "the tests need the kernel: install a compiler and libssl-dev, and reinstall"
    )


@contextmanager
def in_python():
    with pytest.MonkeyPatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith("aiohg_") and "IS_COMPILED" in vars(module):
                patch.setattr(module, "IS_COMPILED", False)
        yield


def outcome(work, *arguments):
    try:
        return work(*arguments)
    except (AiohgError, delta.DeltaError, manifest.ManifestError) as error:
        return type(error), str(error)


def same(work, *arguments):
    found = outcome(work, *arguments)
    with in_python():
        assert found == outcome(work, *arguments)
    return found


def sometimes_mutated(chance, data, rate=0.3):
    return mutate(chance, data) if chance.random() < rate else data


def some_manifest(chance):
    paths = sorted(chance.sample([b"a", b"a/b", b"a.c", b"ab", b"b", b"\xff", b"d" * 5000], 5))
    ends = [b"\n", b"\n", b"\n", b"x\n", b"l\n"]
    return b"".join(
        p + b"\0" + chance.choice([b"0a", b"f9"]) * 20 + chance.choice(ends) for p in paths
    )


def some_delta(chance, base):
    cuts = sorted(chance.randint(0, len(base)) for _ in range(2 * chance.choice([0, 1, 3, 20])))
    pairs = zip(cuts[::2], cuts[1::2], strict=True)
    return b"".join(bundles.hunk(*pair, chance.randbytes(chance.randrange(40))) for pair in pairs)


def test_deltas():
    for chance in chances(500):
        first = text = chance.randbytes(chance.randrange(200))
        chain = []
        for _ in range(chance.randrange(1, 5)):
            change = some_delta(chance, text)
            chain.append(sometimes_mutated(chance, change, 0.2))
            size = same(delta.patched_size, chain[-1], len(text))
            is_good = isinstance(size, int)
            assert compiled.patched_size(chain[-1], len(text)) == (size if is_good else -1)
            same(delta.apply, text, chain[-1])
            text = delta.apply(text, change)
        same(delta.apply_chain, first, chain)


def test_manifests():
    for chance in chances(500):
        old, new = (sometimes_mutated(chance, some_manifest(chance)) for _ in range(2))
        change = same(diff.diff_sorted, old, new)
        assert delta.apply(old, change) == new
        same(manifest.lines_written, sometimes_mutated(chance, change))


@pytest.mark.parametrize("manifests", [False, True])
def test_batches(manifests):
    verdicts = set()
    for chance in chances(1000):
        texts, batch = [], []
        for number in range(chance.randrange(1, 7)):
            text = sometimes_mutated(chance, some_manifest(chance), 0.08)
            given = sometimes_mutated(chance, some_manifest(chance), 0.05)
            base, data = chance.choice([None, given, *range(number), *range(number)]), text
            if base is not None:
                old = texts[base] if isinstance(base, int) else base
                data = diff.diff_sorted(old, text)
                if chance.random() < (0.05 if manifests else 0.5):
                    text = delta.apply(old, data := some_delta(chance, old))
            revision = bundles.Revision(text, chance.randbytes(20), chance.randbytes(20))
            texts.append(text)
            data = sometimes_mutated(chance, data, 0.05)
            batch.append((base, data, revision.p1, revision.p2, revision.node))
        expected = soundness.first_unsound(batch, manifests)
        assert compiled.first_unsound(tuple(batch), manifests) == (expected and expected[0])
        verdicts.add(expected and expected[0])
    assert verdicts >= {None, 0, 1, 2, 3}


@pytest.mark.parametrize("item", [(), (0, *[bytes(20)] * 4), (None, b"", b"", b"", b""), None])
def test_a_malformed_batch_is_a_type_error(item):
    with pytest.raises(TypeError):
        compiled.first_unsound((item,), False)


def history(chance, count):
    """With branches, merges and copies, and with deltas against any earlier revision."""
    commits, earlier = [], {}
    for number in range(count):
        path = chance.choice([b"a", b"b", b"dir/c"])
        lines = [b"line %d of a file\n" % n for n in range(30)]
        lines[chance.randrange(30)] = b"%d\n" % number
        header = b"\1\n\1\n" if chance.random() < 0.1 else b""
        parents = chance.sample(commits[-3:], min(len(commits), chance.choice([1, 1, 2])))
        commits.append(made := bundles.commit({path: header + b"".join(lines)}, *parents))
        for name, revision in ((b"", made.manifest), (path, made.files[path]), (0, made.changeset)):
            if (others := earlier.setdefault(name, [])) and chance.random() < 0.9:
                base = chance.choice(others[-4:])
                revision.base, revision.delta = base.node, diff.diff(base.text, revision.text)
            others.append(revision)
    return commits


def decoded(data, cuts):
    decoder, events = changegroup.Decoder("02"), []
    for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True):
        events += decoder.feed(data[start:end])
    decoder.close()
    return events


def test_changegroups():
    for chance in chances(300):
        data = sometimes_mutated(chance, bundles.changegroup(history(chance, 5)), 0.8)
        same(decoded, data, sorted(chance.randint(0, len(data)) for _ in range(3)))


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(soundness, "_BATCH_DATA", 700)
    monkeypatch.setattr(soundness, "_BATCH_TEXT", 3000)
    monkeypatch.setattr(soundness, "_BATCH_ITEMS", 2)
    monkeypatch.setattr(writer, "MAX_CHAIN_LENGTH", 6)
    monkeypatch.setattr(writer, "MAX_INLINE_SIZE", 1500)
    monkeypatch.setattr(writer, "_MAX_UNAPPLIED", 1000)
    monkeypatch.setattr(writer, "_KEPT_CHAINS", 2)


def stored(path):
    store = path / ".hg" / "store"
    return {file.relative_to(store): file.read_bytes() for file in store.rglob("*.[id]")}


def test_whole_bundles(tmp_path_factory, small_batches):
    def take(data):
        repository = Repository.init(path := tmp_path_factory.mktemp("twin"))
        repository.unbundle(io.BytesIO(data))
        return stored(path), repository.verify()

    kinds = set()
    for chance in chances(40):
        data = sometimes_mutated(chance, bundles.bundle_file(history(chance, 25)), 0.7)
        kinds.add(isinstance(same(take, data)[0], dict))
    assert kinds == {True, False}


def test_every_hash_is_checked_wherever_it_falls_in_a_batch(tmp_path, small_batches, hg):
    commits = history(next(chances(1)), 40)
    repository = Repository.init(tmp_path / "r")
    for made in commits:
        for revision in (made.changeset, made.manifest, *made.files.values()):
            right = replace(revision)
            if not revision.delta:
                continue
            flipped = b"1" if revision.delta[-2:-1] == b"0" else b"0"
            revision.delta = revision.delta[:-2] + flipped + revision.delta[-1:]
            with pytest.raises(AiohgError, match=revision.node.hex()[:12]):
                repository.unbundle(io.BytesIO(bundles.bundle_file(commits)))
            revision.delta = right.delta
    assert stored(tmp_path / "r") == {}
    repository.unbundle(io.BytesIO(bundles.bundle_file(commits)))
    Repo(hg, tmp_path / "r").verify()


def test_verify_finds_the_same_damage(tmp_path, small_batches):
    Repository.init(tmp_path).unbundle(
        io.BytesIO(bundles.bundle_file(history(next(chances(1)), 30)))
    )
    files, damaged = stored(tmp_path), 0
    for chance in chances(80):
        name = chance.choice(sorted(files))
        (file := tmp_path / ".hg" / "store" / name).write_bytes(mutate(chance, files[name]))
        report = same(lambda: Repository(tmp_path).verify())
        damaged += not getattr(report, "ok", False)
        file.write_bytes(files[name])
    assert damaged > 50


@pytest.mark.parametrize("program", ["aiohg", "aiohg-server"])
@pytest.mark.parametrize(("wish", "said"), [("", "compiled kernel"), ("python", "Python kernel")])
def test_the_version_says_which_is_in_use(program, wish, said):
    command = [os.path.join(os.path.dirname(sys.executable), program), "--version"]
    assert said in subprocess.check_output(
        command, env=os.environ | {"AIOHG_KERNEL": wish}, text=True
    )


def test_a_glance_is_a_stamp(tmp_path):
    (tmp_path / "file").write_text("x")
    os.utime(tmp_path / "file", ns=(0, -1_500_000_001))
    for name, target in {"link": "file", "broken": "nothing", "loop": "loop"}.items():
        (tmp_path / name).symlink_to(target)
    for name in ("", "file", "link", "broken", "nothing", "file/below"):
        for follows in (True, False):
            assert disk.glance(tmp_path / name, follows) == disk.stamp(tmp_path / name, follows)
    with pytest.raises(OSError, match="loop"):
        disk.glance(tmp_path / "loop")
