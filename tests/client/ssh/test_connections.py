"""What can happen to an ssh: noise, failure, silence, cancelling, and many callers."""

import asyncio
import os
import subprocess
import sys
from contextlib import aclosing

import pytest

from aiohg_client import (
    AuthenticationError,
    NetworkError,
    ProtocolError,
    PushRefusedError,
    RemoteTimeoutError,
    ServerError,
)
from aiohg_client._protocol.ssh import BundleEnd
from aiohg_storage import ConfigError, Repository
from aiohg_storage._exchange import Compression, Part, bundle
from tests.support.histories import linear, merges, noise
from tests.support.programs import aiohg
from tests.support.repo import Repo, assert_same_history

GREET = r"printf '20\ncapabilities: known\n1\n\n'"


def large(repo):
    repo.commit({"big": noise(3 << 20)})


@pytest.mark.parametrize(
    ("body", "error", "cause"),
    [
        ("RUN", ServerError, "repository repo0 not found"),
        ("exec sh -c no-such-hg", ServerError, "remotecmd.*no-such-hg"),
        ("echo 'Permission denied (publickey).' >&2; exit 255", AuthenticationError, "publickey"),
        ("echo 'Host key verification failed.' >&2; exit 255", NetworkError, "host key"),
        ("echo 'ssh: Connection refused' >&2; exit 255", NetworkError, "Connection refused"),
        ("echo This account is not available.; exit 1", ServerError, "account is not available"),
        ("exec yes", ProtocolError, "did not answer as Mercurial"),
        (f"{GREET}; sleep 0.1; echo nonsense; cat >/dev/null", ProtocolError, "nonsense"),
        (rf"{GREET}; sleep 0.1; printf 'no\n-\n' >&2; echo; sleep 9", ServerError, "says: no$"),
        (rf"{GREET}; sleep 0.1; printf '41\nabc'", NetworkError, "cut short"),
    ],
)
async def test_a_failure_names_its_cause(far, body, error, cause):
    far.does(body)
    async with far.remote() as remote:
        with pytest.raises(error, match=cause):
            await remote.heads()


async def test_a_missing_ssh(far):
    async with far.remote(ssh="no-such-ssh -v") as remote:
        with pytest.raises(ConfigError, match="cannot run 'no-such-ssh'"):
            await remote.heads()


@pytest.mark.parametrize("body", ["exec sleep 60", f"{GREET}; exec sleep 60"])
async def test_silence_cancelling_and_closing_leave_no_process(far, body):
    far.does(body)
    with pytest.raises(RemoteTimeoutError):
        await far.remote(timeout=0.2).heads()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(far.remote().heads(), 0.2)
    assert far.running() == []
    async with far.remote(retries=3) as remote:
        calls = asyncio.gather(remote.heads(), remote.heads(), return_exceptions=True)
        await asyncio.sleep(0.2)
    assert ["was closed" in str(error) for error in await calls] == [True, True]


def test_a_prompt_may_take_longer_than_the_timeout(far):
    far.does(
        "stty -echo </dev/tty; echo password: >/dev/tty; read word </dev/tty; stty echo </dev/tty\n"
        f'test "$word" = sesame && {GREET}; cat >/dev/null'
    )
    script = f"""
import asyncio, fcntl, termios
from aiohg_client import Remote
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
async def main():
    async with Remote("ssh://localhost/r", ssh={far.ssh!r}, timeout=0.7, retries=0) as remote:
        assert "known" in await remote.capabilities()
asyncio.run(main())
"""
    ours, theirs = os.openpty()
    command = [sys.executable, "-c", script]
    with (
        open(ours, "r+b", buffering=0) as terminal,
        subprocess.Popen(command, stdin=theirs, start_new_session=True) as process,
    ):
        os.close(theirs)
        assert b"password:" in terminal.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1.2)
        terminal.write(b"sesame\n")
        assert process.wait(20) == 0


