"""The manifest of a push of one changeset is checked without the kernel's batches."""

import gc
import io
import struct
import tracemalloc

import pytest

from aiohg_storage import AiohgError, Repository
from aiohg_storage._revlog import diff
from tests.support import bundles


@pytest.mark.parametrize(("flaw", "cause"), [("hash", "match its hash"), ("cut", "whole lines")])
def test_a_bad_delta_is_refused(tmp_path, flaw, cause):
    first = bundles.commit({b"a": b"1", b"b": b"1", b"c": b"1"})
    second = bundles.commit({b"b": b"2"}, first)
    old, new = first.manifest.text, second.manifest.text
    repository = Repository.init(tmp_path)
    repository.unbundle(io.BytesIO(bundles.bundle_file([first])))
    second.manifest.base = first.manifest.node
    second.manifest.delta = {
        "hash": diff.diff_sorted(old, new[:-1] + b"x\n"),
        "cut": struct.pack(">iii", 45, 85, 40) + new[45:85],
    }[flaw]
    with pytest.raises(AiohgError, match=cause):
        repository.unbundle(io.BytesIO(bundles.bundle_file([second])))
    second.manifest.delta = diff.diff_sorted(old, new)
    repository.unbundle(io.BytesIO(bundles.bundle_file([second])))
    assert (repository.verify().ok, repository.verify().changesets) == (True, 2)


def test_old_manifests_do_not_wait_for_the_collector(tmp_path):
    commit = bundles.commit({b"%0200d" % number: b"" for number in range(400)})
    repository, size = Repository.init(tmp_path), len(commit.manifest.text)
    repository.unbundle(io.BytesIO(bundles.bundle_file([commit])))
    later = [commit := bundles.commit({b"a": b"%d" % number}, commit) for number in range(60)]
    files = [bundles.bundle_file([each]) for each in later]
    gc.disable()
    tracemalloc.start()
    try:
        for file in files:
            repository.unbundle(io.BytesIO(file))
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < 30 * size
