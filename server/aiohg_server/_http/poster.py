"""Posting to a webhook's receiver, of which nothing is believed but its status."""

import os
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

import aiohttp

from .._push.webhooks import Post


@asynccontextmanager
async def poster(timeout: float) -> AsyncIterator[Post]:
    async def post(url: str, headers: Mapping[str, str], body: bytes) -> str | None:
        """The answer's body is not read. An error's own text is left out: it may hold the URL."""
        try:
            async with session.post(url, data=body, headers=headers, allow_redirects=False) as got:
                status = got.status
        except TimeoutError:
            return f"no answer in {timeout:g} s"
        except aiohttp.ClientConnectorCertificateError:
            return "its certificate is not trusted"
        except aiohttp.ClientSSLError:
            return "TLS failed"
        except aiohttp.ClientConnectorDNSError:
            return "its host is not found"
        except (aiohttp.ClientError, OSError, ValueError) as error:
            number = getattr(error, "errno", None)
            return os.strerror(number) if number else type(error).__name__
        if 300 <= status < 400:
            return f"HTTP {status}, and redirects are not followed"
        return None if 200 <= status < 300 else f"HTTP {status}"

    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, force_close=True),
        timeout=aiohttp.ClientTimeout(total=timeout),
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"User-Agent": "aiohg"},
        auto_decompress=False,
    ) as session:
        yield post
