"""hg's `largefiles` extension, against the server, its pages, its mirror and our client."""

import io
import shutil
import subprocess
import sys
import zipfile
from hashlib import sha1
from pathlib import Path

import pytest

from aiohg_storage import Repository, UnsupportedError
from tests.interop.flags.tools import logged_in, mirrored
from tests.server.site.test_web_conf import check, ours
from tests.support import wire
from tests.support.hg import Hg
from tests.support.repo import Repo
from tests.support.servers import HgServer
from tests.support.ssh import FakeSsh

BIG = b"\0a large file\n" * 40_000
FILES = {"art/big.bin": BIG, "notes.txt": b"large, but text\n", "empty": b""}


def oid(content):
    return sha1(content).hexdigest()


def large(repo, *args, status=0):
    """With a cache of its own, as a shared one would hide a download that never happened."""
    options = "--config", "extensions.largefiles=", "--config"
    options += (f"largefiles.usercache={repo.path}-cache",)
    folder = repo.path if repo.path.exists() else None
    return repo.hg.run_alone(*options, *args, cwd=folder, status=status)


def verify(repo):
    large(repo, "verify", "--large", "--lfa", "--lfc")


def aiohg(*args, cwd=None):
    program = Path(sys.executable).with_name("aiohg")
    return subprocess.run([program, *args], cwd=cwd, capture_output=True, text=True, timeout=60)


def stat(repo, content):
    return wire.command(repo.url, "statlfile", {"sha": oid(content)}).body


def blob(repo, content):
    return repo.path / ".hg" / "largefiles" / oid(content)


def requires(repo):
    return (repo.store / "requires").read_text().split()


@pytest.fixture(scope="module")
def author(hg, tmp_path_factory):
    repo = Repo.init(hg, tmp_path_factory.mktemp("largefiles") / "author")
    repo.write({"art/small": "small\n"})
    for name, content in FILES.items():
        (repo.path / name).write_bytes(content)
    large(repo, "add", "--large", *FILES)
    large(repo, "commit", "-Am", "add")
    return repo


@pytest.fixture
def existing(author, server, tmp_path):
    """A repository as hgweb left it."""
    path = server.root / f"old-{tmp_path.name}"
    shutil.copytree(author.path / ".hg", path / ".hg")
    return Repo(author.hg, path, server.url + path.name)


def test_push_reaches_the_mirror_and_clones(author, cluster, host, hg, tmp_path):
    remote = host(cluster.primary, hg)
    put = wire.command(remote.url, "putlfile", {"sha": oid(BIG)}, body=BIG)
    assert put.status == 401
    large(author, "push", logged_in(remote, "alice").url)
    assert "largefiles" in requires(remote)
    verify(remote)
    copy = mirrored(cluster, remote, "lheads")
    assert blob(copy, BIG).read_bytes() == BIG
    blob(copy, BIG).write_bytes(b"rotten")
    clone = Repo(hg, tmp_path / "clone")
    large(clone, "clone", copy.url, clone.path)
    assert {name: (clone.path / name).read_bytes() for name in FILES} == FILES
    verify(copy)
    verify(clone)


@pytest.mark.parametrize("version", [Hg.current, Hg.old])
def test_stream_clone(existing, version, tmp_path):
    clone = Repo(version(), tmp_path / "clone")
    assert "streaming" in large(clone, "clone", "--stream", existing.url, clone.path).out
    assert "largefiles" in requires(clone)
    assert (clone.path / "art/big.bin").read_bytes() == BIG
    verify(clone)
    clone.hg.close()


def test_client_without_the_extension_is_refused(existing, hg, tmp_path):
    result = hg.run_alone("clone", existing.url, tmp_path / "clone", status=255)
    assert "uses the largefiles extension" in result.err


def test_bad_blobs(existing, author):
    wrong = wire.command(existing.url, "putlfile", {"sha": oid(b"x")}, body=b"y")
    assert wrong.body.startswith(b"1\n")
    assert stat(existing, b"x") == b"2\n"
    assert wire.command(existing.url, "getlfile", {"sha": "../requires"}).status == 400
    blob(existing, BIG).write_bytes(BIG[:-1] + b"!")
    assert stat(existing, BIG) == b"1\n"
    assert wire.command(existing.url, "getlfile", {"sha": oid(BIG)}).status == 422
    assert wire.command(existing.url, "putlfile", {"sha": oid(BIG)}, body=BIG).body == b"0\n"
    many = ";".join(f"statlfile sha={number:040x}" for number in range(1500))
    answer = wire.command(existing.url, "batch", {"cmds": many}, via="post")
    assert answer.body.split(b";") == [b"2\n"] * 1500
    verify(existing)


