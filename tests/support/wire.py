"""Plain HTTP requests and wire commands. Paths are sent as written, never normalised."""

import http.client
import json
import zlib
from contextlib import closing
from dataclasses import dataclass
from urllib.parse import urlencode, urlsplit

import zstandard

MEDIA_01 = "application/mercurial-0.1"
MEDIA_02 = "application/mercurial-0.2"
MEDIA_ERROR = "application/hg-error"
NULL_HEX = "0" * 40
FORCE = b"force".hex()
HEADER_SIZE = 31  # Small and odd, so that cuts fall inside %XX escapes.


@dataclass(frozen=True)
class Response:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def media_type(self):
        return self.headers["Content-Type"]

    def json(self):
        assert self.media_type.startswith("application/json"), self
        return json.loads(self.body)

    def stream(self):
        """The engine's name and the plain bytes of a compressed answer."""
        assert self.status == 200, self
        if self.media_type == MEDIA_01:
            return "zlib", zlib.decompress(self.body)
        assert self.media_type == MEDIA_02, self
        end = 1 + self.body[0]
        engine = self.body[1:end].decode()
        zstd = zstandard.ZstdDecompressor().decompressobj().decompress
        decompress = {"zstd": zstd, "zlib": zlib.decompress, "none": bytes}[engine]
        return engine, decompress(self.body[end:])


def request(url, body=None, headers=None):
    """GET, or POST if there is a body."""
    parts = urlsplit(url)
    target = parts.path + (f"?{parts.query}" if parts.query else "")
    with closing(http.client.HTTPConnection(parts.netloc)) as connection:
        connection.request("GET" if body is None else "POST", target, body, headers or {})
        response = connection.getresponse()
        return Response(response.status, response.headers, response.read())


def command(url, name, arguments=None, *, via="query", body=None, headers=None):
    """Send a wire command, with its arguments via "query", "headers" or "post"."""
    url, headers = f"{url}?cmd={name}", dict(headers or {})
    encoded = urlencode(arguments or {})
    if via == "post":
        headers["X-HgArgs-Post"] = str(len(encoded))
        body = encoded.encode() + (body or b"")
    elif via == "headers":
        for number, start in enumerate(range(0, len(encoded), HEADER_SIZE), 1):
            headers[f"X-HgArg-{number}"] = encoded[start : start + HEADER_SIZE]
    elif encoded:
        url += f"&{encoded}"
    if body is not None:
        headers["Content-Type"] = MEDIA_01
    return request(url, body, headers)


def unbundle(url, bundle, heads=FORCE, via="query", headers=None):
    return command(url, "unbundle", {"heads": heads}, via=via, body=bundle, headers=headers)


def post_bundle(url, bundle):
    """Upload with the headers that `curl --data-binary` sends."""
    headers = {"Content-Type": "application/x-www-form-urlencoded", "Expect": "100-continue"}
    return request(f"{url}/bundle", bundle, headers)
