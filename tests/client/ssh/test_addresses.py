"""From a URL and the settings to the arguments of ssh."""

import os

import pytest

from aiohg_client import RemoteError
from aiohg_storage import ConfigError, Repository
from tests.support.histories import linear
from tests.support.programs import aiohg


@pytest.mark.parametrize(
    ("address", "remotecmd"),
    [
        ("127.0.0.1/repo", "hg"),
        ("127.0.0.1/", "hg"),
        ("ann@127.0.0.1:2222//srv/hg/repo/", "/opt/my hg/hg"),
        ("a%40b@localhost/~/repo", "~/bin/hg"),
        ("localhost/~bob/it%27s%20$HOME;%FF%23x#default", "hg"),
        ("ann@[::1]:22/dépôt", "hg"),
        ("[::1]/a@b:c?d=e", "hg"),
    ],
)
async def test_the_arguments_are_those_of_hg(far, hg, address, remotecmd):
    far.does("exit 1")
    url, ssh = f"ssh://{address}", f"{far.ssh} -o 'A b'"
    hg.run("identify", "-e", ssh, "--remotecmd", remotecmd, url, status=255)
    theirs = far.arguments()
    async with far.remote(url, ssh=ssh, remotecmd=remotecmd) as remote:
        with pytest.raises(RemoteError):
            await remote.heads()
    assert len(far.logins()) == 2
    assert far.arguments() == theirs


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("-v/repo", "host '-v' starts with '-'"),
        ("%2Dv/repo", "host '-v' starts with '-'"),
        ("ann@-v/repo", "host '-v' starts with '-'"),
        ("%2dv@localhost/repo", "user '-v' starts with '-'"),
        ("localhost/--debugger", "path '--debugger' starts with '-'"),
        ("localhost/%2D-debugger", "path '--debugger' starts with '-'"),
        ("localhost:-v/repo", "port"),
        ("localhost/a%0Ab", "control character"),
        ("local%24(host)/repo", "a shell would act on"),
        ("ann:secret@localhost/repo", "no password"),
        ("ann:secret/x@localhost/repo", "port"),
        ("/repo", "must have a host"),
    ],
)
def test_unsafe_addresses_are_refused(far, address, cause):
    with pytest.raises(ConfigError, match=cause) as caught:
        far.remote(f"ssh://{address}")
    assert "secret" not in str(caught.value)


def test_options_win_over_settings(far, local):
    far.does('echo "$GREETING" >&2; exit 1')
    repo = local(linear)
    repo.configure(
        f"[ui]\nssh = {far.ssh} -1\nremotecmd = one\nssherrorhint = ask Ann\n"
        "[sshenv]\nGREETING = hello\n[paths]\ndefault = ssh://localhost/r"
    )
    said = aiohg("pull", cwd=repo.path, status=255)
    assert "remote: hello" in said.out
    assert "hello (ask Ann)" in said.err
    assert far.arguments() == [b"-1", b"localhost", b"one -R r serve --stdio"]
    for words in (["push"], ["incoming"], ["outgoing"], ["bundle", "x.hg"]):
        options = "-e", f"{far.ssh} -2", "--remotecmd", words[0]
        aiohg(*words, *options, cwd=repo.path, status=255)
        assert far.arguments()[::2] == [b"-2", f"{words[0]} -R r serve --stdio".encode()]


async def test_only_a_trusted_repository_names_the_command(far, local, tmp_path, monkeypatch):
    far.does("exit 1")
    repo, user = local(linear), tmp_path / "hgrc"
    repo.configure(f"[ui]\nssh = {far.ssh} -theirs")
    user.write_text(f"[ui]\nssh = {far.ssh} -mine")
    for uid, expected in ((os.getuid(), b"-theirs"), (os.getuid() + 1, b"-mine")):
        monkeypatch.setattr(os, "getuid", lambda uid=uid: uid)
        async with far.remote(ssh=None, hgrc=[user]) as remote:
            with pytest.raises(RemoteError):
                await remote.pull(Repository(repo.path))
        assert far.arguments()[0] == expected
