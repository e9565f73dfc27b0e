"""Listening, and stopping cleanly."""

import asyncio
import gc
import logging
import os
import platform
import resource
import signal
import socket
import ssl
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

import uvloop
from aiohttp import web

from aiohg_storage import ConfigError
from aiohg_storage._base import printable
from aiohg_storage._kernel import KERNEL

from .._base.settings import Settings
from .._http.front import HttpFront
from .._http.idle import IdleConnections
from .._push.embedded import Hooks
from .application import assemble
from .core import Core
from .workers import supervise

log = logging.getLogger("aiohg.server")

_M_ARENA_MAX = -8


def _share_free_memory() -> None:
    """glibc gives each thread a heap of its own, and each would stay as large as it ever was."""
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(ImportError):  # Python can be built without it
            import_module("ctypes").CDLL(None).mallopt(_M_ARENA_MAX, 1)


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT."""
    core = Core(settings, Hooks())
    settings = core.settings
    app, front = assemble(core)
    import_module("rapidfuzz.distance")  # or the first clone would wait for it
    gc.freeze()  # what is loaded by now lives for ever, and need not be scanned again and again
    gc.set_threshold(20_000)
    # After each system call, the event loop waits this long for a busy thread to let it run.
    sys.setswitchinterval(0.00025)
    _share_free_memory()
    tls = _tls_context(settings)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # the usual soft limit is too few for a busy server
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))
    with _listen(settings) as listener:
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"{'https' if tls else 'http'}://{host}:{listener.getsockname()[1]}{settings.url_prefix}/"

        def announce() -> None:
            site = printable(str(settings.root or settings.web_conf))
            print(f"serving {site} at {url}", flush=True)
            log.info("kernel: %s; workers: %d", KERNEL, settings.workers)

        def work(ready: Callable[[], None] = lambda: None) -> None:
            uvloop.run(_run(core, app, front, listener, tls, ready))

        if settings.workers == 1:
            work(announce)
        else:  # each gets a copy of the application, which has started no thread yet
            # Left open here, the socket would take connections that no worker is going to answer.
            supervise(settings.workers, work, announce, stop=listener.close)


def _tls_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        cause = (
            "they are not a matching, unencrypted PEM pair"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise ConfigError(f"cannot load tls_cert and tls_key: {cause}") from error
    return context


def _listen(settings: Settings) -> socket.socket:
    try:
        family = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[0][0]
        return socket.create_server((settings.host, settings.port), family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        where = f"{printable(settings.host)} port {settings.port}"
        raise ConfigError(f"cannot listen on {where}: {error}") from error


async def _run(
    core: Core,
    app: web.Application,
    front: HttpFront,
    listener: socket.socket,
    tls: ssl.SSLContext | None,
    ready: Callable[[], None],
) -> None:
    settings, stop = core.settings, asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    idle = IdleConnections(settings.idle_timeout)
    app.middlewares.append(idle.middleware)
    runner = web.AppRunner(app, handler_cancellation=True, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    assert runner.server is not None
    sweeper = asyncio.create_task(idle.sweep(runner.server))
    try:
        site = web.SockSite(runner, listener, ssl_context=tls, backlog=1024)
        await site.start()
        ready()
        await stop.wait()
        # aiohttp's own shutdown stops reading, which would starve an upload. So we wait first,
        # and what is still running afterwards is cancelled and rolls back.
        front.stop_being_ready()
        core.watch.stop()
        await site.stop()
        await idle.until_quiet(settings.shutdown_timeout)
    finally:
        core.pusher.give_up()
        sweeper.cancel()
        await runner.cleanup()
