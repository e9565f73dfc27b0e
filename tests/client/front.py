"""A proxy that records what passes, and whose handler may answer in the server's place."""

import zlib
from base64 import b64encode

from aiohttp import web

from tests.support.wire import MEDIA_01

PASSWORD = "s3cr3t-w0rd"
TOKEN = b64encode(f"ann:{PASSWORD}".encode()).decode()


class Front:
    def __init__(self, session, upstream, handler):
        self.url = None
        self.requests = []
        self.uploads = []
        self._session = session
        self._upstream = upstream
        self._handler = handler

    @property
    def commands(self):
        return [request.query.get("cmd") for request in self.requests]

    def sent(self, header):
        return {request.headers.get(header) for request in self.requests}

    async def handle(self, request):
        self.requests.append(request)
        answer = await self._handler(self, request) if self._handler else None
        return await self.forward(request) if answer is None else answer

    async def receive(self, request):
        body = await request.content.read()
        if request.query["cmd"] == "unbundle":
            self.uploads.append(body)
        return body

    async def forward(self, request):
        body = await self.receive(request)
        headers = {k: v for k, v in request.headers.items() if k.lower().startswith("x-hg")}
        url = f"{self._upstream}?{request.rel_url.raw_query_string}"
        async with self._session.request(
            request.method, url, headers=headers, data=body or None
        ) as reply:
            body = await reply.read()
            return web.Response(status=reply.status, body=body, content_type=reply.content_type)


def on(command, handler):
    async def filtered(front, request):
        return await handler(front, request) if request.query["cmd"] == command else None

    return filtered


def answer(**response):
    async def handler(front, request):
        return web.Response(**response)

    return handler


def serve_bundle(bundle):
    return on("getbundle", answer(body=zlib.compress(bundle), content_type=MEDIA_01))


async def demand_password(front, request):
    if request.headers.get("Authorization") == f"Basic {TOKEN}":
        return None
    await front.receive(request)
    return web.Response(status=401, headers={"WWW-Authenticate": 'Basic realm="hg"'})


async def cut_short(front, request):
    whole = await front.forward(request)
    response = web.StreamResponse(headers={"Content-Type": whole.content_type})
    await response.prepare(request)
    await response.write(whole.body[: len(whole.body) // 2])
    request.transport.close()
    return response
