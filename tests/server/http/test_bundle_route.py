"""`GET` and `POST /REPO/bundle`, the routes for curl."""

import struct

import pytest

from tests.support import bundles, wire
from tests.support.histories import linear, merges
from tests.support.repo import assert_same_history

BUNDLE_TYPES = ["none-v1", "gzip-v1", "bzip2-v1", "none-v2", "gzip-v2", "bzip2-v2", "zstd-v2"]
COMPRESSIONS = {"none": b"UN", "gzip": b"GZ", "bzip2": b"BZ", "zstd": b"ZS"}


def download(remote, query=""):
    answer = wire.request(f"{remote.url}/bundle?{query}")
    assert answer.status == 200, answer
    return answer.body


def assert_error(answer, *statuses):
    assert answer.status in statuses, answer
    assert answer.json()["error"]


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize("version", ["01", "02"])
def test_download(served, local, version, compression):
    remote, target = served(merges), local()
    query = f"version={version}&compression={compression}"
    if (version, compression) == ("01", "zstd"):  # Bundle1 has no zstd: refuse, or use bundle2.
        answer = wire.request(f"{remote.url}/bundle?{query}")
        if answer.status != 200:
            assert_error(answer, 400)
            return
    bundle, code = download(remote, query), COMPRESSIONS[compression]
    parameters = b"" if compression == "none" else b"Compression=" + code
    assert bundle.startswith(
        (b"HG10" + code, b"HG20" + struct.pack(">I", len(parameters)) + parameters)
    )
    assert version == "01" or bundle.startswith(b"HG20")
    target.unbundle(bundle)
    assert_same_history(remote, target)


@pytest.mark.parametrize("separator", [",", "+", "%20"])
def test_download_between_common_and_heads(served, local, separator):
    remote, target = served(merges), local()
    sides = separator.join(remote.log("1 + 2"))
    target.unbundle(download(remote, f"heads={sides}"))
    assert_same_history(remote, target, ":2")
    rest = download(remote, f"heads=&common={sides}&compression=none")
    assert bundles.chunk(b"left") not in rest
    target.unbundle(rest)
    assert_same_history(remote, target)


def test_download_of_an_empty_repository(served, local):
    target = local()
    target.unbundle(download(served()))
    assert target.log() == []


def test_download_leaves_secrets_out(served, local):
    remote, target = served(linear), local()
    remote.run("phase", "--force", "--secret", "2")
    target.unbundle(download(remote))
    assert_same_history(remote, target, ":1")
    assert_error(wire.request(f"{remote.url}/bundle?heads={remote.node(2)}"), 404)


@pytest.mark.parametrize(
    ("query", "status"),
    [
        ("version=99", 400),
        ("compression=rar", 400),
        ("heads=xyz", 404),
        ("common=xyz", 404),
        ("head=tip", 400),
        ("heads=" + "1" * 40, 404),
    ],
)
def test_download_errors(served, query, status):
    assert_error(wire.request(f"{served(linear).url}/bundle?{query}"), status)


def test_a_missing_repository(server):
    assert_error(wire.request(f"{server.url}missing/bundle"), 404)
    assert_error(wire.post_bundle(f"{server.url}missing", bundles.bundle2()), 404)


@pytest.mark.parametrize("kind", BUNDLE_TYPES)
def test_upload(served, local, kind):
    source, remote = local(merges), served()
    bundle = source.bundle("--all", "--type", kind)
    for expected in (len(source.log()), 0):
        answer = wire.post_bundle(remote.url, bundle)
        assert answer.status == 200, answer
        assert answer.json()["changesets"] == expected
        assert set(answer.json()["heads"]) == source.heads()
    assert_same_history(source, remote)


@pytest.mark.parametrize("kind", BUNDLE_TYPES)
def test_upload_cut_short(served, local, kind):
    bundle, remote = local(merges).bundle("--all", "--type", kind), served(linear)
    before = remote.picture()
    for length in (3, 7, len(bundle) // 2, len(bundle) * 7 // 8):
        assert_error(wire.post_bundle(remote.url, bundle[:length]), 400)
        assert remote.picture() == before


@pytest.mark.parametrize(
    "body",
    [b"", b"<html>", b"HG10", b"HG99\0\0\0\0", b"HG10GZnot zlib", b"HG10UN\0\0\0\2"],
    ids=repr,
)
def test_upload_of_something_else(served, body):
    remote = served(linear)
    before = remote.picture()
    assert_error(wire.post_bundle(remote.url, body), 400)
    assert remote.picture() == before


def test_upload_that_needs_missing_parents(served, local):
    source, remote = local(linear), served()
    before = remote.picture()
    assert_error(wire.post_bundle(remote.url, source.bundle("--base", "0")), 422)
    assert remote.picture() == before


def test_upload_that_lost_a_race(served):
    remote = served(linear)
    before = remote.picture()
    bundle = bundles.bundle2(
        bundles.part("CHECK:HEADS", bytes.fromhex(remote.node(0))),
        bundles.changegroup_part([bundles.commit({b"new": b"new"})]),
    )
    assert_error(wire.post_bundle(remote.url, bundle), 409)
    assert remote.picture() == before
