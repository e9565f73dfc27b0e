"""Seeded mutation of all that we parse. `AIOHG_TEST_FUZZ=20` makes the run twenty times as wide."""

import io
import os
import random
import struct
from contextlib import suppress
from urllib.parse import quote_from_bytes

import pytest

from aiohg_storage import AiohgError, Repository
from aiohg_storage._revlog import delta
from tests.faults import machine
from tests.support import bundles, wire
from tests.support.histories import merges, noise, renames

WIDTH = int(os.environ.get("AIOHG_TEST_FUZZ", "1"))
NUMBERS = [0, 1, 2, 3, 4, 5, 12, 64, 84, 255, 2**16, 2**31 - 1, 2**31, 2**32 - 2, 2**32 - 1]
FIRST = bundles.commit({b"a": b"line\n" * 30, b"d/b": b"\1\n\1\nb"})
SECOND = bundles.commit({b"a": b"line\n" * 31, b".hgtags": FIRST.hex.encode() + b" v1\n"}, FIRST)


def chances(count):
    """A generator for each case. pytest shows the output of a failure, and so its seed."""
    for seed in range(count * WIDTH):
        print("seed", seed)
        yield random.Random(seed)


def mutate(chance, data):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 1, 2, 4])):
        at, span = chance.randrange(len(data) + 1), chance.randrange(1, 30)
        match chance.randrange(8):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + span]
            case 2:
                data[at:at] = data[chance.randrange(len(data) + 1) :][:span]
            case 3 | 4:
                at -= at % chance.choice([1, 4])
                data[at : at + 4] = chance.choice(NUMBERS).to_bytes(4)
            case 5:
                data[at : at + 1] = chance.choice(
                    [b"\0", b"\n", b" ", b"-", b"%", b"\\", b"9" * 5000]
                )
            case _:
                data[at : at + 1] = chance.randbytes(1)
    return bytes(data)


