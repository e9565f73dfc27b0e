"""HTTP: redirects, retries and time-outs. aiohttp's errors are translated here and nowhere else."""

import asyncio
import json
import logging
import os
import random
import re
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple, TypeVar
from urllib.parse import urljoin

import aiohttp
from yarl import URL

from aiohg_storage import ConfigError, TruncatedBundleError
from aiohg_storage._base import printable

from ..._base.errors import (
    AuthenticationError,
    HttpStatusError,
    LastingNetworkError,
    NetworkError,
    ProtocolError,
    RemoteTimeoutError,
)
from ..._protocol.wire import MEDIA_LFS
from ..endpoint import Endpoint, origin, split_credentials
from .messages import headers_for, media_type

T = TypeVar("T")
log = logging.getLogger("aiohg.client")

DEFAULT_TIMEOUT = 300
_MAX_REDIRECTS = 10
_MAX_REPLY_SIZE = 256 << 20
_MAX_RETRY_AFTER = 300.0
_FIRST_BACK_OFF = 0.25
_TEMPORARY = (408, 429, 502, 503, 504)
_FRAMING = ("content-length", "transfer-encoding")


class Body(NamedTuple):
    """hg's server takes no chunked upload, so the size comes first."""

    size: int
    blocks: Callable[[], AsyncIterator[bytes]]


class _BusyError(HttpStatusError):
    retry_after: float | None = None


class Reply:
    def __init__(self, client: "HttpClient", url: str, response: aiohttp.ClientResponse) -> None:
        self.url = url  # after redirects
        self.status = response.status
        self.headers: Mapping[str, str] = response.headers
        self.media_type = media_type(response.headers.get("Content-Type", ""))
        self.size = response.content_length
        self._client = client
        self._content = response.content

    async def blocks(self) -> AsyncIterator[bytes]:
        while True:
            with self._client.translating(self.url):
                block = await self._content.read(1 << 20)
            if not block:
                return
            yield block

    async def read(self, limit: int = _MAX_REPLY_SIZE) -> bytes:
        gathered = bytearray()
        async for block in self.blocks():
            gathered += block
            if len(gathered) > limit:
                raise ProtocolError(f"{_shown(self.url)} sent an unreasonably long answer")
        return bytes(gathered)


