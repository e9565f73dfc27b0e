"""What the cache's tests share."""

import fcntl
import http.client
import os
import signal
import socket
import threading
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote, urlsplit

from tests.support import wire
from tests.support.histories import noise
from tests.support.repo import Repo, assert_same_history

ZSTD = {"X-HgProto-1": "0.1 0.2 comp=zstd"}
BUNDLE1 = ("--config", "devel.legacy.exchange=bundle1")


def medium(repo):
    """Its clone takes several batches, and is large enough for `sendfile`."""
    repo.commit({"big": noise(1_200_000), "a": "one\n"})
    repo.commit({"a": "two\n"})


def large(repo):
    """More than socket buffers and the builder's read-ahead hold. `z` is sent last."""
    repo.commit({f"big{number}": noise(900_000, number) for number in range(14)} | {"z": "z"})


def getbundle(repo, headers=ZSTD):
    capabilities = "HG20,bundle2=" + quote("HG20\nchangegroup=01,02\nphases=heads")
    arguments = {"bundlecaps": capabilities, "common": wire.NULL_HEX, "phases": 1, "bookmarks": 1}
    return wire.command(repo.url, "getbundle", arguments, headers=headers)


def outcome(repo, headers=ZSTD):
    response = getbundle(repo, headers)
    assert response.stream()[1].startswith(b"HG20")
    return response.headers["X-Cache"]


def immutable_url(server, repo):
    link = wire.request(f"{repo.url}/bundle").headers["Link"]
    return server.url + link[2 : link.index(">")]


def clone(hg, repo, path, *options, revset="all()", url=None):
    copy = Repo.clone(hg, url or repo.url, path, "-U", *options)
    assert_same_history(repo, copy, revset)
    return copy


def until(condition):
    for _ in range(1500):
        if found := condition():
            return found
        time.sleep(0.02)
    raise AssertionError("it never happened")


def entries(server, count):
    """The finished entries, once there are that many and no build is under way."""

    def settled():
        names = list(server.cache.glob("*/*/*"))
        return len(names) == count and all(n.suffix == ".bundle" for n in names) and names

    return until(settled)


@contextmanager
def begun(url):
    """A response whose headers have come, and whose body is left unread."""
    parts = urlsplit(url)
    with closing(http.client.HTTPConnection(parts.netloc, timeout=30)) as connection:
        connection.request("GET", f"{parts.path}?{parts.query}")
        with connection.getresponse() as response:
            yield response


@contextmanager
def held(path):
    """Whoever opens the file waits until the block ends."""
    time.sleep(0.05)  # or the search for censored revisions would open it too, as just changed
    with open(path, "rb+") as file:
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # which is ignored, unlike SIGIO
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        yield


def workers(server):
    pid = server.process.pid
    return set(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


def descriptors(pid):
    found = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            found.append(os.readlink(link))
    return found


class Proxy:
    """Forwards to `port`, and cuts the first `cuts` connections that have carried `limit` bytes."""

    def __init__(self, port=None, limit=0, cuts=0, on_cut=lambda: None):
        self.port, self.cuts, self._limit, self._on_cut = port, cuts, limit, on_cut
        self.requests = self.replies = b""
        self.edit = bytes  # applied to requests
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}/"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._down, args=(near,), daemon=True).start()

    def _up(self, near, far):
        with suppress(OSError):
            while data := near.recv(1 << 16):
                self.requests += data
                far.sendall(self.edit(data))
            far.shutdown(socket.SHUT_RDWR)

    def _down(self, near):
        with near, socket.create_connection(("127.0.0.1", self.port)) as far, suppress(OSError):
            threading.Thread(target=self._up, args=(near, far), daemon=True).start()
            carried = 0
            while data := far.recv(1 << 14):
                self.replies += data
                near.sendall(data)
                carried += len(data)
                if self.cuts and carried >= self._limit:
                    self.cuts -= 1
                    self._on_cut()
                    break
            near.shutdown(socket.SHUT_RDWR)
