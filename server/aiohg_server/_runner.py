"""Listening, and stopping cleanly."""

import asyncio
import gc
import signal
import socket
import sys

import uvloop
from aiohttp import web

from aiohg_storage import ConfigError
from aiohg_storage._errors import printable

from ._app import create_app
from ._settings import Settings


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT."""
    app = create_app(settings)
    gc.freeze()  # what is loaded by now lives for ever, and need not be scanned again and again
    gc.set_threshold(20_000)
    sys.setswitchinterval(0.001)  # how long a small request may wait behind a busy thread
    with _listen(settings) as listener:
        uvloop.run(_run(app, settings, listener))


def _listen(settings: Settings) -> socket.socket:
    try:
        family = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[0][0]
        return socket.create_server((settings.host, settings.port), family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        where = f"{printable(settings.host)} port {settings.port}"
        raise ConfigError(f"cannot listen on {where}: {error}") from error


async def _run(app: web.Application, settings: Settings, listener: socket.socket) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    runner = web.AppRunner(app, handler_cancellation=True, access_log=None)
    await runner.setup()
    try:
        await web.SockSite(runner, listener, backlog=1024).start()
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"http://{host}:{listener.getsockname()[1]}/"
        print(f"serving {printable(str(settings.root))} at {url}", flush=True)
        await stop.wait()
    finally:
        await runner.cleanup()
