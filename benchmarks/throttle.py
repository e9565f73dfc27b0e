"""A slow link on loopback: a TCP proxy that paces and counts what a server sends."""

import socket
import socketserver
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

BLOCK = 1 << 15
BURST_SECONDS = 0.01  # how much lateness is made up for, as a sleep always overshoots


@dataclass
class Link:
    """It adds no latency, and is for one connection at a time."""

    rate: float  # bits a second
    url: str = ""
    received: int = 0  # bytes, by the client
    _free_at: float = 0

    def carry(self, size: int) -> None:
        now = time.monotonic()
        self._free_at = max(self._free_at, now - BURST_SECONDS) + 8 * size / self.rate
        self.received += size
        if self._free_at > now:
            time.sleep(self._free_at - now)


def _pump(source: socket.socket, sink: socket.socket, link: Link | None) -> None:
    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with suppress(OSError):  # either end may hang up, and the client reports what it missed
        while block := source.recv(BLOCK):
            if link:
                link.carry(len(block))
            sink.sendall(block)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)


@contextmanager
def throttled(url: str, rate: float) -> Iterator[Link]:
    address, link = urlsplit(url), Link(rate)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with socket.create_connection((address.hostname, address.port or 80)) as server:
                up = threading.Thread(target=_pump, args=(self.request, server, None), daemon=True)
                up.start()
                _pump(server, self.request, link)
                up.join()

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, args=(0.05,), daemon=True).start()
        link.url = f"http://127.0.0.1:{proxy.server_address[1]}{address.path}"
        try:
            yield link
        finally:
            proxy.shutdown()