async def test_banners_and_many_callers_and_later_pushes(far):
    far.does(r"printf 'Welcome\n1\n\nno newline'; seq 30000 >&2; RUN")
    repo = far.serve(linear)
    nodes = repo.log()
    async with far.remote() as remote:
        found = await asyncio.gather(*(remote.lookup(str(rev)) for rev in range(len(nodes))))
        assert [node.hex() for node in found] == nodes
        assert len(far.logins()) == 1
        repo.commit({"later": b"1"})
        assert (await remote.heads())[0].hex() == repo.node("tip") != nodes[-1]


async def test_asking_during_and_after_a_half_read_bundle(far):
    tip = far.serve(large).node("tip")
    async with far.remote() as remote:
        async with aclosing(remote.get_bundle()) as blocks:
            await anext(blocks)
            assert await remote.known([tip]) == [True]
        assert await remote.known([tip]) == [True]


async def test_a_connection_that_drops_in_a_bundle(far, hg, tmp_path):
    source = far.serve(large)
    far.does(
        "test -e whole && RUN; test -e mend && touch whole\n"
        'mkfifo out$$; exec 3<&0; sh -c "exec $command" <&3 >out$$ 2>/dev/null &\n'
        "exec dd if=out$$ bs=1 count=9000 2>/dev/null"
    )
    async with far.remote() as remote:
        with pytest.raises(NetworkError, match="broke"):
            await remote.clone(tmp_path / "clone")
    assert not (tmp_path / "clone").exists()
    (far.home / "mend").touch()
    async with far.remote(retries=1) as remote:
        await remote.clone(tmp_path / "clone")
    assert_same_history(source, Repo(hg, tmp_path / "clone"))


@pytest.mark.parametrize("bundle2", [True, False])
async def test_hooks_are_heard(far, local, bundle2):
    remote, ours = far.serve(), Repository(local(large).path)
    remote.configure("[hooks]\npretxnchangegroup = seq 30000; echo not today; test -e open")
    async with far.remote(bundle2=bundle2) as peer:
        with pytest.raises(PushRefusedError, match="not today"):
            await peer.push(ours)
        remote.write({"open": b""})
        assert "not today" in (await peer.push(ours)).output
    remote.verify()


def test_the_command(far, hg, tmp_path):
    source = far.serve(merges)
    source.configure("[hooks]\nchangegroup = echo thank you")
    url = f"ssh://ann@127.0.0.1/{source.path}"
    aiohg("clone", "--stream", "-e", far.ssh, url, cwd=tmp_path)
    copy = Repo(hg, tmp_path / source.path.name)
    assert copy.run("paths", "default").out.strip() == url
    copy.commit({"new": b"1"})
    assert aiohg("push", "-e", far.ssh, cwd=copy.path).out.count("remote: thank you\n") == 1
    source.commit({"theirs": b"1"})
    aiohg("pull", "-e", far.ssh, cwd=copy.path)
    assert len(far.logins()) == 3
    assert_same_history(source, copy)


def test_the_end_of_a_bundle_is_found_wherever_it_is_cut(local):
    inner = bundle.INTERRUPT + bundle.encode_part(Part(b"output"), b"words")
    parts = [bundle.encode_part_header(Part(b"a")), bundle.encode_payload(b"x"), inner, bundle.END]
    samples = [b"".join(bundle.encode_bundle2(parts, each)) for each in Compression]
    samples += [bytes(12), local(merges).bundle("--all", "-t", "none-v1")[6:]]
    for sample in samples:
        end = BundleEnd()
        for byte in sample:
            assert not end.reached
            end.feed(bytes([byte]))
        assert end.reached


async def test_an_upload_that_stalls(far):
    offer = r"printf '23\ncapabilities: unbundle\n1\n\n'"
    far.does(rf"{offer}; sleep 0.1; printf '0\n'; exec sleep 60")
    async with far.remote(timeout=0.5) as remote:
        with pytest.raises(RemoteTimeoutError):
            await remote.send_bundle(b"HG10UN" + noise(2 << 20))
