"""The manifest of a push of one changeset is checked without the kernel's batches."""

import io
import struct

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