@pytest.fixture
def no_syncs(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def read_everything(path):
    """Each public way to read. Returns how many of them were refused."""

    def files(view):
        return [view.read(c.node, name) for c in view.log() for name in view.manifest(c.node)]

    readers = [
        lambda repository: repository.verify(),
        lambda repository: list(repository.bundle(compression="none")),
        lambda repository: list(repository.bundle(["tip"], ["0"], version="01")),
        lambda repository: (repository.snapshot().branchmap(), repository.snapshot().tags()),
        lambda repository: files(repository.snapshot()),
    ]
    refused = 0
    for reader in readers:
        try:
            reader(Repository(path))
        except AiohgError:
            refused += 1
    return refused


def split_file(repo):
    for number in range(3):
        repo.commit({"a": noise(70_000, number // 2) + b"\n%d" % number})


@pytest.mark.parametrize("history", [merges, renames, split_file])
def test_revlog_index(local, history, no_syncs):
    repo = local(history)
    hg_dir, bundle = repo.path / ".hg", bundles.bundle_file([FIRST, SECOND])
    sound, refused = machine.read_tree(hg_dir), 0
    names = sorted(name for name in sound if name.startswith("store/") and name.endswith(".i"))
    for chance in chances(120):
        name = chance.choice(names)
        (hg_dir / name).write_bytes(mutate(chance, sound[name]))
        refused += read_everything(repo.path)
        with suppress(AiohgError):
            Repository(repo.path).unbundle(io.BytesIO(bundle))
            Repository(repo.path).rollback()
        (hg_dir / name).write_bytes(sound[name])
        if (repo.store / "undo").exists() or (repo.store / "journal").exists():
            machine.write_tree(hg_dir, sound)
    assert refused


def test_delta():
    base = bytes(range(200))
    sound = b"".join(bundles.hunk(at, at + 5, b"new" * (at % 3)) for at in range(0, 200, 20))
    for chance in chances(3000):
        changed = mutate(chance, sound)
        try:
            text = delta.apply(base, changed)
        except delta.DeltaError:
            with pytest.raises(delta.DeltaError):
                delta.apply_chain(base, [changed])
        else:
            assert delta.apply_chain(base, [changed]) == text


def rehashed(chance):
    """Bad texts under good hashes, which reach the changeset, manifest and metadata parsers."""
    kind = chance.randrange(3)
    content = b"\1\ncopy: a\ncopyrev: " + FIRST.files[b"a"].node.hex().encode() + b"\n\1\nx"
    commit = bundles.commit(
        {b"c": mutate(chance, content) if kind == 0 else content},
        FIRST,
        edit_manifest=lambda text: mutate(chance, text) if kind == 1 else text,
    )
    if kind == 2:
        text = commit.changeset.text.replace(b"\n0 0\n", b"\n0 0 branch:b\\n\0close:1\n")
        commit.changeset = bundles.Revision(mutate(chance, text), FIRST.changeset.node)
        for revision in (commit.changeset, commit.manifest, *commit.files.values()):
            revision.link = commit.changeset.node
    return bundles.bundle_file([FIRST, commit])


def mutated_parts(chance):
    node, mark = SECOND.changeset.node, struct.pack(">H", 4) + b"mark"
    parts = [
        bundles.part("REPLYCAPS", b"HG20\nerror=abort,pushraced\nchangegroup=01,02"),
        bundles.part("CHECK:BOOKMARKS", b"\xff" * 20 + mark),
        bundles.changegroup_part([FIRST, SECOND]),
        bundles.part("CHECK:PHASES", bytes(24)),
        bundles.part("PHASE-HEADS", bytes(4) + node),
        bundles.part("BOOKMARKS", node + mark),
        bundles.part("pushkey", namespace="phases", key=SECOND.hex, old="1", new="0"),
        bundles.part("CHANGEGROUP", bytes(12), version="02", targetphase="1"),
    ]
    parts = [part for part in parts if chance.random() < 0.7] or parts
    if chance.random() < 0.4:
        return mutate(chance, bundles.bundle2(*parts))
    name, payload, pairs = parts[at := chance.randrange(len(parts))]
    pairs = [(k, mutate(chance, v)[:255] if chance.random() < 0.4 else v) for k, v in pairs]
    parts[at] = name, mutate(chance, payload), pairs
    return bundles.bundle2(*parts)


def changegroup_01(chance):
    return b"HG10UN" + mutate(chance, bundles.changegroup([FIRST, SECOND], "01"))


def changegroup_02(chance):
    payload = mutate(chance, bundles.changegroup([FIRST, SECOND]))
    return bundles.bundle2(bundles.part("CHANGEGROUP", payload, version="02"))


def offer(path, bundle):
    """A bundle is refused without a trace, or leaves no damage. Returns which."""
    repository = Repository(path)
    before = machine.read_tree(path)
    try:
        repository.unbundle(io.BytesIO(bundle))
    except AiohgError:
        assert machine.read_tree(path) == before
        return False
    if repository.verify().errors:  # which can only be a blemish, and strictness refuses those
        machine.write_tree(path, before)
        (path / ".hg/hgrc").write_text("[aiohg]\nstrict-history = true\n")
        with pytest.raises(AiohgError, match=r"copy of missing|does not list|missing from history"):
            Repository(path).unbundle(io.BytesIO(bundle))
        (path / ".hg/hgrc").unlink()
    read_everything(path)
    machine.write_tree(path, before)
    return True


@pytest.mark.parametrize("make", [changegroup_01, changegroup_02, mutated_parts, rehashed])
def test_bundle(tmp_path, make, no_syncs):
    Repository.init(tmp_path)
    assert not all([offer(tmp_path, make(chance)) for chance in chances(250)])  # noqa: C419


@pytest.mark.parametrize("compression", ["zstd", "gzip", "bzip2"])
def test_compressed_bundle(local, tmp_path, compression, no_syncs):
    sound = b"".join(Repository(local(renames).path).bundle(compression=compression))
    path = Repository.init(tmp_path / "target").path
    assert not all([offer(path, mutate(chance, sound)) for chance in chances(100)])  # noqa: C419


def test_pushed_bundle(served):
    repo = served()
    for chance in chances(200):
        send = chance.choice([wire.unbundle, wire.post_bundle])
        assert send(repo.url, mutated_parts(chance)).status < 500
    repo.verify()


def test_wire_arguments(served):
    repo = served(merges)
    root, tip = repo.node(0), repo.node("tip")
    capabilities = "HG20,bundle2=HG20%0Achangegroup%3D01%2C02%0Aphases%3Dheads%0Abookmarks"
    commands = {
        "batch": {"cmds": f"heads ;known nodes={tip};lookup key=a:cb"},
        "between": {"pairs": f"{tip}-{root}"},
        "branches": {"nodes": tip},
        "changegroup": {"roots": root},
        "changegroupsubset": {"bases": root, "heads": tip},
        "getbundle": {"heads": tip, "common": root, "bundlecaps": capabilities, "cg": "1"}
        | {"phases": "1", "bookmarks": "1", "listkeys": "bookmarks,phases"},
        "known": {"nodes": f"{root} {tip}"},
        "listkeys": {"namespace": "phases"},
        "lookup": {"key": "-1"},
        "pushkey": {"namespace": "phases", "key": root, "old": "1", "new": "0"},
        "unbundle": {"heads": b"hashed".hex() + " " + tip},
    }
    for chance in chances(800):
        name = chance.choice(list(commands))
        arguments = {key: value.encode() for key, value in commands[name].items()}
        key = chance.choice(list(arguments))
        arguments[key] = mutate(chance, arguments[key])[:5100]
        if chance.random() < 0.1:
            del arguments[key]
        header = chance.choice(["X-HgProto-1", "X-HgArgs-Post", "X-HgArg-1", *["X-Other"] * 6])
        value = mutate(chance, chance.choice([b"0.1 0.2 comp=zstd,zlib", b"12", b"key=tip"]))
        headers = {header: quote_from_bytes(value[:5100], safe=" ,=%")}
        body = bundles.bundle2() if name in ("pushkey", "unbundle") else None
        via = "post" if len(arguments.get(key, "")) > 500 else chance.choice(["query", "headers"])
        answer = wire.command(repo.url, name, arguments, via=via, body=body, headers=headers)
        assert answer.status < 500, (name, arguments, headers, answer)
    repo.verify()
