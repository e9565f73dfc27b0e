"""Raw files, patches and archives, with stock hg as the judge."""

import io
import socket
import stat
import tarfile
import zipfile
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from tests.server.http.pages.tools import add_line, get, hostile, page, project
from tests.support import api, wire
from tests.support.histories import AWKWARD, empty, noise, not_utf8
from tests.support.repo import Repo
from tests.support.servers import AiohgServer

ABOUT = ".hg_archival.txt"


def edits(repo):
    lines = [f"line {number}\n" for number in range(40)]
    repo.commit({"a": "".join(lines), "crlf": "a\r\nb\r\n", "sp ace": "x", "cr": "a\rb\n", "e": ""})
    lines[0], lines[7], lines[15], lines[39] = "-- first\n", "++ near\n", "", "no end"
    repo.commit({"a": "".join(lines), "crlf": "a\r\nb\n", "sp ace": "x\n", "cr": "a\rc\n"})
    repo.run("rename", "sp ace", "other name")
    repo.run("remove", "e")
    repo.commit({"other name": "y\n", "cr": b"\0" + noise(200)}, message="one\n\ntwo é")
    repo.run("copy", "cr", "binary twin")
    repo.commit({"cr": "text again\n"})
    repo.run("remove", "binary twin")
    repo.commit()


# hg imports no message that is not in its own encoding.
HISTORIES = {name: build for name, build in AWKWARD.items() if build not in (empty, not_utf8)}
HISTORIES["edits"] = edits


@pytest.mark.parametrize("name", HISTORIES)
def test_a_patch_imports_exactly(served, local, tmp_path, name):
    repo, file = served(HISTORIES[name]), tmp_path / "patch"
    target = local(HISTORIES[name])
    for node, files in (line.split() for line in repo.log(template="{node} {files|count}")):
        answer = get(f"{repo.url}/raw-rev/{node}?git")
        assert f"# Node ID {node}\n".encode() in answer.body
        if files != "0" or repo.log(f"{node} and merge()"):  # hg takes no patch without a diff
            file.write_bytes(answer.body)
            target.update("null")
            target.run("import", "--exact", file)
            assert target.node(".") == node


def unpacked(data):
    """Each member's kind and content."""
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as packed:
            files = (each for each in packed.infolist() if not each.is_dir())
            modes = {each: stat.filemode(each.external_attr >> 16) for each in files}
            return {i.filename: (mode[0], mode[3], packed.read(i)) for i, mode in modes.items()}
    with tarfile.open(fileobj=io.BytesIO(data)) as packed:
        return {
            each.name: each.linkname
            if each.issym()
            else (each.mode, packed.extractfile(each).read())
            for each in packed
            if not each.isdir()
        }


@pytest.mark.parametrize(
    ("name", "rev", "endings"),
    [
        ("symlinks_and_executables", "0", ".tar.gz .tar.bz2 .zip"),
        ("awkward_paths", "tip", ".tar.gz .zip"),
        ("content_like_markers", "tip", ".tar.gz .zip"),
        ("not_utf8", "tip", ".tar.gz"),
    ],
)
def test_an_archive_holds_what_hg_puts_in_one(served, tmp_path, name, rev, endings):
    repo = served(AWKWARD[name])
    stem = f"{repo.path.name}-{repo.node(rev)[:12] if rev == 'tip' else rev}"
    for ending in endings.split():
        repo.run("archive", "-r", rev, file := tmp_path / (stem + ending))
        answer = get(f"{repo.url}/archive/{rev}{ending}")
        assert f'filename="{file.name}"' in answer.headers["Content-Disposition"]
        ours, theirs = unpacked(answer.body), unpacked(file.read_bytes())
        assert theirs.pop(f"{stem}/{ABOUT}")[-1] == ours.pop(f"{stem}/{ABOUT}")[-1]
        assert ours == theirs


def test_an_archive_of_a_tag_and_of_a_folder(served, tmp_path):
    repo = served(project)
    stem = f"{repo.path.name}-1.0"
    repo.run("archive", "-r", "2", tmp_path / "files")
    whole = unpacked(get(f"{repo.url}/archive/1.0.zip").body)
    assert whole[f"{stem}/{ABOUT}"][-1] == (tmp_path / "files" / ABOUT).read_bytes()
    part = unpacked(get(f"{repo.url}/archive/1.0.zip/tides").body)
    assert list(part) == [f"{stem}/tides/predict.py", f"{stem}/tides/table.py"]


def test_a_zip_keeps_names_apart_that_read_the_same(served):
    members = unpacked(get(f"{served(not_utf8).url}/archive/tip.zip").body)
    found = {name.partition("/")[2]: member[-1] for name, member in members.items()}
    assert (found["café"], found["caf%E9"]) == (b"4", b"3")


def test_no_archive_of_what_is_unsafe_to_unpack(served):
    repo = served()
    add_line(repo, {b"a": b"x", b"a/b": b"x"})
    assert "unsafe" in page(f"{repo.url}/archive/tip.tar.gz", status=403).text


def test_a_raw_file_is_never_a_page(served):
    repo = served(hostile)
    repo.commit({'bin"é.html': b"<script>\0", "latin": b"caf\xe9 au lait"})
    for address, media_type in {
        "raw-file/0/page.html": "text/plain; charset=utf-8",
        "raw-file/0/picture.svg": "text/plain; charset=utf-8",
        "raw-rev/0": "text/plain; charset=utf-8",
        "raw-file/tip/latin": "text/plain; charset=iso-8859-1",
        "raw-file/tip/bin%22%C3%A9.html": "application/octet-stream",
    }.items():
        answer = get(f"{repo.url}/{address}")
        assert (answer.status, answer.media_type) == (200, media_type)
        assert answer.headers["Content-Security-Policy"] == "default-src 'none'; sandbox"
        assert answer.headers["X-Content-Type-Options"] == "nosniff"
    assert answer.headers["Content-Disposition"].startswith('attachment; filename="bin__.html"')
    named = get(f"{repo.url}/raw-file/tip/latin").headers["Content-Disposition"]
    assert named.startswith('inline; filename="latin"')


def test_stalled_readers_hold_up_nothing_else(histories, hg, tmp_path):
    repo = histories.copy(empty, tmp_path / "root/r")
    add_line(repo, {b"big": noise(12 << 20), b"small": b"small"})
    options = "--allow-push", "*", "--max-heavy-requests", "1", "--max-queued-requests", "0"
    with AiohgServer(tmp_path / "root", *options) as running:
        url, address = running.url + "r", ("127.0.0.1", urlsplit(running.url).port)
        with ExitStack() as stack:
            for _ in range(2):
                reader = stack.enter_context(socket.socket())
                reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
                reader.connect(address)
                reader.sendall(b"GET /r/archive/tip.zip HTTP/1.1\r\nHost: here\r\n\r\n")
                assert reader.recv(12, socket.MSG_WAITALL) == b"HTTP/1.1 200"
            assert wire.request(f"{url}/archive/tip.zip").status == 503
            node = api.push(running, "r", "meanwhile")
            assert node in Repo.clone(hg, url, tmp_path / "clone", "-U").heads()
            assert page(url).listed[0] == node
        api.eventually(lambda: get(f"{url}/raw-file/0/small").body, b"small")


def test_the_patch_of_one_file(served):
    lines = get(f"{served(edits).url}/raw-diff/1/crlf?git").body.splitlines()
    assert [line for line in lines if line.startswith(b"diff")] == [b"diff --git a/crlf b/crlf"]