class HttpClient:
    def __init__(
        self,
        endpoint: Endpoint,
        session: aiohttp.ClientSession | None,
        timeout: float,
        retries: int,
    ) -> None:
        self.endpoint = endpoint
        self._lender: HttpClient | None = None
        self._session = session
        self._owns_session = session is None
        self._timeout = timeout
        if endpoint.timeout is not None:  # it replaces the default, and can shorten any other
            is_default = timeout == DEFAULT_TIMEOUT
            self._timeout = endpoint.timeout if is_default else min(timeout, endpoint.timeout)
        self._retries = retries

    @property
    def timeout(self) -> float:
        return self._timeout

    def beside(self, endpoint: Endpoint) -> "HttpClient":
        """For another server, over the same session. It needs no closing."""
        other = HttpClient(endpoint, None, self._timeout, self._retries)
        other._lender = self
        return other

    def _opened(self) -> aiohttp.ClientSession:
        if self._lender is not None:
            return self._lender._opened()  # noqa: SLF001
        if self._session is None:
            self._session = aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar())
        return self._session

    async def close(self) -> None:
        if self._owns_session and self._session is not None:
            session, self._session = self._session, None
            await session.close()

    async def retrying(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Run a read, again after a temporary failure. A write is never repeated."""
        failures = 0
        while True:
            try:
                return await attempt()
            except (NetworkError, _BusyError, TruncatedBundleError) as error:
                failures += 1
                await self.back_off(error, failures)

    async def back_off(self, error: Exception, failures: int) -> None:
        """Wait before another try, or raise `error` if there should be none."""
        asked = error.retry_after if isinstance(error, _BusyError) else None
        temporary = isinstance(error, NetworkError | _BusyError | TruncatedBundleError)
        if not temporary or isinstance(error, LastingNetworkError):
            raise error
        if failures > self._retries or (asked or 0) > _MAX_RETRY_AFTER:
            raise error
        pause = min(_FIRST_BACK_OFF * 2 ** (failures - 1), 30) * random.uniform(0.5, 1) + (
            asked or 0
        )
        log.info("%s; trying again in %.1f s", error, pause)
        await asyncio.sleep(pause)

    @asynccontextmanager
    async def request(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str],
        body: Body | None = None,
        private: Mapping[str, str] | None = None,
        json_refusals: bool = False,
    ) -> AsyncIterator[Reply]:
        """A successful reply. Leaving the block early closes the connection.

        `private` headers win over all others, and end at the first redirect to another origin.
        """
        for _ in range(_MAX_REDIRECTS):
            with self.translating(url):
                response = await self._send(method, url, headers, body, private or {})
            try:
                location = response.headers.get("Location")
                if response.status in (301, 302, 303, 307, 308) and location:
                    previous, url = url, _redirected(url, location)
                    if origin(url) != origin(previous):
                        private = None
                    continue
                if response.status == 401 and self.endpoint.find_login(url):
                    continue
                reply = Reply(self, url, response)
                is_answer = json_refusals and reply.media_type == "application/json"
                if response.status >= 300 and not is_answer:
                    raise await self._status_error(reply, response.reason or "")
                yield reply
                return
            finally:
                response.release()
        raise ProtocolError(f"{_shown(url)} redirects in a circle")

    async def _send(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str],
        body: Body | None,
        private: Mapping[str, str],
    ) -> aiohttp.ClientResponse:
        endpoint, proxy = self.endpoint, self.endpoint.proxy_for(url)
        secured = next((u for u in (url, proxy) if u and origin(u)[0] == "https"), None)
        policy = endpoint.tls_policy(secured) if secured else None
        tls = await asyncio.to_thread(endpoint.tls_context, policy) if policy else True
        sent = headers_for(endpoint, url, headers)
        if endpoint.has_cookies:
            sent |= await asyncio.to_thread(endpoint.cookies_for, url)
        overridden = {name.lower() for name in private}
        sent = {name: value for name, value in sent.items() if name.lower() not in overridden}
        sent |= {name: value for name, value in private.items() if name.lower() not in _FRAMING}
        if body is not None:
            sent["Content-Length"] = str(body.size)
        # Only `connect` covers a proxy's answer to CONNECT. It also counts the wait for a free
        # connection in a shared session, so it is not set otherwise.
        tunnel = self._timeout if proxy and url.startswith("https:") else None
        timeout = aiohttp.ClientTimeout(
            connect=tunnel, sock_connect=self._timeout, sock_read=self._timeout
        )
        # aiohttp's own timers cover connecting and reading, but not an upload that stalls.
        async with asyncio.timeout(None) as watchdog:
            return await self._opened().request(
                method,
                URL(url, encoded=url.isascii()),
                headers=sent,
                data=None if body is None else self._watched(body, watchdog),
                allow_redirects=False,
                raise_for_status=False,
                proxy=proxy,
                ssl=tls,
                read_bufsize=1 << 19,
                timeout=timeout,
            )

    async def _watched(self, body: Body, watchdog: asyncio.Timeout) -> AsyncIterator[bytes]:
        def rearm() -> None:
            with suppress(RuntimeError):  # the server has answered without waiting for the rest
                watchdog.reschedule(asyncio.get_running_loop().time() + self._timeout)

        async for block in body.blocks():
            rearm()
            yield block
        rearm()  # the last block may still be in our buffer

    @contextmanager
    def translating(self, url: str) -> Iterator[None]:
        """The causes are dropped, since they carry the request's headers and the proxy's URL."""
        where = _shown(url)
        try:
            yield
        except TimeoutError:
            raise RemoteTimeoutError(f"{where} was silent for {self._timeout:g} seconds") from None
        except aiohttp.ClientConnectorCertificateError as error:
            cause = getattr(error.certificate_error, "verify_message", error.certificate_error)
            raise LastingNetworkError(
                f"the certificate of {where} is not trusted: {cause}"
            ) from None
        except (aiohttp.ClientSSLError, ssl.SSLError) as error:
            limits = self._tls_limits(url)
            raise LastingNetworkError(
                f"TLS with {where} failed: {_reason(error)}{limits}"
            ) from None
        except aiohttp.ClientHttpProxyError as error:
            message = f"the proxy refused to connect to {where}: HTTP {error.status}"
            raise HttpStatusError(message, error.status) from None
        except aiohttp.ClientConnectorError as error:
            via = "the proxy for " if isinstance(error, aiohttp.ClientProxyConnectionError) else ""
            # Some servers end a handshake that they cannot agree to by hanging up.
            limits = (
                self._tls_limits(url) if isinstance(error.os_error, ConnectionResetError) else ""
            )
            raise NetworkError(
                f"cannot connect to {via}{where}: {_reason(error)}{limits}"
            ) from None
        except aiohttp.ClientPayloadError:
            raise NetworkError(f"the answer from {where} was cut short") from None
        except aiohttp.ClientResponseError:
            raise ProtocolError(f"{where} did not answer in HTTP") from None
        except (aiohttp.InvalidURL, ValueError):
            raise ConfigError(f"{where}, or the proxy for it, is not a usable URL") from None
        except (aiohttp.ClientError, OSError) as error:
            raise NetworkError(f"the connection to {where} broke: {_reason(error)}") from None

    def _tls_limits(self, url: str) -> str:
        policy = self.endpoint.tls_policy(url) if url.startswith("https:") else None
        limits = filter(None, (policy.protocol, policy.ciphers) if policy else ())
        return printable("".join(f" (with {name} = {value})" for name, value in limits))

    async def _status_error(self, reply: Reply, reason: str) -> HttpStatusError:
        words = reason
        if reply.media_type in ("text/plain", "application/json", "application/hg-error"):
            with suppress(NetworkError, ProtocolError):
                text = (await reply.read(1 << 16)).decode("utf-8", "replace").strip()
                words = text or words
        elif reply.media_type == MEDIA_LFS:
            with suppress(NetworkError, ProtocolError, ValueError, KeyError, TypeError):
                words = str(json.loads(await reply.read(1 << 16))["message"])
        return self.refusal(reply, words)

    def refusal(self, reply: Reply, words: str) -> HttpStatusError:
        status, where = reply.status, _shown(reply.url)
        answer = f"HTTP {status} {printable(self.endpoint.redacted(words)[:500])}".strip()
        if status == 401:
            cause = "needs a user name and password"
            if reply.headers.get("WWW-Authenticate", "").lower().startswith("digest"):
                cause = "asks for a Digest login, and only Basic is supported"
            elif self.endpoint.headers_for(reply.url):
                cause = "did not accept the credentials"
            elif self.endpoint.headers_for(self.endpoint.url):
                cause += ", which are not sent to another origin; use this URL if you trust it"
            return AuthenticationError(f"{where} {cause} ({answer})", status)
        if status == 403:
            return AuthenticationError(f"{where} does not allow this ({answer})", status)
        if status == 413:
            cause = f"the request is too large for {where}, or for a proxy before it"
            return HttpStatusError(
                f"{cause}: push less at a time, or raise the limit ({answer})", 413
            )
        if status not in _TEMPORARY:
            return HttpStatusError(f"{where} answered {answer}", status)
        busy = _BusyError(f"{where} answered {answer}", status)
        busy.retry_after = _retry_after(reply.headers.get("Retry-After", ""))
        return busy


def _shown(url: str) -> str:
    return printable(re.sub("://[^/]*@", "://", url.partition("?")[0], count=1))


def _reason(error: Exception) -> str:
    cause = getattr(error, "os_error", error)
    if isinstance(cause, ssl.SSLError):
        return str(cause.reason or cause.strerror).replace("_", " ").lower()
    if isinstance(cause, OSError) and cause.errno:
        return os.strerror(cause.errno) if cause.errno > 0 else str(cause.strerror)
    return "the server closed it"


def _redirected(url: str, location: str) -> str:
    try:
        address, _, query = urljoin(url, location).partition("#")[0].partition("?")
        target = split_credentials(address)[0] + ("/" if address.endswith("/") else "")
    except (ConfigError, ValueError):
        raise ProtocolError(f"{_shown(url)} redirects to something that is not HTTP") from None
    if origin(url)[0] == "https" != origin(target)[0]:
        raise ProtocolError(f"{_shown(url)} redirects from HTTPS to plain HTTP")
    if not query and (asked := url.partition("?")[2]):
        # Any query but a wire command may be a signature, which is not for another origin.
        query = asked if asked.startswith("cmd=") or origin(url) == origin(target) else ""
    return f"{target}?{query}" if query else target


def _retry_after(value: str) -> float | None:
    if value.isascii() and value.isdigit():
        return float(value)
    try:
        return max(parsedate_to_datetime(value).timestamp() - time.time(), 0)
    except (ValueError, OverflowError):
        return None
