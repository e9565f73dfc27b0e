"""How a wire command looks as an HTTP request, and what its reply must be. No I/O."""

from collections.abc import Mapping
from typing import NamedTuple

from aiohg_storage._base import quoted

from ..._base.errors import ProtocolError
from ..._protocol import wire
from ..endpoint import Endpoint

_HEADERS = {"User-Agent": wire.USER_AGENT, "Accept-Encoding": "identity"}
_STREAMS = ("getbundle", "changegroup", "changegroupsubset")
_OFFER = "0.1 0.2 comp=zstd,zlib,none,bzip2"


class Request(NamedTuple):
    url: str
    headers: dict[str, str]
    prefix: bytes  # of the body, if the arguments go there


def command_request(
    base: str, name: str, form: str, offered: Mapping[str, str], in_body: bool = False
) -> Request:
    """`offered` is the server's capabilities, as far as they are known."""
    url = f"{base}?cmd={name}"
    headers, prefix = {"Accept": wire.MEDIA_01}, b""
    if name in _STREAMS and "0.2tx" in offered.get("httpmediatype", "").split(","):
        headers["X-HgProto-1"] = _OFFER
    if form and (in_body or "httppostargs" in offered):
        prefix = form.encode()
        headers[wire.POST_ARGUMENTS_HEADER] = str(len(prefix))
    elif form and (size := offered.get("httpheader", "").partition(",")[0]).isdecimal():
        # The advertised size counts the header's name and line ending.
        headers |= wire.split_headers("X-HgArg", form, max(int(size[:6]) - 16, 64))
    elif form:
        url += "&" + form
    if varying := [header for header in headers if header.startswith("X-Hg")]:
        headers["Vary"] = ",".join(varying)
    return Request(url, headers, prefix)


def headers_for(endpoint: Endpoint, url: str, own: Mapping[str, str]) -> dict[str, str]:
    """A request's own headers, with those that every request has. Cookies are left out."""
    return {**_HEADERS, **own, **endpoint.headers_for(url)}


def media_type(content_type: str) -> str:
    return content_type.partition(";")[0].strip()


def check_type(url: str, media: str, may_be_compressed: bool = False) -> None:
    if media not in (wire.MEDIA_01, wire.MEDIA_02):
        what = f"content of type {quoted(media or 'unknown')}"
        if media == "text/html":
            what = "an HTML page, perhaps to log in or from a proxy"
        raise ProtocolError(f"{url} is not a Mercurial repository: it answered with {what}")
    if media == wire.MEDIA_02 and not may_be_compressed:
        raise ProtocolError(f"{url} compressed an answer, which was not offered")
