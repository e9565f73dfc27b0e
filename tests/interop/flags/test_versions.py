"""Which changegroup version is used, and flags that must not get in."""

import re

import pytest

from tests.interop.flags.tools import CENSORED, ELLIPSIS, EXTERNAL, flagged_part, refusal
from tests.support import bundles, wire
from tests.support.histories import linear
from tests.support.repo import assert_same_history


@pytest.mark.parametrize(("program", "version"), [("hg", "03"), ("old_hg", "02")])
def test_each_hg_gets_the_version_in_its_label(request, served, local, program, version):
    repo, remote = local(linear, request.getfixturevalue(program)), served()
    repo.run("push", remote.url)
    assert_same_history(repo, remote)
    clone = local(hg=repo.hg)
    clone.run("incoming", remote.url, "--bundle", clone.path / "bundle")
    assert f"version: {version}" in clone.run("debugbundle", clone.path / "bundle").out


@pytest.mark.parametrize(
    ("offer", "version"), [("01,02", b"02"), ("01,02,03", b"03"), ("03,02,04", b"03")]
)
def test_the_highest_shared_version_is_sent(served, offer, version):
    capabilities = "HG20,bundle2=HG20%0Achangegroup%3D" + offer.replace(",", "%2C")
    answer = wire.command(served(linear).url, "getbundle", {"bundlecaps": capabilities})
    assert re.search(rb"version(0\d)", answer.stream()[1])[1] == version


@pytest.mark.parametrize(
    ("flags", "manifest_flags", "cause"),
    [
        (CENSORED, 0, "holds more than a tombstone"),
        (EXTERNAL, 0, "malformed large-file pointer"),
        (CENSORED | EXTERNAL, 0, "do not go together"),
        (ELLIPSIS, 0, "ellipsis"),
        (1, 0, "unknown flags"),
        (0x1000, 0, "does not match its hash"),
        (0x0800, 0, "does not match its hash"),
        (0, CENSORED, "only a file may have"),
        (0, EXTERNAL, "only a file may have"),
    ],
)
def test_a_flag_lets_no_other_content_in(served, flags, manifest_flags, cause):
    commit = bundles.commit({b"a": b"honest\n"})
    commit.files[b"a"].text = b"forged\n"
    assert cause in refusal(served(), flagged_part(commit, flags, manifest_flags))