def test_cache_serves_only_history_that_names_the_blob(existing, host, server, hg, tmp_path):
    (existing.path / ".hg" / "largefiles").rename(tmp_path / "cache")
    setting = f"[largefiles]\nusercache = {tmp_path / 'cache'}\n"
    existing.configure(setting)
    other = host(server, hg, setting)
    assert stat(other, BIG) == b"2\n"
    standin = Repo.init(hg, tmp_path / "standin")
    standin.commit({".hglf/big": oid(BIG) + "\n"})
    result = hg.run_alone("push", other.url, cwd=standin.path, status=255)
    assert f"needs missing largefile {oid(BIG)}" in result.out + result.err
    assert other.log() == []
    assert wire.request(existing.url + "/raw-file/tip/art/big.bin").body == BIG
    for content in FILES.values():
        answer = wire.command(existing.url, "getlfile", {"sha": oid(content)})
        assert answer.body == b"%d\n%s" % (len(content), content)
    verify(existing)


def test_web_conf_needs_the_extension(hg, tmp_path):
    for name, hgrc in {"on": "[extensions]\nlargefiles =\n", "off": ""}.items():
        Repo.init(hg, tmp_path / name).configure(hgrc)
    (tmp_path / "web.conf").write_text(f"[paths]\n/ = {tmp_path}/*\n")
    with ours(tmp_path / "web.conf") as site:
        assert b"largefiles=serve" in wire.command(site.url + "on", "capabilities").body
        assert b"largefiles" not in wire.command(site.url + "off", "capabilities").body


def test_check_names_missing_blobs(existing, tmp_path):
    blob(existing, BIG).unlink()
    shutil.copytree(existing.path, tmp_path / "root" / "repo")
    assert f"user cache: 1, such as {oid(BIG)}" in check("root", cwd=tmp_path)[1]


def test_pages_give_the_real_files(existing):
    def page(path):
        return wire.request(f"{existing.url}/{path}")

    assert page("raw-file/tip/art/big.bin").body == BIG
    assert page("raw-file/tip/.hglf/art/big.bin").body == oid(BIG).encode() + b"\n"
    assert b".hglf" not in page("file/tip").body
    assert b"big.bin" in page("file/tip/art").body
    for command in ("file", "annotate"):
        assert b"large, but text" in page(f"{command}/tip/notes.txt").body
    assert existing.node("tip")[:12].encode() in page("log/tip/notes.txt").body
    with zipfile.ZipFile(io.BytesIO(page("archive/tip.zip").body)) as packed:
        found = {n.partition("/")[2]: packed.read(n) for n in packed.namelist() if n[-1] != "/"}
    del found[".hg_archival.txt"]
    assert found == {**FILES, "art/small": b"small\n"}


def test_our_client(existing, author, host, server, hg, tmp_path):
    existing.configure("[server]\nuncompressed = no\n")  # so only a refusal tells of largefiles
    clone = Repo(hg, tmp_path / "clone")
    assert aiohg("clone", "-U", existing.url, clone.path).returncode == 0
    assert aiohg("pull", cwd=clone.path).returncode == 0
    assert "largefiles" in requires(clone)
    assert "largefiles" in aiohg("update", cwd=clone.path).stderr
    remote = host(server, hg)
    assert "hg lfpull" in aiohg("push", remote.url, cwd=clone.path).stderr
    assert aiohg("push", remote.url, cwd=author.path).returncode == 0
    verify(remote)
    verify(clone)


def test_our_client_with_hg_serve(author, hg, tmp_path):
    remote, clone = Repo.init(hg, tmp_path / "remote"), Repo(hg, tmp_path / "clone")
    remote.configure(f"[extensions]\nlargefiles =\n[largefiles]\nusercache = {tmp_path}/cache\n")
    with HgServer(remote.path) as stock:
        assert aiohg("push", stock.url, cwd=author.path).returncode == 0
        assert aiohg("clone", "-U", stock.url, clone.path).returncode == 0
        large(clone, "update")
        verify(clone)
    assert (clone.path / "art/big.bin").read_bytes() == BIG
    with pytest.raises(UnsupportedError, match="largefiles"):
        Repository(clone.path).commit(parents=[], files={"a": "a"}, user="u", message="m")
    verify(remote)


def test_over_ssh(author, hg, tmp_path):
    remote, clone = Repo.init(hg, tmp_path / "root" / "repo"), Repo(hg, tmp_path / "clone")
    with FakeSsh(remote.path.parent, "--allow-push", "*") as site:
        address = "-e", site.ssh, site.url_of(remote)
        large(author, "push", *address)
        large(clone, "clone", *address, clone.path)
        assert "largefiles" in hg.run_alone("clone", *address, tmp_path / "no", status=255).out
        assert aiohg("clone", "-U", *address, tmp_path / "ours").returncode == 0
    assert (clone.path / "art/big.bin").read_bytes() == BIG
    verify(remote)
