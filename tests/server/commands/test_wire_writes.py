"""`unbundle` and `pushkey`, including the checks that a well-behaved hg rarely trips."""

import hashlib
import struct

import pytest

from tests.support import bundles, wire
from tests.support.bundles import changegroup_part, part, push_bundle
from tests.support.histories import linear, merges
from tests.support.repo import assert_same_history

STALE = b"\x11" * 20


def pushkey(repo, namespace, key, old, new):
    arguments = {"namespace": namespace, "key": key, "old": old, "new": new}
    return wire.command(repo.url, "pushkey", arguments, body=b"").body[:2]


@pytest.mark.parametrize(
    ("kind", "via"), [("none-v1", "post"), ("gzip-v1", "headers"), ("bzip2-v1", "query")]
)
def test_bundle1_reports_the_change_in_heads(served, local, kind, via):
    source, remote = local(merges), served()
    answer = wire.unbundle(remote.url, source.bundle("--all", "-t", kind), wire.NULL_HEX, via)
    assert answer.body.startswith(b"2\n")
    assert_same_history(source, remote)


@pytest.mark.parametrize("hashed", [False, True])
def test_bundle1_is_applied_only_if_the_heads_are_as_expected(served, hashed):
    def expecting(node):
        return f"{b'hashed'.hex()} {hashlib.sha1(node).hexdigest()}" if hashed else node.hex()

    remote, new = served(linear), bundles.commit({b"new": b"new"})
    before, bundle = remote.picture(), bundles.bundle_file([new], "01")
    assert wire.unbundle(remote.url, bundle, expecting(STALE)).body.startswith(b"0\n")
    assert remote.picture() == before
    head = bytes.fromhex(remote.node("tip"))
    assert wire.unbundle(remote.url, bundle, expecting(head)).body.startswith(b"2\n")
    assert new.hex in remote.heads()
    remote.verify()


@pytest.mark.parametrize("check", ["HEADS", "UPDATED-HEADS", "BOOKMARKS", "PHASES"])
def test_a_failed_check_part_is_a_race(served, check):
    remote = served(linear)
    root = bytes.fromhex(remote.node(0))  # A draft, with children and no bookmark.
    payloads = {"BOOKMARKS": root + struct.pack(">H", 4) + b"main", "PHASES": bytes(4) + root}
    before = remote.picture()
    bundle = push_bundle(
        part(f"CHECK:{check}", payloads.get(check, root)),
        changegroup_part([bundles.commit({b"new": b"new"})]),
    )
    assert b"error:pushraced" in wire.unbundle(remote.url, bundle).body.lower()
    assert remote.picture() == before


def test_an_unknown_part_undoes_the_push_only_if_it_is_mandatory(served):
    remote, new = served(linear), bundles.commit({b"new": b"new"})
    before = remote.picture()
    answer = wire.unbundle(remote.url, push_bundle(changegroup_part([new]), part("NOVEL", b"x")))
    assert b"error:unsupportedcontent" in answer.body.lower()
    assert remote.picture() == before
    answer = wire.unbundle(remote.url, push_bundle(changegroup_part([new]), part("novel", b"x")))
    assert answer.body.lower().count(b"reply:changegroup") == 1
    assert new.hex in remote.heads()


def test_pushvars_are_accepted(served, local):
    source, remote = local(linear), served()
    source.run("push", remote.url, "--pushvars", "REASON=test")
    assert_same_history(source, remote)


def test_pushkey_compares_and_sets_a_bookmark(served):
    remote = served(linear)
    first, second, third = remote.log()
    assert pushkey(remote, "bookmarks", "main", "", first) == b"1\n"
    assert pushkey(remote, "bookmarks", "main", second, third) == b"0\n"
    assert pushkey(remote, "bookmarks", "main", first, STALE.hex()) == b"0\n"
    assert remote.bookmarks() == {"main": first}
    assert pushkey(remote, "bookmarks", "main", first, "") == b"1\n"
    assert remote.bookmarks() == {}


def test_pushkey_takes_a_name_outside_ascii(served):
    remote = served(linear)
    assert pushkey(remote, "bookmarks", "café", "", remote.node(1)) == b"1\n"
    assert remote.bookmarks() == {"café": remote.node(1)}


def test_pushkey_only_lowers_a_phase(served):
    remote = served(linear)
    assert pushkey(remote, "phases", remote.node(1), "1", "0") == b"1\n"
    assert pushkey(remote, "phases", remote.node(1), "0", "1") == b"0\n"
    assert list(remote.phases().values()) == ["public", "public", "draft"]


def test_a_get_cannot_write(served):
    remote = served(linear)
    arguments = {"namespace": "bookmarks", "key": "main", "old": "", "new": remote.node(0)}
    assert wire.command(remote.url, "pushkey", arguments).status == 405
    assert wire.command(remote.url, "unbundle", {"heads": wire.FORCE}).status == 405
    packed = ",".join(map("=".join, arguments.items()))
    wire.command(remote.url, "batch", {"cmds": f"pushkey {packed}"})
    assert remote.bookmarks() == {}
